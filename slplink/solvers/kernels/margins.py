"""One slot's distances from the decision boundaries, as linear functions of y = Hx and of the gain g.

Boundary j lies at ``Re(conj(normal[j]) y[user[j]]) + toll[j] g = 0``, and the worst margin is the least of these
distances, each divided by its ``clearance``. A pinned coordinate has a boundary on either side.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.sets import inner, times
from slplink.solvers.kernels.slots import Batch, fill

GAIN_STEPS = 30


class Boundaries(NamedTuple):
    user: np.ndarray
    normal: np.ndarray
    toll: np.ndarray
    clearance: np.ndarray


@rule
def load(
    batch: Batch, clearances: np.ndarray, symbols: np.ndarray, unit: np.ndarray, choose_gain: bool, room: Boundaries
) -> int:
    """Load a slot's boundaries into the front of ``room``, and return their number.

    The target amplitude of user k is ``unit[k]``.
    """
    tied = choose_gain  # with only outer points, the margin would grow as the gain falls, so the two are tied
    for m in symbols:
        tied &= not (batch.pinned[m, 0] or batch.pinned[m, 1])
    J = 0
    for k, m in enumerate(symbols):
        for edge in range(2):
            clearance = batch.offsets[m, edge] if tied else clearances[m, edge]
            for side in range(2 if batch.pinned[m, edge] else 1):
                sign = 1.0 - 2.0 * side
                room.user[J], room.normal[J] = k, times(sign, batch.normals[m, edge])
                room.toll[J] = unit[k] * (clearance - sign * batch.offsets[m, edge])
                room.clearance[J] = unit[k] * clearance
                J += 1
    return J


@rule
def distances(boundaries: Boundaries, y: np.ndarray, gain: float, out: np.ndarray) -> None:
    """out_j = Re(conj(normal_j) y_k) + toll_j g."""
    for j in range(len(out)):
        out[j] = inner(boundaries.normal[j], y[boundaries.user[j]]) + boundaries.toll[j] * gain


@rule
def gather(boundaries: Boundaries, weights: np.ndarray, u: np.ndarray) -> None:
    """Apply the adjoint of ``distances`` with respect to y."""
    fill(u, 0.0)
    for j in range(len(weights)):
        u[boundaries.user[j]] += times(weights[j], boundaries.normal[j])


@rule
def worst(boundaries: Boundaries, distance: np.ndarray, more_gain: float) -> tuple[float, float]:
    """Return the worst margin if the gain were larger by the given amount, and its slope in the gain."""
    least, slope = np.inf, 0.0
    for j in range(len(distance)):
        margin = (distance[j] + boundaries.toll[j] * more_gain) / boundaries.clearance[j]
        if margin < least:
            least, slope = margin, boundaries.toll[j] / boundaries.clearance[j]
    return least, slope


@rule
def best_gain(boundaries: Boundaries, distance: np.ndarray, gain: float) -> float:
    """Return the gain with the largest worst margin, from half to twice this one, by bisection on the slope."""
    low, high = -gain / 2, gain
    for _ in range(GAIN_STEPS):
        middle = (low + high) / 2
        slope = worst(boundaries, distance, middle)[1]
        if slope == 0:
            return gain + middle
        low, high = (middle, high) if slope > 0 else (low, middle)
    return gain + (low + high) / 2
