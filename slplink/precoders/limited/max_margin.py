"""The largest worst margin under a front end, and MSM, which rounds the optimum on the set's convex hull."""

from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.problem import MAX_VIOLATION, Problem
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.hardware.sets import alphabet, has_constant_envelope, is_convex, is_discrete, uneven_levels
from slplink.precoders.batched import Compiled
from slplink.precoders.limited.block_budget import block_gain, power_shares
from slplink.precoders.limited.group_margin import largest_common_margin
from slplink.precoders.requirements import require_budget, require_constant_envelope, require_true_projection
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout
from slplink.solvers.front_end_sets import limits_of
from slplink.support.arrays import frozen
from slplink.support.options import options

Steps = Annotated[int, Field(ge=1, le=10**8)]
Tolerance = Annotated[float, Field(ge=1e-9, le=MAX_VIOLATION)]
ROUGH_TOLERANCE, ROUGH_STEPS = 0.05, 100
"""A rough solution on the convex hull is enough, because rounding loses more than a more accurate one would gain."""
PULL_STEPS, SEARCH_STEPS = 24, 100
MOST_UNEVEN_LEVELS = 64
"""The largest number of levels that a converter with unevenly spaced levels may have.

Such a converter is searched as a list of all its pairs of levels.
"""


class MarginScheme(Compiled):
    """The base of the schemes that maximise ``problem.worst_margin`` over x and, with QAM, over the gain."""

    fits_front_end = True

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        require_true_projection(self, problem)
        if (levels := uneven_levels(problem.front_end)) is not None and len(levels) > MOST_UNEVEN_LEVELS:
            raise UnsupportedError(
                f"{type(self).__name__} serves a converter with up to {MOST_UNEVEN_LEVELS} uneven levels, and "
                f"{type(problem.front_end).__name__} has {len(levels)}."
            )

    def maximise(self, problem: Problem, gain: np.ndarray, share: np.ndarray) -> Solution:
        """Maximise the margin for P = Nt, and give a bound on it.

        Args:
            gain: ``[...]``. Where it is NaN, this method chooses the gain. In the answer, a gain of 0 stands for the
                margin itself.
            share: ``[...]``, each slot's power as a multiple of the mean that the front end allows.
        """
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        def solved(gain: np.ndarray, share: np.ndarray) -> Solution:
            return _with_gain(problem, self.maximise(problem, gain, share))

        qam = problem.constellation.carries_amplitude
        free = np.full(problem.batch_shape, np.nan)
        share = np.ones(problem.batch_shape)
        solution = solved(free, share)
        if problem.shares_budget and not is_limited(problem.front_end):  # any share is only a scale
            solution = solution.amplified(1 / solution.gain)
        elif problem.shares_budget:
            if (uneven := power_shares(problem.front_end, solution)) is not None:
                share = uneven
                solution = solved(free, share)
            if qam:
                solution = solved(block_gain(solution), share)
        solution = solution.amplified(np.sqrt(require_budget(self, problem) / problem.antennas))
        if not qam:
            solution.fill_gain(solution.user_gain, np.array(False))  # PSK's receivers are told the mean scale
        if problem.constellation.irregular:  # what was maximised and bounded is a cautious form of the margin
            safe = solution.gain_stated & (problem.worst_margin(solution.x, solution.gain) > 0)
            solution.status[safe & (solution.status == Status.NO_MARGIN)] = Status.SOLVED
            solution.margin_bound = None
        return solution


