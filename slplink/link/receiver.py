"""The received signal back to bits."""

import functools
from typing import Any

import numpy as np

from slplink.constellations import Constellation
from slplink.link.backend import phy, sionna_constellation, tensorflow
from slplink.link.coding import LDPC


class Receiver:
    """Sionna's demapper, and the decoder of a coded link.

    ``y`` arrives divided by the amplitude that the transmitter aimed at, so in the constellation's
    units, and ``noise_variance`` broadcasts against it in the same units.
    """

    def __init__(self, constellation: Constellation, code: LDPC | None = None) -> None:
        self.constellation, self.code = constellation, code

    def detect(self, y: np.ndarray) -> np.ndarray:
        """The label of the nearest point: ``[...]`` to ``[..., bits per symbol]``."""
        return self._demap("maxlog", y, np.ones(1)) > 0

    def decode(self, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray | None:
        """Each user's message, ``[..., L, K]`` to ``[..., K, k]``, or None without a code."""
        if self.code is None:
            return None
        llr = self._demap("app", y, noise_variance).swapaxes(-2, -3)
        return self.code.decode(llr.reshape(*llr.shape[:-2], -1))

    def _demap(self, method: str, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
        demapper, piece = _demapper(method, self.constellation)
        llr = np.empty((y.size, self.constellation.bits_per_symbol))
        # Pieces of one size stay in the cache, and need one compiled graph.
        values, variances = np.zeros((2, -(-y.size // piece) * piece), complex)
        values[: y.size], variances[: y.size] = y.ravel(), np.broadcast_to(noise_variance, y.shape).ravel()
        for start in range(0, y.size, piece):
            part = slice(start, start + piece)
            llr[part] = demapper(values[part], variances[part].real).numpy().reshape(piece, -1)[: y.size - start]
        return llr.reshape(*y.shape, -1)


@functools.cache
def _demapper(method: str, constellation: Constellation) -> tuple[Any, int]:
    block = phy().mapping.Demapper(method, constellation=sionna_constellation(constellation), precision="double")
    return tensorflow().function(block, jit_compile=True, autograph=False), max(256, 2**15 // constellation.order)
