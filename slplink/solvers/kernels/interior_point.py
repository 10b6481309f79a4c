"""Mehrotra's interior-point method on the dual problem, min lam'Q lam/2 - b'lam, where Q = A A'.

The multiplier of an inequality is positive, as is its slack w = Ax - b. That of an equality is free, and its slack is
0. The rows of A are scaled to length 1, and b to a largest entry of 1. Q is built from the complex matrix H H^H. Its
size is padded to whole vectors, with equalities that hold anyway.
"""

from typing import NamedTuple

import numpy as np

from slplink.core.problem import MAX_POWER_RATIO
from slplink.solvers.kernels import tiles
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, forward, gram
from slplink.solvers.kernels.slots import (
    ACCURACY,
    INFEASIBLE,
    RUNNING,
    SOLVED,
    UNCERTIFIED,
    Answers,
    Batch,
    combine,
    dot,
    dual_bound,
    energy,
    fill,
    is_near_optimum,
    load_constraints,
    project,
    scale_rows,
    violation,
)
from slplink.solvers.kernels.vector_arrays import as_vectors
from slplink.solvers.kernels.vectors import LANES

MOST_ITERATIONS = 60
EXHAUSTED_GAP, LEAST_ITERATIONS = 1e-20, 5
"""Once lam'w is less than this share of the power, further iterations cannot improve the answer."""

FIRST_MULTIPLIER, FIRST_SLACK = 3.0, 1.0
BOLD_ITERATIONS, CAREFUL_SHARE, CAREFUL_LENGTH = 16, 0.1, 0.9
"""Mehrotra's steps can cycle. So later iterations take plain steps, which stay nearer to the central path."""
TO_BOUNDARY = 0.995
"""A step covers at most this share of the distance to the boundary."""
RIDGE = 1e-14
"""It keeps the equations solvable if the rows of A are dependent."""


class Room(NamedTuple):
    """The arrays of one slot, for n = 2K constraints and their padding."""

    Q: np.ndarray  # [n, n], of which the upper triangle counts
    U: np.ndarray  # [n, n], the factor of Newton's equations
    inverse_pivots: np.ndarray  # [n], as are all that follow
    b: np.ndarray
    is_inequality: np.ndarray  # 1 or 0
    lam: np.ndarray
    w: np.ndarray
    residual: np.ndarray  # b + w - Ax
    lam_step: np.ndarray
    w_step: np.ndarray


@rule
def form_matrix(G: np.ndarray, rows: np.ndarray, Q: np.ndarray) -> None:
    """Compute Q[i, j] = Re(conj(rows_i) G[i // 2, j // 2] rows_j), for the constraints without their padding."""
    for k in range(len(G)):
        first, second, upper, lower = rows[2 * k], rows[2 * k + 1], Q[2 * k, 2 * k :], Q[2 * k + 1, 2 * k :]
        gains, later = G[k, k:], rows[2 * k :]
        for j in range(len(later)):
            seen = gains[j >> 1] * later[j]
            upper[j] = first.real * seen.real + first.imag * seen.imag
            lower[j] = second.real * seen.real + second.imag * seen.imag


