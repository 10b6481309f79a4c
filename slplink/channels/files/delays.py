"""Distinguishing an axis of paths or taps from an axis of channels, by how the power is spread along it.

The paths or taps of one channel must be summed. Simulating each path as a separate channel gives a BER that is
plausible but wrong.
"""

import numpy as np
import scipy  # its submodules load on first use

STEEP_FALL_DB = 8.0
"""The least fall of the power from the strongest entry to the end of an axis.

An axis with a smaller fall is not treated as an impulse response.
"""
MOST_STRONG_ENTRIES = 10
"""A steep fall leaves the power in at most this many entries. The path loss along a route falls more slowly."""
ORDER_BY_CHANCE = 0.01
"""The accepted probability that entries in a random order are mistaken for entries with falling power."""
SPARSE_SHARE = 0.35
"""In a frequency response, the power fills more than this share of the entries.

Even for a single antenna with fading, the power fills half of the entries.
"""
UNEVEN_DB, STEP_DB = 6.0, 2.0
"""The mean power of OFDM symbols has a range below ``UNEVEN_DB``, or steps below ``STEP_DB``."""
MOST_OWN_VARIANCE = 0.4
"""Users share a profile if they differ from each other by at most this share of its variance in dB."""
CONSTANT = 1e-3
"""Powers that differ by a smaller share count as equal."""


class PowerProfile:
    """How the power is spread along one axis of a grid of entries.

    Args:
        row_gains: ``[*grid, users]``, the mean of |h|^2 over the antennas.
        axis: the axis of the grid to examine.

    Attributes:
        shares: ``[series, entries]``. A series belongs to one user and one place on the other axes, and sums to 1.
            Entries that are zero everywhere, such as guard subcarriers, are left out.
        mean: ``[entries]``, the mean of the shares over the series.
    """

    def __init__(self, row_gains: np.ndarray, axis: int) -> None:
        series = np.moveaxis(row_gains, axis, -1).reshape(-1, row_gains.shape[-1], row_gains.shape[axis])
        series = np.where(np.isfinite(series), series, 0)
        series = series[..., series.any(axis=(0, 1))]
        totals = series.sum(axis=-1, keepdims=True)
        shares = series / np.where(totals > 0, totals, 1)
        self.shares = shares[totals[..., 0] > 0]
        self.mean = self.shares.sum(axis=0) / max(len(self.shares), 1)
        self._by_user = shares.sum(axis=0)

    @property
    def falls_steeply(self) -> bool:
        """Whether the power has a narrow peak and then falls, as that of taps or of sorted paths does."""
        if not self.mean.size or _strong_entries(self.mean) > MOST_STRONG_ENTRIES:
            return False
        tail = self.mean[self.mean.argmax() :]
        if len(tail) < 3 or _db(tail[0] / np.median(tail[-max(len(tail) // 4, 1) :])) < STEEP_FALL_DB:
            return False
        if (np.diff(tail) < 0).all():
            return 2 * len(tail) > len(self.mean)  # a few last entries may fall by chance
        trend = scipy.stats.kendalltau(np.arange(len(tail) - 1), tail[1:], alternative="less")
        return bool(trend.pvalue < ORDER_BY_CHANCE)

    @property
    def is_sparse(self) -> bool:
        """Whether a few entries hold most of each series' power, wherever they lie."""
        return bool(self.mean.size and _strong_entries(self.shares).mean() < SPARSE_SHARE * len(self.mean))

    @property
    def is_uneven(self) -> bool:
        """Whether the typical series falls by more than ``STEEP_FALL_DB`` from its strongest to its middle entry."""
        with np.errstate(divide="ignore"):
            falls = _db(self.shares.max(axis=1, initial=0) / np.median(self.shares, axis=1)) if self.mean.size else [0]
        return bool(np.median(falls) > STEEP_FALL_DB)

    @property
    def jumps(self) -> bool:
        """Whether the mean power differs widely, and even between neighbours, as that of unsorted paths does."""
        levels = _db(self.mean)
        return bool(levels.size and np.ptp(levels) > UNEVEN_DB and np.abs(np.diff(levels)).max() > STEP_DB)

    @property
    def jumps_alike_for_all_users(self) -> bool:
        """Whether every user has the same uneven profile, as with a delay profile of 3GPP. Path losses would differ."""
        if not self.jumps or len(self._by_user) < 2 or not self._by_user.all():
            return False
        levels = _db(self._by_user)
        levels -= levels.mean(axis=1, keepdims=True)
        return bool(levels.var(axis=0, ddof=1).mean() < MOST_OWN_VARIANCE * levels.var())

    @property
    def is_padded(self) -> bool:
        """Whether some series end with zeros, and none has a gap. Users with fewer paths are stored in this way."""
        zero = self.shares == 0
        return bool(zero.sum() > 1 and (np.diff(zero.astype(int), axis=1) >= 0).all())

    @property
    def roughness(self) -> float:
        """The mean difference between the powers of neighbouring entries, as a share of the mean power."""
        return float(np.abs(np.diff(self.shares)).mean() * len(self.mean)) if len(self.mean) > 1 else 0.0

    @property
    def is_constant(self) -> bool:
        """Whether every series has constant power, as a single ray has: a Doppler shift changes only its phase."""
        return bool((np.abs(self.shares * len(self.mean) - 1) < CONSTANT).all())


def _strong_entries(shares: np.ndarray) -> np.ndarray:
    """Return the effective number of entries with power: n for n equal shares, and 1 if one entry has all power."""
    return 1 / np.sum(shares**2, axis=-1)


def _db(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)
