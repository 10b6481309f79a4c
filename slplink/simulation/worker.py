"""Running tasks. This is all that happens in a worker."""

import contextlib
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
import numpy as np

from slplink import backend
from slplink.core.solution import Status
from slplink.diagnostics.draws import first_draw_warnings
from slplink.diagnostics.outcomes import outcome_warnings
from slplink.diagnostics.wideband import refuse_late_paths
from slplink.errors import InputError, ResultsWarning
from slplink.evaluation.evaluator import Evaluator
from slplink.link.chain import Link
from slplink.link.draw import Draw
from slplink.planning.plan import Plan
from slplink.simulation.failure_guard import Guarded
from slplink.simulation.part_checks import check_draws, check_front_end, checked_update
from slplink.simulation.repeats import channel_hashes, grouped_by_channel
from slplink.solvers import accelerate
from slplink.solvers.threads import native_pools
from slplink.storage.faults import Fault
from slplink.support.parts import is_built_in

_ONE_AT_A_TIME = threading.Lock()  # Sionna has one generator per process, and times must not overlap
WARM_UP_SECONDS = 3.0
"""A worker's first task is not timed if it takes less than this, since it may be mostly building and compiling."""
KEPT_BYTES = 30 * 2**20
"""Once an array of this size has been freed, glibc keeps the memory of smaller ones.

Otherwise it returns each chunk's memory to the system, and fetching that memory again takes a tenth of a fast run.
"""
MOST_KEPT = 256
"""A worker keeps this many links, and this many channel models, which bounds its memory in a long sweep."""


@dataclass(frozen=True)
class Task:
    """Consecutive realizations, for some rows of one system. They give one set of sums.

    ``not_homogeneous`` names the precoders that must be solved at each level, whatever they declare.
    """

    realizations: range
    rows: tuple[int, ...]
    not_homogeneous: frozenset[str] = frozenset()


Job = list[Task]
"""What a worker is sent at once."""


@dataclass
class TaskResult:
    """A task's result.

    Attributes:
        states: the states of the evaluators, by row.
        faults: the first fault of each case that had one.
        refuted: the precoders that proved not to be homogeneous.
        seconds: the time that the task took, or None if that was mostly the worker's warm-up.
    """

    states: dict[int, dict[str, Any]] = field(default_factory=dict)
    faults: dict[int, Fault] = field(default_factory=dict)
    refuted: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None

    def include(self, other: "TaskResult") -> None:
        """Merge in the result for other rows of the same realizations."""
        self.states |= other.states
        self.faults |= other.faults
        self.refuted |= other.refuted
        self.warnings += other.warnings