@rule
def factor_equations(r: Room) -> None:
    """Factorise Q + diag(w / lam)."""
    Q, U = as_vectors(r.Q), as_vectors(r.U)
    for i in range(len(r.b)):
        for j in range(i // LANES, Q.shape[1]):
            U[i, j] = Q[i, j]
        r.U[i, i] += RIDGE + (r.w[i] / r.lam[i] if r.is_inequality[i] else 0.0)
    tiles.factor(r.U, r.inverse_pivots)


@rule
def find_step(r: Room, centre: float) -> float:
    """Take Newton's step towards lam w = centre, with the product of the previous steps as a correction.

    Return the longest multiple of the step that keeps the multipliers and the slacks positive.
    """
    for i in range(len(r.b)):
        wanted = (centre - r.lam_step[i] * r.w_step[i]) / r.lam[i] - r.w[i]
        r.w_step[i] = wanted if r.is_inequality[i] else 0.0
        r.lam_step[i] = r.residual[i] + r.w_step[i]
    tiles.solve_factored(r.U, r.inverse_pivots, r.lam_step)
    steepest = 0.0
    for i in range(len(r.b)):
        if r.is_inequality[i]:
            r.w_step[i] -= r.w[i] * r.lam_step[i] / r.lam[i]
            steepest = max(steepest, -r.lam_step[i] / r.lam[i], -r.w_step[i] / r.w[i])
    return 1 / steepest


@rule
def take_step(r: Room, is_careful: bool) -> None:
    """Predict how far the gap can fall, and aim the step at a share of it that suits the prediction."""
    factor_equations(r)
    fill(r.w_step, 0.0)
    fill(r.lam_step, 0.0)
    length, gap, predicted = min(find_step(r, 0.0), 1.0), dot(r.lam, r.w), 0.0
    for i in range(len(r.b)):
        predicted += (r.lam[i] + length * r.lam_step[i]) * (r.w[i] + length * r.w_step[i])
    share = (predicted / gap) ** 3 if gap > 0 else 0.0
    if is_careful:
        share = max(share, CAREFUL_SHARE)
        fill(r.w_step, 0.0)
    centre = share * gap / max(dot(r.is_inequality, r.is_inequality), 1.0)
    length = min((CAREFUL_LENGTH if is_careful else TO_BOUNDARY) * find_step(r, centre), 1.0)
    for i in range(len(r.b)):
        r.lam[i] += length * r.lam_step[i]
        r.w[i] += length * r.w_step[i]


@rule
def start(pinned: np.ndarray, r: Room) -> float:
    """Scale b, and set the first multipliers and slacks. Return the factor that restores the size of x."""
    size = 0.0
    for i in range(len(pinned)):
        size = max(size, r.b[i])
    for i in range(len(r.b)):
        is_inequality = i < len(pinned) and not pinned[i]
        r.b[i], r.is_inequality[i] = r.b[i] / size, is_inequality
        r.lam[i], r.w[i] = FIRST_MULTIPLIER * is_inequality, FIRST_SLACK * is_inequality
    return size


@rule
def status_of(r: Room, iteration: int, power: float, miss: float) -> int:
    """Return the status that the multipliers prove, or RUNNING. The method aims at the accuracy of ``active_set``."""
    reward = dot(r.b, r.lam)
    bound = dual_bound(reward, power)
    if miss <= ACCURACY and power - bound <= ACCURACY * power:
        return SOLVED
    if bound > MAX_POWER_RATIO:
        return INFEASIBLE
    is_exhausted = iteration >= LEAST_ITERATIONS and not dot(r.lam, r.w) > EXHAUSTED_GAP * power
    if iteration < MOST_ITERATIONS and not is_exhausted:
        return RUNNING
    return SOLVED if is_near_optimum(power, bound, miss) else UNCERTIFIED


@kernel
def solve(batch: Batch, out: Answers, r: Room) -> None:
    """Solve each slot. Every iteration computes x and Ax on the channel itself, which corrects the rounding in Q."""
    C, L, K = batch.indices.shape
    G, u = np.empty((K, K), np.complex128), np.empty((1, K), np.complex128)
    rows, pinned, Ax, scale = np.empty(2 * K, np.complex128), np.empty(2 * K, np.bool_), np.empty(2 * K), np.empty(K)
    b = r.b[: 2 * K]
    for c in range(C):
        H = batch.channels[c]
        if not scale_rows(H, 1.0, scale):
            continue
        gram(H, G)
        for slot in range(L):
            allow_interrupt(c * L + slot, 1 + 2**16 // K**2)
            load_constraints(batch, batch.indices[c, slot], scale, rows, b, pinned)
            form_matrix(G, rows, r.Q)
            x, size = out.x[c, slot : slot + 1], start(pinned, r)
            for iteration in range(MOST_ITERATIONS + 1):
                combine(rows, r.lam, u[0])
                adjoint(H, u, x)
                forward(H, x, u)
                project(rows, u[0], Ax)
                status = status_of(r, iteration, energy(x[0]), violation(Ax, b, pinned))
                out.status[c, slot], out.iterations[c, slot] = status, iteration
                if status != RUNNING:
                    break
                for i in range(2 * K):
                    r.residual[i] = b[i] + r.w[i] - Ax[i]
                take_step(r, iteration >= BOLD_ITERATIONS)
            for n in range(x.shape[1]):
                x[0, n] *= size
            for i in range(2 * K):
                out.multipliers[c, slot, i] = 2 * size * scale[i // 2] * r.lam[i]
