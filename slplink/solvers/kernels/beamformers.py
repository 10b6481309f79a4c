"""Linear precoders with a beam for each user. The channel's rows are divided by the noise standard deviation.

Every beam has the direction (I + H^H Q H)^-1 h_k^H for some powers Q = diag(q) of a virtual uplink.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, factor_gram, forward, invert_factored
from slplink.solvers.kernels.slots import INFEASIBLE, ITERATION_LIMIT, RUNNING, SINGULAR, SOLVED, energy

TOLERANCE, ROUNDING_TOLERANCE = 1e-9, 1e-5
"""The tolerances of the uplink's SINRs.

The second applies at the last iteration, for channels on which rounding errors prevent reaching the first.
"""
MAX_ITERATIONS = 100
MOST_POWER = 1e10
"""Targets that need this multiple of the power that they would need without interference count as infeasible."""
GROWTH = 8.0
"""The factor by which the uplink's total power grows, whenever it has been shown to be too small for the targets."""


class Beams(NamedTuple):
    """The results for C channels. Initially, the beams are zero and the status is SINGULAR."""

    vectors: np.ndarray  # [C, K, Nt]: row k is user k's beam, with its power
    uplink_powers: np.ndarray  # [C, K]
    iterations: np.ndarray  # [C]
    status: np.ndarray  # [C]


class Work(NamedTuple):
    inverse: np.ndarray  # [K, K]
    received: np.ndarray  # [K, K]: entry (j, k) is what user k receives of beam j
    gains: np.ndarray  # [K, K]: its squared modulus, for a beam of power 1
    matrix: np.ndarray  # [K, K]
    ridge: np.ndarray  # [K]
    vector: np.ndarray  # [K]


@rule
def _directions(H: np.ndarray, q: np.ndarray, work: Work, beams: np.ndarray) -> bool:
    """Compute the beams of power 1 for these uplink powers, and what each user receives of each."""
    K = len(q)
    for k in range(K):
        work.ridge[k] = 1 / q[k]
    if not factor_gram(H, work.ridge, work.inverse, work.vector):
        return False
    invert_factored(work.inverse)
    for j in range(K):
        for k in range(K):
            work.received[j, k] = work.inverse[k, j]
    adjoint(H, work.received, beams)
    for j in range(K):
        size = energy(beams[j])
        if not 0 < size < np.inf:
            return False
        _scale(beams[j], 1 / np.sqrt(size))
    forward(H, beams, work.received)
    for j in range(K):
        for k in range(K):
            work.gains[j, k] = work.received[j, k].real ** 2 + work.received[j, k].imag ** 2
    return True


@rule
def _scale(vector: np.ndarray, factor: float) -> None:
    for n in range(len(vector)):
        vector[n] *= factor


@rule
def _total(values: np.ndarray) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@rule
def _solve_for_powers(M: np.ndarray, z: np.ndarray) -> bool:
    """z = M^-1 z, where M has no positive entry off its diagonal. Return whether the solution is positive."""
    K = len(z)
    for i in range(K):
        if not M[i, i] > 0:
            return False
        for j in range(i + 1, K):
            multiple = M[j, i] / M[i, i]
            z[j] -= multiple * z[i]
            for k in range(i + 1, K):
                M[j, k] -= multiple * M[i, k]
    for i in range(K - 1, -1, -1):
        for k in range(i + 1, K):
            z[i] -= M[i, k] * z[k]
        z[i] /= M[i, i]
    return True


@rule
def _powers_for(work: Work, targets: np.ndarray, shortfall: float, downlink: bool) -> bool:
    """Write to ``work.vector`` the powers with which the present beams reach the SINRs ``targets / shortfall``."""
    for j in range(len(targets)):
        work.vector[j] = 1.0
        for k in range(len(targets)):
            work.matrix[j, k] = -(work.gains[k, j] if downlink else work.gains[j, k])
        work.matrix[j, j] = shortfall * work.gains[j, j] / targets[j]
    return _solve_for_powers(work.matrix, work.vector)


