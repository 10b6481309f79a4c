"""A scheme that is made for an SINR target, under a power budget alone.

Its answer may be rescaled to the budget only if the direction of x does not depend on the target. A user's scheme
is tested for this. If its direction does depend on the target, a search finds the target that spends the budget.
"""

import contextlib
import math
import random
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.precoders.base import Precoder
from slplink.precoders.calling import timed
from slplink.precoders.methods import innermost, own_method
from slplink.support.parts import is_built_in

SAME_DIRECTION = 0.01
"""The largest distance between two signals of unit length that count as one direction."""
TRIED_SLOTS = 4
"""This many slots of each call are solved at a second target.

If the scheme needs whole blocks, at least one whole block is solved.
"""
LEAST_TRIAL_DB, BACK_OFF_DB = 10.0, 20.0
"""The least distance between the first and second targets, and the step down from a target that has no solution."""
LEAST_SLOPE = 0.25
"""The power must rise by this many dB for each dB of the target, or no target can be found that spends a budget."""
TOLERANCE_DB, NARROWEST_DB, MOST_STEPS = 0.05, 1e-4, 40
"""The search ends when the power is this near to the budget, or when the range of targets is this narrow.

Rescaling removes the remaining difference.
"""
FARTHEST_DB, MISSED_DB = 200.0, 1.0
"""The search stops when its target is more than ``FARTHEST_DB`` from the first target.

It has failed if the budget lies more than ``MISSED_DB`` outside the range of the powers that it found.
"""


class TargetUse(Enum):
    """What the SINR target does to a scheme's answer."""

    SCALE = auto()  # it changes only the size of x, or nothing
    SHAPE_AND_POWER = auto()  # it changes the direction, and the power follows the target
    SHAPE_BESIDE_BUDGET = auto()  # it changes the direction, and the scheme reads the budget too
    SHAPE_ALONE = auto()  # it changes the direction, and neither the target nor the budget sets the power


class Attempt(NamedTuple):
    """One solve of the search. The shift and the excess are in dB."""

    shift: float  # of the target, from the problem's own
    excess: float  # of the power over what is allowed; infinite if the target has no solution
    solution: Solution


def answer_for_budget(precoder: Precoder, problem: Problem) -> tuple[Solution, float]:
    """Return an answer that may be rescaled to the budget, and the seconds that count as the scheme's time."""
    answer, seconds = timed(precoder, precoder.precode, problem)
    use = target_use(precoder, problem, answer)
    if use is TargetUse.SHAPE_ALONE:
        raise UnsupportedError(
            f"{type(innermost(precoder)).__name__} cannot run under a power budget alone. The direction of its x "
            "depends on the SINR target, but its power does not follow the target, so no target spends the budget. "
            "Run it under sinr_db, or return x at the power that meets the target, or do not use the target. A "
            "solver's absolute tolerance can cause this too."
        )
    if use is TargetUse.SHAPE_BESIDE_BUDGET:
        raise UnsupportedError(
            f"{type(innermost(precoder)).__name__} cannot run under a power budget alone. The direction of its x "
            "depends on the SINR target, but it reads the budget too, so no target can be found for it. Return x at "
            "the power that meets the target, and slplink will find the target that spends the budget. Or give "
            "sinr_db too."
        )
    if use is not TargetUse.SHAPE_AND_POWER:
        return answer, seconds
    shape = problem.batch_shape[:-1] if problem.shares_budget else _separable_shape(precoder, problem)
    solutions, times = zip(*(_search(precoder, _piece(problem, index)) for index in np.ndindex(shape)), strict=True)
    return Solution.join(problem, solutions), sum(times)


def target_use(precoder: Precoder, problem: Problem, answer: Solution) -> TargetUse:
    """Solve the first slots at another target, and compare the answers.

    The built-in schemes are skipped, because the test suite checks them.
    """
    scheme = innermost(precoder)
    if problem.power_rule.keeps_target or is_built_in(scheme) or scheme.fits_front_end or not problem.slots:
        return TargetUse.SCALE
    uses = (_use_in(precoder, _piece(problem, index), answer.x[index]) for index in _tried(precoder, problem, answer))
    return next((use for use in uses if use is not TargetUse.SCALE), TargetUse.SCALE)


def _tried(precoder: Precoder, problem: Problem, answer: Solution) -> list[tuple[int, ...]]:
    """Return the indices of the first pieces that send a signal.

    If all pieces are silent, return the indices of the first pieces that did not raise an exception.
    """
    shape = _separable_shape(precoder, problem)
    sends = answer.x.reshape(math.prod(shape), -1).any(axis=-1)
    sound = (answer.status != Status.ERROR).reshape(math.prod(shape), -1).all(axis=-1)
    count = math.ceil(TRIED_SLOTS * math.prod(shape) / problem.slots)
    places = np.flatnonzero(sends if sends.any() else sound)[:count]
    return [tuple(map(int, np.unravel_index(place, shape))) for place in places]


