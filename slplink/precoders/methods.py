"""What a scheme's class tells about it: which method solves, and which receiver it needs."""

from typing import Any, TypeVar

from slplink.errors import InputError
from slplink.receivers.base import Receiver
from slplink.support.parts import defines

FRAME_METHODS = ("solve_frame", "frame_solution")
FLAT_METHODS = ("solve", "solve_block", "solve_batch", "precode")
Method = TypeVar("Method")
Scheme = TypeVar("Scheme")


class Wrapping:
    """The mark of a scheme that only runs another scheme, ``precoder``."""

    precoder: Any


def delegating(method: Method) -> Method:
    """Mark a method such as ``solve`` that only calls another method, and so is not the scheme's own."""
    method.delegates = True  # type: ignore[attr-defined]
    return method


def innermost(precoder: Scheme) -> Scheme:
    """Return the scheme inside any wrappers."""
    return innermost(precoder.precoder) if isinstance(precoder, Wrapping) else precoder


def receiver_of(precoder: Any) -> type[Receiver]:
    """Return the class of receiver that a scheme names.

    An attribute named ``receiver`` that serves another purpose is ignored.
    """
    scheme = innermost(precoder)
    named: Any = scheme.receiver
    if isinstance(named, Receiver | str):
        raise InputError(f"{type(scheme).__name__}.receiver must be a class, as in receiver = slplink.ModuloReceiver.")
    return named if isinstance(named, type) and issubclass(named, Receiver) else Receiver


def own_method(precoder: Any) -> str | None:
    """Return which of "solve_block" and "solve" was written last for this scheme.

    Return None for a scheme that solves whole batches.
    """
    for owner in (precoder, *type(precoder).__mro__):
        for name in ("solve_block", "solve"):
            if defines(owner, name) and not hasattr(vars(owner)[name], "delegates"):
                return name
    return None


def solves_frames(precoder: Any) -> bool:
    """Return whether the method that was written last for this scheme is one for whole frames."""
    scheme = innermost(precoder)
    for owner in (scheme, *type(scheme).__mro__):
        written = {name for name in (*FRAME_METHODS, *FLAT_METHODS) if defines(owner, name)}
        if written := {name for name in written if not hasattr(vars(owner)[name], "delegates")}:
            return not written.isdisjoint(FRAME_METHODS)
    return False
