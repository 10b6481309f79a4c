"""From a scheme's answer to what leaves the antennas under a power budget, and the gain that goes with it."""

import copy

import numpy as np

from slplink.core.gain import derived_gain
from slplink.core.problem import Problem, power, propagate
from slplink.core.solution import Solution, Status
from slplink.hardware.base import ROUNDING, FrontEnd
from slplink.hardware.front_ends import is_limited

SAMPLE_SLOTS = 16


def for_scheme(problem: Problem) -> Problem:
    """The problem as a scheme gets it. Its answer is still to pass the front end, so no scheme that it calls does."""
    problem = copy.copy(problem)
    problem.before_front_end = True
    return problem


def as_sent(problem: Problem, solution: Solution, fits_front_end: bool) -> Solution:
    """The solution at the budget's power, behind the front end, with the gain of the signal that is really sent."""
    front_end, budget, shared = problem.front_end, problem.power_budget, problem.shared_budget
    assert budget is not None
    if not is_limited(front_end):
        bound = solution.margin_bound
        solution = _at_power(solution, budget, shared)
        if fits_front_end and not problem.shares_budget:  # the bound is already that of the whole budget
            solution.margin_bound = bound
    elif fits_front_end:
        allowed = front_end.allows(solution.x, budget, shared)
        if not allowed.all():
            nearest = front_end.nearest(solution.x, budget)
            solution = _replaced(problem, solution, np.where(allowed[..., None], solution.x, nearest))
    else:
        asked = solution.x
        solution = _at_power(solution, budget * front_end.mean_power, shared)
        solution = _replaced(problem, solution, front_end.send(solution.x, budget, shared))
        solution.undeclared_fit = _was_made_to_fit(front_end, asked, solution.x, budget)
        solution.margin_bound = None  # the scheme did not know the set
    return with_derived_gain(problem, solution, shared)


def within_budget(problem: Problem, solution: Solution) -> Solution:
    """The solution for a target, scaled down where it takes more than the budget, and then behind the front end."""
    front_end, budget, shared = problem.front_end, problem.power_budget, problem.shared_budget
    assert budget is not None
    spent = _spent(solution, shared)
    allowed = budget * front_end.mean_power
    over = spent > allowed * (1 + ROUNDING)
    solution = solution.amplified(np.sqrt(allowed / np.where(over, spent, allowed)))
    solution.status = np.where(over & solution.ok, Status.OVER_BUDGET, solution.status)
    if not is_limited(front_end):
        return solution
    solution = _replaced(problem, solution, front_end.send(solution.x, budget, shared))
    return with_derived_gain(problem, solution, shared)


def _was_made_to_fit(front_end: FrontEnd, asked: np.ndarray, sent: np.ndarray, budget: float) -> bool:
    """Whether the first slots' signals lay on the edge of the set, and yet were changed."""
    asked, sent = (x.reshape(-1, x.shape[-1])[:SAMPLE_SLOTS] for x in (asked, sent))
    if not front_end.allows(asked, budget).all():
        return False
    unit = np.sqrt(budget / asked.shape[-1])
    larger = 1.02 * asked / unit
    on_edge = (np.abs(front_end.checked(front_end.project, larger) - larger) > ROUNDING).any(axis=-1).all()
    return bool(on_edge and not np.allclose(asked, sent, rtol=0, atol=1e-3 * unit))


def _spent(solution: Solution, shared: bool) -> np.ndarray:
    """Each slot's power, or its block's mean."""
    spent = solution.power
    return spent.mean(axis=-1, keepdims=True) if shared and spent.ndim else spent


def _at_power(solution: Solution, wanted: float, shared: bool) -> Solution:
    spent = _spent(solution, shared)
    return solution.amplified(np.sqrt(wanted / np.where(spent > 0, spent, wanted)))


def _replaced(problem: Problem, solution: Solution, x: np.ndarray) -> Solution:
    """The solution with another signal. A stated gain follows the part of the intended points that still arrives."""
    other = copy.copy(solution)
    other.x, other.multipliers = x, None
    if solution.gain_stated.any():
        intended = propagate(problem.channel, solution.x)
        arriving = propagate(problem.channel, x)
        kept = np.vecdot(intended, arriving).real
        whole = power(intended)
        if problem.shared_budget and whole.ndim:
            kept, whole = kept.sum(axis=-1, keepdims=True), whole.sum(axis=-1, keepdims=True)
        usable = kept > ROUNDING * whole  # if nothing arrives, one gain is as good as another
        scaled = solution.amplified(np.where(usable, kept / np.where(usable, whole, 1), 1.0))
        other.gain, other.filled_gain = scaled.gain, scaled.filled_gain
    return other


def with_derived_gain(problem: Problem, solution: Solution, shared: bool) -> Solution:
    """The solution with a gain that fits its x, wherever the scheme has stated none."""
    stated = solution.gain_stated
    if stated.all():
        return solution
    gain = derived_gain(problem, propagate(problem.channel, solution.x) * ~stated[..., None], shared)
    solution = copy.copy(solution)
    merged = np.where(stated[..., None], solution.user_gain, gain[..., None])
    solution.gain = merged.reshape(solution.gain.shape)
    solution.filled_gain = np.where(stated, np.nan, gain)
    return solution
