"""The loop that keeps the workers busy and folds their sums into the ledger."""

import contextlib
import dataclasses
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.constellations import PSK
from slplink.errors import UnsupportedError
from slplink.planning.plan import Plan
from slplink.precoders.batched import Compiled
from slplink.precoders.linear import Linear
from slplink.precoders.projection import project
from slplink.precoders.registry import BUILT_IN
from slplink.problem import Problem
from slplink.simulation.executors import Executor, WorkerDiedError
from slplink.simulation.ledger import Ledger
from slplink.simulation.worker import Job, Sums, Task
from slplink.storage.faults import Fault

POLL_SECONDS = 0.5
SHORTEST_JOB = 1 / 8
"""Of the length that the executor asks for."""


def compile_kernels(ledger: Ledger) -> None:
    """Fill the cache once, so that the workers do not each compile."""
    problem = Problem(np.eye(2), [1, 1], PSK(2), power_budget=1)
    used = {parent for case in ledger.plan.cases for parent in case.choice.cls.__mro__}
    for cls in used.intersection(BUILT_IN.values()):
        if not issubclass(cls, Compiled):  # any kernel that it needs is that of project
            project(problem, 0)
            continue
        scheme = cls(power="matched") if issubclass(cls, Linear) else cls()  # matching needs ActiveSet's kernel too
        with contextlib.suppress(UnsupportedError):
            scheme.precode(problem.with_front_end("1bit") if cls.fits_front_end else problem)


def simulate(ledger: Ledger, executor: Executor) -> Iterator[None]:
    """Run until every row has stopped or the time is up, yielding whenever a job's sums have been absorbed."""
    ledger.deadline = time.monotonic() + (ledger.plan.scenario.max_time or math.inf)
    flying: deque[tuple[Job, Any]] = deque()
    started = False
    try:
        while not all(ledger.reasons) and not (started and time.monotonic() > ledger.deadline):
            seconds = _job_seconds(ledger, executor)
            while len(flying) < executor.window and (job := ledger.next_job(seconds)):
                flying.append((job, executor.submit(job)))
            job, handle = flying[0]
            try:
                if (results := executor.result(handle, POLL_SECONDS)) is None:
                    continue
                flying.popleft()
            except WorkerDiedError:
                executor.abandon([handle for _, handle in flying])
                _redo(ledger, executor, flying.popleft()[0])
                flying = deque((job, executor.submit([*map(ledger.live, job)])) for job, _ in flying)
            else:
                for task, sums in zip(job, results, strict=True):
                    ledger.absorb(task, sums)
            started = True
            yield
    finally:
        if flying:
            executor.abandon([handle for _, handle in flying])


def _job_seconds(ledger: Ledger, executor: Executor) -> float:
    """Jobs shrink towards the end of a run, so that the workers finish together."""
    share = ledger.seconds_left(executor.workers) / executor.window
    return min(max(share, SHORTEST_JOB * executor.job_seconds), executor.job_seconds)


def _redo(ledger: Ledger, executor: Executor, job: Job) -> None:
    """Chunk by chunk, so that where a crashing scheme stops does not depend on the size of the job."""
    for task in job:
        for chunk in ledger.plan.chunks[ledger.plan.system(task.rows[0])].split(task.realizations):
            part = dataclasses.replace(task, realizations=chunk)
            ledger.absorb(part, one_by_one(ledger.plan, executor, ledger.live(part)))


def one_by_one(plan: Plan, executor: Executor, task: Task) -> Sums:
    """Do a task one precoder at a time, which tells a scheme that kills its process from an accident."""
    sums = Sums()
    for case in dict.fromkeys(plan.rows[row].case for row in task.rows):
        rows = tuple(row for row in task.rows if plan.rows[row].case == case)
        handle = executor.submit([dataclasses.replace(task, rows=rows)])
        try:
            while (part := executor.result(handle, POLL_SECONDS)) is None:
                pass
        except WorkerDiedError:
            executor.abandon([handle])
            where = f"realizations {task.realizations.start} to {task.realizations.stop - 1}"
            sums.faults[case] = Fault(f"Its worker process died twice in {where} (a crash, or out of memory).")
        else:
            sums.include(part[0])
    return sums
