"""Running tasks. This is all that happens in a worker."""

import functools
import gc
import importlib
import os
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from slplink import backend
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.link.chain import Link
from slplink.link.outcome import Draw
from slplink.planning.plan import Plan
from slplink.precoders.threads import native_pools
from slplink.simulation.audit import DrawAudit, audit_evaluator, audit_front_end
from slplink.simulation.guard import Guarded
from slplink.solution import Status
from slplink.storage.faults import Fault

_ONE_AT_A_TIME = threading.Lock()  # Sionna has one generator per process, and times must not overlap
WARM_UP_SECONDS = 3.0
"""A worker's first task may spend so long on building and compiling."""


@dataclass(frozen=True)
class Task:
    """Consecutive realizations, for some rows of one system. They give one set of sums.

    ``long_way`` names the precoders that must be solved at each level, whatever they declare.
    """

    realizations: range
    rows: tuple[int, ...]
    long_way: frozenset[str] = frozenset()


Job = list[Task]
"""What a worker is sent at once."""


@dataclass
class Sums:
    """A task's result.

    Attributes:
        states: of the evaluators, by row.
        faults: the first of each case that had one.
        refuted: the precoders that proved not to be homogeneous.
        seconds: what the task took, unless that was mostly the worker's warming up.
    """

    states: dict[int, dict[str, Any]] = field(default_factory=dict)
    faults: dict[int, Fault] = field(default_factory=dict)
    refuted: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None

    def include(self, other: "Sums") -> None:
        self.states |= other.states
        self.faults |= other.faults
        self.refuted |= other.refuted
        self.warnings += other.warnings


class Worker:
    """Runs a plan's tasks, and keeps the links that it built for them."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._link = functools.lru_cache(maxsize=256)(self._new_link)
        self._audits: dict[int, DrawAudit] = {}
        self._channel = functools.lru_cache(maxsize=256)(plan.channel)
        if plan.file and plan.file.stored.digest != plan.file_digest:
            raise InputError(f"{plan.file.source} is not the same on a worker as where the run started.")
        backend.load()
        importlib.import_module("scipy.optimize")  # or the first hard slot would be charged for the import
        self._threads, self._cold = native_pools(), True

    def run_all(self, job: Job) -> list[Sums]:
        return [self.run(task) for task in job]

    def run(self, task: Task) -> Sums:
        plan, sums = self.plan, Sums()
        if not task.rows:
            return sums
        sweeps: dict[tuple[int, float | None], list[int]] = {}  # the rows that differ only in their level
        for row in task.rows:
            sweeps.setdefault((plan.rows[row].case, plan.rows[row].cap_db), []).append(row)
        system, evaluators = plan.system(task.rows[0]), dict[int, Evaluator]()
        with _ONE_AT_A_TIME, self._threads.limit(limits=1), plan.systems[system]["channel"].context():
            began = time.perf_counter()
            for chunk in plan.chunks[system].split(task.realizations):
                draw = self._draw(plan.rows[task.rows[0]].case, chunk, sums)
                for (case, _), rows in sweeps.items():
                    for part in self._parts(case, draw):
                        with plan.cases[case].front_end.context():
                            sent = self._send(case, rows, part, task.long_way, sums)
                        for row, new in sent.items():
                            evaluators[row] = evaluators[row].merged(new) if row in evaluators else new
            seconds = time.perf_counter() - began
        sums.states = {row: evaluator.state() for row, evaluator in evaluators.items()}
        sums.seconds, self._cold = None if self._cold and seconds < WARM_UP_SECONDS else seconds, False
        return sums

    def _draw(self, case: int, realizations: range, sums: Sums) -> Draw:
        link, system = self._link(case)[0], self.plan.cases[case].system
        link.channel, link.notify = self._channel(system), sums.warnings.append
        if system not in self._audits:
            self._audits[system] = DrawAudit(link, self.plan.scenario)
        draw = link.draw(realizations, self.plan.scenario.seed)
        sums.warnings += self._audits[system].warnings(draw)
        return draw

    def _parts(self, case: int, draw: Draw) -> Iterable[Draw]:
        """The traces of a large chunk would not fit in memory."""
        link, guard = self._link(case)
        return draw.parts(link.chunk_size) if getattr(guard, "trace_length", 0) else [draw]

    def _send(
        self, case: int, rows: list[int], draw: Draw, long_way: frozenset[str], sums: Sums
    ) -> dict[int, Evaluator]:
        plan, name = self.plan, self.plan.name(rows[0])
        link, guard = self._link(case)
        link.channel = self._channel(plan.cases[case].system)  # the one that drew, with all that it kept
        link.scaling, link.notify = name not in long_way, sums.warnings.append
        first = plan.rows[rows[0]]
        outcomes = link.send(draw, [plan.rows[row].level for row in rows], plan.scenario.balances, first.cap_db)
        evaluators = {row: plan.evaluator() for row in rows}
        for evaluator, outcome in zip(evaluators.values(), outcomes, strict=True):
            evaluator.update(outcome)
            if guard.fault and Status.ERROR in evaluator.statuses:
                sums.faults.setdefault(case, guard.fault)
        if draw.first == 0 and "evaluator" in plan.parts.own:
            audit_evaluator(plan, link, len(draw), first)
        if not link.scaling and name not in long_way:
            sums.refuted.add(name)
        return evaluators

    def _new_link(self, case: int) -> tuple[Link, Guarded]:
        choice, link = self.plan.cases[case].choice, self.plan.link(self.plan.cases[case])
        if not (front_end := self.plan.cases[case].front_end).built_in:
            with front_end.context():
                audit_front_end(link)
        guard = Guarded(link.transmitter.precoder, choice.context, choice.name in self.plan.conventions.at_target_scale)
        link.transmitter.precoder = guard
        return link, guard


@functools.lru_cache(maxsize=1)
def _worker(packed: bytes) -> Worker:
    try:
        origin, _, plan = cloudpickle.loads(packed)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"an object of yours cannot be rebuilt in a worker ({cause}); run with workers=1.") from None
    if origin != os.getpid():  # Dask may also run tasks in threads of the user's process
        backend.claim_process()
    return Worker(plan)


def unpacked(packed: bytes) -> Worker:
    """The worker for a plan from another process. Each plan is unpacked once."""
    with _ONE_AT_A_TIME:
        return _worker(packed)


def forget_plan() -> None:
    _worker.cache_clear()
    gc.collect()


def run_job(packed: bytes, job: Job) -> list[Sums]:
    return unpacked(packed).run_all(job)
