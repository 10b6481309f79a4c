"""The state of a run: each row's sums, which work comes next, and when a row stops."""

import dataclasses
import heapq
import itertools
import math
import time
from typing import Any

from slplink.simulation.pace import Pace
from slplink.simulation.worker import Job, Sums, Task
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import witness

SLOTS_TO_GIVE_UP = 16
"""A scheme that has failed with an exception in so many slots, and in no fewer than all, is dropped."""
SINGLE_CHUNKS = 32
"""Up to so many times the first chunk's realizations, sums come chunk by chunk even without a stopping rule."""


class Ledger:
    """Tasks are absorbed in order, and a row stops by its own sums alone, at points that the system fixes.

    So the counts are the same whatever the workers and the size of their jobs, and wherever a run was broken off.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.plan, self.evaluators = checkpoint, checkpoint.plan, checkpoint.evaluators
        self.reasons = [self._reason(index) for index in range(len(self.plan.rows))]
        self.has_stopping_rule = bool(self.plan.scenario.target_errors or self.plan.scenario.target_width)
        self.deadline, self._pace = math.inf, Pace()
        self._line_up([(e.realizations, self.plan.system(i), i) for i, e in enumerate(self.evaluators)])

    def next_job(self, seconds: float) -> Job:
        """At least one chunk while there is any, and as many as are expected to take so long."""
        job: Job = []
        while (seconds > 0 or not job) and (found := self._next_task(seconds)):
            job.append(found[0])
            seconds -= found[1]
        return job

    def seconds_left(self, workers: int) -> float:
        """Of work, at the pace measured so far. Under a stopping rule the guess is: as much again as was done."""
        cap = self.plan.scenario.realizations
        seconds = self._pace.seconds_for({system: cap - done for system, done in self._least_advanced().items()})
        until_deadline = max(self.deadline - time.monotonic(), 0) * workers
        return min(seconds, until_deadline, self._pace.spent if self.has_stopping_rule else math.inf)

    def live(self, task: Task) -> Task:
        """The task without the rows that have stopped, or started over, since it was handed out."""
        restarted = self.checkpoint.long_way - task.long_way
        rows = tuple(row for row in task.rows if not self.reasons[row] and self.plan.name(row) not in restarted)
        return dataclasses.replace(task, rows=rows)

    def absorb(self, task: Task, sums: Sums) -> None:
        self._pace.note(self.plan.system(task.rows[0]), task, sums.seconds)
        self.start_over(sums.refuted)
        for warning in sums.warnings:
            self.checkpoint.warn(warning)
        for case, fault in sums.faults.items():
            self.checkpoint.note(case, fault)
        for row in self.live(task).rows:
            if row in sums.states:
                self._add(row, sums.states[row])
            else:
                self.reasons[row] = "failed"

    def start_over(self, names: set[str]) -> None:
        """Drop these precoders' sums, which rest on a false declaration, and redo them the long way."""
        names = names - self.checkpoint.long_way
        if not names:
            return
        self.checkpoint.long_way |= names
        rows = {row for row in range(len(self.plan.rows)) if self.plan.name(row) in names}
        for row in rows:
            self.evaluators[row], self.reasons[row] = self.plan.evaluator(), None
        others = [entry for entry in self._queue if entry[2] not in rows]
        self._line_up(others + [(0, self.plan.system(row), row) for row in rows])

    @property
    def progress(self) -> float:
        """The share of the work that is done, in realizations of all rows."""
        done = sum(evaluator.realizations for evaluator in self.evaluators)
        expected = sum(map(self._expected_realizations, range(len(self.reasons))))
        return done / expected if expected else 1.0

    def chunks_left(self, most: int) -> int:
        """Counted up to ``most``."""
        cap, starts = self.plan.scenario.realizations, self._least_advanced()
        chunks = (self.plan.chunks[system].split(range(start, cap)) for system, start in starts.items())
        return sum(1 for _ in itertools.islice(itertools.chain.from_iterable(chunks), most))

    def _expected_realizations(self, row: int) -> float:
        """Where a row will stop: at the cap, or sooner if its errors go on coming as they have."""
        scenario, evaluator = self.plan.scenario, self.evaluators[row]
        done = evaluator.realizations
        if self.reasons[row]:
            return done
        if scenario.target_errors and done and (errors := evaluator.sums["bit_errors"].total):
            return min(done * max(scenario.target_errors / errors, 1), scenario.realizations)
        return scenario.realizations

    def _least_advanced(self) -> dict[int, int]:
        """For each system that has running rows, the fewest realizations among them."""
        least: dict[int, int] = {}
        for row, (evaluator, reason) in enumerate(zip(self.evaluators, self.reasons, strict=True)):
            if not reason:
                system = self.plan.system(row)
                least[system] = min(evaluator.realizations, least.get(system, evaluator.realizations))
        return least

    def _line_up(self, entries: list[tuple[int, int, int]]) -> None:
        """Each is the next realization to hand out, a system and a row. The least go first, so a time cap is fair."""
        self._queue = sorted(entries)
        self._meetings: dict[int, set[int]] = {}  # where rows that lag catch up, and share draws from then on
        for start, system, _ in entries:
            self._meetings.setdefault(system, set()).add(self.plan.chunks[system].around(max(start - 1, 0)).stop)

    def _next_task(self, seconds: float) -> tuple[Task, float] | None:
        """With the seconds that it is expected to take."""
        while self._queue and self.reasons[self._queue[0][2]]:
            heapq.heappop(self._queue)
        if not self._queue:
            return None
        start, system, _ = self._queue[0]
        rows = []
        while self._queue and self._queue[0][:2] == (start, system):
            if not self.reasons[row := heapq.heappop(self._queue)[2]]:
                rows.append(row)
        task = Task(range(0), tuple(rows), frozenset(self.checkpoint.long_way))
        each = self._pace.of(system, task)
        stop = self._end(system, start, int(seconds / each))
        for row in rows if stop < self.plan.scenario.realizations else []:
            heapq.heappush(self._queue, (stop, system, row))
        return dataclasses.replace(task, realizations=range(start, stop)), each * (stop - start)

    def _end(self, system: int, start: int, wanted: int) -> int:
        """Of a task: after whole chunks of about so many realizations, and no later than the sums are needed."""
        chunks = self.plan.chunks[system]
        ends = [chunks.around(start + max(wanted - 1, 0)).stop, self.plan.scenario.realizations]
        ends += [meeting for meeting in self._meetings[system] if meeting > start]
        if self.has_stopping_rule or start < SINGLE_CHUNKS * chunks.first:
            ends.append(chunks.next_check(start))
        return min(ends)

    def _add(self, index: int, state: dict[str, Any]) -> None:
        row, new = self.plan.rows[index], self.plan.evaluator().restore(state)
        if not self.evaluators[index].realizations and not self.plan.built_in(self.plan.cases[row.case]):
            self.checkpoint.witnesses[row.key] = witness(new)
        self.evaluators[index] = self.evaluators[index].merged(new)
        self.reasons[index] = self._reason(index)

    def _reason(self, row: int) -> str | None:
        scenario, evaluator, system = self.plan.scenario, self.evaluators[row], self.plan.system(row)
        done = evaluator.realizations
        capped = done >= scenario.realizations
        if not done or (self.plan.chunks[system].next_check(done - 1) != done and not capped):
            return None
        if evaluator.only_errors and (capped or evaluator.sums["slots"].total >= SLOTS_TO_GIVE_UP):
            return "failed"
        if scenario.target_errors and evaluator.sums["bit_errors"].total >= scenario.target_errors:
            return "errors"
        if scenario.target_width:
            unseen = scenario.target_width != self.plan.conventions.narrow_width
            ber, low, high = evaluator.rate("ber", self.plan.distinct[system], unseen)
            if high - low <= scenario.target_width * ber:
                return "width"
        return "realizations" if capped else None
