"""The emission outside the band of a frame."""

import numpy as np

from slplink.core.subcarriers import Subcarriers
from slplink.solvers import kernels
from slplink.support.arrays import frozen


def bins_by_group(grid: Subcarriers) -> tuple[np.ndarray, np.ndarray]:
    """Return all bins in the order of the groups of ``kernels.frame_leakage``, and where each group starts."""
    assert grid.adjacent_bins is not None
    names, (lower, upper) = kernels.frame_leakage, grid.adjacent_bins
    group = np.full(grid.fft_size, names.FREE)
    group[grid.foreign_bins], group[upper] = names.OTHER, names.UPPER
    group[lower], group[grid.bins] = names.LOWER, names.USED  # at threefold oversampling, the two bands share a bin
    bins = np.argsort(group, kind="stable")
    return frozen(bins), frozen(np.searchsorted(group[bins], range(names.FREE + 2)))


def leakage_ratio(grid: Subcarriers, spectrum: np.ndarray) -> float:
    """Return the power in the worse adjacent band divided by the in-band power, for a spectrum ``[L, N, Nt]``."""
    assert grid.adjacent_bins is not None
    by_bin = np.vecdot(spectrum, spectrum).real.sum(axis=0, dtype=float)
    in_band = by_bin[grid.bins].sum()
    return float(by_bin[grid.adjacent_bins].sum(axis=1).max() / in_band) if in_band else np.inf