@rule
def _shortfalls(work: Work, targets: np.ndarray, q: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest ratio of a target to its uplink SINR.

    No beams and powers of the same total can bring every ratio below the least ratio. This bound is the certificate.
    """
    least, largest = np.inf, 0.0
    for j in range(len(q)):
        disturbance = 1.0
        for k in range(len(q)):
            disturbance += q[k] * work.gains[j, k] * (k != j)
        ratio = targets[j] * disturbance / (q[j] * work.gains[j, j])
        least, largest = min(least, ratio), max(largest, ratio)
    return least, largest


@rule
def _balance(work: Work, targets: np.ndarray, largest: float, q: np.ndarray) -> None:
    """Take one step of Noda's inverse iteration, towards the powers of the same total that make all ratios equal."""
    total = _total(q)
    for j in range(len(q)):
        weight = targets[j] / work.gains[j, j]
        work.vector[j] = q[j]
        for k in range(len(q)):
            work.matrix[j, k] = -weight * (work.gains[j, k] * (k != j) + 1 / total)
        work.matrix[j, j] += largest * (1 + TOLERANCE / 10)
    if _solve_for_powers(work.matrix, work.vector):
        factor = total / _total(work.vector)
        for k in range(len(q)):
            q[k] = factor * work.vector[k]


@rule
def _start(H: np.ndarray, targets: np.ndarray, q: np.ndarray) -> float:
    """Set q to the powers that would meet the targets without interference, and return their sum."""
    for k in range(len(q)):
        q[k] = targets[k] / energy(H[k])
    return _total(q)


@rule
def _optimal_beams(H: np.ndarray, targets: np.ndarray, budget: float, work: Work, out: Beams, c: int) -> int:
    """Find the optimal beams, and return the status. A budget of 0 asks for the least power that meets the targets."""
    q, beams = out.uplink_powers[c], out.vectors[c]
    least_power = _start(H, targets, work.vector)
    if not 0 < least_power < np.inf:
        return SINGULAR
    for k in range(0 if q[0] > 0 else len(q)):  # the caller may have given a guess
        q[k] = work.vector[k] * (budget / least_power if budget else 2.0)
    status, shortfall = RUNNING, 1.0
    while status == RUNNING:
        out.iterations[c] += 1
        if not _directions(H, q, work, beams):
            return SINGULAR if budget else INFEASIBLE
        least, largest = _shortfalls(work, targets, q)
        shortfall = largest if budget else 1.0
        gap = max(largest / shortfall - 1, 1 - least / shortfall)
        if gap < TOLERANCE or out.iterations[c] == MAX_ITERATIONS:
            status = SOLVED if gap < ROUNDING_TOLERANCE else ITERATION_LIMIT
        elif not budget and _powers_for(work, targets, 1.0, False):  # this is Newton's method
            for k in range(len(q)):
                q[k] = work.vector[k]
        elif not budget and least > 1 and _total(q) > MOST_POWER * least_power:
            return INFEASIBLE
        else:
            _balance(work, targets, largest, q)
            _scale(q, GROWTH if not budget and least > 1 else 1.0)
    if not _powers_for(work, targets, shortfall, True):
        return SINGULAR if budget else INFEASIBLE
    spent = budget / _total(work.vector) if budget else 1.0
    for k in range(len(q)):
        _scale(beams[k], np.sqrt(spent * work.vector[k]))
    return status


@rule
def to_downlink(H: np.ndarray, q: np.ndarray, work: Work, beams: np.ndarray, sinrs: np.ndarray) -> bool:
    """Write the beams that give the users the SINRs of the uplink with the powers q, at the same total power."""
    if not _directions(H, q, work, beams):
        return False
    for j in range(len(q)):
        disturbance = 1.0
        for k in range(len(q)):
            disturbance += q[k] * work.gains[j, k] * (k != j)
        sinrs[j] = q[j] * work.gains[j, j] / disturbance
    if not _powers_for(work, sinrs, 1.0, True):
        return False
    for k in range(len(q)):
        _scale(beams[k], np.sqrt(work.vector[k]))
    return True


@kernel
def optimal(channels: np.ndarray, out: Beams, work: Work, targets: np.ndarray, budget: float) -> None:
    """Find the beams of least power for the SINR targets.

    With a budget, find the beams that reach the targets times the largest common factor.
    """
    for c in range(len(channels)):
        out.status[c] = _optimal_beams(channels[c], targets, budget, work, out, c)


@kernel
def least_leakage(channels: np.ndarray, out: Beams, work: Work, powers: np.ndarray) -> None:
    """Find the beams with the largest signal-to-leakage-and-noise ratio."""
    for c in range(len(channels)):
        q = out.uplink_powers[c]
        for k in range(len(q)):
            q[k] = _total(powers) / len(q)
        if _directions(channels[c], q, work, out.vectors[c]):
            out.status[c] = SOLVED
            for k in range(len(q)):
                _scale(out.vectors[c, k], np.sqrt(powers[k]))


@rule
def _reweigh(work: Work, p: np.ndarray, budget: float, q: np.ndarray, weights: np.ndarray) -> float:
    """Update the weights, and return the sum rate in nats.

    Each user's MMSE receiver u and weight w give q ~ w |u|^2 and ``weights`` w u.
    """
    rate = 0.0
    for k in range(len(p)):
        disturbance = 1.0
        for j in range(len(p)):
            disturbance += p[j] * work.gains[j, k] * (j != k)
        signal = p[k] * work.gains[k, k]
        rate += np.log1p(signal / disturbance)
        weights[k] = np.sqrt(signal) / disturbance
        q[k] = signal / (disturbance * (signal + disturbance))
    factor = budget / _total(q)
    for k in range(len(p)):
        q[k] = max(factor * q[k], 1e-30 * budget)  # a user who is switched off keeps a direction
    return rate


@kernel
def weighted_mmse(
    channels: np.ndarray, out: Beams, work: Work, budget: float, tolerance: float, max_iterations: int
) -> None:
    """Run the weighted MMSE iteration, starting from the MMSE beams.

    Beam k becomes w_k u_k (I + H^H Q H)^-1 h_k^H, and all beams are scaled to the budget.
    """
    K = channels.shape[1]
    p, weights = np.empty(K), np.empty(K)
    for c in range(len(channels)):
        q, beams, rate = out.uplink_powers[c], out.vectors[c], 0.0
        for k in range(K):
            q[k], weights[k] = budget / K, 1.0
        status = RUNNING
        while status == RUNNING:
            out.iterations[c] += 1
            allow_interrupt(out.iterations[c])
            if not _directions(channels[c], q, work, beams):
                status = SINGULAR
                break
            for k in range(K):  # the length of (I + H^H Q H)^-1 h_k^H follows from the uplink's SINR
                heard = 1.0
                for j in range(K):
                    heard += q[j] * work.gains[k, j]
                p[k] = weights[k] ** 2 * work.gains[k, k] / heard**2
            _scale(p, budget / _total(p))
            before, rate = rate, _reweigh(work, p, budget, q, weights)
            if rate - before <= tolerance * rate:
                status = SOLVED
            elif out.iterations[c] >= max_iterations:
                status = ITERATION_LIMIT
        out.status[c] = status
        for k in range(K):
            _scale(beams[k], np.sqrt(p[k]))
