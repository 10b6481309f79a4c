"""Tomlinson-Harashima precoding and vector perturbation. Both send x = H^H (H H^H + xi I)^-1 (s + tau l)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.precoders.batched import Compiled
from slplink.precoders.real_part import on_what_is_heard, real_part_of
from slplink.precoders.requirements import power_to_spend, require_budget, require_enough_antennas
from slplink.receivers.modulo import ModuloReceiver
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout
from slplink.support.options import options

MOST_USERS_FOR_EXACT = 12
"""Up to this many users, VP searches for the exact optimum by default. The work grows exponentially with the users."""
MAX_NODES = {"exact": 1_000_000, "limited": 30_000}


@options
class Perturbing(Compiled):
    r"""A scheme that shifts each symbol by tau times a Gaussian integer l, which the receivers' modulo removes.

    Options:
        regularized: whether the regularisation $\xi$ is that of MMSE, or 0, as in zero forcing. By default it is
            regularised under a power budget alone, and not under an SINR target.
        widely_linear: whether to use only the real part of the received points, if the constellation is real.
    """

    receiver = ModuloReceiver
    regularized: bool | None = None
    widely_linear: bool = True

    def check(self, problem: Problem) -> None:
        if self._is_regularized(problem):
            require_budget(self, problem)
        else:
            is_real = self.widely_linear and problem.constellation.is_real
            require_enough_antennas(self, real_part_of(problem) if is_real else problem)

    def solve_batch(self, problem: Problem) -> Solution:
        return on_what_is_heard(self._perturb, problem, self.widely_linear)

    def _perturb(self, problem: Problem) -> Solution:
        ridge = np.zeros(problem.users)
        if self._is_regularized(problem):
            budget = power_to_spend(self, problem)
            noise = np.sum(problem.noise_with_error / problem.amplitude**2, axis=-1, keepdims=True) / budget
            ridge = noise * problem.amplitude**2  # each user's error counts in its own amplitude
        layout, periods = BatchLayout(problem), np.full(problem.users, problem.constellation.modulo_period)
        solution = layout.run(kernels.perturbation.solve, layout.of_each_channel(ridge), periods, self._method(problem))
        solution.gain = 1.0
        return solution

    def _is_regularized(self, problem: Problem) -> bool:
        return not problem.power_rule.keeps_target if self.regularized is None else self.regularized

    def _method(self, problem: Problem) -> "kernels.perturbation.Method":
        raise NotImplementedError


@options
class THP(Perturbing):
    """Tomlinson-Harashima precoding: for each user in turn, the interference of earlier users is cancelled and folded.

    Options:
        ordered: whether the users are sorted, so that the strongest is precoded last. If not, user 0 comes first.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [4, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> x = slplink.THP().precode(slot).x
    >>> print((slot.channel @ x).real.round(6), x.real.round(6))  # the second point is 1 + tau, with tau = 4
    [1. 5.] [1. 1.]
    """

    ordered: bool = True

    def _method(self, problem: Problem) -> "kernels.perturbation.Method":
        return kernels.perturbation.Method(bool(self.ordered), False, 0, False)


@options
class VP(Perturbing):
    """Vector perturbation: the Gaussian integers l that need the least power.

    Options:
        search: "lll" only rounds in a basis that LLL has reduced. "limited" continues the search from there, and sends
            the best l that it finds. "exact" does the same, but a slot is ``ok`` only if its l is proven optimal. The
            default is "exact" for up to 12 users, and "limited" for more.
        max_nodes: the node limit of the search in one slot. The default is 1,000,000 if the search is exact, and 30,000
            if it is limited.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [4, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.VP().precode(slot).power.round(1), slplink.ZF().precode(slot).power.round(1))
    2.0 10.0
    """

    search: Literal["exact", "limited", "lll"] | None = None
    max_nodes: Annotated[int, Field(ge=1, le=10**12)] | None = None

    def _method(self, problem: Problem) -> "kernels.perturbation.Method":
        search = self.search or ("exact" if problem.users <= MOST_USERS_FOR_EXACT else "limited")
        max_nodes = 0 if search == "lll" else int(self.max_nodes or MAX_NODES[search])
        return kernels.perturbation.Method(True, True, max_nodes, search == "exact")
