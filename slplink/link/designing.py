"""The stage that designs the array and the combiners, once for each block, from what the transmitter knows."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from slplink.arrays.base import Array, Fixed
from slplink.arrays.combiners import Combiner, Coordinated, Separate
from slplink.arrays.known import KnownChannels
from slplink.channels.state import ChannelState, Design
from slplink.core.analog import BASIS, MATRIX, orthonormal_basis
from slplink.core.combining import COMBINERS, USER_CHANNELS, combined_channel, unit_columns
from slplink.core.context import Context, as_context, mapped
from slplink.core.problem import DesignedChannel, Problem
from slplink.core.streams import Streams
from slplink.errors import InputError
from slplink.support import returned_arrays
from slplink.support.arrays import frozen

ANTENNA_CHANNEL, UNDESIGNED = "antenna_channel", "undesigned_channel"
"""In a problem's context: the channel between all antennas, ``[..., K Nr, Nt]``, after the design and before it."""
DESIGNED = "designed_{}"
"""In a problem's context, the name of an array that the array's design has given to the channel."""


@dataclass(frozen=True)
class Designers:
    """The parts of a link that design something for each block."""

    array: Array = field(default_factory=Fixed)
    combiner: Combiner = field(default_factory=Coordinated)

    def combines(self, streams: Streams) -> bool:
        return streams.user_antennas > 1 and not isinstance(self.combiner, Separate)

    def has_work(self, streams: Streams) -> bool:
        return type(self.array) is not Fixed or self.combines(streams)


@dataclass(frozen=True)
class Designs:
    """The designs of R blocks. It is false if nothing is designed.

    Attributes:
        for_channel: the arrays that the channel's ``apply_design`` reads, each ``[R, 1, ...]``.
        matrix, basis: the analogue matrix with columns of the length 1, and its orthonormal basis, ``[R, 1, Nt, n]``.
        combiners: ``[R, F or 1, K, Nr, S]``.
        seconds: the time of the design, for each block.
    """

    designers: Designers = field(default_factory=Designers)
    for_channel: Design = field(default_factory=dict)
    matrix: np.ndarray | None = None
    basis: np.ndarray | None = None
    combiners: np.ndarray | None = None
    seconds: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.for_channel or self.own_arrays)

    @property
    def own_arrays(self) -> dict[str, np.ndarray]:
        """The arrays that the link itself applies, by their names in a problem's context."""
        arrays = {MATRIX: self.matrix, BASIS: self.basis, COMBINERS: self.combiners}
        return {name: array for name, array in arrays.items() if array is not None}

    def part(self, rows: slice) -> Self:
        arrays: dict[str, Any] = {name: array[rows] for name, array in self.own_arrays.items()}
        return replace(self, for_channel=mapped(self.for_channel, lambda array: array[rows]), **arrays)

    def of_scheme(self, extras: Design) -> dict[str, np.ndarray]:
        """Return those of a scheme's extras that are left for the channel."""
        return {name: array for name, array in extras.items() if name not in self.own_arrays}

    def of_channel(self, extras: Design) -> dict[str, np.ndarray]:
        """Return the design that acts on the channel. A scheme's own choice replaces that of the array."""
        return {**self.for_channel, **self.of_scheme(extras)}

    def combiners_with(self, extras: Design, subcarriers: int) -> np.ndarray | None:
        """Return the combiners that the users apply, ``[R, F or 1, K, Nr, S]``. A scheme may have chosen them."""
        if self.combiners is None or COMBINERS not in extras:
            return self.combiners
        own = unit_columns(_checked_combiners(extras[COMBINERS], self.combiners))
        own = np.broadcast_to(own, (len(self.combiners), *own.shape[1:]))
        by_symbol = own.reshape(len(own), -1, min(subcarriers, own.shape[1]), *own.shape[2:])
        is_given = np.asarray(by_symbol.any(axis=-2, keepdims=True))  # a failed slot has zeros
        first = np.take_along_axis(by_symbol, is_given.argmax(axis=1, keepdims=True), axis=1)
        if by_symbol.shape[1] > 1 and not (np.isclose(by_symbol, first, atol=1e-6) | ~is_given).all():
            raise InputError(
                f"extras[{COMBINERS!r}] changes within a block, so it would tell the users about their symbols. Choose "
                "the combiners from the channel alone."
            )
        return np.where(is_given.any(axis=1), first[:, 0], self.combiners)


def _checked_combiners(own: np.ndarray, usual: np.ndarray) -> np.ndarray:
    if own.shape[-3:] != usual.shape[-3:]:
        raise InputError(f"extras[{COMBINERS!r}] must end in the shape {usual.shape[-3:]}: users, antennas, streams.")
    return own


