"""The channel code of a coded link."""

import copy
import functools
import numbers
from fractions import Fraction
from typing import Any

import numpy as np

from slplink import backend
from slplink.coding.layered import LayeredDecoder
from slplink.errors import InputError, unknown
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import as_array
from slplink.support.parts import declare_built_in

MIN_MESSAGE_BITS = 12
MAX_MESSAGE_BITS = 8448
"""The most message bits in one code block. Sionna does not split a longer message."""

MAX_RATE = 0.925
"""Just below the highest rate of 5G NR, 948/1024."""
MIN_RATE_SHORT = Fraction(1, 5)
MIN_RATE_LONG = Fraction(1, 3)
"""The rates of base graphs 2 and 1. Lower ones need repetition, which Sionna lacks."""
MAX_SHORT_MESSAGE_BITS = 3824
"""A longer message takes base graph 1."""

MIN_REDUNDANCY = {
    range(12, 13): 2,  # Z = 2
    range(19, 25): 3,  # Z = 4
    range(31, 37): 4,  # Z = 6
    range(37, 43): 4,  # Z = 7
    range(49, 55): 5,  # Z = 9
    range(61, 67): 6,  # Z = 11
    range(121, 133): 11,  # Z = 22
}
"""The least n - k that can be decoded, for the values of k that share a lifting size Z.

The first 2Z message bits are never sent. Belief propagation recovers such a bit only from a check in which it is the
only unknown. With too few parity bits, there are not enough such checks, even without noise. The limit depends on the
shifts of TS 38.212, Table 5.3.2-3, and follows no formula. For any other Z, MAX_RATE leaves enough parity bits.
"""

DECODED_BITS_PER_CALL = 2**16
"""Bounds the decoder's memory, which holds a message for each edge of each codeword."""
DECODERS = ("sionna", "layered")


