"""Checks of a plan, before anything is drawn."""

import math
from collections.abc import Iterator

from slplink.diagnostics.channel_files import channel_file_warnings
from slplink.diagnostics.wideband import wideband_notes
from slplink.errors import LevelWarning, PartWarning
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC
from slplink.planning.cases import Case
from slplink.planning.plan import Plan
from slplink.planning.scenario import Scenario

FAR_FROM_ONE_DB = 3
"""A mean gain that is further from 1 shifts a curve so much that its SNR axis misleads."""


def add_remarks(plan: Plan) -> None:
    """Add what the checks find to the plan's notes and warnings."""
    plan.warnings += plan_warnings(plan)
    for number, system in enumerate(plan.systems):
        if (band := plan.grids[number].band).is_wideband:
            label, has_default_prefix = system["channel"].label, system["cyclic_prefix"] is None
            plan.notes += wideband_notes(plan.channel(number), label, band, has_default_prefix)
    for case in plan.cases if plan.scenario.limited else []:
        remarks = plan.notes if case.front_end.built_in else plan.warnings
        remarks += perfect_predistortion(case)
    plan.notes, plan.warnings = list(dict.fromkeys(plan.notes)), list(dict.fromkeys(plan.warnings))


def plan_warnings(plan: Plan) -> Iterator[str]:
    scenario = plan.scenario
    if plan.file:
        yield from channel_file_warnings(plan.file.stored)
        if scenario.channel_normalize == "none":
            yield from gain_far_from_one(plan.file.name, plan.file.stored.gain, scenario)
    if scenario.budget_key and (least := min(scenario.path_loss_db or [0])) > FAR_FROM_ONE_DB:
        yield LevelWarning.text(
            f"{scenario.budget_key} is measured at the transmitter, and because of path_loss_db every user receives "
            f"at least {least:g} dB less. Unless you mean that, give the losses relative to the strongest user."
        )


def gain_far_from_one(name: str, gain: float, scenario: Scenario) -> Iterator[str]:
    """``snr_db`` is P / sigma^2 at the transmitter, which is what a user receives only if the channel's gain is 1."""
    gain_db = 10 * math.log10(gain) if gain > 0 else -math.inf
    if not (key := scenario.budget_key) or abs(gain_db) <= FAR_FROM_ONE_DB:
        return
    levels = getattr(scenario, key)

    def span(shift: float) -> str:
        return " to ".join(dict.fromkeys(f"{level + shift:.1f}" for level in (min(levels), max(levels))))

    ratio = "SNR" if key == "snr_db" else "Eb/N0"
    yield LevelWarning.text(
        f"The mean gain of {name} is {gain_db:.1f} dB, so {key} = {span(0)} is a received {ratio} of "
        f"{span(gain_db)} dB, whatever the noise_variance. "
        "Unless you mean that, set channel_normalize to overall, or to user."
    )


def perfect_predistortion(case: Case) -> Iterator[str]:
    """Warn of perfect predistortion.

    A scheme that chooses an amplifier's output never suffers from the amplifier's curve.
    """
    only_rounds = type(case.front_end.build(**case.front_end_options)).distort in (FrontEnd.distort, DAC.distort)
    if not only_rounds and case.choice.build(**case.options).fits_front_end:
        yield PartWarning.text(
            f"{case.choice.label} chooses the output of {case.front_end.label} itself, as if it predistorted "
            "perfectly. It is limited by the front end's set of outputs, and not by the distortion."
        )
