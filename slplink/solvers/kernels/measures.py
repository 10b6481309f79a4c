"""The evaluator's measures for each of S slots. NumPy would be slow, since a slot has few users and antennas."""

import numpy as np

from slplink.core.problem import MAX_VIOLATION
from slplink.solvers.kernels.jit import kernel


@kernel
def count_errors(detected: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Count the bit errors and the symbol errors, ``[2, S]``, from bits of the shape ``[S, K, bits per symbol]``."""
    errors = np.zeros((2, len(sent)))
    for slot in range(len(sent)):
        wrong_bits = wrong_symbols = 0
        for k in range(sent.shape[1]):
            wrong = 0
            for bit in range(sent.shape[2]):
                wrong += detected[slot, k, bit] != sent[slot, k, bit]
            wrong_bits += wrong
            wrong_symbols += wrong > 0
        errors[0, slot], errors[1, slot] = wrong_bits, wrong_symbols
    return errors


@kernel
def power_and_peak(x: np.ndarray) -> np.ndarray:
    """Return the sum and the largest of the antennas' |x|^2, ``[2, S]``."""
    found = np.zeros((2, len(x)))
    for slot in range(len(x)):
        power = peak = 0.0
        for n in range(x.shape[1]):
            square = x[slot, n].real ** 2 + x[slot, n].imag ** 2
            power, peak = power + square, max(peak, square)
        found[0, slot], found[1, slot] = power, peak
    return found


@kernel
def worst_misses(margins: np.ndarray, indices: np.ndarray, pinned: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Return the largest miss, the largest product of miss and leverage, and the number of outages, ``[3, S]``.

    ``margins`` is ``[S, 2K]`` and ``indices`` is ``[S, K]``. ``pinned`` and ``leverage`` have a row for each point.
    """
    found = np.zeros((3, len(margins)))
    for slot in range(len(margins)):
        worst, worst_levered, outages = -np.inf, -np.inf, 0
        for k in range(indices.shape[1]):
            point, first, second = indices[slot, k], 1 - margins[slot, 2 * k], 1 - margins[slot, 2 * k + 1]
            first, second = abs(first) if pinned[point, 0] else first, abs(second) if pinned[point, 1] else second
            worst = max(worst, max(first, second))
            worst_levered = max(worst_levered, max(first * leverage[point, 0], second * leverage[point, 1]))
            outages += max(first, second) > MAX_VIOLATION
        found[0, slot], found[1, slot], found[2, slot] = worst, worst_levered, outages
    return found
