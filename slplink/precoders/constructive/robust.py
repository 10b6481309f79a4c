"""Robust SLP for a channel that is known only up to an error."""

from statistics import NormalDist
from typing import Annotated

import numpy as np
import scipy  # its submodules load on first use
from pydantic import Field

from slplink.core.context import LINK_GAINS
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import InputError, UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.precoders.constructive.active_set import ActiveSet
from slplink.support.options import NonNegative, options

LEAST_TOLL = 1e-6
"""The smallest toll, as a share of the largest. The toll is the amplitude that a unit of |x| adds to a user's target.

A user whose channel is known exactly still needs a positive target.
"""


@options
class Robust(BatchPrecoder):
    r"""Power minimisation for PSK that leaves room for errors in the channel estimate.

    Give one of the two options. The default is ``outage=0.05``.

    Options:
        radius: keeps every constraint for any error of at most this norm in a user's row. Then $\kappa$ is the radius.
        outage: for CN(0, ``problem.error_variance``) errors, the largest probability with which a user's
            point leaves its region. Each of the two edges gets half of it, so
            $\kappa = \sqrt{\mathrm{variance} / 2} \, Q^{-1}(\mathrm{outage} / 2)$.

    The constraints are $Ax - \kappa \|x\| \ge b$. This cone program is solved exactly, because its optimum $x$ is the
    ordinary optimum for the right-hand side $b + \kappa \|x\|$. The multipliers are those of that problem.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.Robust(radius=0.1).precode(slot).power.round(1))
    1.2
    """

    homogeneous = True
    radius: NonNegative | None = None
    outage: Annotated[float, Field(ge=1e-300, lt=1)] | None = None

    def __post_init__(self) -> None:
        if self.radius is not None and self.outage is not None:
            raise InputError("give radius (bounded errors) or outage (Gaussian errors), not both.")

    def check(self, problem: Problem) -> None:
        if problem.constellation.pinned.any():
            raise UnsupportedError(
                "Robust serves PSK only: with channel errors, no signal can hit an inner QAM point exactly."
            )
        if any(np.ptp(group.constellation.offsets) > 1e-12 for group in problem.constellation.groups):
            raise UnsupportedError("Robust serves PSK only: it needs all regions equally far from the origin.")

    def solve_batch(self, problem: Problem) -> Solution:
        kappa: float | np.ndarray | None = self.radius
        if kappa is None:
            variance = problem.given_error
            if LINK_GAINS in problem.context and np.any(variance):
                if problem.channel.ndim > 2:
                    return Solution.join(problem, [self.solve_batch(block) for block in problem.pieces(blocks=True)])
                variance = variance * problem.context[LINK_GAINS].max(axis=-1)  # x may lie on the strongest link
            kappa = -NormalDist().inv_cdf((self.outage or 0.05) / 2) * (variance / 2) ** 0.5
        # The amplitude that each unit of |x| adds to each user's target, as its largest value and a profile.
        toll = np.full(
            problem.users, kappa / problem.constellation.offsets[problem.indices.reshape(-1, problem.users)[0], 0]
        )
        profile = np.maximum(toll / toll.max(), LEAST_TOLL) if toll.any() else np.ones(problem.users)
        solution = ActiveSet().precode(_with_amplitude(problem, profile))
        feedback = toll.max() * np.sqrt(solution.power)
        solution.silence(solution.ok & (feedback >= 1), Status.INFEASIBLE)
        reach = np.where(solution.ok, 1 / np.maximum(1 - feedback, 1e-300), 0.0)
        needs = problem.amplitude / profile
        factor = (needs.max() * reach)[..., None]  # exact if the targets have the same profile, else too large
        solution.x, solution.multipliers = solution.x * factor, solution.multipliers * factor
        if needs.min() < needs.max():
            for index in map(tuple, np.argwhere(solution.ok)):
                slot = _fixed_point(problem.slot(index), toll, np.sqrt(solution.power[index]))
                solution.x[index], solution.status[index] = slot.x, slot.status
                solution.multipliers[index] = slot.multipliers
        return solution


def _with_amplitude(problem: Problem, amplitude: np.ndarray) -> Problem:
    return problem.with_target(10 * np.log10(amplitude**2 / problem.noise_variance))


def _fixed_point(slot: Problem, toll: np.ndarray, enough: float) -> Solution:
    """Return the optimum for the targets ``amplitude + toll r``, at the r that equals the norm of this optimum."""

    def optimum(r: float) -> Solution:
        return ActiveSet().precode(_with_amplitude(slot, slot.amplitude + toll * r))

    return optimum(scipy.optimize.brentq(lambda r: np.sqrt(optimum(r).power) - r, 0, 2 * enough, xtol=1e-13 * enough))
