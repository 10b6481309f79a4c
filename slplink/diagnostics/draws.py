"""Checks of the channels that a run draws."""

from collections.abc import Iterator

import numpy as np

from slplink.designs.sensing import DESIRED_PATTERN, beams
from slplink.diagnostics.plans import gain_far_from_one
from slplink.errors import ChannelWarning
from slplink.link.channel_source import ChannelSource
from slplink.link.draw import Draw
from slplink.planning.scenario import Scenario
from slplink.support.parts import is_built_in

STANDARD_ERRORS = 5
"""A deviation of fewer standard errors may be chance."""


def first_draw_warnings(source: ChannelSource, first: Draw, scenario: Scenario) -> Iterator[str]:
    """Yield the warnings for the first chunk of a system whose channel or transmitter is a user's."""
    name, gains = type(source.model).__name__, model_gains(first)
    gain = gains.mean()
    if not is_built_in(source.model) and gain and abs(np.log(gain)) >= STANDARD_ERRORS / np.sqrt(gains.size):
        whole_db = round(10 * np.log10(gain))  # so that the systems of a sweep share one warning
        yield from gain_far_from_one(name, 10 ** (whole_db / 10), scenario)
    if source.normalization and source.normalization.measured:
        gain, error = source.normalization.measured
        yield ChannelWarning.text(
            f"{name} is normalised by a mean gain of {gain:.3g}, as measured to within {2 * error:.0%}. "
            "For the exact value, set its attribute mean_gain."
        )
    asked = source.context.get(DESIRED_PATTERN, beams())
    is_default = np.array_equal(asked, beams())  # that of ISAC, which the user has not asked for
    if not is_default and not np.array_equal(first.problem.context[DESIRED_PATTERN][0, 0], asked):
        yield ChannelWarning.text(f"{name} attaches its own {DESIRED_PATTERN}, so beams_deg is not used.")


def model_gains(draw: Draw) -> np.ndarray:
    """Return |h|^2 of the model's own draws, before any path loss."""
    return np.abs(draw.channel) ** 2 / np.reshape(draw.streams.path_gain, (-1, 1))
