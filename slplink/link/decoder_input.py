"""What a decoder is given: each user's points at their own scale, and all the noise that the user really sees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slplink.core.gain import typical_gain
from slplink.core.problem import Problem
from slplink.core.residual import Residual, measure_residual
from slplink.core.solution import Solution
from slplink.diagnostics.outcomes import thermal_noise_only
from slplink.link.propagation import Arrival
from slplink.link.receiver import Receiver, demapper_arguments
from slplink.support.parts import overrides

ERASURE = 1e12
"""The variance of a silent slot, in the constellation's units. Its LLRs are then next to zero."""
TRIAL_SPREAD = 0.3
"""Of the points on which a receiver's decisions are compared with the nearest point."""


@dataclass(frozen=True)
class Reception:
    """A signal as it has arrived. ``thermal`` is the variance of the noise, in the constellation's units."""

    problem: Problem
    solution: Solution
    arrival: Arrival
    thermal: np.ndarray

    def residual(self, points: np.ndarray, own_gains: bool = True) -> Residual:
        """That of noiseless points. They and its power are in the constellation's units, and so ``[R, L, K]``."""
        problem, unit, apex = self.problem, self.arrival.unit, self.solution.user_gain
        gain = apex if problem.constellation.carries_amplitude else typical_gain(problem, self.solution)
        residual = measure_residual(problem, points * unit, gain, apex, own_gains)
        return residual._replace(power=residual.power / unit**2)

    def decoder_input(self, noisy: np.ndarray, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """The points and their noise variance. A slot in which nothing was sent tells nothing about its bits."""
        variance = (self.thermal + residual.power) / residual.relative_gain**2
        sent = self.solution.x.any(axis=-1, keepdims=True)
        return noisy / residual.relative_gain, np.where(sent, variance, ERASURE)


def left_by_receiver(
    receiver: Receiver, reception: Reception, residual: Residual, notify: Callable[[str], None]
) -> Residual:
    """What remains of a residual in a user's ``decode``, which may undo a scale, a phase or a modulo shift."""
    points = reception.arrival.received
    variance = reception.thermal + residual.power
    no_own_gains = np.ones(residual.relative_gain.shape)
    arguments = demapper_arguments(receiver, points, variance)
    if arguments is None:  # only its decisions can show whether it processes the points
        if not _decides_otherwise(receiver, points):
            return residual
        notify(thermal_noise_only(receiver))
        return Residual(no_own_gains, np.zeros(residual.power.shape))
    processed, handed_on = arguments
    if np.allclose(processed, points):
        return residual
    sent = reception.solution.x.any(axis=-1, keepdims=True)
    before, after = (reception.residual(each, own_gains=False).power for each in (points, processed * sent))
    # The receiver may rescale the variance as it does the points. Any impairment that it adds is its own to count.
    return Residual(no_own_gains, np.minimum(before, after * variance / handed_on))


def _decides_otherwise(receiver: Receiver, points: np.ndarray) -> bool:
    if not overrides(receiver, Receiver, "detect"):
        return False
    spread = points + TRIAL_SPREAD * np.random.default_rng(0).normal(size=(*points.shape, 2)) @ [1, 1j]
    return not np.array_equal(receiver.detect(spread.copy()), Receiver.detect(receiver, spread))
