"""What ``pivoting`` does, for one small program in each lane.

The lanes have different supports, and yet must run the same instructions. So the whole matrix is factorised, and a
pivot outside the support gets the inverse 0. Its row and its column then drop out of the solution.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.pivoting import FREE, NON_NEGATIVE, ZERO
from slplink.solvers.kernels.vector_arrays import Vectors, fill_vectors, new_vectors
from slplink.solvers.kernels.vectors import Mask, Vector, any_lane, larger, sqrt, where

MOST_STEPS = 8
"""All lanes wait for the slowest. A slot that needs more steps is left to ``pivoting``, which cannot cycle."""

OVER_RELAXATION = 1.15


class Programs(NamedTuple):
    """In each lane, min z'Qz/2 + q'z over n variables, where n is even. Q is stored as its lower triangle."""

    Q: Vectors  # [n, n]
    q: Vectors  # [n]
    kind: Vectors
    z: Vectors
    gradient: Vectors
    support: Vectors  # 1 where z may be non-zero, and otherwise 0
    factor: Vectors  # [n, n]
    inverse_pivots: Vectors
    halfway: Vectors  # the solution after the first of the two substitutions


@kernel
def new_programs(n: int) -> Programs:
    return Programs(
        new_vectors((n, n), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n, n), np.float64),
        new_vectors((n,), np.float64),
        new_vectors((n,), np.float64),
    )


@rule
def _two_products(L: Vectors, i: int, j: int, k: int) -> Vector:
    """Return two terms of the product of the rows i and j. A sum that takes them together waits half as often."""
    return L[i, k] * L[j, k] + L[i, k + 1] * L[j, k + 1]


@rule
def solve_on_support(p: Programs, right: Vectors, z: Vectors, kept: int) -> None:
    """z_S = -Q_SS^-1 right_S on the support S, and 0 elsewhere. The two arrays may be the same.

    Cholesky's method takes two rows and two columns at a time, so that each value that it loads is used twice.
    It keeps its work on the first ``kept`` variables from the last call.
    """
    n, Q, L, y = p.q.shape[0], p.Q, p.factor, p.halfway
    for j in range(kept - kept % 2, n, 2):
        first, between, second, z0, z1 = Q[j, j], Q[j + 1, j], Q[j + 1, j + 1], -right[j], -right[j + 1]
        for k in range(0, j, 2):
            first, second = first - _two_products(L, j, j, k), second - _two_products(L, j + 1, j + 1, k)
            between -= _two_products(L, j + 1, j, k)
            z0 -= L[j, k] * y[k] + L[j, k + 1] * y[k + 1]
            z1 -= L[j + 1, k] * y[k] + L[j + 1, k + 1] * y[k + 1]
        inverse0 = where(p.support[j] > 0, 1 / sqrt(first), 0.0)
        between *= inverse0
        inverse1 = where(p.support[j + 1] > 0, 1 / sqrt(second - between * between), 0.0)
        z0 *= inverse0
        p.inverse_pivots[j], p.inverse_pivots[j + 1], L[j + 1, j] = inverse0, inverse1, between
        y[j], y[j + 1] = z0, (z1 - between * z0) * inverse1
        for i in range(j + 2, n, 2):
            a, b, c, d = Q[i, j], Q[i, j + 1], Q[i + 1, j], Q[i + 1, j + 1]
            for k in range(0, j, 2):
                a, b = a - _two_products(L, i, j, k), b - _two_products(L, i, j + 1, k)
                c, d = c - _two_products(L, i + 1, j, k), d - _two_products(L, i + 1, j + 1, k)
            a, c = a * inverse0, c * inverse0
            L[i, j], L[i, j + 1] = a, (b - a * between) * inverse1
            L[i + 1, j], L[i + 1, j + 1] = c, (d - c * between) * inverse1
    for i in range(n):
        z[i] = y[i]
    for i in range(n - 2, -1, -2):
        z1 = z[i + 1] * p.inverse_pivots[i + 1]
        z0 = (z[i] - L[i + 1, i] * z1) * p.inverse_pivots[i]
        z[i], z[i + 1] = z0, z1
        for k in range(i):
            z[k] = z[k] - L[i + 1, k] * z1 - L[i, k] * z0


@rule
def gradient_pair(p: Programs, i: int) -> tuple[Vector, Vector]:
    """Return the entries i and i + 1 of Qz + q."""
    Q, z = p.Q, p.z
    a, b = p.q[i] + Q[i, i] * z[i], p.q[i + 1] + Q[i + 1, i] * z[i]
    c, d = Q[i + 1, i] * z[i + 1], Q[i + 1, i + 1] * z[i + 1]
    for k in range(i + 2, z.shape[0], 2):
        a, b = a + Q[k, i] * z[k], b + Q[k, i + 1] * z[k]
        c, d = c + Q[k + 1, i] * z[k + 1], d + Q[k + 1, i + 1] * z[k + 1]
    for k in range(0, i, 2):
        a, b = a + Q[i, k] * z[k], b + Q[i + 1, k] * z[k]
        c, d = c + Q[i, k + 1] * z[k + 1], d + Q[i + 1, k + 1] * z[k + 1]
    return a + c, b + d


@rule
def update_gradient(p: Programs) -> None:
    for i in range(0, p.z.shape[0], 2):
        p.gradient[i], p.gradient[i + 1] = gradient_pair(p, i)


@rule
def _relaxed(p: Programs, i: int, gradient: Vector) -> Vector:
    """Return z_i after one projected step along its coordinate."""
    moved = p.z[i] - p.inverse_pivots[i] * gradient
    return where(p.kind[i] == FREE, moved, larger(moved, 0.0))


@rule
def guess_support(p: Programs, sweeps: int) -> None:
    """Take the support from some sweeps of projected over-relaxation. A sweep costs far less than a factorisation."""
    n = p.z.shape[0]
    for i in range(n):
        p.z[i], p.inverse_pivots[i] = 0.0, where(p.kind[i] == ZERO, 0.0, OVER_RELAXATION / p.Q[i, i])
    for _ in range(sweeps):
        for i in range(0, n, 2):
            first, second = gradient_pair(p, i)
            moved = _relaxed(p, i, first)
            p.z[i], p.z[i + 1] = moved, _relaxed(p, i + 1, second + p.Q[i + 1, i] * (moved - p.z[i]))
    for i in range(n):
        p.support[i] = where((p.kind[i] == FREE) | (p.z[i] > 0), 1.0, 0.0)


@rule
def pivot(p: Programs) -> tuple[Vector, Mask]:
    """Move all misplaced entries into or out of the support, until there are none.

    Return the number of steps, and the lanes that did not finish. A finished lane repeats its last step.
    """
    n, steps, moves, kept = p.z.shape[0], 0.0, True, 0
    for _ in range(MOST_STEPS):
        solve_on_support(p, p.q, p.z, kept)
        update_gradient(p)
        steps += where(moves, 1.0, 0.0)
        moves, kept = False, 0
        for i in range(n):
            misplaced = (p.kind[i] == NON_NEGATIVE) & (where(p.support[i] > 0, p.z[i], p.gradient[i]) < 0)
            p.support[i] = where(misplaced, 1 - p.support[i], p.support[i])
            moves |= misplaced
            kept += not any_lane(moves)
        if kept == n:
            break
    return steps, moves


@rule
def refit_free(p: Programs) -> None:
    """Minimise over the free entries with the other entries fixed, and update the gradient."""
    any_free = False
    for i in range(p.z.shape[0]):
        p.support[i] = where(p.kind[i] == FREE, 1.0, 0.0)
        any_free |= any_lane(p.kind[i] == FREE)
    update_gradient(p)
    if any_free:
        solve_on_support(p, p.gradient, p.gradient, 0)
        for i in range(p.z.shape[0]):
            p.z[i] += p.gradient[i]
        update_gradient(p)


@rule
def approximate(p: Programs, solves: int) -> None:
    """Guess the support once, solve, and clip. Each further solve first drops the negative entries."""
    fill_vectors(p.z, 0.0)
    refit_free(p)
    for i in range(p.z.shape[0]):
        p.support[i] = where((p.kind[i] == NON_NEGATIVE) & (p.gradient[i] < 0), 1.0, p.support[i])
    for _ in range(solves):
        solve_on_support(p, p.q, p.z, 0)
        for i in range(p.z.shape[0]):
            dropped = (p.kind[i] == NON_NEGATIVE) & (p.z[i] < 0)
            p.z[i], p.support[i] = where(dropped, 0.0, p.z[i]), where(dropped, 0.0, p.support[i])
    refit_free(p)
