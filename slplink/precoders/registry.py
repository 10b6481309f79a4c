"""Precoders by name: the built-in ones, and those that installed packages register."""

from importlib.metadata import entry_points
from typing import Any

from slplink.errors import InputError, fold, unknown
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import PUBLISHED_NAMES, SCHEMES

ENTRY_POINT_GROUP = "slplink.precoders"


def precoder_names() -> list[str]:
    return [*SCHEMES, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]


def precoder_class(name: str) -> type[Precoder]:
    """Return the class for a name in any letter case, with or without separators."""
    for known, cls in SCHEMES.items():
        if fold(name) in (fold(known), fold(cls.__name__)):
            return cls
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if fold(name) == fold(entry.name):
            try:
                return entry.load()
            except Exception as error:
                raise InputError(f"{entry.name} is registered as {entry.value}, which fails: {error!r}") from error
    for published, known in PUBLISHED_NAMES.items():
        if fold(name) == fold(published):
            return SCHEMES[known]
    raise unknown("precoder", name, precoder_names())


def make_precoder(name: str, **options: Any) -> Precoder:
    """Return a precoder by name.

    Args:
        name: one of ``slplink --list``, in any letter case.
        options: the options of that scheme.

    >>> import slplink
    >>> slplink.make_precoder("zf", power="matched")
    ZF(power='matched')
    """
    if "(" in name:
        raise InputError(f"{name!r}: make_precoder takes a name alone, and the options as keyword arguments.")
    return precoder_class(name)(**options)
