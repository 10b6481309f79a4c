"""The joint designs, stated plainly for general solvers. They share no code with slplink."""

import cvxpy as cp
import numpy as np
import textbook
from scipy import optimize

ANGLES = np.radians(np.arange(-90, 91))


def rows(slot):
    """For PSK and square QAM: Re(conj(normal) y_k) >= offset, or = where pinned. Each is [K, 2]."""
    s, t = slot.symbols[..., None], textbook.amplitudes(slot)[..., None]
    if "qam" in slot.constellation.name:
        levels = np.concatenate([s.real, s.imag], axis=-1)
        return np.sign(levels) * [1, 1j], t * abs(levels), abs(levels) < slot.constellation.points.real.max() - 1e-9
    half = np.pi / slot.constellation.order
    normals = s * (np.sin(half) + 1j * np.cos(half) * np.array([-1, 1]))
    return normals, t * np.sin(half) * np.ones(2), np.zeros(normals.shape, bool)


def block_level(block, precise=True):
    """The signals W s_l of least total power. The received points are variables too, which keeps the program sparse."""
    (L, K), Nt = block.symbols.shape, block.channel.shape[1]
    W, V = cp.Variable((Nt, K), complex=True), cp.Variable((K, K), complex=True)
    normals, offsets, pinned = rows(block)
    constraints = [block.channel @ W == V]
    for edge in range(2):
        excess = cp.real(cp.multiply(normals[..., edge].conj(), block.symbols @ V.T)) - offsets[..., edge]
        constraints += [excess >= 0, *([excess[pinned[..., edge]] == 0] if pinned[..., edge].any() else [])]
    objective = cp.Minimize(cp.sum_squares(np.linalg.qr(block.symbols).R @ W.T) / L)
    if precise:
        textbook.solve(objective, constraints)
    else:
        cp.Problem(objective, constraints).solve(solver=cp.CLARABEL)
    return block.symbols @ W.value.T


def desired(centres=(-40, 0, 40), width=10):
    return np.array([any(abs(angle - centre) <= width / 2 for centre in centres) for angle in range(-90, 91)], float)


def steering(antennas):
    return np.exp(-1j * np.pi * np.sin(ANGLES)[:, None] * np.arange(antennas))


def pattern_error(x, wanted):
    pattern = np.abs(steering(len(x)).conj() @ x) ** 2 / np.linalg.norm(x) ** 2
    return np.linalg.lstsq(wanted[:, None], pattern)[1][0] / len(wanted)


def _slsqp(objective, gradient, start, excess, jacobian, equal, gradients):
    """One local minimum, or None if SLSQP ends outside the constraints."""
    constraints = [
        {"type": kind, "fun": lambda z, which=which: excess(z)[which]}
        | ({"jac": lambda z, which=which: jacobian(z)[which]} if gradients else {})
        for kind, which in (("ineq", ~equal), ("eq", equal))
        if which.any()
    ]
    jac = gradient if gradients else None
    z = optimize.minimize(
        objective, start, jac=jac, constraints=constraints, method="SLSQP", options={"maxiter": 300}
    ).x
    return z if np.where(equal, abs(excess(z)), -excess(z)).max() < 1e-5 else None


def isac_start(slot, wanted, envelope, rng, gradients=True):
    """The pattern error that SLSQP reaches from one random start, on x / sqrt(P) or on its phases."""
    Nt, a = slot.channel.shape[1], steering(slot.channel.shape[1])
    normals, offsets, pinned = rows(slot)
    C = ((normals.conj() / offsets)[..., None] * slot.channel[:, None]).reshape(-1, Nt) * np.sqrt(slot.power_budget)

    def signal(z):
        return np.exp(1j * z) / np.sqrt(Nt) if envelope else z[:Nt] + 1j * z[Nt:]

    def chain(z, complex_rows):
        """The derivative of Re(rows x)."""
        return (complex_rows * 1j * signal(z)).real if envelope else np.hstack([complex_rows.real, -complex_rows.imag])

    def residual(z):
        field = a.conj() @ signal(z)
        pattern = np.abs(field) ** 2
        return field, pattern - wanted * (wanted @ pattern) / (wanted @ wanted)

    def gradient(z):
        field, miss = residual(z)
        return chain(z, 4 * (miss * field.conj()) @ a.conj() / len(a)).copy()  # SLSQP misreads a strided array

    def excess(z):
        return np.r_[(C @ signal(z)).real - 1, [] if envelope else z @ z - 1]

    def jacobian(z):
        return chain(z, C) if envelope else np.vstack([chain(z, C), 2 * z])

    start = rng.uniform(0, 2 * np.pi, Nt) if envelope else rng.normal(size=2 * Nt) / np.sqrt(2 * Nt)
    equal = np.r_[pinned.ravel(), [True] * (not envelope)].astype(bool)
    z = _slsqp(lambda z: np.mean(residual(z)[1] ** 2), gradient, start, excess, jacobian, equal, gradients)
    return np.inf if z is None else pattern_error(signal(z), wanted)


def cascade(block, phases):
    return block.channel + block.context["to_users"] @ np.diag(phases) @ block.context["to_surface"]


def ris_start(block, rng, gradients=True):
    """The block's mean power that SLSQP reaches from random phases and ZF, over the phases and all signals."""
    U, G = block.context["to_users"], block.context["to_surface"]
    (L, K), (N, Nt), (normals, offsets, pinned) = block.symbols.shape, G.shape, rows(block)
    weights, unit = normals.conj() / offsets, textbook.amplitudes(block).max()

    def parts(z):
        return np.exp(1j * z[:N]), unit * (z[N::2] + 1j * z[N + 1 :: 2]).reshape(L, Nt)

    def excess(z):
        phases, x = parts(z)
        return (weights * (x @ cascade(block, phases).T)[..., None]).real.ravel() - 1

    def jacobian(z):
        phases, x = parts(z)
        by_angle = (weights[..., None] * (1j * phases * U * (x @ G.T)[:, None])[:, :, None]).real
        by_signal = np.zeros((L, K, 2, L, Nt), complex)
        by_signal[range(L), :, :, range(L)] = unit * (weights[..., None] * cascade(block, phases)[:, None]).conj()
        return np.hstack([by_angle.reshape(-1, N), by_signal.view(float).reshape(2 * L * K, -1)])

    angles = rng.uniform(0, 2 * np.pi, N)
    x = textbook.amplitudes(block) * block.symbols @ np.linalg.pinv(cascade(block, np.exp(1j * angles))).T / unit
    start = np.r_[angles, x.ravel().view(float)]
    z = _slsqp(
        lambda z: z[N:] @ z[N:] / L,
        lambda z: np.r_[0 * angles, 2 * z[N:] / L],
        start,
        excess,
        jacobian,
        pinned.ravel(),
        gradients,
    )
    return np.inf if z is None else unit**2 * (z[N:] @ z[N:]) / L
