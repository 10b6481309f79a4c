"""Side information: named arrays that travel with the channels, or with the answers."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from slplink.errors import InputError
from slplink.support.arrays import as_array, frozen

LINK_GAINS = "link_gains"
"""The name of the mean of |h|^2 on each link, ``[..., K, Nt]``, if that differs between the links."""


class Context(Mapping[str, np.ndarray]):
    """Read-only arrays by name. Their leading axes are those of the channel that they belong to."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = arrays

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            raise KeyError(f"the context has no {name!r}; it holds {', '.join(self._arrays) or 'nothing'}")
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<Context: {', '.join(f'{name} {array.shape}' for name, array in self.items()) or 'empty'}>"


EMPTY = Context({})


def mapped(context: Mapping[str, np.ndarray], change: Callable[[np.ndarray], np.ndarray]) -> Context:
    """Return the context with the same change made to each array."""
    return Context({name: frozen(change(array)) for name, array in context.items()}) if context else EMPTY


def named_arrays(what: str, given: Any) -> dict[str, np.ndarray]:
    """Copy the arrays of a user's dictionary, and check that they hold finite numbers."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must be a dictionary from names to arrays, not {type(given).__name__}.")
    arrays = {}
    for name, value in given.items():
        try:
            array = as_array(value).copy()
        except ValueError:
            raise InputError(f"{what}[{name!r}] has rows of different lengths.") from None
        if array.dtype.kind not in "biufc":
            raise InputError(f"{what}[{name!r}] must hold numbers, not {array.dtype}.")
        if not np.isfinite(array).all():
            raise InputError(f"{what}[{name!r}] holds a NaN or infinite value.")
        arrays[name] = array
    return arrays


def as_context(what: str, given: Any, channels: tuple[int, ...]) -> Context:
    """Make a context from a user's dictionary. Each array's shape must start with ``channels``."""
    arrays = named_arrays(what, given)
    for name, array in arrays.items():
        if array.shape[: len(channels)] != channels:
            raise InputError(
                f"{what}[{name!r}] has shape {array.shape}, but must start with the channel's leading axes, {channels}."
            )
    return mapped(arrays, np.asarray)
