"""What a decoder is given: each user's points at their own scale, and all the noise that the user really sees."""

import numpy as np

from slplink.core.gain import typical_gain
from slplink.core.problem import Problem
from slplink.core.residual import Residual, measure_residual
from slplink.core.solution import Solution
from slplink.link.propagation import Arrival
from slplink.link.receiver import Receiver

ERASURE = 1e12
"""The variance of a silent slot, in the constellation's units. Its LLRs are then next to zero."""


def residual_of(problem: Problem, solution: Solution, arrival: Arrival) -> Residual:
    """On the true channel. Its power is in the constellation's units, and so ``[R, L, K]``."""
    apex = solution.user_gain
    gain = apex if problem.constellation.carries_amplitude else typical_gain(problem, solution)
    residual = measure_residual(problem, arrival.received * arrival.unit, gain, apex)
    return residual._replace(power=residual.power / arrival.unit**2)


def decoder_input(
    noisy: np.ndarray, thermal: np.ndarray, residual: Residual, solution: Solution
) -> tuple[np.ndarray, np.ndarray]:
    """The points and their noise variance. A slot in which nothing was sent tells nothing about its bits."""
    variance = (thermal + residual.power) / residual.relative_gain**2
    return noisy / residual.relative_gain, np.where(solution.x.any(axis=-1, keepdims=True), variance, ERASURE)


def has_own_regions(receiver: Receiver, received: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """``[R]``: whether the receiver mends most of the errors that the nearest point makes even without noise.

    A modulo receiver does, for example. The distance from the constellation's regions is then no noise to it.
    """

    def errors(detected: np.ndarray) -> np.ndarray:
        return np.count_nonzero(np.asarray(detected) != bits, axis=(1, 2, 3))

    return errors(receiver.detect(received.copy())) < errors(Receiver.detect(receiver, received)) / 2
