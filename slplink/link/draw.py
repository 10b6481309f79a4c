"""The first stage: all that is random in some realizations. Every precoder gets the same draw."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from slplink import backend
from slplink.channels.design import design_of
from slplink.channels.state import ChannelState
from slplink.core.combining import combined_channel
from slplink.core.context import LINK_GAINS, Context
from slplink.core.frames import on_band
from slplink.core.grid import Grid
from slplink.core.problem import Problem
from slplink.core.streams import Streams
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.link.channel_source import ChannelSource
from slplink.link.designing import Designers, Designs, designed, on_streams
from slplink.link.random_streams import Seeds, Stream
from slplink.link.sampling import PlainSampler
from slplink.link.transmitter import Transmitter, random_symbols
from slplink.modulation.constellations import standard
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import is_built_in


class PilotDraw(NamedTuple):
    """What is random in the pilots of R blocks, each ``[R, pilots, K]``. The noise is that of all antennas."""

    choices: np.ndarray  # from 0 to 1. Each picks a point from the alphabet that a scheme's pilots have.
    noise: np.ndarray
    signs: np.ndarray | None = None  # [pilots, K]: they make the pilots of one user's streams orthogonal


@dataclass(frozen=True)
class Draw:
    """R realizations of one chunk. L counts their slots of data, over all subcarriers."""

    problem: Problem  # what the transmitter knows, at 0 dB (plus offsets) whatever the level; batch shape [R, L]
    message: np.ndarray  # [R, K, message bits]
    bits: np.ndarray  # [R, L, K, bits per symbol]
    noise: np.ndarray  # [R, L, K Nr], at the users' antennas
    grid: Grid
    streams: Streams
    seeds: Seeds
    chunk_channels: ChannelState  # of the whole chunk that holds these realizations
    pilots: PilotDraw | None = None
    groups: np.ndarray | None = None  # [R], from ``Channel.drop_groups``
    weights: np.ndarray | None = None  # [R], under importance sampling: the weight of each realization
    repeats: bool | None = None  # if ``groups`` only holds equal channels together: whether any channel is repeated
    designs: Designs = field(default_factory=Designs)
    own_message_sizes: np.ndarray | None = None  # [K], if ``message`` is filled up with zeros

    def __len__(self) -> int:
        return len(self.bits)

    @property
    def first(self) -> int:
        """The index of the first realization."""
        return self.seeds.first

    @property
    def offset(self) -> int:
        """The place of the first realization in its chunk."""
        return self.seeds.chunks.offset(self.first)

    @property
    def message_sizes(self) -> np.ndarray:
        """The message bits of each stream."""
        return np.full(
            self.message.shape[1], self.message.shape[2] if self.own_message_sizes is None else self.own_message_sizes
        )

    @functools.cached_property
    def channels(self) -> ChannelState:
        return self.chunk_channels.part(slice(self.offset, self.offset + len(self)))

    @functools.cached_property
    def capacities(self) -> dict[float, tuple[np.ndarray, np.ndarray]]:
        """Keeps the capacity at each budget, so that it is computed once for all schemes."""
        return {}

    @property
    def channel(self) -> np.ndarray:
        """The true channel before any design, ``[R, 1, K, Nt]``, or ``[R, F, K, Nt]`` on a wideband link."""
        return self.channels.channel

    @functools.cached_property
    def has_late_paths(self) -> bool:
        """Whether a path in the chunk comes after the cyclic prefix."""
        response = self.chunk_channels.response
        return response is not None and response.late_share(self.grid.band) > 0

    @property
    def earlier_indices(self) -> np.ndarray:
        """The data of the OFDM symbol before each frame, ``[R, F, K]``, as places in the constellation."""
        rng = np.random.default_rng(self.seeds.of_chunk(Stream.EARLIER_SYMBOL))
        shape = (self.offset + len(self), self.grid.band.count, self.streams.count)
        return self.problem.constellation.random_indices(rng, shape)[self.offset :]

    def parts(self, size: int) -> Iterator[Self]:
        """Yield the same realizations in parts of at most ``size`` realizations."""
        return (self.part(slice(start, start + size)) for start in range(0, len(self), size))

    def part(self, rows: slice) -> Self:
        """Return some consecutive realizations."""
        return replace(
            self,
            problem=self.problem.part(0, rows),
            message=self.message[rows],
            bits=self.bits[rows],
            noise=self.noise[rows],
            seeds=replace(self.seeds, first=self.first + rows.start),
            pilots=self.pilots
            and self.pilots._replace(choices=self.pilots.choices[rows], noise=self.pilots.noise[rows]),
            designs=self.designs.part(rows),
            groups=None if self.groups is None else self.groups[rows],
            weights=None if self.weights is None else self.weights[rows],
        )

    @functools.cached_property
    def mapped_by_label(self) -> bool:
        """Whether the bits were mapped to a standard PSK or QAM constellation by its own labels."""
        constellation = self.problem.constellation
        if not all(standard(group.constellation) for group in constellation.groups):
            return False
        return np.array_equal(constellation.bits.take(self.problem.indices, axis=0), self.bits)


def drawn(
    realizations: range,
    source: ChannelSource,
    transmitter: Transmitter,
    grid: Grid,
    streams: Streams,
    seeds: Seeds,
    sampler: PlainSampler,
    designers: Designers,
) -> Draw:
    """Draw the whole chunk that holds the realizations, so that each depends on the seed and its index alone."""
    model, count = source.model, len(seeds.chunks.around(realizations.start))
    offset = seeds.chunks.offset(realizations.start)
    keep = slice(offset, offset + len(realizations))
    if keep.stop > count:
        raise InputError(f"{realizations} spans more than one chunk of {count} realizations.")
    parts = [part for part in (model, transmitter, transmitter.constellation, transmitter.code) if part is not None]
    seeded = backend.seeded_tensors if all(map(is_built_in, parts)) else backend.seeded
    shape = (count, grid.slots, model.rows)
    with backend.on_cpu():
        channels = source.draw(grid, streams, seeds, sampler)
        with seeded(seeds.of_chunk(Stream.NOISE)):
            noise = returned_arrays.values(model, "noise", model.noise(shape, streams.noise_variance), shape)
        with seeded(seeds.of_chunk(Stream.BITS)):
            plain = random_symbols(transmitter, count, grid.data_slots, streams.count)
    noise = sampler.noise(model, noise, streams.noise_variance)[keep]
    data = sampler.symbols(transmitter, channels.channel[:, 0], plain)
    message, bits, symbols = data.message[keep], data.bits[keep], data.points[keep]
    pilots = None
    if grid.pilots:
        pilots = _pilots(grid, streams, seeds, count, keep, noise[:, grid.pilot_places])
        noise = frozen(noise[:, grid.data_places])
    problem, designs = _designed_problem(source, streams, grid, seeds, designers, channels.part(keep), symbols)
    problem.overall_gain = source.mean_gains(streams, channels.channel)
    groups, weights = model.drop_groups(realizations), None if sampler.weights is None else sampler.weights[keep]
    draw = Draw(problem, message, bits, noise, grid, streams, seeds, channels, pilots, groups, weights)
    return replace(draw, designs=designs, own_message_sizes=data.message_sizes)


def _pilots(grid: Grid, streams: Streams, seeds: Seeds, count: int, keep: slice, noise: np.ndarray) -> PilotDraw:
    """The streams of one user send the same pilots, with the signs of a Hadamard matrix."""
    rng = np.random.default_rng(seeds.of_chunk(Stream.PILOTS))
    choices = rng.random((count, len(grid.pilot_places), streams.users))[keep].repeat(streams.per_user, axis=-1)
    if streams.per_user == 1:
        return PilotDraw(choices, noise)
    symbol, stream = np.arange(grid.pilots).repeat(grid.band.count), np.arange(streams.count) % streams.per_user
    return PilotDraw(choices, noise, (-1.0) ** np.bitwise_count(symbol[:, None] & stream))


def _designed_problem(
    source: ChannelSource,
    streams: Streams,
    grid: Grid,
    seeds: Seeds,
    designers: Designers,
    channels: ChannelState,
    symbols: np.ndarray,
) -> tuple[Problem, Designs]:
    """Return the problem on the streams' channel after the designs, and those designs."""
    designs = Designs(designers)
    if designers.has_work(streams):
        parts = designers.array, designers.combiner
        with backend.on_cpu(), seeds.for_parts(Stream.DESIGN, *parts):
            if all(map(is_built_in, parts)):  # so that the time holds no loading of kernels
                designed(designers, channels.part(slice(1)), streams)
            designs = designed(designers, channels, streams)
    antenna_channel = channels.known_matrix(designs.for_channel)
    problem = known_problem(source, streams, grid.band, combined_channel(designs.combiners, antenna_channel), symbols)
    problem.context = channels.estimated_context
    if designs:
        on_streams(problem, designs, channels, antenna_channel)
    if channels.link_gains is not None:
        problem.given_error = source.model.csi_error
        problem.context = Context({**problem.context, LINK_GAINS: frozen(streams.of_streams(channels.link_gains))})
    return problem, designs


def known_problem(
    source: ChannelSource, streams: Streams, band: Subcarriers, channel: np.ndarray, symbols: np.ndarray
) -> Problem:
    """Return what the transmitter knows at a level of 0 dB, except for the context."""
    if band.is_wideband:
        problem = on_band(streams.problem(channel[:, :1], symbols, source.error_variance), channel, band)
    else:
        problem = streams.problem(channel, symbols, source.error_variance)
    if designed := design_of(source.model):
        problem.designed_channel = designed
    return problem
