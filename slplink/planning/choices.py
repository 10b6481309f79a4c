"""A precoder, or another part, as a scenario names it: a class, its options, and where its source is."""

import ast
import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slplink.arrays.base import Array
from slplink.arrays.built_in import ARRAYS, COMBINER_NAMES
from slplink.arrays.combiners import Combiner
from slplink.channels.built_in import CHANNELS
from slplink.channels.models import Channel
from slplink.errors import InputError, fold, unknown
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC, FRONT_ENDS, Phases, front_end_class
from slplink.planning.channel_arrays import is_array
from slplink.planning.option_variants import varied
from slplink.planning.places import absolute_text, each_path, path_at, place_of
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.registry import precoder_class
from slplink.support.call_syntax import parse_call, with_backslashes
from slplink.support.options import parameters
from slplink.support.parts import is_built_in
from slplink.support.paths import folders_to_keep, is_absolute, without_folders

_NAMES = {cls: name for name, cls in (SCHEMES | CHANNELS | FRONT_ENDS | ARRAYS | COMBINER_NAMES).items()}
_BY_NAME: dict[type, Mapping[str, type]] = {Channel: CHANNELS, Array: ARRAYS, Combiner: COMBINER_NAMES}
_COUNTED = {DAC: ("bits", "{}bit"), Phases: ("count", "{}-phase")}
"""The front ends whose usual name holds an option."""
MAX_LABEL_VALUE = 40
"""A longer option, such as an array of weights, is left out of a label."""
_SOLVING = ("solve", "solve_block", "solve_frame", "precode")


@dataclass(frozen=True, eq=False)
class Choice:
    """A part that a scenario names.

    Attributes:
        name, label: the name in the results, and the name that figures show. Neither holds an absolute path.
        source: a class, an instance or a file.
        from_python: whether it was given as an object that cannot be rebuilt from its name.
        base: the class from which its class must derive.
    """

    name: str
    label: str
    source: Any
    options: dict[str, Any] = field(default_factory=dict)
    from_python: bool = False
    base: type = object

    @property
    def cls(self) -> Any:
        """The class. A user's file is run only when this is first asked for."""
        if isinstance(self.source, UserFile):
            return self._checked(self.source.load())
        return self.source if isinstance(self.source, type) else type(self.source)

    def _checked(self, cls: Any) -> Any:
        if self.base not in getattr(cls, "__mro__", ()):
            raise InputError(f"{self.name} is not a subclass of slplink.{self.base.__name__}.")
        if self.base is Precoder and all(getattr(cls, name) is getattr(Precoder, name) for name in _SOLVING):
            raise InputError(f"{self.name} must define solve(self, slot), solve_block or solve_frame.")
        return cls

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

    def among(self, names: Sequence[str]) -> "Choice":
        """Return the choice with the absolute paths in its name cut, as far as it still differs from these names."""
        kept = folders_to_keep(self.name, names)
        return dataclasses.replace(self, name=without_folders(self.name, kept), label=without_folders(self.label, kept))

    def entry(self, folder: Path) -> Any:
        """Return the choice as a record in this folder stores it. ``choose`` reads that."""
        paths = path_options(self.options)
        others = (repr(value) for key, value in self.options.items() if key not in paths)
        if self.from_python or any(without_folders(text) != text for text in others):  # as in a table of paths
            return {"name": self.name, "python": True}
        places: dict[str, Any] = {"file": self.source.path} if isinstance(self.source, UserFile) else {}
        places |= {"paths": paths} if paths else {}
        return {"name": self.name, **each_path(lambda path: place_of(path, folder), places)} if places else self.name

    @property
    def is_instance(self) -> bool:
        return not isinstance(self.source, UserFile | type)

    @property
    def built_in(self) -> bool:
        return not isinstance(self.source, UserFile) and is_built_in(self.cls) and not self.from_python

    def context(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which the choice's code must run, to find the helper modules beside its file."""
        return self.source.folder.active() if isinstance(self.source, UserFile) else contextlib.nullcontext()

    def build(self, **more: Any) -> Any:
        """Build the object, with ``more`` as further options. An instance keeps all its other state."""
        cls = self.cls
        try:
            if self.is_instance:
                return varied(self.source, self.parameters, more)
            with self.context():
                return cls(**{**self.options, **more})
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except Exception as error:
            if strange := [name for name in self.options if name not in self.parameters and repr(name) in str(error)]:
                raise InputError(f"{self.name}: {unknown('option', strange[0], self.parameters)}") from None
            raise InputError(f"{self.name} cannot be built: {type(error).__name__}: {error}") from None


def choose(item: Any, base: type, folder: Path) -> Choice:
    """Return a choice from text, from a table with ``name`` and options, or from a Python class or instance.

    A user's file is read, but not yet run.
    """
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
        file, paths = extra.pop("file", None), extra.pop("paths") if isinstance(extra.get("paths"), dict) else {}
        if extra:
            target, options = parse_call(name)
            name = _call(target, options | extra)
        choice = _parse(name, base, folder, file and str(file))
        choice.options.update(each_path(lambda place: absolute_text(place, folder), paths))
    elif isinstance(item, str):
        choice = _parse(item, base, folder, None)
    else:
        choice = _from_object(item, base)
    choice = dataclasses.replace(choice, base=base)
    if not isinstance(choice.source, UserFile):
        choice._checked(choice.cls)
    return choice


def entry_name(entry: Any) -> Any:
    """Return the name of a stored choice. A stored choice is its name, or a table that holds it."""
    return entry["name"] if isinstance(entry, dict) else entry


def path_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that are absolute paths, or lists of such paths."""

    def is_path(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return bool(value) and all(map(is_path, value))
        return isinstance(value, str) and is_absolute(value)

    return {name: value for name, value in options.items() if name != "label" and is_path(value)}


def label_and_family(name: str) -> tuple[str, str]:
    """Return the label and the family of a stored precoder, from its name alone."""
    try:
        target, options = parse_call(name)
    except InputError:  # the options of an object need not be literals
        return name, name.partition("(")[0]
    family = target.rpartition(":")[2]
    with contextlib.suppress(InputError):
        family = family if ":" in target else _family(precoder_class(target))
    label = options.pop("label", None)
    return _call(family, options, str) if label is None else str(label), family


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
        source = UserFile.read(path_at(file or path, folder), class_name)
    elif target.endswith(".py"):
        raise InputError(f"{target}: name the class too, as in {target}:MyScheme.")
    elif base is Precoder:
        source = precoder_class(target)
    elif base is FrontEnd:
        source, implied = front_end_class(target)
        options = implied | options
    else:
        source = {fold(name): cls for name, cls in _BY_NAME[base].items()}.get(fold(target))
        if source is None:
            raise unknown(base.__name__.lower(), target, _BY_NAME[base])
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
