"""The level at which a curve reaches a target, read between its measured points and never beyond them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

HIGHEST_RATE = 0.999
"""An error rate of 1 counts as this, since the Q-function never reaches 1."""
CURVATURE = 0.08
"""The error of linear interpolation, a and b dB from its two points, may reach a b times this number.

For a Gaussian channel, the factor is 0.06.
"""
RELATIVE_STEP = 1e-5
"""The relative step for the numerical derivatives of the level."""


class Crossing(NamedTuple):
    """The place where a curve meets its target.

    Attributes:
        level: in dB.
        before: the index of the last point that misses the target.
        slopes: for each point that was used, by its index: the derivative of the level by that point's value.
        doubt: the estimated error of the interpolation, in dB and with its sign.
    """

    level: float
    before: int
    slopes: dict[int, float]
    doubt: float


@dataclass(frozen=True)
class Target:
    """A value to reach: an error rate to fall below, or a rate to rise above."""

    value: float
    is_error_rate: bool

    def is_met(self, values: np.ndarray) -> np.ndarray:
        return values <= self.value if self.is_error_rate else values >= self.value

    def last_miss(self, values: np.ndarray) -> int | None:
        """Return the index of the last point before the curve first meets the target.

        Return None if the curve never meets the target, or has already passed it at the first point.
        """
        met = self.is_met(values)
        first = int(met.argmax())
        if first == 0 and values[0] == self.value and len(values) > 1:
            return 0
        return first - 1 if met.any() and first > 0 else None

    def crossing(self, levels: np.ndarray, values: np.ndarray, sound: np.ndarray) -> Crossing | None:
        """Find the crossing with a polynomial through the two points around the target.

        Their neighbours are used too, if ``sound`` marks them as reliable.
        """
        before = self.last_miss(values)
        if before is None or (self.is_error_rate and values[before + 1] == 0):
            return None
        pair = [before, before + 1]
        usable = sound & (values < HIGHEST_RATE) & (values > 0) if self.is_error_rate else sound
        neighbours = [point for point in (before - 1, before + 2) if 0 <= point < len(values) and usable[point]]
        points = pair + neighbours if usable[pair].all() else pair
        level = self._root(levels[points], values[points])
        slopes = {}
        for place, point in enumerate(points):
            step = RELATIVE_STEP * (abs(values[point]) or 1) * (np.arange(len(points)) == place)
            higher, lower = (self._root(levels[points], values[points] + sign * step, level) for sign in (1, -1))
            slopes[point] = (higher - lower) / (2 * step[place])
        if len(points) == 2:
            doubt = CURVATURE * (level - levels[before]) * (levels[before + 1] - level)
        else:
            doubt = (level - self._root(levels[points[:-1]], values[points[:-1]])) / 2
        return Crossing(level, before, slopes, doubt)

    def _root(self, levels: np.ndarray, values: np.ndarray, near: float | None = None) -> float:
        """Find the root between the first two levels.

        If ``near`` is given, take one step of Newton's method from there instead. This is for slightly changed values.
        """
        heights = self._straightened(values) - self._straightened(np.array(self.value))
        curve = np.polynomial.Polynomial.fit(levels, heights, len(levels) - 1)
        if near is not None:
            return float(near - curve(near) / curve.deriv()(near))
        if curve(levels[0]) * curve(levels[1]) >= 0:  # the target lies on a point
            return float(levels[np.abs(heights[:2]).argmin()])
        return scipy.optimize.brentq(curve, levels[0], levels[1])

    def _straightened(self, values: np.ndarray) -> np.ndarray:
        """Apply the inverse of the normal CDF to error rates, which makes their curve smoother."""
        return scipy.special.ndtri(np.minimum(values, HIGHEST_RATE)) if self.is_error_rate else values
