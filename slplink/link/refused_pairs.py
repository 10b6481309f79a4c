"""The one table of the features that do not work together. The manual's table is generated from it."""

from collections.abc import Mapping
from enum import StrEnum

from slplink.errors import InputError


class Feature(StrEnum):
    """Each value is the feature's name in a message. Backticks mark code for the manual."""

    SUBCARRIERS = "`subcarriers`"
    DOPPLER = "`doppler`"
    IMPORTANCE = "`sampling = importance`"
    NORMALIZATION = "`channel_normalize`"
    SLOT_BUDGET = "`budget = slot`"
    PILOTS = "`receiver_gain = pilots`"
    CHANNEL_ERROR = "`csi_error` or a channel's own `estimate`"
    RATE = "`metrics = rate`"
    CAPACITY = "`metrics = capacity`"
    GAUSSIAN_RATE = "`metrics = gaussian_rate`"
    NO_BUDGET = "an SINR target alone"
    OWN_SIGNAL = "a channel with its own `apply` or `noise`"
    SHORT_BLOCK = "a block of fewer than 8 slots of data"
    GAIN_OF_EACH_SLOT = "a gain that changes from slot to slot"
    TARGET_ERRORS = "`target_errors`"
    SAMPLES = "`samples`"
    TRACE = "a scheme's `trace`"
    UNWEIGHTED_FIGURE = "a figure of the time or of the largest violation"
    OVERLOAD = "more antennas at the users than at the transmitter"
    UNKNOWN_DENSITY = "a channel other than the built-in Rayleigh and Kronecker models"
    NO_DIRECT_PATH = "a channel whose `mean_gain` is 0"
    SIDE_INFORMATION = "a channel that has a context but no `apply_design`"
    OWN_APPLY = "a channel with its own `apply`"
    OWN_ESTIMATE = "a channel with its own `estimate`"
    OWN_FLAT_DRAW = "a multipath channel that overrides only `draw`"
    OWN_UPDATE = "an evaluator with its own `update`"
    NO_LLRS = "a receiver that has its own `detect` or `decode`, but no `llr`"
    MODULO_ESTIMATE = "a modulo receiver that estimates its gain"
    EXTRAS_IN_APPLY = "a channel whose `apply` reads a scheme's extras"
    DESIGN = "`apply_design`"
    JOINT_DETECTION = "a receiver's `joint_llr`"
    BLIND = "`receiver_gain = blind`"
    MODULO = "a modulo receiver"
    ARRAY = "a designed `array`"
    PATTERN = "a desired pattern of radiation"
    SCHEMES_DESIGN = "a channel that only schemes design"
    POWER_GROUPS = "`power_groups`"
    UNEQUAL_GROUPS = "`power_groups` of unequal sizes"
    OWN_LIMIT = "a transmitter's own `power_limit`"
    FRONT_END = "a `front_end`"
    DERIVED_GAIN = "a gain that is not stated, or that a front end distorts"


