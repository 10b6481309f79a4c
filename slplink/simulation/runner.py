"""The loop that keeps the workers busy and adds their sums to the run's state."""

import contextlib
import dataclasses
import itertools
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from slplink.errors import OutOfMemoryError, PartWarning
from slplink.planning.plan import Plan
from slplink.simulation.executors import Executor, WorkerDiedError, WorkerFullError
from slplink.simulation.run_state import RunState
from slplink.simulation.worker import Job, Task, TaskResult
from slplink.storage.faults import Fault

POLL_SECONDS = 0.5
"""The longest single wait for a result. It is short, so that the deadline is not missed."""
SHORTEST_JOB = 1 / 8
"""The shortest job, as a share of the length that the executor asks for."""


def simulate(run_state: RunState, executor: Executor) -> Iterator[None]:
    """Run until every row has stopped or the time is up, yielding whenever a job's sums have been absorbed."""
    run_state.deadline = time.monotonic() + (run_state.plan.scenario.max_time or math.inf)
    in_flight: deque[tuple[Job, Any]] = deque()  # oldest first, each with the executor's handle
    started = False
    while not all(run_state.reasons) and not (started and time.monotonic() > run_state.deadline):
        seconds = _job_seconds(run_state, executor)
        while len(in_flight) < executor.window and (job := run_state.next_job(seconds)):
            in_flight.append((job, executor.submit(job)))
        oldest, handle = in_flight[0]
        try:
            results = executor.result(handle, POLL_SECONDS)
        except WorkerDiedError as error:  # redo the oldest job chunk by chunk, and submit the others again
            if isinstance(error, WorkerFullError):
                text = (
                    f"A worker ran out of memory, and a new worker repeated its work.{_leak_suspects(run_state.plan)}"
                )
                run_state.checkpoint.warn(PartWarning.text(text))
            _, *others = [job for job, _ in in_flight]
            in_flight.clear()
            _redo(run_state, executor, oldest)
            in_flight += [(job, executor.submit([run_state.live(task) for task in job])) for job in others]
        else:
            if results is None:
                continue
            in_flight.popleft()
            for task, result in zip(oldest, results, strict=True):
                run_state.absorb(task, result)
        started = True
        yield


def _job_seconds(run_state: RunState, executor: Executor) -> float:
    """Return how long the next job should be. Jobs shrink towards the end, so that the workers finish together."""
    share = run_state.seconds_left(executor.workers) / executor.window
    shortest = SHORTEST_JOB * executor.job_seconds
    return min(max(share, shortest), executor.job_seconds)


def _redo(run_state: RunState, executor: Executor, job: Job) -> None:
    """Do a job again, chunk by chunk.

    The place where a crashing scheme stops then does not depend on the size of the job.
    """
    for task in job:
        system = run_state.plan.system(task.rows[0])
        for chunk in run_state.plan.chunks[system].split(task.realizations):
            part = dataclasses.replace(task, realizations=chunk)
            result = one_by_one(run_state.plan, executor, run_state.live(part))
            run_state.absorb(part, result)


def results_of(plan: Plan, executor: Executor, tasks: list[Task]) -> Iterator[TaskResult]:
    """Yield the result of each task in turn, and keep all workers busy."""
    waiting = deque(tasks)
    handles: deque[Any] = deque()
    while waiting:
        handles += [executor.submit([task]) for task in itertools.islice(waiting, len(handles), executor.window)]
        task = waiting.popleft()
        try:
            yield _awaited(executor, handles.popleft())
        except WorkerDiedError:
            handles.clear()
            yield one_by_one(plan, executor, task)


def one_by_one(plan: Plan, executor: Executor, task: Task) -> TaskResult:
    """Do a task one precoder at a time, to distinguish a scheme that kills its process from an accidental crash."""
    result = TaskResult()
    for case in dict.fromkeys(plan.rows[row].case for row in task.rows):
        alone = dataclasses.replace(task, rows=tuple(row for row in task.rows if plan.rows[row].case == case))
        try:
            try:
                result.include(_awaited(executor, executor.submit([alone])))
            except WorkerFullError:  # an earlier scheme may have filled the worker, and the next one is new
                result.include(_awaited(executor, executor.submit([alone])))
        except WorkerDiedError as error:
            result.faults[case] = _death(plan, case, task, error)
    return result


def _awaited(executor: Executor, handle: Any) -> TaskResult:
    results = None
    while results is None:
        results = executor.result(handle, POLL_SECONDS)
    return results[0]


def _death(plan: Plan, case: int, task: Task, error: WorkerDiedError) -> Fault:
    where = f"realizations {task.realizations.start} to {task.realizations.stop - 1}"
    cause = "out of memory" if isinstance(error, WorkerFullError) else "a crash, or out of memory"
    suspects = " or ".join(plan.users_parts(plan.cases[case]))
    advice = f"The likely cause is {suspects}." if suspects else "Try a smaller system or block."
    return Fault(f"Its worker process died twice in {where} ({cause}). {advice}")


@contextlib.contextmanager
def memory_explained(plan: Plan, executor: Executor) -> Iterator[None]:
    """Turn a ``MemoryError`` that no new worker could cure into a message that names what may have caused it."""
    try:
        yield
    except MemoryError:
        fewer = "fewer workers, or " if executor.workers > 1 else ""
        raise OutOfMemoryError(f"out of memory. Use {fewer}a smaller system or block.{_leak_suspects(plan)}") from None


def _leak_suspects(plan: Plan) -> str:
    parts = dict.fromkeys(part for case in plan.cases for part in plan.users_parts(case))
    return f" Check whether {' or '.join(parts)} keeps arrays from one call to the next." if parts else ""
