"""R channels over frequency, from their paths or from a table. A frequency is a number of subcarrier spacings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slplink.core.subcarriers import Subcarriers

PHASES_AT_ONCE = 2**20
DELAY_ROUNDING = 1e-4
"""A path that comes later than the prefix by less than this share of a sample is still covered."""


@dataclass(frozen=True)
class PathResponse:
    """H(f) = the sum over the paths of gain exp(-2 pi j f delay).

    Attributes:
        gains: ``[R, K, Nt, P]``.
        delays: ``[R, K, Nt or 1, P]``, as a share of an OFDM symbol without its prefix.
    """

    gains: np.ndarray
    delays: np.ndarray

    @classmethod
    def flat(cls, channel: np.ndarray) -> Self:
        """Return the response of a single path with the gains ``[R, K, Nt]``. It is the same at every frequency."""
        return cls(channel[..., None], np.zeros((*channel.shape[:2], 1, 1)))

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the channel at these frequencies, ``[R, frequencies, K, Nt]``."""
        count, users, antennas, paths = self.gains.shape
        # Where all antennas, or all users, share their delays, the phases are computed only once.
        delays = self.delays[:1, :1] if (self.delays == self.delays[:1, :1]).all() else self.delays
        gains = self.gains.reshape(count, users, delays.shape[2], -1, paths).mT
        channel = np.empty((count, len(frequencies), users, antennas), complex)
        step = max(PHASES_AT_ONCE // max(delays.size, count * users * antennas), 1)
        for start in range(0, len(frequencies), step):
            phases = np.exp(-2j * np.pi * frequencies[start : start + step, None] * delays[..., None, :])
            channel[:, start : start + step] = np.moveaxis(phases @ gains, 3, 1).reshape(count, -1, users, antennas)
        return channel

    def scaled(self, factors: np.ndarray) -> Self:
        """Return a copy in which each user's row is multiplied by a factor, ``[R, K]`` or ``[K]``."""
        return replace(self, gains=self.gains * factors[..., None, None])

    def part(self, rows: slice) -> Self:
        return type(self)(self.gains[rows], self.delays[rows])

    @property
    def entries(self) -> int:
        """The numbers in one realization."""
        return self.gains[0].size

    def with_values(self, gains: np.ndarray) -> Self:
        """Return other gains at the same delays."""
        return replace(self, gains=gains)

    def excess(self, band: Subcarriers) -> np.ndarray:
        """Return by how many samples each path comes later than the prefix, or 0, in the shape of the delays."""
        excess = self.delays * band.fft_size - band.prefix
        return np.where(excess > DELAY_ROUNDING, excess, 0)

    def late_share(self, band: Subcarriers, samples: float = 0) -> float:
        """Return the share of the power that arrives more than so many samples after the prefix."""
        if not (is_late := self.excess(band) > samples).any():
            return 0.0
        powers = np.abs(self.gains) ** 2
        return float((powers * is_late).sum() / (powers.sum() or 1))


@dataclass(frozen=True)
class TableResponse:
    """Channels ``[R, S, K, Nt]`` that are known only at S frequencies, in increasing order."""

    channels: np.ndarray
    frequencies: np.ndarray

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the channel at these frequencies, ``[R, frequencies, K, Nt]``. It is NaN where it is not known."""
        places = np.searchsorted(self.frequencies, frequencies).clip(max=len(self.frequencies) - 1)
        channel = self.channels.take(places, axis=1)
        channel[:, self.frequencies[places] != frequencies] = np.nan
        return channel

    def scaled(self, factors: np.ndarray) -> Self:
        return replace(self, channels=self.channels * factors[..., None, :, None])

    def part(self, rows: slice) -> Self:
        return replace(self, channels=self.channels[rows])

    @property
    def entries(self) -> int:
        return self.channels[0].size

    def with_values(self, values: np.ndarray) -> Self:
        """Return other channels, given as ``[R, K, Nt, S]``, at the same frequencies."""
        return replace(self, channels=np.moveaxis(values, -1, 1))

    def late_share(self, band: Subcarriers, samples: float = 0) -> float:
        """A table has no delays, so the prefix is taken to cover it."""
        return 0.0


Response = PathResponse | TableResponse
