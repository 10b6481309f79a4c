"""What all kernels share: the batch they read, the answers they write, and the constraints."""

from typing import NamedTuple

import numpy as np

from slplink.core.problem import MAX_GAP_DB, MAX_VIOLATION
from slplink.solvers.kernels.jit import kernel, rule, standalone

SOLVED, ITERATION_LIMIT, UNCERTIFIED, INFEASIBLE, SINGULAR, DIVERGED = range(6)  # as in Status
RUNNING = -1
ACCURACY = 1e-8
"""The relative accuracy of the constraints and of the power, at which an answer counts as exact."""
_MAX_GAP = 10 ** (MAX_GAP_DB / 10)


class Batch(NamedTuple):
    """C channels with L slots each, and the constellation's tables."""

    channels: np.ndarray  # [C, K, Nt]
    indices: np.ndarray  # [C, L, K]
    amplitude: np.ndarray  # [K]
    points: np.ndarray  # [M]
    normals: np.ndarray  # [M, 2]
    offsets: np.ndarray  # [M, 2]
    pinned: np.ndarray  # [M, 2]


class Answers(NamedTuple):
    """A batch's results. Initially, x is zero and the status is SINGULAR."""

    x: np.ndarray  # [C, L, Nt]
    iterations: np.ndarray  # [C, L]
    status: np.ndarray  # [C, L]
    trace: np.ndarray  # [C, L, T, 4], with T = 0 when no trace is wanted
    multipliers: np.ndarray  # [C, L, 2K], or [C, L, 0] for a scheme that has none


class Stopping(NamedTuple):
    tolerance: float  # on the iterate gap
    max_iterations: int
    certified: bool  # whether a small gap must be backed by the optimality check


@rule
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@rule
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@rule
def fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@rule
def energy(x: np.ndarray) -> float:
    """Return |x|^2 of a complex vector."""
    total = 0.0
    for i in range(len(x)):
        total += x[i].real ** 2 + x[i].imag ** 2
    return total


@kernel
def silence_failures(x: np.ndarray, status: np.ndarray, multipliers: np.ndarray) -> None:
    """Set x and the multipliers to zero in each slot that has no solution, or whose power is not finite."""
    for c, slot in np.ndindex(status.shape):
        if status[c, slot] < INFEASIBLE and not np.isfinite(energy(x[c, slot])):
            status[c, slot] = SINGULAR
        if status[c, slot] >= INFEASIBLE:
            x[c, slot] = 0
            fill(multipliers[c, slot], 0.0)


@rule
def project(rows: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Re(conj(rows[i]) y[user of i])."""
    for k in range(len(y)):
        out[2 * k] = rows[2 * k].real * y[k].real + rows[2 * k].imag * y[k].imag
        out[2 * k + 1] = rows[2 * k + 1].real * y[k].real + rows[2 * k + 1].imag * y[k].imag


@rule
def combine(rows: np.ndarray, w: np.ndarray, u: np.ndarray) -> None:
    """u[k] = the sum of w[i] rows[i] over user k's two rows: the adjoint of ``project``."""
    for k in range(len(u)):
        first, second = rows[2 * k], rows[2 * k + 1]
        u[k] = complex(
            w[2 * k] * first.real + w[2 * k + 1] * second.real, w[2 * k] * first.imag + w[2 * k + 1] * second.imag
        )


@rule
def scale_rows(H: np.ndarray, norm: float, scale: np.ndarray) -> bool:
    """Compute the factors that bring each row of H to the given norm. Return False if a row is zero or out of range."""
    usable = True
    for k in range(len(H)):
        scale[k] = norm / np.sqrt(energy(H[k]))
        usable &= 1e-100 < scale[k] < 1e100
    return usable


@rule
def load_constraints(
    batch: Batch, symbols: np.ndarray, scale: np.ndarray, rows: np.ndarray, b: np.ndarray, pinned: np.ndarray
) -> None:
    """Load one slot's constraints, with those of user k multiplied by ``scale[k]``."""
    for k in range(len(b) // 2):
        m, factor, level = symbols[k], scale[k], scale[k] * batch.amplitude[k]
        for j in range(2):
            normal = batch.normals[m, j]
            rows[2 * k + j] = complex(factor * normal.real, factor * normal.imag)
            b[2 * k + j] = level * batch.offsets[m, j]
            pinned[2 * k + j] = batch.pinned[m, j]


@rule
def unscale(lam: np.ndarray, scale: np.ndarray, multipliers: np.ndarray) -> None:
    """Compute the problem's multipliers, from those of the constraints that ``load_constraints`` scaled."""
    for i in range(len(lam)):
        multipliers[i] = scale[i // 2] * lam[i]


@rule
def violation(Ax: np.ndarray, b: np.ndarray, pinned: np.ndarray) -> float:
    """Return the largest relative violation of a constraint, or infinity if Ax is not finite."""
    worst, total = 0.0, 0.0
    for i in range(len(b)):
        miss = 1 - Ax[i] / b[i]
        worst = max(worst, abs(miss) if pinned[i] else miss)
        total += miss
    return worst if np.isfinite(total) else np.inf


@rule
def dual_bound(reward: float, pull: float) -> float:
    """Return the bound (b'w)^2 / |A'w|^2 on the optimum's power, from b'w and |A'w|^2."""
    return reward * (reward / pull) if reward > 0 else 0.0


@rule
def is_due(stopping: Stopping, iteration: int, gap: float) -> bool:
    """Return whether the slot may stop now, so that its violation is needed."""
    return gap < stopping.tolerance or iteration >= stopping.max_iterations


@rule
def is_near_optimum(power: float, bound: float, miss: float) -> bool:
    """Return whether a violation and a bound on the optimum's power allow the status SOLVED."""
    return miss <= MAX_VIOLATION and power <= _MAX_GAP * bound


@rule
def verdict(stopping: Stopping, iteration: int, gap: float, power: float, bound: float, miss: float) -> int:
    """Return the status of an iterative scheme after a step, or RUNNING."""
    if not is_due(stopping, iteration, gap):
        return RUNNING
    if is_near_optimum(power, bound, miss):
        return SOLVED
    if gap < stopping.tolerance and not stopping.certified:
        return UNCERTIFIED
    return ITERATION_LIMIT if iteration >= stopping.max_iterations else RUNNING


standalone_verdict = standalone(verdict)


@rule
def relative(change: float, size: float) -> float:
    """Return an iterate gap from the squared norms of a step and of the new iterate."""
    if size > 0:
        return np.sqrt(change / size)
    return 1.0 if change > 0 else 0.0


@rule
def record(trace: np.ndarray, iteration: int, values: tuple[float, float, float, float]) -> None:
    if len(trace):
        for column in range(4):
            trace[iteration - 1, column] = values[column]
