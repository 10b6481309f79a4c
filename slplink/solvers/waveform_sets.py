"""The set of the time samples that a front end can send, for a method that projects all samples of a frame at once."""

import math

import numpy as np

from slplink.hardware.base import FrontEnd
from slplink.solvers import kernels
from slplink.solvers.frame_channel import flat_parts

POWER_STEPS, POWER_TOLERANCE, PUSHED_TOLERANCE = 30, 1e-5, 1e-4
PUSH = 0.3
"""At full strength, a step moves each sample away from the nearest decision threshold by this share of its distance
from it. For a set of one amplitude, that is a push outward."""
LOOSELY_HELD = 0.2
"""The share of the samples that still counts as free, since an inner level holds a sample only against small steps."""


class WaveformSet:
    """A front end's set under the budget. Amplitudes are in units of an antenna's equal share of that budget.

    A set that is not convex is relaxed to its convex hull. A ``strength`` from 0 to 1 then drives the samples back to
    the set itself.
    """

    def __init__(self, front_end: FrontEnd, limits: "kernels.sets.Limits") -> None:
        self._front_end, self._limits = front_end, limits
        self._scale = 1.0  # the scale of the last projection, at which the next search starts

    @property
    def shares_power(self) -> bool:
        """Whether the samples compete for the budget. They do not if the set has a constant envelope."""
        return not self._limits.outermost

    def project(self, v: np.ndarray, x: np.ndarray, strength: float) -> float:
        """Write the projection of v to x. Return the share of the real dimensions that are not at a limit."""
        limits, push = self._limits, PUSH * strength
        if limits.outermost:
            _, free = self._onto_hull(v, 1 + push, x)
        else:
            free = self._within_budget(v, x, 0.0 if limits.convex else push)
        return free / (2 * x.size)

    def _push_to_set(self, x: np.ndarray, push: float) -> float:
        """Push the samples towards the set, and return the number of free dimensions."""
        limits, sets, loops = self._limits, kernels.sets, kernels.waveforms
        if limits.kind == sets.GRID:
            return loops.push_to_levels(flat_parts(x), limits.step, push)
        if limits.kind == sets.POINTS:
            return loops.push_to_points(x.reshape(-1), limits.points, push)
        for symbol in x:  # the thresholds of a custom projection are not known
            symbol += np.float32(push) * (self._nearest(symbol) - symbol)
        return 2.0 * x.size

    def _within_budget(self, v: np.ndarray, x: np.ndarray, push: float) -> float:
        """Project v within the power budget, and return the number of free dimensions.

        A multiplier on the power acts as a scale on v. The secant method finds the largest allowed scale up to 1.
        """
        tolerance = PUSHED_TOLERANCE if push else POWER_TOLERANCE
        budget = self._limits.mean_power * x.size * (1 - tolerance)
        slope, last = 2.0, None  # of the energy against the scale, both on a logarithmic axis
        for _ in range(POWER_STEPS):
            energy, free = self._onto_hull(v, self._scale, x)
            if push:  # the push also changes the power
                free, energy = max(self._push_to_set(x, push), LOOSELY_HELD * free), _energy(x)
            excess = math.log(energy / budget) if energy else 0.0
            if abs(excess) < tolerance or (excess < 0 and self._scale == 1):
                break
            if last and last[0] != self._scale:
                slope = min(max((excess - last[1]) / math.log(self._scale / last[0]), 0.05), 2.0)
            last = self._scale, excess
            self._scale = min(self._scale * math.exp(-excess / slope), 1.0)
        return free

    def _onto_hull(self, v: np.ndarray, scale: float, x: np.ndarray) -> tuple[float, float]:
        """Project scale v onto the convex hull, into x. Return the energy of x and the number of free dimensions."""
        limits, sets, loops = self._limits, kernels.sets, kernels.waveforms
        if limits.kind in (sets.DISC, sets.CIRCLE):
            return loops.onto_disc(flat_parts(v), scale, limits.reach, flat_parts(x))
        if limits.kind == sets.GRID:
            return loops.onto_box(flat_parts(v), scale, limits.reach, flat_parts(x))
        if limits.convex:
            for given, symbol in zip(v, x, strict=True):
                symbol[:] = self._nearest(scale * given)
        else:
            return loops.onto_hull(v.reshape(-1), scale, limits, x.reshape(-1))
        return _energy(x), 2.0 * x.size

    def _nearest(self, symbol: np.ndarray) -> np.ndarray:
        return self._front_end.checked(self._front_end.project, symbol.astype(complex))


def _energy(x: np.ndarray) -> float:
    return float(np.vecdot(x, x).real.sum(dtype=float))
