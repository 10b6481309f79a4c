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
FAR_BELOW_DB, DEEPEST_DB = 22.0, 1000.0
"""At the edge of a band of junk, a bin so far below the channel is empty too. A zero counts as the second depth."""
ODD_SHARE = 0.7
"""The least share of odd bins in a guard band. Junk may have the channel's level by chance."""
SPREADS, QUARTILE = 4.0, 0.32
"""Without guard bands, the step must also span so many standard deviations of the channel's level.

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

    @property
    def shows_order(self) -> bool:
        """False if the band lies to one side of the carrier, or if the first bin may be a carrier or a guard."""
        at_ends, in_middle = (_width_around(place, self.empty) for place in (0, len(self.empty) // 2))
        is_unclear = at_ends == in_middle > 1 or (at_ends, in_middle) == (1, 0)
        return bool(self.used.min(initial=0) < 0 < self.used.max(initial=0) and not is_unclear)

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


def level_db(sum_db: np.ndarray, sum_of_gains: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the level of each bin, from the sums of its gains in dB and as they are.

    It is the mean in dB, which no single strong packet can move. Erratic junk gets the level of its mean power instead.
    """
    with np.errstate(all="ignore"):
        mean_db = sum_db / count
        peaks = 10 * np.log10(sum_of_gains / count) - mean_db
    peaks -= np.median(peaks[count > 0]) if count.any() else 0
    return mean_db + np.where(peaks > STEP_DB, peaks, 0)


def readings(levels_db: np.ndarray) -> list[Reading]:
    """Return the reading in which most bins hold the channel and, if others are far stronger, that in which those do.

    ``levels_db`` is the mean level of each bin. It is NaN if the bin holds only zeros or NaN.
    """
    present = levels_db[~np.isnan(levels_db)]
    if len(present) < FEWEST_BINS:
        return [_reading(np.isnan(levels_db), np.zeros(len(levels_db), bool))]
    middle = np.quantile(present, 0.5, method="lower")
    limit = max(STEP_DB, SPREADS * np.quantile(np.abs(present - middle), 0.25) / QUARTILE)
    strong = present[present > middle + STEP_DB]
    references = [middle, np.median(strong)] if len(strong) >= FEWEST_BINS else [middle]
    differences = (np.nan_to_num(levels_db - reference, nan=-np.inf, neginf=-np.inf) for reference in references)
    return [_reading(_empty_bins(each, limit), each > STEP_DB) for each in differences]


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
    """Mark the bins whose level differs from the channel's by a sharp step. ``limit`` allows for the channel's fades.

    Guard bands are recognised by their symmetry, even amid deep fades. Beside them, the carrier, junk, and noise at the
    guards' level need less evidence.
    """
    size, levels = len(differences_db), differences_db.clip(-DEEPEST_DB, DEEPEST_DB)
    empty, carriers = np.isinf(differences_db), np.array([0, size // 2])
    guards = np.concatenate([_guard_band(place, levels) for place in carriers])
    is_odd = np.abs(levels) > limit
    if len(guards):
        empty[guards] = True
        empty[carriers] |= np.abs(levels[carriers]) > STEP_DB
        is_odd |= (levels > STEP_DB) | (levels < min(levels[guards].min() + STEP_DB, -STEP_DB))
    lone, others = np.zeros(size, bool), np.where(empty, np.nan, levels)  # a step to an empty bin shows nothing
    for run in runs(is_odd & ~empty):
        sharp = _between_steps(run, levels, STEP_DB if len(guards) else limit)
        if len(band := _between_steps(run, others, limit)) >= SHORTEST_BAND:
            empty[band] = True
        elif (levels[sharp] > 0).any():
            empty[sharp[levels[sharp] > 0]] = True
        elif len(sharp) == 1:
            lone[sharp] = True
    return empty | lone & (np.roll(lone[::-1], 1) | lone[::-1])  # the carrier is its own mirror image


def _guard_band(place: int, levels: np.ndarray) -> np.ndarray:
    """Return the places of the guard band that lies evenly around a place. There are none if it has no sharp edges.

    Junk has steps of its own, so its widest band is taken. Beside noise may lie a fade, so its sharpest band is taken.
    """
    around = np.roll(levels, -place)
    is_far = (around > STEP_DB) | (around < -FAR_BELOW_DB)  # the edge of a filter is not that low
    bands, _ = _even_bands(np.where(is_far, np.minimum(np.abs(around), FAR_BELOW_DB), around), is_far)
    widest = bands[-1] if bands and (around[bands[-1]] > STEP_DB).any() else np.zeros(0, int)
    depth = np.median(np.abs(around[[-1, 0, 1]]))
    depths = np.minimum(-around, depth)
    depths[widest] = depth
    bands, steps = _even_bands(depths, np.abs(around) > STEP_DB)
    sharpest = bands[np.argmax(steps)] if bands else widest
    is_level = len(sharpest) and np.quantile(depths[sharpest], 0.25) > depth - STEP_DB  # a fade has slopes
    return (place + (max(widest, sharpest, key=len) if is_level else widest)) % len(levels)


def _even_bands(oddness: np.ndarray, is_odd: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the bands of mostly odd bins around place 0 that have sharp edges, with the sum of their two steps."""
    before = np.repeat(np.arange(1, len(oddness) // 2 - 2), 3)  # a band's bins before the place, and those after it
    after = before + np.resize([-1, 0, 1], len(before))
    edges = np.stack([oddness[-before] - oddness[-before - 1], oddness[after] - oddness[after + 1]])
    steps = edges.sum(axis=0)
    width, odd_count = before + after + 1, np.cumsum(is_odd[::-1])[before - 1] + np.cumsum(is_odd)[after]
    fits = (np.minimum(oddness[-before], oddness[after]) > STEP_DB) & (odd_count >= ODD_SHARE * width)
    fits &= (steps >= 2 * STEP_DB) & (edges.min(axis=0) >= STEP_DB / 2) & (width >= SHORTEST_BAND)
    return [np.arange(-first, last + 1) for first, last in zip(before[fits], after[fits], strict=True)], steps[fits]


def runs(marked: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the places of each run of marked bins. A run may go on from the last bin to the first."""
    places = np.roll(np.arange(len(marked)), -int(np.argmin(marked)))
    pieces = np.split(places, np.flatnonzero(np.diff(marked[places])) + 1)
    return (piece for piece in pieces if marked[piece[0]])


def _between_steps(run: np.ndarray, levels: np.ndarray, least_step: float) -> np.ndarray:
    """Leave out the ends of a run that fall off gradually, as a fade or the edge of a filter does."""
    steps = np.abs(np.diff(levels.take(np.r_[run[0] - 1, run, run[-1] + 1], mode="wrap")))
    sharp = np.flatnonzero(steps >= least_step)
    return run[sharp[0] : sharp[-1]] if len(sharp) else run[:0]
