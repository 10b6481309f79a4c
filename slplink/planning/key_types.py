"""How each kind of value in a scenario is read."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from slplink.channels.files.variable import Variable
from slplink.errors import InputError, fold
from slplink.link.wideband import signed_indices
from slplink.modulation.constellations import Constellation
from slplink.modulation.mixed import MixedConstellation, make_modulation, mixed
from slplink.planning.channel_arrays import as_variable, is_array
from slplink.planning.choices import Choice, choose, not_stored
from slplink.planning.places import path_at
from slplink.precoders.base import Precoder
from slplink.support.arrays import MAX_SIZE
from slplink.support.call_syntax import literal
from slplink.support.number_syntax import as_ranges, listed, number, numbers, sequence, split_calls
from slplink.support.options import Positive

SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600}

Level = Annotated[float, Field(ge=-200, le=200)]
Offsets = Annotated[list[Annotated[float, Field(ge=-100, le=100)]], BeforeValidator(sequence)]
Losses = Annotated[list[Level], BeforeValidator(sequence)]


def as_path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{value!r} is not a path.")
    return path_at(value, (info.context or {}).get(info.field_name, Path()))


def channel_source(value: Any, info: ValidationInfo) -> Path | Variable | None:
    if value is None:
        return None
    if isinstance(value, dict) and value.get("python"):
        raise not_stored("the channel array")
    return as_variable(value) if is_array(value) else as_path(value, info)


def path_delays(value: Any) -> str | tuple[float, ...] | None:
    """Return the name of an array in a file, or a list of numbers."""
    if value is None:
        return None
    if np.ndim(value) > 1:
        raise InputError("give one delay for each path. Save delays that differ between users in the channel's file.")
    items = [*listed(value)]
    if len(items) == 1 and isinstance(items[0], str) and re.match(r"\s*[/_A-Za-z]", items[0]):
        return items[0].strip()
    delays = tuple(map(float, sequence(items)))
    if not np.isfinite(delays).all():
        raise InputError("the delays must be finite.")
    return delays


def subcarrier_ranges(value: Any) -> list[str]:
    return as_ranges(signed_indices(value))


def choices(base: type) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> list[Choice]:
        folder = (info.context or {}).get(info.field_name, Path())
        found = [choose(item, base, folder) for item in split_calls(value)]
        found = [choice.among([each.name for each in found]) for choice in found]
        # The label of a channel or front end is its only column.
        names = [choice.name if base is Precoder else choice.label for choice in found]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{twice[0]} is named twice; give each a label of its own.")
        if not found:
            raise InputError("give at least one.")
        return found

    return PlainValidator(validate)


def modulations(value: Any) -> list[str | Constellation]:
    """Parse a list of modulations. Return each built-in constellation as its name, and a user's own as the object."""
    found: dict[str, str | Constellation] = {}
    for item in map(_modulation, split_calls(value)):
        name = modulation_name(item)
        if found.get(name) == item:
            raise InputError(
                f"{name} is named twice. A list of modulations is a sweep. For one for each user, give user_modulation."
            )
        if found.setdefault(name, item) != item:
            raise InputError(f"two different constellations are named {name!r}.")
    return list(found.values())


def user_modulation(value: Any) -> tuple[int, str | Constellation] | None:
    """Parse one constellation for each user. Return the number of users, and their modulation as a whole."""
    if value is None:
        return None
    words = [
        word for item in listed(value) for word in (re.findall(r"[^\s,;]+", item) if isinstance(item, str) else [item])
    ]
    members = [make_modulation(each) if isinstance(each, str) else each for each in map(_modulation, words)]
    if not 1 <= len(members) <= MAX_SIZE or any(isinstance(each, MixedConstellation) for each in members):
        raise InputError(f"give one constellation for each of 1 to {MAX_SIZE} users.")
    return len(members), _modulation(mixed(members))


def power_groups(value: Any) -> list[list[Any]]:
    """Return the splits of the antennas to compare. A plain list is one split, since it gives the groups' sizes."""
    items = [*listed(value)]
    is_nested = any(isinstance(item, list | tuple) for item in items)
    return [sequence(item) for item in (items if is_nested else [items])]


def _modulation(item: Any) -> str | Constellation:
    if isinstance(item, dict) and item.get("python"):
        raise not_stored(f"the constellation {item.get('name')!r}")
    if isinstance(item, complex | float) and not isinstance(item, int):
        raise InputError("to use points of your own, pass slplink.Constellation.from_points(points, labels).")
    if not isinstance(item, Constellation):
        return make_modulation(str(item)).name
    try:
        known = make_modulation(item.name)
    except InputError:
        return item
    return known.name if known == item and known.name == item.name else item


def modulation_name(item: str | Constellation) -> str:
    """Return the name in the results. A user's constellation never gets the name of a built-in one."""
    if isinstance(item, str):
        return item
    try:
        make_modulation(item.name)
    except InputError:
        return item.name
    return f"own {item.name}"


def option_values(value: Any) -> list[Any]:
    """Parse numbers and ranges, or else words such as ``centralized, decentralized``."""
    items = [*listed(value)]
    words = []
    for item in items:
        words += re.findall(r"[^\s,]+", item) if isinstance(item, str) else [item]
    if words and all(isinstance(word, bool) or re.fullmatch(r"[A-Za-z][\w-]*", str(word)) for word in words):
        return list(dict.fromkeys(literal(str(word)) for word in words))
    return numbers(items)


def _seconds(value: Any) -> float:
    match = re.fullmatch(r"(.*?)\s*(s|m|min|h)?", str(value).strip(), re.DOTALL)
    assert match
    return number(match[1]) * SECONDS_IN[match[2] or "s"]


Seconds = Annotated[Positive, BeforeValidator(_seconds)]


def as_normalization(value: Any) -> str:
    return fold(str(value)).removeprefix("per")


def _words(value: Any) -> list[Any]:
    found = [word for item in listed(value) for word in re.findall(r"[^\s,;]+", str(item).lower())]
    return list(dict.fromkeys(found))


def _word(value: Any) -> str:
    if len(words := _words(value)) != 1:
        raise ValueError("it takes one value, and cannot be swept")
    return words[0]


Words = BeforeValidator(_words)
Word = BeforeValidator(_word)
