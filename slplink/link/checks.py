"""Checks on what the replaceable parts of the chain return. NumPy would broadcast a wrong shape in silence."""

from typing import Any

import numpy as np

from slplink.constellations import standard
from slplink.errors import InputError
from slplink.gain import constraints, mean_scale, nearest_scale
from slplink.link.outcome import Draw
from slplink.problem import Problem, frozen
from slplink.solution import Solution

SCALE_SLACK = 10 ** (1 / 20)
"""Points may arrive this much stronger or weaker than the receivers assume, 1 dB, before it is remarked."""


def values(part: object, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What a part's method returned, as a read-only array of finite numbers."""
    array, name = np.asarray(result), f"{type(part).__name__}.{method}"
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} returned {type(result).__name__}, not an array of numbers.")
    if array.shape != shape:
        raise InputError(f"{name} returned shape {array.shape}; expected {shape}.")
    if array.dtype.kind in "fc" and not np.isfinite(array.sum()):
        raise InputError(f"{name} returned NaN or infinite values.")
    return frozen(array)


def bits(part: object, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The same for bits, which may come as booleans or as zeros and ones."""
    array = values(part, method, result, shape)
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(f"{type(part).__name__}.{method} must return bits, 0 or 1, and not signs, labels or LLRs.")
    return frozen(array.astype(bool, copy=False))


def labels(label_bits: np.ndarray) -> np.ndarray:
    """``[..., bits per symbol]`` as indices of points."""
    return label_bits @ (1 << np.arange(label_bits.shape[-1])[::-1])


def mapped_by_label(draw: Draw) -> bool:
    """Whether the bits went to the points of a built-in constellation by its own labels."""
    problem = draw.problem
    return standard(problem.constellation) is not None and np.array_equal(labels(draw.bits), problem.indices)


def misjudged_scale(problem: Problem, received: np.ndarray) -> float | None:
    """The scale of points in the receivers' units, if it is far from 1 for linear and constructive schemes alike."""
    reached, wanted, pinned = constraints(problem.with_target(0), received, shared=False)
    sent = wanted > 0
    if not sent.any():
        return None
    reached, wanted, pinned = reached[sent], (wanted / np.sqrt(problem.noise_variance))[sent], pinned[sent]
    constructive = nearest_scale(reached, wanted, pinned) if pinned.any() else np.quantile(reached / wanted, 0.25)
    linear = mean_scale(reached, wanted)
    low, high = sorted((float(constructive), float(linear)))
    if low > SCALE_SLACK:
        return low
    return high if high < 1 / SCALE_SLACK else None


def normalises_each_slot(solution: Solution) -> bool:
    """Whether a scheme that states no gain sends the same power in all slots of its blocks."""
    power = solution.power
    level = np.allclose(power, power[:, :1], rtol=1e-5, atol=0)
    return bool(power.size >= 16 and power.shape[1] > 1 and power.any() and level and not solution.gain_stated.any())
