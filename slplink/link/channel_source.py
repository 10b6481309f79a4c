"""A chunk's channels: as the model draws them, normalised, estimated, aged, and after the path loss."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from slplink import backend
from slplink.channels import ageing, side_information
from slplink.channels.design import design_of
from slplink.channels.models import Channel, estimated
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.normalization import Normalization, with_unit_gains
from slplink.channels.responses import PathResponse, Response
from slplink.channels.state import ChannelState
from slplink.core.context import EMPTY, LINK_GAINS, Context, mapped
from slplink.core.grid import Grid
from slplink.core.problem import power
from slplink.core.streams import Streams
from slplink.core.subcarriers import Subcarriers
from slplink.link.random_streams import Seeds, Stream
from slplink.link.refused_pairs import Feature, refuse_pairs
from slplink.link.sampling import PlainSampler
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import is_built_in, overrides


@dataclass(frozen=True)
class ChannelSource:
    """A model, and what a link does to its draws. ``context`` is added to the context that the model draws."""

    model: Channel
    normalization: Normalization | None
    doppler: float
    context: Mapping[str, np.ndarray]

    @property
    def error_variance(self) -> float:
        """The variance of the estimate's error before the path loss."""
        return self.model.csi_error * (1 if self.normalization else self.model.mean_gain)

    def mean_gains(self, streams: Streams, chunk: np.ndarray) -> np.ndarray | float:
        """Return each stream's mean of |h|^2. It is measured on a chunk's channels if they refute a user's model."""
        declared = (1.0 if self.normalization else self.model.mean_gain or 1.0) * streams.stream_path_gain
        if self.normalization or is_built_in(self.model):
            return declared
        measured = power(chunk).mean(axis=(0, 1)) / self.model.antennas
        measured = measured.reshape(streams.users, -1).mean(axis=1).repeat(streams.per_user)
        return np.where((measured > 0) & ((measured < declared / 2) | (measured > 2 * declared)), measured, declared)

    def distinct_channels(self, band: Subcarriers) -> int:
        """Return how many channels the transmitter knows in each realization.

        A design holds for a whole frame. If the subcarriers share their channel, a scheme can design it in one block.
        """
        return 1 if design_of(self.model) and not isinstance(self.model, SelectiveChannel) else band.count

    def draw(self, grid: Grid, streams: Streams, seeds: Seeds, sampler: PlainSampler) -> ChannelState:
        """Return the channels of a whole chunk."""
        model, chunk = self.model, seeds.chunks.around(seeds.first)
        with backend.seeded(seeds.of_chunk(Stream.CHANNEL)) as rng:
            channel, drawn, response = self._drawn(grid.band, chunk, rng, sampler)
        gains = side_information.link_gains(model, frozen(channel), drawn)
        drawn = Context({name: array for name, array in drawn.items() if name != LINK_GAINS}) if drawn else drawn
        channel, context = frozen(channel), _for_all_slots(drawn)
        state = ChannelState(channel, channel, context, context, response, designed=design_of(model), link_gains=gains)
        state = self._normalized_and_estimated(state, drawn, self.distinct_channels(grid.band), seeds)
        if self.doppler:
            state = self._aged(state, drawn, grid, seeds)
        if streams.path_loss_db is not None:  # last, so that each user's error is a share of its own gain
            rows = side_information.user_rows(model, drawn, "path_loss_db")
            state = state.scaled(np.asarray(np.sqrt(streams.path_gain)), rows)
        own = {**_for_all_slots(self._own_context(len(chunk)))}
        own |= {} if state.link_gains is None else {LINK_GAINS: state.link_gains}
        context, known = (Context({**own, **each}) for each in (state.context, state.estimated_context))
        return replace(state, context=context, estimated_context=known)

    def sample_context(self, band: Subcarriers, count: int) -> Context:
        """Return the context of one realization, from a chunk of this size."""
        has_paths = band.is_wideband and isinstance(self.model, SelectiveChannel)  # which come without a context
        with backend.on_cpu(), backend.seeded(np.random.SeedSequence(0)) as rng:
            drawn = EMPTY if has_paths else side_information.drawn(self.model, range(count), rng)[1]
        return mapped({**self._own_context(1), **drawn}, lambda array: array[0])

    def _drawn(
        self, band: Subcarriers, chunk: range, rng: np.random.Generator, sampler: PlainSampler
    ) -> tuple[np.ndarray, Context, Response | None]:
        """Return the model's channels, ``[R, F, K, Nt]``. A flat model gives all subcarriers the same channel."""
        if band.is_wideband and isinstance(self.model, SelectiveChannel):
            response = self.model.draw_response(chunk, rng, band)
            return response.at(band.frequencies), EMPTY, response
        flat, context = sampler.channels(self.model, chunk, rng)
        if not band.is_wideband:
            return flat[:, None], context, None
        return flat.astype(complex)[:, None].repeat(band.count, axis=1), context, PathResponse.flat(flat)

    def _normalized_and_estimated(self, state: ChannelState, drawn: Context, count: int, seeds: Seeds) -> ChannelState:
        """``count`` channels of each realization are estimated. The context is estimated at the model's own scale."""
        model = self.model
        if not (model.csi_error or overrides(model, Channel, "estimate", "estimate_context")):
            state = self._normalized(state, drawn)
            return replace(state, estimate=state.channel[:, :count]) if count < state.channel.shape[1] else state
        with backend.seeded(seeds.of_chunk(Stream.CONTEXT_ESTIMATE)) if drawn else contextlib.nullcontext():
            state = replace(state, estimated_context=_for_all_slots(side_information.estimated(model, drawn)))
        state = self._normalized(state, drawn)
        if model.follows_context and state.designed:
            return replace(state, estimate=state.designed(state.channel[:, :count], state.estimated_context, {}))
        with backend.seeded(seeds.of_chunk(Stream.ESTIMATE)):
            return replace(state, estimate=self._estimate(state.channel[:, :count], state.link_gains))

    def _normalized(self, state: ChannelState, drawn: Context) -> ChannelState:
        if not self.normalization:
            return state
        is_side_information = drawn and not state.designed and type(self.model).__name__
        refuse_pairs({Feature.NORMALIZATION: True, Feature.SIDE_INFORMATION: is_side_information})
        factors = self.normalization.factors(power(state.channel).mean(axis=1) / self.model.antennas)
        state = state.scaled(factors, side_information.user_rows(self.model, drawn, "channel_normalize"))
        if state.link_gains is None or self.normalization.how != "user":
            return state
        return replace(state, link_gains=with_unit_gains(np.sqrt(state.link_gains), self.model.user_antennas) ** 2)

    def _estimate(self, channel: np.ndarray, link_gains: np.ndarray | None) -> np.ndarray:
        model = self.model
        if link_gains is not None and not overrides(model, Channel, "estimate"):
            return frozen(estimated(channel, model.csi_error, 1.0, np.sqrt(link_gains)))
        unit = np.sqrt(model.mean_gain) if self.normalization else 1  # the model sizes its error for its own gain
        matrices = channel.reshape(-1, model.rows, model.antennas)
        estimate = returned_arrays.values(model, "estimate", model.estimate(matrices * unit), matrices.shape)
        return frozen(estimate.reshape(channel.shape) / unit)

    def _aged(self, state: ChannelState, drawn: Context, grid: Grid, seeds: Seeds) -> ChannelState:
        """Draw how the channels change. The users move, so their rows of a design's context change too."""
        model, count = self.model, ageing.wave_count(self.doppler, grid)
        names = side_information.user_rows(model, drawn, "doppler") if state.designed else ()
        channel, rows = state.channel[:, 0], {name: state.context[name][:, 0] for name in names}
        response = state.response if isinstance(model, SelectiveChannel) else None
        entries = response.entries if response else sum(array[0].size for array in (channel, *rows.values()))
        ageing.refuse_many_waves(self.doppler, grid, seeds.chunks.largest * entries)
        rescaled = self.normalization is not None and self.normalization.how == "user"
        with backend.seeded(seeds.of_chunk(Stream.AGEING)) as rng:
            if state.link_gains is not None and not state.designed:
                waves = ageing.draw_link_waves(state.link_gains, response, count), EMPTY
            elif response:
                waves = ageing.draw_selective_waves(model, response, count, rescaled, rng), EMPTY
            else:
                waves = ageing.draw_waves(model, channel, rows, count, rescaled)
        if model.follows_context and state.designed:
            waves = state.designed(waves[0], {**state.context, **waves[1]}, {}), waves[1]
        return replace(state, ageing=ageing.Ageing(self.doppler, *waves), user_rows=names)

    def _own_context(self, count: int) -> Context:
        return mapped(self.context, lambda array: np.repeat([array], count, axis=0))


def _for_all_slots(context: Context) -> Context:
    """The slots of a block share their context, along a new axis of size 1."""
    return mapped(context, lambda array: array[:, None])
