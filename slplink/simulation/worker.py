"""Running one chunk. This is all that happens in a worker."""

import functools
import importlib
import threading
from dataclasses import dataclass
from typing import Any

import cloudpickle
import threadpoolctl

from slplink import backend
from slplink.errors import InputError
from slplink.link.chain import Link
from slplink.planning.plan import Plan
from slplink.simulation.guard import Guarded
from slplink.storage.faults import Fault

_ONE_AT_A_TIME = threading.Lock()  # Sionna has one generator per process, and times must not overlap


@dataclass(frozen=True)
class Task:
    """Some realizations of one chunk, for some rows of one system."""

    realizations: range
    rows: tuple[int, ...]


@dataclass
class Sums:
    """A task's result: evaluator states by row, and the first fault of each case that had one."""

    states: dict[int, dict[str, Any]]
    faults: dict[int, Fault]


class Worker:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._link = functools.lru_cache(maxsize=256)(self._new_link)
        if plan.file and plan.file.open().digest != plan.fingerprints["the channel file"]:
            raise InputError(f"{plan.file.path} is not the same on a worker as where the run started.")
        backend.load()
        importlib.import_module("scipy.optimize")  # or the first hard slot would be charged for the import
        self._threads = threadpoolctl.ThreadpoolController()

    def run(self, task: Task) -> Sums:
        plan, sums, draw = self.plan, Sums({}, {}), None
        cases: dict[int, list[int]] = {}
        for row in task.rows:
            cases.setdefault(plan.rows[row].case, []).append(row)
        with _ONE_AT_A_TIME, self._threads.limit(limits=1):
            for case, rows in cases.items():
                link, guard = self._link(case)
                draw = draw or link.draw(task.realizations, plan.scenario.seed)
                levels = [plan.rows[row].level for row in rows]
                for row, outcome in zip(rows, link.send(draw, levels, bool(plan.scenario.snr_db)), strict=True):
                    evaluator = plan.evaluator()
                    evaluator.update(outcome)
                    sums.states[row] = evaluator.state()
                if guard.fault:
                    sums.faults[case], guard.fault = guard.fault, None
        return sums

    def _new_link(self, case: int) -> tuple[Link, Guarded]:
        link = self.plan.link(self.plan.cases[case])
        link.transmitter.precoder = guard = Guarded(link.transmitter.precoder)
        return link, guard


@functools.lru_cache(maxsize=1)
def _worker(plan: bytes) -> Worker:
    return Worker(cloudpickle.loads(plan))


def run_task(plan: bytes, task: Task) -> Sums:
    """The entry point in another process, which unpacks each plan once."""
    with _ONE_AT_A_TIME:
        worker = _worker(plan)
    return worker.run(task)
