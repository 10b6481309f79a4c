"""Choosing where a run takes place, and starting workers only once it is clear that they will save time."""

import contextlib
from typing import Any

from slplink.errors import InputError
from slplink.planning.plan import Plan
from slplink.simulation import memory, worker_pool
from slplink.simulation.cluster import DaskExecutor
from slplink.simulation.executors import Executor, ProcessExecutor
from slplink.simulation.run_state import RunState
from slplink.simulation.worker import Job, TaskResult

START_SECONDS = 6.0
"""The approximate time that a worker takes to load Sionna."""
SECONDS_PER_CHANNEL, SECONDS_PER_SLOT = 3e-10, 1e-6
"""Multiplied by K^2 Nt and by K respectively, these estimate the least time that a scheme and its chain take."""


def choose_executor(run_state: RunState, client: Any = None, replays: int = 0) -> Executor:
    """Choose the executor for the run's chunks.

    ``replays`` is the number of further chunks that are run again to check a resumed run.
    """
    plan = run_state.plan
    scenario = plan.scenario
    most = scenario.workers or default_workers(plan)
    workers = min(most, run_state.chunks_left(most) + replays)
    if not workers:
        return Executor(plan)
    if client or scenario.scheduler:
        return DaskExecutor(plan, client or scenario.scheduler)
    if workers == 1:
        return _alone(run_state, most)
    if scenario.workers:
        return _on_workers(run_state, workers, most)
    return GrowingExecutor(run_state, workers, most)


def default_workers(plan: Plan) -> int:
    """Return one worker for each core, or fewer if the free memory does not hold so many."""
    from loky import cpu_count  # it knows a container's limit

    held_by_idle = worker_pool.kept_size() * memory.WORKER_BYTES
    return max(min(cpu_count(), (memory.free_bytes() + held_by_idle) // memory.bytes_of_worker(plan)), 1)


class GrowingExecutor(Executor):
    """Begins on one core, and moves to workers if the times of the first chunks show that this will be faster."""

    def __init__(self, run_state: RunState, wanted: int, most: int) -> None:
        super().__init__(run_state.plan)
        self._run_state, self._wanted, self._most = run_state, wanted, most
        self._stages: list[Executor] = []  # the last takes new jobs
        if worker_pool.kept_size() >= wanted or _least_seconds(run_state) > START_SECONDS / 2:
            self._grow()
        if not self._stages:
            self._add(_alone(run_state, 1))

    def submit(self, job: Job) -> Any:
        seconds_saved = self._run_state.seconds_left(1) * (1 - 1 / self._wanted)
        if seconds_saved > START_SECONDS:
            self._grow()
        return self._stages[-1], self._stages[-1].submit(job)

    def result(self, handle: Any, timeout: float) -> list[TaskResult] | None:
        stage, inner = handle
        if stage is not self._stages[0]:  # results are asked for in order, so the first stage has no job left
            self._stages.pop(0).close(keep=False)
        return stage.result(inner, timeout)

    def close(self, keep: bool = True) -> None:
        for stage in self._stages:
            stage.close(keep)

    def _grow(self) -> None:
        with contextlib.suppress(InputError):  # what cannot be sent to workers can still run here
            self._add(_on_workers(self._run_state, self._wanted, self._most))
        self._wanted = 1  # one worker saves nothing, so this is tried only once

    def _add(self, stage: Executor) -> None:
        self._stages.append(stage)
        self.workers, self.job_seconds = stage.workers, stage.job_seconds


def _alone(run_state: RunState, most: int) -> Executor:
    """Return an executor that uses one core.

    Code from a user's file may crash its process, so it runs in a worker, and not in the process that holds the sums.
    """
    if run_state.plan.scenario.names_files:
        return _on_workers(run_state, 1, most)
    return Executor(run_state.plan)


def _on_workers(run_state: RunState, wanted: int, most: int) -> Executor:
    """Use the kept workers if there are enough of them and not too many. Otherwise start ``wanted`` new workers."""
    kept = worker_pool.kept_size()
    return ProcessExecutor(run_state.plan, kept if wanted <= kept <= most else wanted)


def _least_seconds(run_state: RunState) -> float:
    """Return a lower estimate of the seconds of work that remain, before anything is measured.

    The estimate is zero under a stopping rule, which may end the work at once.
    """
    plan = run_state.plan
    max_time = plan.scenario.max_time
    if run_state.has_stopping_rule or (max_time and max_time < START_SECONDS):
        return 0.0
    seconds = 0.0
    done = {row.case: evaluator.realizations for row, evaluator in zip(plan.rows, run_state.evaluators, strict=True)}
    for case, count in done.items():
        system = plan.systems[plan.cases[case].system]
        users, antennas, slots = system["users"], system["antennas"], system["block_length"]
        each = SECONDS_PER_CHANNEL * users**2 * antennas + SECONDS_PER_SLOT * users * slots
        seconds += each * max(plan.scenario.realizations - count, 0)
    return seconds
