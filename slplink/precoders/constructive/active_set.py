"""Schemes that pick a set of constraints and solve for it: ActiveSet, SCF, ISCF and CI-MMSE."""

from typing import ClassVar

import numpy as np

from slplink.core.problem import LEAST_GAIN, Problem, heard, power, propagate
from slplink.core.solution import Solution, Status
from slplink.precoders.batched import Compiled
from slplink.precoders.requirements import mmse_ridge, require_budget, require_enough_antennas
from slplink.solvers.batch_layout import scaled_slots
from slplink.solvers.pivoting import closed_form, least_power
from slplink.support.options import options


@options
class ActiveSet(Compiled):
    """The exact optimum, by block principal pivoting.

    Each answer is checked to 1e-8. A slot that fails (a singular channel, an infeasible load, a cycle)
    goes to a slower method that works for any rank.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.ActiveSet().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True
    optimal = True

    def solve_batch(self, problem: Problem) -> Solution:
        return least_power(problem)


@options
class SCF(Compiled):
    """The suboptimal closed form: solve once on the constraints whose slack would lower ZF's power, then clip.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.SCF().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True
    solves: ClassVar[int] = 1

    def check(self, problem: Problem) -> None:
        require_enough_antennas(self, problem)

    def solve_batch(self, problem: Problem) -> Solution:
        solution = closed_form(problem, self.solves)
        solution.silence(~solution.ok, Status.SINGULAR)
        return solution


class ISCF(SCF):
    """The improved closed form: drop the entries that are negative in SCF's solution, solve once more, then clip.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.ISCF().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True
    solves = 2


@options
class CIMMSE(Compiled):
    r"""SLP under a power budget, regularised by the noise as MMSE is.

    It sends $x = H^H W u$, with $W = (H H^H + K (\sigma^2 / P + e) I)^{-1}$, where $e$ is the variance of the channel
    error. The vector $u$ minimises $u^H W u$ over the constructive regions. Unless the slots share a budget,
    $x$ is then scaled so that $Hx$ fits $u$ on average.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2), power_budget=10)  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.CIMMSE().precode(slot).power.round(1))
    0.9
    """

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)

    def solve_batch(self, problem: Problem) -> Solution:
        # This is power minimisation on the channel [H, sqrt(loading) I], whose Gram matrix is W^-1.
        problem = problem.flattened()
        is_real = problem.constellation.of_each_stream("is_real")
        loading = mmse_ridge(self, problem) / (1 + is_real)  # half the noise is imaginary
        K, Nt, root = problem.users, problem.antennas, np.sqrt(loading)
        wide = np.zeros((*problem.channel.shape[:-1], Nt + K), complex)
        wide[..., :Nt], wide[..., range(K), range(Nt, Nt + K)] = problem.channel, root
        solution = ActiveSet().solve_batch(problem.with_channel(wide))
        x, y = solution.x[..., :Nt], propagate(problem.channel, solution.x[..., :Nt])
        u = heard(problem, y + root * solution.x[..., Nt:])
        fit, size = np.vecdot(u, y).real, power(u)
        arrives = fit > LEAST_GAIN * size
        keeps_scale = problem.shared_budget and not problem.capped
        with np.errstate(all="ignore"):
            solution.x = scaled_slots(x, np.where(arrives, 1.0 if keeps_scale else size / fit, 0.0))
        solution.multipliers = None  # they belong to the wide channel
        solution.silence(solution.ok & ~arrives, Status.SINGULAR)
        return solution
