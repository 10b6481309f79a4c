"""A guess at which constraints are tight, for all slots of a coherence block at once.

With G = H H^H and t the target points, the dual problem is

    minimise u^H G u / 2 - Re(t^H u),  each u_k a non-negative sum of user k's two normals.

Over-relaxed ADMM solves it roughly. Its one matrix M = rho (G + rho I)^-1 belongs to the channel, so a step for the
whole block is one matrix product. Only the signs of the answer are used, so single precision is enough.
Complex vectors are kept as [Re; Im], and rows of H are scaled to length 1.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import factor_gram, invert_factored, multiply_single
from slplink.solvers.kernels.slots import Batch, energy

RHO, RELAXATION, STEPS = 0.16, np.float32(1.7), 16
"""These values are nearly the fastest for QPSK to 32-PSK at loads of 0.6 to 1.25. They never change the answer."""
LEAST_SLOTS = 16
"""With fewer slots than this, a matrix product costs more time than it saves."""
_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class Guess(NamedTuple):
    """The iteration's state for T slots."""

    M: np.ndarray  # [2K, 2K]
    norms: np.ndarray  # [K], of the rows of H
    normals: np.ndarray  # [T, 2, 2K]
    target: np.ndarray  # [T, 2K]: t / rho
    z: np.ndarray  # [T, 2K]: v plus its scaled multiplier
    v: np.ndarray  # [T, 2K]: z projected on the cones
    right_side: np.ndarray  # [T, 2K]
    u: np.ndarray  # [T, 2K]
    weights: np.ndarray  # [T, 2K]: of the first normals in v, then of the second


@kernel
def new_guess(slots: int, users: int) -> Guess:
    n = 2 * users
    M, normals = np.empty((n, n), np.float32), np.empty((slots, 2, n), np.float32)
    vectors = np.empty((6, slots, n), np.float32)
    return Guess(M, np.empty(users), normals, vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5])


@rule
def prepare_matrix(H: np.ndarray, guess: Guess, W: np.ndarray, ridge: np.ndarray, work: np.ndarray) -> bool:
    """Set M for a channel, in real form. The last three arrays are work space. Return False if H is singular."""
    K, M, norms = len(H), guess.M, guess.norms
    for k in range(K):
        norms[k] = np.sqrt(energy(H[k]))
        ridge[k] = RHO * norms[k] ** 2
    if not factor_gram(H, ridge, W, work):
        return False
    invert_factored(W)
    for i in range(K):
        for j in range(K):
            entry = RHO * norms[i] * norms[j] * W[i, j]
            M[i, j] = M[K + i, K + j] = entry.real
            M[i, K + j], M[K + i, j] = -entry.imag, entry.imag  # transposed, since slots are rows
    return True


@rule
def load_slots(batch: Batch, symbols: np.ndarray, shifts: np.ndarray, guess: Guess) -> None:
    """Load the slots into ``guess``. Each slot's row of ``shifts`` is subtracted from its target points."""
    K, largest = symbols.shape[1], 0.0
    for k in range(K):
        largest = max(largest, batch.amplitude[k] / guess.norms[k])
    for k in range(K):
        size = 1 / guess.norms[k] / largest / RHO  # any scale has the same tight set
        for s in range(len(symbols)):
            point = batch.amplitude[k] * batch.points[symbols[s, k]] - shifts[s, k]
            guess.target[s, k], guess.target[s, K + k] = size * point.real, size * point.imag
            guess.z[s, k] = guess.z[s, K + k] = 0
            for j in range(2):
                normal = batch.normals[symbols[s, k], j]
                guess.normals[s, j, k], guess.normals[s, j, K + k] = normal.real, normal.imag


@rule
def project_on_cones(z: np.ndarray, first: np.ndarray, second: np.ndarray, v: np.ndarray, weights: np.ndarray) -> None:
    """v = the nearest sum of the two normals with weights that are not negative."""
    K = len(z) // 2
    for k in range(np.uint64(K)):  # unsigned indices need no check for wraparound, and the loop vectorises
        q = k + np.uint64(K)
        along_first, along_second = first[k] * z[k] + first[q] * z[q], second[k] * z[k] + second[q] * z[q]
        cosine = first[k] * second[k] + first[q] * second[q]
        inverse = _ONE / (_ONE - cosine * cosine)
        a, b = (along_first - cosine * along_second) * inverse, (along_second - cosine * along_first) * inverse
        # z = a first + b second. If one weight is negative, only the other normal is used.
        a, b = max(a if b > 0 else along_first, _ZERO), max(b if a > 0 else along_second, _ZERO)
        v[k], v[q] = a * first[k] + b * second[k], a * first[q] + b * second[q]
        weights[k], weights[q] = a, b


@rule
def find_weights(batch: Batch, symbols: np.ndarray, shifts: np.ndarray, guess: Guess) -> None:
    """Set ``guess.weights`` for these slots. A constraint with a positive weight is likely to be tight."""
    T, n = len(symbols), guess.z.shape[1]
    load_slots(batch, symbols, shifts, guess)
    for step in range(STEPS + 1):
        for s in range(T):
            z, v, u, target, right_side = guess.z[s], guess.v[s], guess.u[s], guess.target[s], guess.right_side[s]
            for i in range(n if step else 0):
                z[i] += RELAXATION * (u[i] - v[i])
            project_on_cones(z, guess.normals[s, 0], guess.normals[s, 1], v, guess.weights[s])
            for i in range(n):
                right_side[i] = target[i] + _TWO * v[i] - z[i]
        if step < STEPS:
            multiply_single(guess.right_side[:T], guess.M, guess.u)  # u = M (t / rho + 2 v - z)