F = Feature
TO_APPLY_DESIGN = "Return the designed channel from `apply_design(self, channel, context, extras)` instead"
REFUSED_PAIRS = {
    (F.SUBCARRIERS, F.IMPORTANCE): "A frame has too many channels to weight",
    (F.SUBCARRIERS, F.SLOT_BUDGET): "A whole frame shares its budget",
    (F.SUBCARRIERS, F.OWN_APPLY): "That method takes one channel for a whole block",
    (F.SUBCARRIERS, F.OWN_FLAT_DRAW): "That method gives no paths. Override `draw_paths` too",
    (F.DOPPLER, F.OWN_APPLY): "That method takes one channel for a whole block",
    (F.NORMALIZATION, F.OWN_APPLY): "That method may rely on the scale. Normalise the channels in `draw` instead",
    (F.NORMALIZATION, F.OWN_ESTIMATE): "That method may rely on the scale. Normalise the channels in `draw` instead",
    (
        F.NORMALIZATION,
        F.SIDE_INFORMATION,
    ): "The context may rely on the scale. Normalise the channels in `draw` instead",
    (F.NORMALIZATION, F.NO_DIRECT_PATH): "The gain is measured before any design, and there it is zero",
    (F.IMPORTANCE, F.UNKNOWN_DENSITY): "The weights need the probability density of the channels",
    (F.IMPORTANCE, F.OVERLOAD): "The weights are known only if H has no more rows than columns",
    (F.IMPORTANCE, F.TARGET_ERRORS): "Errors are drawn on purpose. Stop by `target_width` instead",
    (F.IMPORTANCE, F.SAMPLES): "Received points have no weights",
    (F.IMPORTANCE, F.UNWEIGHTED_FIGURE): "These columns cannot be weighted",
    (F.IMPORTANCE, F.TRACE): "A trace cannot be weighted",
    (F.IMPORTANCE, F.OWN_UPDATE): "That method may not weight its sums. Override only `metrics`",
    (F.SLOT_BUDGET, F.MODULO_ESTIMATE): "It estimates one amplitude for a whole block. Set `budget = block`",
    (F.RATE, F.SHORT_BLOCK): "Its gain and its interference would tell the receivers about the data. Give a longer "
    "`block_length`",
    (F.RATE, F.GAIN_OF_EACH_SLOT): "It would tell the receivers about the data. State one gain for a block, and use "
    "`budget = block`",
    (F.CAPACITY, F.NO_BUDGET): "A capacity needs a power budget. Give `snr_db`",
    (F.CAPACITY, F.OWN_SIGNAL): "It is the capacity of H with Gaussian noise",
    (F.CAPACITY, F.SCHEMES_DESIGN): "The best design is not known",
    (F.CAPACITY, F.POWER_GROUPS): "It is the capacity under the total limit",
    (F.POWER_GROUPS, F.OWN_LIMIT): "Each says what the budget limits. Put the groups into that limit's `load`",
    (F.UNEQUAL_GROUPS, F.FRONT_END): "It gives each antenna the same share of the budget, but the groups do not",
    (F.GAUSSIAN_RATE, F.OWN_SIGNAL): "The SINR is that of H with Gaussian noise",
    (F.GAUSSIAN_RATE, F.DOPPLER): "The SINR changes within a block",
    (F.GAUSSIAN_RATE, F.SLOT_BUDGET): "No scheme is then linear",
    (F.JOINT_DETECTION, F.BLIND): "Without pilots, a user cannot tell its streams apart",
    (F.JOINT_DETECTION, F.MODULO): "Shifted symbols pass through no linear channel that a user could learn",
    (F.ARRAY, F.PATTERN): "That pattern is defined for a fixed array with a chain for each antenna",
    (F.RATE, F.NO_LLRS): "The rate comes from the LLRs. Override `llr(self, y, noise_variance)` too",
    (F.DESIGN, F.EXTRAS_IN_APPLY): "The design would be applied twice. Remove the argument `extras` from `apply`, "
    "and call `super().apply(channel, x)`",
    (F.PILOTS, F.EXTRAS_IN_APPLY): f"The pilots would ignore the design. {TO_APPLY_DESIGN}",
    (F.CHANNEL_ERROR, F.EXTRAS_IN_APPLY): f"The design would rest on the exact context. {TO_APPLY_DESIGN}",
    (F.DERIVED_GAIN, F.EXTRAS_IN_APPLY): f"The gain would ignore the design. {TO_APPLY_DESIGN}",
}
Features = Mapping[Feature, object]
"""A feature is present if its value is true. A text names the part that has the feature."""


def first_refusal(features: Features) -> str | None:
    present = {feature for feature, value in features.items() if value}
    for pair, reason in REFUSED_PAIRS.items():
        if present.issuperset(pair):
            first, second = (f"{each} ({features[each]})" if isinstance(features[each], str) else each for each in pair)
            return f"{first} does not work with {second}. {reason}.".replace("`", "")
    return None


def refuse_pairs(features: Features) -> None:
    if refusal := first_refusal(features):
        raise InputError(refusal)


def manual_table() -> str:
    rows = (f"| {first} | {second} | {reason}. |" for (first, second), reason in REFUSED_PAIRS.items())
    return "\n".join(["| This | does not work with | Why, and what to do |", "|---|---|---|", *rows])
