"""Checks of a plan, before anything is drawn."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from slplink.diagnostics.channel_files import channel_file_warnings
from slplink.errors import LevelWarning, PartWarning
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC

if TYPE_CHECKING:
    from slplink.link.chain import Link
    from slplink.planning.keys import Scenario
    from slplink.planning.plan import Case, Plan

FAR_FROM_ONE_DB = 3
"""A mean gain that is further from 1 shifts a curve so much that its SNR axis misleads."""


def plan_warnings(plan: "Plan") -> Iterator[str]:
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


def gain_far_from_one(name: str, gain: float, scenario: "Scenario") -> Iterator[str]:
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


def perfect_predistortion(case: "Case", link: "Link") -> Iterator[str]:
    """Warn of perfect predistortion.

    A scheme that chooses an amplifier's output never suffers from the amplifier's curve.
    """
    only_rounds = type(link.front_end).distort in (FrontEnd.distort, DAC.distort)
    if link.transmitter.precoder.fits_front_end and not only_rounds:
        yield PartWarning.text(
            f"{case.choice.label} chooses the output of {case.front_end.label} itself, as if it predistorted "
            "perfectly. It is limited by the front end's set of outputs, and not by the distortion."
        )
