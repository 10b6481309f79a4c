"""Detecting that the steps of a descent are too long, for each OFDM symbol separately."""

import numpy as np

REVERSAL, MOST_RISE = 0.5, 1.5
"""The thresholds at which an OFDM symbol counts as unstable.

It is unstable if two consecutive moves have a correlation below -REVERSAL, and the later move is longer. It is also
unstable if its objective rises by the factor MOST_RISE. Momentum alone can cause a small rise.
"""
SMALLEST_MOVE = 1e-7
"""The smallest move that counts, as a share of the received energy.

Smaller moves oscillate because of rounding errors.
"""
SHORTENING, RECOVERY, LEAST_CAUTION = 0.7, 1.01, 0.1
"""The factors on the step size after an unstable step and after any other step.

A step is not shortened further once its total factor is at or below LEAST_CAUTION.
"""


class StepGuard:
    """Detects unstable steps in L OFDM symbols.

    Attributes:
        caution: ``[L]``, the factor on each symbol's step.
    """

    def __init__(self, symbols: int) -> None:
        self.caution = np.ones(symbols)
        self._recent_best = np.full(symbols, np.inf)
        self._oscillates = np.zeros(symbols, bool)
        self._points: np.ndarray | None = None
        self._move: np.ndarray | None = None

    def watch(self, y: np.ndarray) -> None:
        """Record the received points, ``[F, L, K]``, before each step."""
        before, move = self._move, None if self._points is None else y - self._points
        self._points, self._move = y.copy(), move
        if before is not None and move is not None:
            size, size_before = _inner(move, move), _inner(before, before)
            grows = size > np.maximum(size_before, SMALLEST_MOVE * _inner(y, y))
            self._oscillates = grows & (_inner(move, before) < -REVERSAL * np.sqrt(size * size_before))

    def unstable(self, objectives: np.ndarray) -> np.ndarray:
        """Return which symbols are unstable. Their next steps are shorter, and grow again slowly."""
        found = (self._oscillates | (objectives > MOST_RISE * self._recent_best)) & (self.caution > LEAST_CAUTION)
        self.caution = np.minimum(self.caution * np.where(found, SHORTENING, RECOVERY), 1.0)
        self._recent_best = np.where(found, np.inf, np.minimum(self._recent_best * RECOVERY, objectives))
        return found


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b).real.sum(axis=0, dtype=float)
