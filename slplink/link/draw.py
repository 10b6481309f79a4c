"""The first stage: all that is random in some realizations. Every precoder gets the same draw."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from slplink import backend
from slplink.channels.design import design_of
from slplink.channels.state import ChannelState
from slplink.core.frames import on_band
from slplink.core.grid import Grid
from slplink.core.problem import Problem
from slplink.core.streams import Streams
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.link.channel_source import ChannelSource
from slplink.link.random_streams import Seeds, Stream
from slplink.link.sampling import PlainSampler
from slplink.link.transmitter import Transmitter, random_symbols
from slplink.modulation.constellations import standard
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import is_built_in


class PilotDraw(NamedTuple):
    """What is random in the pilots of R blocks, each ``[R, pilots, K]``."""

    choices: np.ndarray  # from 0 to 1. Each picks a point from the alphabet that a scheme's pilots have.
    noise: np.ndarray


@dataclass(frozen=True)
class Draw:
    """R realizations of one chunk. L counts their slots of data, over all subcarriers."""

    problem: Problem  # what the transmitter knows, at 0 dB (plus offsets) whatever the level; batch shape [R, L]
    message: np.ndarray  # [R, K, message bits]
    bits: np.ndarray  # [R, L, K, bits per symbol]
    noise: np.ndarray  # [R, L, K]
    grid: Grid
    streams: Streams
    seeds: Seeds
    chunk_channels: ChannelState  # of the whole chunk that holds these realizations
    pilots: PilotDraw | None = None
    groups: np.ndarray | None = None  # [R], from ``Channel.drop_groups``
    weights: np.ndarray | None = None  # [R], under importance sampling: the weight of each realization
    repeats: bool | None = None  # if ``groups`` only holds equal channels together: whether any channel is repeated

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
        return rng.integers(self.problem.constellation.order, size=shape)[self.offset :]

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
            pilots=self.pilots and PilotDraw(*(array[rows] for array in self.pilots)),
            groups=None if self.groups is None else self.groups[rows],
            weights=None if self.weights is None else self.weights[rows],
        )

    @functools.cached_property
    def mapped_by_label(self) -> bool:
        """Whether the bits were mapped to a standard PSK or QAM constellation by its own labels."""
        constellation = self.problem.constellation
        if standard(constellation) is None:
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
) -> Draw:
    """Draw the whole chunk that holds the realizations, so that each depends on the seed and its index alone."""
    model, count = source.model, len(seeds.chunks.around(realizations.start))
    offset = seeds.chunks.offset(realizations.start)
    keep = slice(offset, offset + len(realizations))
    if keep.stop > count:
        raise InputError(f"{realizations} spans more than one chunk of {count} realizations.")
    parts = [part for part in (model, transmitter, transmitter.constellation, transmitter.code) if part is not None]
    seeded = backend.seeded_tensors if all(map(is_built_in, parts)) else backend.seeded
    shape = (count, grid.slots, streams.count)
    with backend.on_cpu():
        channels = source.draw(grid, streams, seeds, sampler)
        with seeded(seeds.of_chunk(Stream.NOISE)):
            noise = returned_arrays.values(model, "noise", model.noise(shape, streams.noise_variance), shape)
        with seeded(seeds.of_chunk(Stream.BITS)):
            plain = random_symbols(transmitter, count, grid.data_slots, streams.count)
    noise = sampler.noise(model, noise, streams.noise_variance)[keep]
    message, bits, symbols = (each[keep] for each in sampler.symbols(transmitter, channels.channel[:, 0], plain))
    pilots = None
    if grid.pilots:
        rng = np.random.default_rng(seeds.of_chunk(Stream.PILOTS))
        choices = rng.random((count, len(grid.pilot_places), streams.count))[keep]
        pilots, noise = PilotDraw(choices, noise[:, grid.pilot_places]), frozen(noise[:, grid.data_places])
    kept = channels.part(keep)
    problem = known_problem(source, streams, grid.band, kept.estimate, symbols)
    problem.context, problem.mean_gain = kept.estimated_context, source.mean_gains(streams, channels.channel)
    groups, weights = model.drop_groups(realizations), None if sampler.weights is None else sampler.weights[keep]
    return Draw(problem, message, bits, noise, grid, streams, seeds, channels, pilots, groups, weights)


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
