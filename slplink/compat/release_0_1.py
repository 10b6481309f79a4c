"""Continuing or repeating a run that release 0.1.0 began.

Some of that release's numbers were wrong, and its fingerprints saw only the text of a user's classes.
"""

import contextlib
import functools
import hashlib
import inspect
import math
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slplink import backend
from slplink.channels.files.channel import FileChannel
from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.files.entries import TILE_NUMBERS
from slplink.channels.models import Channel
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.link.chain import Link
from slplink.link.transmitter import Transmitter
from slplink.planning.choices import Choice
from slplink.planning.conventions import Conventions
from slplink.planning.digests import same
from slplink.planning.plan import Case, Plan
from slplink.planning.user_files import UserFile, in_slplink
from slplink.precoders.base import works_piecewise
from slplink.precoders.linear.closed_form import MMSE, MRT, RZF
from slplink.storage.checkpoint import stored_sums
from slplink.storage.fingerprints import CHANGES, CHANNEL_FILE, SIONNA, fingerprints, libraries, library_changes
from slplink.storage.records import read_record
from slplink.support.parts import declare_built_in, overrides

RELEASE = "0.1.0"


@dataclass
class Conventions01(Conventions):
    """The conventions of release 0.1.0, as a checkpoint stores them.

    Attributes:
        at_target_scale: the precoders whose gain is not derived, but taken from the size of x.
        narrow_width: a ``target_width`` that is compared with the interval that ignores unseen channels.
        file_order: whether a file's matrices are taken as they come, and not shuffled.
    """

    at_target_scale: list[str]
    narrow_width: float | None
    file_order: bool

    def file_channel(self, channels: ChannelSet, seed: int, **size: Any) -> Channel:
        if self.file_order and not channels.pool:
            return InFileOrder(channels, seed, **size)
        return super().file_channel(channels, 0 if self.file_order else seed, **size)

    def adjust(self, precoder_name: str, solution: Solution) -> None:
        if precoder_name in self.at_target_scale:
            solution.gain_record.stated[...] = True

    def allows_for_unseen_channels(self, target_width: float) -> bool:
        return target_width != self.narrow_width


class InFileOrder(FileChannel):
    """Takes the matrices in the file's order, and starts again after the last one."""

    @property
    def distinct(self) -> int:
        return self._stored.survey.count

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return self._stored.take(self._places[np.array(realizations) % len(self._places)])

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return np.flatnonzero(self._stored.survey.usable)


def follow(plan: Plan, conventions: dict[str, Any]) -> None:
    plan.follow(Conventions01(**conventions))
    if conventions["file_order"]:
        plan.notes.append("This run takes the file's channels in their order, as the release that began it did.")


def upgrade(stored: dict[str, Any], plan: Plan, folder: Path) -> dict[str, Any]:
    """Check the parts by that release's digests, and then accept them as they are today."""
    rows = zip(plan.rows, stored_sums(plan, stored["rows"]), strict=True)
    begun = [(row, plan.cases[row.case], evaluator) for row, evaluator in rows if evaluator.sums]
    for case, evaluator in {row.case: (case, evaluator) for row, case, evaluator in begun}.values():
        if cause := _correction(plan, case, evaluator, stored["faults"]):
            raise corrected(folder, case.choice.name, cause)
    for row, case, _ in begun:
        if not plan.built_in(case) and _expected_ber_was_unfounded(plan.link(case)):
            stored["rows"][row.key]["sums"].pop("ber_expected", None)
    names = sorted({case.choice.name for _, case, _ in begun})
    at_target_scale = names if plan.scenario.snr_db else []
    conventions = Conventions01(at_target_scale, stored["scenario"].get("target_width"), bool(plan.file))
    return stored | {
        "conventions": vars(conventions) if begun else {},
        "doubts": _doubts_on_parts(plan, names, stored["fingerprints"]) + _doubts_on_sionna(folder),
        "fingerprints": {name: [now] for name, now in fingerprints(plan).items()},
        "libraries": libraries(),
        "witnesses": {},
        "long_way": [],
        "warnings": [],
    }


def conventions_for_a_repetition(plan: Plan) -> dict[str, Any]:
    """Return the conventions of that release, except those that gave wrong numbers."""
    wrong = {case.choice.name for case in plan.cases if _correction(plan, case, Evaluator(), {})}
    names = sorted({case.choice.name for case in plan.cases} - wrong) if plan.scenario.snr_db else []
    in_order = bool(plan.file) and not any(_file_corrections(plan).values())
    return vars(Conventions01(names, plan.scenario.target_width, in_order))


def corrected(folder: Path, precoder_name: str, cause: str) -> InputError:
    return InputError(
        f"cannot resume {folder}: its numbers for {precoder_name} have since been corrected, because {cause}. Start "
        "it again, with --overwrite or another --out."
    )


def _doubts_on_parts(plan: Plan, precoder_names: list[str], digests: dict[str, str | None]) -> list[str]:
    """Compare these precoders, and all other parts, with the digests that the release stored."""
    doubts = []
    precoders = [choice for choice in plan.scenario.precoders if choice.name in precoder_names]
    for choice in (*precoders, *plan.scenario.channel):
        doubts += _doubts_on_choice(choice, digests.get(choice.name))
    for name, cls in vars(plan.parts).items():
        if digests.get(f"the {name}") != _class_digest(cls):
            doubts.append(CHANGES["source"].format(f"the {name}"))
    file_digest = _file_digest(plan.file.stored) if plan.file else None
    if digests.get(CHANNEL_FILE) != file_digest:
        doubts.append(f"{CHANGES['content'].format(CHANNEL_FILE)}, or was misread (as Octave's HDF5 files were)")
    return doubts


