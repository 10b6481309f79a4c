"""Calling a scheme, as a whole or piece by piece, and measuring the time that counts as its own."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.hardware.drive import ROUNDING
from slplink.precoders.answers import (
    checked,
    is_plain_signal,
    refuse_ambiguous_gain,
)
from slplink.precoders.inherited_status import (
    noting_solutions,
    with_failures,
    with_parents_extras,
    with_parents_gain,
)
from slplink.precoders.methods import (
    own_method,
)


def timed(precoder: Any, solve: Callable[[Problem], object], problem: Problem) -> tuple[Solution, float]:
    """Return a scheme's checked answer, and the seconds that count as the scheme's time."""
    answer, seconds = _stopwatch(solve, problem)
    solution = checked(precoder, problem, answer)
    return solution, max(seconds - solution.untimed_seconds, 0.0)


def charge(solution: Solution, seconds: float, began: float) -> Solution:
    """Mark all the time since ``began`` as untimed, except for these seconds."""
    solution.untimed_seconds = time.perf_counter() - began - seconds
    return solution


def piecewise(
    precoder: Any, problem: Problem, rescue: Callable[[BaseException, Problem], Solution] | None = None
) -> Solution:
    """Solve a problem slot by slot, or block by block. Only the scheme's own calls count as its time.

    ``rescue`` supplies the answer for a piece on which the scheme fails.
    """
    began, charged, inherits = time.perf_counter(), 0.0, False
    by_block = own_method(precoder) == "solve_block"
    solve = precoder.solve_block if by_block else precoder.solve
    answers: list[np.ndarray | Solution] = []
    with noting_solutions() as noted:
        for piece in problem.pieces(by_block):
            noted.clear()
            try:
                answer, seconds = _stopwatch(solve, piece)
                if is_plain_signal(answer, piece) and not noted:
                    answer = answer.astype(complex)  # a copy, since the scheme may use its array again
                else:
                    answer = with_failures(checked(precoder, piece, answer), noted)
                    seconds = max(seconds - answer.untimed_seconds, 0.0)
                    if by_block:
                        refuse_ambiguous_gain(precoder, problem, answer)
                    with_parents_extras(answer, noted)
                    inherits |= with_parents_gain(answer, noted, problem.users)
            except (Exception, SystemExit) as error:
                if rescue is None:
                    raise
                answer, seconds = rescue(error, piece), 0.0
            answers.append(answer)
            charged += seconds
    solution = _joined(problem, answers)
    if inherits and _follows_the_slots(problem, solution):
        solution.gain = solution.phase = None
    return charge(solution, charged, began)


def _follows_the_slots(problem: Problem, solution: Solution) -> bool:
    """Return whether the gain changes within a block, although the receivers need one gain for it."""
    if not problem.batch_shape or not (problem.shared_budget or problem.power_rule.keeps_target):
        return False
    gain = np.where(solution.x.any(axis=-1, keepdims=True), solution.user_gain, np.nan)
    return bool((np.fmax.reduce(gain, axis=-2) > np.fmin.reduce(gain, axis=-2) * (1 + ROUNDING)).any())


def _joined(problem: Problem, answers: list[Any]) -> Solution:
    if any(isinstance(answer, Solution) for answer in answers):
        return Solution.join(problem, [each if isinstance(each, Solution) else Solution(each) for each in answers])
    return Solution(np.reshape(answers, (*problem.batch_shape, problem.antennas)))


def _stopwatch(solve: Callable[[Problem], object], problem: Problem) -> tuple[Any, float]:
    handed = copy.copy(problem)  # the scheme may rebind its attributes
    start = time.perf_counter()
    answer = solve(handed)
    return answer, time.perf_counter() - start
