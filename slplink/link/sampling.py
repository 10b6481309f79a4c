"""How a chunk is sampled: plainly, or by importance, with a weight for each realization."""

from typing import cast

import numpy as np

from slplink import backend
from slplink.channels import side_information
from slplink.channels.models import Channel, RayleighChannel
from slplink.core.context import EMPTY, Context
from slplink.link import tilts
from slplink.link.transmitter import Symbols, Transmitter
from slplink.support.arrays import frozen
from slplink.support.parts import overrides

SAMPLINGS = ("plain", "importance")
LEAST_GAIN_SHARE = 0.25


class PlainSampler:
    """Leaves every draw as the link's parts make it. A sampler serves one chunk."""

    weights: np.ndarray | None = None

    def channels(self, model: Channel, chunk: range, rng: np.random.Generator) -> tuple[np.ndarray, Context]:
        return side_information.drawn(model, chunk, rng)

    def noise(self, model: Channel, noise: np.ndarray, variance: float) -> np.ndarray:
        return noise

    def symbols(self, transmitter: Transmitter, channel: np.ndarray, drawn: Symbols) -> Symbols:
        return drawn


class ImportanceSampler(PlainSampler):
    """Tilts each draw whose plain density is known. A weight is the plain density divided by the tilted density.

    At an SNR of P, a channel with a gain of K / P already gets many bits wrong. So only a few draws go far below it.
    """

    def __init__(self, seed: np.random.SeedSequence, highest_snr: float) -> None:
        self._rng, self._highest_snr = np.random.default_rng(seed), highest_snr

    def channels(self, model: Channel, chunk: range, rng: np.random.Generator) -> tuple[np.ndarray, Context]:
        """Return the tilted channels.

        The correlation is a fixed function of the independent entries, so it is applied after they are tilted.
        """
        independent = backend.flat_fading(len(chunk), model.rows, model.antennas)
        least_gain = LEAST_GAIN_SHARE * model.rows / self._highest_snr
        tilted = self._weighed(*tilts.tilted_channels(independent, self._rng, least_gain))
        return backend.correlated(tilted, cast(RayleighChannel, model).spatial_correlation()), EMPTY

    def noise(self, model: Channel, noise: np.ndarray, variance: float) -> np.ndarray:
        if overrides(model, Channel, "noise"):
            return noise
        return frozen(self._weighed(*tilts.tilted_noise(noise, variance, self._rng)))

    def symbols(self, transmitter: Transmitter, channel: np.ndarray, drawn: Symbols) -> Symbols:
        if transmitter.code or overrides(transmitter, Transmitter, "source", "encode", "map"):
            return drawn  # these symbols need not be independent and uniform
        constellation, (message, bits, _, sizes) = transmitter.constellation, drawn
        if len(constellation.groups) > 1 or channel.shape[1] != bits.shape[2]:  # the tilt needs one row for each stream
            return drawn
        plain = bits @ 2 ** np.arange(constellation.bits_per_symbol)[::-1]
        indices = self._weighed(*tilts.tilted_symbols(plain, constellation, channel, self._rng))
        bits = constellation.bits[indices]
        arrays = bits.swapaxes(1, 2).reshape(message.shape), bits, constellation.points[indices], sizes
        return Symbols(*map(frozen, arrays))

    def _weighed(self, draws: np.ndarray, density: np.ndarray) -> np.ndarray:
        self.weights = (1.0 if self.weights is None else self.weights) / density
        return draws


def sampler_of(sampling: str, seed: np.random.SeedSequence, highest_snr: float) -> PlainSampler:
    """``highest_snr`` is the largest received SNR that the draws will serve."""
    return ImportanceSampler(seed, highest_snr) if sampling == "importance" else PlainSampler()
