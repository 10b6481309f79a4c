"""The sums from which a run can resume, and the checks that it is still the same run."""

import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slplink.errors import FileInUseError, InputError, ResultsWarning, SlplinkWarning, category_of
from slplink.evaluation.evaluator import Evaluator
from slplink.planning.places import remember
from slplink.planning.plan import Plan
from slplink.planning.user_files import UserFile
from slplink.storage.faults import Fault
from slplink.storage.fingerprints import CHANNEL_FILE, Fingerprint, difference, fingerprints, libraries
from slplink.storage.folder import CHECKPOINT, run_files
from slplink.storage.migrations import CORRECTED, LAST_CORRECTION, REVISION, Record
from slplink.storage.records import FORMAT_VERSION, as_json, damage_reported, write
from slplink.storage.result_tables import RowHead, swept_columns
from slplink.storage.resume_rules import how_to_run_anew, refuse_changed_scenario
from slplink.support.parts import overrides
from slplink.support.paths import without_folders

SAVING_SHARE = 0.02
"""The largest share of the run time to spend on writing checkpoints."""
RETRY_SECONDS = 30.0
"""The wait after a checkpoint could not be replaced."""


class Checkpoint:
    """All that a run has found so far, saved as chunks finish.

    Attributes:
        status: "running", "finished", "interrupted" or "failed".
        evaluators: each row's sums.
        reasons: why each row has stopped, or None while it runs.
        faults: the first fault of each precoder.
        full_reports: the reports of this process's faults with their paths, which are shown but not stored.
        first_totals: by row key, the totals of each row's first chunk. A run resumes only if it reproduces them.
        not_homogeneous: the precoders whose declaration of homogeneity the draws refuted.
        warnings: the texts of warnings on results that may not mean what they seem to.
        stored_libraries: the versions with which the stored sums were computed.
    """

    def __init__(self, folder: Path | None, plan: Plan, stored: Record | None) -> None:
        self.folder = folder
        self.plan = plan
        self.status = "running"
        self._due = 0.0  # when to save next, by time.monotonic
        self.evaluators = [plan.evaluator() for _ in plan.rows]
        self.reasons: list[str | None] = [None] * len(plan.rows)
        self.faults: dict[str, dict[str, Any]] = {}
        self.full_reports: dict[str, str] = {}
        self.first_totals: dict[str, dict[str, float]] = {}
        self.not_homogeneous: set[str] = set()
        self.warnings: list[str] = []
        self.stored_libraries: dict[str, str | None] = {}
        self._fingerprints: dict[str, list[Fingerprint]] = {}
        self._add_fingerprints()
        if stored and folder:
            with damage_reported(folder / CHECKPOINT):
                self.doubt(self._restore(stored, folder))
        for warning in plan.warnings:
            self.warn(warning)

    def doubt(self, doubts: list[str]) -> None:
        """Refuse to add to sums that may come from a different simulation, unless ``force_resume`` is set."""
        if not doubts or not self.folder:
            return
        scenario, causes = self.plan.scenario, "; ".join(doubts)
        if not scenario.force_resume:
            raise InputError(
                f"cannot resume {self.folder}: {causes}. To continue anyway, pass --force-resume. "
                f"To run it anew: {how_to_run_anew(scenario, self.folder)}"
            )
        self.warn(ResultsWarning.text(f"Resumed by force, so the results may mix two different simulations: {causes}."))

    def warn(self, warning: str) -> None:
        text = category_of(warning).text(without_folders(warning))
        if text not in self.warnings:
            self.warnings.append(text)

    def note(self, number: int, fault: Fault) -> None:
        """Keep a case's fault, if it is the first fault of that precoder."""
        case = self.plan.cases[number]
        scenario = self.plan.scenario
        if case.choice.name in self.faults:
            return
        entry: dict[str, Any] = {"report": without_folders(fault.report), "slot": None, "options": case.options}
        if scenario.limited:
            entry["front_end"] = {"place": scenario.front_end.index(case.front_end), "options": case.front_end_options}
        if self.folder and fault.slot:
            entry["slot"] = _free_slot_name(self.folder, len(self.faults) + 1, case.choice.family)
            run_files(self.folder).write({entry["slot"]: fault.slot})
            for choice in (case.choice, case.front_end):
                if isinstance(choice.source, UserFile):
                    remember(choice.source.path)  # so that the slot can be replayed without naming the file again
        self.faults[case.choice.name], self.full_reports[case.choice.name] = entry, fault.report

    def finish(self) -> None:
        """Save the sums, and then the state in which the run has left the user's objects."""
        self.save()
        if self.plan.scenario.holds_objects:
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
        path = self.folder / CHECKPOINT
        write(path, as_json(self._record(), path))
        seconds = time.monotonic() - start
        self._due = start + seconds / SAVING_SHARE

    def description(self) -> Record:
        """Return the entries that the checkpoint and ``run.json`` share."""
        scenario = self.plan.scenario.record(self.folder)
        return {
            "format_version": FORMAT_VERSION,
            "revision": REVISION,
            "status": self.status,
            "scenario": scenario,
            "swept": swept_columns(scenario, [row.cells for row in self.plan.rows]),
            "libraries": libraries(),
            "notes": [without_folders(note) for note in self.plan.notes],
            "faults": self.faults,
        }

    def begun_rows(self) -> Iterator[tuple[RowHead, Evaluator]]:
        """Yield each row that has sums."""
        unfinished = "time" if self.status == "finished" else "interrupted"
        for row, evaluator, reason in zip(self.plan.rows, self.evaluators, self.reasons, strict=True):
            if evaluator.realizations:
                head = RowHead.of(self.plan, row, reason or unfinished)
                if overrides(evaluator, Evaluator, "summary") and not evaluator.only_errors:
                    head.summary = evaluator.summary(head.distinct)
                yield head, evaluator

    def _record(self) -> Record:
        """Return the content of ``checkpoint.json``."""
        rows = zip(self.plan.rows, self.evaluators, strict=True)
        return self.description() | {
            "fingerprints": self._fingerprints,
            "long_way": sorted(self.not_homogeneous),
            "warnings": {warning: category_of(warning).__name__ for warning in self.warnings},
            "witnesses": self.first_totals,
            "heads": [vars(head) for head, _ in self.begun_rows()],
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

    def _restore(self, stored: Record, folder: Path) -> list[str]:
        """Restore a stored run, and return the reasons to doubt that it is the same simulation."""
        plan = self.plan
        refuse_changed_scenario(stored, plan.scenario, folder)
        sums = {key: plan.evaluator().restore(state) for key, state in stored["rows"].items()}
        sums = {key: evaluator for key, evaluator in sums.items() if not evaluator.only_errors}  # those start afresh
        self.evaluators = [sums.get(row.key, empty) for row, empty in zip(plan.rows, self.evaluators, strict=True)]
        begun = _precoders_of(sums)
        self.faults = {name: fault for name, fault in stored["faults"].items() if name in begun}
        if not begun:
            return []
        self.first_totals = {key: totals for key, totals in stored["witnesses"].items() if key in sums}
        self.stored_libraries = stored["libraries"]
        classes = {cls.__name__: cls for cls in SlplinkWarning.__subclasses__()}
        self.warnings = [classes.get(name, SlplinkWarning).text(text) for text, name in stored["warnings"].items()]
        self.not_homogeneous = set(stored["long_way"]) & set(begun)
        doubts = self._restore_fingerprints(stored, begun)
        if lost := _precoders_of(sums.keys() - {row.key for row in plan.rows}):
            doubts.append(f"some stored rows of {', '.join(lost)} cannot be simulated today, and would be dropped")
        if unchecked := _precoders_of(sums.keys() - self.first_totals.keys()):
            doubts.append(
                f"the release that began it kept no sums of the first chunk for {', '.join(unchecked)}, so they "
                "cannot be compared with today's"
            )
        if doubts and stored["revision"] < LAST_CORRECTION:
            doubts.append(f"it {CORRECTED.removesuffix('.')}")
        return doubts

    def _restore_fingerprints(self, stored: Record, begun: list[str]) -> list[str]:
        """Restore the fingerprints of the unchanged parts, and return how the other parts differ.

        A precoder that has not begun has no stored sums, so it is allowed to change. The fingerprint of an object
        holds bytecode and the insides of libraries, so after an update only the first chunk can show a change.
        """
        fresh = {choice.name for choice in self.plan.scenario.precoders} - set(begun)
        comparable = stored["fingerprints"].keys() if stored["libraries"] == libraries() else {CHANNEL_FILE}
        doubts = []
        for name in sorted((self._fingerprints.keys() & stored["fingerprints"].keys() & comparable) - fresh):
            accepted = stored["fingerprints"][name]
            if cause := difference(name, accepted, self._fingerprints[name][0]):
                doubts.append(cause)
            else:
                self._fingerprints[name] = accepted
        return doubts


def _precoders_of(row_keys: Any) -> list[str]:
    return sorted({json.loads(key)["precoder"] for key in row_keys})


def _free_slot_name(folder: Path, number: int, family: str) -> str:
    """Return a name for a failed slot that no file has yet."""
    name = f"failed_{number}_{re.sub(r'[^A-Za-z0-9]', '_', family)}.npz"
    return _free_slot_name(folder, number + 1, family) if (folder / name).exists() else name
