"""What makes a link wideband: its subcarriers, its cyclic prefix, and the settings that it refuses."""

import math
import numbers
from dataclasses import replace
from typing import TYPE_CHECKING

from slplink.channels.models import Channel
from slplink.channels.multipath import MultipathChannel, SelectiveChannel
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.link.transmitter import Transmitter
from slplink.support.parts import defines, overrides

if TYPE_CHECKING:
    from slplink.link.chain import Link

USUAL_PREFIX = 144 / 2048
"""The normal cyclic prefix of LTE and 5G NR, as a share of an OFDM symbol."""
MAX_FRAME_ENTRIES = 2**23
"""The most time samples of a frame over all antennas, and the most entries of its channel. Each then takes 128 MiB."""
MAX_FRAME_SYMBOLS = 2**21
"""The most symbols of a frame over all users."""
DELAY_ROUNDING = 1e-4
"""A delay that exceeds a whole number of samples by less than this does not lengthen the prefix."""


def subcarriers_of(link: "Link") -> Subcarriers | None:
    """Return the link's subcarriers with their prefix, or None for a flat link."""
    if link.subcarriers is None:
        for name in ("fft_size", "cyclic_prefix", "subcarrier_spacing_khz"):
            if getattr(link, name) is not None:
                raise InputError(f"{name} needs subcarriers.")
        return None
    grid = Subcarriers.centred(link.subcarriers, link.fft_size, link.subcarrier_spacing_khz)
    refuse_large_frame(grid, link.block_length, link.channel.users, link.channel.antennas)
    _refuse_unfit_parts(link)
    return replace(grid, prefix=_prefix(link.channel, grid, link.cyclic_prefix))


def _prefix(model: Channel, grid: Subcarriers, given: int | None) -> int:
    """Return the length of the prefix in samples.

    The link is simulated on the subcarriers, which is exact only if the prefix covers the channel.
    """
    delay: float | None = 0.0
    if isinstance(model, SelectiveChannel):
        delay = model.delay_in_samples(grid) if model.has_last_path or given is None else None
    needed = None if delay is None else math.ceil(delay - DELAY_ROUNDING)
    if needed is not None and needed >= grid.fft_size:
        raise InputError(
            f"the channel's last path is {needed:,} samples late, and an OFDM symbol has only fft_size = "
            f"{grid.fft_size:,}. Use fewer taps, shorter delays or a smaller subcarrier_spacing_khz. Except for taps, "
            "delays are read as seconds."
        )
    if given is None:
        return round(USUAL_PREFIX * grid.fft_size) if needed is None else needed
    if not isinstance(given, numbers.Integral) or not (needed or 0) <= given <= grid.fft_size:
        raise InputError(
            f"cyclic_prefix = {given!r}: must be a whole number of samples from {needed or 0}, which covers the "
            f"channel, to {grid.fft_size}. Interference between OFDM symbols is not simulated."
        )
    return int(given)


def refuse_large_frame(grid: Subcarriers, block_length: int, users: int, antennas: int) -> None:
    L, F, K = block_length, grid.count, users
    sizes = {
        "block_length x fft_size x antennas": (L * grid.fft_size * antennas, MAX_FRAME_ENTRIES),
        "subcarriers x users x antennas": (F * K * antennas, MAX_FRAME_ENTRIES),
        "block_length x subcarriers x users": (L * F * K, MAX_FRAME_SYMBOLS),
    }
    for product, (size, most) in sizes.items():
        if size > most:
            raise InputError(f"the frame is too large: {product} is {size:,}, and the limit is {most:,}.")


def _refuse_unfit_parts(link: "Link") -> None:
    model, name = link.channel, type(link.channel).__name__
    obstacles = {
        "doppler, since the interference between subcarriers is not simulated": link.doppler,
        "sampling = importance, since a frame has too many channels to weight": link.sampling == "importance",
        f"{name}, whose own apply takes one channel for a block": overrides(model, Channel, "apply"),
        f"{name}, whose own draw gives no paths. Override draw_paths too": _draw_hides_paths(model),
        f"{type(link.transmitter).__name__}, whose own precode or scheme would not see the time samples. Put that "
        "step into a scheme's solve_frame, or into a front end": overrides(
            link.transmitter, Transmitter, "precode", "scheme"
        ),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise InputError(f"subcarriers does not work with {obstacle}.")


def _draw_hides_paths(model: Channel) -> bool:
    """Return whether a subclass has changed the flat channel alone, so that a wideband link would ignore the change."""
    if not isinstance(model, MultipathChannel):
        return False
    owners = (model, *type(model).__mro__)
    latest = next(owner for owner in owners if defines(owner, "draw") or defines(owner, "draw_paths"))
    return not defines(latest, "draw_paths")
