"""A file's entries sorted into drops, which are independent of each other, and the order in which a run takes them."""

import math

import numpy as np

from slplink.channels.files import dependence
from slplink.channels.files.layout import WITHIN_A_DROP, Axes
from slplink.channels.files.survey import Survey

MAX_GROUPS = 32
"""Sums are kept for this many groups of drops, and the intervals come from the spread between the groups."""
PIECE = 2**20
"""The number of indices that are processed at a time. It is limited, since NumPy widens them to 8 bytes."""


def group_of(drops: np.ndarray, count: int) -> np.ndarray:
    """Return the group of each drop.

    The drops are numbered from 0 to ``count`` - 1. Neighbours share a group, because they may be similar.
    """
    return drops * min(MAX_GROUPS, count) // count


class Drops:
    """Numbers the entries drop by drop. That numbering does not depend on the order of the file's axes.

    Attributes:
        count: the number of drops that have a usable entry.
        size: the number of entries in each drop, including the skipped entries.
        reason: how the drops were identified.
    """

    def __init__(self, survey: Survey, names: Axes) -> None:
        self._shape = survey.usable.shape
        self._usable = survey.usable
        self._run = 1  # above 1 if a single axis holds drops one after another
        self._period = 0  # above 0 if a single axis holds the drops interleaved
        outer, inner = self._sort_axes(survey.signatures, names)
        self._order = outer + inner
        self.size = math.prod(self._shape[axis] for axis in inner) * self._run
        if self._period:
            self.size = math.ceil(self._usable.size / self._period)
        self._kept = self._nonempty()
        self.count = len(self._kept)
        self.reason = self._explain(outer, names)
        self._shuffled: dict[int, np.ndarray] = {}

    def shuffled(self, seed: int) -> np.ndarray:
        """Return the numbers of all usable entries.

        One entry comes from each drop in a random order, then another from each drop, and so on.
        """
        if seed not in self._shuffled:
            self._shuffled = {seed: self._shuffle(seed)}
        return self._shuffled[seed]

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Return the flat indices in the grid of the entries with these numbers."""
        sorted_shape = [self._shape[axis] for axis in self._order]
        sorted_index = np.unravel_index(self._in_sequence(numbers), sorted_shape)
        index = [sorted_index[place] for place in np.argsort(self._order)]
        return np.ravel_multi_index(index, self._shape)

    def groups(self, numbers: np.ndarray) -> np.ndarray:
        """Return the group of each entry's drop."""
        drops = (numbers // self.size).astype(self._kept.dtype)
        return group_of(np.searchsorted(self._kept, drops), self.count)

    def _shuffle(self, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        starts = rng.permutation(self._kept)
        starts *= self.size  # the number of each drop's first entry
        if self.size == 1:
            return starts
        turns = np.empty((self.size, self.count), np.int32)
        turns[:] = np.arange(self.size, dtype=np.int32)[:, None]
        rng.permuted(turns, axis=0, out=turns)
        turns += starts
        return self._only_usable(turns.ravel())

    def _only_usable(self, numbers: np.ndarray) -> np.ndarray:
        """Close the gaps that skipped entries leave. It is done in place, since the array may be large."""
        length = 0
        for start in range(0, len(numbers), PIECE):
            piece = numbers[start : start + PIECE]
            usable = piece[self._is_usable(piece)]
            numbers[length : length + len(usable)] = usable
            length += len(usable)
        return numbers[:length]

    def _sort_axes(self, signatures: np.ndarray, names: Axes) -> tuple[list[int], list[int]]:
        """Return the axes that run over drops, and those that run within one."""
        axes = sorted(range(len(names)), key=lambda axis: (-self._shape[axis], _hallmark(signatures, axis)))
        known = [axis for axis in axes if names[axis] in WITHIN_A_DROP]
        doubtful = [axis for axis in axes if names[axis] == "realizations"]
        if len(doubtful) == len(axes) == 1:
            self._period = dependence.period(signatures)
            if self._period:
                return axes, []
        inner = known + doubtful if "drops" in names else dependence.dependent_axes(signatures, known, doubtful)
        if doubtful and len(inner) == len(axes):  # nothing is independent, so cut the least alike axis into runs
            last = inner.pop()
            series = dependence.averaged(signatures, inner).reshape(-1, signatures.shape[-1])
            self._run = min(dependence.run_length(series), self._shape[last])
        return [axis for axis in axes if axis not in inner], [axis for axis in axes if axis in inner]

    def _in_sequence(self, numbers: np.ndarray) -> np.ndarray:
        """Return the flat indices of these entries, with the grid's axes in ``_order``."""
        if not self._period:
            return numbers
        drop, member = np.divmod(numbers, self.size)
        return member * self._period + drop

    def _is_usable(self, numbers: np.ndarray) -> np.ndarray:
        exists = self._in_sequence(numbers) < self._usable.size  # the last run or turn may be short
        places = self.places(np.where(exists, numbers, 0))
        return exists & self._usable.ravel()[places]

    def _nonempty(self) -> np.ndarray:
        """Return the numbers of the drops that have a usable entry."""
        total = self._period or math.ceil(self._usable.size / self.size)
        nonempty = np.zeros(total, bool)
        for start in range(0, total * self.size, PIECE):
            numbers = np.arange(start, min(start + PIECE, total * self.size))
            usable = numbers[self._is_usable(numbers)]
            nonempty[usable // self.size] = True
        return np.arange(total, dtype=np.int32)[nonempty]

    def _explain(self, outer: list[int], names: Axes) -> str:
        sizes = " and ".join(str(self._shape[axis]) for axis in outer)
        where = f"the {'axes' if len(outer) > 1 else 'axis'} of {sizes}"
        if self._run > 1:
            return f"runs of {self._run} along {where}, since neighbours there are alike"
        if self._period:
            return f"entries that lie {self._period} apart are alike"
        if "drops" in names or "realizations" not in names:
            return f"{where}, by the names of the axes" if outer else "by the names of the axes"
        return f"{where}, where no correlation was found"


def _hallmark(signatures: np.ndarray, axis: int) -> float:
    """Return a value that distinguishes axes of equal size by their content."""
    return float(np.nansum(signatures.take(0, axis), dtype=float).round(2))
