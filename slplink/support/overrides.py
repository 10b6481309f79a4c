"""Telling the parts that slplink's tests vouch for from those that a user has changed."""

import functools
from typing import Any


def defines(owner: Any, name: str) -> bool:
    """Whether a class or an object has this attribute itself, and does not just inherit it."""
    return name in vars(owner)


def overrides(part: Any, base: type, *methods: str) -> bool:
    """Whether one of these methods is not ``base``'s own: replaced in a subclass, a mixin or the object itself."""
    return any(defines(part, name) or getattr(type(part), name) is not getattr(base, name) for name in methods)


def is_built_in(part: Any) -> bool:
    """Whether an object is of one of slplink's classes, with none of its methods or declarations replaced."""
    cls = type(part)
    if not cls.__module__.startswith("slplink.") or cls.__module__.startswith("slplink.blocks."):  # a user's model
        return False
    options = getattr(cls, "__dataclass_fields__", {}).keys() - {"homogeneous", "optimal"}
    replaced = [name for name in vars(part).keys() - options if hasattr(cls, name)]
    return all(isinstance(getattr(cls, name), functools.cached_property) for name in replaced)
