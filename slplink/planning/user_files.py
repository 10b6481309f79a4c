"""Classes in users' files, each folder with helper modules of its own."""

import contextlib
import functools
import hashlib
import importlib
import linecache
import pkgutil
import sys
import sysconfig
import traceback
import types
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from slplink.errors import InputError, unknown
from slplink.support.text_files import decode

MODULE_PREFIX = "slplink_user_"
"""The prefix of the name of each module that is made from a user's file."""
_INSTALL_FOLDERS = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib"))
_reading = uuid.uuid4().hex


def read_afresh() -> None:
    """Execute users' files again when they are next named. They, their helpers or their data may have changed."""
    global _reading
    _reading = uuid.uuid4().hex


def in_slplink(module_name: object) -> bool:
    """Return whether a module's code is slplink's own, which is neither sent to workers nor digested."""
    return str(module_name).partition(".")[0] == "slplink"


def is_installed(location: str) -> bool:
    """Return whether a file or folder belongs to Python or to an installed package."""
    return location.startswith(_INSTALL_FOLDERS) or any(name in location for name in ("site-packages", "dist-packages"))


def users_location(module: types.ModuleType | None) -> str | None:
    """Return the file or folder of a user's own module, or None for any other module."""
    members = getattr(module, "__dict__", {})  # asking a lazy module for an attribute would load it
    if in_slplink(members.get("__name__")):
        return None
    folders = getattr(members.get("__spec__"), "submodule_search_locations", None)
    location = members.get("__file__") or next(iter(folders or ()), None)
    return location if isinstance(location, str) and not is_installed(location) else None


@dataclass(frozen=True)
class UserFile:
    """A class in a user's file. The object holds the file's text, so workers need no copy of the file."""

    path: Path
    text: str
    class_name: str
    reading: str

    @classmethod
    def read(cls, path: Path, class_name: str) -> Self:
        try:
            data = path.read_bytes()
        except OSError as error:
            hint = f" Did you mean {path}.py:{class_name}?" if Path(f"{path}.py").is_file() else ""
            raise InputError(f"{path}: {error.strerror}.{hint}") from None
        return cls(path.resolve(), decode(data, path), class_name, _reading)

    @property
    def folder(self) -> "Folder":
        return _folder(self.path.parent, self.reading)

    def load(self) -> Any:
        module = self.folder.execute(self.path, self.text)
        if not hasattr(module, self.class_name):
            raise InputError(f"{self.path.name}: {unknown('class', self.class_name, _defined_in(module))}")
        return getattr(module, self.class_name)


def _defined_in(module: types.ModuleType) -> list[str]:
    """Return the names of a module's own classes and functions, without those that it imports."""
    return [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]


def _line_of(error: BaseException, path: Path) -> int | None:
    """Return the line of a file that was running last when an error arose."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return frames[-1].lineno if frames else None


class Folder:
    """The modules that one folder's files import from beside them.

    Python knows one module by each name, and two folders may both have a ``helper.py``. So a folder's
    modules stand in ``sys.modules`` only while its code runs.
    """

    def __init__(self, path: Path) -> None:
        importlib.invalidate_caches()
        self.helpers: dict[str, types.ModuleType] = {}
        self._search = [str(path)]
        self._names = {found.name for found in pkgutil.iter_modules(self._search)} - {"__main__"}
        self._files: dict[tuple[Path, str], types.ModuleType] = {}

    def execute(self, path: Path, text: str) -> types.ModuleType:
        """Return the module of one of the folder's files. The file is executed only once."""
        if (path, text) in self._files:
            return self._files[path, text]
        digest = hashlib.sha256(f"{path}{text}".encode(errors="replace")).hexdigest()
        module = types.ModuleType(f"{MODULE_PREFIX}{digest[:12]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
        try:
            with self.active():
                exec(compile(text, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            line = _line_of(error, path)
            where = "" if line is None else f", line {line}"
            raise InputError(f"{path.name}{where}: {type(error).__name__}: {error}") from None
        self._files[path, text] = module
        return module

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find this folder's modules, after the installed ones and before any others."""
        if _active and _active[-1] is self:
            yield
            return
        hidden = {name: sys.modules.pop(name) for name in self._rivals()}
        known = set(sys.modules)
        usual_path = list(sys.path)
        usual_bytecode = sys.dont_write_bytecode
        sys.modules.update(self.helpers)
        sys.path[:] = [*filter(is_installed, usual_path), *self._search, *usual_path]
        sys.dont_write_bytecode = True  # cached bytecode would hide an edit made within the same second
        _active.append(self)
        try:
            yield
        finally:
            _active.pop()
            self._search += [entry for entry in sys.path if entry not in (*usual_path, *self._search)]
            own = [name for name in sys.modules.keys() - known if self._owns(name)]
            self.helpers = {name: sys.modules.pop(name) for name in own}
            sys.modules.update(hidden)
            sys.path[:] = usual_path
            sys.dont_write_bytecode = usual_bytecode

    def _rivals(self) -> list[str]:
        """Return the loaded modules that would be found instead of this folder's."""
        names = {name for name in self._names | self.helpers.keys() if users_location(sys.modules.get(name))}
        if _active:  # another folder's code is running, and has called this one's
            names |= {name for name in list(sys.modules) if _active[-1]._owns(name)}
        if not names:
            return []
        return [name for name in list(sys.modules) if name.partition(".")[0] in names]

    def _owns(self, name: str) -> bool:
        """Return whether a loaded module is one of this folder's helpers."""
        location = users_location(sys.modules.get(name))
        if location is None or name.startswith((MODULE_PREFIX, "__main__")):
            return False
        return any(Path(location).resolve().is_relative_to(Path(entry).resolve()) for entry in self._search)


_active: list[Folder] = []


@functools.lru_cache(maxsize=256)
def _folder(path: Path, _reading: str) -> Folder:
    return Folder(path)
