"""Distinguishing the parts that slplink's tests cover from the parts that a user has changed."""

import functools
from typing import Any

_BUILT_IN: set[type] = set()


def declare_built_in(*classes: type) -> None:
    """Declare that these classes draw no random numbers of their own, and that the tests check their promises.

    A run then skips the seeding, the checks and the fingerprints that a user's part needs. A subclass does not
    inherit the declaration.
    """
    _BUILT_IN.update(classes)


def defines(owner: Any, name: str) -> bool:
    """Return whether a class or an object has this attribute itself, and does not just inherit it."""
    return name in vars(owner)


def overrides(part: Any, base: type, *methods: str) -> bool:
    """Return whether a subclass, a mixin or the object itself replaces one of these methods of ``base``."""
    return any(defines(part, name) or getattr(type(part), name) is not getattr(base, name) for name in methods)


def is_built_in(part: Any) -> bool:
    """Return whether a class is declared built-in, or an object is of such a class and replaces none of its members."""
    if isinstance(part, type):
        return part in _BUILT_IN
    cls: Any = type(part)
    if cls not in _BUILT_IN:
        return False
    return _members(cls).isdisjoint(vars(part))


@functools.cache
def _members(cls: Any) -> frozenset[str]:
    """Return the attributes of a class that its objects do not set for themselves."""
    options = getattr(cls, "__dataclass_fields__", {}).keys() - {"homogeneous", "optimal"}
    members = {name: getattr(cls, name, None) for name in set(dir(cls)) - options}
    return frozenset(name for name, member in members.items() if not isinstance(member, functools.cached_property))


def is_users(part: Any, method: str) -> bool:
    """Return whether a method of a part was written by a user, in a subclass or on the object itself."""
    return defines(part, method) or next(cls for cls in type(part).__mro__ if defines(cls, method)) not in _BUILT_IN
