"""Finding and reading scenarios, and overriding their keys with flags."""

import functools
import json
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from slplink.errors import InputError, fold, unknown
from slplink.planning.channel_arrays import is_array
from slplink.planning.choices import Choice, choose, entry_name
from slplink.planning.keys import EXECUTION_KEYS, LEVEL_KEYS
from slplink.planning.scenario import Scenario
from slplink.planning.spelling import tidy
from slplink.precoders.base import Precoder
from slplink.storage.folder import record_in
from slplink.storage.migrations import read_run
from slplink.storage.records import FORMAT_VERSION, check_version
from slplink.support.number_syntax import listed, split_calls
from slplink.support.paths import expanded, shortened, without_folders
from slplink.support.text_files import NOT_UNICODE, UNREADABLE, read_text

MAX_TOML_BYTES = 2**20
MAX_DIGITS, MAX_KEY_PARTS = 400, 16
_TOO_LONG = re.compile(
    rf"""(?<![\w.])(?:0x[0-9a-f_]{{{MAX_DIGITS}}}|(?:0[ob])?[\d_]{{{MAX_DIGITS}}})"""
    rf"""|(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}""",
    re.IGNORECASE,
)
"""A number of so many digits, or a key of so many dotted parts. Python's parser needs far too long for them."""
_PACKAGED = Path(__file__).with_name("builtin")
BUILT_IN_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "scenarios"
# A key given later drops these, which it would contradict.
_DISPLACES = {
    "channel": ("channel_file", "channel_variable", "channel_axes"),
    "channel_file": ("channel",),
    "users": ("load",),
    "load": ("users",),
    "user_modulation": ("modulation", "users", "load"),
    "modulation": ("user_modulation",),
    "subcarriers": ("used_subcarriers",),
    "used_subcarriers": ("subcarriers",),
    "resume": ("overwrite",),
    "force_resume": ("overwrite",),
    "overwrite": ("resume", "force_resume"),
}
_SAME_SYSTEM = {
    *EXECUTION_KEYS,
    *("name", "description", "figures", "labels", "typeset", "published", "precoders", "baselines", "sweep"),
    *("decoder", "metrics"),
    *("realizations", "sampling", "target_errors", "target_width", "max_time", "seed", "samples"),
}
"""The keys that do not change the simulated system."""


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def locate(source: str | Path) -> Path:
    """Return the file for a built-in name, a path, or a run's folder."""
    path = expanded(source)
    names = {fold(name): file for name, file in built_in().items()}
    if isinstance(source, str) and fold(source) in names:
        return names[fold(source)]
    if path.is_dir():
        return record_in(path)
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise unknown("scenario", str(source), [*built_in(), "all"])
    return path


def read(path: Path) -> dict[str, Any]:
    """Read the keys of a TOML scenario, or of the scenario in a ``run.json``."""
    if path.suffix.lower() == ".json":
        return tidy(read_run(path)["scenario"])
    values = _parse_toml(read_text(path, MAX_TOML_BYTES), path)
    check_version(values.pop("format_version", FORMAT_VERSION), path)
    if not values:
        raise InputError(f"{path}: the file sets nothing. slplink init writes a starter file.")
    return {"name": path.stem, **tidy(values)}


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    if too_long := _TOO_LONG.search(text):
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, too_long.start()) + 1}: a number must have under {MAX_DIGITS} "
            f"digits, and a key at most {MAX_KEY_PARTS} dotted parts."
        )
    try:
        values = tomllib.loads(text)
        shown = json.dumps(values, ensure_ascii=False, default=str)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1] if match else ""
        if UNREADABLE in (line.partition("#")[0] if match else text):
            raise InputError(f"{path}: {NOT_UNICODE}") from None
        raise InputError(f"{path}: not valid TOML: {error}.{_advice(line.strip()[:100])}") from None
    if match := re.search(f'"[^"]*{UNREADABLE}[^"]*"', shown):
        raise InputError(f"{path}: {match[0]} cannot be read: {NOT_UNICODE}")
    return values


