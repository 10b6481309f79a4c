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
"""A result is awaited for so long at a time, so that the deadline is not missed."""
SHORTEST_JOB = 1 / 8
"""Of the length that the executor asks for."""
InFlight = deque[tuple[Job, Any]]
"""The jobs that were submitted and not yet absorbed, oldest first, each with the executor's handle."""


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
    flying: InFlight = deque()
    started = False
    try:
        while not all(ledger.reasons):
            if started and time.monotonic() > ledger.deadline:
                break
            _fill_window(ledger, executor, flying)
            if _absorb_oldest(ledger, executor, flying):
                started = True
                yield
    finally:
        if flying:
            executor.abandon([handle for _, handle in flying])


def _fill_window(ledger: Ledger, executor: Executor, flying: InFlight) -> None:
    """Submit jobs until the executor has as many as it takes, or there is no work left to hand out."""
    seconds = _job_seconds(ledger, executor)
    while len(flying) < executor.window:
        job = ledger.next_job(seconds)
        if not job:
            break
        flying.append((job, executor.submit(job)))


def _absorb_oldest(ledger: Ledger, executor: Executor, flying: InFlight) -> bool:
    """Wait a moment for the oldest job, and return whether its sums are now in the ledger."""
    job, handle = flying[0]
    try:
        results = executor.result(handle, POLL_SECONDS)
    except WorkerDiedError:
        _recover(ledger, executor, flying)
        return True
    if results is None:
        return False
    flying.popleft()
    for task, sums in zip(job, results, strict=True):
        ledger.absorb(task, sums)
    return True


def _recover(ledger: Ledger, executor: Executor, flying: InFlight) -> None:
    """After a worker has died: redo the oldest job with care, and submit the others again."""
    executor.abandon([handle for _, handle in flying])
    oldest, _ = flying.popleft()
    _redo(ledger, executor, oldest)
    resubmitted = []
    for job, _ in flying:
        live_tasks = [ledger.live(task) for task in job]
        resubmitted.append((job, executor.submit(live_tasks)))
    flying.clear()
    flying.extend(resubmitted)


def _job_seconds(ledger: Ledger, executor: Executor) -> float:
    """Jobs shrink towards the end of a run, so that the workers finish together."""
    share = ledger.seconds_left(executor.workers) / executor.window
    shortest = SHORTEST_JOB * executor.job_seconds
    return min(max(share, shortest), executor.job_seconds)


def _redo(ledger: Ledger, executor: Executor, job: Job) -> None:
    """Chunk by chunk, so that where a crashing scheme stops does not depend on the size of the job."""
    for task in job:
        system = ledger.plan.system(task.rows[0])
        for chunk in ledger.plan.chunks[system].split(task.realizations):
            part = dataclasses.replace(task, realizations=chunk)
            sums = one_by_one(ledger.plan, executor, ledger.live(part))
            ledger.absorb(part, sums)


def one_by_one(plan: Plan, executor: Executor, task: Task) -> Sums:
    """Do a task one precoder at a time, which tells a scheme that kills its process from an accident."""
    sums = Sums()
    for case in dict.fromkeys(plan.rows[row].case for row in task.rows):
        rows = tuple(row for row in task.rows if plan.rows[row].case == case)
        handle = executor.submit([dataclasses.replace(task, rows=rows)])
        try:
            results = _wait_for(executor, handle)
        except WorkerDiedError:
            executor.abandon([handle])
            where = f"realizations {task.realizations.start} to {task.realizations.stop - 1}"
            sums.faults[case] = Fault(f"Its worker process died twice in {where} (a crash, or out of memory).")
        else:
            sums.include(results[0])
    return sums


def _wait_for(executor: Executor, handle: Any) -> list[Sums]:
    while True:
        results = executor.result(handle, POLL_SECONDS)
        if results is not None:
            return results
