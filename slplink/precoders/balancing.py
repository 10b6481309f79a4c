"""SINR balancing from any power-minimising scheme."""

import copy
import time

import numpy as np

from slplink.errors import InputError, UnsupportedError
from slplink.gain import derived_gain
from slplink.precoders.base import Precoder, Wrapper, charge, require_budget, timed
from slplink.problem import Problem, propagate
from slplink.solution import Solution


class Balanced(Wrapper):
    """The largest common margin under ``problem.power_budget``: a scheme's answer, rescaled.

    The constraints scale with x, so no bisection is needed. ``Solution.gain`` is the margin reached,
    as a multiple of the problem's target amplitude. It follows from the gain that the scheme states
    or, if it states none, from where its points arrive. The size of the scheme's x then plays no part.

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
        began, shared = time.perf_counter(), self.budget == "block"
        problem = copy.copy(problem)
        problem.shared_budget = shared
        solution, seconds = timed(self.precoder, self.precoder.precode, problem)
        spent = solution.power
        if shared and problem.batch_shape:
            spent = spent.mean(axis=-1, keepdims=True)
        budget = require_budget(self, problem)
        solution = solution.amplified(np.sqrt(budget / np.where(spent > 0, spent, budget)))
        return charge(with_derived_gain(problem, solution, shared), seconds, began)


def with_derived_gain(problem: Problem, solution: Solution, shared: bool) -> Solution:
    """The solution with a gain that fits its x, wherever the scheme has stated none."""
    stated = solution.gain_stated
    if stated.all():
        return solution
    gain = derived_gain(problem, propagate(problem.channel, solution.x) * ~stated[..., None], shared)
    solution = copy.copy(solution)
    merged = np.where(stated[..., None], solution.user_gain, gain[..., None])
    solution.gain, solution.filled_gain = merged.reshape(solution.gain.shape), np.where(stated, np.nan, gain)
    return solution