def load(source: str | Path | None, overrides: dict[str, Any]) -> Scenario:
    """Load a scenario from a file, if any, with some keys overridden. Paths in a file start at its folder."""
    path = locate(source) if source is not None else None
    values = read(path) if path else {}
    overrides = tidy(overrides)
    own = path is not None and path.parent != BUILT_IN_FOLDER
    if "channel" in overrides and "channel_file" in values:
        values.pop("channel_normalize", None)  # it was meant for the file
    changed = {key for key in overrides if _as_words(overrides[key]) != _as_words(values.get(key))}
    _displace_levels(values, overrides)
    for key in overrides:
        for other in _DISPLACES.get(key, ()):
            values.pop(other, None)
    if "pilots" not in str(overrides.get("receiver_gain", "pilots")).lower():
        values.pop("pilots", None)
    if "channel_file" in overrides and not own:  # the file's size, not the built-in scenario's
        values = {key: value for key, value in values.items() if key not in ("users", "antennas", "load")}
    folders = {key: path.parent for key in values if key not in overrides} if path and own else {}
    sweep = values.get("sweep", {}) | overrides.get("sweep", {})
    scenario = Scenario.parse(values | overrides | {"sweep": sweep}, folders, path)
    if path and "precoders" in overrides:
        _keep_replaced_precoders(scenario, values.get("precoders", []), path.parent)
    _settle_labels(scenario, may_be_unused="precoders" in overrides and "labels" not in overrides)
    if overrides.keys() & {
        "precoders",
        "front_end",
        "array",
    }:  # the file may sweep options that only its own parts have
        scenario.optional_sweeps.update(sweep.keys() - overrides.get("sweep", {}).keys())
    if "precoders" in overrides and "figures" not in overrides and not own and not scenario.baselines:
        _fit_panels_to_schemes(scenario)
    _drop_what_fits_the_files_system(scenario, changed)
    # A flag may replace a file's list, and a stored run goes on with the lists that it took.
    may_replace = sweep if path and path.suffix.lower() == ".json" else overrides.get("sweep", {})
    scenario.optional_sweeps.update(key for key in values.get("sweep", {}) if _has_rival(key, may_replace))
    names = [choice.name for choice in scenario.precoders]
    for panel in scenario.figures:
        panel.where = {column: _as_named(wanted, names) for column, wanted in panel.where.items()}
        panel.relative_to = _as_named(panel.relative_to, names)
        if panel.x in ("sinr_db", "snr_db") and not getattr(scenario, str(panel.x)):  # a flag has displaced it
            panel.x = scenario.level_key
    if path and path.suffix.lower() == ".json" and (scenario.resume or scenario.overwrite):
        scenario.out = scenario.out or path.parent
    return scenario


def _as_words(value: Any) -> list[object]:
    """Return a key's values in a form in which a flag's text equals the file's number."""
    if is_array(value):
        return ["an array"]
    return [item if isinstance(item, int) and abs(item) > sys.maxsize else str(item) for item in listed(value)]


def _drop_what_fits_the_files_system(scenario: Scenario, changed: set[str]) -> None:
    """The file's axis limits could hide the data of another system, and its published values belong to its own."""
    of_system = changed - _SAME_SYSTEM
    if of_system - set(LEVEL_KEYS) and "published" not in changed:
        scenario.published = {}
    if of_system and "figures" not in changed:
        for panel in scenario.figures:
            panel.y_limits = None


def _keep_replaced_precoders(scenario: Scenario, entries: Any, folder: Path) -> None:
    """Keep the file's own precoders at hand, since a resumed run goes on with them."""
    named = [
        entry
        for entry in split_calls(entries)
        if isinstance(entry, str) or (isinstance(entry, dict) and "name" in entry)
    ]
    names = [str(entry_name(entry)) for entry in named]

    def chosen(entry: Any) -> Choice:
        return choose(entry, Precoder, folder).among(names)

    for entry, name in zip(named, names, strict=True):
        scenario.replaced_precoders[shortened(name, names)] = functools.partial(chosen, entry)


