"""The state of a run: each row's sums, which work comes next, and when a row stops."""

import dataclasses
import heapq
from typing import Any

from slplink.simulation.worker import Sums, Task
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import witness

SLOTS_TO_GIVE_UP = 16
"""A scheme that has failed with an exception in so many slots, and in no fewer than all, is dropped."""


class Ledger:
    """Chunks are absorbed in order, and a row stops by its own sums alone.

    So the counts are the same however many workers ran ahead, and wherever a run was broken off.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.plan, self.evaluators = checkpoint, checkpoint.plan, checkpoint.evaluators
        self.reasons = [self._reason(index) for index in range(len(self.plan.rows))]
        # (next realization to hand out, system, row): the least advanced go first, so a time cap is fair.
        self._queue = sorted((e.realizations, self.plan.system(i), i) for i, e in enumerate(self.evaluators))

    def next_task(self) -> Task | None:
        while self._queue and self.reasons[self._queue[0][2]]:
            heapq.heappop(self._queue)
        if not self._queue:
            return None
        start, system, _ = self._queue[0]
        size, cap = self.plan.chunk_sizes[system], self.plan.scenario.realizations
        stop, rows = min((start // size + 1) * size, cap), []
        while self._queue and self._queue[0][:2] == (start, system):
            if not self.reasons[row := heapq.heappop(self._queue)[2]]:
                rows.append(row)
                if stop < cap:
                    heapq.heappush(self._queue, (stop, system, row))
        return Task(range(start, stop), tuple(rows), frozenset(self.checkpoint.long_way))

    def live(self, task: Task) -> Task:
        """The task without the rows that have stopped, or started over, since it was handed out."""
        restarted = self.checkpoint.long_way - task.long_way
        rows = tuple(row for row in task.rows if not self.reasons[row] and self.plan.name(row) not in restarted)
        return dataclasses.replace(task, rows=rows)

    def absorb(self, task: Task, sums: Sums) -> None:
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
        self._queue = sorted(others + [(0, self.plan.system(row), row) for row in rows])

    @property
    def progress(self) -> float:
        """The share of the work that is done, were every running row to reach the cap."""
        cap = self.plan.scenario.realizations
        done = (1 if reason else e.realizations / cap for reason, e in zip(self.reasons, self.evaluators, strict=True))
        return sum(done) / len(self.reasons)

    @property
    def chunks_left(self) -> int:
        cap, running = self.plan.scenario.realizations, {}
        for start, system, row in reversed(self._queue):
            if not self.reasons[row]:
                running[system] = -((start - cap) // self.plan.chunk_sizes[system])
        return sum(running.values())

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
        if not done or (done % self.plan.chunk_sizes[system] and not capped):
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
