"""A precoder, channel or front end as a scenario names it: a class, its options, and where its source is."""

import ast
import contextlib
import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slplink.channels.built_in import CHANNELS
from slplink.channels.models import Channel
from slplink.errors import InputError, fold, unknown
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC, FRONT_ENDS, Phases, front_end_class
from slplink.planning.channel_arrays import is_array
from slplink.planning.option_variants import varied
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.registry import precoder_class
from slplink.support.call_syntax import parse_call, with_backslashes
from slplink.support.options import parameters
from slplink.support.parts import is_built_in

_NAMES = {cls: name for name, cls in (SCHEMES | CHANNELS | FRONT_ENDS).items()}
_COUNTED = {DAC: ("bits", "{}bit"), Phases: ("count", "{}-phase")}
"""The front ends whose usual name holds an option."""
MAX_LABEL_VALUE = 40
"""A longer option, such as an array of weights, is left out of a label."""
_SOLVING = ("solve", "solve_block", "solve_frame", "precode")


@dataclass(frozen=True, eq=False)
class Choice:
    """A precoder, a channel or a front end.

    Attributes:
        name, label: the name as it was given, and the name that figures show.
        source: a class, an instance or a file.
        from_python: whether it was given as an object that cannot be rebuilt from its name.
    """

    name: str
    label: str
    source: Any
    options: dict[str, Any] = field(default_factory=dict)
    from_python: bool = False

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
        return list(parameters(self.cls))

    def labelled(self, label: str) -> "Choice":
        target = self.name.partition("(")[0]
        label = with_backslashes(label)
        return dataclasses.replace(self, name=_call(target, self.options | {"label": label}), label=label)

    @property
    def is_instance(self) -> bool:
        return not isinstance(self.source, UserFile | type)

    @property
    def built_in(self) -> bool:
        return is_built_in(self.cls) and not self.from_python

    def context(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which the choice's code must run, to find the helper modules beside its file."""
        return self.source.folder.active() if isinstance(self.source, UserFile) else contextlib.nullcontext()

    def build(self, **more: Any) -> Any:
        """Build the object, with ``more`` as further options. An instance keeps all its other state."""
        try:
            if self.is_instance:
                return varied(self.source, self.parameters, more)
            cls = self.cls
            with self.context():
                return cls(**{**self.options, **more})
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except Exception as error:
            if strange := [name for name in self.options if name not in self.parameters and repr(name) in str(error)]:
                raise InputError(f"{self.name}: {unknown('option', strange[0], self.parameters)}") from None
            raise InputError(f"{self.name} cannot be built: {type(error).__name__}: {error}") from None


def choose(item: Any, base: type, folder: Path) -> Choice:
    """Return a choice from text, from a table with ``name`` and options, or from a Python class or instance."""
    if isinstance(item, Choice):
        return item
    if base is Channel and (is_array(item) or isinstance(item, list)):
        raise InputError(
            "give channels as one array, and not inside a list. Join a list of matrices with np.stack. If you have "
            "Sionna's pair (a, tau), give only a."
        )
    if isinstance(item, dict):
        extra = dict(item)
        if not isinstance(name := extra.pop("name", None), str):
            raise InputError(f"the table {item} needs a name.")
        if extra.pop("python", False):
            raise not_stored(name)
        file = extra.pop("file", None)
        if extra:
            target, options = parse_call(name)
            name = _call(target, options | extra)
        choice = _parse(name, base, folder, file and str(file))
    elif isinstance(item, str):
        choice = _parse(item, base, folder, None)
    else:
        choice = _from_object(item, base)
    if base not in getattr(choice.cls, "__mro__", ()):
        raise InputError(f"{choice.name} is not a subclass of slplink.{base.__name__}.")
    if base is Precoder and all(getattr(choice.cls, name) is getattr(Precoder, name) for name in _SOLVING):
        raise InputError(f"{choice.name} must define solve(self, slot), solve_block or solve_frame.")
    return choice


def not_stored(name: str) -> InputError:
    return InputError(
        f"{name} was given as a Python object, which cannot be stored in a file: pass it to slplink.run again."
    )


def _from_object(item: Any, base: type) -> Choice:
    choice = Choice("", "", item)
    options = _changed_options(choice) if isinstance(item, base) else {}
    if type(item) in _COUNTED:
        option, _ = _COUNTED[type(item)]
        options = {option: getattr(item, option)}
    name = _call(choice.family, options, _as_name)
    label = _label(choice.cls, options, _as_label)
    nameable = choice.cls in _NAMES and is_built_in(item) and all(map(_is_literal, options.values()))
    return Choice(name, label, item, options, from_python=not nameable)


def _parse(text: str, base: type, folder: Path, file: str | None) -> Choice:
    text = with_backslashes(text)
    target, options = parse_call(text)
    label = options.pop("label", None)
    source: Any
    path, _, class_name = target.rpartition(":")
    if path:
        source = UserFile.read(folder / Path(file or path).expanduser(), class_name)
    elif target.endswith(".py"):
        raise InputError(f"{target}: name the class too, as in {target}:MyScheme.")
    elif base is Precoder:
        source = precoder_class(target)
    elif base is FrontEnd:
        source, implied = front_end_class(target)
        options = implied | options
    else:
        source = {fold(name): cls for name, cls in CHANNELS.items()}.get(fold(target))
        if source is None:
            raise unknown("channel", target, CHANNELS)
    if label is None:
        label = _call(class_name, options, str) if path else _label(source, options, str)
    return Choice(text, str(label), source, options)


def _label(cls: Any, options: dict[str, Any], show: Any) -> str:
    option, pattern = _COUNTED.get(cls, ("", ""))
    return pattern.format(options[option]) if options.keys() == {option} else _call(_family(cls), options, show)


def _family(cls: Any) -> str:
    return _NAMES.get(cls) or getattr(cls, "__name__", repr(cls))


def _call(name: str, options: dict[str, Any], show: Any = repr) -> str:
    return f"{name}({', '.join(f'{key}={show(value)}' for key, value in options.items())})" if options else name


def _changed_options(choice: Choice) -> dict[str, Any]:
    defaults = parameters(choice.cls)
    values = {name: value for name, value in vars(choice.source).items() if name in choice.parameters}
    values |= getattr(choice.source, "_shown_as", {})  # for options whose own description does not serve
    return {name: value for name, value in values.items() if repr(value) != repr(defaults.get(name))}


def _is_literal(value: Any) -> bool:
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        return False
    return True


def _as_name(value: Any) -> str:
    """Return the ``repr`` of an option's value, or "..." if that contains a memory address.

    An address would give the same object another name in each run.
    """
    return "..." if " at 0x" in repr(value) else repr(value)


def _as_label(value: Any) -> str:
    text = str(value)
    return "..." if len(text) > MAX_LABEL_VALUE or "\n" in text or " at 0x" in text else text
