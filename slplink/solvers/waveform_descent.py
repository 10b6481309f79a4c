"""Projected descent with momentum on the time samples of a frame, which is the method of CI-OFDM.

It minimises, over the samples x in a front end's set and over the receivers' gain g,

    the sum over all slots and users of  dist(y / g, region)^2 + sigma^2 / g^2,  where y = H DFT(x).

A step takes two transforms, and two products with H on each subcarrier. No matrix is inverted.
"""

import math

import numpy as np

from slplink.core.frames import Frame
from slplink.core.subcarriers import inverse_transform, transform
from slplink.modulation import geometry
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels
from slplink.solvers.frame_channel import FrameChannel, flat_parts
from slplink.solvers.leakage import PENALTY, LeakageLimit
from slplink.solvers.step_guard import StepGuard
from slplink.solvers.waveform_sets import WaveformSet

STEP = 2.0
"""The step times the curvature. With a momentum of m, the descent is stable up to 2 (1 + m)."""
MOMENTUM, MOMENTUM_WITH_MULTIPLIERS = 0.9, 0.7
"""The largest momentum, without and with multipliers. The multipliers would oscillate with the larger value."""
STEPS_AT_FIRST_GAIN = 4
"""The number of steps that keep the initial gain, which is a little too high. A gain falls faster than it rises."""
MOST_GAIN_CHANGE = 2.0
LEAST_FREE = 0.05
"""The smallest share of free samples that the step size assumes, since a sample at a limit can become free again."""
MOST_NOISE = 1e6
"""The largest ratio of the noise to the power that can be received.

Stronger noise changes nothing, but would overflow single precision.
"""


class WaveformDescent:
    """The state of the descent on one frame.

    Attributes:
        x: the time samples, ``[L, N, Nt]``, in units of an antenna's equal share of the budget.
        steps: the number of steps taken so far.
        objective: the value of the objective before the last step.
    """

    def __init__(self, frame: Frame, channel: FrameChannel, allowed: WaveformSet, limit: LeakageLimit | None) -> None:
        assert frame.sample_budget is not None
        self._channel, self._allowed, self._limit = channel, allowed, limit
        (L, F), K, N, antennas = frame.batch_shape, frame.users, frame.fft_size, frame.antennas
        exact = np.isin(np.arange(L), frame.pilot_symbols)
        self._targets = _regions(frame.constellation), frame.indices.swapaxes(0, 1).astype(np.int64, order="C"), exact
        power = frame.front_end.mean_power * antennas * N / F  # of a subcarrier
        self._gain = math.sqrt(power * max(antennas - K + 1, 1) / K)  # about that of ZF without any limit
        self._noise = L * F * min(channel.noise * antennas / frame.sample_budget, MOST_NOISE * power * antennas)
        self._eigenvalue = max(channel.largest_eigenvalue(), antennas)
        self._mean_eigenvalue = K * F / N + (PENALTY * self._eigenvalue * (1 - F / N) if limit else 0)
        self._free, self._guard = 1.0, StepGuard(L)
        self.x, self._previous = np.zeros(channel.shape, np.complex64), np.zeros(channel.shape, np.complex64)
        self.steps, self.objective = 0, math.inf

    def step(self, strength: float) -> None:
        """Take one step.

        ``strength``, from 0 to 1, drives the samples from the convex hull of a non-convex set to the set itself.
        """
        loops = kernels.waveforms
        spectrum = transform(self.x)
        y = self._channel.forward(spectrum)
        self._guard.watch(y)
        if self.steps >= STEPS_AT_FIRST_GAIN:
            self._fit_gain(y)
        loops.replace_by_misses(*self._targets, y, self._gain)
        objectives = (np.vecdot(y, y).real.sum(axis=0, dtype=float) + self._noise / len(self.x)) / self._gain**2
        self.objective = float(objectives.sum())
        if self._limit:
            self._limit.replace_by_descent(spectrum, self._eigenvalue)
        else:
            spectrum.fill(0)
        self._channel.adjoint(y, spectrum)
        v = inverse_transform(spectrum)

        momentum = min(self.steps / (self.steps + 3), MOMENTUM_WITH_MULTIPLIERS if self._limit else MOMENTUM)
        step = (STEP if self.steps else 1) / self._curvature()
        unstable, caution = self._guard.unstable(objectives), self._guard.caution
        if self._allowed.shares_power:  # symbols with shorter steps would get too little power
            caution = np.full_like(caution, caution.min())
        for t, is_unstable in enumerate(unstable):
            if is_unstable:  # midway between the last two steps, an oscillation cancels
                v[t] = self.x[t] = (self.x[t] + self._previous[t]) / 2
            else:
                x, previous = flat_parts(self.x[t]), flat_parts(self._previous[t])
                loops.advance(flat_parts(v[t]), step * caution[t], x, previous, momentum)
        self._free = self._allowed.project(v, self._previous, strength)
        self.x, self._previous = self._previous, self.x
        self.steps += 1

    def _fit_gain(self, y: np.ndarray) -> None:
        """Take one step of Newton's method in 1 / g, in which the objective is convex and piecewise quadratic."""
        energy, match = kernels.waveforms.gain_sums(*self._targets, y, self._gain)
        best = (energy + self._noise) / match if match > 0 else math.inf
        self._gain = min(max(best, self._gain / MOST_GAIN_CHANGE), self._gain * MOST_GAIN_CHANGE)

    def _curvature(self) -> float:
        """Return an estimate of the largest eigenvalue, restricted to the samples that are not at a limit.

        It falls from the largest eigenvalue of the whole channel to the mean eigenvalue, like the largest singular
        value of a random subset of columns. So the steps become several times longer while the samples settle on a
        converter's levels.
        """
        least, most = math.sqrt(self._mean_eigenvalue), math.sqrt(self._eigenvalue)
        return (least + math.sqrt(max(self._free, LEAST_FREE)) * max(most - least, 0)) ** 2


def _regions(constellation: Constellation) -> "kernels.waveforms.Regions":
    normals, pinned = constellation.normals, constellation.pinned
    edges = geometry.edges(normals, pinned)
    tables = (np.array(table, order="C") for table in (constellation.points, normals, edges, ~pinned.any(axis=1)))
    return kernels.waveforms.Regions(*tables)
