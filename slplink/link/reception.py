"""The signal as the receivers have it, and what a demapper is given: the points, and all the noise that a user sees."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from slplink.core.gain_fit import among_users
from slplink.core.known_gain import LEAST_SLOTS, Send
from slplink.core.problem import Problem
from slplink.core.residual import folded_residual_power, residual_power
from slplink.link.learning import for_psk_demapper
from slplink.link.propagate import Arrival
from slplink.receivers.estimation import Estimate
from slplink.support.arrays import frozen, times_real

ERASURE = 1e12
"""The variance of a silent slot, in the constellation's units. Its LLRs are then almost zero."""
SPREAD_OF_SQUARES = 2.5
"""The variance of a squared distance from a region, over its squared mean, for Gaussian errors."""


class SoftInput(NamedTuple):
    """A demapper gets ``factor`` times the points of a reception, with this variance."""

    factor: np.ndarray | float
    variance: np.ndarray


@dataclass(frozen=True)
class Reception:
    """A signal in the constellation's units, once the receivers have divided by their gain.

    Attributes:
        received, noisy: the points without and with the noise, ``[R, L, K]``.
        thermal: the variance of that noise.
        folds: whether the receivers fold the points.
        gain_error: the gain that the receivers have estimated, divided by the gain that they would be told.
        noise_level: the noise and interference that they have estimated, or None if they are told.
    """

    problem: Problem
    arrival: Arrival
    received: np.ndarray
    noisy: np.ndarray
    thermal: np.ndarray
    folds: bool
    gain_error: np.ndarray | float = 1.0
    noise_level: np.ndarray | None = None

    @classmethod
    def with_known_gain(cls, problem: Problem, arrival: Arrival, noise: np.ndarray, folds: bool) -> Self:
        noise = noise if arrival.turn is None else noise * arrival.turn.conj()
        noisy = frozen(arrival.received + times_real(noise, 1 / arrival.unit))
        thermal = frozen(problem.noise_variance / arrival.unit**2)
        return cls(problem, arrival, arrival.received, noisy, thermal, folds)

    @classmethod
    def with_estimate(
        cls, problem: Problem, arrival: Arrival, noise: np.ndarray, folds: bool, estimate: Estimate
    ) -> Self:
        y, (gain, noise_level) = arrival.received * arrival.told, estimate
        squared = np.broadcast_to(np.abs(gain) ** 2, y.shape)
        points, thermal = (frozen(y / gain), frozen((y + noise) / gain)), frozen(problem.noise_variance / squared)
        return cls(problem, arrival, *points, thermal, folds, gain / arrival.told, noise_level / squared)

    def uncorrected(self) -> Self:
        """Return the reception at the stated or the common gain, for a receiver that corrects its gain itself."""
        if (correction := self.arrival.correction) is None:
            return self
        arrival = replace(self.arrival, unit=self.arrival.unit / np.abs(correction), correction=None)
        received, noisy, thermal = self.received * correction, self.noisy * correction, self.thermal
        return type(self)(self.problem, arrival, received, noisy, thermal * np.abs(correction) ** 2, self.folds)

    def soft_input(self, train: Send, is_coded: bool) -> SoftInput:
        """Return the input of a demapper, which is told of interference and distortion too."""
        if self.noise_level is not None:
            return SoftInput(1.0, self.noise_level)
        problem, unit = self.problem, self.arrival.unit
        y, own_unit = self.received * unit, unit
        if not (problem.constellation.carries_amplitude or self.folds):  # hard decisions have not needed the size
            apex = self.arrival.region_gain
            own_unit = for_psk_demapper(problem, self.arrival.solution, y, apex, train) * problem.amplitude
        power, sizes = self._residual(y, own_unit), np.mean(np.abs(y) ** 2, axis=1, keepdims=True)
        power = among_users(power, SPREAD_OF_SQUARES * power**2 / y.shape[1], sizes)
        if not is_coded and y.shape[1] < LEAST_SLOTS:  # a user's own value would reveal its errors
            power = power.mean(axis=-1, keepdims=True)
        return SoftInput(unit / own_unit, self.erased((problem.noise_variance + power) / own_unit**2))

    def residual(self, points: np.ndarray) -> np.ndarray:
        """Return the residual power of noiseless points. Both are in the constellation's units."""
        unit = self.arrival.unit
        return self._residual(points * unit, unit) / unit**2

    def erased(self, variance: np.ndarray) -> np.ndarray:
        """A slot in which nothing was sent tells nothing about its bits."""
        return np.where(self.arrival.solution.x.any(axis=-1, keepdims=True), variance, ERASURE)

    def _residual(self, y: np.ndarray, unit: np.ndarray) -> np.ndarray:
        measure = folded_residual_power if self.folds else residual_power
        return measure(self.problem, y, unit / self.problem.amplitude)
