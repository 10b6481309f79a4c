"""The loop that keeps the workers busy and folds their sums into the ledger."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.constellations import PSK
from slplink.planning.plan import Plan
from slplink.planning.user_files import UserFile
from slplink.precoders.registry import BUILT_IN
from slplink.problem import Problem
from slplink.simulation.cluster import DaskExecutor
from slplink.simulation.executors import Executor, ProcessExecutor, WorkerDiedError
from slplink.simulation.ledger import Ledger
from slplink.simulation.worker import Sums, Task
from slplink.storage.faults import Fault

POLL_SECONDS = 0.5


def choose_executor(ledger: Ledger, client: Any = None, replays: int = 0) -> Executor:
    """For the ledger's chunks, and so many more that are run again to check a resumed run."""
    from loky import cpu_count  # it knows a container's limit

    plan, scenario = ledger.plan, ledger.plan.scenario
    chunks = ledger.chunks_left + replays
    if not chunks:
        return Executor(plan)
    if client or scenario.scheduler:
        return DaskExecutor(plan, client or scenario.scheduler)
    workers = min(scenario.workers or cpu_count(), chunks)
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
                if (sums := executor.result(handle, POLL_SECONDS)) is None:
                    continue
                flying.popleft()
            except WorkerDiedError:
                executor.abandon([handle for _, handle in flying])
                sums = one_by_one(ledger.plan, executor, ledger.live(flying.popleft()[0]))
                ledger.absorb(task, sums)
                flying = deque((task, executor.submit(ledger.live(task))) for task, _ in flying)
            else:
                ledger.absorb(task, sums)
            started = True
            yield sums
    finally:
        if flying:
            executor.abandon([handle for _, handle in flying])


def one_by_one(plan: Plan, executor: Executor, task: Task) -> Sums:
    """Do a task one precoder at a time, which tells a scheme that kills its process from an accident."""
    sums = Sums()
    for case in dict.fromkeys(plan.rows[row].case for row in task.rows):
        rows = tuple(row for row in task.rows if plan.rows[row].case == case)
        handle = executor.submit(dataclasses.replace(task, rows=rows))
        try:
            while (part := executor.result(handle, POLL_SECONDS)) is None:
                pass
        except WorkerDiedError:
            executor.abandon([handle])
            where = f"realizations {task.realizations.start} to {task.realizations.stop - 1}"
            sums.faults[case] = Fault(f"Its worker process died twice in {where} (a crash, or out of memory).")
        else:
            sums.include(part)
    return sums
