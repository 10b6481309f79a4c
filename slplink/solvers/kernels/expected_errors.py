"""The expected bit errors of QAM and of PSK up to 8 points, with one slot in each lane.

``received`` and ``sent`` are ``[S, K]``, and the noise variance is ``[S, K or 1]``. ``table`` has a row for each point.
"""

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.tails import erfc
from slplink.solvers.kernels.vector_arrays import Vectors, lanes_to_rows, new_vectors, next_rows, rows_to_lanes
from slplink.solvers.kernels.vectors import LANES, Vector, as_complex, inner, sqrt, where


@rule
def _of_psk(z: Vector, row: Vectors, bits: int) -> Vector:
    """A row holds four directions, along each of which the point that was sent has a positive coordinate.

    With Gray labels, the first two bits are the signs of the first two coordinates. The third bit is the product of the
    signs of the other two. Those lie on the diagonals, so their noise is independent.
    """
    errors = erfc(inner(as_complex(row[0], row[1]), z)) * 0.5
    if bits > 1:
        errors += erfc(inner(as_complex(row[2], row[3]), z)) * 0.5
    if bits > 2:
        first = erfc(inner(as_complex(row[4], row[5]), z)) * 0.5
        second = erfc(inner(as_complex(row[6], row[7]), z)) * 0.5
        errors += first * (1 - second) + second * (1 - first)
    return errors


@rule
def _of_axis(value: Vector, scale: Vector, thresholds: np.ndarray, row: Vectors, start: int) -> Vector:
    """Return the errors without noise, plus each threshold's change in errors times the chance of crossing it.

    From ``start`` on, the row holds the errors at the lowest level, and then their rise at each threshold.
    """
    noiseless, change = row[start], 0.0
    for i in range(len(thresholds)):
        is_above, rise = value > thresholds[i], row[start + 1 + i]
        noiseless += where(is_above, rise, 0.0)
        change += where(is_above, -rise, rise) * erfc(abs(value - thresholds[i]) * scale)
    return noiseless + 0.5 * change


@kernel
def of_each_symbol(
    received: np.ndarray, sent: np.ndarray, variance: np.ndarray, table: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Return the expected bit errors, ``[S, K]``. PSK has no ``thresholds``."""
    S, K = received.shape
    y, errors = new_vectors((K,), np.complex128), new_vectors((K,), np.float64)
    scales, row = new_vectors((variance.shape[1],), np.float64), new_vectors((table.shape[1],), np.float64)
    slots, points, found = np.empty(LANES, np.int64), np.empty(LANES, np.int64), np.empty((S, K))
    bits = 1 + (len(table) > 2) + (len(table) > 4)
    for first in range(0, S, LANES):
        next_rows(first, S, slots)
        rows_to_lanes(received, slots, y)
        rows_to_lanes(variance, slots, scales)
        for k in range(scales.shape[0]):
            scales[k] = 1 / sqrt(scales[k])
        for k in range(K):
            for lane in range(LANES):
                points[lane] = sent[slots[lane], k]
            rows_to_lanes(table, points, row)
            scale = scales[min(k, scales.shape[0] - 1)]
            if len(thresholds):
                in_phase = _of_axis(y[k].real, scale, thresholds, row, 0)
                errors[k] = in_phase + _of_axis(y[k].imag, scale, thresholds, row, len(thresholds) + 1)
            else:
                errors[k] = _of_psk(y[k] * scale, row, bits)
        lanes_to_rows(found, slots, errors)
    return found
