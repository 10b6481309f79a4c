"""From a scheme's answer to the signal that leaves the antennas: to time, the power limit, and the front end.

Flat links, wideband links and the Sionna block all limit their power and pass their front end here.
"""

import copy

import numpy as np

from slplink.core.gain import with_derived_gain, with_distorted_signal
from slplink.core.power_groups import GroupLimit
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution, Status
from slplink.core.subcarriers import Subcarriers
from slplink.errors import UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.support.arrays import times_real


def transmit(problem: Problem, answer: Solution, fits_front_end: bool) -> Solution:
    """Apply the problem's power limit and its front end to an answer, and give the result its gain.

    Both act on the time samples, so the emission out of band is paid for. On a flat link the samples are the slots.

    Args:
        problem: it need not have a power budget.
        answer: what the scheme returned. It has ``samples`` if the scheme has chosen them, and it gives them up.
        fits_front_end: whether the scheme has chosen the front end's output itself, at the size of the budget.
    """
    band, limit, front_end = problem.band, problem.power_rule, problem.front_end
    samples = _taken_samples(band, answer)
    sent, limited = copy.copy(answer), is_limited(front_end)
    if problem.power_budget is not None:
        budget = band.sample_power(problem.power_budget)
        if not (limited and fits_front_end):
            samples, factor = limit_power(limit, samples, budget * front_end.mean_power)
            sent = amplified(problem, answer, factor, fits_front_end)
        if limited:
            samples = through_front_end(front_end, limit, samples, budget, band.symbol_length, fits_front_end)
            x = band.slots_of(samples)
            was_in_set = fits_front_end and power(x - sent.x).max(initial=0) <= ROUNDING**2 * budget
            sent = sent if was_in_set else with_distorted_signal(problem, sent, x)
    if limited or not limit.keeps_target:
        sent = with_derived_gain(problem, sent)
    sent.samples = band.waveform(samples)
    return sent


def _taken_samples(band: Subcarriers, answer: Solution) -> np.ndarray:
    """Return the time samples in a row. The answer loses them, so that a large frame's memory is freed early."""
    chosen, answer.samples = answer.samples, None
    return band.samples_of(answer.x) if chosen is None else chosen.reshape(len(chosen), -1, chosen.shape[-1])


def limit_power(limit: PowerLimit, x: np.ndarray, allowed: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return signals ``[..., Nt]`` within a limit, and the factor that has brought them there."""
    factor = limit.factor(x, allowed)
    scaled = times_real(x, factor[..., None])
    if type(limit) not in (PowerLimit, GroupLimit) and not np.allclose(limit.factor(scaled, allowed), 1):
        raise UnsupportedError(f"{type(limit).__name__}.load must be a power, which grows with the square of x.")
    return scaled, factor


def through_front_end(
    front_end: FrontEnd,
    limit: PowerLimit,
    samples: np.ndarray,
    budget: float,
    symbol_length: int | None,
    fits_front_end: bool = False,
) -> np.ndarray:
    """Return what leaves the antennas. A scheme that fits the front end is only held to the front end's set."""
    rule = front_end.project if fits_front_end else front_end.distort
    sent = front_end.driven(rule, samples, budget, limit.shared_by != "slot", symbol_length)
    if front_end.turns_phase and not fits_front_end:
        sent *= np.exp(-1j * np.angle(limit.mean(np.vecdot(samples, sent))))[..., None]
    if type(limit) is not PowerLimit:
        _refuse_limit_beside(front_end, limit, samples, sent, budget)
    return sent


def _refuse_limit_beside(
    front_end: FrontEnd, limit: PowerLimit, samples: np.ndarray, sent: np.ndarray, budget: float
) -> None:
    """Refuse a user's limit that the front end's output exceeds, or that the front end's own limit would overrule."""
    name, spending = type(limit).__name__, limit.applied("spend")
    if (spending.factor(sent, budget) < 1 - 10 * ROUNDING).any():
        raise UnsupportedError(
            f"the output of {front_end!r} exceeds the limit {name}, and scaling it would leave the front end's set. "
            "Use a front end that only weakens its input, such as peak or Rapp, or leave out the limit."
        )
    total = PowerLimit("spend", limit.shared_by)
    if (spending.factor(samples, budget) > total.factor(samples, budget) * (1 + 10 * ROUNDING)).any():
        raise UnsupportedError(
            f"the limit {name} allows more total power than the budget, but {front_end!r} keeps to that budget. "
            "Give the groups shares that add up to 1 at the most."
        )


def amplified(problem: Problem, answer: Solution, factor: np.ndarray, fits_front_end: bool) -> Solution:
    """Return the answer after the power limit's factor, with the status and the bound that then hold."""
    scaled = answer.amplified(factor)
    if problem.power_rule.keeps_target:
        scaled.status = np.where((factor < 1) & answer.ok, Status.OVER_BUDGET, answer.status)
    if is_limited(problem.front_end):  # the scheme did not know the set
        scaled.margin_bound = None
    elif fits_front_end and not problem.shares_budget:  # the bound is already that of the whole budget
        scaled.margin_bound = answer.margin_bound
    elif type(problem.power_rule) is not PowerLimit and not np.allclose(factor, 1):  # the scheme had another limit
        scaled.margin_bound = None
    return scaled