@options
class MaxMargin(MarginScheme):
    """The largest worst margin under a power budget and any front end, with no matrix inverse.

    On a convex set, ``ok`` means that the margin is within ``tolerance`` of ``Solution.margin_bound``. On any other
    set, x is a point of the set with a positive margin, and the bound is computed on the set's convex hull. It also
    solves for ``power_groups``.

    Options:
        tolerance, max_iterations: for convex sets.
        effort: multiplies the steps that are taken on other sets.

    >>> import slplink
    >>> H, bpsk = [[1, 2, 1, -1], [1, -1, 1, 3]], slplink.PSK(2)  # [K, Nt]
    >>> problem = slplink.Problem(H, [1, -1], bpsk, power_budget=8, front_end="1bit")
    >>> x = slplink.MaxMargin().precode(problem).x  # [Nt]
    >>> print(abs(x.real).round(), problem.worst_margin(x).round())
    [1. 1. 1. 1.] 3.0
    """

    homogeneous = True
    tolerance: Tolerance = MAX_VIOLATION
    max_iterations: Steps = 10_000
    effort: Annotated[int, Field(ge=1, le=10_000)] = 1

    def solve_batch(self, problem: Problem) -> Solution:
        constellation = problem.constellation
        if len(problem.power_groups) == 1 or is_limited(problem.front_end) or not problem.slots:
            return super().solve_batch(problem)  # a front end's limit on each antenna keeps the groups to theirs
        if constellation.pinned.any() and not (problem.shares_budget and problem.users <= problem.antennas):
            return super().solve_batch(problem)  # inner points may then leave their places, for a larger margin
        solution = largest_common_margin(problem, require_budget(self, problem), self.tolerance, self.max_iterations)
        sends = solution.gain > 0
        solution.fill_gain(np.where(sends, solution.gain, 1.0)[..., None], sends & constellation.carries_amplitude)
        if constellation.pinned.any() or constellation.irregular:
            solution.margin_bound = None
        return solution

    def maximise(self, problem: Problem, gain: np.ndarray, share: np.ndarray) -> Solution:
        Effort = kernels.max_margin.Effort
        front_end = problem.front_end
        effort = int(self.effort)
        if is_convex(front_end):
            solution = _run(problem, gain, share, Effort(float(self.tolerance), int(self.max_iterations)))
            solution = judged(problem, solution, self.tolerance)
            unproven = (solution.status == Status.NO_MARGIN) & (solution.iterations >= self.max_iterations)
            solution.status[unproven] = Status.ITERATION_LIMIT
            solution.silence((solution.status == Status.NO_MARGIN) & np.isnan(gain), Status.NO_MARGIN)  # the optimum
            return solution
        rough = Effort(ROUGH_TOLERANCE / effort, ROUGH_STEPS * effort)
        if is_discrete(front_end):
            search_steps = max(SEARCH_STEPS, 4 * problem.users) * effort
            rough = rough._replace(pull_steps=PULL_STEPS * effort, last_pull=1.0, search_steps=search_steps)
        else:  # with no search to follow, the pull is longer and stronger
            rough = rough._replace(pull_steps=2 * PULL_STEPS * effort, last_pull=2.0)
        solution = _run(problem, gain, share, rough)
        if level := _largest_square(front_end):  # among uneven levels, the search may miss what two of them can do
            signs = _run(problem.with_front_end("1bit"), gain / level, np.ones(share.shape), rough)
            signs.x, signs.gain = level * signs.x, level * signs.gain
            fits = level**2 <= share * front_end.mean_power * (1 + ROUNDING)
            is_better = fits & signs.ok & (_margin(problem, signs) > _margin(problem, solution))
            solution.x[is_better], solution.gain[is_better] = signs.x[is_better], signs.gain[is_better]
        return judged(problem, solution)


