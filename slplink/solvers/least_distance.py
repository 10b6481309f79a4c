"""The general method, used where the fast methods fail: Lawson and Hanson's least-distance programming."""

import time

import numpy as np
import scipy  # its submodules load on first use

from slplink.core.problem import MAX_POWER_RATIO, Problem
from slplink.core.solution import Solution, Status

PROJECTION_ACCURACY = 1e-6
"""The relative accuracy of the constraints, and of the squared distance from a reference."""
STEPS_PER_CONSTRAINT = 100
"""SciPy's own limit of 3 is too few for narrow regions on an ill-conditioned channel."""


def solve_least_distance(slot: Problem, reference: np.ndarray | None = None) -> Solution:
    """Solve one slot, for any rank and any number of users, by one non-negative least-squares problem.

    The u >= 0 that minimises |[A'; b'] u - e|, with e the last unit vector, is a multiple of the optimal
    multiplier, or else has A'u = 0 and b'u = 1, which proves that no x is feasible. The x nearest to a
    reference r is r plus the solution for b - Ar.
    """
    silence = np.zeros(slot.antennas)
    if (scaled := unit_rows(slot)) is None:
        return Solution(silence, status=Status.SINGULAR)
    A, b, norms, size = scaled
    pinned = slot.pinned
    if reference is not None:
        lacking = b - A @ np.concatenate([reference.real, reference.imag]) / size
        largest = np.where(pinned, np.abs(lacking), lacking).max()
        if largest <= 0:
            return Solution(reference, multipliers=np.zeros(len(b)))
        b, size = lacking / largest, size * largest
    system = np.vstack([A.T, b])
    system = np.hstack([system, -system[:, pinned]])  # an equality is two inequalities
    last_unit_vector = np.eye(1, len(system), len(system) - 1)[0]
    try:
        u, _ = scipy.optimize.nnls(system, last_unit_vector, maxiter=STEPS_PER_CONSTRAINT * system.shape[1])
    except RuntimeError:
        return Solution(silence, status=Status.ITERATION_LIMIT)
    weights = u[: len(b)]
    weights[pinned] -= u[len(b) :]
    if (b @ weights) ** 2 > MAX_POWER_RATIO * np.sum((weights @ A) ** 2):
        return Solution(silence, status=Status.INFEASIBLE)
    tight = pinned | (weights > 0)
    # Solving the tight rows directly keeps the digits that dividing by the residual would lose.
    step = np.linalg.lstsq(A[tight], b[tight])[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        weights *= np.nan_to_num((b @ weights) / np.sum((weights @ A) ** 2))  # now step = A'weights
    x = size * to_complex(step)
    multipliers = 2 * size * weights / norms
    if reference is None:
        certain = slot.certifies(x, multipliers)
    else:
        x = reference + x
        certain = slot.violation(x) <= PROJECTION_ACCURACY and step @ step <= (1 + PROJECTION_ACCURACY) * b @ weights
    return Solution(x, status=Status.SOLVED if certain else Status.UNCERTIFIED, multipliers=multipliers)


def mark_infeasible(problem: Problem, solution: Solution, suspects: np.ndarray) -> None:
    """Mark the infeasible slots among those that a scheme failed to solve. This work is not timed."""
    start = time.perf_counter()
    for index in map(tuple, np.argwhere(suspects)):
        if solve_least_distance(problem.slot(index)).status == Status.INFEASIBLE:
            solution.silence(index, Status.INFEASIBLE)
    solution.untimed_seconds += time.perf_counter() - start


def unit_rows(slot: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray, float] | None:
    """Return A with unit rows, b with largest entry 1, the rows' norms, and the factor that restores x.

    Return None if a user has no channel.
    """
    A = slot.A
    with np.errstate(over="ignore"):
        norms = np.linalg.norm(A, axis=1)
    if not usable(norms):
        return None
    b = slot.b / norms
    return A / norms[:, None], b / b.max(), norms, b.max()


def usable(norms: np.ndarray) -> bool:
    """Return whether rows of these norms can be rescaled: none is zero, or near overflow or underflow."""
    return bool(((norms > 1e-100) & (norms < 1e100)).all())


def to_complex(x: np.ndarray) -> np.ndarray:
    """Return the signal whose real form is ``[Re x; Im x]``."""
    return x[: len(x) // 2] + 1j * x[len(x) // 2 :]
