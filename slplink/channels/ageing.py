"""A channel that changes from slot to slot of a block, with the Doppler spectrum of Clarke and Jakes.

The channel of slot l is rho_l H + G_l - rho_l G_0, where rho_l = J0(2 pi f_D T l), and G is an independent process
with that autocorrelation. So any two slots at a distance of l have the correlation rho_l.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # its submodules load on first use

from slplink import backend
from slplink.channels.models import Channel, RayleighChannel
from slplink.core.context import EMPTY, Context, mapped
from slplink.core.problem import propagate
from slplink.errors import InputError
from slplink.support.parts import is_users, overrides

MAX_ENTRIES = 2**26
"""The most entries in the waves of one chunk. They then take 1 GiB."""
MAX_TERMS = 2**28
"""The most waves times slots in a block. Adding up one such block takes about half a minute."""


def wave_count(doppler: float, block_length: int) -> int:
    """Return the number of waves that approximates J0 to within 1e-6 over the block.

    G is a sum of waves from evenly spaced directions.
    """
    phase = 2 * math.pi * doppler * block_length
    return math.ceil(phase / 2 + 3 * phase ** (1 / 3)) + 2


@dataclass(frozen=True)
class Ageing:
    """How R channels change.

    Attributes:
        doppler: f_D T.
        waves: the amplitudes of G's waves, ``[R, waves, K, Nt]``.
        row_waves: the same for the users' rows of a design's context, each ``[R, waves, K, ...]``.
    """

    doppler: float
    waves: np.ndarray
    row_waves: Mapping[str, np.ndarray]

    def part(self, rows: slice) -> Self:
        return type(self)(self.doppler, self.waves[rows], mapped(self.row_waves, lambda array: array[rows]))

    def apply(
        self, unaged: np.ndarray, x: np.ndarray, designed: Callable[[np.ndarray, Context], np.ndarray]
    ) -> np.ndarray:
        """Return the received signal, ``[R, L, K]``, from Hx and x. ``designed`` applies the design to one wave."""
        count = self.waves.shape[1]
        phases = 2 * np.pi * self.doppler * np.arange(x.shape[1])[:, None]
        correlation = scipy.special.j0(phases)
        y = correlation * unaged
        for wave, shift in enumerate(np.cos(np.pi * (np.arange(count) + 0.5) / count)):
            weights = (np.exp(1j * phases * shift) - correlation) / np.sqrt(count)
            rows = Context({name: array[:, wave, None] for name, array in self.row_waves.items()})
            y += weights * propagate(designed(self.waves[:, wave, None], rows), x)
        return y


def refuse_many_waves(doppler: float, block_length: int, entries: int) -> None:
    """``entries`` counts what ages in the largest chunk."""
    waves = wave_count(doppler, block_length)
    if waves * entries > MAX_ENTRIES or waves * block_length > MAX_TERMS:
        raise InputError(
            f"doppler = {doppler} is too fast for a block_length of {block_length:,} at this size: the channel "
            f"would be a sum of {waves:,} waves. Use a shorter block."
        )


def draw_waves(
    model: Channel, channel: np.ndarray, rows: Mapping[str, np.ndarray], count: int, rescaled: bool
) -> tuple[np.ndarray, Context]:
    """Draw the waves for a model's channels, ``[R, K, Nt]``, and for the users' rows of its context.

    The built-in Rayleigh fading, correlated or not, ages into fading with the same distribution, unless each user was
    ``rescaled`` after the draw. For any other channel, only one draw is known. So it ages into independent Rayleigh
    fading with each user's present gain.
    """
    R, K, Nt = channel.shape
    if isinstance(model, RayleighChannel) and not overrides(model, RayleighChannel, "draw") and not rescaled:
        return backend.flat_fading(R * count, K, Nt, model.spatial_correlation()).reshape(R, count, K, Nt), EMPTY
    gains = {} if rescaled or is_users(model, "draw") else model.context_gains or {}
    waves = _independent_waves(channel, count, model.mean_gain if gains else None)
    return waves, Context({name: _independent_waves(array, count, gains.get(name)) for name, array in rows.items()})


def _independent_waves(array: np.ndarray, count: int, mean_gain: float | None) -> np.ndarray:
    """Draw waves for an array ``[R, K, ...]``. Without a mean gain, each row keeps its present gain."""
    rows = array.reshape(*array.shape[:2], -1)
    R, K, entries = rows.shape
    gains = np.mean(np.abs(rows) ** 2, axis=-1)[:, None, :, None] if mean_gain is None else mean_gain
    waves = backend.flat_fading(R * count, K, entries).reshape(R, count, K, entries) * np.sqrt(gains)
    return waves.reshape(R, count, *array.shape[1:])