def _doubts_on_sionna(folder: Path) -> list[str]:
    doubts = []
    with contextlib.suppress(InputError, KeyError):  # only run.json names the libraries, and it may be gone
        doubts += library_changes(read_record(folder / "run.json")["libraries"], [SIONNA])
    if backend.installed().generation != 1:
        doubts.append(f"the run drew its numbers with Sionna 1, and this is {backend.installed().title}")
    return doubts


def _file_corrections(plan: Plan) -> dict[str, Any]:
    """Return each mistake that the release made with channel files, and whether it applies to this plan's file."""
    if not plan.file:
        return {}
    file = plan.file.stored
    return {
        "rows of zeros in the channel file were simulated as users": file.survey.blocked,
        "the channel file was read from its start, and channels that are alike counted as independent": (
            not file.pool and file.drops.size > 1
        ),
    }


def _correction(plan: Plan, case: Case, evaluator: Evaluator, faults: dict[str, Any]) -> str | None:
    """Return why a case's stored sums are wrong, if they are."""
    link = plan.link(case)
    transmitter = link.transmitter
    precoder = transmitter.precoder
    budget = bool(plan.scenario.snr_db)
    qam = transmitter.constellation.pinned.any()
    coded = transmitter.code is not None
    shared = budget and transmitter.budget == "block" and link.block_length > 1
    reshaped = overrides(link.channel, Channel, "apply") or overrides(transmitter, Transmitter, "precode", "scheme")
    causes = _file_corrections(plan) | {
        "the coded link lacked its bit interleaver": coded and transmitter.constellation.bits_per_symbol > 1,
        "MRT, RZF and MMSE were scaled wrongly with QAM or a budget per block": (
            isinstance(precoder, MRT | RZF | MMSE) and (qam or (shared and precoder.power == "target"))
        ),
        "the receiver did not know the gain of a user's scheme": budget and (qam or coded) and not case.choice.built_in,
        "one solve was scaled through a channel or transmitter of yours": precoder.homogeneous and reshaped,
        "your channel's noise also made its estimate": (
            link.channel.csi_error > 0 and overrides(link.channel, Channel, "noise")
        ),
        "traces showed the power before the budget was applied": budget and evaluator.trace is not None,
        "a batch that failed was retried slot by slot": case.choice.name in faults and not works_piecewise(precoder),
        "a metric was not one number for each realization": any(
            moments.n > evaluator.realizations for moments in evaluator.own.values()
        ),
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _file_digest(stored: ChannelSet) -> str:
    """Return a digest of all entries, in the order of the grid."""
    entries = stored.entries
    total = math.prod(entries.shape)
    piece = max(TILE_NUMBERS // (entries.users * entries.antennas), 1)
    digest = hashlib.sha256()
    with stored.file.reading():
        for start in range(0, total, piece):
            places = np.arange(start, min(start + piece, total))
            digest.update(np.ascontiguousarray(entries.at(places)).data)
    return digest.hexdigest()


def _expected_ber_was_unfounded(link: Link) -> bool:
    return overrides(link.channel, Channel, "noise") or overrides(link.transmitter, Transmitter, "map")


def _doubts_on_choice(choice: Choice, stored: str | None) -> list[str]:
    source = choice.source
    now = _digest(source.text) if isinstance(source, UserFile) else _class_digest(choice.cls)
    if stored != now:
        return [CHANGES["source"].format(choice.name)]
    if isinstance(source, UserFile) and source.folder.helpers:
        helpers = ", ".join(source.folder.helpers)
        return [f"the run kept no record of the modules that {choice.name} imports ({helpers})"]
    if choice.is_instance and not _as_its_name_says(choice):
        return [f"the run kept no record of the state of {choice.name}"]
    return []


def _as_its_name_says(choice: Choice) -> bool:
    """Return whether an instance holds nothing but the plain options that its name shows."""
    if not all(isinstance(value, int | float | str | None) for value in choice.options.values()):
        return False
    try:
        return same(vars(choice.source), vars(choice.cls(**choice.options)))
    except Exception:
        return False


def _class_digest(cls: type) -> str | None:
    """Return a digest of the source of a user's class and its parents, or None for a class of slplink."""
    own = [parent for parent in cls.__mro__[:-1] if not in_slplink(parent.__module__)]
    return _digest("".join(map(_source, own))) if own else None


def _source(cls: type) -> str:
    """Return a class's text or, where that is not kept (as in a notebook), its methods' bytecode and its constants."""

    def describe(value: Any) -> Any:
        code = getattr(value, "__code__", value)
        if isinstance(code, types.CodeType):
            return code.co_code, code.co_names, [describe(constant) for constant in code.co_consts]
        return value if isinstance(value, int | float | complex | str) else None

    try:
        return inspect.getsource(cls)
    except (OSError, TypeError):
        members = {name: value for name, value in vars(cls).items() if not name.startswith("__") or callable(value)}
        return repr({name: describe(value) for name, value in members.items()})


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


declare_built_in(InFileOrder)
