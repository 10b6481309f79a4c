"""The exact solver: block principal pivoting, with least-distance programming for the slots where it fails."""

import functools

import numpy as np

from slplink.core.problem import TILE, Problem
from slplink.core.solution import Solution
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout, run_on_slot
from slplink.solvers.least_distance import solve_least_distance

WARM_USERS, WARM_LOAD = 16, 0.6
"""From this number of users and this load on, ``kernels.warm_start`` saves time."""
SINGLE_SLOT_USERS = 48
"""From this number of users on, ``kernels.single_slot`` saves time."""


def least_power(problem: Problem) -> Solution:
    """Return the feasible x of least power."""
    if not problem.batch_shape and not _suits_single_slot(problem):
        form = _form(problem.constellation, problem.users > problem.antennas, False, 0)
        if solved := run_on_slot(kernels.active_set.solve, problem, form, kernels.active_set.AT_ZERO):
            return solved
    return nearest(problem)


def nearest(problem: Problem, reference: np.ndarray | None = None, multipliers: np.ndarray | None = None) -> Solution:
    """Return the feasible x nearest to a reference, ``[..., Nt]``, or to zero.

    Earlier multipliers give the first guess.
    """
    layout = BatchLayout(problem)
    origin = kernels.active_set.AT_ZERO
    if reference is not None:
        origin = origin._replace(reference=layout.arrange(reference))
    if multipliers is not None:
        origin = origin._replace(multipliers=layout.arrange(multipliers))

    def solve(batch: "kernels.slots.Batch", out: "kernels.slots.Answers") -> None:
        # A thread may get any tile alone, so the method must depend on the tile and not on the coherence block.
        if origin is kernels.active_set.AT_ZERO and layout.slots % TILE == 1 and _suits_single_slot(problem):
            kernels.single_slot.solve(batch, out, kernels.single_slot.new_room(problem.users, problem.antennas))
        kernels.active_set.solve(batch, out, pivoting_form(problem), origin)

    solution = layout.run(solve, duals=True)
    for index in map(tuple, np.argwhere(~solution.ok)):
        general = solve_least_distance(problem.slot(index), None if reference is None else reference[index])
        solution.x[index], solution.status[index] = general.x, general.status
        solution.multipliers[index] = 0 if general.multipliers is None else general.multipliers
    return solution


def _suits_single_slot(problem: Problem) -> bool:
    constellation = problem.constellation
    if not SINGLE_SLOT_USERS <= problem.users <= problem.antennas:
        return False
    return not (constellation.pinned.any() or _has_one_row(constellation).any())


def _has_one_row(constellation: Constellation) -> np.ndarray:
    """Return for each point whether its two constraints are the same, as in BPSK."""
    return np.abs(constellation.normals[:, 0] - constellation.normals[:, 1]) < 1e-12


def pivoting_form(problem: Problem, solves: int = 0) -> "kernels.active_set.Form":
    large = problem.users >= max(WARM_USERS, WARM_LOAD * problem.antennas)
    return _form(problem.constellation, problem.users > problem.antennas, large, solves)


@functools.lru_cache(maxsize=256)
def _form(constellation: Constellation, overloaded: bool, large: bool, solves: int) -> "kernels.active_set.Form":
    bpsk = bool(_has_one_row(constellation).any())
    exact = not solves
    dual = exact and (overloaded or bpsk)  # BPSK has one constraint per user, so its tight set is the smaller one
    warm = exact and large and not (bpsk or constellation.pinned.any())  # these need only a few small steps
    return kernels.active_set.Form(dual, *variables(constellation, dual), solves, warm)


def variables(constellation: Constellation, dual: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction and the kind of each point's two variables, ``[M, 2]`` each."""
    normals = constellation.normals
    kinds = np.where(
        constellation.pinned, kernels.pivoting.FREE if dual else kernels.pivoting.ZERO, kernels.pivoting.NON_NEGATIVE
    )
    one_row = _has_one_row(constellation)  # one multiplier is then redundant, and the quadrature component is free
    kinds[one_row, 1] = kernels.pivoting.ZERO if dual else kernels.pivoting.FREE
    if dual:
        return normals.copy(), kinds
    directions = normals * np.array([1, 1j])
    edges = 1j * normals[~one_row, ::-1]  # a unit step along edge j adds 1 to row j and nothing to the other
    directions[~one_row] = edges / (normals[~one_row].conj() * edges).real
    return directions, kinds
