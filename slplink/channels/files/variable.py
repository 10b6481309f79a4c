"""An array in a file, as every reader describes it."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slplink.errors import InputError

MAX_ENTRIES = 2**28
"""The largest array of a format that can only be read whole."""
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))
"""What the real and the imaginary part are usually called."""
POLAR = re.compile(r"(?<![a-z])(?<!in)(?<!in[-_ ])(phase|angle|arg)(?![a-z])", re.IGNORECASE)
"""A name that speaks of a phase, which must not be taken for an imaginary part."""
Box = tuple[slice, ...]
"""A part of an array: for each axis a slice with a start and a stop."""


def _unreadable(box: Box) -> np.ndarray:
    raise InputError("this variable holds no numbers.")


@dataclass(frozen=True)
class Variable:
    """An array in a file, with its axes as NumPy, MATLAB or Octave showed them when it was saved.

    Attributes:
        kind: "complex", "real", or what else it is.
        read: gives the numbers in a box.
        storage_order: the axes, from the one that changes most slowly on the disk. Empty for NumPy's order.
        chunk: the shape of the pieces that are compressed together, if there are any.
        labels: what the file calls the axes, if it names them.
        cell_axes: if it was joined from cells, the axes that run over the cells, in the order of indexing.
        may_be_channel: whether it holds complex numbers in a form that cannot be used.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    read: Callable[[Box], np.ndarray] = _unreadable
    storage_order: tuple[int, ...] = ()
    chunk: tuple[int, ...] = ()
    labels: tuple[str, ...] = ()
    cell_axes: tuple[int, ...] = ()
    may_be_channel: bool = False

    @property
    def numeric(self) -> bool:
        return self.kind in ("real", "complex")

    def __str__(self) -> str:
        details = []
        if self.shape:
            details.append(" x ".join(map(str, self.shape)))
        elif self.numeric:
            details.append("scalar")
        details.append(self.kind)
        if self.cell_axes:
            cells = " x ".join(str(self.shape[axis]) for axis in sorted(self.cell_axes))
            details.append(f"joined from {cells} cells")
        return f"{self.name} ({', '.join(details)})"


def kind_of(dtype: np.dtype) -> str:
    if dtype.kind == "c" or _part_fields(dtype):
        return "complex"
    if dtype.kind in "iuf":
        return "real"
    if dtype.names:
        return f"records with the fields {', '.join(dtype.names)}"
    return "not numeric"


def as_numbers(array: np.ndarray) -> np.ndarray:
    """Convert records of a real and an imaginary part to complex numbers, and return any other array unchanged."""
    fields = _part_fields(array.dtype)
    return from_parts(array[fields[0]], array[fields[1]]) if fields else array


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    numbers = np.empty(real.shape, complex)
    numbers.real, numbers.imag = real, imaginary
    return numbers


def in_memory(name: str, array: np.ndarray) -> Variable:
    order = tuple(np.argsort(-np.abs(array.strides), kind="stable").tolist())
    return Variable(name, array.shape, kind_of(array.dtype), lambda box: as_numbers(array[box]), order)


def read_whole(name: str, shape: tuple[int, ...], kind: str, load: Callable[[], np.ndarray]) -> Variable:
    """Return a variable that is loaded whole, and only once, when any part of it is first needed."""
    loaded = functools.cache(load)

    def read(box: Box) -> np.ndarray:
        if math.prod(shape) > MAX_ENTRIES:
            raise InputError(
                f"{name} has over {MAX_ENTRIES:,} entries, the limit for this format. "
                "Save it as .npy, HDF5 or MATLAB v7.3, which are read in pieces."
            )
        return as_numbers(loaded()[box])

    return Variable(name, tuple(shape), kind, read)


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, size) for size in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the names of the real and the imaginary field, if records consist of just these."""
    names = dtype.names or ()
    if len(names) != 2:
        return None
    fields = {name.lower().strip("_"): name for name in names if dtype[name].kind in "iuf"}
    for real, imaginary in PART_NAMES:
        if fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None
