"""The state of a run: each row's sums, which work comes next, and when a row stops."""

import dataclasses
import itertools
import math
import time
from collections import defaultdict
from typing import Any

from slplink.evaluation.evaluator import row_totals
from slplink.evaluation.stopping import StoppingRules
from slplink.simulation.task_times import TaskTimes
from slplink.simulation.worker import Job, Task, TaskResult
from slplink.storage.checkpoint import Checkpoint

SLOTS_TO_GIVE_UP = 16
"""A row is dropped if its scheme has raised an exception in all slots so far, and in at least this many."""
SINGLE_CHUNKS = 32
"""At the start of a run, the sums come back chunk by chunk, even without a stopping rule.

This lasts for this many times the realizations of the first chunk.
"""


class RunState:
    """Hands out a run's work, and adds up what comes back.

    Tasks are absorbed in order, and only a row's own sums decide if it stops, at points that the system fixes.
    So the counts do not depend on the workers, on the size of their jobs, or on where a run was interrupted.

    Attributes:
        reasons: why each row has stopped, or None while it runs.
        deadline: when the run's time is up, by ``time.monotonic``.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self.plan = checkpoint.plan
        self.evaluators = checkpoint.evaluators
        rows = range(len(self.plan.rows))
        scenario = self.plan.scenario
        self._rules = StoppingRules(scenario.realizations, scenario.target_errors, scenario.target_width)
        self.reasons = checkpoint.reasons
        self.reasons[:] = map(self._reason, rows)
        self.has_stopping_rule = bool(scenario.target_errors or scenario.target_width)
        self.deadline = math.inf
        self._task_times = TaskTimes()
        self._line_up({row: self.evaluators[row].realizations for row in rows})

    def next_job(self, seconds: float) -> Job:
        """Return as many chunks as are expected to take ``seconds``, and at least one while any is left.

        The rows that have been given the fewest realizations go first, so that a time limit is fair.
        """
        job: Job = []
        while self._waiting and (seconds > 0 or not job):
            start, system = min(self._waiting)
            rows = tuple(sorted(row for row in self._waiting.pop((start, system)) if not self.reasons[row]))
            if not rows:
                continue
            unsized = Task(range(0), rows, frozenset(self.checkpoint.not_homogeneous))
            seconds_each = self._task_times.of(system, unsized)
            stop = self._end(system, start, wanted=int(seconds / seconds_each))
            if stop < self.plan.scenario.realizations:
                self._waiting[stop, system] += rows
            job.append(dataclasses.replace(unsized, realizations=range(start, stop)))
            seconds -= seconds_each * (stop - start)
        return job

    def seconds_left(self, workers: int) -> float:
        """Return the seconds of work that remain, at the speed measured so far.

        Under a stopping rule, we guess that as much remains as was done.
        """
        cap = self.plan.scenario.realizations
        realizations_left = {system: cap - done for system, done in self._least_advanced().items()}
        until_cap = self._task_times.seconds_for(realizations_left)
        until_deadline = max(self.deadline - time.monotonic(), 0) * workers
        until_stopped = self._task_times.spent if self.has_stopping_rule else math.inf
        return min(until_cap, until_deadline, until_stopped)

    def live(self, task: Task) -> Task:
        """Return the task without the rows that have stopped, or started over, since it was handed out."""
        restarted = self.checkpoint.not_homogeneous - task.not_homogeneous
        rows = tuple(row for row in task.rows if not self.reasons[row] and self.plan.name(row) not in restarted)
        return dataclasses.replace(task, rows=rows)

    def absorb(self, task: Task, sums: TaskResult) -> None:
        """Add a task's result to the run. If the result has no sums for a running row, that row has failed."""
        self._task_times.note(self.plan.system(task.rows[0]), task, sums.seconds)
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
        """Drop these precoders' sums, which rest on a false declaration, and solve them at each level."""
        names = names - self.checkpoint.not_homogeneous
        if not names:
            return
        self.checkpoint.not_homogeneous |= names
        starts = {row: start for (start, _), rows in self._waiting.items() for row in rows}
        for row in range(len(self.plan.rows)):
            if self.plan.name(row) in names:
                self.evaluators[row], self.reasons[row], starts[row] = self.plan.evaluator(), None, 0
        self._line_up(starts)

    @property
    def progress(self) -> float:
        """The share of the work that is done, in realizations of all rows."""
        done = sum(evaluator.realizations for evaluator in self.evaluators)
        expected = sum(map(self._expected_realizations, range(len(self.reasons))))
        return done / expected if expected else 1.0

    def chunks_left(self, most: int) -> int:
        """Count the chunks that are left, up to ``most``."""
        count = 0
        for system, done in self._least_advanced().items():
            chunks = self.plan.chunks[system].split(range(done, self.plan.scenario.realizations))
            count += len(list(itertools.islice(chunks, most - count)))
        return count

    def _expected_realizations(self, row: int) -> float:
        """Return the number of realizations at which a row is expected to stop.

        That is the cap, or fewer if the row reaches ``target_errors`` at its present error rate.
        """
        scenario = self.plan.scenario
        evaluator = self.evaluators[row]
        done = evaluator.realizations
        if self.reasons[row]:
            return done
        errors = evaluator.sums["bit_errors"].total if done else 0
        if not scenario.target_errors or not errors:
            return scenario.realizations
        growth = max(scenario.target_errors / errors, 1)
        return min(done * growth, scenario.realizations)

    def _least_advanced(self) -> dict[int, int]:
        """For each system that has running rows, return the fewest realizations among those rows."""
        least: dict[int, int] = {}
        for row, (evaluator, reason) in enumerate(zip(self.evaluators, self.reasons, strict=True)):
            if not reason:
                system = self.plan.system(row)
                least[system] = min(evaluator.realizations, least.get(system, evaluator.realizations))
        return least

    def _line_up(self, starts: dict[int, int]) -> None:
        """Queue each row at its next realization. Rows that are behind catch up, and then share the others' draws."""
        self._waiting: dict[tuple[int, int], list[int]] = defaultdict(list)  # by the next realization and the system
        self._meetings: dict[int, set[int]] = defaultdict(set)
        for row, start in starts.items():
            system = self.plan.system(row)
            self._waiting[start, system].append(row)
            self._meetings[system].add(self.plan.chunks[system].around(max(start - 1, 0)).stop)

    def _end(self, system: int, start: int, wanted: int) -> int:
        """Return the realization at which a task ends.

        The task holds whole chunks, with about ``wanted`` realizations in total. It ends earlier if its sums are needed
        earlier.
        """
        chunks = self.plan.chunks[system]
        last_wanted = start + max(wanted - 1, 0)
        ends = [chunks.around(last_wanted).stop, self.plan.scenario.realizations]
        ends += [meeting for meeting in self._meetings[system] if meeting > start]
        if self.has_stopping_rule or start < SINGLE_CHUNKS * chunks.first:
            ends.append(chunks.next_check(start))
        return min(ends)

    def _add(self, index: int, state: dict[str, Any]) -> None:
        """Merge a task's sums into a row's, and see whether the row stops."""
        row = self.plan.rows[index]
        new = self.plan.evaluator().restore(state)
        if not self.evaluators[index].realizations:
            self.checkpoint.first_totals[row.key] = row_totals(new)
        self.evaluators[index] = self.evaluators[index].merged(new)
        self.reasons[index] = self._reason(index)

    def _reason(self, row: int) -> str | None:
        """Return why a row stops with the sums that it has, or None if it goes on."""
        scenario = self.plan.scenario
        evaluator = self.evaluators[row]
        system = self.plan.system(row)
        done = evaluator.realizations
        capped = done >= scenario.realizations
        check_is_due = done > 0 and self.plan.chunks[system].next_check(done - 1) == done
        if not (capped or check_is_due):
            return None
        if evaluator.only_errors and (capped or evaluator.sums["slots"].total >= SLOTS_TO_GIVE_UP):
            return "failed"
        return self._rules.met_by(evaluator, self.plan.distinct[system])
