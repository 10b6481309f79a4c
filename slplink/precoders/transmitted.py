"""Any scheme, from its answer to the antennas. A budget is spent on the largest margin, or caps the target's power."""

import time

from slplink.core.analog import at_chains, radiated
from slplink.core.frames import coherence_blocks, gathered
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.answers import naming, with_folding_gain
from slplink.precoders.base import Precoder, Wrapper, solves_only_frames
from slplink.precoders.calling import charge
from slplink.precoders.equal_powers import may_have_normalised, restoring_factors
from slplink.precoders.methods import innermost, receiver_of, solves_frames
from slplink.precoders.on_frames import as_scheme_sees, frame_by_frame, takes_whole_frames
from slplink.precoders.pilots import with_exact_pilots
from slplink.precoders.requirements import refuse_slots_behind_front_end, require_budget, require_frame
from slplink.precoders.target_search import answer_for_budget


class Transmitted(Wrapper):
    """A scheme, followed by the pilots, the power limit and the front end of its problem.

    ``budget`` says which slots of a flat link share the budget. A frame always shares it.
    """

    def __init__(self, precoder: Precoder, budget: str = "slot") -> None:
        if budget not in ("slot", "block"):
            raise InputError(f"budget = {budget!r}: must be 'slot' or 'block'.")
        self.precoder, self.budget = precoder, budget

    def check(self, problem: Problem) -> None:
        scheme, limit = innermost(self.precoder), self._limit(problem)
        if not problem.band.is_wideband:
            if solves_only_frames(scheme):
                require_frame(scheme, problem)
        elif not solves_frames(scheme):
            refuse_slots_behind_front_end(scheme, problem.front_end)
        if scheme.needs_target and not limit.keeps_target:
            raise UnsupportedError(f"{type(scheme).__name__} needs an SINR target beside the budget: give sinr_db too.")
        scales_each_slot = limit.mode != "keep" and limit.shared_by == "slot" and not is_limited(problem.front_end)
        if scales_each_slot and problem.batch_shape[-1:] > (1,) and problem.constellation.carries_amplitude:
            raise UnsupportedError("QAM needs one scale for a whole coherence block: set budget to 'block'.")
        self.precoder.check(as_scheme_sees(scheme, problem))

    def precode(self, problem: Problem) -> Solution:
        self.admit(problem)
        began, scheme = time.perf_counter(), innermost(self.precoder)
        if problem.before_front_end and not scheme.fits_front_end:  # the calling scheme applies the front end
            problem = problem.with_front_end("ideal")
        if problem.power_budget is not None:
            problem = problem.with_power_rule(self._limit(problem), before_front_end=True)
        answer, seconds = self._answer(at_chains(problem))
        if problem.capped and scheme.fits_front_end and not scheme.needs_target:  # it is made for the budget alone
            problem = problem.with_power_rule(problem.power_rule.applied("spend"))
        return charge(radiated(problem, answer, scheme.fits_front_end), seconds, began)

    def _answer(self, problem: Problem) -> tuple[Solution, float]:
        """Return the answer with its pilots, and the seconds that count as the scheme's time."""
        precoder = self.precoder
        if takes_whole_frames(precoder, problem):
            answer, seconds = frame_by_frame(precoder, problem)
            return with_folding_gain(precoder, problem, answer), seconds
        blocks = coherence_blocks(problem)
        answer, seconds = answer_for_budget(precoder, blocks)
        if may_have_normalised(precoder, problem):
            with naming(precoder):
                factors = restoring_factors(problem, gathered(problem, answer), receiver_of(precoder).folds)
            answer = answer.amplified(
                factors.reshape(len(factors), answer.x.shape[1], -1).mT.reshape(answer.x.shape[:2])
            )
        answer = with_folding_gain(precoder, blocks, answer)
        return gathered(problem, with_exact_pilots(blocks, answer, precoder)), seconds

    def _limit(self, problem: Problem) -> PowerLimit:
        return problem.power_rule.applied(shared_by="block" if problem.band.is_wideband else self.budget)


class Balanced(Transmitted):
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

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        super().check(problem)

    def _limit(self, problem: Problem) -> PowerLimit:
        return super()._limit(problem).applied("spend")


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

    def _limit(self, problem: Problem) -> PowerLimit:
        return super()._limit(problem).applied("cap")