class Worker:
    """Runs a plan's tasks, and keeps the links that it built for them."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._link = functools.lru_cache(maxsize=MOST_KEPT)(self._new_link)
        self._channel = functools.lru_cache(maxsize=MOST_KEPT)(plan.channel)
        self._first_channels: dict[int, set[int]] = {}  # by system, as hashes
        if plan.file and plan.file.stored.digest != plan.file_digest:
            raise InputError(f"{plan.file.source} is not the same on a worker as where the run started.")
        backend.running_framework()
        importlib.import_module("scipy.optimize")  # or the first hard slot would be charged for the import
        np.empty(KEPT_BYTES, np.uint8)
        self._threads = native_pools()
        self._cold = True

    def run_all(self, job: Job) -> list[TaskResult]:
        return [self.run(task) for task in job]

    def run(self, task: Task) -> TaskResult:
        """Do a task on one thread, and time it."""
        sums = TaskResult()
        if not task.rows:
            return sums
        system = self.plan.system(task.rows[0])
        with _ONE_AT_A_TIME, self._threads.limit(limits=1), accelerate.one_thread(), contextlib.ExitStack() as folders:
            for choice in self.plan.system_parts(system).values():
                folders.enter_context(choice.context())
            began = time.perf_counter()
            evaluators = self._evaluate(task, sums)
            seconds = time.perf_counter() - began
        sums.states = {row: evaluator.state() for row, evaluator in evaluators.items()}
        if self._cold and accelerate.is_unrestrained():
            sums.warnings.append(ResultsWarning.text(accelerate.UNRESTRAINED))
        warming_up = self._cold and seconds < WARM_UP_SECONDS
        sums.seconds = None if warming_up else seconds
        self._cold = False
        return sums

    def _evaluate(self, task: Task, sums: TaskResult) -> dict[int, Evaluator]:
        """Return each row's evaluator over all of a task's chunks.

        Faults, warnings and refutations go into ``sums``.
        """
        first_case = self.plan.rows[task.rows[0]].case
        chunks = self.plan.chunks[self.plan.system(task.rows[0])]
        sweeps = self._sweeps(task.rows)
        totals: dict[int, Evaluator] = {}
        for chunk in chunks.split(task.realizations):
            draw = self._draw(first_case, chunk, sums)
            for (case, _), rows in sweeps.items():
                link, guard = self._link(case)
                keeps_traces = getattr(guard, "trace_length", 0)  # a large chunk's traces would not fit in memory
                for part in draw.parts(link.chunk_size) if keeps_traces else [draw]:
                    with self.plan.cases[case].front_end.context():
                        evaluators = self._send(case, rows, part, task.not_homogeneous, sums)
                    for row, new in evaluators.items():
                        totals[row] = totals[row].merged(new) if row in totals else new
        return totals

    def _sweeps(self, rows: Iterable[int]) -> dict[tuple[int, float | None], list[int]]:
        """Group the rows that differ only in their level, by case and cap. One solve may serve all rows of a group."""
        sweeps: dict[tuple[int, float | None], list[int]] = {}
        for index in rows:
            row = self.plan.rows[index]
            sweeps.setdefault((row.case, row.cap_db), []).append(index)
        return sweeps

    def _draw(self, case: int, realizations: range, sums: TaskResult) -> Draw:
        """Return a checked chunk, which all cases of this case's system share."""
        link, _ = self._link(case)
        system = self.plan.cases[case].system
        link.channel = self._channel(system)
        if system not in self._first_channels:
            first = check_draws(
                link.source, link.transmitter, link.designers, link.draw, link.chunk_size, self.plan.scenario.seed
            )
            self._first_channels[system] = set(channel_hashes(first) if first else [])
            sums.warnings += first_draw_warnings(link.source, first, self.plan.scenario) if first else []
        draw = link.draw(realizations, self.plan.scenario.seed)
        refuse_late_paths(link.channel, draw, link.cyclic_prefix is None)
        if is_built_in(link.channel):
            return draw
        return grouped_by_channel(link.channel, self._first_channels[system], draw)

    def _send(
        self, case: int, rows: list[int], draw: Draw, not_homogeneous: frozenset[str], sums: TaskResult
    ) -> dict[int, Evaluator]:
        """Send a draw through a case's link at the level of each row, and return a new evaluator for each."""
        plan = self.plan
        name = plan.name(rows[0])
        link, guard = self._link(case)
        link.channel = self._channel(plan.cases[case].system)  # the model that made the draw, with its state
        link.scaling = name not in not_homogeneous
        link.notify = sums.warnings.append
        first = plan.rows[rows[0]]
        levels = [plan.rows[row].level for row in rows]
        outcomes = link.send(draw, levels, first.balances, first.cap_db)
        evaluators = {row: plan.evaluator() for row in rows}
        for row, evaluator in evaluators.items():
            outcome = next(outcomes)
            if draw.first == 0 and not link.built_in:
                sums.warnings += outcome_warnings(guard, link.channel, link.receiver, outcome)
            if draw.first == 0 and "evaluator" in plan.parts.own:
                checked_update(evaluator, outcome, plan, plan.rows[row])
            else:
                evaluator.update(outcome)
            del outcome  # the outcome of a large frame must not stay in memory beside the next one
            if guard.fault and Status.ERROR in evaluator.statuses:
                sums.faults.setdefault(case, guard.fault)
        if not link.scaling and name not in not_homogeneous:
            sums.refuted.add(name)
        return evaluators

    def _new_link(self, number: int) -> tuple[Link, Guarded]:
        """Return a case's link, and the guard that stands in for its precoder."""
        case = self.plan.cases[number]
        link = self.plan.link(case)
        if not case.front_end.built_in:
            with case.front_end.context():
                check_front_end(link.front_end, link.channel.antennas)
        guard = Guarded(link.transmitter.precoder, case.choice.context)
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


def forget_plan() -> None:
    """Free the unpacked plan, with the data and the files that it holds."""
    _worker.cache_clear()
    gc.collect()


def run_job(packed: bytes, job: Job) -> list[TaskResult]:
    """Do a job for a plan from another process. Each plan is unpacked once."""
    with _ONE_AT_A_TIME:
        worker = _worker(packed)
    return worker.run_all(job)
