"""From a scheme's answer to the signal that leaves the antennas. This is the one place where x is scaled."""

import copy

import numpy as np

from slplink.core.gain import gain_after_distortion, with_derived_gain
from slplink.core.power_rules import PowerRule
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.hardware.front_ends import is_limited


def transmit(problem: Problem, answer: Solution, fits_front_end: bool) -> Solution:
    """Apply the problem's power rule and its front end to an answer, and give the result its gain.

    Args:
        problem: it has a power budget.
        answer: what the scheme returned.
        fits_front_end: whether the scheme has chosen the front end's output itself, at the size of the budget.
    """
    rule, front_end, budget = problem.power_rule, problem.front_end, problem.power_budget
    assert budget is not None
    if not is_limited(front_end):
        sent = _scaled(rule, answer, budget)
        if fits_front_end and not problem.shares_budget:  # the bound is already that of the whole budget
            sent.margin_bound = answer.margin_bound
        return sent if rule.keeps_target else with_derived_gain(problem, sent)
    if fits_front_end:
        sent = answer
        if not (allowed := front_end.allows(answer.x, budget, problem.shared_budget)).all():
            x = np.where(allowed[..., None], answer.x, front_end.nearest(answer.x, budget))
            sent = _with_signal(problem, answer, x)
    else:
        drive = _scaled(rule, answer, budget * front_end.mean_power)
        sent = _with_signal(problem, drive, front_end.send(drive.x, budget, problem.shared_budget))
        sent.margin_bound = None  # the scheme did not know the set
    return with_derived_gain(problem, sent)


def _scaled(rule: PowerRule, answer: Solution, allowed: float) -> Solution:
    factor = rule.factor_for_signal(answer.x, allowed)
    scaled = answer.amplified(factor)
    if rule.keeps_target:
        scaled.status = np.where((factor < 1) & answer.ok, Status.OVER_BUDGET, answer.status)
    return scaled


def _with_signal(problem: Problem, solution: Solution, x: np.ndarray) -> Solution:
    other = copy.copy(solution)
    other.x, other.multipliers, other.gain_record = x, None, gain_after_distortion(problem, solution, x)
    return other
