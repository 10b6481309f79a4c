"""A codeword that is longer than one code block of 5G LDPC, such as the codeword of a large OFDM frame."""

import math

import numpy as np

from slplink.coding.ldpc import LDPC, MAX_MESSAGE_BITS, MAX_SHORT_MESSAGE_BITS, MIN_RATE_LONG, interleaved
from slplink.errors import InputError
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import as_array
from slplink.support.parts import declare_built_in


class CodeBlocks:
    """Equal code blocks that alternate from slot to slot, so that each block spans the whole frame.

    Together they are one transport block, which is in error if any of its bits is wrong.
    """

    def __init__(self, block: LDPC, count: int, constellation: Constellation) -> None:
        self.block, self.count, self._bits_per_symbol = block, count, constellation.bits_per_symbol
        interleaved(block, constellation)
        self.k, self.n = count * block.k, count * block.n

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Encode messages, ``[..., k]``, into codewords, ``[..., n]``."""
        leading = message.shape[:-1]
        words = self.block.encode(as_array(message).reshape(*leading, self.count, -1))
        return words.reshape(*leading, self.count, -1, self._bits_per_symbol).swapaxes(-2, -3).reshape(*leading, -1)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode ``[..., n]`` values of log P(1)/P(0) to ``[..., k]`` bits."""
        leading = llr.shape[:-1]
        words = as_array(llr).reshape(*leading, -1, self.count, self._bits_per_symbol).swapaxes(-2, -3)
        return self.block.decode(words.reshape(*leading, self.count, -1)).reshape(*leading, -1)


def code_for_frame(slots: int, constellation: Constellation, rate: float, decoder: str) -> LDPC | CodeBlocks:
    """Return the code with the fewest equal blocks that fills the given number of slots."""
    bits = slots * constellation.bits_per_symbol
    most = MAX_MESSAGE_BITS if rate > MIN_RATE_LONG else MAX_SHORT_MESSAGE_BITS
    fewest = max(math.ceil(round(rate * bits) / most), 1)
    count = next((count for count in range(fewest, 4 * fewest + 1) if slots % count == 0), None)
    if count is None:
        raise InputError(
            f"the {slots:,} data slots of a frame need {fewest} to {4 * fewest} code blocks, but no such number of "
            "blocks divides the slots evenly: change subcarriers or block_length."
        )
    block = LDPC(bits // count, rate, decoder=decoder)
    return block if count == 1 else CodeBlocks(block, count, constellation)


declare_built_in(CodeBlocks)
