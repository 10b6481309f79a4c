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
from slplink.channels.multipath import MultipathChannel
from slplink.channels.responses import PathResponse, Response
from slplink.core.context import EMPTY, Context, mapped
from slplink.core.grid import Grid
from slplink.errors import InputError
from slplink.support.parts import is_built_in, is_users, overrides

MAX_ENTRIES = 2**26
"""The most entries in the waves of one chunk. They then take 1 GiB."""
MAX_TERMS = 2**28
"""The most waves times slots in a block. Adding up one such block takes about half a minute."""


def wave_count(doppler: float, grid: Grid) -> int:
    """Return the number of waves that approximates J0 to within 1e-6 over the block.

    G is a sum of waves from evenly spaced directions.
    """
    phase = 2 * math.pi * doppler * grid.length * grid.band.stretch
    return math.ceil(phase / 2 + 3 * phase ** (1 / 3)) + 2


@dataclass(frozen=True)
class Ageing:
    """How R channels change.

    Attributes:
        doppler: f_D T.
        waves: the amplitudes of G's waves, ``[R, waves, K, Nt]``. If the channel varies over frequency, a last axis
            holds its paths or its subcarriers.
        row_waves: the same for the users' rows of a design's context, each ``[R, waves, K, ...]``.
    """

    doppler: float
    waves: np.ndarray
    row_waves: Mapping[str, np.ndarray]

    def part(self, rows: slice) -> Self:
        return type(self)(self.doppler, self.waves[rows], mapped(self.row_waves, lambda array: array[rows]))

    def wave(self, number: int) -> tuple[np.ndarray, Context]:
        """Return one wave as a channel, ``[R, 1, K, Nt, ...]``, with its part of the context."""
        return self.waves[:, number, None], mapped(self.row_waves, lambda array: array[:, number, None])

    def mixed(self, unaged: np.ndarray, times: np.ndarray, through_wave: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return the received signal at these times, from the signals that H and each of the waves would give."""
        count = self.waves.shape[1]
        phases = 2 * np.pi * self.doppler * times
        correlation = scipy.special.j0(phases)
        y = correlation * unaged
        for wave, shift in enumerate(np.cos(np.pi * (np.arange(count) + 0.5) / count)):
            y += (np.exp(1j * phases * shift) - correlation) / np.sqrt(count) * through_wave(wave)
        return y


def refuse_many_waves(doppler: float, grid: Grid, entries: int) -> None:
    """``entries`` counts what ages in the largest chunk."""
    waves = wave_count(doppler, grid)
    if waves * entries > MAX_ENTRIES or waves * grid.length * grid.band.fft_size > MAX_TERMS:
        raise InputError(
            f"doppler = {doppler} is too fast for a block_length of {grid.length:,} at this size: the channel "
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


def draw_selective_waves(
    model: Channel, response: Response, count: int, rescaled: bool, rng: np.random.Generator
) -> np.ndarray:
    """Do the same for a channel that varies over frequency. A last axis holds its paths or its subcarriers.

    Each path fades on its own. The waves of a table are random mixtures of each user's antennas. So they have the
    present gain on each subcarrier, and are as smooth over frequency as the table is.
    """
    keeps_its_draws = isinstance(response, PathResponse) and is_built_in(model) and not rescaled
    if keeps_its_draws and isinstance(model, MultipathChannel) and model.has_rayleigh_taps:
        assert isinstance(response, PathResponse)
        realizations = range(len(response.gains))
        return np.stack([model.draw_paths(realizations, rng)[0] for _ in range(count)], axis=1).astype(complex)
    return _waves_like(response, count)


def _waves_like(response: Response, count: int) -> np.ndarray:
    if isinstance(response, PathResponse):
        R, K, Nt, P = response.gains.shape
        sizes = np.sqrt(np.mean(np.abs(response.gains) ** 2, axis=2, keepdims=True))
        return backend.flat_fading(R * count, K, Nt * P).reshape(R, count, K, Nt, P) * sizes[:, None]
    R, _, K, Nt = response.channels.shape
    by_antenna = np.moveaxis(response.channels, 1, -1)
    mixtures = (backend.flat_fading(R, K, Nt * Nt).reshape(R, K, Nt, Nt) / np.sqrt(Nt) for _ in range(count))
    return np.stack([mixture @ by_antenna for mixture in mixtures], axis=1)


def draw_link_waves(link_gains: np.ndarray, response: Response | None, count: int) -> np.ndarray:
    """Draw waves that keep each link's own gain. Over frequency, they are like the present channel of their user."""
    sizes = np.sqrt(link_gains)
    R, _, K, Nt = sizes.shape
    if response is None:
        return backend.flat_fading(R * count, K, Nt).reshape(R, count, K, Nt) * sizes
    evened = np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    values = response.gains if isinstance(response, PathResponse) else np.moveaxis(response.channels, 1, -1)
    return _waves_like(response.with_values(values * evened[:, 0, ..., None]), count) * sizes[..., None]


def _independent_waves(array: np.ndarray, count: int, mean_gain: float | None) -> np.ndarray:
    """Draw waves for an array ``[R, K, ...]``. Without a mean gain, each row keeps its present gain."""
    rows = array.reshape(*array.shape[:2], -1)
    R, K, entries = rows.shape
    gains = np.mean(np.abs(rows) ** 2, axis=-1)[:, None, :, None] if mean_gain is None else mean_gain
    waves = backend.flat_fading(R * count, K, entries).reshape(R, count, K, entries) * np.sqrt(gains)
    return waves.reshape(R, count, *array.shape[1:])
