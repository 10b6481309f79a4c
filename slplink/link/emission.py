"""What the waveform of a wideband link looks like in time and over frequency, at the antennas and at the users."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from slplink.channels.time_domain import CHANNEL_ENTRIES_AT_ONCE, ROUNDING_SHARE
from slplink.core.problem import power
from slplink.core.subcarriers import Subcarriers, transform


@dataclass(frozen=True)
class Emission:
    """The measures of R frames. None of them depends on the size of the signal.

    Attributes:
        grid: the subcarriers.
        papr_db: ``[R, L, Nt]``: the peak power of each antenna in each OFDM symbol, divided by its mean power there.
            It is NaN for a zero signal.
        spectrum: ``[R, N]``, in the order of ``np.fft.fft``: the power in each bin, summed over the antennas and
            divided by the mean power of a used subcarrier. It is zero for a silent frame.
        user_spectrum: the same for the noiseless signal that reaches the users. It is NaN where the channel is
            not known.
    """

    grid: Subcarriers
    papr_db: np.ndarray
    spectrum: np.ndarray
    user_spectrum: np.ndarray

    @classmethod
    def of(
        cls, grid: Subcarriers, samples: np.ndarray, y: np.ndarray, channel_at: Callable[[np.ndarray], np.ndarray]
    ) -> Self:
        """Measure the emission from the time samples, ``[R, L, N, Nt]``, and the received points, ``[R, L F, K]``.

        ``channel_at`` gives the channel at any frequencies.
        """
        count, length, _, antennas = samples.shape
        guards = grid.guard_frequencies % grid.fft_size
        peaks, means = np.empty((2, count, length, antennas))
        sent, out_of_band = np.zeros((count, grid.fft_size)), np.empty((count, len(guards), length, antennas), complex)
        for symbol in range(length):  # one at a time, which saves memory
            powers = samples[:, symbol].real ** 2 + samples[:, symbol].imag ** 2
            peaks[:, symbol], means[:, symbol] = powers.max(axis=1), powers.mean(axis=1)
            bins = transform(samples[:, symbol])
            sent += power(bins)
            out_of_band[:, :, symbol] = bins[:, guards]
        ratios = np.divide(peaks, means, out=np.full(peaks.shape, np.nan), where=means > 0)

        emits = sent[:, guards].sum(axis=1, keepdims=True) > ROUNDING_SHARE * sent.sum(axis=1, keepdims=True)
        sent[:, guards] *= emits
        received = np.zeros(sent.shape)
        received[:, grid.bins] = power(y).reshape(count, length, grid.count).sum(axis=1)
        step = max(CHANNEL_ENTRIES_AT_ONCE // (count * y.shape[-1] * antennas), 1)
        for start in range(0, len(guards), step) if emits.any() else ():
            some = slice(start, start + step)
            channel = channel_at(grid.guard_frequencies[some])
            received[:, guards[some]] = emits * power(out_of_band[:, some] @ channel.mT).sum(axis=2)
        return cls(grid, 10 * np.log10(ratios.clip(min=1)), _relative(grid, sent), _relative(grid, received))

    @property
    def total_over_in_band(self) -> np.ndarray:
        """The whole energy of each frame divided by its energy on the used subcarriers, ``[R]``."""
        return 1 + self.spectrum[:, self.grid.guard_frequencies].sum(axis=1) / self.grid.count

    def part(self, rows: slice) -> Self:
        return type(self)(self.grid, self.papr_db[rows], self.spectrum[rows], self.user_spectrum[rows])


def _relative(grid: Subcarriers, powers: np.ndarray) -> np.ndarray:
    in_band = powers[:, grid.bins].mean(axis=1, keepdims=True)
    return np.divide(powers, in_band, out=np.zeros(powers.shape), where=in_band > 0)
