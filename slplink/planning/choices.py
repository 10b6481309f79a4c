"""A precoder or channel as a scenario names it: a class, its options, and where its source is."""

import copy
import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import linecache
import sys
import traceback
import types
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slplink.channels.models import Channel, KroneckerChannel, RayleighChannel, RicianChannel
from slplink.channels.urban import UMaChannel, UMiChannel
from slplink.errors import InputError, fold, unknown
from slplink.planning.values import parse_call
from slplink.precoders.base import Precoder
from slplink.precoders.registry import BUILT_IN, precoder_class
from slplink.reading import decode

CHANNELS: dict[str, type[Channel]] = {
    "Rayleigh": RayleighChannel,
    "Kronecker": KroneckerChannel,
    "Rician": RicianChannel,
    "UMi": UMiChannel,
    "UMa": UMaChannel,
}


@dataclass(frozen=True)
class UserFile:
    """A class in a user's file. The text travels with it, so workers need no copy of the file."""

    path: Path
    text: str
    class_name: str

    def load(self) -> Any:
        module = _execute(self.path, self.text)
        if not hasattr(module, self.class_name):
            own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
            raise InputError(f"{self.path.name}: {unknown('class', self.class_name, own)}")
        return getattr(module, self.class_name)


@functools.cache
def _execute(path: Path, text: str) -> types.ModuleType:
    module = types.ModuleType(f"slplink_user_{_digest(str(path) + text)[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for its own helper modules
    try:
        exec(compile(text, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path.name}{where}: {type(error).__name__}: {error}") from None
    return module


@dataclass(frozen=True, eq=False)
class Choice:
    """``name`` is as given, and ``label`` is what figures show. ``source`` is a class, an instance or a file."""

    name: str
    label: str
    source: Any
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def cls(self) -> Any:
        if isinstance(self.source, UserFile):
            return self.source.load()
        return self.source if isinstance(self.source, type) else type(self.source)

    @property
    def family(self) -> str:
        """The scheme's name without its options, which fixes its style in figures."""
        return _family(self.cls)

    @property
    def parameters(self) -> list[str]:
        """The names of the options that the class takes."""
        builder = next(parent for parent in self.cls.__mro__ if "__init__" in vars(parent))
        if "__dataclass_fields__" in vars(builder):
            return [option.name for option in dataclasses.fields(builder)]
        found = inspect.signature(self.cls).parameters.values()
        return [option.name for option in found if option.kind not in (option.VAR_POSITIONAL, option.VAR_KEYWORD)]

    def labelled(self, label: str) -> "Choice":
        target = self.name.partition("(")[0]
        return dataclasses.replace(self, name=_call(target, self.options | {"label": label}), label=label)

    def build(self, **more: Any) -> Any:
        if not more and not isinstance(self.source, UserFile | type):
            return copy.copy(self.source)
        try:
            return self.cls(**{**self.options, **more})
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except Exception as error:
            if strange := [name for name in self.options if name not in self.parameters and repr(name) in str(error)]:
                raise InputError(f"{self.name}: {unknown('option', strange[0], self.parameters)}") from None
            raise InputError(f"{self.name} cannot be built: {type(error).__name__}: {error}") from None

    def fingerprint(self) -> str | None:
        """A digest of a user's code, or None for slplink's own."""
        return _digest(self.source.text) if isinstance(self.source, UserFile) else fingerprint(self.cls)


def choose(item: Any, base: type, folder: Path) -> Choice:
    """A choice from text, from a table with ``name`` and options, or from a Python class or instance."""
    if isinstance(item, Choice):
        return item
    if isinstance(item, dict):
        extra = dict(item)
        if not isinstance(name := extra.pop("name", None), str):
            raise InputError(f"the table {item} needs a name.")
        file = extra.pop("file", None)
        if extra:
            target, options = parse_call(name)
            name = _call(target, options | extra)
        choice = _parse(name, base, folder, file and str(file))
    elif isinstance(item, str):
        choice = _parse(item, base, folder, None)
    else:
        choice = Choice("", "", item)
        options = {} if isinstance(item, type) or not isinstance(item, base) else _changed_options(choice)
        choice = Choice(_call(choice.family, options), _call(choice.family, options, str), item, options)
    if base not in getattr(choice.cls, "__mro__", ()):
        raise InputError(f"{choice.name} is not a subclass of slplink.{base.__name__}.")
    if base is Precoder and choice.cls.solve is Precoder.solve and choice.cls.precode is Precoder.precode:
        raise InputError(f"{choice.name} must define solve(self, slot).")
    return choice


def fingerprint(cls: type) -> str | None:
    own = [parent for parent in cls.__mro__[:-1] if not parent.__module__.startswith("slplink.")]
    return _digest("".join(map(_source, own))) if own else None


def _parse(text: str, base: type, folder: Path, file: str | None) -> Choice:
    target, options = parse_call(text)
    label = options.pop("label", None)
    source: Any
    path, _, class_name = target.rpartition(":")
    if path:
        source = _read(folder / Path(file or path).expanduser(), class_name)
    elif target.endswith(".py"):
        raise InputError(f"{target}: name the class too, as in {target}:MyScheme.")
    elif base is Precoder:
        source = precoder_class(target)
    elif (source := {fold(name): cls for name, cls in CHANNELS.items()}.get(fold(target))) is None:
        raise unknown("channel", target, CHANNELS)
    shown = class_name if path else _family(source)
    return Choice(text, _call(shown, options, str) if label is None else str(label), source, options)


def _read(path: Path, class_name: str) -> UserFile:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    try:
        text = importlib.util.decode_source(data)
    except (SyntaxError, UnicodeDecodeError):
        text = decode(data, path)
    return UserFile(path.resolve(), text, class_name)


def _family(cls: Any) -> str:
    names = {known: name for name, known in (BUILT_IN | CHANNELS).items()}
    return names.get(cls) or getattr(cls, "__name__", repr(cls))


def _call(name: str, options: dict[str, Any], show: Any = repr) -> str:
    return f"{name}({', '.join(f'{key}={show(value)}' for key, value in options.items())})" if options else name


def _changed_options(choice: Choice) -> dict[str, Any]:
    defaults = {name: option.default for name, option in inspect.signature(choice.cls).parameters.items()}
    values = {name: value for name, value in vars(choice.source).items() if name in choice.parameters}
    return {name: value for name, value in values.items() if repr(value) != repr(defaults.get(name))}


def _source(cls: type) -> str:
    """A class's text or, where that is not kept (as in a notebook), its methods' bytecode and its constants."""

    def describe(value: Any) -> Any:
        code = getattr(value, "__code__", value)
        if isinstance(code, types.CodeType):
            return code.co_code, code.co_names, [describe(constant) for constant in code.co_consts]
        return value if isinstance(value, int | float | complex | str) else None

    try:
        return inspect.getsource(cls)
    except (OSError, TypeError):
        return repr({name: describe(value) for name, value in vars(cls).items() if name[:2] != "__" or callable(value)})


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
