"""Limits on groups of antennas, from a solver that knows only a limit on the total power.

Give each group a weight, with a mean of 1. A signal that keeps to the groups' limits also keeps the weighted sum of its
powers to the budget. So the optimum for that weighted sum is a bound, and it is the total limit's optimum on a channel
whose columns are divided by the roots of the weights. At the best weights, no group's load exceeds the weighted mean,
and the bound is reached. Broyden's method finds those weights, on their logarithms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FIRST_SLOPE = 1.0
"""How fast the logarithm of a group's load is first assumed to fall with that of its weight."""
LONGEST_STEP, SHORTEST_STEP, PROBE = 4.0, 1e-7, 1e-4
BARRIER = 0.25
"""A group that need not spend its budget keeps a small weight. Together, such weights cost this share of the gap."""
ROUNDING = 1e-9
GUESSED_STEPS = 12
"""After so many steps, the slopes are measured for each step. That takes a solve for each group."""

Answers = tuple[np.ndarray, ...]
Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, Answers]]
"""From the numbers of n problems and their weights, ``[n, G]``, to their loads, ``[n, G]``, their costs and answers.

A cost is the least weighted power, or any other positive number that is largest at the best weights. It is 0 if the
problem has no solution.
"""


class Weighted(NamedTuple):
    """For each problem: the best answer, its hottest group's load, that over the weighted mean load, and the solves."""

    answers: Answers
    hottest: np.ndarray
    excess: np.ndarray
    steps: np.ndarray


class Trial(NamedTuple):
    """What some weights give. The errors are zero at the best weights, and the merit is largest there."""

    levels: np.ndarray  # the logarithms of the weights
    errors: np.ndarray
    merit: np.ndarray
    hottest: np.ndarray
    excess: np.ndarray


def solve_for_groups(solve: Solver, count: int, groups: int, tolerance: float, max_steps: int) -> Weighted:
    """Solve until the hottest group's load exceeds the weighted mean by no more than the share ``tolerance``."""
    rows, barrier = np.arange(count), BARRIER * tolerance
    now, answers = _tried(solve, rows, np.zeros((count, groups)), barrier)
    best = Weighted(tuple(each.copy() for each in answers), now.hottest.copy(), now.excess.copy(), np.ones(count, int))
    slopes, reach = np.tile(FIRST_SLOPE * np.eye(groups), (count, 1, 1)), np.full(count, LONGEST_STEP)
    for number in range(max_steps - 1):
        going = (best.excess[rows] > 1 + tolerance) & (now.merit > -np.inf) & (reach > SHORTEST_STEP)
        rows, slopes, reach, now = rows[going], slopes[going], reach[going], Trial(*(each[going] for each in now))
        if not len(rows):
            break
        if number >= GUESSED_STEPS + groups // 2:
            slopes = _measured_slopes(solve, rows, now, barrier)
            best.steps[rows] += groups
        step = _step(slopes, now, reach)
        new, answers = _tried(solve, rows, now.levels + step, barrier)
        best.steps[rows] += 1
        is_best = (new.merit > -np.inf) & (new.excess < best.excess[rows])
        _replace(
            (*best.answers, best.hottest, best.excess), rows[is_best], (*answers, new.hottest, new.excess), is_best
        )
        surprise = (now.errors - new.errors - (slopes @ step[..., None])[..., 0]) * (new.merit > -np.inf)[:, None]
        slopes += surprise[..., None] * (step / np.maximum(np.vecdot(step, step), 1e-300)[:, None])[:, None]
        is_taken = (new.merit > now.merit - ROUNDING) | is_best
        reach = np.where(is_taken, np.minimum(2 * reach, LONGEST_STEP), np.abs(step).max(axis=1) / 3)
        _replace(now, is_taken, new, is_taken)
    return best


def _tried(solve: Solver, rows: np.ndarray, levels: np.ndarray, barrier: float) -> tuple[Trial, Answers]:
    levels = levels - np.log(np.exp(levels).mean(axis=1, keepdims=True))
    weights = np.exp(levels)
    loads, costs, answers = solve(rows, weights)
    mean = np.mean(weights * loads, axis=1, keepdims=True)
    shares = np.divide(loads, mean, out=np.ones(loads.shape), where=mean > 0)
    merit = np.log(costs, out=np.full(len(rows), -np.inf), where=costs > 0) + barrier * levels.mean(axis=1)
    errors = np.log((shares + barrier / weights) / (1 + barrier))
    return Trial(levels, errors, merit, loads.max(axis=1), shares.max(axis=1)), answers


def _measured_slopes(solve: Solver, rows: np.ndarray, now: Trial, barrier: float) -> np.ndarray:
    probes = PROBE * np.eye(now.levels.shape[1])
    errors = [_tried(solve, rows, now.levels + probe, barrier)[0].errors for probe in probes]
    return (now.errors[..., None] - np.stack(errors, axis=-1)) / PROBE


def _step(slopes: np.ndarray, now: Trial, reach: np.ndarray) -> np.ndarray:
    """Return Newton's step, damped so that it keeps near ``reach``. A common change of all levels has no effect."""
    groups, weights, reach = now.levels.shape[1], np.exp(now.levels), reach[:, None]
    damping = np.abs(now.errors).max(axis=1, keepdims=True) / reach + ROUNDING
    system = slopes + weights[:, None] / groups + damping[..., None] * np.eye(groups)
    step = np.linalg.solve(system, now.errors[..., None])[..., 0]
    is_uphill = np.vecdot(step, weights * np.expm1(now.errors)) > 0
    return np.where(is_uphill[:, None], step, now.errors / FIRST_SLOPE).clip(-reach, reach)


def _replace(kept: Answers, places: np.ndarray, new: Answers, chosen: np.ndarray) -> None:
    for old_array, new_array in zip(kept, new, strict=True):
        old_array[places] = new_array[chosen]
