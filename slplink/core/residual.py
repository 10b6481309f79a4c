"""The interference and distortion that a scheme leaves, which a soft demapper must count as noise."""

from typing import NamedTuple

import numpy as np

from slplink.core.gain import relative_gains
from slplink.core.problem import MAX_VIOLATION, Problem, misses
from slplink.modulation.folding import fold

SLOTS_FOR_OWN_GAIN = 8
"""In a shorter block, a gain that is fitted to one user's points would tell too much about the points themselves."""


class Residual(NamedTuple):
    """What each user sees over a block, ``[..., 1, K]``.

    Attributes:
        relative_gain: the scale of its points over that of all users' points. For example, RZF gives a weak user
            a smaller gain, and that does not count as noise.
        power: the mean squared distance of its points from their regions at that scale, in the units of y.
    """

    relative_gain: np.ndarray
    power: np.ndarray


def measure_residual(
    problem: Problem, y: np.ndarray, gain: np.ndarray, apex: np.ndarray, own_gains: bool = True
) -> Residual:
    """Measure how far the points lie outside their regions.

    A point that is pushed outward is not an error. If all points of a realization lie in their regions, its relative
    gain is 1 and its power is 0.

    Args:
        problem: its first batch axis holds the realizations, and its last one the slots of a block.
        y: the noiseless received points, ``[R, ..., L, K]``. A slot of zeros is silent, and does not count.
        gain: the scale around which the points scatter, ``[..., L, K or 1]``.
        apex: the scale at which the regions start. For PSK under a budget it may lie below the gain.
        own_gains: whether the receivers will divide by ``relative_gain``. If not, it is 1.
    """
    sent = y.any(axis=-1, keepdims=True)
    slots = sent.sum(axis=-2, keepdims=True)
    b, pinned = problem.b, problem.pinned
    reached, wanted = problem.reached_at(y), b * (_for_each_row(gain) * sent)
    outside = misses(reached / (b * _for_each_row(apex)), pinned) > MAX_VIOLATION
    # A codeword spans a realization, and its LLRs must all follow one rule.
    impaired = (outside & sent).any(axis=tuple(range(1, y.ndim)), keepdims=True)
    if not impaired.any():
        shape = (*y.shape[:-2], 1, y.shape[-1])
        return Residual(np.ones(shape), np.zeros(shape))
    fitted = own_gains & impaired & (slots >= SLOTS_FOR_OWN_GAIN)
    relative_gain = np.where(fitted, relative_gains(problem, reached, wanted), 1.0)
    shortfall = wanted * _for_each_row(relative_gain) - reached
    # An open side hides the half of the errors that point outward, so the other half counts twice.
    squares = np.where(pinned, shortfall**2, 2 * np.maximum(shortfall, 0) ** 2)
    by_row = np.ones((1, y.shape[-2])) @ squares  # faster than a sum along that axis
    total = by_row[..., 0::2] + by_row[..., 1::2]
    return Residual(relative_gain, impaired * total / np.maximum(slots, 1))


def measure_folded_residual(problem: Problem, points: np.ndarray, unit: np.ndarray) -> Residual:
    """Measure the residual for modulo receivers.

    These receivers treat every shifted copy of a symbol as that symbol. Any other point is an error.

    ``points`` are ``[R, L, K]``, after the division by ``unit``. The points and the returned power are in the
    constellation's units.
    """
    sent = points.any(axis=-1, keepdims=True)
    squares = sent * np.abs(fold(points - problem.symbols, problem.constellation.modulo_period)) ** 2
    impaired = (squares > MAX_VIOLATION**2).any(axis=(1, 2), keepdims=True)
    mean = (squares * unit**2).sum(axis=1, keepdims=True) / np.maximum(sent.sum(axis=1, keepdims=True), 1)
    return Residual(np.ones(mean.shape), impaired * mean / unit**2)


def _for_each_row(gain: np.ndarray) -> np.ndarray:
    """Repeat a user's value for both of its rows of constraints."""
    return gain.repeat(2, axis=-1) if gain.shape[-1] > 1 else gain
