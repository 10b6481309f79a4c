"""Reducing the input of a front end until its output keeps to the budget."""

import math
from collections.abc import Callable

import numpy as np

ROUNDING = 1e-6
"""A signal counts as inside a set if it is this near to the set, in amplitude or in power.

The tolerance allows for single precision.
"""
MOST_PASSES, LINEAR_GUESSES = 40, 4
"""The search first guesses the drive as if the front end were linear, and then bisects."""
WAVEFORM_TOLERANCE = 1e-3
"""Each pass over a waveform is costly. So its search ends within this share below the budget, which is 0.004 dB."""


def within_budget(
    output: Callable[[np.ndarray, np.ndarray], np.ndarray], groups: np.ndarray, allowed: float, tolerance: float
) -> np.ndarray | None:
    """Return a front end's output with one drive for each group of signals, or None if no drive is weak enough.

    The drive is 1, unless that takes too much power. It is then reduced until the power fits.

    Args:
        output: gives the output for some groups and their drives, ``[G, 1, 1]``.
        groups: ``[G, samples, Nt]``.
        allowed: the limit on the mean of |x|^2 over the entries of a group.
        tolerance: the share by which a reduced output may stay below that limit.
    """

    def share_of(signals: np.ndarray) -> np.ndarray:
        rows = signals.reshape(len(signals), math.prod(groups.shape[1:]))
        return np.vecdot(rows, rows).real / (rows.shape[1] * allowed)

    sent = output(groups, np.ones((len(groups), 1, 1)))
    share = share_of(sent)
    rows = np.flatnonzero(share > 1 + ROUNDING)  # the groups whose search goes on
    share, drive, low, high = share[rows], np.ones(len(rows)), np.zeros(len(rows)), np.ones(len(rows))
    for passes in range(MOST_PASSES):
        if not len(rows):
            break
        if_linear = drive * np.sqrt((1 - tolerance / 2) / np.where(share > 0, share, np.inf))
        is_usable = (passes < LINEAR_GUESSES) & (low < if_linear) & (if_linear < high)
        drive = np.where(is_usable, if_linear, (low + high) / 2)
        tried = output(groups if len(rows) == len(groups) else groups[rows], drive[:, None, None])
        share = share_of(tried)
        fits = share <= 1 + ROUNDING / 10
        sent[rows[fits]] = tried if fits.all() else tried[fits]
        is_found = fits & ((share >= 1 - tolerance) | (drive > high * (1 - tolerance / 1000)))
        low, high = np.where(fits, drive, low), np.where(fits, high, drive)
        rows, share = rows[~is_found], share[~is_found]
        drive, low, high = drive[~is_found], low[~is_found], high[~is_found]
    return sent if low.all() else None
