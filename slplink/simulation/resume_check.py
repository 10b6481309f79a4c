"""Repeating a run's first chunk before it resumes, to find changes that no fingerprint shows, as in a data file."""

from typing import Any

import numpy as np

from slplink.evaluation.evaluator import row_totals
from slplink.simulation.executors import Executor
from slplink.simulation.run_state import RunState
from slplink.simulation.runner import one_by_one
from slplink.simulation.worker import Task
from slplink.storage.checkpoint import Checkpoint

AGREEMENT = 1e-6
"""Sums of real numbers may round differently on another machine."""


def replay_tasks(checkpoint: Checkpoint) -> list[Task]:
    """Return the tasks that repeat the first chunk of each row that has sums from a user's part."""
    plan = checkpoint.plan
    groups: dict[tuple[int, int], list[int]] = {}  # rows, by their system and the size of their first chunk
    for index, (row, evaluator) in enumerate(zip(plan.rows, checkpoint.evaluators, strict=True)):
        if not evaluator.realizations or plan.built_in(plan.cases[row.case]):
            continue
        system = plan.system(index)
        first_chunk = min(evaluator.realizations, plan.chunks[system].first)
        stored_totals = checkpoint.first_totals.get(row.key, {})
        count = int(stored_totals.get("realizations", first_chunk))
        groups.setdefault((system, count), []).append(index)
    not_homogeneous = frozenset(checkpoint.not_homogeneous)
    return [Task(range(count), tuple(rows), not_homogeneous) for (_, count), rows in groups.items()]


def replay(run_state: RunState, executor: Executor, tasks: list[Task]) -> None:
    """Run these tasks, and refuse to resume unless they give the same sums as before."""
    checkpoint = run_state.checkpoint
    plan = run_state.plan
    differing: set[str] = set()
    refuted: set[str] = set()
    for task in tasks:
        sums = one_by_one(plan, executor, task)
        refuted |= sums.refuted
        for row, state in sums.states.items():
            key = plan.rows[row].key
            now = row_totals(plan.evaluator().restore(state))
            before = checkpoint.first_totals.get(key, now)
            if not _agree(before, now):
                differing.add(plan.name(row))
            checkpoint.first_totals[key] = now
    doubts = [f"{name} is not homogeneous, as its stored sums assume" for name in sorted(refuted)]
    if differing - refuted:
        doubts.append(
            f"the first realizations no longer give the same sums for {', '.join(sorted(differing - refuted))} "
            "(a part of yours reads data that has changed, or draws random numbers of its own)"
        )
    checkpoint.doubt(doubts)
    run_state.start_over(refuted)


def _agree(before: dict[str, float], now: dict[str, float]) -> bool:
    tolerances: Any = {"rtol": AGREEMENT, "atol": AGREEMENT, "equal_nan": True}
    compared = now.keys() - {"iterations"}  # a later release's solver may reach the same answer in fewer steps
    return before.keys() == now.keys() and all(np.isclose(before[name], now[name], **tolerances) for name in compared)
