"""Telling a channel from noise by how it continues from one bin of a frequency response to the next.

From a bin to its neighbour, a channel turns by about the same angle in every packet. Noise turns by any angle. This
needs many packets or antennas, but it does not depend on the bins' levels.
"""

import numpy as np

from slplink.channels.files.bins import FAR_BELOW_DB, FEWEST_BINS, STEP_DB, runs
from slplink.channels.files.entries import Entries, halved_to

SAMPLED_NUMBERS, FEWEST_SAMPLES = 2**20, 24
NOISE, CHANNEL, MOST_UNCLEAR = 0.5, 0.8, 0.1
"""Noise has a lower coherence than the first value, and a channel a higher one than the second.

If a larger share of the bins than the third lies in between, the bins are too far apart for this test.
"""
SHORTEST_SMOOTH_RUN = 16


def judged_levels(levels_db: np.ndarray, entries: Entries, axis: int) -> np.ndarray:
    """Return the levels of the bins, with NaN for noise, and without steps where there is surely a channel.

    The bins lie along an axis, which may hold one response after another.
    """
    turns = _mean_turns(entries, entries.grid.index(axis), len(levels_db))
    coherence = np.fmax(np.abs(turns), np.abs(np.roll(turns, 1)))
    is_noise, is_channel = coherence < NOISE, coherence > CHANNEL
    unclear = np.isfinite(coherence) & ~is_noise & ~is_channel
    if is_channel.sum() < FEWEST_BINS or unclear.mean() > MOST_UNCLEAR:
        return levels_db
    levels = np.where(is_noise, np.nan, levels_db)
    # Junk that is the same in all packets is coherent too. But it turns erratically from bin to bin, or not at all.
    is_smooth = ((turns * np.roll(turns, 1).conj()).real > NOISE) & (np.abs(turns - 1) > 1e-9)
    if sure := [run for run in runs(is_smooth) if len(run) >= SHORTEST_SMOOTH_RUN]:
        places = np.concatenate(sure)
        places = np.r_[places - 1, places, places + 1] % len(levels)
        middle = np.median(levels[places])
        places = places[np.abs(levels[places] - middle) < FAR_BELOW_DB]
        levels[places] = levels[places].clip(middle - STEP_DB / 4, middle + STEP_DB / 4)
    return levels


def _mean_turns(entries: Entries, place: int, size: int) -> np.ndarray:
    """Return the mean of exp(j turn) from each bin to the next, over a sample. It is NaN if there are too few."""
    affordable = SAMPLED_NUMBERS // (size * entries.users * entries.antennas)
    responses = tuple(length // size if each == place else length for each, length in enumerate(entries.shape))
    corner = [*halved_to(responses, max(affordable, 1))]
    corner[place] *= size
    sample = np.moveaxis(entries.box(tuple(slice(0, length) for length in corner)), place, -1).reshape(-1, size).T
    with np.errstate(all="ignore"):
        phases = sample / np.abs(sample)
        turns = np.roll(phases, -1, axis=0) * phases.conj()
        count = np.isfinite(turns).sum(axis=1)
        return np.where(count >= FEWEST_SAMPLES, turns.sum(axis=1, where=np.isfinite(turns)) / count, np.nan)
