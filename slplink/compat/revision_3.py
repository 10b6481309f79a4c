"""Checkpoints from before interference counted as noise. Those whose sums have since been corrected are refused."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from slplink.compat.release_0_1 import corrected
from slplink.core.solution import Status
from slplink.diagnostics.outcomes import target_use_in
from slplink.evaluation.evaluator import Evaluator
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC, is_limited
from slplink.hardware.sets import is_one_bit, projects_as, uneven_levels
from slplink.link.chain import Link
from slplink.link.outcome import Draw
from slplink.planning.plan import Plan, Row
from slplink.precoders.base import innermost
from slplink.precoders.limited.max_margin import MaxMargin
from slplink.precoders.linear.closed_form import ZF
from slplink.precoders.target_search import TargetUse
from slplink.receivers.base import Receiver
from slplink.storage.checkpoint import stored_sums
from slplink.support.parts import is_built_in, overrides


def upgrade(checkpoint: dict[str, Any], plan: Plan, folder: Path) -> dict[str, Any]:
    _refuse_lost_rows(checkpoint, plan, folder)
    for row, evaluator in zip(plan.rows, stored_sums(plan, checkpoint["rows"]), strict=True):
        choice = plan.cases[row.case].choice
        with choice.context():
            cause = _correction(plan, row, evaluator) if evaluator.sums else None
        if cause:
            raise corrected(folder, choice.name, cause)
    return checkpoint


def _correction(plan: Plan, row: Row, evaluator: Evaluator) -> str | None:
    """Return why a row's stored sums are wrong, if they are."""
    case = plan.cases[row.case]
    decoded = "block_errors" in evaluator.sums
    if plan.built_in(case) and not decoded:
        return None
    link = plan.link(case)
    if decoded and _left_errors(plan, row, link, evaluator):
        return "the demapper counted thermal noise alone, and not the interference or distortion that was left"
    if isinstance(link.transmitter.precoder, MaxMargin) and _levels_were_misjudged(link.front_end):
        return "the converter's levels were taken to be evenly spaced, and as many as its bits say"
    if plan.scenario.balances and _direction_follows_target(plan, row, link):
        return "it was solved at a target of 0 dB and then scaled up, though its direction depends on the target"
    return None


def _levels_were_misjudged(front_end: FrontEnd) -> bool:
    said_one_bit = projects_as(front_end, DAC) and getattr(front_end, "bits", None) == 1
    return uneven_levels(front_end) is not None or (said_one_bit and not is_one_bit(front_end))


def _refuse_lost_rows(checkpoint: dict[str, Any], plan: Plan, folder: Path) -> None:
    """Refuse stored rows in which a one-bit scheme ran behind a converter with other levels. They are now skipped."""
    own = [case for case in plan.cases if not case.front_end.built_in]
    misjudged = {case.front_end.label for case in own if _levels_were_misjudged(plan.link(case).front_end)}
    kept = {(row.cells["precoder"], row.cells["front_end"]) for row in plan.rows}
    for cells in map(json.loads, checkpoint["rows"]):
        if cells.get("front_end") in misjudged and (cells["precoder"], cells["front_end"]) not in kept:
            raise corrected(folder, cells["precoder"], f"{cells['front_end']} was taken for a converter of one bit")


def _left_errors(plan: Plan, row: Row, link: Link, evaluator: Evaluator) -> bool:
    """Return whether some points have missed the regions that the receivers assume."""
    if not evaluator.sums["outages"].total:
        return False
    scheme = link.transmitter.precoder
    exact = plan.built_in(plan.cases[row.case]) and (scheme.optimal or isinstance(scheme, ZF))
    undisturbed = not link.channel.csi_error and not is_limited(link.front_end)
    if exact and undisturbed and evaluator.statuses.keys() == {Status.OVER_BUDGET}:
        return False  # they missed the target only, and the receivers were told so
    if overrides(link.receiver, Receiver, "decode"):  # it may cancel the errors of the points
        outcome = next(link.send(_first_draw(plan, link), [row.level], plan.scenario.balances, row.cap_db))
        return not np.allclose(np.asarray(outcome.decoder_variance), outcome.noise_variance, atol=0)
    return True


def _direction_follows_target(plan: Plan, row: Row, link: Link) -> bool:
    if is_built_in(innermost(link.transmitter.precoder)):
        return False
    with contextlib.suppress(Exception):  # a scheme that fails here is left to the run, which reports that
        problem = link.aim(_first_draw(plan, link).problem, row.level, balance=True)
        return target_use_in(link, problem) in (TargetUse.SHAPE_AND_POWER, TargetUse.SHAPE_ALONE)
    return False


def _first_draw(plan: Plan, link: Link) -> Draw:
    link.notify = lambda _: None  # the run has given its warnings
    return link.draw(range(link.chunk_size), plan.scenario.seed)
