"""The band of a link: its subcarriers, its cyclic prefix, and the limits on the size of a frame."""

import math
import numbers
from dataclasses import replace

from slplink.channels.models import Channel
from slplink.channels.multipath import SelectiveChannel
from slplink.core.subcarriers import FLAT, Subcarriers
from slplink.errors import InputError

USUAL_PREFIX = 144 / 2048
"""The normal cyclic prefix of LTE and 5G NR, as a share of an OFDM symbol."""
MAX_FRAME_ENTRIES = 2**23
"""The most time samples of a frame over all antennas, and the most entries of its channel. Each then takes 128 MiB."""
MAX_FRAME_SYMBOLS = 2**21
"""The most symbols of a frame over all users."""
DELAY_ROUNDING = 1e-4
"""A delay that exceeds a whole number of samples by less than this does not lengthen the prefix."""


def band_of(
    model: Channel,
    block_length: int,
    subcarriers: int | None,
    fft_size: int | None,
    cyclic_prefix: int | None,
    subcarrier_spacing_khz: float | None,
) -> Subcarriers:
    """Return the subcarriers with their prefix. Without ``subcarriers`` the link is flat."""
    if subcarriers is None:
        others = {
            "fft_size": fft_size,
            "cyclic_prefix": cyclic_prefix,
            "subcarrier_spacing_khz": subcarrier_spacing_khz,
        }
        if given := [name for name, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} needs subcarriers.")
        return FLAT
    band = Subcarriers.centred(subcarriers, fft_size, subcarrier_spacing_khz)
    in_time = band.oversampled() if fft_size is None else band
    refuse_large_frame(in_time, block_length, model.users, model.antennas)
    return replace(in_time, prefix=in_time.oversampling * _prefix(model, band, cyclic_prefix))


def _prefix(model: Channel, band: Subcarriers, given: int | None) -> int:
    """Return the length of the prefix in samples.

    The link is simulated on the subcarriers, which is exact only if the prefix covers the channel.
    """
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
        return round(USUAL_PREFIX * band.fft_size) if needed is None else needed
    if not isinstance(given, numbers.Integral) or not (needed or 0) <= given <= band.fft_size:
        raise InputError(
            f"cyclic_prefix = {given!r}: must be a whole number of samples from {needed or 0}, which covers the "
            f"channel, to {band.fft_size}. Interference between OFDM symbols is not simulated."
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
