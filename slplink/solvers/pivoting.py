"""The exact solver: block principal pivoting, with least-distance programming for the slots where it fails."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from slplink.core.problem import TILE, Problem
from slplink.core.solution import Solution
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout, new_answers, run_on_slot
from slplink.solvers.least_distance import solve_least_distance
from slplink.support.arrays import frozen

if TYPE_CHECKING:
    from slplink.solvers.kernels.active_set import Form, Origin
    from slplink.solvers.kernels.slots import Answers, Batch

WARM_USERS, WARM_LOAD = 16, 0.6
"""From this number of users and this load on, ``kernels.warm_start`` saves time."""
SINGLE_SLOT_USERS = 48
"""From this number of users on, ``kernels.single_slot`` saves time."""
FAILED_AT_ONCE = 4096
"""Each slot that fails in the lanes gets a copy of its channel, and this bounds their memory."""


def least_power(problem: Problem) -> Solution:
    """Return the feasible x of least power."""
    if not problem.batch_shape and not _suits_single_slot(problem):
        form = _form(problem.constellation, problem.users > problem.antennas, False, 0)
        if solved := run_on_slot(kernels.active_set.solve, problem, form, kernels.active_set.AT_ZERO, None):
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

    solution = layout.run(_pivot, layout, problem, 0, origin, duals=True)
    for index in map(tuple, np.argwhere(layout.failed)):
        general = solve_least_distance(problem.slot(index), None if reference is None else reference[index])
        solution.x[index], solution.status[index] = general.x, general.status
        solution.multipliers[index] = 0 if general.multipliers is None else general.multipliers
    return solution


def closed_form(problem: Problem, solves: int) -> Solution:
    """Return the answer of SCF after one solve, or that of ISCF after two."""
    layout = BatchLayout(problem)
    return layout.run(_pivot, layout, problem, solves, kernels.active_set.AT_ZERO)


def _pivot(
    batch: "Batch", out: "Answers", layout: BatchLayout, problem: Problem, solves: int, origin: "Origin"
) -> None:
    """Run the kernel that is the fastest for this size. The general kernel solves whatever another one leaves."""
    form = pivoting_form(problem, solves)
    if layout.suits_lanes:
        kernels.lane_active_set.solve(batch, out, form, origin, _regions(problem.constellation, form.dual))
        _solve_failed_slots(batch, out, form, origin)
        return
    if layout.slots == 1 and not solves and origin is kernels.active_set.AT_ZERO and _suits_single_slot(problem):
        kernels.single_slot.solve(batch, out, kernels.single_slot.new_room(problem.users, problem.antennas))
    may_guess = form.warm and layout.slots >= kernels.warm_start.LEAST_SLOTS and not len(origin.multipliers)
    guess = kernels.warm_start.new_guess(min(layout.slots, TILE), problem.users) if may_guess else None
    kernels.active_set.solve(batch, out, form, origin, guess)


def _solve_failed_slots(batch: "Batch", out: "Answers", form: "Form", origin: "Origin") -> None:
    """Solve each failed slot on its own, so that its answer does not depend on the other slots."""
    failed = np.flatnonzero(out.status)
    for first in range(0, len(failed), FAILED_AT_ONCE):
        channels, slots = np.divmod(failed[first : first + FAILED_AT_ONCE, None], out.status.shape[1])
        rest = batch._replace(
            channels=frozen(batch.channels[channels[:, 0]]), indices=frozen(batch.indices[channels, slots])
        )
        answers = new_answers(rest, duals=out.multipliers.shape[2] > 0)
        own_origin = kernels.active_set.Origin(*(each[channels, slots] if len(each) else each for each in origin))
        kernels.active_set.solve(rest, answers, form, own_origin, None)
        for whole, part in zip(out, answers, strict=True):
            whole[channels, slots] = part


@functools.lru_cache(maxsize=256)
def _regions(constellation: Constellation, dual: bool) -> "kernels.lane_active_set.Regions":
    directions, kinds = variables(constellation, dual)
    points = constellation.points
    numbers = np.column_stack([points.real, points.imag, constellation.offsets, kinds, constellation.pinned])
    axes = np.column_stack([directions, constellation.normals])
    return kernels.lane_active_set.Regions(frozen(axes), frozen(numbers))


def _suits_single_slot(problem: Problem) -> bool:
    constellation = problem.constellation
    if not SINGLE_SLOT_USERS <= problem.users <= problem.antennas:
        return False
    return not (constellation.pinned.any() or _has_one_row(constellation).any())


def _has_one_row(constellation: Constellation) -> np.ndarray:
    """Return for each point whether its two constraints are the same, as in BPSK."""
    return np.abs(constellation.normals[:, 0] - constellation.normals[:, 1]) < 1e-12


def pivoting_form(problem: Problem, solves: int) -> "Form":
    large = problem.users >= max(WARM_USERS, WARM_LOAD * problem.antennas)
    return _form(problem.constellation, problem.users > problem.antennas, large, solves)


@functools.lru_cache(maxsize=256)
def _form(constellation: Constellation, overloaded: bool, large: bool, solves: int) -> "Form":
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
