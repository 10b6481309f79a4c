"""Hard decisions and exact LLRs. The tests compare both with Sionna's demapper."""

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.tails import decay
from slplink.solvers.kernels.vector_arrays import Vectors, as_vectors, new_vectors
from slplink.solvers.kernels.vectors import LANES, Vector, as_complex, in_lane, inner, larger, smaller

LEAST_VARIANCE = np.finfo(float).tiny


@rule
def _level(value: float, lowest: float, inverse_spacing: float, side: int) -> int:
    position = (value - lowest) * inverse_spacing + 0.5
    position = position if position > 0 else 0.0  # NaN too gets a level
    return int(position if position < side - 1 else side - 1.0)


@kernel
def nearest_of_qam(y: np.ndarray, levels: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the index of the nearest point, by rounding each coordinate."""
    found, side, inverse_spacing = np.empty(len(y), np.int64), len(levels), 1 / (levels[1] - levels[0])
    for n in range(len(y)):
        real, imaginary = (
            _level(y[n].real, levels[0], inverse_spacing, side),
            _level(y[n].imag, levels[0], inverse_spacing, side),
        )
        found[n] = grid[real, imaginary]
    return found


@kernel
def labels_of_psk(y: np.ndarray, bits: int) -> np.ndarray:
    """Return the labels for up to 8 points. Each Gray bit tells on which side of some lines a value lies."""
    labels = np.empty(len(y) * bits, np.bool_)
    if bits == 1:
        for n in range(len(y)):
            labels[n] = y[n].real < 0
    elif bits == 2:
        for n in range(len(y)):
            labels[2 * n], labels[2 * n + 1] = y[n].imag < 0, y[n].real < 0
    else:
        for n in range(len(y)):
            labels[3 * n], labels[3 * n + 1] = y[n].imag < 0, y[n].real < 0
            labels[3 * n + 2] = abs(y[n].imag) > abs(y[n].real)
    return labels


@rule
def _likelihood(distances: Vectors, members: np.ndarray, inverse: Vector) -> tuple[Vector, Vector]:
    """Return the least squared distance d of some points, and the sum of their exp((d - distance) / variance)."""
    least, total = distances[members[0]], 0.0
    for point in members:
        least = smaller(distances[point], least)
    for point in members:
        total += decay((distances[point] - least) * inverse)
    return least, total


@kernel
def llr(y: np.ndarray, variance: np.ndarray, points: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return log P(1)/P(0) of each bit, ``[n, bits]``, for n values. n must be a multiple of the number of lanes.

    y is ``[2, n]``, with the real and the imaginary parts. ``members[bit, value]`` lists the points with that value.
    """
    parts, variances, found = as_vectors(y), as_vectors(variance), np.empty((len(variance), len(members)))
    distances = new_vectors((len(points),), np.float64)
    for i in range(variances.shape[0]):
        value, inverse = as_complex(parts[0, i], parts[1, i]), 1 / larger(LEAST_VARIANCE, variances[i])
        for m in range(len(points)):
            distances[m] = inner(value - points[m], value - points[m])
        for bit in range(len(members)):
            (least0, total0), (least1, total1) = (
                _likelihood(distances, members[bit, 0], inverse),
                _likelihood(distances, members[bit, 1], inverse),
            )
            nearest, others = (least0 - least1) * inverse, total1 / total0
            for lane in range(LANES):
                found[LANES * i + lane, bit] = in_lane(nearest, lane) + np.log(in_lane(others, lane))
    return found
