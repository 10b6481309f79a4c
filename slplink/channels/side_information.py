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
from slplink.support.arrays import as_array, frozen
from slplink.support.parts import overrides

SIDE_ARGUMENTS = ("context", "extras")


def drawn(model: Channel, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, Context]:
    """Return a model's checked channels, ``[R, K, Nt]``, and the context that it attaches to them."""
    result: Any = model.draw(realizations, rng)
    context, count = EMPTY, len(realizations)
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
        result, attached = result
        context = as_context(f"{type(model).__name__}.draw: context", attached, (count,))
    return returned_arrays.values(
        model, "draw", with_rows(model, "draw", result), (count, model.rows, model.antennas)
    ), context


def with_rows(model: Channel, method: str, drawn: Any) -> Any:
    """Merge the axes of the users and of their antennas, if a model has drawn them apart."""
    if model.user_antennas == 1:
        return drawn
    array, axes = as_array(drawn), 4 if method == "draw" else 5
    if array.ndim == axes and array.shape[1:3] == (model.users, model.user_antennas):
        return array.reshape(len(array), model.rows, *array.shape[3:])
    if array.shape[1:2] == (model.users,):
        raise InputError(
            f"{type(model).__name__}.{method} gives each user one row, but receive_antennas = {model.user_antennas}. "
            "After the axis of the users, add an axis of the size self.user_antennas."
        )
    return array


def link_gains(model: Channel, channel: np.ndarray, context: Context) -> np.ndarray | None:
    """Return a model's checked gains of the links, ``[R, 1, K, Nt]``, or None if it states none."""
    if (given := model.link_gains(channel, context)) is None:
        return None
    gains, (count, _, rows, antennas) = as_array(given), channel.shape
    if gains.shape == (count, model.users, antennas):
        gains = gains.repeat(model.user_antennas, axis=1)
    if gains.shape not in ((count, rows, antennas), (rows, antennas)) or gains.dtype.kind not in "fiu":
        raise InputError(
            f"the link_gains of {type(model).__name__} must be real, with the shape {count, rows, antennas}, and not "
            f"{gains.shape}. Repeat an access point's gain for each of its antennas."
        )
    if not (np.isfinite(gains) & (gains >= 0)).all():
        raise InputError(f"the link_gains of {type(model).__name__} must be means of |h|^2, and not values in dB.")
    return frozen(np.broadcast_to(gains * 1.0, (count, rows, antennas))[:, None])


def user_rows(model: Channel, context: Mapping[str, np.ndarray], key: str) -> tuple[str, ...]:
    """Return the names of the arrays, ``[R, K, ...]``, that belong to the users. ``key`` is the setting that asks."""
    name = type(model).__name__
    if context and model.user_rows is None:
        raise InputError(
            f"{key}: list in {name}.user_rows which arrays of its context ({', '.join(context)}) have one row for "
            "each user, which must change like that user's row of H. If there is no such array, set user_rows = ()."
        )
    rows = (model.user_rows,) if isinstance(model.user_rows, str) else tuple(model.user_rows or ())
    for row in rows:
        if row not in context or context[row].shape[1:2] != (model.rows,):
            raise InputError(f"{name}.user_rows names {row!r}, but its context has no such array, [R, K, ...].")
    return rows


def estimated(model: Channel, context: Context) -> Context:
    """Return the context as the transmitter knows it. A design must not rest on exact arrays by an oversight."""
    name, is_own = type(model).__name__, overrides(model, Channel, "estimate_context")
    if context and overrides(model, Channel, "apply_design") and not is_own:
        if overrides(model, Channel, "estimate"):
            raise InputError(
                f"{name} has its own estimate, but its design would see the exact context. Override estimate_context "
                "too."
            )
        if model.follows_context and not model.context_gains:
            raise InputError(
                f"csi_error would have no effect, since {name} builds H from its context. List in {name}.context_gains "
                f"which of its arrays ({', '.join(context)}) the transmitter must estimate, with their mean gains."
            )
        if model.context_gains is None:
            raise InputError(
                f"csi_error: list in {name}.context_gains which arrays of its context ({', '.join(context)}) the "
                "transmitter must estimate, with their mean gains. If it knows them all, set context_gains = {}."
            )
    if missing := sorted((model.context_gains or {}).keys() - context.keys()):
        raise InputError(f"{name}.context_gains names {missing[0]!r}, but its context has no such array.")
    known = as_context(f"{name}.estimate_context", model.estimate_context(context), ())
    if {key: array.shape for key, array in known.items()} != {key: array.shape for key, array in context.items()}:
        raise InputError(f"{name}.estimate_context must return every array of the context, in its own shape.")
    return known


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
