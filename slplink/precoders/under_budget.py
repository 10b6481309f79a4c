"""Any scheme under a power budget. The budget is spent on the largest margin, or is a limit beside the SINR target."""

import time
from dataclasses import replace

from slplink.core.frames import Kind
from slplink.core.power_rules import CapAtBudget, PowerRule, SpendBudget
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.transmission import transmit
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.answers import with_folding_gain
from slplink.precoders.base import Precoder, Wrapper
from slplink.precoders.calling import charge
from slplink.precoders.methods import innermost
from slplink.precoders.requirements import require_budget
from slplink.precoders.target_search import answer_for_budget


def refuse_missing_target(precoder: Precoder, rule: PowerRule) -> None:
    if (scheme := innermost(precoder)).needs_target and not rule.keeps_target:
        raise UnsupportedError(f"{type(scheme).__name__} needs an SINR target beside the budget: give sinr_db too.")


def as_transmitted(scheme: Precoder, problem: Kind) -> Kind:
    """Return the problem whose power rule acts on the answer.

    A scheme that is made for the budget alone spends the whole budget.
    """
    if problem.capped and scheme.fits_front_end and not scheme.needs_target:
        return problem.with_power_rule(SpendBudget(problem.power_rule.shared_by))
    return problem


class UnderBudget(Wrapper):
    """A scheme whose answer is sent under the problem's power rule. ``budget`` says which slots share the budget."""

    def __init__(self, precoder: Precoder, budget: str = "slot") -> None:
        if budget not in ("slot", "block"):
            raise InputError(f"budget = {budget!r}: must be 'slot' or 'block'.")
        self.precoder, self.budget = precoder, budget

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        refuse_missing_target(self.precoder, self._power_rule(problem))
        block_length = problem.batch_shape[-1] if problem.batch_shape else 1
        per_slot = self.budget == "slot" and block_length > 1
        if per_slot and problem.constellation.carries_amplitude and not is_limited(problem.front_end):
            raise UnsupportedError("QAM needs one scale for a whole coherence block: set budget to 'block'.")
        self.precoder.check(problem)

    def precode(self, problem: Problem) -> Solution:
        self.admit(problem)
        began, scheme = time.perf_counter(), innermost(self.precoder)
        if problem.before_front_end and not scheme.fits_front_end:  # the calling scheme applies the front end
            problem = problem.with_front_end("ideal")
        problem = problem.with_power_rule(self._power_rule(problem), before_front_end=True)
        answer, seconds = answer_for_budget(self.precoder, problem)
        answer = self._prepared(problem, answer)
        return charge(transmit(as_transmitted(scheme, problem), answer, scheme.fits_front_end), seconds, began)

    def _prepared(self, problem: Problem, answer: Solution) -> Solution:
        """Return the answer, prepared for the power rule."""
        return with_folding_gain(self.precoder, problem, answer)

    def _power_rule(self, problem: Problem) -> PowerRule:
        return replace(problem.power_rule, shared_by=self.budget)


class Balanced(UnderBudget):
    """The largest common margin under ``problem.power_budget``: a scheme's answer, rescaled.

    If the direction of the scheme's x depends on the target, as that of an SINR-constrained beamformer does, the
    target that spends the budget is searched for first. ``Solution.gain`` is the margin reached,
    as a multiple of the problem's target amplitude. The margin follows from the gain that the scheme states
    or, if it states none, from where its points arrive. The size of the scheme's x then has no effect.
    The rescaled signal passes through ``problem.front_end``.

    Args:
        precoder: any scheme.
        budget: "slot" spends the budget in every slot. "block" spends it on average over the last
            batch axis, with one scale, which QAM needs so that its receiver can know the amplitude.

    >>> import slplink
    >>> problem = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2), power_budget=9)
    >>> solution = slplink.Balanced(slplink.ActiveSet()).precode(problem)  # H is [K, Nt], x [Nt]
    >>> print(solution.power.round(1), solution.gain.round(1))
    9.0 3.0
    """

    def _power_rule(self, problem: Problem) -> PowerRule:
        return SpendBudget(self.budget)


class Capped(Balanced):
    """A scheme's answer for the SINR target, with ``problem.power_budget`` as a limit.

    An x within the budget is sent as it is. A larger x is scaled down to the budget, and has the status "over budget".
    A scheme that is made for the budget alone, such as MaxMargin, spends the whole budget.

    Args:
        precoder: any scheme.
        budget: "slot" limits the power of each slot. "block" limits the mean power over the last batch axis.

    >>> import slplink
    >>> problem = slplink.Problem([[1]], [1], slplink.PSK(2), sinr_db=20, power_budget=25)
    >>> solution = slplink.Capped(slplink.ZF()).precode(problem)  # H is [K, Nt], x [Nt]
    >>> print(solution.power, solution.status)
    25.0 over budget
    """

    def _power_rule(self, problem: Problem) -> PowerRule:
        return CapAtBudget(self.budget)
