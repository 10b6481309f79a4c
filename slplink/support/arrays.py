"""A problem's arguments as checked, read-only arrays."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slplink.errors import InputError

MAX_SIZE = 4096
"""The most users, and the most antennas."""
AMBIGUOUS_AXES = (
    "the channels fit two axes of the slots. Give channel[:, None] for one channel in each block, or channel[None] "
    "for one channel in each slot of a block."
)


def as_array(value: Any, dtype: Any = None) -> np.ndarray:
    """Do what ``np.asarray`` does, and also accept any tensor.

    The tensor may be on a GPU, have a gradient, be lazily conjugated, have half precision, or be sparse.
    """
    if type(value) is np.ndarray or isinstance(value, float | int):
        return np.asarray(value, dtype)
    if isinstance(value, list | tuple) and "torch" in sys.modules:  # its items may be tensors
        value = [as_array(item) for item in value]
    elif hasattr(value, "resolve_conj"):
        value = _from_pytorch(value)
    elif type(value).__module__.startswith("tensorflow"):
        value = _dense_in_tensorflow(value)
    array = np.asarray(value, dtype)
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def is_packed_tensor(value: Any) -> bool:
    """Return whether a value is a sparse or ragged tensor of TensorFlow, which NumPy does not accept as an array."""
    return type(value).__name__ in ("SparseTensor", "RaggedTensor")


def _dense_in_tensorflow(tensor: Any) -> Any:
    if not is_packed_tensor(tensor):
        return tensor
    sparse = sys.modules["tensorflow"].sparse
    return tensor.to_list() if hasattr(tensor, "to_list") else sparse.to_dense(sparse.reorder(tensor))


def _from_pytorch(tensor: Any) -> np.ndarray:
    tensor = tensor.detach().to_dense()
    if tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.cfloat()
    elif tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    return tensor.numpy(force=True)


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only view in C order."""
    view = np.asarray(array, order="C").view()
    view.setflags(write=False)
    return view


def finite(name: str, value: ArrayLike, dtype: type) -> np.ndarray:
    try:
        array = as_array(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    kinds = "iufc" if dtype is complex else "iuf"
    if array.dtype.kind not in kinds:
        wanted = "numbers" if dtype is complex else "real numbers"
        raise InputError(f"{name} must hold {wanted}, not {array.dtype}.")
    if name == "channel" and max(array.shape[-2:], default=0) > MAX_SIZE:
        raise InputError(f"channel has shape {array.shape}: the limit is {MAX_SIZE} users and antennas.")
    array = np.asarray(array, dtype, order="C")
    if not np.isfinite(array.reshape(-1).view(float)).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = f" at index {index}" if index else ""
        raise InputError(f"{name} holds a NaN or infinite value{where}.")
    return frozen(array)


def scalar(name: str, value: float, low: float) -> float:
    if type(value) is float and low <= value < math.inf:
        return value
    array = finite(name, value, float)
    if array.shape or array < low:
        raise InputError(f"{name} = {value!r}: must be one number, at least {low:g}.")
    return float(array)


def common_batch_shape(channel: tuple[int, ...], symbols: tuple[int, ...]) -> tuple[int, ...]:
    if len(channel) < 2 or 0 in channel[-2:]:
        raise InputError(f"channel has shape {channel}: expected [..., users, antennas].")
    if symbols[-1:] != channel[-2:-1]:
        raise InputError(f"symbols has shape {symbols}, but channel {channel} has {channel[-2]} users (rows).")
    if channel[:-2] == symbols[:-1]:
        return symbols[:-1]
    try:
        return np.broadcast_shapes(channel[:-2], symbols[:-1])
    except ValueError:
        raise InputError(
            f"the leading axes of channel (shape {channel}) and symbols (shape {symbols}) do not broadcast."
        ) from None


def lacks_an_axis(channels: tuple[int | None, ...], slots: tuple[int | None, ...]) -> bool:
    """Return whether the channels have fewer leading axes than the slots, and fit both their first and their last.

    Broadcasting would take the last axes, but B channels for B blocks of B slots usually mean the first.
    """
    count = len(channels)
    if count >= len(slots) or set(channels) <= {1}:
        return False
    return all(
        size in (1, other) or None in (size, other)
        for axes in (slots[:count], slots[-count:])
        for size, other in zip(channels, axes, strict=True)
    )


def filled(shape: tuple[int, ...], value: Any, dtype: Any) -> np.ndarray:
    """Do what ``np.full`` does, in a third of its time for a single slot."""
    array = np.empty(shape, dtype)
    array[...] = value
    return array


def in_pieces(function: Callable[..., np.ndarray], size: int, *arrays: ArrayLike) -> np.ndarray:
    """Apply an elementwise function to arrays that broadcast, in flat pieces of the given size."""
    spread = np.broadcast_arrays(*arrays)
    flat = [array.ravel() for array in spread]
    starts = range(0, max(flat[0].size, 1), size)
    pieces = [function(*(array[start : start + size] for array in flat)) for start in starts]
    return np.concatenate(pieces).reshape(spread[0].shape)[()]


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Return zeros that start on a cache line. Otherwise every wide vector load straddles two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def padded(values: np.ndarray, multiple: int) -> np.ndarray:
    """Return a copy of real values, with ones appended until their number is such a multiple."""
    return np.concatenate([values, np.ones(-len(values) % multiple)], dtype=float)


def times_real(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply complex values, ``[..., n]``, by real factors, ``[..., n or 1]``.

    NumPy would first make the factors complex, which takes several times as long.
    """
    if factors.shape[-1] > 1 or values.dtype != complex or not values.flags.c_contiguous:
        return values * factors
    return (values.view(float) * factors).view(complex)
