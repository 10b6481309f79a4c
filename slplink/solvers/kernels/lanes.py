"""Small systems side by side: each lane of a vector holds one slot, with its own channel.

A small matrix has too few rows to fill a vector, but eight slots always do. Every lane runs the same instructions, so a
slot's answer is the same to the last bit in any lane, and beside any other slots.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.slots import Batch
from slplink.solvers.kernels.small import LEAST_PIVOT
from slplink.solvers.kernels.vector_arrays import Vectors, new_vectors, rows_to_lanes
from slplink.solvers.kernels.vectors import LANES, Mask, Vector, conj, inner, sqrt


class Group(NamedTuple):
    """The slots that the lanes hold."""

    slots: np.ndarray  # [LANES], places in the flattened batch
    channels: np.ndarray  # [LANES]
    symbols: np.ndarray  # [K, LANES]
    H: Vectors  # [K, Nt]
    W: Vectors  # [K, K]


@kernel
def new_group(users: int, antennas: int) -> Group:
    return Group(
        np.empty(LANES, np.int64),
        np.full(LANES, -1),
        np.empty((users, LANES), np.int64),
        new_vectors((users, antennas), np.complex128),
        new_vectors((users, users), np.complex128),
    )


@rule
def count_groups(batch: Batch) -> int:
    return -(-batch.indices.shape[0] * batch.indices.shape[1] // LANES)


@rule
def load_group(batch: Batch, number: int, group: Group) -> bool:
    """Put the next slots into the lanes. Return whether their channels differ from those of the previous group.

    While there is a channel for every lane, the lanes go through their blocks together. The slots that remain fill the
    lanes in their order, and the last slot is repeated in the lanes that stay empty.
    """
    C, L, K = batch.indices.shape
    round_of_blocks, is_new = number // L, False
    for lane in range(LANES):
        c, slot = LANES * round_of_blocks + lane, number - L * round_of_blocks
        if round_of_blocks >= C // LANES:
            c, slot = divmod(min(LANES * number + lane, C * L - 1), L)
        is_new |= c != group.channels[lane]
        group.slots[lane], group.channels[lane] = c * L + slot, c
        symbols = batch.indices[c, slot]
        for k in range(K):
            group.symbols[k, lane] = symbols[k]
    if is_new:
        rows_to_lanes(batch.channels, group.channels, group.H)
    return is_new


@rule
def load_targets(batch: Batch, group: Group, targets: Vectors) -> None:
    """Load the users' target points, amplitude s."""
    for k in range(len(group.symbols)):
        rows_to_lanes(batch.points, group.symbols[k], targets[k])
        targets[k, 0] *= batch.amplitude[k]


@rule
def gram(H: Vectors, W: Vectors) -> None:
    """Compute the lower triangle of W = H H^H."""
    for i in range(H.shape[0]):
        for j in range(i + 1):
            total = 0j
            for n in range(H.shape[1]):
                total += H[i, n] * conj(H[j, n])
            W[i, j] = total


@rule
def factor(W: Vectors) -> Mask:
    """Replace the lower triangle of W = L L^H by L, with the inverses on the diagonal. Return where W is regular."""
    regular = W[0, 0].real > 0
    for j in range(W.shape[0]):
        pivot = W[j, j].real
        for k in range(j):
            pivot -= inner(W[j, k], W[j, k])
        regular &= pivot > LEAST_PIVOT * W[j, j].real
        inverse = 1 / sqrt(pivot)
        W[j, j] = inverse
        for i in range(j + 1, W.shape[0]):
            total = W[i, j]
            for k in range(j):
                total -= W[i, k] * conj(W[j, k])
            W[i, j] = total * inverse
    return regular


@rule
def solve_factored(W: Vectors, u: Vectors) -> None:
    """u = W^-1 u, by substitution with L and then with L^H."""
    K = W.shape[0]
    for i in range(K):
        total = u[i]
        for k in range(i):
            total -= W[i, k] * u[k]
        u[i] = total * W[i, i].real
    for i in range(K - 1, -1, -1):
        total = u[i]
        for k in range(K - 1, i, -1):
            total -= conj(W[k, i]) * u[k]
        u[i] = total * W[i, i].real


@rule
def invert_factored(W: Vectors) -> None:
    """Replace the factor by the lower triangle of W^-1 = V^H V, with V = L^-1."""
    K = W.shape[0]
    for i in range(K):
        for j in range(i):
            total = 0j
            for k in range(j, i):
                total -= W[i, k] * W[k, j]
            W[i, j] = total * W[i, i].real
    for i in range(K):
        for j in range(i + 1):
            total = 0j
            for k in range(i, K):
                total += conj(W[k, i]) * W[k, j]
            W[i, j] = total


@rule
def hermitian_row_times(W: Vectors, i: int, y: Vectors) -> Vector:
    """Return entry i of W y, from the lower triangle of a Hermitian W."""
    total = 0j
    for k in range(i + 1):
        total += W[i, k] * y[k]
    for k in range(i + 1, W.shape[0]):
        total += conj(W[k, i]) * y[k]
    return total


@rule
def received(H: Vectors, k: int, x: Vectors) -> Vector:
    """Return entry k of H x."""
    total = 0j
    for n in range(H.shape[1]):
        total += H[k, n] * x[n]
    return total


@rule
def adjoint(H: Vectors, u: Vectors, x: Vectors) -> Vector:
    """Compute x = H^H u, and return its power."""
    power = 0.0
    for n in range(H.shape[1]):
        total = 0j
        for k in range(H.shape[0]):
            total += conj(H[k, n]) * u[k]
        x[n] = total
        power += inner(total, total)
    return power
