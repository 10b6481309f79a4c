"""What a run used, in a form that tells a later run whether it uses the same."""

import functools
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from slplink import backend
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.measures import SIGNAL_SUMS
from slplink.planning.choices import Choice
from slplink.planning.identity import Identity
from slplink.planning.keys import modulation_name
from slplink.planning.plan import Plan
from slplink.planning.user_files import UserFile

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
"""Digests under the keys of ``CHANGES``, and under "opaque" the types of values that could not be read."""


def libraries() -> dict[str, str | None]:
    """The versions of what draws the numbers or solves the problems."""
    names = ("slplink", *NUMERICS, backend.installed().framework)
    return {"python": platform.python_version(), **{name: _version(name) for name in names}, SIONNA: backend.version()}


@functools.cache  # looking one up takes milliseconds, and a process goes on with the code that it has loaded
def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def library_changes(stored: dict[str, str | None], names: Iterable[str] | None = None) -> list[str]:
    """A sentence for each of these libraries whose version differs. By default, of all that can move a count."""
    now = libraries()
    names = names or [name for name in now if name in stored and name not in ("python", "slplink")]
    return [f"{name} was {stored[name]} and is now {now[name]}" for name in names if stored.get(name) != now[name]]


def fingerprints(plan: Plan) -> dict[str, Fingerprint]:
    """Of each part by its name. slplink's own parts have an empty one."""
    found = {}
    for choice in plan.scenario.precoders:
        found[choice.name] = _of_choice(choice, _precoders(plan, choice))
    for choice in plan.scenario.channel:
        found[choice.name] = _of_choice(choice, _channels(plan, choice))
    for choice in plan.scenario.front_end:
        if not choice.built_in:
            found[f"the front end {choice.name}"] = _of_choice(choice, _front_ends(plan, choice))
    for item in plan.scenario.modulation:
        if not isinstance(item, str):
            found[f"the constellation {modulation_name(item)}"] = _of([type(item)], [vars(item)])
    for name, cls in vars(plan.parts).items():
        found[f"the {name}"] = _of([cls], [_own_state(plan, name)]) if name in plan.parts.own else {}
    if plan.file_digest:
        found[CHANNEL_FILE] = {"content": plan.file_digest}
    return found


def difference(name: str, stored: list[Fingerprint], now: Fingerprint) -> str | None:
    """Why a part cannot be shown to be one of those stored, if it cannot."""
    if now not in stored:
        key = next((key for key in CHANGES if stored[0].get(key) != now.get(key)), "state")
        return CHANGES[key].format(name)
    if "opaque" in now:
        return f"{name} holds a value that cannot be compared with the one it had ({now['opaque']})"
    return None


def witness(evaluator: Evaluator) -> dict[str, float]:
    """The totals of a row's first chunk. Running that chunk again must give the same."""
    sums = {name: moments for name, moments in evaluator.sums.items() if name not in ("seconds", *SIGNAL_SUMS)}
    totals = {name: moments.total for name, moments in (evaluator.own | sums).items()}
    totals |= {name: sum(point.total for point in curve.points) for name, curve in evaluator.curve_sums.items()}
    return totals | {"realizations": evaluator.realizations}


def _precoders(plan: Plan, choice: Choice) -> Iterator[Any]:
    """One for each variant of the sweep."""
    variants = {case.variant: case.options for case in plan.cases if case.choice is choice}
    for options in variants.values():
        yield choice.build(**options)


def _channels(plan: Plan, choice: Choice) -> Iterator[Any]:
    """One for each system that has this model."""
    for number, system in enumerate(plan.systems):
        if system["channel"] is choice:
            yield plan.channel(number)


def _front_ends(plan: Plan, choice: Choice) -> Iterator[Any]:
    """One for each setting of its own options, whatever the precoders are."""
    settings = {case.variant: case.front_end_options for case in plan.cases if case.front_end is choice}
    distinct = {repr(options): options for options in settings.values()}
    for options in distinct.values():
        yield choice.build(**options)


def _of_choice(choice: Choice, objects: Iterator[Any]) -> Fingerprint:
    """Of a class and the objects that a run makes of it. They are built only if the class is a user's."""
    if choice.built_in:
        return {}
    texts = [choice.source.text] if isinstance(choice.source, UserFile) else []
    states = [vars(each) for each in objects]
    with choice.context():
        return _of([choice.cls, texts], states)


def _of(source: list[Any], state: list[Any]) -> Fingerprint:
    identity = Identity()
    found = {"source": identity.digest(source), "state": identity.digest(state)}
    if identity.opaque:
        found["opaque"] = ", ".join(sorted(identity.opaque))
    return found


def _own_state(plan: Plan, name: str) -> dict[str, Any]:
    """The attributes of a transmitter, receiver or evaluator, but for the other parts that it holds."""
    part = plan.evaluator() if name == "evaluator" else getattr(plan.link(plan.cases[0]), name)
    return {key: value for key, value in vars(part).items() if key not in ("precoder", "constellation", "code")}
