"""Arrays and tensors that are given from Python in place of a channel model."""

from dataclasses import replace
from typing import Any

import numpy as np

from slplink.channels.files.variable import Variable, in_memory
from slplink.errors import InputError
from slplink.support.arrays import as_array, is_packed_tensor


def is_array(value: Any) -> bool:
    """Return whether a value is an array of numbers, and not a model or a list of names."""
    if is_packed_tensor(value):
        return True
    if isinstance(value, type) or not (hasattr(value, "__array__") and hasattr(value, "shape")):
        return False
    dtype = getattr(value, "dtype", None)
    kind = getattr(dtype, "kind", "f")  # a tensor's type has no kind
    return kind not in "OUS"


def as_variable(value: Any) -> Variable:
    """Convert an array of NumPy, xarray, TensorFlow or PyTorch. Masked entries become NaN."""
    array = np.where(value.mask, np.nan, value.data) if np.ma.isMaskedArray(value) else as_array(value)
    if array.dtype.kind not in "iufc" or array.ndim < 2 or not array.size:
        raise InputError(f"an array of channels needs numbers on two axes or more, not {array.dtype} {array.shape}.")
    labels = tuple(str(name) for name in getattr(value, "dims", ()))
    return replace(in_memory("array", array), labels=labels)