def designed(designers: Designers, channels: ChannelState, streams: Streams) -> Designs:
    """Design the combiners for the channel as it is, then the array for their streams, and then the combiners anew."""
    began = time.perf_counter()
    designs = Designs(designers, combiners=_combiners(designers, channels.estimate, streams))
    if type(designers.array) is not Fixed:
        known = known_channels(designs, channels, streams)
        designs = _with_array(designs, channels, designers.array.design(known))
        if designs.combiners is not None:
            designs = replace(designs, combiners=_combiners(designers, _from_chains(designs, channels), streams))
    return replace(designs, seconds=(time.perf_counter() - began) / len(channels.estimate))


def known_channels(designs: Designs, channels: ChannelState, streams: Streams) -> KnownChannels:
    def channel_after(design: Mapping[str, Any]) -> np.ndarray:
        return combined_channel(designs.combiners, _from_chains(_with_array(designs, channels, design), channels))

    amplitude = np.full(streams.count, 10 ** (streams.target_offsets_db / 20))
    context = mapped(channels.estimated_context, lambda array: array[:, 0])
    return KnownChannels(frozen(channel_after({})), context, frozen(amplitude), channel_after)


def _combiners(designers: Designers, channel: np.ndarray, streams: Streams) -> np.ndarray | None:
    if not designers.combines(streams):
        return None
    by_user, part = (
        frozen(channel.reshape(*channel.shape[:2], streams.users, -1, channel.shape[-1])),
        designers.combiner,
    )
    found = part.design(by_user, streams.per_user)
    found = returned_arrays.values(part, "design", found, (*by_user.shape[:-1], streams.per_user))
    if not found.any(axis=-2).all():
        raise InputError(f"{type(part).__name__}.design returned a combiner that is zero.")
    return frozen(unit_columns(found.astype(complex, copy=False)))


def _with_array(designs: Designs, channels: ChannelState, design: Mapping[str, Any]) -> Designs:
    """Check what an array has returned, and add it to the designs."""
    name, (count, _, _, antennas) = f"{type(designs.designers.array).__name__}.design", channels.estimate.shape
    arrays = dict(mapped(as_context(name, design, (count,)), lambda array: array[:, None]))
    matrix = arrays.pop(MATRIX, None)
    if arrays and not channels.designed:
        raise InputError(
            f"{name} returns {min(arrays)!r}, but the channel has no apply_design that could read it. Use a channel "
            "such as Geometric."
        )
    if matrix is None:
        return replace(designs, for_channel=arrays)
    if matrix.ndim != 4 or matrix.shape[2] != antennas or not 1 <= matrix.shape[3] <= antennas:
        raise InputError(
            f"{name}[{MATRIX!r}] has the shape {matrix[:, 0].shape}, but must be [R, Nt, chains], with Nt = {antennas} "
            "and at most as many chains."
        )
    matrix = frozen(unit_columns(matrix.astype(complex)))
    return replace(designs, for_channel=arrays, matrix=matrix, basis=frozen(orthonormal_basis(matrix)))


def _from_chains(designs: Designs, channels: ChannelState) -> np.ndarray:
    """Return the known channel from the RF chains to the users' antennas."""
    channel = channels.known_matrix(designs.for_channel)
    return channel if designs.basis is None else channel @ designs.basis


def on_streams(problem: Problem, designs: Designs, channels: ChannelState, antenna_channel: np.ndarray) -> None:
    """Give a problem on the streams' channel what its schemes need to know of the designs, or to choose their own."""
    context = designs.own_arrays | {ANTENNA_CHANNEL: antenna_channel}
    if designs.combiners is not None:
        context[USER_CHANNELS] = antenna_channel.reshape(*designs.combiners.shape[:-1], -1)
    if channels.designed:
        context[UNDESIGNED] = channels.estimate
        context |= {DESIGNED.format(name): array for name, array in designs.for_channel.items()}
    if taken := context.keys() & problem.context.keys():
        raise InputError(f"the channel's context has an array {min(taken)!r}, but the link needs that name.")
    problem.designed_channel = _StreamChannel(channels.designed, tuple(designs.for_channel), tuple(problem.context))
    problem.context = Context({**problem.context, **mapped(context, np.asarray)})
    problem.has_analog_matrix = designs.matrix is not None


@dataclass(frozen=True)
class _StreamChannel:
    """The ``DesignedChannel`` of such a problem. The names are those of the array's design and the model's context."""

    of_model: DesignedChannel | None
    array_names: tuple[str, ...]
    model_names: tuple[str, ...]

    def __call__(self, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Design) -> np.ndarray:
        rows, combiners = context[ANTENNA_CHANNEL], context.get(COMBINERS)
        own = {name: array for name, array in extras.items() if name not in context.keys() & {MATRIX, COMBINERS}}
        if self.of_model and own:
            design = {name: context[DESIGNED.format(name)] for name in self.array_names} | own
            rows = self.of_model(context[UNDESIGNED], {name: context[name] for name in self.model_names}, design)
        if combiners is not None and COMBINERS in extras:
            combiners = unit_columns(_checked_combiners(extras[COMBINERS], combiners))
        return combined_channel(combiners, rows)
