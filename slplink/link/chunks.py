"""How a system's realizations are cut up. These rules fix the draws, so a change to them changes counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from slplink.core.grid import Grid

FIRST_REALIZATIONS, MOST_REALIZATIONS = 256, 4096
MOST_CHANNEL_ENTRIES, MOST_SIGNAL_ENTRIES = 2**20, 2**16
MOST_SAMPLE_ENTRIES = 2**19
SMALL_CHUNKS = 8
"""This many chunks are as large as the first.

A later chunk holds at most half as many realizations as came before it.
"""
CHECKS_TO_DOUBLE = 32
"""Stopping rules are checked after each chunk, but at most about once in every 1/32 of the realizations so far."""


@dataclass(frozen=True)
class Chunks:
    """A chunk is drawn from one seed, and goes through the chain in one piece. Its size is a power of two.

    The first chunks are small, so that a short run draws little and a slow scheme still spreads over workers.
    Later chunks are large, which makes the fixed cost of each chunk negligible.

    >>> [len(chunk) for chunk in Chunks.of_system(8, 8, 1).split(range(1792, 5000))]
    [256, 1024, 1024, 904]
    """

    first: int
    largest: int

    @classmethod
    def of_system(cls, users: int, antennas: int, block_length: int) -> Self:
        channels = MOST_CHANNEL_ENTRIES // (users * antennas)
        signals = MOST_SIGNAL_ENTRIES // (block_length * max(users, antennas))
        largest = _power_of_two(min(MOST_REALIZATIONS, channels, signals))
        return cls(min(FIRST_REALIZATIONS, largest), largest)

    @classmethod
    def of_grid(cls, users: int, antennas: int, grid: Grid) -> Self:
        """Return the chunks of a link. Those of a wideband link do not grow, since even the first holds much work."""
        if not grid.band.is_wideband:
            return cls.of_system(users, antennas, grid.length)
        channels = MOST_CHANNEL_ENTRIES // (grid.band.count * users * antennas)
        samples = MOST_SAMPLE_ENTRIES // (grid.length * grid.band.fft_size * max(users, antennas))
        size = _power_of_two(min(FIRST_REALIZATIONS, channels, samples))
        return cls(size, size)

    def around(self, index: int) -> range:
        """Return the chunk that holds a realization."""
        size = self.first if index < SMALL_CHUNKS * self.first else min(_power_of_two(index // 2), self.largest)
        start = index - index % size
        return range(start, start + size)

    def number(self, index: int) -> int:
        """Return the number that identifies a realization's chunk in the chunk's seed."""
        return self.around(index).start // self.first

    def offset(self, index: int) -> int:
        """Return a realization's place in its chunk."""
        return index - self.around(index).start

    def split(self, realizations: range) -> Iterator[range]:
        """Yield the realizations, cut where chunks end."""
        start = realizations.start
        while start < realizations.stop:
            stop = min(self.around(start).stop, realizations.stop)
            yield range(start, stop)
            start = stop

    def next_check(self, index: int) -> int:
        """Return the first count above ``index`` at which stopping rules are checked. It is the end of a chunk."""
        stride = max(len(self.around(index)), _power_of_two(index // CHECKS_TO_DOUBLE))
        return index - index % stride + stride


def _power_of_two(limit: int) -> int:
    """Return the largest power of two up to the limit, and at least 1."""
    exponent = max(limit.bit_length() - 1, 0)
    return 2**exponent
