"""Where the chain's random numbers come from. A change to the keys of the seeds changes all counts."""

import contextlib
from enum import IntEnum

import numpy as np

from slplink import backend
from slplink.link.chunks import Chunks
from slplink.link.outcome import Draw
from slplink.support.parts import is_built_in

TRAINING_KEY = 2**31
"""The last key of a dataset's seeds.

A run's keys end with a stream or a position in a chunk, so a dataset and a run never share a seed.
"""


class Stream(IntEnum):
    """Each use of random numbers has a seed of its own."""

    CHANNEL, ESTIMATE, BITS, NOISE, PRECODER, PROPAGATION, RECEIVER, PILOTS, AGEING, SAMPLING = range(10)


def chunk_seed(seed: int, chunk: int, for_training: bool, stream: Stream) -> np.random.SeedSequence:
    """Return the seed of what is drawn for a whole chunk."""
    keys = (chunk, stream, TRAINING_KEY) if for_training else (chunk, stream)
    return np.random.SeedSequence(seed, spawn_key=keys)


def seeded(draw: Draw, chunks: Chunks, stream: Stream, *parts: object) -> contextlib.AbstractContextManager[object]:
    """Return a context manager that seeds the random generators, unless all these parts are built in.

    A custom part may be random. It then gets the same numbers with every precoder and at every level.
    """
    if all(map(is_built_in, parts)):
        return contextlib.nullcontext()
    keys = (chunks.number(draw.first), stream, chunks.offset(draw.first))
    return backend.seeded(np.random.SeedSequence(draw.seed, spawn_key=keys))
