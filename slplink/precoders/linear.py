"""Linear precoders: ZF, RZF, MMSE and MRT."""

import time
from typing import Literal

import numpy as np

from slplink.options import options
from slplink.precoders import kernels
from slplink.precoders.active_set import ActiveSet
from slplink.precoders.base import require_budget, require_enough_antennas
from slplink.precoders.batched import BatchPrecoder, Layout
from slplink.problem import Problem, propagate
from slplink.solution import Solution, Status


@options
class Linear(BatchPrecoder):
    """A linear map of the target points, then one factor per slot.

    Options:
        power: "target" makes the users' mean of Re(y/s) their mean target amplitude. "matched" spends
            the optimum's power in each slot; finding it is not part of the scheme's time.
    """

    power: Literal["target", "matched"] = "target"

    def direction(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        solution = self.direction(problem)
        reached = (propagate(problem.channel, solution.x) / problem.symbols).real.mean(axis=-1)
        solution.silence(~(reached > 0), Status.SINGULAR)
        with np.errstate(all="ignore"):
            factor = problem.amplitude.mean() / reached
            if self.power == "matched":
                start = time.perf_counter()
                optimum = ActiveSet().precode(problem)
                solution.untimed_seconds = time.perf_counter() - start
                missing = solution.ok & ~optimum.ok
                solution.silence(missing, optimum.status[missing])
                target_factor, factor = factor, np.sqrt(optimum.power / solution.power)
                solution.gain = np.where(solution.ok, factor / target_factor, 1.0)
        solution.x *= np.where(solution.ok, factor, 0.0)[..., None]
        return solution


def _invert(problem: Problem, ridge: np.ndarray | float) -> Solution:
    return Layout(problem).run(kernels.linear.invert_channel, np.full(problem.users, ridge, float))


class ZF(Linear):
    """Zero forcing: x = H^H (H H^H)^-1 s. It needs K <= Nt."""

    homogeneous = True

    def check(self, problem: Problem) -> None:
        require_enough_antennas(self, problem)

    def direction(self, problem: Problem) -> Solution:
        solution = _invert(problem, 0.0)
        reached = propagate(problem.channel, solution.x) / (problem.amplitude * problem.symbols)
        solution.silence(np.abs(reached - 1).max(axis=-1) > 1e-4, Status.SINGULAR)
        return solution


class RZF(Linear):
    """Regularised zero forcing as in the paper: x = H^H (H H^H + sigma^2 I)^-1 s."""

    homogeneous = True

    def direction(self, problem: Problem) -> Solution:
        return _invert(problem, problem.noise_variance)


class MMSE(Linear):
    """The transmit Wiener filter under a budget P: x = H^H (H H^H + K sigma^2/P I)^-1 s."""

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)

    def direction(self, problem: Problem) -> Solution:
        return _invert(problem, problem.users * problem.noise_variance / require_budget(self, problem))


class MRT(Linear):
    """Maximum ratio transmission: x = H^H s."""

    homogeneous = True

    def direction(self, problem: Problem) -> Solution:
        target = problem.amplitude * problem.symbols
        return Solution(propagate(problem.channel.swapaxes(-1, -2), target.conj()).conj())
