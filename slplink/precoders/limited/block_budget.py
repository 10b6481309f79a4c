"""What the slots of a block share behind a front end: their power, and with QAM the receivers' gain."""

import numpy as np

from slplink.core.problem import power
from slplink.core.solution import Solution
from slplink.hardware.base import FrontEnd
from slplink.hardware.drive import ROUNDING
from slplink.hardware.sets import probed
from slplink.solvers import kernels

BISECTIONS = 40
GAIN_QUANTILE = 0.1
"""A block's gain is chosen for its weak slots. Too high a gain lowers a margin much faster than too low a gain."""


def power_shares(front_end: FrontEnd, solution: Solution) -> np.ndarray | None:
    """Return each slot's power as a multiple of the allowed mean power, given the slot's answer at that mean.

    Return None if the front end does not allow power to be moved between slots.

    Gains grow about as the square root of the power. So shares of level / gain^2 equalise the gains, as far as the
    front end's set allows.
    """
    antennas = solution.x.shape[-1]
    far = kernels.sets.FAR
    least, most = (power(probed(front_end, antennas, size)).max() / antennas for size in (1 / far, far))
    least, most = least / front_end.mean_power, most / front_end.mean_power
    if most <= 1 + ROUNDING or least >= 1 - ROUNDING:
        return None
    need = _of_ok_slots(solution) ** -2.0
    need = np.where(np.isnan(need), np.nanmedian(need, axis=-1, keepdims=True), need)
    low = np.zeros((*need.shape[:-1], 1))
    high = 1 / need.min(axis=-1, keepdims=True)
    for _ in range(BISECTIONS):
        level = (low + high) / 2
        fits = np.clip(level * need, least, most).mean(axis=-1, keepdims=True) <= 1
        low, high = np.where(fits, level, low), np.where(fits, high, level)
    return np.clip(low * need, least, most)


def block_gain(solution: Solution) -> np.ndarray:
    """Return one gain for each block, from the gains that its slots would choose."""
    gain = np.nanquantile(_of_ok_slots(solution), GAIN_QUANTILE, axis=-1, keepdims=True)
    return np.broadcast_to(gain, solution.gain.shape)


def _of_ok_slots(solution: Solution) -> np.ndarray:
    """Return the gains, with NaN for each slot that is not ok. A block with no ok slot keeps all its gains."""
    return np.where(solution.ok | ~solution.ok.any(axis=-1, keepdims=True), solution.gain, np.nan)
