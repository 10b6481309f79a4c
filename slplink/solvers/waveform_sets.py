"""The set of the time samples that a front end can send, for a method that projects all samples of a frame at once."""

import math

import numpy as np

from slplink.hardware.base import FrontEnd
from slplink.solvers import kernels
from slplink.solvers.frame_channel import flat_parts

POWER_STEPS, POWER_TOLERANCE = 30, 1e-5
OUTWARD_PUSH, PULL = 0.3, 0.3
"""At full strength, a step moves a sample outward by the first share of itself if the set has one amplitude. On any
other set that is not convex, it moves the sample the second share of the way to its nearest value."""


class WaveformSet:
    """A front end's set under the budget. Amplitudes count in units of an antenna's equal share of that budget.

    A set that is not convex is relaxed to its convex hull. A ``strength`` from 0 to 1 then drives the samples back to
    the set itself.
    """

    def __init__(self, front_end: FrontEnd, limits: "kernels.sets.Limits") -> None:
        self._front_end, self._limits = front_end, limits
        self._scale = 1.0  # that of the last projection, at which the next search starts

    def project(self, v: np.ndarray, x: np.ndarray, strength: float) -> float:
        """Write the projection of v to x. Returns the share of the real dimensions that no limit holds."""
        limits = self._limits
        if limits.outermost:
            _, free = self._onto_hull(v, 1 + OUTWARD_PUSH * strength, x)
        else:
            free = self._within_budget(v, x)
        is_polygon = limits.kind in (kernels.sets.POINTS, kernels.sets.OWN)
        if strength and not limits.convex and (is_polygon or not limits.outermost):
            for symbol in x:
                symbol += np.float32(PULL * strength) * (self._nearest(symbol) - symbol)
        return free / (2 * x.size)

    def _within_budget(self, v: np.ndarray, x: np.ndarray) -> float:
        """A multiplier on the power acts as a scale on v. The secant method finds the largest scale up to 1."""
        budget = self._limits.mean_power * x.size
        slope, last = 2.0, None  # of the energy against the scale, both on a logarithmic axis
        for _ in range(POWER_STEPS):
            energy, free = self._onto_hull(v, self._scale, x)
            excess = math.log(energy / budget) if energy else 0.0
            if abs(excess) < POWER_TOLERANCE or (excess < 0 and self._scale == 1):
                break
            if last and last[0] != self._scale:
                slope = min(max((excess - last[1]) / math.log(self._scale / last[0]), 0.05), 2.0)
            last = self._scale, excess
            self._scale = min(self._scale * math.exp(-excess / slope), 1.0)
        return free

    def _onto_hull(self, v: np.ndarray, scale: float, x: np.ndarray) -> tuple[float, float]:
        """Returns the energy of x, and the number of free dimensions."""
        limits, sets, loops = self._limits, kernels.sets, kernels.waveforms
        if limits.kind in (sets.DISC, sets.CIRCLE):
            return loops.onto_disc(flat_parts(v), scale, limits.reach, flat_parts(x))
        if limits.kind == sets.GRID:
            return loops.onto_box(flat_parts(v), scale, limits.reach, flat_parts(x))
        if limits.convex:
            for given, symbol in zip(v, x, strict=True):
                symbol[:] = self._nearest(scale * given)
        else:
            loops.onto_hull(v.reshape(-1), scale, limits, x.reshape(-1))
        return float(np.vecdot(x, x).real.sum(dtype=float)), 2.0 * x.size

    def _nearest(self, symbol: np.ndarray) -> np.ndarray:
        return self._front_end.checked(self._front_end.project, symbol.astype(complex))
