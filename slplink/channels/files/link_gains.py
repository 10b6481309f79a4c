"""The gains of a file's links, which the file does not state.

A link's gain is the mean of |h|^2 over the largest set of entries that shows one gain. Fading alone spreads the
entries of such a set by a known amount, or by less if there is a line of sight. A path loss spreads them more.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # its submodules load on first use

from slplink.core.gain_fit import ratio

FEWEST_MATRICES = 16
"""So many matrices are needed to measure a gain that a link keeps throughout a file."""
LEAST_EXCESS, CHANCE = 0.02, 6.0
"""The spread of n entries may exceed that of Rayleigh fading by ``LEAST_EXCESS + CHANCE / sqrt(n)``, in nats.

The first term alone is what gains with a standard deviation of 0.9 dB would add.
"""
MANY_ENTRIES, GRID_POINTS, QUANTILES, TINY = 32, 1000, 64, 1e-300
DEEPEST_FADE = 1e-3
"""A weaker entry counts as this share of its gain, since rounding to integers makes some entries zero."""


@dataclass(frozen=True)
class GainPattern:
    """How the gains vary. If neither field is set, all links have one gain.

    Attributes:
        of_links: ``[K, Nt]``, the gains that the links keep throughout the file, over their mean.
        neighbours: how many neighbouring antennas share a gain, which each user has anew in each realization.
        likely: what ``_likely_gains`` returns for such groups.
    """

    of_links: np.ndarray | None = None
    neighbours: int = 0
    likely: np.ndarray | None = None

    @classmethod
    def of(cls, sample: np.ndarray, has_fixed_users: bool) -> Self:
        """Find the pattern of some matrices, ``[n, K, Nt]``, in units of the file's mean gain."""
        powers, freedom = np.abs(sample) ** 2, 1.0 if sample.imag.any() else 0.5

        def has_one_gain(entries: np.ndarray, *axes: int) -> bool:
            size, means = np.prod(np.take(entries.shape, axes)), entries.mean(axis=axes, keepdims=True)
            spread = -np.mean(np.log(ratio(entries, means, 1.0).clip(min=DEEPEST_FADE)))
            of_fading = scipy.special.digamma(size * freedom) - np.log(size) - scipy.special.digamma(freedom)
            return bool(spread <= of_fading + LEAST_EXCESS + CHANCE / np.sqrt(entries.size))

        if has_one_gain(powers, 0, 1, 2):
            return cls()
        if has_fixed_users and len(powers) >= FEWEST_MATRICES and has_one_gain(powers, 0):
            return cls(of_links=powers.mean(axis=0) / powers.mean())
        antennas = powers.shape[-1]
        sizes = (size for size in range(antennas, 0, -1) if antennas % size == 0)
        size = next(n for n in sizes if has_one_gain(powers.reshape(-1, n), 1))
        return cls(neighbours=size, likely=_likely_gains(powers.reshape(-1, size).mean(axis=1), size * freedom))

    def gains(self, channel: np.ndarray, mean_gain: float) -> np.ndarray | None:
        """Return the gains of channels ``[R, F, K, Nt]``, or None if all links have the mean gain."""
        if not self.neighbours:
            return None if self.of_links is None else mean_gain * self.of_links
        powers = np.mean(np.abs(channel) ** 2, axis=1)
        gains = powers.reshape(*powers.shape[:2], -1, self.neighbours).mean(axis=-1)
        if self.likely is not None and channel.shape[1] == 1:  # subcarriers average the fading themselves
            row = np.searchsorted(self.likely[:-1, 0], np.log(gains / mean_gain + TINY))
            quantile = (np.frexp(gains)[0] * 2**20).astype(int) % QUANTILES  # these late digits are as good as random
            gains = gains * np.exp(self.likely[row, 1 + quantile] - self.likely[row, 0])
        return gains.repeat(self.neighbours, axis=-1)

    def __str__(self) -> str:
        if self.neighbours:
            return f"A link's gain is measured in each realization, on groups of {self.neighbours} of the antennas. "
        return "" if self.of_links is None else "Each link has its own gain, which is measured over the whole file. "


def _likely_gains(powers: np.ndarray, entries: float) -> np.ndarray | None:
    """Return a grid of powers, and quantiles of the gains of the groups that show each, all as logarithms.

    The power of a few entries is no good estimate of their gain: it would give a link in a fade too small an error. The
    gains are taken to be log-normal.
    """
    if entries >= MANY_ENTRIES:
        return None
    levels = np.log(powers[powers > 0])
    middle = levels.mean() - scipy.special.digamma(entries) + np.log(entries)
    variance = max(levels.var() - scipy.special.polygamma(1, entries), LEAST_EXCESS)
    grid = np.linspace(levels.min() - 10, levels.max() + 10, GRID_POINTS)
    apart = np.subtract.outer(grid, grid).clip(max=100)  # of a power from a gain
    weights = entries * (apart - np.exp(apart)) - (grid - middle) ** 2 / (2 * variance)
    below, shares = scipy.special.softmax(weights, axis=1).cumsum(axis=1), (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.column_stack([grid, [np.interp(shares, each, grid + (grid[1] - grid[0]) / 2) for each in below]])
