"""The one way in which a record of an earlier release enters a run."""

from typing import Any

from slplink.compat import release_0_1, release_0_2, revision_3, revision_4
from slplink.errors import InputError
from slplink.planning.plan import Plan
from slplink.storage.checkpoint import REVISION, damage_reported

Record = dict[str, Any]
UPGRADES = {1: release_0_1.upgrade, 2: release_0_2.upgrade, 3: revision_3.upgrade, 4: revision_4.upgrade}
"""For each revision of the checkpoint, the step that upgrades it to the next.

A step refuses sums that have since been corrected.
"""


def scenario_keys(record: Record) -> Record:
    """Return the scenario of a ``run.json`` or a checkpoint, in today's keys."""
    keys = record["scenario"] | {"format_version": record["format_version"]}
    written_by_0_1 = "revision" not in record and "backend" not in record
    if keys.pop("rules_of_0_1", False) or written_by_0_1:
        keys["begun_by"] = release_0_1.RELEASE
    return keys


def prepare(plan: Plan, checkpoint: Record | None) -> Record | None:
    """Give a plan the conventions of the run that it continues or repeats. Returns the checkpoint in today's form."""
    folder = plan.scenario.out
    if not checkpoint or not folder:
        if plan.scenario.begun_by == release_0_1.RELEASE:
            release_0_1.follow(plan, release_0_1.conventions_for_a_repetition(plan))
        return None
    with damage_reported(folder):
        checkpoint = {"revision": 1, **checkpoint, "scenario": scenario_keys(checkpoint)}
        while upgrade := UPGRADES.get(checkpoint["revision"]):
            checkpoint = upgrade(checkpoint, plan, folder) | {"revision": checkpoint["revision"] + 1}
        if checkpoint["revision"] > REVISION:
            raise InputError(f"cannot resume {folder}: a later slplink wrote it. Upgrade your installation of slplink.")
        if checkpoint["rows"] and any(checkpoint["conventions"].values()):
            release_0_1.follow(plan, checkpoint["conventions"])
    return checkpoint
