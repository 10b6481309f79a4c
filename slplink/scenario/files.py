"""Finding and reading scenarios, and overriding their keys with flags."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from slplink.compat import stored_runs
from slplink.errors import InputError, fold, unknown
from slplink.link.chunks import FORMAT_VERSION
from slplink.planning.keys import LEVEL_KEYS, Scenario, tidy
from slplink.storage.records import check_version, read_record
from slplink.support.text_files import code_page_advice, read_text

MAX_TOML_BYTES = 2**20
_PACKAGED = Path(__file__).with_name("builtin")
BUILT_IN_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "scenarios"
# A key given later drops these, which it would contradict.
_DISPLACES = {
    "channel": ("channel_file", "channel_variable", "channel_axes"),
    "channel_file": ("channel",),
    "resume": ("overwrite",),
    "force_resume": ("overwrite",),
    "overwrite": ("resume", "force_resume"),
}


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def locate(source: str | Path) -> Path:
    """Return the file for a built-in name, a path, or a run's folder."""
    path = Path(source).expanduser()
    names = {fold(name): file for name, file in built_in().items()}
    if isinstance(source, str) and fold(source) in names:
        return names[fold(source)]
    if path.is_dir():
        return path / "run.json"
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise unknown("scenario", str(source), [*built_in(), "all"])
    return path


def read(path: Path) -> dict[str, Any]:
    """Read the keys of a TOML scenario, or of the scenario in a ``run.json``."""
    if path.suffix.lower() == ".json":
        record = read_record(path)
        return tidy(stored_runs.scenario_keys(record))
    text = read_text(path, MAX_TOML_BYTES)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1] if match else ""
        if "\ufffd" in (line.partition("#")[0] if match else text):
            raise InputError(f"{path}: {code_page_advice(path)}") from None
        raise InputError(f"{path}: not valid TOML: {error}.{_advice(line.strip()[:100])}") from None
    check_version(version := values.pop("format_version", FORMAT_VERSION), path)
    shown = json.dumps(values, ensure_ascii=False, default=str)
    if match := re.search('"[^"]*\ufffd[^"]*"', shown):
        raise InputError(f"{path}: {match[0]} cannot be read: {code_page_advice(path)}")
    if not values:
        raise InputError(f"{path}: the file sets nothing. slplink init writes a starter file.")
    return {"name": path.stem, "format_version": version, **tidy(values)}


def load(source: str | Path | None, overrides: dict[str, Any]) -> Scenario:
    """Load a scenario from a file, if any, with some keys overridden. Paths in a file start at its folder."""
    path = locate(source) if source is not None else None
    values = read(path) if path else {}
    overrides = tidy(overrides)
    own = path is not None and path.parent != BUILT_IN_FOLDER
    if "channel" in overrides and "channel_file" in values:
        values.pop("channel_normalize", None)  # it was meant for the file
    _displace_levels(values, overrides)
    for key in overrides:
        for other in _DISPLACES.get(key, ()):
            values.pop(other, None)
    if "pilots" not in str(overrides.get("receiver_gain", "pilots")).lower():
        values.pop("pilots", None)
    if "channel_file" in overrides and not own:  # the file's size, not the built-in scenario's
        values = {key: value for key, value in values.items() if key not in ("users", "antennas")}
    folders = {key: path.parent for key in values if key not in overrides} if path and own else {}
    sweep = values.get("sweep", {}) | overrides.get("sweep", {})
    scenario = Scenario.parse(values | overrides | {"sweep": sweep}, folders)
    _settle_labels(scenario, may_be_unused="precoders" in overrides and "labels" not in overrides)
    if overrides.keys() & {"precoders", "front_end"}:  # the file may sweep options that only its own parts have
        scenario.optional_sweeps.update(sweep.keys() - overrides.get("sweep", {}).keys())
    if "precoders" in overrides and "figures" not in overrides and not own:
        _fit_panels_to_schemes(scenario)
    # A flag may replace a file's list, and a stored run goes on with the lists that it took.
    may_replace = sweep if path and path.suffix.lower() == ".json" else overrides.get("sweep", {})
    scenario.optional_sweeps.update(key for key in values.get("sweep", {}) if _has_rival(key, may_replace))
    for panel in scenario.figures:
        if panel.x in ("sinr_db", "snr_db") and not getattr(scenario, str(panel.x)):  # a flag has displaced it
            panel.x = scenario.level_key
    if path and path.suffix.lower() == ".json" and (scenario.resume or scenario.overwrite):
        scenario.out = scenario.out or path.parent
    return scenario


def _settle_labels(scenario: Scenario, may_be_unused: bool) -> None:
    """Refuse a label for a scheme that the run lacks, unless a flag has replaced the file's schemes."""
    names, labels = [choice.name for choice in scenario.precoders], scenario.labels or {}
    unused = [name for name in labels if name not in names]
    if unused and not may_be_unused:
        raise unknown("precoder in labels", unused[0], names)
    scenario.labels = {name: label for name, label in labels.items() if name in names} or None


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
