"""A front end that acts on the time samples of a frame."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from slplink.hardware.base import ROUNDING, FrontEnd

MOST_PASSES = 40
POWER_TOLERANCE = 1e-3
"""If the input must be reduced, the output power ends within this share below the budget, which is 0.004 dB."""


def send_waveform(front_end: FrontEnd, samples: np.ndarray, budget: float) -> np.ndarray:
    """Return what leaves the antennas for the time samples of one frame, ``[L, N, Nt]``.

    The budget holds for the mean of |x|^2 over all samples. If the output would exceed the budget, the input is reduced
    by one factor for the whole frame.
    """
    sent = _within_budget(front_end, front_end.distort, samples, budget)
    if front_end.turns_phase:
        sent *= np.exp(-1j * np.angle(np.vdot(samples, sent)))
    return sent


def nearest_waveform(front_end: FrontEnd, samples: np.ndarray, budget: float) -> np.ndarray:
    """Do what ``send_waveform`` does, with ``project``. A frame that the front end can send stays as it is."""
    return _within_budget(front_end, front_end.project, samples, budget)


def _within_budget(front_end: FrontEnd, rule: Callable[..., Any], samples: np.ndarray, budget: float) -> np.ndarray:
    unit = math.sqrt(budget / samples.shape[-1])
    sent = np.empty(samples.shape, complex)

    def power_at(drive: float) -> float:
        """Fill ``sent``, and return its power as a share of what is allowed. One symbol at a time saves memory."""
        for symbol, output in zip(samples, sent, strict=True):
            output[:] = front_end.checked(rule, symbol.astype(complex, copy=False) * (drive / unit))
        return float(np.vdot(sent, sent).real) / (sent.size * front_end.mean_power)

    low, high, drive = 0.0, 1.0, 1.0  # the drive lies between low and high
    for passes in range(MOST_PASSES):
        share = power_at(drive)
        fits = share <= 1 + ROUNDING
        if fits and (drive == 1 or share >= 1 - POWER_TOLERANCE or drive > high * (1 - ROUNDING)):
            break
        low, high = (drive, high) if fits else (low, drive)
        if_linear = drive * math.sqrt((1 - POWER_TOLERANCE / 2) / share) if share else 0.0
        drive = if_linear if passes < 4 and low < if_linear < high else (low + high) / 2
    else:
        if not low:
            raise front_end.too_strong()
        power_at(low)
    sent *= unit
    return sent
