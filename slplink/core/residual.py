"""The interference and distortion that a scheme leaves, which a soft demapper must count as noise."""

import numpy as np

from slplink.core.problem import MAX_VIOLATION, Problem, heard
from slplink.modulation.folding import fold


def residual_power(problem: Problem, y: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return each user's mean squared distance from its regions, ``[..., 1, K]``, in the units of y.

    A point that is pushed outward is not an error. If all points of a realization lie in their regions, the power is 0.

    Args:
        problem: its first batch axis holds the realizations, and its last one the slots of a block.
        y: the noiseless received points, ``[R, ..., L, K]``. A slot of zeros is silent, and does not count.
        gain: the scale at which the regions start, ``[..., L, K or 1]``.
    """
    sent = y.any(axis=-1, keepdims=True)
    pinned, reached = problem.pinned, problem.reached_at(y)
    wanted = problem.b * (gain.repeat(2, axis=-1) if gain.shape[-1] > 1 else gain) * sent
    shortfall = wanted - reached
    # A codeword spans a realization, and its LLRs must all follow one rule.
    outside = np.where(pinned, np.abs(shortfall), shortfall) > MAX_VIOLATION * wanted
    impaired = outside.any(axis=tuple(range(1, y.ndim)), keepdims=True)
    if not impaired.any():
        return np.zeros((*y.shape[:-2], 1, y.shape[-1]))
    # An open side hides the half of the errors that point outward, so the other half counts twice.
    squares = np.where(pinned, shortfall**2, 2 * np.maximum(shortfall, 0) ** 2)
    by_row = np.ones((1, y.shape[-2])) @ squares  # faster than a sum along that axis
    return impaired * (by_row[..., 0::2] + by_row[..., 1::2]) / np.maximum(sent.sum(axis=-2, keepdims=True), 1)


def folded_residual_power(problem: Problem, y: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Do the same for modulo receivers. A shifted copy of a symbol is that symbol, and any other point is an error."""
    sent, unit = y.any(axis=-1, keepdims=True), gain * problem.amplitude
    squares = sent * np.abs(fold(heard(problem, y) / unit - problem.symbols, problem.constellation.modulo_period)) ** 2
    squares *= 1 + problem.constellation.of_each_stream("is_real")  # as if the imaginary parts had the same errors
    impaired = (squares > MAX_VIOLATION**2).any(axis=(1, 2), keepdims=True)
    return impaired * (squares * unit**2).sum(axis=1, keepdims=True) / np.maximum(sent.sum(axis=1, keepdims=True), 1)
