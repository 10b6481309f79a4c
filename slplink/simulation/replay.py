"""Before a run goes on, its first chunk again. That shows changes which no fingerprint sees, as in a data file."""

import numpy as np

from slplink.simulation.executors import Executor
from slplink.simulation.ledger import Ledger
from slplink.simulation.runner import one_by_one
from slplink.simulation.worker import Task
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import witness

AGREEMENT = 1e-6
"""Sums of real numbers may round differently on another machine."""


def replay_tasks(checkpoint: Checkpoint) -> list[Task]:
    """The first chunk of each row that has sums from a user's part."""
    plan = checkpoint.plan
    groups: dict[tuple[int, int], list[int]] = {}  # rows, by their system and the size of their first chunk
    for index, (row, evaluator) in enumerate(zip(plan.rows, checkpoint.evaluators, strict=True)):
        if not evaluator.realizations or plan.built_in(plan.cases[row.case]):
            continue
        system = plan.system(index)
        first_chunk = min(evaluator.realizations, plan.chunks[system].first)
        stored_witness = checkpoint.witnesses.get(row.key, {})
        count = int(stored_witness.get("realizations", first_chunk))
        groups.setdefault((system, count), []).append(index)
    long_way = frozenset(checkpoint.long_way)
    return [Task(range(count), tuple(rows), long_way) for (_, count), rows in groups.items()]


def replay(ledger: Ledger, executor: Executor, tasks: list[Task]) -> None:
    """Run these tasks, and refuse to go on unless they give what they gave before."""
    checkpoint = ledger.checkpoint
    plan = ledger.plan
    differing: set[str] = set()
    refuted: set[str] = set()
    for task in tasks:
        sums = one_by_one(plan, executor, task)
        refuted |= sums.refuted
        for row, state in sums.states.items():
            key = plan.rows[row].key
            now = witness(plan.evaluator().restore(state))
            before = checkpoint.witnesses.get(key, now)
            if not _agree(before, now):
                differing.add(plan.name(row))
            checkpoint.witnesses[key] = now
    doubts = [f"{name} is not homogeneous, as its stored sums assume" for name in sorted(refuted)]
    if differing - refuted:
        doubts.append(
            f"the first realizations no longer give the same sums for {', '.join(sorted(differing - refuted))} "
            "(a part of yours reads data that has changed, or draws random numbers of its own)"
        )
    checkpoint.doubt(doubts)
    ledger.start_over(refuted)


def _agree(before: dict[str, float], now: dict[str, float]) -> bool:
    if before.keys() != now.keys():
        return False
    old = [before[name] for name in now]
    new = list(now.values())
    return np.allclose(old, new, rtol=AGREEMENT, atol=AGREEMENT, equal_nan=True)
