"""Our own decoder for Sionna's 5G LDPC code: layered, compiled, and with an early stop."""

import numpy as np

from slplink import backend
from slplink.solvers import kernels

LARGEST_LLR = 20
"""LLRs are clipped to this size, as in Sionna's decoder."""
CORE_LAYERS = 4
"""The first layers of checks share their parity bits. Each later check has one parity bit of its own."""


class LayeredDecoder:
    """Undoes the interleaver and the rate matching of TS 38.212, and decodes on the encoder's parity-check matrix.

    The filler bits are known zeros, so they are removed from the graph. A check after the core layers is also removed
    if its parity bit is not sent.
    """

    def __init__(self, codec: backend.LDPCCodec, k: int, n: int, iterations: int, bits_per_symbol: int | None) -> None:
        matrix, lifting, padded_k = codec.parity_checks()
        unsent = 2 * lifting  # the first bits of the message
        checks = max(n + unsent - k, CORE_LAYERS * lifting)
        graph = matrix[:checks][:, np.r_[:k, padded_k : padded_k + checks]]
        self._graph = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32)
        self._places = unsent + np.arange(n).reshape(bits_per_symbol or 1, -1).T.ravel()
        self._k, self._length, self._iterations = k, k + checks, iterations

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode ``[words, n]`` values of log P(1)/P(0), in the order sent, to ``[words, k]`` bits."""
        beliefs = np.zeros((len(llr), self._length), np.float32)
        beliefs[:, self._places] = -llr.clip(-LARGEST_LLR, LARGEST_LLR)
        decided = np.empty((len(llr), self._k), bool)
        kernels.layered.decode(*self._graph, beliefs, self._iterations, decided)
        return decided


def decode_zeros() -> None:
    """Decode one word of the smallest code, which compiles the decoder without loading Sionna."""
    starts, bits = np.array([0, 2], np.uint32), np.array([0, 1], np.uint32)
    kernels.layered.decode(starts, bits, np.ones((1, 2), np.float32), 1, np.empty((1, 1), bool))
