"""The band of a link: its subcarriers, its cyclic prefix, and the limits on the size of a frame."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from slplink.channels.models import Channel
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.responses import DELAY_ROUNDING
from slplink.core.subcarriers import FLAT, MAX_FFT_SIZE, Subcarriers
from slplink.errors import InputError
from slplink.support.number_syntax import sequence

MAX_FRAME_ENTRIES = 2**23
"""The most time samples of a frame over all antennas, and the most entries of its channel. Each then takes 128 MiB."""
MAX_FRAME_SYMBOLS = 2**21
"""The most symbols of a frame over all users."""


class BandKeys(NamedTuple):
    """The keys that make a link wideband. ``Link`` explains them."""

    subcarriers: int | None
    used_subcarriers: Any
    fft_size: int | None
    cyclic_prefix: int | None
    subcarrier_spacing_khz: float | None
    channel_bandwidth_mhz: float | None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls._make(map(values.get, cls._fields))

    def layout(self) -> Subcarriers:
        """Return the subcarriers in their transform, before any oversampling and without a prefix."""
        if self.used_subcarriers is not None:
            frequencies = signed_indices(self.used_subcarriers)
            if self.subcarriers not in (None, len(frequencies)):
                raise InputError(
                    f"used_subcarriers names {len(frequencies)} subcarriers, but subcarriers = {self.subcarriers}. "
                    "Leave out subcarriers."
                )
            band = Subcarriers.chosen(frequencies, self.fft_size, self.subcarrier_spacing_khz)
        elif self.subcarriers is not None:
            band = Subcarriers.centred(self.subcarriers, self.fft_size, self.subcarrier_spacing_khz)
        elif given := [name for name, value in self._asdict().items() if value is not None]:
            raise InputError(f"{given[0]} needs subcarriers.")
        else:
            return FLAT
        return band if self.channel_bandwidth_mhz is None else band.in_channel(self.channel_bandwidth_mhz)


def signed_indices(given: Any) -> np.ndarray:
    """Return the indices of subcarriers in rising order, from numbers or ranges such as ``["-26:-1", "1:26"]``."""
    indices = sequence(given)
    if unfit := [each for each in indices if not isinstance(each, int) or abs(each) > MAX_FFT_SIZE // 2]:
        raise InputError(f"{unfit[0]} is not the index of a subcarrier: give whole numbers, counted from the carrier.")
    values, counts = np.unique(indices, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"the subcarrier {values[counts.argmax()]} is named twice.")
    return values


def band_of(model: Channel, block_length: int, keys: BandKeys) -> Subcarriers:
    """Return the subcarriers with their prefix."""
    band = keys.layout()
    if not band.is_wideband:
        return band
    in_time = band.oversampled() if keys.fft_size is None else band
    refuse_large_frame(in_time, block_length, model.rows, model.antennas)
    return replace(in_time, prefix=in_time.oversampling * _prefix(model, band, keys.cyclic_prefix))


def _prefix(model: Channel, band: Subcarriers, given: int | None) -> int:
    """Return the length of the prefix in samples. By default it covers the channel, if the longest delay is known."""
    delay: float | None = 0.0
    if isinstance(model, SelectiveChannel):
        delay = model.delay_in_samples(band) if model.has_last_path or given is None else None
    needed = None if delay is None else math.ceil(delay - DELAY_ROUNDING)
    if needed is not None and needed >= band.fft_size:
        raise InputError(
            f"the channel's last path is {needed:,} samples late, and an OFDM symbol has only fft_size = "
            f"{band.fft_size:,}. Use fewer taps, shorter delays or a smaller subcarrier_spacing_khz. Except for taps, "
            "delays are read as seconds."
        )
    if given is None:
        return band.usual_prefix if needed is None else needed
    if not isinstance(given, numbers.Integral) or not 0 <= given <= band.fft_size:
        raise InputError(f"cyclic_prefix = {given!r}: must be a whole number of samples from 0 to {band.fft_size}.")
    if needed and given < needed and isinstance(model, SelectiveChannel) and not model.has_paths:
        raise InputError(
            f"cyclic_prefix = {given} is shorter than the channel, which lasts about {needed} samples. Taps from an "
            "inverse FFT do not show the exact delays, on which the interference depends. Give a longer prefix, or "
            "a file of paths with their delays."
        )
    return int(given)


def refuse_large_frame(band: Subcarriers, block_length: int, users: int, antennas: int) -> None:
    L, F, K = block_length, band.count, users
    sizes = {
        "block_length x fft_size x antennas": (L * band.fft_size * antennas, MAX_FRAME_ENTRIES),
        "subcarriers x users x antennas": (F * K * antennas, MAX_FRAME_ENTRIES),
        "block_length x subcarriers x users": (L * F * K, MAX_FRAME_SYMBOLS),
    }
    for product, (size, most) in sizes.items():
        if size > most:
            raise InputError(f"the frame is too large: {product} is {size:,}, and the limit is {most:,}.")
