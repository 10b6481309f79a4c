"""From a scheme's answer to the signal that leaves the antennas. This is the one place where x is scaled."""

import copy

import numpy as np

from slplink.core.frames import FrameBatch
from slplink.core.gain import with_derived_gain, with_distorted_signal
from slplink.core.power_rules import PowerRule
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution, Status
from slplink.hardware.front_ends import is_limited
from slplink.hardware.waveforms import nearest_waveform, send_waveform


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
        sent = _scaled(rule, answer, rule.factor_for_signal(answer.x, budget))
        if fits_front_end and not problem.shares_budget:  # the bound is already that of the whole budget
            sent.margin_bound = answer.margin_bound
        return sent if rule.keeps_target else with_derived_gain(problem, sent)
    if fits_front_end:
        sent = answer
        if not (allowed := front_end.allows(answer.x, budget, problem.shared_budget)).all():
            x = np.where(allowed[..., None], answer.x, front_end.nearest(answer.x, budget))
            sent = with_distorted_signal(problem, answer, x)
    else:
        drive = _scaled(rule, answer, rule.factor_for_signal(answer.x, budget * front_end.mean_power))
        x = front_end.send(drive.x, budget, problem.shared_budget)
        if front_end.turns_phase:
            x = x * np.exp(-1j * np.angle(rule.mean(np.vecdot(drive.x, x))))[..., None]
        sent = with_distorted_signal(problem, drive, x)
        sent.margin_bound = None  # the scheme did not know the set
    return with_derived_gain(problem, sent)


def transmit_frames(frames: FrameBatch, answer: Solution, samples: np.ndarray, fits_front_end: bool) -> Solution:
    """Do what ``transmit`` does, for OFDM frames.

    The power rule counts the emission out of band, and the front end acts in time.

    Args:
        frames: they need not have a power budget.
        answer: its x is the part of the samples that lies on the used subcarriers. It may be overwritten.
        samples: ``[R, L, N, Nt]``. They are changed in place, and become those of the result.
        fits_front_end: whether the scheme has chosen the front end's output itself, at the size of the budget.
    """
    rule, front_end, budget = frames.power_rule, frames.front_end, frames.power_budget
    limited, sent = is_limited(front_end), answer
    if budget is not None and not (limited and fits_front_end):
        rows = samples.reshape(len(samples), 1, -1)
        factor = rule.factor(power(rows) / frames.batch_shape[1], budget * front_end.mean_power)
        samples *= factor[..., None, None]
        sent = _scaled(rule, answer, factor)
        answer.x = sent.x  # this frees the memory of the unscaled signal
    if budget is not None and limited:
        through = nearest_waveform if fits_front_end else send_waveform
        for frame in samples:
            frame[:] = through(front_end, frame, frames.grid.sample_power(budget))
        sent = with_distorted_signal(frames, sent, frames.grid.from_time(samples).reshape(sent.x.shape))
    sent = copy.copy(sent) if rule.keeps_target and not limited else with_derived_gain(frames, sent)
    sent.samples = samples
    return sent


def _scaled(rule: PowerRule, answer: Solution, factor: np.ndarray) -> Solution:
    scaled = answer.amplified(factor)
    if rule.keeps_target:
        scaled.status = np.where((factor < 1) & answer.ok, Status.OVER_BUDGET, answer.status)
    return scaled
