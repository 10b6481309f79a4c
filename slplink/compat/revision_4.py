"""Checkpoints from before MMSE and CI-MMSE took the back-off into account. Those with such sums are refused."""

from pathlib import Path
from typing import Any

from slplink.compat.release_0_1 import corrected
from slplink.planning.plan import Plan
from slplink.precoders.base import innermost
from slplink.precoders.constructive.active_set import CIMMSE
from slplink.precoders.linear.closed_form import MMSE
from slplink.storage.checkpoint import stored_sums


def upgrade(checkpoint: dict[str, Any], plan: Plan, folder: Path) -> dict[str, Any]:
    rows = zip(plan.rows, stored_sums(plan, checkpoint["rows"]), strict=True)
    for number in dict.fromkeys(row.case for row, evaluator in rows if evaluator.sums):
        case = plan.cases[number]
        link = plan.link(case)
        is_regularised = isinstance(innermost(link.transmitter.precoder), MMSE | CIMMSE)
        if is_regularised and link.front_end.backoff_db and not link.grid:
            raise corrected(folder, case.choice.name, "it was regularised for the whole budget, without the back-off")
    return checkpoint
