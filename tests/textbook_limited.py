"""Limited transmitters, written plainly and sharing no code with slplink. Channels count in target amplitudes."""

import itertools

import cvxpy as cp
import numpy as np
from textbook import amplitudes


def seen_channel(slot):
    return slot.channel / amplitudes(slot)[:, None]


def margins(y, slot, gain, real=np.real, imag=np.imag):
    """Each distance from a decision boundary over a nominal point's. The last axis of y holds the users."""
    found, order = [], slot.constellation.order
    for k, s in enumerate(slot.symbols):
        received = y[k] if isinstance(y, cp.Expression) else y[..., k]
        if "qam" not in slot.constellation.name:
            turned = received * (1 / s)  # CVXPY 1.6 divides wrongly by a complex number
            found += [real(turned) + sign * imag(turned) / np.tan(np.pi / order) for sign in (1, -1)]
            continue
        half = np.sqrt(1.5 / (order - 1))
        top = (np.sqrt(order) - 1.5) * half
        for value, level in ((real(received), s.real), (imag(received), s.imag)):
            found += [(value - gain * (level - half)) / half] if level > -top else []
            found += [(gain * (level + half) - value) / half] if level < top else []
    return found


def worst_margin(x, slot, gain):
    return np.min(margins(x @ seen_channel(slot).T, slot, gain), axis=0)


def convex_optimum(slot, limits, gain=None):
    """The largest worst margin under ``limits(x)``, in units of sqrt(P / Nt). The gain is free unless it is given."""
    x, margin = cp.Variable(slot.antennas, complex=True), cp.Variable()
    y = np.sqrt(slot.power_budget / slot.antennas) * seen_channel(slot) @ x
    if gain is None:
        gain = cp.Variable(nonneg=True) if slot.pinned.any() else margin
    reached = [each >= margin for each in margins(y, slot, gain, cp.real, cp.imag)]
    cp.Problem(cp.Maximize(margin), [*limits(x), *reached]).solve(solver=cp.CLARABEL)
    return margin.value


def peak(backoff_db=0):
    return lambda x: [cp.abs(x) <= 1, cp.norm(x) <= np.sqrt(x.size * 10 ** (-backoff_db / 10))]


def box(x):
    return [cp.abs(cp.real(x)) <= np.sqrt(0.5), cp.abs(cp.imag(x)) <= np.sqrt(0.5)]


def all_signals(slot, alphabet):
    signals = np.array(list(itertools.product(alphabet, repeat=slot.antennas)))
    affordable = np.mean(np.abs(signals) ** 2, axis=1) <= 1 + 1e-9
    return signals[affordable] * np.sqrt(slot.power_budget / slot.antennas)


def one_bit(x, budget):
    return (np.where(x.real > 0, 1, -1) + 1j * np.where(x.imag > 0, 1, -1)) * np.sqrt(budget / 2 / x.shape[-1])


def squid(slot, steps=50):
    """Douglas-Rachford splitting in real numbers, with the proximal map by sorting. H has a mean gain of 1."""
    H, (K, N) = slot.channel, slot.channel.shape
    A, s = np.block([[H.real, -H.imag], [H.imag, H.real]]), np.r_[slot.symbols.real, slot.symbols.imag]
    weight = 2 * K * N * slot.noise_variance / slot.power_budget
    b, c = np.zeros(2 * N), np.zeros(2 * N)
    for _ in range(steps):
        a = np.linalg.solve(A.T @ A + np.eye(2 * N) / 2, A.T @ s + (2 * b - c) / 2)
        c = c + a - b
        level = np.max(np.cumsum(np.sort(np.abs(c))[::-1]) / (2 * weight + np.arange(1, 2 * N + 1)))
        b = np.clip(c, -level, level)
    x = one_bit(b[:N] + 1j * b[N:], slot.power_budget)
    y = H @ x
    return x, np.vdot(y, slot.symbols).real / (np.vdot(y, y).real + K * slot.noise_variance)


def c2po(slot, tau):
    H, s = slot.channel, slot.symbols
    A = (np.eye(len(s)) - np.outer(s, s.conj()) / np.vdot(s, s)) @ H
    x = H.conj().T @ s
    for _ in range(24):
        z = 1.25 * (x - tau * A.conj().T @ A @ x)
        x = np.clip(z.real, -1, 1) + 1j * np.clip(z.imag, -1, 1)
    return one_bit(x, slot.power_budget)
