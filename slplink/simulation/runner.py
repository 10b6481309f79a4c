"""The loop that keeps the workers busy and folds their sums into the ledger."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.constellations import PSK
from slplink.planning.choices import UserFile
from slplink.precoders.registry import BUILT_IN
from slplink.problem import Problem
from slplink.simulation.cluster import DaskExecutor
from slplink.simulation.executors import Executor, ProcessExecutor, WorkerDiedError
from slplink.simulation.ledger import Ledger
from slplink.simulation.worker import Sums, Task
from slplink.storage.faults import Fault


def choose_executor(ledger: Ledger, client: Any = None) -> Executor:
    from loky import cpu_count  # it knows a container's limit

    plan, scenario = ledger.plan, ledger.plan.scenario
    if not ledger.chunks_left:
        return Executor(plan)
    if client or scenario.scheduler:
        return DaskExecutor(plan, client or scenario.scheduler)
    workers = min(scenario.workers or cpu_count(), ledger.chunks_left)
    # A user's file may crash its process, which then must not be the one that holds the sums.
    if workers == 1 and not any(isinstance(choice.source, UserFile) for choice in scenario.precoders):
        return Executor(plan)
    return ProcessExecutor(plan, workers)


def compile_kernels(ledger: Ledger) -> None:
    """Fill the cache once, so that the workers do not each compile."""
    problem = Problem(np.eye(2), [1, 1], PSK(2), power_budget=1)
    for cls in {parent for case in ledger.plan.cases for parent in case.choice.cls.__mro__}:
        if cls in BUILT_IN.values() and cls is not BUILT_IN["IPM"]:
            cls().precode(problem)
            if "power" in vars(cls()):
                cls(power="matched").precode(problem)


def simulate(ledger: Ledger, executor: Executor) -> Iterator[Sums]:
    """Run until every row has stopped or the time is up, yielding each chunk's sums once absorbed."""
    deadline = time.monotonic() + (ledger.plan.scenario.max_time or math.inf)
    flying: deque[tuple[Task, Any]] = deque()
    started = False
    try:
        while not all(ledger.reasons) and not (started and time.monotonic() > deadline):
            while len(flying) < executor.window and (task := ledger.next_task()):
                flying.append((task, executor.submit(task)))
            task, handle = flying[0]
            try:
                sums = executor.result(handle, timeout=0.5)
                flying.popleft()
            except TimeoutError:
                continue
            except WorkerDiedError:
                executor.abandon([handle for _, handle in flying])
                sums = _isolate(ledger, executor, ledger.live(flying.popleft()[0]))
                ledger.absorb(task, sums)
                flying = deque((task, executor.submit(ledger.live(task))) for task, _ in flying)
            else:
                ledger.absorb(task, sums)
            started = True
            yield sums
    finally:
        if flying:
            executor.abandon([handle for _, handle in flying])


def _isolate(ledger: Ledger, executor: Executor, task: Task) -> Sums:
    """Redo a task one precoder at a time, to tell a scheme that kills its process from an accident."""
    sums, rows = Sums({}, {}), ledger.plan.rows
    for case in dict.fromkeys(rows[row].case for row in task.rows):
        handle = executor.submit(Task(task.realizations, tuple(row for row in task.rows if rows[row].case == case)))
        try:
            part = _wait(executor, handle)
        except WorkerDiedError:
            executor.abandon([handle])
            where = f"realizations {task.realizations.start} to {task.realizations.stop - 1}"
            sums.faults[case] = Fault(f"Its worker process died twice in {where} (a crash, or out of memory).")
        else:
            sums.states |= part.states
            sums.faults |= part.faults
    return sums


def _wait(executor: Executor, handle: Any) -> Sums:
    while True:
        with contextlib.suppress(TimeoutError):
            return executor.result(handle, timeout=0.5)
