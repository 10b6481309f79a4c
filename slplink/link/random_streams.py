"""Where the chain's random numbers come from. A change to the keys of the seeds changes all counts."""

import contextlib
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from slplink import backend
from slplink.link.chunks import Chunks
from slplink.support.parts import is_built_in

TRAINING_KEY = 2**31
"""The last key of a dataset's seeds.

A run's keys end with a stream or a position in a chunk, so a dataset and a run never share a seed.
"""


class Stream(IntEnum):
    """Each use of random numbers has a seed of its own."""

    CHANNEL, ESTIMATE, BITS, NOISE, PRECODER, PROPAGATION, RECEIVER, PILOTS, AGEING, SAMPLING = range(10)
    CONTEXT_ESTIMATE, EARLIER_SYMBOL, DESIGN = 10, 11, 12


@dataclass(frozen=True)
class Seeds:
    """The seeds of some realizations of one chunk, the first of which has the index ``first``."""

    seed: int
    chunks: Chunks
    first: int
    for_training: bool = False

    def of_chunk(self, stream: Stream) -> np.random.SeedSequence:
        """Return the seed of what is drawn for the whole chunk."""
        keys = (self.chunks.number(self.first), stream, *[TRAINING_KEY] * self.for_training)
        return np.random.SeedSequence(self.seed, spawn_key=keys)

    def for_parts(self, stream: Stream, *parts: object) -> contextlib.AbstractContextManager[object]:
        """Return a context manager that seeds the random generators, unless all these parts are built in.

        A custom part may be random. It then gets the same numbers with every precoder and at every level.
        """
        if all(map(is_built_in, parts)):
            return contextlib.nullcontext()
        keys = (self.chunks.number(self.first), stream, self.chunks.offset(self.first))
        return backend.seeded(np.random.SeedSequence(self.seed, spawn_key=keys))