def _use_in(precoder: Precoder, piece: Problem, x: np.ndarray) -> TargetUse:
    """Find out how the scheme uses the target in one piece. x is the answer at the piece's own target."""
    excess = _excess_db(piece, x)
    shift = -BACK_OFF_DB if excess == math.inf else -excess if abs(excess) > LEAST_TRIAL_DB else LEAST_TRIAL_DB
    other = _trial(precoder, _shifted(piece, shift))
    if _same_direction(x, other):
        return TargetUse.SCALE
    # The scheme may just be random. Trials get the same random numbers, unless these come from a tensor framework.
    x, again = _trial(precoder, piece), _trial(precoder, piece)
    if _same_direction(x, other) or not _same_signal(x, again):
        return TargetUse.SCALE
    if not _same_signal(x, _trial(precoder, _with_larger_budget(piece))):
        return TargetUse.SHAPE_BESIDE_BUDGET
    # A limit that the scheme derives from the budget, as on each antenna, may act at the other target only.
    if other.any() and not _same_direction(other, _trial(precoder, _with_larger_budget(_shifted(piece, shift)))):
        return TargetUse.SHAPE_BESIDE_BUDGET
    slope = (_excess_db(piece, other) - _excess_db(piece, x)) / shift
    return TargetUse.SHAPE_AND_POWER if slope > LEAST_SLOPE else TargetUse.SHAPE_ALONE


def _search(precoder: Precoder, piece: Problem) -> tuple[Solution, float]:
    """Return the answer whose power comes nearest to the budget, by the secant method within a bracket.

    The returned time includes all solves.
    """
    solution, seconds = timed(precoder, precoder.precode, piece)
    attempts = [Attempt(0.0, _excess_db(piece, solution.x), solution)]
    sending = _sending_slots(solution)
    while len(attempts) < MOST_STEPS and (shift := _next_shift(attempts)) is not None:
        solution, more = _solved_or_silent(precoder, _shifted(piece, shift))
        excess = _excess_db(piece, solution.x) if _sending_slots(solution) >= sending else math.inf
        attempts.append(Attempt(shift, excess, solution))
        seconds += more
    best = min(attempts, key=lambda attempt: abs(attempt.excess))
    on_both_sides = len({attempt.excess > 0 for attempt in attempts}) == 2
    if abs(best.excess) > MISSED_DB and not on_both_sides:
        best.solution.status[best.solution.ok] = Status.NO_TARGET
    amplitude = 10 ** (best.shift / 20)
    # x stays as it is, and the gain is now relative to the amplitudes of the problem's own target.
    return best.solution.scaled(1 / amplitude).amplified(amplitude), seconds


def _next_shift(attempts: list[Attempt]) -> float | None:
    """Return the next shift of the target, or None if the search is over."""
    last = attempts[-1]
    low = max((attempt.shift for attempt in attempts if attempt.excess < 0), default=-math.inf)
    high = min((attempt.shift for attempt in attempts if attempt.excess > 0), default=math.inf)
    if abs(last.excess) <= TOLERANCE_DB or high - low <= NARROWEST_DB or abs(last.shift) > FARTHEST_DB:
        return None
    slope = 1.0
    if len(attempts) > 1 and math.isfinite(rise := last.excess - attempts[-2].excess):
        slope = max(rise / (last.shift - attempts[-2].shift), LEAST_SLOPE)
    shift = last.shift - last.excess / slope
    if low < shift < high:
        return shift
    return high - BACK_OFF_DB if low == -math.inf else (low + high) / 2


def _separable_shape(precoder: Precoder, problem: Problem) -> tuple[int, ...]:
    """Return the shape of the leading batch axes along which the scheme's answers are independent."""
    return problem.batch_shape if own_method(innermost(precoder)) == "solve" else problem.blocks_shape


def _piece(problem: Problem, index: tuple[int, ...]) -> Problem:
    """Return the slots at an index into the leading axes. They keep all their axes, as a batched scheme expects."""
    for axis, position in enumerate(index):
        problem = problem.part(axis, slice(position, position + 1))
    return problem


def _shifted(problem: Problem, shift_db: float) -> Problem:
    return problem.with_target(np.clip(problem.sinr_db + shift_db, -300, 300), problem.power_budget)


def _with_larger_budget(problem: Problem) -> Problem:
    assert problem.power_budget is not None
    return problem.with_target(problem.sinr_db, 4 * problem.power_budget)


def _excess_db(problem: Problem, x: np.ndarray) -> float:
    """Return by how many dB the mean power exceeds the power that the front end allows.

    A silent x means that the target was too high, and gives infinity.
    """
    assert problem.power_budget is not None
    spent = np.vdot(x, x).real / problem.slots
    return 10 * math.log10(spent / (problem.power_budget * problem.front_end.mean_power)) if spent else math.inf


def _sending_slots(solution: Solution) -> int:
    return int(np.count_nonzero(solution.x.any(axis=-1)))


def _solved_or_silent(precoder: Precoder, problem: Problem) -> tuple[Solution, float]:
    """Solve a piece, or return silence if the scheme raises an exception.

    A scheme may raise one at a target that cannot be met.
    """
    try:
        return timed(precoder, precoder.precode, problem)
    except MemoryError:
        raise
    except Exception:
        return Solution(np.zeros((*problem.batch_shape, problem.antennas)), status=Status.ERROR), 0.0


def _trial(precoder: Precoder, problem: Problem) -> np.ndarray:
    with random_numbers_put_back():
        return _solved_or_silent(precoder, problem)[0].x


@contextlib.contextmanager
def random_numbers_put_back() -> Iterator[None]:
    legacy: Any = np.random  # the functions that share one global state
    numpy_state, python_state = legacy.get_state(legacy=False), random.getstate()
    try:
        yield
    finally:
        legacy.set_state(numpy_state)
        random.setstate(python_state)


def _same_signal(x: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.linalg.norm(x.ravel() - other.ravel()) <= SAME_DIRECTION / 10 * np.linalg.norm(x))


def _same_direction(x: np.ndarray, other: np.ndarray) -> bool:
    first, second = (each.ravel() / (np.linalg.norm(each) or 1) for each in (x, other))
    return bool(np.linalg.norm(first - second) <= SAME_DIRECTION)
