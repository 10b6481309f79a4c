"""A channel's action on the time samples of OFDM frames, where one matrix for each subcarrier cannot describe it.

A path that comes after the prefix begins a receiver's FFT window with the end of the previous OFDM symbol. A channel
that ages changes within the window. Both cause interference between the subcarriers.

With delays of whole samples, the result is that of a convolution. Other delays shift each OFDM symbol's own waveform,
so a path inside the prefix never interferes. The truncated sinc filter of Sionna's time-domain channel would leak.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from slplink.channels.responses import PathResponse, Response
from slplink.channels.state import ChannelState, Design
from slplink.core.problem import power
from slplink.core.subcarriers import Subcarriers, inverse_transform, transform

CHANNEL_ENTRIES_AT_ONCE = 2**20
ROUNDING_SHARE = 1e-28
"""Out of band, a smaller share of the power is only the rounding error of the transform."""
Designed = Callable[[np.ndarray], np.ndarray]
"""Applies a scheme's design to channels ``[R, n, K, Nt]``."""


class Spectra(NamedTuple):
    """The OFDM symbols of R frames at B frequencies.

    ``values`` is ``[R, B, 1 + L, Nt]``. It begins with the OFDM symbol that was sent before the frame.
    """

    band: Subcarriers
    frequencies: np.ndarray
    values: np.ndarray

    def in_time(self, points: np.ndarray) -> np.ndarray:
        """Transform received points ``[R, B, L, K]`` to the samples in the FFT windows, ``[R, L, N, K]``."""
        count, _, length, users = points.shape
        spectrum = np.zeros((count, length, self.band.fft_size, users), complex)
        spectrum[:, :, self.frequencies] = points.swapaxes(1, 2)
        return inverse_transform(spectrum)


def received_in_time(
    channels: ChannelState, design: Design, band: Subcarriers, samples: np.ndarray, earlier: np.ndarray
) -> np.ndarray:
    """Return the noiseless points, ``[R, L F, K]``, that the time samples ``[R, L, N, Nt]`` give.

    Args:
        channels, design: the true channels, and the one design of each frame.
        band: the subcarriers, with their prefix.
        samples: without their prefixes.
        earlier: the OFDM symbol before each frame, ``[R, 1, N, Nt]``.
    """
    response, sent = channels.response, _spectra(band, np.concatenate([earlier, samples], axis=1))
    assert response is not None
    windows = _windows(response, functools.partial(channels.matrix, design), sent)
    if ageing := channels.ageing:

        def through_wave(number: int) -> np.ndarray:
            wave, rows = ageing.wave(number)
            designed = functools.partial(channels.matrix, design, rows=rows)
            return _windows(response.with_values(wave.reshape(len(wave), *wave.shape[2:4], -1)), designed, sent)

        windows = ageing.mixed(windows, _times(band, samples.shape[1])[..., None], through_wave)
    return band.from_time(windows).reshape(len(samples), -1, windows.shape[-1])


def _spectra(band: Subcarriers, samples: np.ndarray) -> Spectra:
    """The unused bins are kept only if the signal has a part there."""
    spectrum = transform(samples)
    by_bin = power(spectrum).sum(axis=(0, 1))
    emits = by_bin[band.guard_frequencies].sum() > ROUNDING_SHARE * by_bin.sum()
    frequencies = np.r_[band.frequencies, band.guard_frequencies] if emits else band.frequencies
    return Spectra(band, frequencies, spectrum.swapaxes(1, 2)[:, frequencies])


def _times(band: Subcarriers, length: int) -> np.ndarray:
    """Return the time of each sample, ``[L, N]``, in OFDM symbols without a prefix.

    It is 0 in the middle of the first window. The transmitter knows the channel of that moment.
    """
    size = band.fft_size
    return np.arange(length)[:, None] * band.stretch + (np.arange(size) - (size - 1) / 2) / size


def _windows(response: Response, designed: Designed, sent: Spectra) -> np.ndarray:
    """Return the samples in the receivers' FFT windows, ``[R, L, N, K]``, behind a channel that does not change."""
    entries = response.at(sent.frequencies[:1]).size
    step, pieces = max(CHANNEL_ENTRIES_AT_ONCE // entries, 1), []
    for start in range(0, len(sent.frequencies), step):
        some = slice(start, start + step)
        channel = designed(np.nan_to_num(response.at(sent.frequencies[some])))  # a table may lack the unused bins
        pieces.append(sent.values[:, some, 1:] @ channel.mT)
    windows = sent.in_time(np.concatenate(pieces, axis=1))
    if isinstance(response, PathResponse):
        for rows, change in _changes_by_late_paths(response, designed, sent):
            windows[rows, :, : change.shape[2]] += change
    return windows


def _changes_by_late_paths(
    response: PathResponse, designed: Designed, sent: Spectra
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each late path, yield the realizations in which it is late, and the change to the start of their windows.

    There the path brings the previous OFDM symbol, in place of the cyclic extension of the present one. If the delay
    is not a whole number of samples, the two symbols share one sample.
    """
    band, excess = sent.band, response.excess(sent.band)
    frequencies, has_one_delay = sent.frequencies[:, None, None], excess.shape[2] == 1
    prefix_shift = np.exp(2j * np.pi * frequencies * band.prefix / band.fft_size)
    for antenna, path in np.argwhere(excess.any(axis=(0, 1))):
        rows = np.flatnonzero(excess[:, :, antenna, path].any(axis=1))
        antennas = slice(None) if has_one_delay else slice(antenna, antenna + 1)
        gains = designed(response.gains[:, None, ..., path])[rows][..., antennas]
        delays, late = (each[rows, None, None, :, antenna, path] for each in (response.delays, excess))
        points = (sent.values[rows, ..., antennas] @ gains.mT) * np.exp(-2j * np.pi * frequencies * delays)
        change = sent.in_time(points[:, :, :-1] * prefix_shift - points[:, :, 1:])[:, :, : int(np.ceil(late.max()))]
        yield rows, change * np.clip(late - np.arange(change.shape[2])[:, None], 0, 1)
