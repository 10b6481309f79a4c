"""The classic baselines, rates and folding, as plain statements of their equations."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp


def least_power_beamformers(H, targets, noise):
    """The cone programme: W, ``[Nt, K]``, or None if the targets cannot be met."""
    K, Nt = H.shape
    W = cp.Variable((Nt, K), complex=True)
    constraints = [
        cp.norm(cp.hstack([H[k] @ W, np.sqrt(noise[k : k + 1])]))
        <= np.sqrt(1 + 1 / targets[k]) * cp.real(H[k] @ W[:, k])
        for k in range(K)
    ]
    accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
    cp.Problem(cp.Minimize(cp.norm(W, "fro")), constraints).solve(cp.CLARABEL, **accuracy)
    return W.value


def sinr(H, W, noise=1):
    received = np.abs(H @ W) ** 2
    return np.diag(received) / (received.sum(axis=1) - np.diag(received) + noise)


def wmmse(H, budget, iterations):
    K, Nt = H.shape
    W = H.conj().T @ np.linalg.inv(H @ H.conj().T + K / budget * np.eye(K))
    for _ in range(iterations):
        W *= np.sqrt(budget) / np.linalg.norm(W)
        u = np.diag(H @ W) / (np.sum(np.abs(H @ W) ** 2, axis=1) + 1)
        w = 1 + sinr(H, W)
        q = w * np.abs(u) ** 2
        W = np.linalg.solve(H.conj().T * q @ H + q.sum() / budget * np.eye(Nt), H.conj().T * (w * u))
    return W * np.sqrt(budget) / np.linalg.norm(W)


def fold(values, period):
    def one(part):
        return (part + period / 2) % period - period / 2

    return one(values.real) + 1j * one(values.imag)


def thp(H, s, period, ridge=0.0, order=None):
    """H = LQ for the users in this order, on the channel that is extended by sqrt(ridge) I."""
    K, Nt = H.shape
    order = list(range(K)) if order is None else order
    Q, R = np.linalg.qr(np.hstack([H, np.sqrt(ridge) * np.eye(K)])[order].conj().T)
    L, v = R.conj().T, np.zeros(K, complex)
    for k in range(K):
        v[k] = fold(s[order[k]] - L[k] @ v, period) / L[k, k]
    return (Q @ v)[:Nt]


def best_last_order(H, ridge=0.0):
    """Of those left, the user whose row lies farthest from the others' span is precoded last."""
    left, order = list(range(len(H))), []
    while left:
        rows = H[left]
        order.insert(
            0, left.pop(np.diag(np.linalg.inv(rows @ rows.conj().T + ridge * np.eye(len(left)))).real.argmin())
        )
    return order


def vp(H, s, period, ridge=0.0, amplitude=1.0, reach=3):
    """By trying every l whose parts lie within ``reach``."""
    K = len(H)
    W = np.linalg.inv(H @ H.conj().T + np.diag(ridge * np.ones(K)))
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2 * K)), float).view(complex)
    d = amplitude * (s + period * shifts)
    return H.conj().T @ W @ d[np.einsum("ni,ij,nj->n", d.conj(), W, d).real.argmin()]


def llr(constellation, y, variance, copies=0):
    """With the points repeated so many times to each side."""
    shifts = np.arange(-copies, copies + 1) * constellation.modulo_period
    points = constellation.points[:, None] + (shifts[:, None] + 1j * shifts).ravel()
    weights = logsumexp(-(np.abs(y[..., None, None] - points) ** 2) / np.asarray(variance)[..., None, None], axis=-1)
    sums = [
        logsumexp(weights[..., bit], axis=-1) - logsumexp(weights[..., ~bit], axis=-1) for bit in constellation.bits.T
    ]
    return np.stack(sums, axis=-1)


def rate(llrs, bits, scale=None):
    """In bits per symbol, at the best scale unless one is given."""

    def at(c):
        return bits.shape[-1] * (1 - np.mean(np.logaddexp(0, -c * (2.0 * bits - 1) * llrs)) / np.log(2))

    return at(scale or minimize_scalar(lambda c: -at(c), bounds=(0.01, 8), method="bounded").x)


def gaussian_rate(constellation, sinr_db):
    """That of bit-interleaved coding on the Gaussian channel, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    variance = 10 ** (-sinr_db / 10)
    noise, chances = (
        np.sqrt(variance) * (nodes[:, None] + 1j * nodes).ravel(),
        np.outer(weights, weights).ravel() / np.pi,
    )
    signs = 2.0 * constellation.bits[:, None] - 1
    lost = np.logaddexp(0, -signs * llr(constellation, constellation.points[:, None] + noise, variance)) / np.log(2)
    return constellation.bits_per_symbol - np.mean(lost.sum(axis=-1) @ chances)