@options
class MSM(MarginScheme):
    """Maximum safety margin (Jedda et al.): the optimum on the alphabet's convex hull, rounded.

    It serves 1-bit converters, phases and a constant envelope. The linear programme is solved by MaxMargin's
    iteration, to within ``tolerance`` of its bound.

    Options:
        tolerance: the share by which the margin on the hull may lie below its bound.
        max_iterations: for that programme.

    >>> import slplink
    >>> H, bpsk = [[1, 2, 1, -1], [1, -1, 1, 3]], slplink.PSK(2)  # [K, Nt]
    >>> problem = slplink.Problem(H, [1, -1], bpsk, power_budget=8, front_end="1bit")
    >>> x = slplink.MSM().precode(problem).x  # [Nt]
    >>> print(abs(x.real).round(), problem.worst_margin(x).round())
    [1. 1. 1. 1.] 2.0
    """

    homogeneous = True
    tolerance: Tolerance = 1e-3
    max_iterations: Steps = 100_000

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_constant_envelope(self, problem)

    def maximise(self, problem: Problem, gain: np.ndarray, share: np.ndarray) -> Solution:
        effort = kernels.max_margin.Effort(float(self.tolerance), int(self.max_iterations))
        solution = judged(problem, _run(problem, gain, share, effort), self.tolerance)
        solution.x = problem.front_end.nearest(solution.x, problem.antennas)
        return solution


def _largest_square(front_end: FrontEnd) -> float:
    """Return the amplitude of the strongest 1-bit subset of an alphabet that keeps to the power, or 0.

    Even levels and phases have none that the search would miss.
    """
    if (points := alphabet(front_end)) is None or has_constant_envelope(front_end):
        return 0.0
    corners = points[
        np.isclose(points.real, points.imag) & (np.abs(points) ** 2 <= front_end.mean_power * (1 + ROUNDING))
    ]
    is_whole = np.isclose(corners[:, None, None] * 1j ** np.arange(4)[:, None], points).any(axis=-1).all(axis=-1)
    return float(np.abs(corners[is_whole]).max(initial=0))


def _run(problem: Problem, gain: np.ndarray, share: np.ndarray, effort: "kernels.max_margin.Effort") -> Solution:
    layout = BatchLayout(problem)
    gains = layout.arrange(gain)
    bounds = np.zeros(gains.shape)
    clearances = frozen(problem.constellation.clearances.copy())
    with limits_of(problem.front_end, problem.antennas) as limits:
        if len(problem.power_groups) > 1 and not is_limited(problem.front_end):
            limits = limits._replace(group_starts=frozen(np.cumsum([0, *problem.power_groups])))
        solution = layout.run(
            kernels.max_margin.solve, limits, effort, clearances, layout.arrange(share), gains, bounds
        )
    solution.gain = np.nan_to_num(layout.restore(gains))
    solution.margin_bound = layout.restore(bounds)
    return solution


def _margin(problem: Problem, solution: Solution) -> np.ndarray:
    """Return the worst margin. A gain of 0 stands for the margin itself."""
    margins = problem.margins(solution.x)
    stated = solution.gain > 0
    if not problem.constellation.pinned.any() and not stated.any():
        return margins.min(axis=-1)
    at_gain = problem.worst_margin_of(margins, np.where(stated, solution.gain, 1.0)[..., None])
    inner = problem.pinned.any(axis=-1)  # no inner point has a margin without a gain
    return np.where(stated, at_gain, np.where(inner, 0.0, margins.min(axis=-1)))


def judged(problem: Problem, solution: Solution, tolerance: float = 1.0) -> Solution:
    """Mark the answers whose margin is not positive or is too far below its bound, by the problem's own measure."""
    margin = _margin(problem, solution)
    ok = solution.ok
    solution.status[ok & (margin < (1 - tolerance * (1 + 1e-6)) * solution.margin_bound)] = Status.ITERATION_LIMIT
    weakest_row = np.min(np.abs(problem.channel).max(axis=-1) / problem.amplitude, axis=-1)
    rounding = np.finfo(float).eps * problem.antennas * weakest_row * np.sqrt(solution.power)
    solution.status[ok & ~(margin > rounding)] = Status.NO_MARGIN
    return solution


def _with_gain(problem: Problem, solution: Solution) -> Solution:
    """Replace a gain of 0 by the margin. Where there is no margin, the gain is left to be derived."""
    gain = solution.gain * solution.x.any(axis=-1)
    if not (gain > 0).all():
        gain = np.where(gain > 0, gain, _margin(problem, solution))
    solution.state_gain(gain, gain > 0)
    return solution
