"""The common gain of all users, from which violations are measured if a scheme states no gain.

It is derived from Hx as the transmitter expects it, once for each slot or block that has a budget. For QAM it is the
scale that brings the points nearest to their regions, and for PSK it is the worst margin. It is also the first guess of
the gain that the receivers are told, which ``known_gain`` measures.
"""

import copy
from collections.abc import Callable

import numpy as np

from slplink.core.problem import MAX_VIOLATION, Problem, misses, power
from slplink.core.solution import Solution
from slplink.hardware.drive import ROUNDING

MAX_STEPS = 100
"""The most steps of QAM's fit. Each step drops at least one constraint, and a few steps are enough in practice."""
AT_THE_APEX, APEX_SHARE = 1.02, 1 / 3
"""PSK points are gathered at the apex of their regions if this share of their margins lies below this value."""
Fit = Callable[[np.ndarray, np.ndarray], np.ndarray]


def with_derived_gain(problem: Problem, solution: Solution) -> Solution:
    """Return the solution with the gain from which violations are measured. For PSK that is the worst margin."""
    solution = copy.copy(solution)
    gain, stated = solution.user_gain, solution.gain_stated
    if not stated.all():
        reached = problem.reached_at(problem.with_design(solution.extras).received(solution.x))
        gain = _gain(problem, solution, reached, worst_margin)
    solution.fill_gain(gain, stated)
    return solution


def common_gain(problem: Problem, solution: Solution, reached: np.ndarray) -> np.ndarray:
    """Return the stated or the common gain, ``[..., K or 1]``, for a solution as it was transmitted.

    For PSK under a budget it is the mean scale, since the worst margin lies far below most points of MMSE.
    ``reached`` is Ax, as the transmitter expects it.
    """
    if problem.power_rule.keeps_target or problem.constellation.carries_amplitude:
        return solution.user_gain
    return _gain(problem, solution, reached, mean_scale)


def gain_of_all_slots(problem: Problem, x: np.ndarray) -> float:
    """Return the one gain at which the points of QAM in all slots lie nearest to their regions."""
    constraints = problem.reached_at(problem.received(x)), problem.b, problem.pinned
    return float(_qam_scale(*(rows.reshape(1, -1) for rows in constraints))[0])


def is_exact(problem: Problem, solution: Solution, margins: np.ndarray, at_apex: bool = False) -> np.ndarray:
    """Return ``[R]``: whether every point that is sent lies in its region, by the margins ``[R, L, 2K]``.

    At a small enough gain, most PSK signals do. With ``at_apex``, they must also be gathered at the apex, as in SLP.
    """
    is_qam, sent = problem.constellation.carries_amplitude, solution.x.any(axis=-1, keepdims=True)
    inside = ~(((misses(margins, problem.pinned) if is_qam else 1 - margins) > MAX_VIOLATION) & sent).any(axis=(1, 2))
    if is_qam or not at_apex:
        return np.asarray(inside)
    tight, share_sent = (margins <= AT_THE_APEX) & sent, sent.mean(axis=(1, 2))
    on_both = tight[..., 0::2] & tight[..., 1::2]  # points that are all turned touch only one edge
    return inside & (tight.mean(axis=(1, 2)) > APEX_SHARE * share_sent) & on_both.any(axis=(1, 2))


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


def _gain(problem: Problem, solution: Solution, reached: np.ndarray, fit_for_psk: Fit) -> np.ndarray:
    """Return the gain, ``[..., K or 1]``. It is the stated gain where there is one, and is derived elsewhere."""
    stated = solution.gain_stated[..., None]
    if stated.all():
        return solution.user_gain
    wanted, pinned = np.broadcast_arrays(problem.b, problem.pinned, reached)[:2]
    is_left_out = stated | ~(np.vecdot(reached, reached) > 0)[..., None]  # silence says nothing of a block's scale
    if is_left_out.any():
        reached, wanted = reached * ~is_left_out, wanted * ~is_left_out
    if problem.shares_budget:  # the constraints of a whole block are fitted together
        reached, wanted, pinned = (rows.reshape(*rows.shape[:-2], 1, -1) for rows in (reached, wanted, pinned))
    is_qam = problem.constellation.carries_amplitude
    derived = _qam_scale(reached, wanted, pinned) if is_qam else fit_for_psk(reached, wanted)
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
    is_usable = (worst > 0) & (worst < np.inf)
    return worst if is_usable.all() else np.where(is_usable, worst, mean_scale(reached, wanted))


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


def _qam_scale(reached: np.ndarray, wanted: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Return the scale with the smallest worst violation, if all points then count as exact. Else the nearest scale."""
    margins = np.divide(reached, wanted, out=np.full(reached.shape, np.inf), where=wanted > 0)
    lowest, highest = margins.min(axis=-1), margins.max(axis=-1, initial=0, where=pinned & (wanted > 0))
    middle = (lowest + np.maximum(lowest, highest)) / 2
    is_exact = (lowest > 0) & (lowest < np.inf) & (lowest >= (1 - MAX_VIOLATION) * middle)
    return middle if is_exact.all() else np.where(is_exact, middle, nearest_scale(reached, wanted, pinned))
