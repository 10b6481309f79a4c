"""What a decoder is given: each user's points at their own scale, and all the noise that the user really sees."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from slplink.core.gain import typical_gain
from slplink.core.problem import Problem
from slplink.core.residual import SLOTS_FOR_OWN_GAIN, Residual, measure_folded_residual, measure_residual
from slplink.core.solution import Solution
from slplink.errors import PartWarning
from slplink.link.propagate import Arrival
from slplink.receivers.base import Receiver, demapper_arguments
from slplink.receivers.estimation import from_data
from slplink.receivers.modulo import ModuloReceiver
from slplink.support.arrays import frozen
from slplink.support.parts import is_users

ERASURE = 1e12
"""The variance of a silent slot, in the constellation's units. Its LLRs are then almost zero."""
TRIAL_SPREAD = 0.3
"""The spread of the trial points, on which a receiver's decisions are compared with the nearest point."""


@dataclass(frozen=True)
class Reception:
    """A signal as the receivers have it: in the constellation's units, once they have divided by their gain.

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
        # NumPy would divide by the unit as by a complex number, which is slow.
        noisy = frozen(arrival.received + noise * (1 / arrival.unit))
        thermal = frozen(problem.noise_variance / arrival.unit**2)
        return cls(problem, arrival, arrival.received, noisy, thermal, folds)

    @classmethod
    def with_estimated_gain(cls, problem: Problem, arrival: Arrival, noise: np.ndarray, folds: bool) -> Self:
        """Estimate the gain from the pilots if there are any, and otherwise from the data.

        The receivers are told nothing.
        """
        phase = arrival.solution.phase
        told = arrival.unit * (1 if phase is None else np.exp(1j * phase)[..., None])
        y, thermal = arrival.received * told, float(problem.noise_variance)
        blind = functools.partial(from_data, y + noise, problem.constellation, folds, thermal)
        gain, noise_level = arrival.pilots.estimate if arrival.pilots else blind()
        squared = np.broadcast_to(np.abs(gain) ** 2, y.shape)
        points = frozen(y / gain), frozen((y + noise) / gain)
        return cls(problem, arrival, *points, frozen(thermal / squared), folds, gain / told, noise_level / squared)

    @property
    def solution(self) -> Solution:
        return self.arrival.solution

    def residual(self, points: np.ndarray, own_gains: bool = True) -> Residual:
        """Measure the residual of noiseless points.

        The points and the residual's power are in the constellation's units, and so have the shape ``[R, L, K]``.
        """
        problem, unit, apex = self.problem, self.arrival.unit, self.solution.user_gain
        if self.folds:
            return measure_folded_residual(problem, points, unit)
        gain = apex if problem.constellation.carries_amplitude else typical_gain(problem, self.solution)
        residual = measure_residual(problem, points * unit, gain, apex, own_gains)
        return residual._replace(power=residual.power / unit**2)

    def pooled_if_short(self, residual: Residual) -> Residual:
        """In a short block, tell all users the mean power of their residuals.

        A user's own value would reveal its errors.
        """
        if self.received.shape[1] >= SLOTS_FOR_OWN_GAIN:
            return residual
        squared_unit = self.arrival.unit**2
        mean = np.mean(residual.power * squared_unit, axis=(1, 2), keepdims=True)
        return residual._replace(power=mean / squared_unit)

    def decoder_input(self, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and their noise variance. A slot in which nothing was sent tells nothing about its bits."""
        variance = (self.thermal + residual.power) / residual.relative_gain**2
        sent = self.solution.x.any(axis=-1, keepdims=True)
        return self.noisy / residual.relative_gain, np.where(sent, variance, ERASURE)


def left_by_receiver(
    receiver: Receiver, reception: Reception, residual: Residual, notify: Callable[[str], None]
) -> Residual:
    """Return the part of a residual that remains after the processing in a custom ``decode`` or ``llr``.

    That processing may undo a scale, a phase or a modulo shift.
    """
    points = reception.received
    variance = reception.thermal + residual.power
    no_own_gains = np.ones(residual.relative_gain.shape)
    arguments = demapper_arguments(receiver, points, variance)
    if arguments is None:  # only its decisions can show whether it processes the points
        if not _decides_otherwise(receiver, points):
            return residual
        notify(_thermal_noise_only(receiver))
        return Residual(no_own_gains, np.zeros(residual.power.shape))
    processed, handed_on = arguments
    if np.allclose(processed, points):
        return residual
    sent = reception.solution.x.any(axis=-1, keepdims=True)
    before, after = (reception.residual(each, own_gains=False).power for each in (points, processed * sent))
    # The receiver may rescale the variance along with the points. It must itself count any impairment that it adds.
    return Residual(no_own_gains, np.minimum(before, after * variance / handed_on))


def _decides_otherwise(receiver: Receiver, points: np.ndarray) -> bool:
    if not is_users(receiver, "detect"):
        return False
    spread = points + TRIAL_SPREAD * np.random.default_rng(0).normal(size=(*points.shape, 2)) @ [1, 1j]
    return not np.array_equal(
        receiver.detect(spread.copy()),
        (ModuloReceiver if receiver.folds else Receiver)(receiver.constellation).detect(spread),
    )


def _thermal_noise_only(receiver: object) -> str:
    return PartWarning.text(
        f"{type(receiver).__name__} processes the points and has a demapper of its own, so its remaining interference "
        "cannot be measured. It is told the thermal noise alone. To count the interference too, end its decode with "
        "super().decode(y, noise_variance)."
    )
