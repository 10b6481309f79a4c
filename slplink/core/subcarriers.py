"""The subcarriers of an OFDM symbol, and the unitary transform between them and the time samples."""

import functools
import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy  # its submodules load on first use

from slplink.errors import InputError
from slplink.support.arrays import as_array, frozen

MAX_FFT_SIZE = 2**16
OVERSAMPLING = 4
"""By default, a link has at least this many time samples for each subcarrier."""
FULL_ALLOCATION, USUAL_ALLOCATION = 0.75, 0.9
"""Every full allocation of 5G NR spans over the first share of its channel bandwidth. LTE's spans the second."""
USUAL_SPACING_KHZ = 30.0
USUAL_PREFIX = 144 / 2048
"""The normal cyclic prefix of LTE and 5G NR, as a share of an OFDM symbol."""
SAMPLES_AT_ONCE = 2**20
"""If there are more samples than this, they are transformed one OFDM symbol at a time, which saves memory."""


@dataclass(frozen=True, eq=False)
class Subcarriers:
    """The F subcarriers that carry symbols, in a transform of N samples.

    Attributes:
        frequencies: ``[F]``, rising. Each is a whole number of subcarrier spacings from the carrier.
        fft_size: the number N of time samples.
        prefix: the samples of the cyclic prefix.
        spacing_hz: between two subcarriers.
        oversampling: the time samples in one sample of a channel whose delays are given in samples.
        bandwidth_hz: the channel bandwidth, which includes the guard bands, or None if it is not stated.
    """

    is_wideband: ClassVar[bool] = True
    frequencies: np.ndarray
    fft_size: int
    prefix: int = 0
    spacing_hz: float = 1e3 * USUAL_SPACING_KHZ
    oversampling: int = 1
    bandwidth_hz: float | None = None

    @classmethod
    def centred(cls, count: int, fft_size: int | None = None, spacing_khz: float | None = None) -> Self:
        """Place ``count`` subcarriers around an empty centre. The centre is used only if they fill the whole transform.

        The default ``fft_size`` is the smallest power of two above ``count``.
        """
        if not isinstance(count, numbers.Integral) or not 1 <= count < MAX_FFT_SIZE:
            raise InputError(f"subcarriers = {count!r}: must be a whole number from 1 to {MAX_FFT_SIZE - 1:,}.")
        size = 2 ** int(count).bit_length() if fft_size is None else fft_size
        if not isinstance(size, numbers.Integral) or not count <= size <= MAX_FFT_SIZE:
            raise InputError(
                f"fft_size = {size!r}: must be a whole number from {count:,}, the number of subcarriers, "
                f"to {MAX_FFT_SIZE:,}."
            )
        around_centre = np.r_[-((count + 1) // 2) : 0, 1 : count // 2 + 1]
        frequencies = around_centre if count < size else np.arange(count) - count // 2
        return cls(frozen(frequencies), int(size), spacing_hz=_spacing_hz(spacing_khz))

    @classmethod
    def chosen(cls, frequencies: np.ndarray, fft_size: int | None = None, spacing_khz: float | None = None) -> Self:
        """Use the subcarriers with these signed indices, which must rise.

        The default ``fft_size`` is the smallest power of two that holds them, and has an unused bin.
        """
        reach = int(max(-frequencies[0], frequencies[-1] + 1))
        usual = min(2 ** max(len(frequencies), 2 * reach - 1).bit_length(), MAX_FFT_SIZE)
        size = cls.centred(len(frequencies), usual if fft_size is None else fft_size).fft_size
        lowest, highest = -(size // 2), (size - 1) // 2
        if frequencies[0] < lowest or frequencies[-1] > highest:
            raise InputError(
                f"used_subcarriers are counted from the carrier, so with fft_size = {size} they must lie between "
                f"{lowest} and {highest}. They reach from {frequencies[0]} to {frequencies[-1]}."
            )
        return cls(frozen(frequencies), size, spacing_hz=_spacing_hz(spacing_khz))

    def in_channel(self, bandwidth_mhz: float) -> Self:
        """Return the same subcarriers in a channel of this bandwidth, which is centred on the carrier."""
        bandwidth_hz = 1e6 * _positive("channel_bandwidth_mhz", bandwidth_mhz)
        lowest, highest = self.frequencies[[0, -1]]
        occupied_hz = max(highest - lowest + 1, -2 * lowest, 2 * highest) * self.spacing_hz
        if bandwidth_hz < occupied_hz * (1 - 1e-9):
            raise InputError(
                f"channel_bandwidth_mhz = {bandwidth_mhz:g} is too narrow: at a spacing of {self.spacing_hz / 1e3:g} "
                f"kHz, the subcarriers take {occupied_hz / 1e6:g} MHz."
            )
        if bandwidth_hz > MAX_FFT_SIZE * self.spacing_hz:
            raise InputError(
                f"channel_bandwidth_mhz = {bandwidth_mhz:g} is wider than {MAX_FFT_SIZE:,} subcarriers. Give it in MHz."
            )
        return replace(self, bandwidth_hz=bandwidth_hz)

    def oversampled(self) -> Self:
        """Return the same band with enough samples to show the peaks of the waveform, and its adjacent bands."""
        width = max(self.count, 2 * int(np.abs(self.frequencies).max()) - 1)
        wanted = max(OVERSAMPLING * width, self.fft_size_for_aclr)
        factor = min(2 ** (math.ceil(wanted / self.fft_size) - 1).bit_length(), MAX_FFT_SIZE // self.fft_size)
        return replace(self, fft_size=factor * self.fft_size, oversampling=factor)

    @property
    def count(self) -> int:
        """The number F of used subcarriers."""
        return len(self.frequencies)

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """The positions of the subcarriers in the output of ``np.fft.fft``, ``[F]``."""
        return frozen(self.frequencies % self.fft_size)

    @functools.cached_property
    def guard_frequencies(self) -> np.ndarray:
        """The frequencies of the unused bins, ``[N - F]``, in rising order."""
        return frozen(np.setdiff1d(np.arange(self.fft_size) - self.fft_size // 2, self.frequencies))

    @property
    def _adjacent_frequencies(self) -> np.ndarray:
        """As in TS 38.104, an adjacent band lies one channel bandwidth away. Without one, it touches the band."""
        if self.bandwidth_hz:
            distance = self.bandwidth_hz / self.spacing_hz
            band = np.arange(self.frequencies[0], self.frequencies[-1] + 1)
            if len(band) < FULL_ALLOCATION * distance:  # the neighbour still uses its whole channel
                band = np.arange(width := round(USUAL_ALLOCATION * distance)) - width // 2
            return band + round(distance) * np.array([[-1], [1]])
        steps = np.arange(1, self.count + 1)
        return np.stack([self.frequencies[0] - steps, self.frequencies[-1] + steps])

    @property
    def fft_size_for_aclr(self) -> int:
        """The smallest transform that holds both adjacent bands. They may share their outermost bin."""
        return max(int(np.ptp(self._adjacent_frequencies)), 3 * self.count)

    @functools.cached_property
    def adjacent_bins(self) -> np.ndarray | None:
        """The bins of the adjacent band below, and those above, ``[2, n]``. None if the transform is too small."""
        return frozen(self._adjacent_frequencies % self.fft_size) if self.fft_size >= self.fft_size_for_aclr else None

    @functools.cached_property
    def foreign_bins(self) -> np.ndarray:
        """The unused bins outside the channel bandwidth. If that is not stated, all unused bins."""
        guards = self.guard_frequencies
        is_inside = np.abs(guards) * self.spacing_hz < (self.bandwidth_hz or 0) / 2
        return frozen(guards[~is_inside] % self.fft_size)

    @property
    def usual_prefix(self) -> int:
        """The samples of a prefix for a channel whose delays are not known."""
        return round(USUAL_PREFIX * self.fft_size)

    @property
    def stretch(self) -> float:
        """The duration of an OFDM symbol with its prefix, divided by its duration without the prefix."""
        return 1 + self.prefix / self.fft_size

    def sample_power(self, power: float) -> float:
        """Return the mean of |x|^2 over the time samples, if each of the F subcarriers has this power on average."""
        return power * self.count / self.fft_size

    def to_time(self, values: np.ndarray) -> np.ndarray:
        """Transform from the subcarriers, ``[..., F, Nt]``, to the time samples, ``[..., N, Nt]``.

        The other bins are zero.
        """
        values = _with_length(values, self.count, "subcarriers")
        spectrum = np.zeros((*values.shape[:-2], self.fft_size, values.shape[-1]), np.result_type(values, np.complex64))
        spectrum[..., self.bins, :] = values
        return inverse_transform(spectrum)

    def from_time(self, samples: np.ndarray) -> np.ndarray:
        """Transform from the time samples, ``[..., N, Nt]``, to the subcarriers, ``[..., F, Nt]``."""
        samples = _with_length(samples, self.fft_size, "time samples")
        if samples.ndim == 2 or samples.size <= SAMPLES_AT_ONCE:
            return transform(samples).take(self.bins, axis=-2)
        values = np.empty((*samples.shape[:-2], self.count, samples.shape[-1]), np.result_type(samples, np.complex64))
        for symbol in np.ndindex(samples.shape[:-2]):
            values[symbol] = self.from_time(samples[symbol])
        return values

    def samples_of(self, x: np.ndarray) -> np.ndarray:
        """Transform whole frames from their slots, ``[R, L F, Nt]``, to their time samples, ``[R, L N, Nt]``."""
        return self.to_time(x.reshape(len(x), -1, self.count, x.shape[-1])).reshape(len(x), -1, x.shape[-1])

    def slots_of(self, samples: np.ndarray) -> np.ndarray:
        """Undo ``samples_of``. What lies out of band is lost."""
        by_symbol = samples.reshape(len(samples), -1, self.fft_size, samples.shape[-1])
        return self.from_time(by_symbol).reshape(len(samples), -1, samples.shape[-1])

    def waveform(self, samples: np.ndarray) -> np.ndarray | None:
        """Return the samples of whole frames as ``Solution.samples`` holds them, ``[R, L, N, Nt]``."""
        return samples.reshape(len(samples), -1, self.fft_size, samples.shape[-1])

    @property
    def symbol_length(self) -> int | None:
        """The number of time samples in an OFDM symbol, or None if there is no transform."""
        return self.fft_size


class SingleCarrier(Subcarriers):
    """The band of a flat link: one carrier and no transform. Each slot is its own time sample."""

    is_wideband = False

    def samples_of(self, x: np.ndarray) -> np.ndarray:
        return x

    def slots_of(self, samples: np.ndarray) -> np.ndarray:
        return samples

    def waveform(self, samples: np.ndarray) -> None:
        return None

    @property
    def symbol_length(self) -> None:
        return None


FLAT = SingleCarrier(frozen(np.zeros(1, int)), fft_size=1)


def transform(samples: np.ndarray) -> np.ndarray:
    """Transform time samples, ``[..., N, Nt]``, to all N bins."""
    return scipy.fft.fft(samples, axis=-2, norm="ortho")


def inverse_transform(spectrum: np.ndarray) -> np.ndarray:
    """Transform all N bins, ``[..., N, Nt]``, to time samples. The argument is overwritten."""
    return scipy.fft.ifft(spectrum, axis=-2, norm="ortho", overwrite_x=True)


def _spacing_hz(spacing_khz: float | None) -> float:
    return 1e3 * _positive("subcarrier_spacing_khz", USUAL_SPACING_KHZ if spacing_khz is None else spacing_khz)


def _positive(key: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{key} = {value!r}: must be a positive number.")
    return float(value)


def _with_length(given: np.ndarray, length: int, what: str) -> np.ndarray:
    array = as_array(given)
    if array.shape[-2:-1] != (length,):
        raise InputError(f"an array of {what} must have the shape [..., {length}, antennas], not {array.shape}.")
    return array
