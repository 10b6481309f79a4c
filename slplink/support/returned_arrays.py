"""Checks on what the replaceable parts of the chain return. NumPy would silently broadcast a wrong shape."""

from typing import Any

import numpy as np

from slplink.errors import InputError
from slplink.support.arrays import as_array, frozen


def values(part: object, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return what a part's method returned, as a read-only array of finite numbers."""
    array = as_array(result)
    name = f"{type(part).__name__}.{method}"
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} returned {type(result).__name__}, not an array of numbers.")
    if array.shape != shape:
        raise InputError(f"{name} returned shape {array.shape}; expected {shape}.")
    array = frozen(array)
    if array.dtype.kind in "fc" and not np.isfinite(array.reshape(-1).view(array.real.dtype)).all():
        raise InputError(f"{name} returned NaN or infinite values.")
    return array


def bits(part: object, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Do what ``values`` does, for bits. They may come as booleans, or as zeros and ones."""
    array = values(part, method, result, shape)
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(f"{type(part).__name__}.{method} must return bits, 0 or 1, and not signs, labels or LLRs.")
    return frozen(array.astype(bool, copy=False))
