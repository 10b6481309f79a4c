"""Choosing where a run takes place, and starting workers only once it is clear that they will pay."""

import contextlib
from typing import Any

from slplink.errors import InputError
from slplink.planning.user_files import UserFile
from slplink.simulation import pool
from slplink.simulation.cluster import DaskExecutor
from slplink.simulation.executors import Executor, ProcessExecutor
from slplink.simulation.ledger import Ledger
from slplink.simulation.worker import Job, Sums

START_SECONDS = 6.0
"""About what a worker takes to load Sionna."""
SECONDS_PER_CHANNEL, SECONDS_PER_SLOT = 3e-10, 1e-6
"""Times K^2 Nt, and times K: about the least that a scheme takes with its chain."""


def choose_executor(ledger: Ledger, client: Any = None, replays: int = 0) -> Executor:
    """For the ledger's chunks, and so many more that are run again to check a resumed run."""
    from loky import cpu_count  # it knows a container's limit

    plan, scenario = ledger.plan, ledger.plan.scenario
    most = scenario.workers or cpu_count()
    workers = min(most, ledger.chunks_left(most) + replays)
    if not workers:
        return Executor(plan)
    if client or scenario.scheduler:
        return DaskExecutor(plan, client or scenario.scheduler)
    if workers == 1:
        return _alone(ledger, most)
    if scenario.workers:
        return _on_workers(ledger, workers, most)
    return GrowingExecutor(ledger, workers, most)


class GrowingExecutor(Executor):
    """Begins on one core, and moves to workers if the time that the first chunks took says that they will pay."""

    def __init__(self, ledger: Ledger, wanted: int, most: int) -> None:
        super().__init__(ledger.plan)
        self._ledger, self._wanted, self._most = ledger, wanted, most
        self._stages: list[Executor] = []  # the last takes new jobs
        if pool.kept_size() >= wanted or _least_seconds(ledger) > START_SECONDS / 2:
            self._grow()
        self._stages = self._stages or [_alone(ledger, 1)]

    @property
    def window(self) -> int:
        return self._stages[-1].window

    @property
    def job_seconds(self) -> float:
        return self._stages[-1].job_seconds

    def submit(self, job: Job) -> Any:
        if self._ledger.seconds_left(1) * (1 - 1 / self._wanted) > START_SECONDS:
            self._grow()
        return self._stages[-1], self._stages[-1].submit(job)

    def result(self, handle: Any, timeout: float) -> list[Sums] | None:
        stage, inner = handle
        if stage is not self._stages[0]:  # results are asked for in order, so the first stage has no job left
            self._stages.pop(0).close(keep=False)
        return stage.result(inner, timeout)

    def close(self, keep: bool = True) -> None:
        for stage in self._stages:
            stage.close(keep)

    def _grow(self) -> None:
        wanted, self._wanted = self._wanted, 1
        with contextlib.suppress(InputError):  # what cannot be sent to workers can still run here
            self._stages.append(_on_workers(self._ledger, wanted, self._most))
            self.workers = self._stages[-1].workers


def _alone(ledger: Ledger, most: int) -> Executor:
    """A user's file may crash its process, which then must not be the one that holds the sums."""
    if any(isinstance(choice.source, UserFile) for choice in ledger.plan.scenario.precoders):
        return _on_workers(ledger, 1, most)
    return Executor(ledger.plan)


def _on_workers(ledger: Ledger, wanted: int, most: int) -> Executor:
    return ProcessExecutor(ledger.plan, pool.kept_size() if wanted <= pool.kept_size() <= most else wanted)


def _least_seconds(ledger: Ledger) -> float:
    """Of the work that is left, before anything is measured. A stopping rule may end it at once."""
    plan, seconds = ledger.plan, 0.0
    if ledger.has_stopping_rule or (plan.scenario.max_time or START_SECONDS) < START_SECONDS:
        return 0.0
    done = {row.case: evaluator.realizations for row, evaluator in zip(plan.rows, ledger.evaluators, strict=True)}
    for case, count in done.items():
        system = plan.systems[plan.cases[case].system]
        users, antennas, slots = system["users"], system["antennas"], system["block_length"]
        each = SECONDS_PER_CHANNEL * users**2 * antennas + SECONDS_PER_SLOT * users * slots
        seconds += each * max(plan.scenario.realizations - count, 0)
    return seconds
