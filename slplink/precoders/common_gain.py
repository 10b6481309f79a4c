"""One common gain for all subcarriers, even if the scheme normalises its signal on each subcarrier.

A scheme such as ZF or MMSE aims at the same points on every subcarrier, and its x is left as it is. A scheme that
scales its x to a fixed power has discarded that common scale, and its subcarriers would arrive at different gains.
"""

import math

import numpy as np

from slplink.core.gain import typical_gain, with_derived_gain
from slplink.core.power_limit import SPEND_BUDGET
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.precoders.base import Precoder
from slplink.precoders.target_search import answer_for_budget, random_numbers_put_back

TRIED_SUBCARRIERS = 8
SAME_POWER = 1e-5
"""If the slots of each block agree in power to this relative tolerance, each slot was normalised separately."""
TRIAL_FACTOR = 2.0
"""On a channel that is stronger by this factor, the x of ZF shrinks by this factor, and the x of MRT grows by it."""


def at_common_gain(precoder: Precoder, blocks: Problem, answer: Solution) -> Solution:
    """Return the answer for blocks ``[subcarriers, L]`` that share one budget."""
    if blocks.power_rule.keeps_target or not _normalises(precoder, blocks, answer):
        return answer
    by_slot = np.allclose(answer.power, answer.power[:, :1], rtol=SAME_POWER, atol=0)
    blocks = blocks.with_power_rule(SPEND_BUDGET) if by_slot else blocks
    typical, worst = typical_gain(blocks, answer), with_derived_gain(blocks, answer).user_gain
    # If the points of most blocks gather at the apex, the scheme is constructive. All blocks then use the apex's gain.
    gain = worst * (typical > 0) if np.mean(typical == worst) > 1 / 2 else typical
    factors = factors_for_unit_gain(gain[:, :, None])[:, :, 0] if by_slot else factors_for_unit_gain(gain)
    return answer.amplified(factors[..., 0])


def factors_for_unit_gain(gain: np.ndarray) -> np.ndarray:
    """For gains ``[..., L, K or 1]``, return the factor that brings each block's mean gain to 1.

    Silent slots do not count.
    """
    mean = block_gain(gain).mean(axis=-1, keepdims=True)
    return np.divide(1, mean, out=np.zeros(mean.shape), where=mean > 0)


def block_gain(gain: np.ndarray) -> np.ndarray:
    """Return the mean gain over the non-silent slots of each block, ``[..., 1, K or 1]``."""
    return gain.sum(axis=-2, keepdims=True) / np.maximum((gain > 0).sum(axis=-2, keepdims=True), 1)


def _normalises(precoder: Precoder, blocks: Problem, answer: Solution) -> bool:
    """Return whether x keeps its size when the channel and the noise grow together, at fixed target points."""
    sending = np.flatnonzero(answer.x.any(axis=(1, 2)))
    if not len(sending):
        return False
    tried = sending[:: math.ceil(len(sending) / TRIED_SUBCARRIERS)]
    some = blocks.take(tried)
    stronger = some.with_channel(TRIAL_FACTOR * some.channel)
    stronger.noise_variance = TRIAL_FACTOR**2 * some.noise_variance
    stronger.error_variance = TRIAL_FACTOR**2 * some.error_variance
    stronger = stronger.with_target(some.sinr_db - 20 * math.log10(TRIAL_FACTOR), some.power_budget)
    with random_numbers_put_back():
        other, _ = answer_for_budget(precoder, stronger)
    growth = np.median(other.power.sum(axis=1) / answer.part(tried).power.sum(axis=1))
    return bool(1 / TRIAL_FACTOR < growth < TRIAL_FACTOR)  # a power ratio: each limit is halfway to ZF or MRT
