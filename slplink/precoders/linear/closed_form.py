"""Linear precoders: ZF, RZF, MMSE and MRT."""

import math
import time
from typing import Literal

import numpy as np

from slplink.core.problem import LEAST_GAIN, Problem, power, propagate
from slplink.core.solution import Solution, Status
from slplink.precoders.batched import Compiled
from slplink.precoders.constructive.active_set import ActiveSet
from slplink.precoders.real_part import on_what_is_heard
from slplink.precoders.requirements import mmse_ridge, require_budget, require_enough_antennas
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout, scaled_slots
from slplink.support.options import NonNegative, options

ZERO_FORCING_MISS = 1e-4
"""If rounding moves a received point of ZF by more than this share, the channel counts as singular."""


@options
class Linear(Compiled):
    """A linear map of the target points, then one factor per slot.

    Options:
        power: "target" makes the target points the least-squares fit of the received points. Slots that share
            a budget get no factor, so that the map stays linear over the block. "matched" spends the
            optimum's power in each slot. Computing that optimum is not part of the scheme's time.
    """

    power: Literal["target", "matched"] = "target"

    def direction(self, problem: Problem) -> Solution:
        """Return the map of the target points. Its gain is the one at which they fit the received points best."""
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        solution = self.direction(problem)
        reached, solution.gain = solution.gain, None
        if self.power == "matched":
            _match_power(problem, solution, reached)
        elif problem.capped or not problem.shared_budget:
            solution.x = scaled_slots(solution.x, 1 / reached)
        return solution


def _match_power(problem: Problem, solution: Solution, reached: np.ndarray) -> None:
    """Give each slot the optimum's power, and state the new gain. ``reached`` is the gain before this scaling."""
    start = time.perf_counter()
    optimum = ActiveSet().precode(problem)
    solution.untimed_seconds = time.perf_counter() - start
    missing = solution.ok & ~optimum.ok
    solution.silence(missing, optimum.status[missing])
    factor = np.sqrt(optimum.power / np.where(solution.ok, solution.power, 1.0))
    solution.x *= factor[..., None]
    solution.gain = np.where(solution.ok, factor * reached, 1.0)


def _invert(problem: Problem, ridge: np.ndarray | float, allowed_miss: float = math.inf) -> Solution:
    layout = BatchLayout(problem)
    module = kernels.lane_linear if layout.suits_lanes else kernels.linear
    fit = np.ones((layout.channels, layout.slots))
    solution = layout.run(module.invert_channel, layout.of_each_channel(ridge), allowed_miss, fit)
    solution.gain = layout.restore(fit)
    return solution


class ZF(Linear):
    """Zero forcing, which needs at least as many antennas as users.

    It sends $x = H^H (H H^H)^{-1} s$.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.ZF().precode(slot).power.round(1))
    2.0
    """

    homogeneous = True

    def check(self, problem: Problem) -> None:
        require_enough_antennas(self, problem)

    def direction(self, problem: Problem) -> Solution:
        return _invert(problem, 0.0, ZERO_FORCING_MISS)


@options
class RZF(Linear):
    r"""Regularised zero forcing, which is the paper's at its noise variance and channel gain of 1.

    It sends $x = H^H (H H^H + \xi I)^{-1} s$.

    Options:
        ridge: $\xi$. By default it is the mean of each user's $|h|^2$, so that the scheme does not depend on units.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.RZF().precode(slot).power.round(1))
    0.4
    """

    homogeneous = True
    ridge: NonNegative | None = None

    def direction(self, problem: Problem) -> Solution:
        return _invert(problem, problem.mean_gain if self.ridge is None else self.ridge)


@options
class MMSE(Linear):
    r"""The linear MMSE precoder, or transmit Wiener filter, under a power budget.

    It sends $x = H^H (H H^H + K (\sigma^2 / P + e) I)^{-1} s$, where $e$ is the variance of the channel error.

    Options:
        widely_linear: whether to use only the real part of the received points, if the constellation is real.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2), power_budget=10)  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.MMSE().precode(slot).power.round(1))
    1.1
    """

    widely_linear: bool = True

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)

    def direction(self, problem: Problem) -> Solution:
        return on_what_is_heard(lambda heard: _invert(heard, mmse_ridge(self, heard)), problem, self.widely_linear)


class MRT(Linear):
    """Maximum ratio transmission, which is the matched filter.

    It sends $x = H^H s$.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.MRT().precode(slot).power.round(1))
    0.4
    """

    homogeneous = True

    def direction(self, problem: Problem) -> Solution:
        target = problem.amplitude * problem.symbols
        solution = Solution(propagate(problem.channel.swapaxes(-1, -2), target.conj()).conj())
        reached = solution.power / power(target)  # t^H H x = |x|^2
        arrives = reached > LEAST_GAIN * power(problem.channel).min(axis=-1)
        solution.silence(~arrives, Status.SINGULAR)
        solution.gain = np.where(arrives, reached, 1.0)
        return solution
