"""Noticing that a user's model draws the same channels again. Only different channels are independent."""

import zlib
from dataclasses import replace

import numpy as np

from slplink.channels.models import Channel
from slplink.evaluation.pairing import BATCHES
from slplink.link.draw import Draw

HASHED_USERS = 4


def channel_hashes(draw: Draw) -> list[int]:
    """Return a hash of each channel of the draw's whole chunk. It is the same in every process.

    A user's common phase changes no result, so the hash is of the sizes of the first rows and of their products.
    """
    rows = draw.chunk_channels.channel[:, 0, :HASHED_USERS]
    sizes = np.concatenate([np.abs(rows @ rows.conj().mT), np.abs(rows)], axis=-1)
    channels = [each.tobytes() for each in sizes.astype(np.float32)]
    return [zlib.adler32(channel) << 32 | zlib.crc32(channel) for channel in channels]


def grouped_by_channel(model: Channel, early: set[int], draw: Draw) -> Draw:
    """Return the draw with equal channels in one group. ``early`` holds the hashes of the first chunk.

    The intervals use these groups only if some channel comes twice in a chunk, or came in the first chunk.
    """
    if model.distinct is not None or draw.groups is not None:
        return draw
    hashes, is_first_chunk = channel_hashes(draw), draw.first == draw.offset
    repeats = len(set(hashes)) < len(hashes) or not (is_first_chunk or early.isdisjoint(hashes))
    groups = np.array([each % BATCHES for each in hashes[draw.offset : draw.offset + len(draw)]])
    return replace(draw, groups=groups, repeats=repeats)
