"""An array as a grid of entries: channel matrices, or the single rows of a pool of positions."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from slplink.channels.files.layout import Axes, size_of
from slplink.channels.files.variable import Box, Variable, from_parts, shape_of, whole
from slplink.errors import InputError
from slplink.support.arrays import MAX_SIZE

MAX_ENTRIES = 2**26
"""The most entries in a file. Each entry takes some bytes of memory for its place in the order of sampling."""
HELD_NUMBERS = 2**23
"""A smaller array is kept in memory, and a larger one read as it is needed."""
TILE_NUMBERS, MAX_TILE_NUMBERS = 2**20, 2**23
"""How many numbers are read at a time: the target, and the upper limit.

A read may exceed the target so that each compressed piece is read only once.
"""
_INSIDE = ("users", "receive_antennas", "band", "antennas", "paths", "parts")
_RANK = {
    "parts": 0,
    "positions": 1,
    "drops": 2,
    "realizations": 3,
    "subcarriers": 3,
    "symbols": 3,
    "users": 4,
    "receive_antennas": 5,
    "band": 6,
    "antennas": 7,
    "paths": 8,
}
"""The order into which the axes are brought. Axes of equal rank keep the order that they have in the file."""


class Entries:
    """Reads entries, ``[..., users, antennas]``, whatever the order of the axes on the disk.

    Attributes:
        grid: the array's axes that count entries: positions, then drops, then others. Axes of size 1 are left out.
        shape, names: the sizes and the names of those axes. A single entry has the shape (1,).
        band: the size of the ``kept`` axis. That axis, of subcarriers or of paths, stays within an entry. A user's
            row then holds all antennas for the first subcarrier or path, then all for the second, and so on.
        along_band: changes each entry that is read, as an array ``[..., users, band, antennas]``.
    """

    def __init__(
        self,
        parts: list[Variable],
        axes: Axes,
        kept: str | None = None,
        along_band: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.along_band = along_band
        self._parts = parts
        self._axes = axes = tuple("band" if name == kept else name for name in axes)
        full = parts[0].shape
        self.users = size_of("users", full, axes)
        self.antennas = size_of("antennas", full, axes)
        self.band = size_of("band", full, axes)
        grid = [axis for axis, name in enumerate(axes) if name not in _INSIDE and full[axis] > 1]
        self.grid = sorted(grid, key=lambda axis: _RANK[axes[axis]])
        self._numbers_each = math.prod(size for size, name in zip(full, axes, strict=True) if name in _INSIDE)
        self.shape = tuple(full[axis] for axis in self.grid) or (1,)
        self.names = tuple(axes[axis] for axis in self.grid) or ("realizations",)
        if max(self.users, self.antennas) > MAX_SIZE:
            raise InputError(
                f"{self.users} users x {self.antennas} antennas; the limit is {MAX_SIZE} each. "
                "To draw a few users from many rows, name that axis positions in --channel-axes."
            )
        if math.prod(self.shape) > MAX_ENTRIES:
            raise InputError(f"{math.prod(self.shape):,} channels; the limit is {MAX_ENTRIES:,}.")
        self._held: np.ndarray | None = None
        if math.prod(full) <= HELD_NUMBERS:
            self._held = self.box(whole(self.shape))

    @property
    def in_memory(self) -> bool:
        return self._held is not None

    def box(self, box: Box) -> np.ndarray:
        """Return the entries in a part of the grid."""
        if self._held is not None:
            return self._held[box]
        full = list(whole(self._parts[0].shape))
        for axis, part in zip(self.grid, box, strict=False):
            full[axis] = part
        order = np.argsort([_RANK[name] for name in self._axes], kind="stable")
        parts = [variable.read(tuple(full)).transpose(order) for variable in self._parts]
        if "parts" in self._axes:
            parts = list(parts[0])
        numbers = from_parts(*parts) if len(parts) == 2 else np.ascontiguousarray(parts[0], complex)
        if self.along_band:
            numbers = self.along_band(numbers.reshape(*shape_of(box), self.users, self.band, self.antennas))
        by_path = numbers.reshape(*shape_of(box), self.users, self.band * self.antennas, -1)
        return by_path.sum(axis=-1) if "paths" in self._axes else by_path[..., 0]

    def at(self, flat: np.ndarray) -> np.ndarray:
        """Return the entries at these flat indices of the grid. Entries that are stored together are read together."""
        index = np.unravel_index(flat, self.shape)
        if self._held is not None:
            return self._held[index]
        points = np.stack(index, axis=-1).reshape(-1, len(self.shape))
        groups = self._by_piece(points)
        entries = np.empty((len(points), self.users, self.band * self.antennas), complex)
        for members in groups:
            entries[members] = self._read_together(points[members])
        return entries.reshape(*flat.shape, self.users, -1)

    def _by_piece(self, points: np.ndarray) -> list[np.ndarray]:
        """Group points of the grid, ``[n, axes]``, by compressed piece. Return the points' indices for each piece."""
        _, pieces = np.unique(points // self._piece(), axis=0, return_inverse=True)
        pieces = pieces.ravel()
        order = np.argsort(pieces, kind="stable")
        starts = np.flatnonzero(np.diff(pieces[order])) + 1
        return np.split(order, starts)

    def _read_together(self, points: np.ndarray) -> np.ndarray:
        """Return the entries at some points of the grid, by one read of the smallest box around them."""
        first = points.min(axis=0)
        stop = points.max(axis=0) + 1
        box = tuple(map(slice, first.tolist(), stop.tolist()))
        index_in_box = tuple((points - first).T)
        return self.box(box)[index_in_box]

    def tiles(self) -> Iterator[Box]:
        """Yield boxes that cover the grid. They grow along the axes that are contiguous on the disk."""
        tile = self._piece()
        stored = self._parts[0].storage_order or range(len(self._axes))
        fastest_first = [self.grid.index(axis) for axis in reversed(stored) if axis in self.grid]
        for place in fastest_first:
            room = max(TILE_NUMBERS // (math.prod(tile) * self._numbers_each), 1)
            tile[place] = min(tile[place] * room, self.shape[place])
        cuts = [_cut(size, step) for size, step in zip(self.shape, tile, strict=True)]
        return itertools.product(*cuts)

    def _piece(self) -> list[int]:
        """Return the size of a compressed piece along each axis of the grid, reduced to fit ``MAX_TILE_NUMBERS``."""
        chunk = self._parts[0].chunk
        piece = [chunk[axis] for axis in self.grid] if chunk and self.grid else [1] * len(self.shape)
        return halved_to(piece, MAX_TILE_NUMBERS // self._numbers_each)


def halved_to(shape: Sequence[int], most: int) -> list[int]:
    """Halve the longest axis of a shape until the shape holds at most the given number of entries, or just one."""
    sizes = list(shape)
    while math.prod(sizes) > max(most, 1):
        longest = sizes.index(max(sizes))
        sizes[longest] = math.ceil(sizes[longest] / 2)
    return sizes


def _cut(size: int, step: int) -> list[slice]:
    """Cut an axis into slices of length ``step``. The last slice may be shorter."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
