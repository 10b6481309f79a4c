"""Keeping the out-of-band emission below a share of the in-band power, by the method of multipliers."""

import numpy as np

from slplink.core.subcarriers import Subcarriers

PENALTY = 0.5
"""The weight on the excess emission, as a share of the channel's largest eigenvalue."""
MULTIPLIER_STEP = 0.15
MOST_MULTIPLIER_ENERGY = 1.0
"""The largest mean power of the multipliers in a bin, as a share of the mean power of a used bin.

It bounds the multipliers if the required ACLR cannot be met.
"""


class LeakageLimit:
    """The same limit on the mean power of a bin in each adjacent band, and in all the other unused bins together.

    Without that third group, a method could meet the ACLR by moving its emission farther out. The unused bins inside
    a stated channel bandwidth have no limit.

    Attributes:
        allowed: the mean power of an unused bin, divided by the mean power of a used bin.
    """

    def __init__(self, grid: Subcarriers, allowed: float, shape: tuple[int, ...]) -> None:
        assert grid.adjacent_bins is not None
        self.allowed = allowed * (grid.count / grid.adjacent_bins.shape[1])
        self._used = grid.bins
        lower, upper = grid.adjacent_bins
        others = np.setdiff1d(grid.foreign_bins, grid.adjacent_bins)
        self._free = np.setdiff1d(grid.guard_frequencies % grid.fft_size, grid.foreign_bins)
        groups = [lower, np.setdiff1d(upper, lower), others]  # at threefold oversampling, the two bands share a bin
        self._groups = [bins for bins in groups if len(bins)]
        self._multipliers = [np.zeros((shape[0], len(bins), shape[2]), np.complex64) for bins in self._groups]

    def replace_by_descent(self, spectrum: np.ndarray, eigenvalue: float) -> None:
        """Replace the unused bins of a spectrum by the direction of descent there, and update the multipliers."""
        in_band = _mean_power(spectrum.take(self._used, axis=1))
        spectrum[:, self._free] = 0
        for bins, multipliers in zip(self._groups, self._multipliers, strict=True):
            excess = spectrum.take(bins, axis=1)
            excess += multipliers
            size = _mean_power(excess)
            beyond = max(1 - (self.allowed * in_band / size) ** 0.5, 0.0) if size else 0.0
            excess *= np.float32(min(beyond, (MOST_MULTIPLIER_ENERGY * in_band / size) ** 0.5) if size else 0.0)
            multipliers += np.float32(MULTIPLIER_STEP) * (excess - multipliers)
            spectrum[:, bins] = np.float32(-PENALTY * eigenvalue) * excess


def leakage_ratio(grid: Subcarriers, spectrum: np.ndarray) -> float:
    """Return the power in the worse adjacent band divided by the in-band power, for a spectrum ``[L, N, Nt]``."""
    assert grid.adjacent_bins is not None
    by_bin = np.vecdot(spectrum, spectrum).real.sum(axis=0, dtype=float)
    in_band = by_bin[grid.bins].sum()
    return float(by_bin[grid.adjacent_bins].sum(axis=1).max() / in_band) if in_band else np.inf


def _mean_power(values: np.ndarray) -> float:
    return float(np.vecdot(values, values).real.mean(dtype=float))
