"""``slplink replay``: running a precoder again on the slot where it failed."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import numpy as np

from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.hardware.base import FrontEnd
from slplink.planning.choices import Choice, choose, entry_name
from slplink.planning.places import is_remembered
from slplink.planning.user_files import UserFile
from slplink.precoders.answers import checked
from slplink.precoders.base import Precoder
from slplink.simulation.failure_guard import own_traceback
from slplink.storage.faults import load_slot
from slplink.storage.folder import CHECKPOINT
from slplink.storage.migrations import read_run
from slplink.storage.records import damage_reported
from slplink.support.paths import expanded
from slplink.support.terminal import quoted, show, tell


def replay(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = "Run a precoder, as its source is now, on the slot where it failed."
    parser.add_argument("slot", type=expanded, help="a failed_*.npz in a run's folder")
    parser.add_argument(
        "files", nargs="*", type=expanded, help="the Python files of its parts, unless you made the run on this machine"
    )
    flags = parser.parse_args(words)
    slot = load_slot(flags.slot)
    checkpoint = flags.slot.with_name(CHECKPOINT)
    record = read_run(checkpoint)
    with damage_reported(checkpoint):
        scenario = record["scenario"]
        names = {fault["slot"]: name for name, fault in record["faults"].items()}
        if flags.slot.name not in names:
            raise InputError(f"{flags.slot}: the checkpoint beside it does not name this slot.")
        name = names[flags.slot.name]
        fault, entry = record["faults"][name], {entry_name(each): each for each in scenario["precoders"]}[name]
        choice = _named_part(entry, Precoder, flags.slot, flags.files)
        if limit := fault.get("front_end"):  # the slot's file cannot hold a user's front end
            front_end = _named_part(scenario["front_end"][limit["place"]], FrontEnd, flags.slot, flags.files)
            slot = slot.with_front_end(front_end.build(**limit["options"]))
        precoder = choice.build(**fault["options"])
    try:
        with choice.context():
            x = _signal(precoder, slot)
    except Exception as error:
        tell(own_traceback(error))
        return 1
    show(f"{precoder!r} now answers, with a violation of {slot.violation(x).max():.3g}.")
    return 0


def _named_part(entry: Any, base: type, slot: Path, named: list[Path]) -> Choice:
    """Return a stored part. Its file must be named in this command, or in the command that made the run."""
    if isinstance(entry, dict) and "file" in entry:
        same_name = [file.resolve() for file in named if file.name == Path(entry["file"]).name]
        if same_name:
            return choose(entry | {"file": same_name[0]}, base, slot.parent)
    choice = choose(entry, base, slot.parent)
    if isinstance(choice.source, UserFile) and not is_remembered(choice.source.path):
        command = " ".join(map(quoted, ["slplink", "replay", slot, *named, choice.source.path]))
        raise InputError(f"{choice.name} is in a file that you have not named. If you trust it, run: {command}")
    return choice


def _signal(precoder: Precoder, problem: Problem) -> np.ndarray:
    """Return a scheme's x in each slot of a problem, or of a frame."""
    if isinstance(problem, Frame):
        return problem.from_time(precoder.precode_frame(problem).x)
    return checked(precoder, problem, precoder.precode(problem)).x
