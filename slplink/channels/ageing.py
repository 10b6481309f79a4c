"""A channel that changes from slot to slot of a block, with the Doppler spectrum of Clarke and Jakes.

The channel of slot l is rho_l H + G_l - rho_l G_0, where rho_l = J0(2 pi f_D T l), and G is an independent process
with that autocorrelation. So any two slots at a distance of l have the correlation rho_l.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from slplink import backend
from slplink.channels.models import Channel, RayleighChannel
from slplink.core.problem import propagate
from slplink.support.parts import overrides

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
    """``doppler`` is f_D T, and ``waves`` are the amplitudes of G's waves, ``[R, waves, K, Nt]``."""

    doppler: float
    waves: np.ndarray

    def apply(self, unaged: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the received signal, ``[R, L, K]``, from Hx and x."""
        count = self.waves.shape[1]
        phases = 2 * np.pi * self.doppler * np.arange(x.shape[1])[:, None]
        correlation = scipy.special.j0(phases)
        y = correlation * unaged
        for wave, shift in enumerate(np.cos(np.pi * (np.arange(count) + 0.5) / count)):
            weights = (np.exp(1j * phases * shift) - correlation) / np.sqrt(count)
            y += weights * propagate(self.waves[:, wave, None], x)
        return y


def draw_waves(model: Channel, channel: np.ndarray, count: int, rescaled: bool) -> np.ndarray:
    """Draw the waves for channels ``[R, K, Nt]`` of a model, which may have been ``rescaled`` after the draw.

    Rayleigh fading, correlated or not, ages into fading with the same distribution. For any other channel, only one
    draw is known, so it ages into independent Rayleigh fading with each user's present gain.
    """
    R, K, Nt = channel.shape
    if isinstance(model, RayleighChannel) and not overrides(model, RayleighChannel, "draw") and not rescaled:
        return backend.flat_fading(R * count, K, Nt, model.spatial_correlation()).reshape(R, count, K, Nt)
    gains = np.mean(np.abs(channel) ** 2, axis=-1)
    return backend.flat_fading(R * count, K, Nt).reshape(R, count, K, Nt) * np.sqrt(gains)[:, None, :, None]
