"""The sums from which a run can resume, and the checks that it is still the same run."""

import contextlib
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slplink.errors import FileInUseError, InputError, ResultsWarning, SlplinkWarning, category_of
from slplink.evaluation.evaluator import Evaluator
from slplink.planning.keys import STORED_KEYS
from slplink.planning.plan import Plan
from slplink.storage.faults import Fault
from slplink.storage.fingerprints import Fingerprint, difference, fingerprints, libraries, library_changes
from slplink.storage.folder import CHECKPOINT, OUTPUTS
from slplink.storage.open_files import remove
from slplink.storage.records import write, write_record

REVISION = 5
"""The revision of a checkpoint's meaning. Raising it needs an upgrade step in ``compat/stored_runs.py``."""
SAVING_SHARE = 0.02
"""The largest share of the run time to spend on writing checkpoints."""
RETRY_SECONDS = 30.0
"""The wait after a checkpoint could not be replaced."""
MAX_POINTS = 4_000_000
"""The largest total number of ``samples`` that a checkpoint can hold."""
MAY_CHANGE = {
    *("name", "description", "precoders", "figures", "labels", "typeset", "published"),
    *("channel", "channel_file", "front_end"),
    *STORED_KEYS,
    *("realizations", "target_errors", "target_width", "max_time"),
}
"""The keys that may change when a run is resumed.

Channels and front ends are compared by name and content instead, so that their files may move.
"""


def stored_precoders(record: dict[str, Any]) -> dict[str, Any]:
    """Return a stored scenario's precoders by name, each as ``choose`` takes it."""
    return {_name_of(item): item for item in record["scenario"].get("precoders", [])}


def stored_sums(plan: Plan, states: dict[str, Any]) -> list[Evaluator]:
    """Return each row's evaluator, with its stored sums. A row in which every slot failed starts afresh."""
    evaluators = [plan.evaluator() for _ in plan.rows]
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        if row.key in states:
            evaluator.restore(states[row.key])
    return [plan.evaluator() if evaluator.only_errors else evaluator for evaluator in evaluators]


@contextlib.contextmanager
def damage_reported(folder: Path) -> Iterator[None]:
    """Turn the errors of reading a checkpoint with missing or wrong entries into one line."""
    try:
        yield
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}/{CHECKPOINT} is damaged ({error!r}).") from None


def _name_of(item: Any) -> Any:
    """Return the name of a stored choice. A stored choice is its name, or a table that holds it."""
    return item["name"] if isinstance(item, dict) else item


