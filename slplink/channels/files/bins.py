"""Finding the bins of a measured frequency response that hold no channel, and the order of its bins.

Measuring tools save all bins of their transform. The guard bands, the carrier and sometimes the pilots then hold zeros,
NaN, weak noise or large junk. Such a bin is *empty*. It is recognised by its level, which differs from that of the
channel by a sharp step. A fade of the channel has no such step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slplink.support.number_syntax import as_ranges

STEP_DB = 8.0
"""The least step from a channel to an empty bin."""
SPREADS, QUARTILE = 4.0, 0.32
"""An empty bin also lies so many standard deviations from the channel's level.

A quarter of all Gaussian values lie within ``QUARTILE`` standard deviations, and empty bins hardly change that quarter.
"""
FEWEST_BINS, SHORTEST_BAND = 8, 3
"""Levels are judged only if there are so many bins. A shorter run of weak bins may be a fade."""
WIDEST_HOLE = 1 / 40
"""The most empty bins around the carrier, as a share of all bins. A guard band is wider."""
MOST_JUNK = 1 / 8
"""The largest share of junk outside the guard bands. If more bins are strong, they are the channel."""


@dataclass(frozen=True)
class Bins:
    """``empty`` marks the empty bins, in the order of the file. That is the order of rising frequency, or the FFT's."""

    empty: np.ndarray
    in_fft_order: bool = False

    @property
    def rising(self) -> np.ndarray:
        """The places of the bins in the file, from the lowest frequency to the highest."""
        places = np.arange(len(self.empty))
        return np.fft.fftshift(places) if self.in_fft_order else places

    @property
    def used(self) -> np.ndarray:
        """The signed indices of the bins that hold a channel, in rising order."""
        return np.flatnonzero(~self.empty[self.rising]) - len(self.empty) // 2

    def __str__(self) -> str:
        order = "FFT order" if self.in_fft_order else "rising order"
        return f"{len(self.used)} of {len(self.empty)} bins, stored in {order}: {' '.join(as_ranges(self.used))}"


class Reading(NamedTuple):
    """The empty bins, if the channel lies at a certain level.

    Attributes:
        junk: those empty bins that are stronger than the channel.
        has_guards: whether there are guard bands. Only they show the order.
        is_clear: whether the carrier's bin is empty too. Paths, taps and realizations have no such pattern.
    """

    bins: Bins
    junk: np.ndarray
    has_guards: bool
    is_clear: bool


def readings(levels_db: np.ndarray) -> list[Reading]:
    """Return the reading in which most bins hold the channel and, if others are far stronger, that in which those do.

    ``levels_db`` is the mean level of each bin. It is NaN if the bin holds only zeros or NaN.
    """
    present = levels_db[~np.isnan(levels_db)]
    if len(present) < FEWEST_BINS:
        return [_reading(np.isnan(levels_db), np.zeros(len(levels_db), bool))]
    middle = np.quantile(present, 0.5, method="lower")
    limit = max(STEP_DB, SPREADS * np.quantile(np.abs(present - middle), 0.25) / QUARTILE)
    strong = present[present > middle + limit]
    references = [middle, np.median(strong)] if len(strong) >= FEWEST_BINS else [middle]
    differences = (np.nan_to_num(levels_db - reference, nan=-np.inf, neginf=-np.inf) for reference in references)
    return [_reading(_empty_bins(each, limit), each > limit) for each in differences]


def bins_in_order(levels_db: np.ndarray, in_fft_order: bool) -> Bins:
    """Return the bins of a frequency response whose order is known."""
    found = readings(levels_db)
    bins, junk, has_guards, _ = found[0]
    is_fit = bins.in_fft_order == in_fft_order if has_guards else junk.mean() <= MOST_JUNK
    return Bins(bins.empty if is_fit else found[-1].bins.empty, in_fft_order)


def bins_of_response(levels_db: np.ndarray) -> Bins | None:
    """Return the bins of a frequency response, or None if a few strong bins may be junk as well as the channel."""
    found = readings(levels_db)
    if not found[0].junk.any():
        return found[0].bins
    return next((reading.bins for reading in found if reading.is_clear), None)


def _reading(empty: np.ndarray, is_strong: np.ndarray) -> Reading:
    """Of the runs of empty bins around the two possible places of the carrier, the longer one is the guard band."""
    size = len(empty)
    at_ends, in_middle = (_width_around(place, empty) for place in (0, size // 2))
    guard, hole = max(at_ends, in_middle), min(at_ends, in_middle)
    has_guards = guard >= SHORTEST_BAND if hole else guard > max(SHORTEST_BAND, WIDEST_HOLE * size)
    bins = Bins(empty, in_fft_order=has_guards and in_middle > at_ends)
    return Reading(bins, empty & is_strong, has_guards, has_guards and hole > 0)


def _width_around(place: int, empty: np.ndarray) -> int:
    """Return the number of empty bins that lie symmetrically around a place. The last bin is next to the first."""
    turned = np.roll(empty, -place)
    return max(2 * int(min(np.argmin(turned), np.argmin(np.roll(turned[::-1], 1)))) - 1, 0)


def _empty_bins(differences_db: np.ndarray, limit: float) -> np.ndarray:
    """Mark the runs of bins whose level differs from the channel's by more than the limit, and by a sharp step."""
    size, is_missing = len(differences_db), np.isinf(differences_db)
    is_odd, is_strong = np.abs(differences_db) > limit, differences_db > limit
    amid_odd = (np.roll(is_odd, 1) | np.roll(is_odd, 2)) & (np.roll(is_odd, -1) | np.roll(is_odd, -2))
    is_odd |= amid_odd & (np.roll(is_strong, 1) | np.roll(is_strong, -1))  # junk may have the usual level by chance
    empty, levels = is_missing.copy(), differences_db.clip(min=-1000)
    for run in _runs(is_odd):
        sharp = _between_sharp_steps(run, levels)
        is_pilot = len(sharp) == len(run) and (is_odd[-run].all() or is_odd[size - 1 - run].all())
        if len(sharp) >= SHORTEST_BAND or is_pilot or is_strong[sharp].any():  # the carrier is its own mirror image
            empty[sharp] = True
    return empty


def _runs(marked: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the places of each run of marked bins. A run may go on from the last bin to the first."""
    places = np.roll(np.arange(len(marked)), -int(np.argmin(marked)))
    pieces = np.split(places, np.flatnonzero(np.diff(marked[places])) + 1)
    return (piece for piece in pieces if marked[piece[0]])


def _between_sharp_steps(run: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Leave out the ends of a run that fall off gradually, as a fade or the edge of a filter does."""
    steps = np.abs(np.diff(levels.take(np.r_[run[0] - 1, run, run[-1] + 1], mode="wrap")))
    sharp = np.flatnonzero(steps >= STEP_DB)
    return run[sharp[0] : sharp[-1]] if len(sharp) else run[:0]
