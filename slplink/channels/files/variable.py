"""An array in a file, as every reader describes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slplink.errors import InputError

MAX_ENTRIES = 2**28
"""The largest array that is read into memory. A .npy file is mapped instead, and has no limit."""


@dataclass(frozen=True)
class Variable:
    """An array in a file, with its axes as NumPy or MATLAB showed them when it was saved."""

    name: str
    shape: tuple[int, ...]
    kind: str  # "complex", "real", or what else it is
    load: Callable[[], np.ndarray]

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'scalar'}, {self.kind})"


def kind_of(dtype: np.dtype) -> str:
    if dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i")):
        return "complex"
    return (
        "real"
        if dtype.kind in "iuf"
        else "Python objects, which are never unpickled"
        if dtype.hasobject
        else "not numeric"
    )


def limited(name: str, shape: tuple[int, ...], kind: str, load: Callable[[], np.ndarray]) -> Variable:
    def load_if_small() -> np.ndarray:
        if math.prod(shape) > MAX_ENTRIES:
            raise InputError(f"{name} has over {MAX_ENTRIES:,} entries: save it as .npy, which has no limit.")
        return load()

    return Variable(name, tuple(shape), kind, load_if_small)
