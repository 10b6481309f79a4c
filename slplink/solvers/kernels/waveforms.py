"""The loops of SQUID and FITRA on the time samples of a frame. They use single precision.

Samples are flat arrays in which real and imaginary parts alternate, so that the loops vectorise.
"""

import numpy as np

from slplink.solvers.kernels.jit import kernel

PIECE = 4096
"""This many values are summed in single precision, before they are added to a total in double precision."""
MOST_NEWTON_STEPS = 100


@kernel
def advance(v: np.ndarray, step: float, x: np.ndarray, previous: np.ndarray, momentum: float) -> None:
    """v = x + step v + momentum (x - previous)."""
    a, b = np.float32(step), np.float32(momentum)
    for n in range(len(v)):
        v[n] = x[n] + a * v[n] + b * (x[n] - previous[n])


@kernel
def onto_disc(v: np.ndarray, radius: float, x: np.ndarray) -> None:
    """x = v, with each amplitude clipped."""
    reach, one = np.float32(min(radius, 1e18)), np.float32(1)
    for n in range(len(v) // 2):
        most = reach / np.sqrt(v[2 * n] * v[2 * n] + v[2 * n + 1] * v[2 * n + 1] + np.float32(1e-30))
        taken = one if one < most else most
        x[2 * n], x[2 * n + 1] = taken * v[2 * n], taken * v[2 * n + 1]


@kernel
def onto_box(v: np.ndarray, limit: float, x: np.ndarray) -> None:
    """x = v, with each real and imaginary part clipped."""
    reach = np.float32(limit)
    for n in range(len(v)):
        value = reach if v[n] > reach else v[n]
        x[n] = -reach if value < -reach else value


@kernel
def clipping_level(sizes: np.ndarray, slope: float, offset: float, level: float) -> float:
    """Return the level a >= 0 at which the sum of max(sizes - a, 0) equals slope a + offset.

    ``level`` is a first guess. Newton's method reaches the exact value, since that sum is convex and piecewise linear
    in a.
    """
    counted = -1.0
    for _ in range(MOST_NEWTON_STEPS):
        threshold, total, count = np.float32(level), 0.0, 0.0
        for start in range(0, len(sizes), PIECE):
            piece = sizes[start : start + PIECE]
            piece_total, piece_count = np.float32(0), np.float32(0)
            for n in range(len(piece)):
                piece_total += piece[n] if piece[n] > threshold else np.float32(0)
                piece_count += np.float32(1) if piece[n] > threshold else np.float32(0)
            total += np.float64(piece_total)
            count += np.float64(piece_count)
        if count == counted:
            break
        level, counted = max((total - offset) / (count + slope), 0.0) if count else 0.0, count
    return level
