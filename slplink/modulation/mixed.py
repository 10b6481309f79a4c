"""A constellation for each user, joined into one set of tables."""

import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from slplink.errors import InputError
from slplink.modulation.constellations import Constellation, StreamGroup, make_constellation
from slplink.support.arrays import MAX_SIZE, as_array
from slplink.support.parts import declare_built_in


class MixedConstellation(Constellation):
    """The constellations of K streams. Their points and regions stand one after another in the tables.

    Schemes look up each region by its index, so they need not know that the modulations differ. ``order`` and
    ``modulo_period`` have one value for each stream, and the last axis of all symbols must hold the K streams. Shorter
    labels are filled up with zeros, to the ``bits_per_symbol`` of the longest.

    Args:
        members: one constellation for each stream.

    >>> import slplink
    >>> mixed = slplink.MixedConstellation([slplink.PSK(4), slplink.PSK(4), slplink.QAM(16)])
    >>> print(mixed.name, mixed.points.shape, mixed.order)  # [M] and [K]
    2xqpsk+16qam (20,) [ 4  4 16]
    """

    def __init__(self, members: Sequence[Constellation]) -> None:
        self.members = tuple(members)
        self._kinds = list(dict.fromkeys(self.members))
        runs = [(member.name, len([*run])) for member, run in itertools.groupby(self.members)]
        name = "+".join(f"{count}x{name}" if count > 1 else name for name, count in runs)
        super().__init__(name, *map(self._joined, ("points", "normals", "pinned")))
        self.order: Any = self.of_each_stream("order")
        self.bits_per_symbol = int(self.of_each_stream("bits_per_symbol").max())

    def _joined(self, table: str) -> np.ndarray:
        return np.concatenate([getattr(kind, table) for kind in self._kinds])

    @functools.cached_property
    def groups(self) -> list[StreamGroup]:
        starts = itertools.accumulate((kind.order for kind in self._kinds), initial=0)
        return [
            StreamGroup(kind, np.flatnonzero([member == kind for member in self.members]), start)
            for kind, start in zip(self._kinds, starts, strict=False)
        ]

    def of_each_stream(self, name: str) -> np.ndarray:
        return self._spread([getattr(kind, name) for kind in self._kinds])

    def _spread(self, values: list[Any]) -> np.ndarray:
        """Give each group's value to its streams."""
        parts = (
            np.full(np.asarray(group.streams).shape, value) for group, value in zip(self.groups, values, strict=True)
        )
        return side_by_side(self.groups, parts)

    def random_indices(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self._spread([group.first_index for group in self.groups]) + rng.integers(self.order, size=shape)

    @property
    def irregular(self) -> bool:
        return any(kind.irregular for kind in self._kinds)

    @property
    def modulo_period(self) -> np.ndarray:
        return self.of_each_stream("modulo_period")

    @property
    def spacing(self) -> float:
        return min(kind.spacing for kind in self._kinds)

    @property
    def bits(self) -> np.ndarray:
        widths = [(0, self.bits_per_symbol - kind.bits_per_symbol) for kind in self._kinds]
        return np.concatenate(
            [np.pad(kind.bits, [(0, 0), width]) for kind, width in zip(self._kinds, widths, strict=True)]
        )

    @property
    def clearances(self) -> np.ndarray:
        return self._joined("clearances")

    def safety(self, indices: np.ndarray, values: np.ndarray, gain: np.ndarray | float = 1.0) -> np.ndarray:
        indices, values, gain = np.broadcast_arrays(indices, values, gain)
        parts = (
            kind.safety(indices[..., streams] - start, values[..., streams], gain[..., streams])
            for kind, streams, start in self.groups
        )
        return side_by_side(self.groups, parts)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        values = as_array(values)
        if values.shape[-1:] != (len(self.members),):
            raise InputError(f"the last axis of the symbols must hold the {len(self.members)} streams of {self.name}.")
        return side_by_side(
            self.groups, (start + kind.nearest(values[..., streams]) for kind, streams, start in self.groups)
        )

    def validate(self) -> None:
        for kind in self._kinds:
            kind.validate()

    def __repr__(self) -> str:
        return f"MixedConstellation({self.name})"

    def _content(self) -> tuple[bytes, ...]:
        return (*super()._content(), *(np.asarray(group.streams).tobytes() for group in self.groups))


def side_by_side(
    groups: Sequence[StreamGroup], parts: Iterable[np.ndarray], axis: int = -1, fill: Any = 0
) -> np.ndarray:
    """Join an array of each group along the axis of the streams. If another axis is last, it is filled up."""
    arrays = list(parts)
    if len(arrays) == 1:
        return arrays[0]
    if axis % arrays[0].ndim < arrays[0].ndim - 1:
        longest, others = max(array.shape[-1] for array in arrays), [(0, 0)] * (arrays[0].ndim - 1)
        arrays = [np.pad(each, [*others, (0, longest - each.shape[-1])], constant_values=fill) for each in arrays]
    order = np.argsort(np.concatenate([np.asarray(group.streams) for group in groups]))
    return np.concatenate(arrays, axis).take(order, axis)


def mixed(members: Sequence[Constellation]) -> Constellation:
    """Return the constellation of these streams. It is an ordinary one if they are all the same."""
    return members[0] if len(set(members)) == 1 else MixedConstellation(members)


def for_streams(constellation: Constellation, streams: int) -> Constellation:
    """Give each user's constellation to so many streams."""
    if not isinstance(constellation, MixedConstellation) or streams == 1:
        return constellation
    return MixedConstellation([member for member in constellation.members for _ in range(streams)])


def make_modulation(name: str) -> Constellation:
    """Do what ``make_constellation`` does, also for the name of a ``MixedConstellation``, such as 2xqpsk+16qam."""
    if "+" not in name:
        return make_constellation(name)
    runs = [re.fullmatch(r"\s*(?:(\d{1,4})\s*x)?(.*)", part, re.DOTALL) for part in name.split("+")]
    members = [make_constellation(run[2]) for run in runs if run for _ in range(max(int(run[1] or 1), 1))]
    if len(members) > MAX_SIZE:
        raise InputError(f"{len(members)} modulations are named; the limit is {MAX_SIZE} users.")
    return mixed(members)


declare_built_in(MixedConstellation)
