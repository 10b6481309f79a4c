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
    plan, groups = checkpoint.plan, dict[tuple[int, int], list[int]]()
    for index, (row, evaluator) in enumerate(zip(plan.rows, checkpoint.evaluators, strict=True)):
        if evaluator.realizations and not plan.built_in(plan.cases[row.case]):
            first_chunk = min(evaluator.realizations, plan.chunks[plan.system(index)].first)
            count = checkpoint.witnesses.get(row.key, {}).get("realizations", first_chunk)
            groups.setdefault((plan.system(index), int(count)), []).append(index)
    return [Task(range(count), tuple(rows), frozenset(checkpoint.long_way)) for (_, count), rows in groups.items()]


def replay(ledger: Ledger, executor: Executor, tasks: list[Task]) -> None:
    """Run these tasks, and refuse to go on unless they give what they gave before."""
    checkpoint, plan = ledger.checkpoint, ledger.plan
    differing, refuted = set(), set()
    for task in tasks:
        sums = one_by_one(plan, executor, task)
        refuted |= sums.refuted
        for row, state in sums.states.items():
            key, now = plan.rows[row].key, witness(plan.evaluator().restore(state))
            if not _agree(checkpoint.witnesses.get(key, now), now):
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
    old, new = [before[name] for name in now], list(now.values())
    return np.allclose(old, new, rtol=AGREEMENT, atol=AGREEMENT, equal_nan=True)
