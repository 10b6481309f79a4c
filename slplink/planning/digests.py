"""A digest of all that an object's behaviour can depend on: its state, its code, and what that code names.

A hash of a pickle, as joblib or Dask would give, cannot serve. A pickle holds a class of a module by its name alone,
holds the line numbers of a notebook's code, and varies for equal networks.
"""

import contextlib
import functools
import hashlib
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from slplink import backend
from slplink.planning.user_files import in_slplink, is_installed, users_location

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
_METHODS = (types.FunctionType, staticmethod, classmethod, property)
_FRAMEWORKS = {"keras", "tensorflow", "torch"}
_PICKLE_PROTOCOL = 4
"""The protocol is fixed, because the data from which pickle rebuilds an object go into stored digests."""
_FIRST_ITERATOR = 3
"""``__reduce_ex__`` gives a callable, its arguments and a state, and then iterators over a list's or a dict's items."""


class Digester:
    """Digests that are the same in any process. For installed code, only its name counts.

    Attributes:
        opaque: the types of the visited values whose content cannot be read.
        modules: the names of the user's own modules that were visited.
    """

    def __init__(self) -> None:
        self.opaque: set[str] = set()
        self.modules: set[str] = set()
        self._packages: set[str] = set()  # installed, but with a user's scheme inside
        self._known: dict[int, tuple[Any, str]] = {}  # holds each value, so that its id is not used again

    def digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
        if id(value) not in self._known:
            self._known[id(value)] = value, "a cycle"
            try:
                parts = [type(value).__name__, *map(self.digest, self._content(value))]
            except Exception:  # a lock, an open file, a graph too deep to walk
                self.opaque.add(type(value).__name__)
                parts = [type(value).__name__]
            self._known[id(value)] = value, self.digest(" ".join(parts))
        return self._known[id(value)][1]

    def _content(self, value: Any) -> Iterable[Any]:
        """Return the values from whose digests the digest of ``value`` is computed."""
        if type(value) in (list, tuple):
            return value
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if isinstance(value, np.ndarray | np.generic):
            return _array(np.asarray(value))
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_varnames, value.co_consts
        return _object(value)

    def _is_users(self, name: str, location: str | None) -> bool:
        """Return whether a module is digested by its content. If so, its name is noted in ``modules``."""
        package = name.partition(".")[0]
        if package in self._packages:
            return True
        if in_slplink(name) or package in sys.stdlib_module_names or (location and is_installed(location)):
            return False
        self.modules.add(name)
        return True

    def _module(self, module: types.ModuleType) -> Iterable[Any]:
        if not users_location(module) or not self._is_users(module.__name__, users_location(module)):
            return (module.__name__,)
        return sorted((name, value) for name, value in vars(module).items() if not name.startswith("__"))

    def _class(self, cls: type) -> Iterable[Any]:
        home = str(cls.__module__)
        if any(in_slplink(base.__module__) for base in cls.__mro__) and not in_slplink(home):
            self.modules.add(home)
            self._packages.add(home.partition(".")[0])
        if not self._is_users(home, getattr(sys.modules.get(home), "__file__", None)):
            return home, cls.__qualname__
        written = sorted((name, value) for name, value in vars(cls).items() if _is_written(name, value))
        return cls.__bases__, written

    def _function(self, function: types.FunctionType) -> Iterable[Any]:
        home = function.__globals__
        module_name = str(home.get("__name__"))
        if not self._is_users(module_name, home.get("__file__")):
            return function.__qualname__, module_name, getattr(function, "__wrapped__", None)
        names = sorted(set(_names(function.__code__)))
        used = [(name, home[name]) for name in names if name in home and not name.startswith("__")]
        enclosed = list(_enclosed(function))
        return function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used


def same(first: Any, second: Any) -> bool:
    """Return whether two values can be shown to be alike."""
    if first is second:
        return True
    digester = Digester()
    return digester.digest(first) == Digester().digest(second) and not digester.opaque


def _is_written(name: str, value: Any) -> bool:
    """Return whether a member of a class comes from its author, and not from Python."""
    if name == "_abc_impl":
        return False
    return not name.startswith("__") or isinstance(value, _METHODS)


def _array(array: np.ndarray) -> Iterable[Any]:
    if array.dtype.hasobject:
        return array.shape, array.tolist()
    content = np.ascontiguousarray(array).view(np.uint8)
    return array.shape, str(array.dtype), hashlib.sha256(content.data).hexdigest()


def _object(value: Any) -> Iterable[Any]:
    """Return the data from which an object would be rebuilt.

    For networks and tensors these are their numbers, since their pickles vary.
    """
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.MemberDescriptorType):
        return ()
    wrapped = getattr(value, "__wrapped__", None) if callable(value) else None
    if wrapped is not None:  # compiled or cached
        return (wrapped,)
    if isinstance(value, classmethod):
        return (value.__func__,)
    if backend.is_keras_layer(value):
        return backend.keras_description(value)
    frameworks = {base.__module__.partition(".")[0] for base in type(value).__mro__} & _FRAMEWORKS
    if frameworks and hasattr(value, "numpy"):
        tensor = value.detach().cpu() if "torch" in frameworks else value
        return (tensor.numpy(),)
    if "torch" in frameworks and hasattr(value, "training"):  # if a module's mode matters, the replay shows it
        return type(value), {name: each for name, each in vars(value).items() if name != "training"}
    if isinstance(value, np.ufunc):
        return (value.__name__,)
    return _pickle_recipe(value)


def _pickle_recipe(value: Any) -> Iterable[Any]:
    """Return what pickle would store, with its iterators read out."""
    recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(recipe, str):  # the name of a global
        return (recipe,)
    contents = [None if items is None else list(items) for items in recipe[_FIRST_ITERATOR:]]
    return [*recipe[:_FIRST_ITERATOR], *contents]


def _names(code: types.CodeType) -> Iterator[str]:
    """Yield the global names and attributes that some code mentions, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _enclosed(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            yield cell.cell_contents
