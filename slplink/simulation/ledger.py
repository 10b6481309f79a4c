"""The state of a run: each row's sums, which work comes next, and when a row stops."""

import heapq

from slplink.evaluation.evaluator import Evaluator
from slplink.planning.plan import Plan
from slplink.simulation.worker import Sums, Task


class Ledger:
    """Chunks are absorbed in order, and a row stops by its own sums alone.

    So the counts are the same however many workers ran ahead, and wherever a run was broken off.
    """

    def __init__(self, plan: Plan, evaluators: list[Evaluator]) -> None:
        """``evaluators`` holds each row's sums so far, and is kept up to date."""
        self.plan, self.evaluators = plan, evaluators
        self.reasons = [self._reason(index) for index in range(len(plan.rows))]
        # (next realization to hand out, system, row): the least advanced go first, so a time cap is fair.
        self._queue = sorted((e.realizations, self._system(i), i) for i, e in enumerate(self.evaluators))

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
        return Task(range(start, stop), tuple(rows))

    def live(self, task: Task) -> Task:
        """The task without the rows that have stopped since it was handed out."""
        return Task(task.realizations, tuple(row for row in task.rows if not self.reasons[row]))

    def absorb(self, task: Task, sums: Sums) -> None:
        for row in self.live(task).rows:
            if row in sums.states:
                self.evaluators[row] = self.evaluators[row].merged(self.plan.evaluator().restore(sums.states[row]))
                self.reasons[row] = self._reason(row)
            else:
                self.reasons[row] = "failed"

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

    def _system(self, row: int) -> int:
        return self.plan.cases[self.plan.rows[row].case].system

    def _reason(self, row: int) -> str | None:
        scenario, evaluator, system = self.plan.scenario, self.evaluators[row], self._system(row)
        done = evaluator.realizations
        capped = done >= scenario.realizations
        if not done or (done % self.plan.chunk_sizes[system] and not capped):
            return None
        if evaluator.only_errors and (capped or evaluator.sums["slots"].total >= 16):
            return "failed"
        if scenario.target_errors and evaluator.sums["bit_errors"].total >= scenario.target_errors:
            return "errors"
        if scenario.target_width:
            ber, low, high = evaluator.rate("ber", self.plan.distinct[system])
            if high - low <= scenario.target_width * ber:
                return "width"
        return "realizations" if capped else None
