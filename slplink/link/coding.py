"""The channel code of a coded link."""

import functools

import numpy as np

from slplink import backend
from slplink.errors import InputError


class LDPC:
    """Sionna's 5G LDPC code, one codeword per user and coherence block.

    Args:
        length: n, the bits a user gets in a block: its slots times the bits per symbol.
        rate: k / n, to the nearest whole k.
        iterations: of belief propagation.
    """

    def __init__(self, length: int, rate: float, iterations: int = 20) -> None:
        self.n, self.k, self.iterations = length, round(rate * length), iterations
        if not 12 <= self.k <= 8448:
            raise InputError(
                f"code rate {rate:g} on {length} bits a block leaves {self.k} message bits, and 5G LDPC "
                "takes 12 to 8448: change block_length."
            )
        lowest = 1 / 3 if self.k > 3824 else 1 / 5
        if not lowest <= self.k / self.n <= 0.925:
            raise InputError(f"code rate {self.k}/{self.n}: 5G LDPC takes {lowest:.3g} to 0.925 at this length.")

    @functools.cached_property
    def _codec(self) -> backend.LDPCCodec:
        return backend.LDPCCodec(self.k, self.n, self.iterations)

    def encode(self, message: np.ndarray) -> np.ndarray:
        """``[..., k]`` to ``[..., n]``."""
        return self._codec.encode(message)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """``[..., n]`` values of log P(1)/P(0) to ``[..., k]`` bits."""
        words, piece = llr.reshape(-1, self.n), max(1, 2**16 // self.n)
        decoded = [self._codec.decode(words[start : start + piece]) for start in range(0, len(words), piece)]
        return np.concatenate(decoded).reshape(*llr.shape[:-1], self.k)
