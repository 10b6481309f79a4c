"""A chunk's channels: as the model draws them, normalised, as the transmitter knows them, and after the path loss."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slplink import backend
from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.responses import PathResponse, Response
from slplink.core.context import EMPTY, Context
from slplink.core.problem import power
from slplink.errors import InputError
from slplink.link.random_streams import Stream
from slplink.link.sampling import PlainSampler
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import overrides

if TYPE_CHECKING:
    from slplink.link.chain import Link

Seeds = Callable[[Stream], np.random.SeedSequence]


class Channels(NamedTuple):
    """The channels are ``[R, F, K, Nt]``, where F is 1 on a flat link. The context starts with R."""

    true: np.ndarray
    estimate: np.ndarray
    context: Context
    response: Response | None  # of a wideband link, which needs the channel out of band too


def draw_channels(link: "Link", chunk: range, seeds: Seeds, sampler: PlainSampler) -> Channels:
    model = link.channel
    draw = _over_frequency if link.grid else _flat
    channel, context, response = draw(link, chunk, seeds(Stream.CHANNEL), sampler)
    if link.normalization and context:
        raise InputError(
            f"channel_normalize cannot rescale {type(model).__name__}, whose context may rely on the scale. Normalise "
            "the channels in its method draw instead."
        )
    channel = estimate = frozen(channel)
    if model.csi_error or overrides(model, Channel, "estimate"):
        matrices = channel.reshape(-1, model.users, model.antennas)
        with backend.seeded(seeds(Stream.ESTIMATE)):
            estimate = returned_arrays.values(model, "estimate", _estimate(link, matrices), matrices.shape)
        estimate = estimate.reshape(channel.shape)
    if link.path_loss_db is not None:  # last, so that each user's error is a share of its own gain
        amplitudes = np.sqrt(link.path_gain)
        channel = frozen(channel * amplitudes[:, None])
        estimate = estimate * amplitudes[:, None]
        context = side_information.attenuated(model, context, amplitudes)
        response = response and response.scaled(amplitudes)
    return Channels(channel, estimate, context, response)


def _flat(
    link: "Link", chunk: range, seed: np.random.SeedSequence, sampler: PlainSampler
) -> tuple[np.ndarray, Context, Response | None]:
    normalized = link.normalization.prepared() if link.normalization else np.asarray
    with backend.seeded(seed) as rng:
        channel, context = sampler.channels(link.channel, chunk, rng)
    return normalized(channel)[:, None], context, None


def _over_frequency(
    link: "Link", chunk: range, seed: np.random.SeedSequence, sampler: PlainSampler
) -> tuple[np.ndarray, Context, Response | None]:
    """Return the channels over frequency. A flat model gives all subcarriers the same channel."""
    assert link.grid
    with backend.seeded(seed) as rng:
        if isinstance(link.channel, SelectiveChannel):
            response, context = link.channel.draw_response(chunk, rng, link.grid), EMPTY
        else:
            flat, context = sampler.channels(link.channel, chunk, rng)
            response = PathResponse.flat(flat)
    channel = response.at(link.grid.frequencies)
    if link.normalization:
        factors = link.normalization.factors(power(channel).mean(axis=1) / link.channel.antennas)
        channel *= factors[:, None, :, None]
        response = response.scaled(factors)
    return channel, context, response


def _estimate(link: "Link", channel: np.ndarray) -> np.ndarray:
    if not link.normalization:
        return link.channel.estimate(channel.copy())
    unit = np.sqrt(link.channel.mean_gain)  # the model sizes its error for its own gain
    return link.channel.estimate(channel * unit) / unit
