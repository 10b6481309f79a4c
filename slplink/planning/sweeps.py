"""Expanding a scenario's sweeps into all their combinations."""

import itertools
import math
from typing import Any, NamedTuple

from slplink.errors import InputError, fold, unknown
from slplink.planning.choices import Choice
from slplink.planning.keys import DESIGNER_KEYS, OPTIONAL_SYSTEM_KEYS, SYSTEM_KEYS
from slplink.planning.scenario import Scenario
from slplink.precoders.built_in import PUBLISHED_NAMES
from slplink.support.number_syntax import MAX_ROWS, counted

Grids = dict[Choice, dict[str, list[Any]]]
"""For each precoder, front end and channel, the values of each swept option that it takes and does not set itself."""


class Setting(NamedTuple):
    """A choice, with one value for each of its swept options."""

    choice: Choice
    options: dict[str, Any]

    def build(self) -> Any:
        return self.choice.build(**self.options)


def spread_out(scenario: Scenario) -> tuple[list[dict[str, Any]], list[tuple[Setting, Setting]]]:
    """Return the systems, and all pairs of a precoder's setting and a front end's setting."""
    grids = _swept_options(scenario)
    values = {key: getattr(scenario, key) or [None] for key in (*SYSTEM_KEYS, *OPTIONAL_SYSTEM_KEYS)}
    _refuse_too_many_rows(scenario, values, grids)
    values["channel"] = _settings(scenario.channel, grids)
    values |= {key: _settings(choices, grids) for key in DESIGNER_KEYS if (choices := getattr(scenario, key))}
    systems = _combinations(values)
    systems = [each for each in systems if each["receiver_gain"] == "pilots" or each["pilots"] == values["pilots"][0]]
    for system in systems:
        system["users"] = system["users"] or _users_at_load(system["load"], system["antennas"])
        if system["receiver_gain"] != "pilots":
            system["pilots"] = None
        system["channel"], system["channel_options"] = system["channel"]
        system["used_subcarriers"] = scenario.used_subcarriers
    variants = itertools.product(_settings(scenario.precoders, grids), _settings(scenario.front_end, grids))
    return systems, list(variants)


def _users_at_load(load: float, antennas: int) -> int:
    users = round(load * antennas)
    if not math.isclose(users, load * antennas, rel_tol=1e-3):
        raise InputError(f"load = {load:g} on {antennas} antennas is not a whole number of users.")
    return users


def _combinations(values: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def _settings(choices: list[Choice], grids: Grids) -> list[Setting]:
    return [Setting(choice, options) for choice in choices for options in _combinations(grids[choice])]


def _refuse_too_many_rows(scenario: Scenario, values: dict[str, list[Any]], grids: Grids) -> None:
    count = math.prod(len(each) for key, each in values.items() if key not in ("channel", *DESIGNER_KEYS))
    count *= len(scenario.levels) * len(scenario.caps)
    for choices in filter(
        None, (scenario.precoders, scenario.front_end, scenario.channel, scenario.array, scenario.combiner)
    ):
        count *= sum(math.prod(map(len, grids[choice].values())) for choice in choices)
    if count > MAX_ROWS:
        raise InputError(f"the sweep has {counted(count)} rows (precoders times points); the limit is {MAX_ROWS:,}.")


def _swept_options(scenario: Scenario) -> Grids:
    grids: Grids = {choice: {} for choice in scenario.choices}
    takers: dict[str, set[Choice]] = {}  # the choices that each key applies to
    for key, values in list(scenario.sweep.items()):
        option = key.rpartition(".")[2]
        having = _having(scenario, key)
        _hand_over(takers, key, {choice for choice in having if option not in choice.options}, scenario)
        for choice in takers[key]:
            grids[choice][option] = values
        overruled = having and all(choice not in scenario.precoders and option in choice.options for choice in having)
        if overruled and key not in scenario.optional_sweeps:
            raise InputError(f"{having[0].name} sets {option} itself: to sweep it, name it {having[0].family}.")
    for precoder, front_end in itertools.product(scenario.precoders, [*scenario.front_end, *scenario.designers]):
        if both := sorted(grids[precoder].keys() & grids[front_end].keys()):
            raise InputError(f"{precoder.name} and {front_end.name} both have {both[0]}: sweep it for one only.")
    return grids


def _hand_over(takers: dict[str, set[Choice]], key: str, choices: set[Choice], scenario: Scenario) -> None:
    """Assign choices to a sweep key. An earlier key for the same option may lose some of its choices, but not all."""
    option = key.rpartition(".")[2]
    for earlier in [other for other in takers if other.rpartition(".")[2] == option and takers[other]]:
        if takers[earlier] <= choices and earlier not in scenario.optional_sweeps:
            name = min(choice.name for choice in takers[earlier])
            raise InputError(f"sweep: {earlier} and {key} both set {option} of {name}. Keep one, or name each scheme.")
        takers[earlier] = takers[earlier] - choices
    takers[key] = choices


def _having(scenario: Scenario, key: str) -> list[Choice]:
    """Return the choices that a sweep such as ``rho`` or ``PSLP-LA.rho`` concerns.

    A sweep that concerns none is dropped or refused.
    """
    family, _, option = key.rpartition(".")
    family = {fold(published): known for published, known in PUBLISHED_NAMES.items()}.get(fold(family), family)
    named = [choice for choice in scenario.choices if fold(family) in ("", fold(choice.family))]
    schemes = [choice for choice in named if choice not in scenario.channel]
    if scenario.channel_file is not None or any(option in choice.parameters for choice in schemes):
        named = schemes  # a channel gets only what no scheme or front end takes
    known = [name for choice in named for name in choice.parameters if name not in SYSTEM_KEYS or choice in schemes]
    if option not in known:
        mere_setting = key == "blocks" and len(scenario.sweep[key]) == 1
        if key in scenario.optional_sweeps or mere_setting:
            del scenario.sweep[key]
        elif key == "backoff_db":
            raise InputError("backoff_db needs a front_end with a back-off, such as peak or Rapp.")
        elif key in OPTIONAL_SYSTEM_KEYS:
            raise InputError(f"{key} is a key of the scenario, and not an option: give its values outside the sweep.")
        elif named:
            raise unknown("parameter to sweep", option, [*known, *SYSTEM_KEYS])
        else:
            raise unknown("precoder to sweep", family, [choice.family for choice in scenario.precoders])
    return [choice for choice in named if option in choice.parameters]
