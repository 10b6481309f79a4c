"""The paper's equations and the problems' definitions, written plainly and sharing no code with slplink."""

import cvxpy as cp
import daqp
import numpy as np
from helpers import q_function
from scipy import integrate


def amplitudes(slot):
    return np.broadcast_to(np.sqrt(10 ** (slot.sinr_db / 10) * slot.noise_variance), slot.symbols.shape)


def constraints(slot):
    """A and b of the paper's Section III-A: user k's rows are N S_k H_k."""
    cot = 1 / np.tan(np.pi / slot.constellation.order)
    rows = []
    for h, s in zip(slot.channel, slot.symbols, strict=True):
        S = np.array([[(1 / s).real, -(1 / s).imag], [(1 / s).imag, (1 / s).real]])
        rows.append(np.array([[1, -cot], [1, cot]]) @ S @ np.block([[h.real, -h.imag], [h.imag, h.real]]))
    return np.vstack(rows), np.repeat(amplitudes(slot), 2)


def scaled(A, b):
    factor = np.sqrt(128) / np.linalg.norm(A, axis=1)
    return factor[:, None] * A, factor * b


def as_complex(x):
    return x[: len(x) // 2] + 1j * x[len(x) // 2 :]


def optimum(slot):
    """By DAQP; None if infeasible."""
    A, b = constraints(slot)
    n = A.shape[1]
    x, _, flag, _ = daqp.solve(np.eye(n), np.zeros(n), A, np.full(len(b), 1e30), b, primal_tol=1e-10)
    return as_complex(x) if flag == 1 else None


def in_regions(y, slot, amplitude):
    """CVXPY constraints that put each y_k in the constructive region of amplitude_k s_k."""
    s = slot.symbols
    if "qam" not in slot.constellation.name:
        turned, cot = cp.multiply(y, 1 / s), 1 / np.tan(np.pi / slot.constellation.order)
        return [cp.real(turned) - cot * cp.abs(cp.imag(turned)) >= amplitude]
    found, edge = [], slot.constellation.points.real.max() - 1e-9
    for k in range(len(s)):
        for value, level in ((cp.real(y[k]), s[k].real), (cp.imag(y[k]), s[k].imag)):
            found.append(value / level >= amplitude[k] if abs(level) > edge else value / level == amplitude[k])
    return found


def solve(objective, constraints):
    program = cp.Problem(objective, constraints)
    program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return program


def stated_optimum(slot):
    x = cp.Variable(slot.channel.shape[1], complex=True)
    solve(cp.Minimize(cp.sum_squares(x)), in_regions(slot.channel @ x, slot, amplitudes(slot)))
    return x.value


def closed_form(slot, improved):
    A, b = constraints(slot)
    A, b = (A[::2], b[::2]) if slot.constellation.order == 2 else (A, b)
    G = np.linalg.inv(A @ A.T)
    v = G @ b
    S = v < 0
    for _ in range(1 + improved):
        c = np.zeros(len(b))
        c[S] = -np.linalg.solve(G[np.ix_(S, S)], v[S])
        S &= c >= 0
    return as_complex(A.T @ G @ (b + np.maximum(c, 0)))


def block_update(A, b, c, x, lam, block, P, rho):
    Ai = A[:, block]
    others = A @ x - Ai @ x[block]
    right = P @ x[block] + rho * Ai.T @ (-others + b + c + lam / rho)
    return np.linalg.solve(2 * np.eye(len(block)) + rho * Ai.T @ Ai + P, right)


def pslp(A, b, blocks, form, centralized, steps, rho=0.06, beta=1.0, eta=1e-4):
    """x after each iteration of Section IV, with the parameters of Section VI. ``form`` is SA, SC, LA or LC."""
    N, grams = len(blocks), [A[:, block].T @ A[:, block] for block in blocks]
    if form[1] == "A":
        tau = np.full(N, 0.1 * max(N - 1, 1) * rho)
    else:
        tau = np.array([0.2 * rho * max(N / (2 - beta) - 1, 0) * np.linalg.norm(gram, 2) for gram in grams])
    x, lam, history = np.zeros(A.shape[1]), np.zeros(len(b)), []
    for _ in range(steps):
        P = [t * np.eye(len(gram)) - (rho * gram if form[0] == "L" else 0) for t, gram in zip(tau, grams, strict=True)]
        c, new = np.maximum(A @ x - b - lam / rho, 0), np.empty_like(x)
        for block, Pi in zip(blocks, P, strict=True):
            new[block] = block_update(A, b, c, x, lam, block, Pi, rho)
        residual = -A @ new + b + c if centralized else np.maximum(b - A @ new, -lam / rho)
        dx, dlam = x - new, -beta * rho * residual
        Q = sum(dx[i] @ (Pi + rho * gram) @ dx[i] for i, Pi, gram in zip(blocks, P, grams, strict=True))
        Q += (2 - beta) / (rho * beta**2) * dlam @ dlam + 2 / beta * dlam @ A @ dx
        if form[1] == "A" and eta * (dx @ dx + dlam @ dlam) > Q:
            tau = 2 * tau
        else:
            x, lam = new, lam - dlam
        history.append(as_complex(x))
    return history


def scheduled_pslp(A, b, schedule):
    """x after each iteration of the decentralised prox-linear form, with a given rho and tau for each."""
    x, lam, history = np.zeros(A.shape[1]), np.zeros(len(b)), []
    for rho, tau in schedule:
        c = np.maximum(A @ x - b - lam / rho, 0)
        x = block_update(A, b, c, x, lam, np.arange(len(x)), tau * np.eye(len(x)) - rho * A.T @ A, rho)
        lam = lam + rho * np.maximum(b - A @ x, -lam / rho)
        history.append(as_complex(x))
    return history


def admm(A, b, blocks, steps, sequential=False, alpha=1.0, tau=0.0, rho=0.06):
    """x after some iterations of Section III: Gauss-Seidel or Jacobian ADMM, under-relaxed or proximal."""
    x, lam = np.zeros(A.shape[1]), np.zeros(len(b))
    for _ in range(steps):
        c, new = np.maximum(A @ x - b - lam / rho, 0), x.copy()
        for block in blocks:
            P = tau * rho * A[:, block].T @ A[:, block]
            new[block] = block_update(A, b, c, new if sequential else x, lam, block, P, rho)
        x, lam = x - alpha * (x - new), lam + alpha * rho * (-A @ new + b + c)
    return as_complex(x)


def alm(A, b, steps, rho=0.06):
    x, c, lam = cp.Variable(A.shape[1]), cp.Variable(len(b)), np.zeros(len(b))
    for _ in range(steps):
        solve(cp.Minimize(cp.sum_squares(x) + rho / 2 * cp.sum_squares(-A @ x + b + c + lam / rho)), [c >= 0])
        lam = lam + rho * (-A @ x.value + b + c.value)
    return as_complex(x.value)


def psk_ber(order, snr):
    """Craig's integral for the chance of each sector, weighted by the mean distance between Gray labels."""
    if order == 2:
        return q_function(np.sqrt(2 * snr))

    def beyond(angle):
        def integrand(t):
            return np.exp(-snr * np.sin(angle) ** 2 / np.sin(t) ** 2) / (2 * np.pi)

        return integrate.quad(
            integrand, 0, np.pi - angle, epsabs=0, epsrel=1e-11, points=[min(np.pi / 2, np.pi - angle)]
        )[0]

    gray = [n ^ n >> 1 for n in range(order)]
    weight = [np.mean([(gray[n] ^ gray[(n + k) % order]).bit_count() for n in range(order)]) for k in range(order)]
    steps = (2 * (weight[k] - weight[k - 1]) * beyond((2 * k - 1) * np.pi / order) for k in range(1, order // 2 + 1))
    return sum(steps) / np.log2(order)


def qam_ber(order, snr):
    """Cho and Yoon's formula."""
    side, total = round(order**0.5), 0.0
    for k in range(1, int(np.log2(side)) + 1):
        for i in range(int((1 - 2**-k) * side)):
            share = i * 2 ** (k - 1) / side
            weight = (-1) ** int(share) * (2 ** (k - 1) - int(share + 0.5))
            total += 2 * weight * q_function((2 * i + 1) * np.sqrt(3 * snr / (order - 1))) / side
    return total / np.log2(side)


def stated_projection(slot, reference, weight):
    x = cp.Variable(slot.channel.shape[1], complex=True)
    values, vectors = np.linalg.eigh(weight)
    root = (vectors * np.sqrt(values)) @ vectors.conj().T
    solve(cp.Minimize(cp.sum_squares(root @ (x - reference))), in_regions(slot.channel @ x, slot, amplitudes(slot)))
    return x.value