class LDPC:
    """Sionna's 5G LDPC code with its bit interleaver, one codeword per user and coherence block.

    The interleaver (TS 38.212, 5.4.2.2) puts the start of the codeword, which holds the message, on the best
    protected bits of the symbols. With Q bits per symbol, the i-th best protected bit of symbol j is bit
    i n / Q + j of the codeword. For PSK and QAM that is bit i of the label.

    Args:
        length: n, the bits a user gets in a block: its slots times the bits per symbol.
        rate: k / n, to the nearest whole k (the even one at a tie).
        iterations: the iterations of belief propagation. Some short codes above rate 0.9 need 19 even without noise.
        bits_per_symbol: Q bits. A ``Transmitter`` or ``Receiver`` sets it from its constellation. Until then, None
            means no interleaving.
        decoder: "layered" is ours, which stops early. "sionna" is Sionna's flooding decoder, which is much slower.

    >>> import numpy as np, slplink
    >>> code = slplink.LDPC(length=126, rate=0.75)
    >>> code.k, code.encode(np.ones((3, code.k), bool)).shape  # from [..., k] to [..., n]
    (94, (3, 126))
    """

    bits_per_symbol: int | None = None
    bit_order: tuple[int, ...] | None = None  # the constellation's, once a link has set it

    def __init__(
        self,
        length: int,
        rate: float,
        iterations: int = 20,
        *,
        bits_per_symbol: int | None = None,
        decoder: str = "layered",
    ) -> None:
        if decoder not in DECODERS:
            raise unknown("decoder", str(decoder), DECODERS)
        self.decoder = decoder
        self.n = _count("length", length)
        self.k = _message_bits(self.n, rate)
        self.iterations = _count("iterations", iterations)
        if bits_per_symbol is not None:
            self.bits_per_symbol = _count("bits_per_symbol", bits_per_symbol)
            _check_whole_symbols(self.n, self.bits_per_symbol)

    @property
    def _codec(self) -> backend.LDPCCodec:
        return _shared_codec(self.k, self.n, self.iterations, self.bits_per_symbol)

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Encode messages, ``[..., k]``, into codewords, ``[..., n]``.

        The bits are in the order in which they are sent, symbol after symbol.
        """
        codeword = self._codec.encode(as_array(message))
        return codeword if self.bit_order is None else _within_symbols(codeword, np.argsort(self.bit_order))

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode ``[..., n]`` values of log P(1)/P(0), in the order sent, to ``[..., k]`` bits."""
        llr = as_array(llr)
        if self.bit_order is not None:
            llr = _within_symbols(llr, np.array(self.bit_order))
        words = llr.reshape(-1, self.n)
        if self.decoder == "layered":
            layered = _layered_decoder(self.k, self.n, self.iterations, self.bits_per_symbol)
            return layered.decode(words).reshape(*llr.shape[:-1], self.k)
        piece = max(1, DECODED_BITS_PER_CALL // self.n)
        decoded = [self._codec.decode(words[start : start + piece]) for start in range(0, len(words), piece)]
        return np.concatenate(decoded).reshape(*llr.shape[:-1], self.k)


def interleaved(code: LDPC | None, constellation: Constellation) -> LDPC | None:
    """Return the code with the interleaver for this constellation. None and a custom code are returned unchanged.

    A code without an interleaver is changed in place, so that all objects that hold the code agree on the order of the
    bits. A code with a different interleaver is copied, because another link may be using it.
    """
    if not isinstance(code, LDPC):
        return code
    if len(constellation.groups) > 1:
        raise InputError("one LDPC code cannot serve several modulations: use slplink.run with code_rate.")
    bits_per_symbol, order = constellation.bits_per_symbol, constellation.bit_order
    if code.bit_order == order:
        return code
    _check_whole_symbols(code.n, bits_per_symbol)
    if code.bit_order is not None or code.bits_per_symbol not in (None, bits_per_symbol):
        code = copy.copy(code)
    code.bits_per_symbol, code.bit_order = bits_per_symbol, order
    return code


def _within_symbols(bits: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Rearrange the values of each symbol in an array ``[..., n]`` into this order."""
    return bits.reshape(*bits.shape[:-1], -1, len(order))[..., order].reshape(bits.shape)


@functools.lru_cache(maxsize=32)
def _shared_codec(k: int, n: int, iterations: int, bits_per_symbol: int | None) -> backend.LDPCCodec:
    """Return a codec that the links share.

    Every scheme of a run has a link of its own, and Sionna's blocks are slow to build.
    """
    return backend.LDPCCodec(k, n, iterations, bits_per_symbol)


@functools.lru_cache(maxsize=32)
def _layered_decoder(k: int, n: int, iterations: int, bits_per_symbol: int | None) -> LayeredDecoder:
    return LayeredDecoder(_shared_codec(k, n, iterations, bits_per_symbol), k, n, iterations, bits_per_symbol)


def _count(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"LDPC {name} = {value!r}: must be an integer, 1 or more.")
    return int(value)


def _message_bits(n: int, rate: float) -> int:
    """Return the k for this rate, if 5G LDPC has a code of that size that can be decoded."""
    if not 0 < rate < 1:
        raise InputError(f"code rate {rate}: must lie between 0 and 1.")
    k = round(rate * n)
    request = f"code rate {float(rate):g} on {n} bits per block leaves {k} message bits"
    if not MIN_MESSAGE_BITS <= k <= MAX_MESSAGE_BITS:
        raise InputError(f"{request}, and 5G LDPC takes {MIN_MESSAGE_BITS} to {MAX_MESSAGE_BITS}: change block_length.")
    min_rate = MIN_RATE_SHORT if k <= MAX_SHORT_MESSAGE_BITS else MIN_RATE_LONG
    if k < min_rate * n or k / n > MAX_RATE:
        raise InputError(
            f"{request}, a rate of {k}/{n}, and 5G LDPC takes {min_rate} to {MAX_RATE} at this length: "
            "change code_rate."
        )
    for message_sizes, redundancy in MIN_REDUNDANCY.items():
        if k in message_sizes and n - k < redundancy:
            raise InputError(
                f"{request}, which 5G LDPC cannot decode from fewer than {k + redundancy} bits, even without noise: "
                "lower code_rate or change block_length."
            )
    return k


def _check_whole_symbols(n: int, bits_per_symbol: int) -> None:
    if n % bits_per_symbol:
        raise InputError(
            f"LDPC length = {n}: must be a multiple of the {bits_per_symbol} bits per symbol, "
            f"namely block_length times {bits_per_symbol}."
        )


declare_built_in(LDPC)