def _settle_labels(scenario: Scenario, may_be_unused: bool) -> None:
    """Refuse a label for a scheme that the run lacks, unless a flag has replaced the file's schemes."""
    names = [choice.name for choice in scenario.precoders]
    labels = {_as_named(key, names): label for key, label in (scenario.labels or {}).items()}
    unused = [name for name in labels if name not in names]
    if unused and not may_be_unused:
        raise unknown("precoder in labels", unused[0], names)
    scenario.labels = {name: label for name, label in labels.items() if name in names} or None


def _as_named(text: Any, names: list[str]) -> Any:
    """Return the name of the precoder that a text with an absolute path refers to. Any other value stays as it is."""
    if isinstance(text, list):
        return [_as_named(each, names) for each in text]
    if not isinstance(text, str):
        return text
    spellings = [without_folders(text, kept) for kept in range(text.count("/") + text.count("\\") + 1)]
    return next((spelling for spelling in reversed(spellings) if spelling in names), spellings[0])


def _fit_panels_to_schemes(scenario: Scenario) -> None:
    """A flag has replaced the schemes of a built-in scenario. Its panels then show all the new ones.

    So they lose their lists of schemes. If the reference of a panel is gone, the panel shows the values themselves.
    """
    names = {fold(name) for choice in scenario.precoders for name in (choice.name, choice.label)}
    for panel in scenario.figures:
        for column in ("label", "family"):
            if isinstance(panel.where.get(column), list):
                del panel.where[column]
        if panel.relative_to and fold(panel.relative_to) not in names:
            panel.relative_to = panel.y_title = None
    scenario.figures = list({panel.model_dump_json(): panel for panel in scenario.figures}.values())


def _displace_levels(values: dict[str, Any], overrides: dict[str, Any]) -> None:
    """Remove the file's levels that an override replaces.

    If the file has one level key, any given level replaces it. If the file has a target and a budget, a given level
    replaces only the one of its own kind.
    """
    given = [key for key in LEVEL_KEYS if key in overrides]
    stored = [key for key in LEVEL_KEYS if key in values]
    if not given:
        return
    ebno_of = "budget" if stored == ["snr_db"] else values.get("ebno_of")
    if len(stored) > 1:
        dropped = [] if given == ["snr_db"] else ["sinr_db", "ebno_db", "ebno_of"]
    else:
        dropped = [*LEVEL_KEYS, "ebno_of"]
        if given == ["sinr_db"]:
            dropped.append("budget")
    for key in dropped:
        values.pop(key, None)
    if given == ["ebno_db"] and ebno_of:
        values["ebno_of"] = ebno_of


def _advice(line: str) -> str:
    """Return advice on the usual mistakes in a line that TOML refuses."""
    if not line.replace("\u00a0", "").isprintable() or "=" not in line:
        return ""
    if re.search("[\u2018\u2019\u201c\u201d\u00a0\u2212\u2013]", line):
        return f" The line {line!r} has a word processor's quotes, spaces or minus signs."
    if "\\" in line and "$" in line:
        return f" In {line}, write each backslash of the formula twice."
    if "\\" in line:
        return f" In {line}, use forward slashes or single quotes for a Windows path."
    return (
        f' In {line!r}: text and ranges need double quotes, as in "0:2:12", and decimal numbers need a point, not a '
        "comma."
    )


def _has_rival(key: str, sweep: dict[str, Any]) -> bool:
    """Return whether another key of a sweep, such as ``rho`` for ``PSLP-LA.rho``, sets the same option."""
    return any(other != key and other.rpartition(".")[2] == key.rpartition(".")[2] for other in sweep)
