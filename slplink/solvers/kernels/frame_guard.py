"""Detecting that the steps of a descent on a frame are too long, for each OFDM symbol separately."""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.vector_arrays import as_vectors
from slplink.solvers.kernels.vectors import sum_of_lanes

REVERSAL, MOST_RISE = 0.5, 1.5
"""The thresholds at which an OFDM symbol counts as unstable.

It is unstable if two consecutive moves have a correlation below -REVERSAL, and the later move is longer. It is also
unstable if its objective rises by the factor MOST_RISE. Momentum alone can cause a small rise.
"""
SMALLEST_MOVE = 1e-7
"""The smallest move that counts, as a share of the received energy. Smaller moves oscillate because of rounding."""
SHORTENING, RECOVERY, LEAST_CAUTION = 0.7, 1.01, 0.1
"""The factors on the step size after an unstable step and after any other step.

A step is not shortened further once its total factor is at or below LEAST_CAUTION.
"""


class Guard(NamedTuple):
    caution: np.ndarray  # [L], the factor on each symbol's step
    recent_best: np.ndarray  # [L]
    unstable: np.ndarray  # [L]
    points: np.ndarray  # [L, 2, P], before the last step
    moves: np.ndarray  # [L, 2, P], in that step


@rule
def oscillates(guard: Guard, t: int, points: np.ndarray) -> bool:
    """Record the received points of an OFDM symbol, and compare their move with the one before it."""
    new, old, moves = as_vectors(points), as_vectors(guard.points[t]), as_vectors(guard.moves[t])
    sizes, sizes_before, energies, products = 0.0, 0.0, 0.0, 0.0
    for part in range(2):
        for i in range(new.shape[1]):
            y, move, before = new[part, i], new[part, i] - old[part, i], moves[part, i]
            old[part, i], moves[part, i] = y, move
            sizes, sizes_before = sizes + move * move, sizes_before + before * before
            energies, products = energies + y * y, products + move * before
    size, size_before = float(sum_of_lanes(sizes)), float(sum_of_lanes(sizes_before))
    grows = size > max(size_before, SMALLEST_MOVE * sum_of_lanes(energies))
    return grows and sum_of_lanes(products) < -REVERSAL * np.sqrt(np.float64(size) * size_before)


@rule
def judge(guard: Guard, t: int, is_oscillating: bool, objective: float) -> None:
    """Decide whether an OFDM symbol is unstable. Its next steps are then shorter, and grow again slowly."""
    found = (is_oscillating or objective > MOST_RISE * guard.recent_best[t]) and guard.caution[t] > LEAST_CAUTION
    guard.unstable[t], guard.caution[t] = found, min(guard.caution[t] * (SHORTENING if found else RECOVERY), 1.0)
    guard.recent_best[t] = np.inf if found else min(guard.recent_best[t] * RECOVERY, objective)
