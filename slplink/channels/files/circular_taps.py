"""Taps that are the inverse FFT of a frequency response.

Such taps are circular, and a delay between two samples leaks into all of them. Read as paths, they would seem to last a
whole OFDM symbol. So they are transformed back. The arrays here are ``[..., taps or bins, Nt]``.
"""

import numpy as np

from slplink.channels.files.bins import Bins, bins_in_order
from slplink.channels.files.entries import Entries
from slplink.errors import InputError

FEWEST_TAPS = 16
SPACING_TOLERANCE = 0.02
SAMPLED_ENTRIES, SAMPLED_NUMBERS = 256, 2**20
FINE_STEPS = 8
"""The delay profile is computed at this many points for each tap."""
WEAKEST_PATH, ABOVE_THE_NOISE = 0.01, 20
"""A delay counts if it has this share of the strongest delay's power, and this multiple of the lower quartile."""
LOBE_WIDTH = 3.3
"""A single path behind a Hann window exceeds ``WEAKEST_PATH`` over this many times the inverse of the bandwidth."""


def sampled(entries: Entries) -> np.ndarray:
    """Return some rows of a file that have a channel, ``[rows, band, Nt]``."""
    total, each = int(np.prod(entries.shape)), entries.users * entries.band * entries.antennas
    count = min(total, SAMPLED_ENTRIES, max(SAMPLED_NUMBERS // each, 1))
    rows = entries.at(np.linspace(0, total - 1, count).astype(int)).reshape(-1, entries.band, entries.antennas)
    return rows[np.isfinite(rows).all(axis=(1, 2)) & rows.any(axis=(1, 2))]


def are_circular(taps: np.ndarray, delays: np.ndarray) -> bool:
    """Return whether evenly spaced taps fill an OFDM symbol. ``delays`` are shares of that symbol."""
    count = taps.shape[-2]
    if count < FEWEST_TAPS or not taps.any(axis=(0, 2)).mean() > 0.5:  # zeros show that nothing has leaked
        return False
    return bool((np.abs(np.diff(delays, axis=-2) * count % count - 1) < SPACING_TOLERANCE).all())


def response_of(taps: np.ndarray) -> np.ndarray:
    """Return the frequency response, in the order of rising frequency."""
    return np.fft.fftshift(np.fft.fft(taps, axis=-2), axes=-2)


def levels_db(responses: np.ndarray) -> np.ndarray:
    gains = np.mean(np.abs(responses) ** 2, axis=-1)
    return np.ma.log10(gains).mean(axis=0).filled(np.nan) * 10


def refuse_empty_carrier(entries: Entries) -> None:
    """A flat link takes the sum of the taps, which is the bin of the carrier. A measurement leaves that bin empty."""
    if entries.band < FEWEST_TAPS or not len(taps := sampled(entries)):
        return
    levels = levels_db(response_of(taps))
    carrier, beside = np.nan_to_num(levels[entries.band // 2], nan=-np.inf), levels[entries.band // 2 + np.r_[-3, 3]]
    if bins_in_order(levels, in_fft_order=False).empty[entries.band // 2] and (carrier < beside).all():
        raise InputError(
            "the taps add up to almost nothing, as they do if they come from a response whose carrier is empty. A "
            "flat run would simulate that sum. Give subcarriers and channel_delays, or save the FFT of the taps."
        )


def duration(responses: np.ndarray, bins: Bins) -> float:
    """Return the typical time from a user's first path to its last, in whole taps, as a share of an OFDM symbol."""
    size, used = len(bins.empty), bins.used
    band = _without_holes(responses[:, bins.rising[used + size // 2]], used)
    window = np.hanning(band.shape[1] + 2)[1:-1, None]
    profiles = np.sum(np.abs(np.fft.ifft(band * window, FINE_STEPS * size, axis=1)) ** 2, axis=-1)
    extents = []
    for profile in profiles:
        floor = min(ABOVE_THE_NOISE * np.quantile(profile, 0.25), profile.max() / 4)
        delays = np.flatnonzero(profile >= max(WEAKEST_PATH * profile.max(), floor))
        extents.append(len(profile) - np.diff(delays, append=delays[0] + len(profile)).max())
    taps = np.median(extents) / FINE_STEPS - LOBE_WIDTH * size / len(window)
    return max(round(taps), 0) / size


def _without_holes(responses: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Remove each user's mean delay, and interpolate over the holes in the band, which would look like paths."""
    turns = np.sum((responses[:, 1:] * responses[:, :-1].conj())[:, np.diff(used) == 1], axis=(1, 2), keepdims=True)
    level = responses * np.exp(-1j * np.angle(turns) * used[:, None])
    band = np.arange(used[0], used[-1] + 1)
    return np.apply_along_axis(lambda values: np.interp(band, used, values), 1, level)
