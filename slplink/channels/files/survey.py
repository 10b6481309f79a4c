"""One pass over all of a file's entries, in little memory."""

import hashlib

import numpy as np

from slplink.channels.files.bins import level_db
from slplink.channels.files.dependence import signatures
from slplink.channels.files.entries import Entries, halved_to
from slplink.channels.files.variable import Box

MAX_SIGNATURES = 2**18
"""Dependence and paths are judged from a corner of the grid with at most this many entries."""
PROFILED_USERS = 8
"""The spread of the power along an axis is judged from the first users only. This is their number."""
LONGEST_PROFILE = 2**20
"""A longer axis is not searched for empty bins."""


class Survey:
    """Which entries can be used, and what they are like. ``empty`` marks those that are known to hold no channel.

    Attributes:
        usable: for each entry of the grid, whether it can be used.
        not_finite, blocked: how many entries are skipped for a NaN or an infinite value, and for a row of zeros.
        blocked_users: for each user, in how many entries that row is zero.
        gain: the mean of |h|^2 over the usable entries.
        real: whether no entry has an imaginary part.
        signatures: ``[*corner, features]``, NaN where an entry is skipped.
        row_gains: ``[*corner, first users]``, the mean of |h|^2 in each row, also of skipped entries.
    """

    def __init__(self, entries: Entries, empty: np.ndarray | bool = False) -> None:
        self._empty = np.broadcast_to(empty, entries.shape)
        self.usable = np.empty(entries.shape, bool)
        self.not_finite = self.blocked = 0
        self.blocked_users = np.zeros(entries.users, int)
        self.real = True
        self._total_gain = 0.0
        self._digest = hashlib.sha256()
        features = signatures(np.ones((entries.users, entries.antennas))).shape
        corner = halved_to(entries.shape, MAX_SIGNATURES)
        self.signatures = np.empty((*corner, *features), np.float32)
        self.row_gains = np.empty((*corner, min(entries.users, PROFILED_USERS)))
        self._grid = entries.grid
        self._level_sums = {
            place: np.zeros((3, size)) for place, size in enumerate(entries.shape) if 1 < size <= LONGEST_PROFILE
        }
        with np.errstate(all="ignore"):
            for tile in entries.tiles():
                self._add(tile, np.ascontiguousarray(entries.box(tile)))
        self.count = int(np.count_nonzero(self.usable))
        self.gain = self._total_gain / max(self.count, 1)
        self.digest = self._digest.hexdigest()

    @property
    def levels_db(self) -> dict[int, np.ndarray]:
        """For each axis of the array, the level of the rows along it. NaN stands for only zeros or NaN."""
        return {self._grid[place]: level_db(*sums) for place, sums in self._level_sums.items()}

    def _add(self, tile: Box, channels: np.ndarray) -> None:
        parts = channels.view(float)
        row_gains = np.einsum("...n,...n->...", parts, parts) / channels.shape[-1]
        self._add_levels(tile, row_gains)
        empty = self._empty[tile]
        row_gains[empty] = 0
        gains = row_gains.mean(axis=-1)
        finite = np.isfinite(gains)
        zero_rows = row_gains == 0
        usable = finite & ~zero_rows.any(axis=-1)
        self.usable[tile] = usable
        self.not_finite += int(np.count_nonzero(~finite))
        self.blocked += int(np.count_nonzero(finite & ~usable & ~empty))
        self.blocked_users += zero_rows[finite & ~empty].sum(axis=0)
        self._total_gain += float(gains[usable].sum())
        self.real = self.real and not channels.imag[usable].any()
        self._digest.update(channels.data)
        self._add_to_corner(tile, channels, usable, row_gains)

    def _add_levels(self, tile: Box, row_gains: np.ndarray) -> None:
        levels = 10 * np.log10(row_gains)
        is_known = np.isfinite(levels)
        for place, sums in self._level_sums.items():
            others = tuple(axis for axis in range(levels.ndim) if axis != place)
            sums[:, tile[place]] += [each.sum(axis=others, where=is_known) for each in (levels, row_gains, is_known)]

    def _add_to_corner(self, tile: Box, channels: np.ndarray, usable: np.ndarray, row_gains: np.ndarray) -> None:
        target = self.signatures[tile]  # empty where the tile lies outside the corner
        inside = tuple(map(slice, target.shape[:-1]))
        target[...] = np.where(usable[inside][..., None], signatures(channels[inside]), np.nan)
        self.row_gains[tile] = row_gains[inside][..., :PROFILED_USERS]
