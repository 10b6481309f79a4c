"""SINR balancing from any power-minimising scheme."""

from dataclasses import replace

import numpy as np

from slplink.errors import InputError, UnsupportedError
from slplink.precoders.base import Precoder, checked, require_budget
from slplink.problem import Problem
from slplink.solution import Solution


class Balanced(Precoder):
    """The largest common margin under ``problem.power_budget``: a scheme's answer, rescaled.

    The constraints scale with x, so no bisection is needed. ``Solution.gain`` is the margin reached,
    as a multiple of the problem's target amplitude.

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
        if self.budget == "slot" and block_length > 1 and problem.constellation.pinned.any():
            raise UnsupportedError("QAM needs one scale for a whole coherence block: set budget to 'block'.")
        self.precoder.check(problem)

    def solve(self, slot: Problem) -> Solution:
        return self.precode(slot)

    def precode(self, problem: Problem) -> Solution:
        self.admit(problem)
        solution = checked(self.precoder, problem, self.precoder.precode(problem))
        spent = solution.power
        if self.budget == "block" and problem.batch_shape:
            spent = spent.mean(axis=-1, keepdims=True)
        budget = require_budget(self, problem)
        factor = np.sqrt(budget / np.where(spent > 0, spent, budget))
        return replace(solution, x=solution.x * factor[..., None], gain=solution.gain * factor)
