"""SINR balancing from any power-minimising scheme."""

import time

from slplink.errors import InputError, UnsupportedError
from slplink.front_ends import is_limited
from slplink.precoders.base import Precoder, Wrapper, charge, innermost, require_budget, timed
from slplink.precoders.sending import as_sent, for_scheme
from slplink.problem import Problem
from slplink.solution import Solution


class Balanced(Wrapper):
    """The largest common margin under ``problem.power_budget``: a scheme's answer, rescaled.

    The constraints scale with x, so no bisection is needed. ``Solution.gain`` is the margin reached,
    as a multiple of the problem's target amplitude. It follows from the gain that the scheme states
    or, if it states none, from where its points arrive. The size of the scheme's x then plays no part.
    The rescaled signal passes through ``problem.front_end``.

    Args:
        budget: "slot" spends the budget in every slot. "block" spends it on average over the last
            batch axis, with one scale, which QAM needs so that its receiver can know the amplitude.
    """

    def __init__(self, precoder: Precoder, budget: str = "slot") -> None:
        if budget not in ("slot", "block"):
            raise InputError(f"budget = {budget!r}: must be 'slot' or 'block'.")
        self.precoder, self.budget = precoder, budget

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        block_length = problem.batch_shape[-1] if problem.batch_shape else 1
        per_slot = self.budget == "slot" and block_length > 1
        if per_slot and problem.constellation.pinned.any() and not is_limited(problem.front_end):
            raise UnsupportedError("QAM needs one scale for a whole coherence block: set budget to 'block'.")
        self.precoder.check(problem)

    def solve(self, slot: Problem) -> Solution:
        return self.precode(slot)

    def precode(self, problem: Problem) -> Solution:
        self.admit(problem)
        fits_front_end = innermost(self.precoder).fits_front_end
        if problem.before_front_end and not fits_front_end:  # the scheme that calls this one will pass it
            problem = problem.with_front_end("ideal")
        began, problem = time.perf_counter(), for_scheme(problem)
        problem.shared_budget = self.budget == "block"
        solution, seconds = timed(self.precoder, self.precoder.precode, problem)
        return charge(as_sent(problem, solution, fits_front_end), seconds, began)
