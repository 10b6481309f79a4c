"""A run's folder: who may write to it, and the sums that let a run go on."""

import contextlib
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.planning.plan import Plan
from slplink.storage.faults import Fault
from slplink.storage.records import make_folder, read_record, write, write_record

CHECKPOINT = "checkpoint.json"
OUTPUTS = (CHECKPOINT, "run.json", "results.csv", "trace.csv", "points.csv", "figure.png", "figure.pdf")
MAY_CHANGE = {
    *("name", "description", "precoders", "figures", "published", "channel", "channel_file"),
    *("realizations", "target_errors", "target_width", "max_time"),
}
"""On resuming. Channels are compared by name and content instead, so that their files may move."""


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The system frees the lock however the process ends."""
    make_folder(folder)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"another run is using {folder}: wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def stored_run(folder: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """The checkpoint to go on from, if any. Refuses to lose a run unasked."""
    if overwrite or not any((folder / name).exists() for name in OUTPUTS):
        return None
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} holds results but no checkpoint: choose another --out, or pass --overwrite.")
    if not resume:
        raise InputError(
            f"{folder} already holds a run: pass --resume to continue or extend it, --overwrite to replace it, "
            "or another --out."
        )
    return read_record(folder / CHECKPOINT)


def stored_precoders(record: dict[str, Any]) -> dict[str, Any]:
    """A stored scenario's precoders by name, each as ``choose`` takes it."""
    return {item["name"] if isinstance(item, dict) else item: item for item in record["scenario"].get("precoders", [])}


class Checkpoint:
    """Each row's sums and the first fault of each precoder, saved as chunks finish."""

    def __init__(self, folder: Path | None, plan: Plan, stored: dict[str, Any] | None) -> None:
        self.folder, self.plan, self._due = folder, plan, 0.0
        self.faults: dict[str, dict[str, Any]] = {}
        try:
            if stored:
                _compare(stored, plan, folder)
            self.evaluators = _restore(plan, stored["rows"] if stored else {})
            kept = {row.cells["precoder"] for row, e in zip(plan.rows, self.evaluators, strict=True) if e.sums}
            self.faults = {name: fault for name, fault in (stored["faults"] if stored else {}).items() if name in kept}
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{folder}/{CHECKPOINT} is damaged ({error!r}).") from None
        for name, digest in (stored["fingerprints"] if stored else {}).items():
            empty = name not in kept and any(choice.name == name for choice in plan.scenario.precoders)
            if plan.fingerprints.get(name) != digest and not empty:
                what = name if name.startswith("the channel file") else f"the source of {name}"
                raise InputError(f"cannot resume {folder}: {what} has changed since the run began.")

    def start(self, overwrite: bool) -> None:
        if self.folder and overwrite:  # the checkpoint goes last, so that no results are left without one
            for path in [*self.folder.glob("failed_*.npz"), *(self.folder / name for name in OUTPUTS[1:])]:
                path.unlink(missing_ok=True)
        self.save()

    def note(self, case: int, fault: Fault) -> None:
        name = self.plan.cases[case].choice.name
        if name not in self.faults:
            entry = {"report": fault.report, "slot": None, "options": self.plan.cases[case].options}
            if self.folder and fault.slot:
                family = re.sub(r"\W", "_", self.plan.cases[case].choice.family)
                entry["slot"] = f"failed_{len(self.faults) + 1}_{family}.npz"
                write(self.folder / f"{entry['slot']}", fault.slot)
            self.faults[name] = entry

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.folder is None:
            return
        start, plan = time.monotonic(), self.plan
        record = {"scenario": plan.scenario.record(self.folder), "fingerprints": plan.fingerprints}
        rows = {row.key: e.state() for row, e in zip(plan.rows, self.evaluators, strict=True) if e.realizations}
        write_record(self.folder / CHECKPOINT, record | {"faults": self.faults, "rows": rows})
        self._due = start + 50 * (time.monotonic() - start)  # saving takes at most 2% of the time


def _restore(plan: Plan, states: dict[str, Any]) -> list[Evaluator]:
    evaluators = [plan.evaluator() for _ in plan.rows]
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        if row.key in states and evaluator.restore(states[row.key]).only_errors:
            evaluator.restore(plan.evaluator().state())  # nothing to keep, so it gets another try
    return evaluators


def _compare(stored: dict[str, Any], plan: Plan, folder: Path | None) -> None:
    def comparable(scenario: dict[str, Any]) -> dict[str, Any]:
        channels = [item["name"] if isinstance(item, dict) else item for item in scenario.get("channel", ["a file"])]
        return {key: value for key, value in scenario.items() if key not in MAY_CHANGE} | {"channel": channels}

    old, new = comparable(stored["scenario"]), comparable(plan.scenario.record(folder))
    changes = [
        f"{key} was {old.get(key)} and is now {new.get(key)}" for key in old | new if old.get(key) != new.get(key)
    ]
    if changes:
        raise InputError(f"cannot resume {folder}: {'; '.join(changes)}.")
