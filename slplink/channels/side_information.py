"""Side information in the chain: what a channel attaches to its draws, and what its ``apply`` takes."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from slplink.channels.models import Channel
from slplink.core.context import EMPTY, Context, as_context
from slplink.errors import InputError
from slplink.support import returned_arrays
from slplink.support.arrays import frozen

SIDE_ARGUMENTS = ("context", "extras")


def drawn(model: Channel, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, Context]:
    """Return a model's checked channels, ``[R, K, Nt]``, and the context that it attaches to them."""
    result: Any = model.draw(realizations, rng)
    context, count = EMPTY, len(realizations)
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
        result, attached = result
        context = as_context(f"{type(model).__name__}.draw: context", attached, (count,))
    return returned_arrays.values(model, "draw", result, (count, model.users, model.antennas)), context


def attenuated(model: Channel, context: Context, amplitudes: np.ndarray) -> Context:
    """Return the context after a path loss, with each user's rows multiplied by its amplitude."""
    name = type(model).__name__
    arrays = dict(context)
    if context and model.user_rows is None:
        raise InputError(
            f"path_loss_db: list in {name}.user_rows which arrays of its context ({', '.join(context)}) have one row "
            "for each user, which the path loss must scale like that user's row of H. If there is no such array, set "
            "user_rows = ()."
        )
    rows = (model.user_rows,) if isinstance(model.user_rows, str) else model.user_rows
    for key in rows or ():
        if key not in arrays or arrays[key].shape[1:2] != (model.users,):
            raise InputError(f"{name}.user_rows names {key!r}, but its context has no such array, [R, K, ...].")
        arrays[key] = frozen(arrays[key] * amplitudes.reshape(-1, *[1] * (arrays[key].ndim - 2)))
    return Context(arrays)


def wanted_by(apply: Callable[..., Any]) -> list[str]:
    """Return which of ``SIDE_ARGUMENTS`` a channel's ``apply`` takes."""
    parameters = inspect.signature(apply).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return [name for name in SIDE_ARGUMENTS if takes_any or name in parameters]


def apply(model: Channel, channel: np.ndarray, x: np.ndarray, context: Context, extras: dict[str, np.ndarray]) -> Any:
    """Call a model's ``apply`` with the side information that it takes."""
    offered: dict[str, Any] = {"context": context, "extras": extras}
    return model.apply(channel, x, **{name: offered[name] for name in wanted_by(model.apply)})


class LazyContext(Context):
    """A context that is drawn when it is first read.

    Drawing may load Sionna, and the checks of most schemes do not need it.
    """

    def __init__(self, draw: Callable[[], Mapping[str, np.ndarray]]) -> None:
        self._draw = draw

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:  # type: ignore[override]
        return dict(self._draw())
