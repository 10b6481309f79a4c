"""What a run used, in a form that tells a later run whether it uses the same."""

import functools
import platform
import types
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import PurePath
from typing import Any

from slplink import backend
from slplink.planning.choices import Choice
from slplink.planning.digests import Digester
from slplink.planning.key_types import modulation_name
from slplink.planning.keys import DESIGNER_KEYS
from slplink.planning.plan import Plan
from slplink.storage.late_imports import late_imports
from slplink.support.paths import is_absolute

SIONNA = "sionna-no-rt"
"""The name under which records hold Sionna's version, whichever distribution brought it."""
NUMERICS = ("numpy", "scipy", "numba", "cvxpy", "piqp", "clarabel")
CHANNEL_FILE = "the channel file"
CHANGES = {
    "source": "the source of {} has changed (its code, or a module or value that it uses)",
    "state": "the state of {} has changed (its weights, data or options)",
    "content": "{} has changed",
}
Fingerprint = dict[str, str]
"""Digests under the keys of ``CHANGES``."""


class _Digester(Digester):
    """Takes all absolute paths as equal, since a run may move with its files. Its first chunk shows other data."""

    def digest(self, value: Any) -> str:
        is_path = isinstance(value, str | PurePath) and is_absolute(str(value))
        return super().digest("an absolute path" if is_path else value)

    def _function(self, function: types.FunctionType) -> Iterable[Any]:
        """Add the code of the modules that a function imports only when it runs."""
        content = super()._function(function)
        is_users = function.__globals__.get("__name__") in self.modules
        return (*content, late_imports(function)) if is_users else content


def libraries() -> dict[str, str | None]:
    """Return the versions of the libraries that draw the numbers or solve the problems."""
    names = ("slplink", *NUMERICS, backend.installed().framework)
    return {"python": platform.python_version(), **{name: _version(name) for name in names}, SIONNA: backend.version()}


@functools.cache  # looking one up takes milliseconds, and a process goes on with the code that it has loaded
def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def library_changes(stored: dict[str, str | None]) -> list[str]:
    """Return a sentence for each library whose version differs from the stored one."""
    now = libraries()
    return [
        f"{name} was {stored[name]} and is now {now[name]}" for name in now if stored.get(name, now[name]) != now[name]
    ]


def fingerprints(plan: Plan) -> dict[str, Fingerprint]:
    """Return the fingerprint of each part, by the part's name. A built-in part has an empty one."""
    found = {}
    for name, choice, objects in _chosen_parts(plan):
        found[name] = {} if choice.built_in else _of_choice(choice, objects)
    for item in plan.scenario.modulation:
        if not isinstance(item, str):
            found[f"the constellation {modulation_name(item)}"] = _of([type(item)], [vars(item)])
    for name, cls in vars(plan.parts).items():
        found[f"the {name}"] = _of([cls], [_own_state(plan, name)]) if name in plan.parts.own else {}
    if plan.file_digest:
        found[CHANNEL_FILE] = {"content": plan.file_digest}
    return found


def difference(name: str, stored: list[Fingerprint], now: Fingerprint) -> str | None:
    """Return why a part cannot be shown to match one of its stored fingerprints, or None if it matches."""
    if now in stored:
        return None
    if not now:
        return f"{name} was your own object, and must be given again"
    key = next((key for key in CHANGES if stored[0].get(key) != now.get(key)), "state")
    return CHANGES[key].format(name)


def _chosen_parts(plan: Plan) -> Iterator[tuple[str, Choice, Iterator[Any]]]:
    """Yield each precoder, channel and front end, with the objects that a run makes of it. They are built on demand."""
    for choice in plan.scenario.precoders:
        variants = {case.variant: case.options for case in plan.cases if case.choice is choice}
        yield choice.name, choice, (choice.build(**options) for options in variants.values())
    for choice in plan.scenario.channel:
        systems = [number for number, system in enumerate(plan.systems) if system["channel"] is choice]
        yield choice.name, choice, map(plan.channel, systems)
    for key in DESIGNER_KEYS:
        for choice in getattr(plan.scenario, key) or []:
            chosen = {repr(each[key].options): each[key] for each in plan.systems if each[key].choice is choice}
            yield f"the {key} {choice.name}", choice, (setting.build() for setting in chosen.values())
    for choice in plan.scenario.front_end:
        if not choice.built_in:
            settings = [case.front_end_options for case in plan.cases if case.front_end is choice]
            distinct = {repr(options): options for options in settings}
            yield f"the front end {choice.name}", choice, (choice.build(**options) for options in distinct.values())


def _of_choice(choice: Choice, objects: Iterator[Any]) -> Fingerprint:
    states = [vars(each) for each in objects]
    with choice.context():
        return _of([choice.cls], states)


def _of(source: list[Any], state: list[Any]) -> Fingerprint:
    digester = _Digester()
    return {"source": digester.digest(source), "state": digester.digest(state)}


def _own_state(plan: Plan, name: str) -> dict[str, Any]:
    """Return the attributes of a transmitter, receiver or evaluator, except the other parts that it holds."""
    part = plan.evaluator() if name == "evaluator" else getattr(plan.link(plan.cases[0]), name)
    return {key: value for key, value in vars(part).items() if key not in ("precoder", "constellation", "code")}
