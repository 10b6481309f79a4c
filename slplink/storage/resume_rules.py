"""What must stay the same when a run is resumed, and the commands that continue it or run it anew."""

import itertools
from pathlib import Path
from typing import Any

from slplink.errors import InputError
from slplink.planning.choices import Choice, choose, entry_name
from slplink.planning.keys import DESIGNER_KEYS
from slplink.planning.scenario import Scenario
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.storage.folder import CHECKPOINT
from slplink.storage.migrations import Record
from slplink.support.terminal import quoted

MAY_CHANGE = {
    *("name", "description", "precoders", "figures", "labels", "typeset", "published", "own_parts"),
    *("channel", "channel_file", "front_end", *DESIGNER_KEYS),
    *("realizations", "target_errors", "target_width", "max_time"),
}
"""The keys that may change when a run is resumed.

Channels, front ends, arrays and combiners are compared by name and content instead, so that their files may move.
"""
SETTLED_BY_PARTS = {"sweep", "csi_error"}
"""The keys that have a value from the start, which the classes of a run's parts may still change."""


def with_stored_precoders(scenario: Scenario, stored: Record, folder: Path) -> list[Choice]:
    """Return the precoders of a stored run, and then those that the scenario adds.

    A file is taken only from the scenario that the user has given, and never from the checkpoint alone.
    """
    given = {choice.name: choice for choice in scenario.precoders}
    try:
        kept = {
            entry_name(entry): given.get(entry_name(entry)) or _unnamed_precoder(entry, scenario, folder)
            for entry in stored["scenario"].get("precoders", [])
        }
    except InputError as error:
        raise InputError(f"cannot resume {folder} without all of its precoders: {error}") from None
    return list((kept | given).values())


def _unnamed_precoder(entry: Any, scenario: Scenario, folder: Path) -> Choice:
    name = entry_name(entry)
    if replaced := scenario.replaced_precoders.get(name):
        return replaced()
    has_place = isinstance(entry, dict) and "file" in entry
    choice = None if has_place else choose(entry, Precoder, folder)
    if choice is None or isinstance(choice.source, UserFile):
        raise InputError(
            f"{name} is in a file that you have not named. If you trust that file, add it to --precoders, or give "
            f"{quoted(folder / CHECKPOINT)} as the scenario."
        )
    return choice


def refuse_changed_scenario(stored: Record, scenario: Scenario, folder: Path, is_settled: bool = True) -> None:
    """Refuse to resume a run with other keys.

    Unless a plan has settled the scenario, only those keys are compared that the plan cannot change.
    """
    old, new = _fixed_keys(stored["scenario"]), _fixed_keys(scenario.record(folder))
    compared = old | new if is_settled else [key for key in new if key not in SETTLED_BY_PARTS]
    if changed := [key for key in compared if old.get(key) != new.get(key)]:
        changes = "; ".join(f"{key} was {old.get(key)} and is now {new.get(key)}" for key in changed)
        raise InputError(f"cannot resume {folder}: {changes}.")


def _fixed_keys(scenario: Record) -> Record:
    """Return the keys that must stay the same on resuming. For channels and front ends, only the names must."""
    fixed = {key: value for key, value in scenario.items() if key not in MAY_CHANGE}
    fixed["channel"] = [entry_name(item) for item in scenario.get("channel", ["a file"])]
    fixed["front_end"] = [entry_name(item) for item in scenario.get("front_end", ["ideal"])]
    return fixed | {key: [*map(entry_name, scenario[key])] for key in DESIGNER_KEYS if key in scenario}


def how_to_continue(scenario: Scenario, folder: Path) -> str:
    if scenario.holds_objects:
        return "call slplink.run again with the same arguments, and resume=True"
    return f"slplink {quoted(folder / CHECKPOINT)} --resume"


def how_to_run_anew(scenario: Scenario, folder: Path) -> str:
    """Return the command that simulates a stored run again, in a new folder."""
    if scenario.holds_objects:
        return "call slplink.run with another out"
    named = folder if folder.name not in ("", "..") else folder.resolve()
    others = (Path(f"{named}_anew{number if number > 1 else ''}") for number in itertools.count(1))
    return f"slplink {quoted(folder / CHECKPOINT)} --out {quoted(next(out for out in others if not out.exists()))}"