class Checkpoint:
    """All that a run has found so far, saved as chunks finish.

    Attributes:
        evaluators: each row's sums.
        faults: the first fault of each precoder.
        first_totals: by row key, the totals of the first chunk of each row that has a user's part.
        not_homogeneous: the precoders whose declaration of homogeneity the draws refuted.
        warnings: the texts of warnings on results that may not mean what they seem to.
    """

    def __init__(self, folder: Path | None, plan: Plan, stored: dict[str, Any] | None) -> None:
        self.folder = folder
        self.plan = plan
        self._due = 0.0  # when to save next, by time.monotonic
        if folder and not stored:
            _refuse_too_many_points(plan)
        self.evaluators = stored_sums(plan, {})
        self.faults: dict[str, dict[str, Any]] = {}
        self.first_totals: dict[str, dict[str, float]] = {}
        self.not_homogeneous: set[str] = set()
        self.warnings: list[str] = []
        self._libraries = libraries() if folder else {}
        self._fingerprints: dict[str, list[Fingerprint]] = {}
        self._add_fingerprints()
        if stored and folder:
            with damage_reported(folder):
                self.doubt(self._restore(stored, folder))
        for warning in plan.warnings:
            self.warn(warning)

    def doubt(self, doubts: list[str]) -> None:
        """Refuse to add to sums that may come from different parts, unless ``force_resume`` is set."""
        if not doubts:
            return
        if not self.plan.scenario.force_resume:
            raise InputError(
                f"cannot resume {self.folder}: {'; '.join(doubts)}. To continue anyway, pass --force-resume."
            )
        self.warn(
            ResultsWarning.text(
                f"Resumed by force, so the results may mix two different simulations: {'; '.join(doubts)}."
            )
        )

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def start(self, overwrite: bool) -> None:
        """Save for the first time. With ``overwrite``, remove an earlier run's results."""
        if self.folder and overwrite:  # the files that can be made again go first, and the checkpoint last
            derived = [self.folder / name for name in OUTPUTS if name not in (CHECKPOINT, "run.json")]
            remove([*derived, *self.folder.glob("failed_*.npz"), self.folder / "run.json"])
        self.save()

    def note(self, number: int, fault: Fault) -> None:
        """Keep a case's fault, if it is the first fault of that precoder."""
        case = self.plan.cases[number]
        scenario = self.plan.scenario
        if case.choice.name in self.faults:
            return
        entry: dict[str, Any] = {"report": fault.report, "slot": None, "options": case.options}
        if scenario.limited:
            entry["front_end"] = {"place": scenario.front_end.index(case.front_end), "options": case.front_end_options}
        if self.folder and fault.slot:
            family = re.sub(r"\W", "_", case.choice.family)
            entry["slot"] = f"failed_{len(self.faults) + 1}_{family}.npz"
            write(self.folder / entry["slot"], fault.slot)
        self.faults[case.choice.name] = entry

    def finish(self) -> None:
        """Save the sums, and then the state in which the run has left the user's objects."""
        self.save()
        scenario = self.plan.scenario
        if scenario.own_parts or any(choice.from_python for choice in scenario.choices):
            self._add_fingerprints()
            self.save()

    def save_if_due(self) -> None:
        """Save if it is time to. If another program has the checkpoint open, the run continues and saves later."""
        if time.monotonic() < self._due:
            return
        try:
            self.save()
        except FileInUseError:
            self._due = time.monotonic() + RETRY_SECONDS

    def save(self) -> None:
        if self.folder is None:
            return
        start = time.monotonic()
        write_record(self.folder / CHECKPOINT, self._record())
        seconds = time.monotonic() - start
        self._due = start + seconds / SAVING_SHARE

    def _record(self) -> dict[str, Any]:
        """Return the content of ``checkpoint.json``."""
        plan = self.plan
        rows = zip(plan.rows, self.evaluators, strict=True)
        return {
            "format_version": plan.scenario.format_version,
            "revision": REVISION,
            "scenario": plan.scenario.record(self.folder),
            "libraries": self._libraries,
            "fingerprints": self._fingerprints,
            "conventions": vars(plan.conventions),
            "long_way": sorted(self.not_homogeneous),
            "warnings": {warning: category_of(warning).__name__ for warning in self.warnings},
            "faults": self.faults,
            "witnesses": self.first_totals,
            "rows": {row.key: evaluator.state() for row, evaluator in rows if evaluator.realizations},
        }

    def _add_fingerprints(self) -> None:
        """Accept the parts as they are now. Running may change them, as by filling a cache."""
        if not self.folder:
            return
        for name, now in fingerprints(self.plan).items():
            accepted = self._fingerprints.setdefault(name, [])
            if now not in accepted:
                accepted[1:] = [now]  # the first and the latest

    def _restore(self, stored: dict[str, Any], folder: Path) -> list[str]:
        """Restore a stored run, and return the reasons to doubt that its parts are the same."""
        plan = self.plan
        _refuse_changed_scenario(stored, plan, folder)
        self.evaluators = stored_sums(plan, stored["rows"])
        begun = {plan.name(index) for index, evaluator in enumerate(self.evaluators) if evaluator.sums}
        self.faults = {name: fault for name, fault in stored["faults"].items() if name in begun}
        if not begun:
            return []
        self.first_totals = dict(stored["witnesses"])
        classes = {cls.__name__: cls for cls in SlplinkWarning.__subclasses__()}
        self.warnings = [classes.get(name, SlplinkWarning).text(text) for text, name in stored["warnings"].items()]
        self.not_homogeneous = set(stored["long_way"]) & begun
        changes = library_changes(stored["libraries"]) + self._restore_fingerprints(stored, begun)
        return stored.get("doubts", []) + changes  # an upgrade may have added doubts of its own

    def _restore_fingerprints(self, stored: dict[str, Any], begun: set[str]) -> list[str]:
        """Restore the fingerprints of the unchanged parts, and return how the other parts differ.

        A precoder that has not begun has no stored sums, so it is allowed to change.
        """
        fresh = {choice.name for choice in self.plan.scenario.precoders} - begun
        doubts = []
        for name in sorted(self._fingerprints.keys() - fresh):
            accepted = stored["fingerprints"].get(name, [{}])
            if cause := difference(name, accepted, self._fingerprints[name][0]):
                doubts.append(cause)
            else:
                self._fingerprints[name] = accepted
        return doubts


def _refuse_too_many_points(plan: Plan) -> None:
    scenario = plan.scenario
    points = 0
    for row in range(len(plan.rows)):
        system = plan.systems[plan.system(row)]
        symbols_sent = scenario.realizations * system["block_length"] * system["users"]
        points += min(scenario.samples, symbols_sent)
    if points > MAX_POINTS:
        raise InputError(
            f"samples = {scenario.samples}: {len(plan.rows):,} rows would keep {points:,} points; "
            f"the limit for a run that is saved is {MAX_POINTS:,}."
        )


def _refuse_changed_scenario(stored: dict[str, Any], plan: Plan, folder: Path) -> None:
    old = _fixed_keys(stored["scenario"])
    new = _fixed_keys(plan.scenario.record(folder))
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    if changed:
        changes = "; ".join(f"{key} was {old.get(key)} and is now {new.get(key)}" for key in changed)
        raise InputError(f"cannot resume {folder}: {changes}.")


def _fixed_keys(scenario: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that must stay the same on resuming. For channels and front ends, only the names must."""
    fixed = {key: value for key, value in scenario.items() if key not in MAY_CHANGE}
    fixed["channel"] = [_name_of(item) for item in scenario.get("channel", ["a file"])]
    fixed["front_end"] = [_name_of(item) for item in scenario.get("front_end", ["ideal"])]
    return fixed
