"""The gain is the scale at which the symbols arrive. If a scheme states no gain, only this module derives it.

The gain is derived from Hx as the transmitter expects it, once for each slot or block that has a budget. For QAM it is
the scale that brings the points nearest to their regions. PSK points are decided by their angle, so every scale is
valid, and each use has its own fit: see ``with_derived_gain``, ``receiver_gain`` and ``typical_gain``.
"""

import copy
from collections.abc import Callable

import numpy as np

from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.hardware.drive import ROUNDING

MAX_STEPS = 100
"""The most steps of QAM's fit. Each step drops at least one constraint, and a few steps are enough in practice."""
AT_THE_APEX, APEX_SHARE = 1.02, 1 / 3
"""PSK points are gathered at the apex if this share of their margins lies within this factor of the worst."""
Fit = Callable[[np.ndarray, np.ndarray], np.ndarray]


def with_derived_gain(problem: Problem, solution: Solution) -> Solution:
    """Return the solution with the gain from which violations are measured. For PSK that is the worst margin."""
    solution = copy.copy(solution)
    solution.fill_gain(_gain(problem, solution, worst_margin), solution.gain_stated)
    return solution


def receiver_gain(problem: Problem, solution: Solution) -> np.ndarray:
    """Return the gain by which receivers divide, ``[..., K or 1]``, for a solution as it was transmitted.

    For PSK under a budget it is the mean scale, since the worst margin lies far below most points of MMSE.
    """
    if problem.power_rule.keeps_target or problem.constellation.carries_amplitude:
        return solution.user_gain
    return _gain(problem, solution, mean_scale)


def typical_gain(problem: Problem, solution: Solution) -> np.ndarray:
    """Return the gain around which the points scatter, ``[..., K or 1]``, or 0 where nothing is sent."""
    return _gain(problem, solution, _apex_or_mean) * solution.x.any(axis=-1, keepdims=True)


def with_distorted_signal(problem: Problem, solution: Solution, distorted: np.ndarray) -> Solution:
    """Return the solution with a distorted signal in place of x.

    A stated gain is multiplied by the share of the intended points that still arrives.
    """
    other = copy.copy(solution)
    other.x, other.multipliers = distorted, None
    if (stated := solution.gain_stated).any():
        problem = problem.with_design(solution.extras)
        intended = problem.received(solution.x)
        kept = problem.power_rule.mean(np.vecdot(intended, problem.received(distorted)).real)
        whole = problem.power_rule.mean(power(intended))
        usable = kept > ROUNDING * whole  # if nothing arrives, the gain does not matter
        share = np.divide(kept, whole, out=np.ones(kept.shape), where=usable)
        other.fill_gain(solution.user_gain * share[..., None], stated)
    return other


def relative_gains(problem: Problem, reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return each user's scale in a block divided by the scale of all users, ``[..., 1, K]``.

    ``reached`` is Ax and ``wanted`` is its target. Both are ``[..., L, 2K]``.
    """
    blocks = reached.shape[:-2]
    fit: Callable[..., np.ndarray] = mean_scale
    arrays = [reached, wanted]
    if problem.constellation.carries_amplitude:
        fit, arrays = nearest_scale, [*arrays, np.broadcast_to(problem.pinned, reached.shape)]
    each_user = fit(*(rows.mT.reshape(*blocks, problem.users, -1) for rows in arrays))
    all_users = fit(*(rows.reshape(*blocks, 1, -1) for rows in arrays))
    return (each_user / all_users)[..., None, :]


def _gain(problem: Problem, solution: Solution, fit_for_psk: Fit) -> np.ndarray:
    """Return the gain, ``[..., K or 1]``. It is the stated gain where there is one, and is derived elsewhere."""
    stated = solution.gain_stated[..., None]
    if stated.all():
        return solution.user_gain
    received = problem.with_design(solution.extras).received(solution.x) * ~stated
    reached = problem.reached_at(received)
    wanted = problem.b * received.any(axis=-1, keepdims=True)  # a silent slot says nothing about its block's scale
    pinned = np.broadcast_to(problem.pinned, reached.shape)
    if problem.shares_budget:  # the constraints of a whole block are fitted together
        reached, wanted, pinned = (rows.reshape(*rows.shape[:-2], 1, -1) for rows in (reached, wanted, pinned))
    is_qam = problem.constellation.carries_amplitude
    derived = nearest_scale(reached, wanted, pinned) if is_qam else fit_for_psk(reached, wanted)
    return np.where(stated, solution.user_gain, derived[..., None])


# Each fit takes the constraints of a group of slots along the last axis: ``reached`` is Ax and ``wanted`` is b.
# Multiplying x by a positive constant multiplies the result by that constant. A zero signal gets the gain 1.


def mean_scale(reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the scale of the least-squares fit to the nominal points.

    If that scale is not positive, return the ratio |Ax| / |b| instead.
    """
    fit = np.vecdot(reached, wanted)
    size = np.vecdot(wanted, wanted)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where(fit > 0, fit / size, np.sqrt(np.vecdot(reached, reached) / size))
    return np.where(scale > 0, scale, 1.0)


def worst_margin(reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the largest scale at which all points lie in their regions, which are open outward.

    If there is no such positive scale, return the mean scale.
    """
    margins = np.divide(reached, wanted, out=np.full(reached.shape, np.inf), where=wanted > 0)
    worst = margins.min(axis=-1, initial=np.inf)
    return np.where((worst > 0) & (worst < np.inf), worst, mean_scale(reached, wanted))


def nearest_scale(reached: np.ndarray, wanted: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Return the largest g that minimises the sum of (b - Ax/g)^2 over the rows that are pinned or violated.

    The sum is convex in 1/g, and its curvature falls as more rows are satisfied. So Newton's method from
    1/g = 0 rises to the answer and never overshoots it.
    """
    aligned = np.vecdot(reached, wanted) > 0
    inverse = np.zeros(reached.shape[:-1])
    counted = np.ones(reached.shape, bool)
    for _ in range(MAX_STEPS):
        part = reached * counted
        curvature = np.vecdot(part, part)
        inverse = np.divide(np.vecdot(part, wanted), curvature, out=inverse, where=curvature > 0)
        still_counted = counted & (pinned | (inverse[..., None] * reached < wanted))
        if np.array_equal(still_counted, counted):
            break
        counted = still_counted
    return np.divide(1, inverse, out=mean_scale(reached, wanted), where=aligned & (inverse > 0))


def _apex_or_mean(reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the worst margin if the points are gathered there, as those of SLP are. Otherwise the mean scale."""
    apex = worst_margin(reached, wanted)
    counted = wanted > 0
    near = counted & (reached <= AT_THE_APEX * apex[..., None] * wanted)
    gathered = near.sum(axis=-1) > APEX_SHARE * counted.sum(axis=-1)
    return np.where(gathered, apex, mean_scale(reached, wanted))
