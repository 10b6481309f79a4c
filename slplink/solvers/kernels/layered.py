"""Layered belief propagation for an LDPC code, on many codewords side by side.

Each column of the working arrays is a *lane*, which holds one codeword. The loops over the lanes become vector
instructions. A lane takes the next codeword as soon as its own satisfies every check.

A check follows the rule that Jones, Valles, Smith and Villasenor call approximate min*. Its least reliable bit receives
the combined message of all the other bits. Every other bit receives the combined message of all bits.
"""

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule

LANES = 32
ZERO, ONE = np.float32(0), np.float32(1)
LARGEST_MESSAGE = np.float32(30)
CORRECTION_HEIGHT, CORRECTION_SLOPE = np.float32(0.625), np.float32(0.25)
"""log(1 + exp(-x)) is taken as max(0, height - slope x)."""


@rule
def _smaller(a: np.float32, b: np.float32) -> np.float32:
    return a if a < b else b  # min would check for NaN, and so not vectorise


@rule
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@rule
def _box_plus(a: np.float32, b: np.float32) -> np.float32:
    """Return the magnitude of the LLR of the sum of two bits, from the magnitudes of their own LLRs."""
    near = _larger(CORRECTION_HEIGHT - CORRECTION_SLOPE * abs(a - b), ZERO)
    far = _larger(CORRECTION_HEIGHT - CORRECTION_SLOPE * (a + b), ZERO)
    return _larger(_smaller(a, b) - near + far, ZERO)


@kernel
def _iterate(
    starts: np.ndarray, bits: np.ndarray, beliefs: np.ndarray, messages: np.ndarray, is_begun: np.ndarray
) -> None:
    """Make one pass over all checks. Where ``is_begun`` is 0, the messages are those of an earlier codeword."""
    lanes = beliefs.shape[1]
    least, others, total, signs = [np.empty(lanes, np.float32) for _ in range(4)]
    for check in range(len(starts) - 1):
        for lane in range(lanes):
            least[lane], others[lane], signs[lane] = LARGEST_MESSAGE, LARGEST_MESSAGE, ONE
        for edge in range(starts[check], starts[check + 1]):
            bit = bits[edge]
            for lane in range(lanes):
                incoming = beliefs[bit, lane] - is_begun[lane] * messages[edge, lane]
                messages[edge, lane] = incoming
                signs[lane] = -signs[lane] if incoming < 0 else signs[lane]
                others[lane] = _box_plus(others[lane], _larger(least[lane], abs(incoming)))
                least[lane] = _smaller(least[lane], abs(incoming))
        for lane in range(lanes):
            total[lane] = signs[lane] * _box_plus(others[lane], least[lane])
            others[lane] *= signs[lane]
        for edge in range(starts[check], starts[check + 1]):
            bit = bits[edge]
            for lane in range(lanes):
                incoming, for_least, for_rest = messages[edge, lane], others[lane], total[lane]
                outgoing = for_least if abs(incoming) == least[lane] else for_rest
                outgoing = -outgoing if incoming < 0 else outgoing
                messages[edge, lane] = outgoing
                beliefs[bit, lane] = incoming + outgoing


@kernel
def _unsatisfied(starts: np.ndarray, bits: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """For each lane, return whether its decisions fail some check."""
    lanes = beliefs.shape[1]
    failed, parity = np.zeros(lanes, np.int32), np.zeros(lanes, np.int32)
    for check in range(len(starts) - 1):
        for edge in range(starts[check], starts[check + 1]):
            bit = bits[edge]
            for lane in range(lanes):
                parity[lane] ^= np.int32(beliefs[bit, lane] < 0)
        for lane in range(lanes):
            failed[lane] |= parity[lane]
            parity[lane] = 0
    return failed


@kernel
def decode(starts: np.ndarray, bits: np.ndarray, llr: np.ndarray, iterations: int, decided: np.ndarray) -> None:
    """Decode from log P(0)/P(1) of all bits, ``[words, n]``, to the decisions on the first k, ``[words, k]``.

    Check c holds ``bits[starts[c] : starts[c + 1]]``.
    """
    words, n = llr.shape
    beliefs, messages = np.zeros((n, LANES), np.float32), np.zeros((len(bits), LANES), np.float32)
    is_begun, steps_left, word_in = np.zeros(LANES, np.float32), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    taken = done = 0
    while done < words:
        for lane in range(LANES):
            is_begun[lane] = steps_left[lane] > 0
            if steps_left[lane] == 0 and taken < words:
                for bit in range(n):
                    beliefs[bit, lane] = llr[taken, bit]
                word_in[lane], steps_left[lane] = taken, iterations
                taken += 1
        _iterate(starts, bits, beliefs, messages, is_begun)
        failed = _unsatisfied(starts, bits, beliefs)
        for lane in range(LANES):
            if steps_left[lane] > 1 and failed[lane]:
                steps_left[lane] -= 1
            elif steps_left[lane]:
                for bit in range(decided.shape[1]):
                    decided[word_in[lane], bit] = beliefs[bit, lane] < 0
                steps_left[lane] = 0
                done += 1
