"""Validated keyword options for the classes that users configure."""

import dataclasses
import functools
import inspect
import itertools
import re
import reprlib
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic

from slplink.errors import InputError, unknown

T = TypeVar("T")

Positive = Annotated[float, pydantic.Field(gt=0)]
NonNegative = Annotated[float, pydantic.Field(ge=0)]
Count = Annotated[int, pydantic.Field(ge=1)]


def explain(error: pydantic.ValidationError, noun: str, known: Callable[[str], Iterable[str]]) -> InputError:
    """Return one line for the first thing that pydantic refused. It gives the name, the value and the rule.

    ``known`` gives the valid keys of the table at a given top-level key ("" for the top itself).
    """
    first = min(error.errors(), key=lambda each: each["type"] != "unexpected_positional_argument")
    path = [str(part) for part in first["loc"]]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return InputError(f"{path[0]}: {cause}" if path else str(cause))
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return unknown(noun, path[-1], known(path[0] if len(path) > 1 else ""))
    if first["type"] == "unexpected_positional_argument":
        return InputError(f"give each {noun} by keyword, as name=value.")
    if first["type"] == "missing":
        return InputError(f"the {noun} {path[-1]!r} is required.")
    rule = first["msg"].replace("Input should", "must").replace("Value should", "must").replace(" after validation", "")
    rule = re.sub(r"\d[\d.]{9,}", lambda number: f"{float(number[0]):g}", rule)  # pydantic writes 1e60 out
    return InputError(f"{path[0]} = {reprlib.repr(first['input'])}: {rule}.")


@dataclass_transform(kw_only_default=True, eq_default=False)
def options(cls: type[T]) -> type[T]:
    """Make a class's annotated attributes its keyword options, checked when it is built."""
    config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False)
    checked: Any = pydantic.dataclasses.dataclass(cls, kw_only=True, eq=False, config=config)
    initialise = checked.__init__

    @functools.wraps(initialise)
    def initialise_or_explain(self: T, *args: Any, **values: Any) -> None:
        try:
            initialise(self, *args, **(presets(type(self)) | values))
        except pydantic.ValidationError as error:
            names = [field.name for field in dataclasses.fields(checked)]
            raise explain(error, "option", lambda _: names) from None

    checked.__init__ = initialise_or_explain
    return checked


def presets(cls: type) -> dict[str, Any]:
    """Return the options to which a plain subclass gives new defaults, as ``class Mine(PSLPLA): rho = 0.1`` does."""
    if not dataclasses.is_dataclass(cls):
        return {}
    plain = itertools.takewhile(lambda parent: "__dataclass_fields__" not in vars(parent), cls.__mro__)
    written = {name for parent in plain for name in vars(parent)}
    return {field.name: getattr(cls, field.name) for field in dataclasses.fields(cls) if field.name in written}


def parameters(cls: type) -> dict[str, Any]:
    """Return the named parameters of a class's constructor, with their defaults."""
    builder = next(parent for parent in cls.__mro__ if "__init__" in vars(parent))
    if "__dataclass_fields__" in vars(builder):
        return {field.name: field.default for field in dataclasses.fields(builder)}
    found = list(inspect.signature(vars(builder)["__init__"]).parameters.values())[1:]
    return {each.name: each.default for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
