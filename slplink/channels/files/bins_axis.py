"""Finding the axis of a file that holds the bins of a frequency response, and asking if they are not clear."""

from typing import NamedTuple

import numpy as np

from slplink.channels.files.bins import Bins, bins_in_order, bins_of_response, readings
from slplink.channels.files.coherence import judged_levels
from slplink.channels.files.entries import Entries
from slplink.channels.files.layout import ORDERS, AxisQuestionError, Layout, renamed
from slplink.channels.files.variable import Variable

USUAL_SIZES = (64, 128, 256, 512, 1024, 2048)
"""The transforms that are looked for in an axis that holds one frequency response after another."""
FEWEST_UNNAMED_BINS = 16
SMOOTH_DB = 2.5
"""The levels of most neighbouring bins of a frequency response differ by less than this."""


class BinsAxis(NamedTuple):
    """``bins`` is None if they are not clear. They may repeat along the axis."""

    axis: int
    bins: Bins | None


def find_bins_axis(layout: Layout, levels_db: dict[int, np.ndarray], entries: Entries) -> BinsAxis | None:
    """Return the first axis that has empty bins or a stated order. ``levels_db`` holds the levels along each axis."""
    names = layout.convention or layout.axes
    for axis in sorted(levels_db, key=lambda axis: names[axis] != "subcarriers"):
        levels = levels_db[axis]
        if names[axis] == "subcarriers":
            levels = judged_levels(levels, entries, axis)
        if names[axis] == "subcarriers" and layout.order:
            return BinsAxis(axis, bins_in_order(levels, layout.order == "fft_bins"))
        if names[axis] == "subcarriers":
            bins = bins_of_response(levels)
            if bins is None or bins.empty.any():
                return BinsAxis(axis, bins)
        elif names[axis] == "realizations" and (found := _among_realizations(axis, levels, entries)):
            return found
    return None


def _among_realizations(axis: int, levels_db: np.ndarray, entries: Entries) -> BinsAxis | None:
    """Weak realizations are channels. So only the pattern of guard bands counts here.

    The shadowing along a single route may have that pattern by chance, so it only raises a question.
    """
    total, is_only_axis = len(levels_db), len(entries.grid) == 1
    for size in [*(size for size in USUAL_SIZES if total % size == 0 and size < total), total]:
        if not FEWEST_UNNAMED_BINS <= size <= 2 * USUAL_SIZES[-1]:
            continue
        levels = np.ma.masked_invalid(levels_db.reshape(-1, size)).mean(axis=0).filled(np.nan)
        steps = np.abs(np.diff(levels[np.isfinite(levels)]))
        if len(steps) and np.median(steps) > SMOOTH_DB:  # each realization has a path loss of its own
            continue
        found = readings(judged_levels(levels, entries, axis))
        reading = next((each for each in found if each.is_clear), found[0])
        is_missing = np.isnan(levels[reading.bins.empty]).all()
        if reading.is_clear and (is_missing or not (is_only_axis and size == total)):
            return BinsAxis(axis, reading.bins)
        if size == total and reading.has_guards and not is_missing:
            return BinsAxis(axis, None)
    return None


def bins_question(variable: Variable, layout: Layout, axis: int) -> AxisQuestionError:
    """Return the error that asks what an axis holds. It gives each answer in full, ready to be copied."""
    axes = layout.convention or layout.axes
    centred, fft, paths, drops = (",".join(renamed(axes, axis, name)) for name in (*ORDERS, "paths", "drops"))
    question = AxisQuestionError(
        f"{variable}: the power along axis {axis + 1}, of size {variable.shape[axis]}, changes by a sharp step or "
        "holds noise, so some of its entries may hold no channel. If it holds a frequency response with the carrier "
        f"in the middle, pass --channel-axes {centred}. If the carrier comes first, as in the output of an FFT, pass "
        f"{fft}. If it holds an impulse response, pass {paths}. If each entry is a channel of its own, pass {drops}."
    )
    question.guess, question.meaning = renamed(axes, axis, ORDERS[0]), "the carrier lies in the middle"
    return question
