"""Simulating the first chunk of each row again. A run resumes only if today's code gives the sums that were stored."""

import numpy as np

from slplink.evaluation.evaluator import row_totals
from slplink.simulation.executors import Executor
from slplink.simulation.run_state import RunState
from slplink.simulation.runner import results_of
from slplink.simulation.worker import Task
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import library_changes

AGREEMENT = 1e-6
"""Sums of real numbers may round differently on another machine."""


def replay_tasks(checkpoint: Checkpoint) -> list[Task]:
    """Return the tasks that repeat the first chunk of each row that has sums."""
    plan = checkpoint.plan
    groups: dict[tuple[int, int], list[int]] = {}  # rows, by their system and the size of their first chunk
    for index, (row, evaluator) in enumerate(zip(plan.rows, checkpoint.evaluators, strict=True)):
        if not evaluator.realizations:
            continue
        system = plan.system(index)
        stored_count = checkpoint.first_totals.get(row.key, {}).get("realizations", evaluator.realizations)
        groups.setdefault((system, min(int(stored_count), plan.chunks[system].first)), []).append(index)
    not_homogeneous = frozenset(checkpoint.not_homogeneous)
    return [Task(range(count), tuple(rows), not_homogeneous) for (_, count), rows in groups.items()]


def replay(run_state: RunState, executor: Executor, tasks: list[Task]) -> None:
    """Run these tasks, and refuse to resume unless they give the same sums as before."""
    checkpoint = run_state.checkpoint
    plan = run_state.plan
    differing: list[int] = []
    refuted: set[str] = set()
    for task, sums in zip(tasks, results_of(plan, executor, tasks), strict=True):
        refuted |= sums.refuted
        for row in task.rows:
            key = plan.rows[row].key
            now = row_totals(plan.evaluator().restore(sums.states[row])) if row in sums.states else {}
            if not _agree(checkpoint.first_totals.get(key, {}), now):
                differing.append(row)
            if now:
                checkpoint.first_totals[key] = now
    doubts = [f"{name} is not homogeneous, as its stored sums assume" for name in sorted(refuted)]
    if differing := [row for row in differing if plan.name(row) not in refuted]:
        names = ", ".join(sorted({plan.name(row) for row in differing}))
        doubts.append(
            f"the first realizations no longer give the same sums for {names} ({_cause(checkpoint, differing)})"
        )
    checkpoint.doubt(doubts)
    run_state.start_over(refuted)


def _agree(before: dict[str, float], now: dict[str, float]) -> bool:
    """Return whether each stored total is reproduced. Today's code may measure more than was stored."""
    return all(
        name in now and np.isclose(total, now[name], rtol=AGREEMENT, atol=AGREEMENT, equal_nan=True)
        for name, total in before.items()
        if name != "iterations"
    )


def _cause(checkpoint: Checkpoint, rows: list[int]) -> str:
    """Return what may have changed the sums of these rows."""
    plan = checkpoint.plan
    causes = library_changes(checkpoint.stored_libraries)
    if not all(plan.built_in(plan.cases[plan.rows[row].case]) for row in rows):
        causes.append("a part of yours may have changed, read data that has changed, or draw random numbers of its own")
    return ", and ".join(causes) or "this machine may round differently"
