"""Signs that a link with a user's part does not simulate what the user meant."""

from collections.abc import Iterator

import numpy as np

from slplink.channels.models import Channel
from slplink.channels.side_information import wanted_by
from slplink.core.gain import mean_scale, nearest_scale
from slplink.core.problem import Problem
from slplink.hardware.front_ends import is_limited
from slplink.link.outcome import Outcome
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter
from slplink.precoders.base import innermost
from slplink.support.overrides import is_built_in, overrides
from slplink.support.returned_arrays import labels

LEAST_SLACK, MOST_SLACK = 1.02, 10 ** (1 / 20)
"""How far the points' scale may be from the assumed one: the more the looser they fit it, up to 1 dB."""
MIN_SLOTS = 16
"""Fewer may share a property by chance."""
OTHER_DECISIONS = 0.05
"""A receiver that leaves the nearest point this often works on another principle."""


def remarks(
    transmitter: Transmitter, channel: Channel, receiver: Receiver, outcome: Outcome, noisy: np.ndarray
) -> Iterator[str]:
    """Warnings on an outcome. ``noisy`` is what the receiver got."""
    scheme = innermost(transmitter.precoder)
    name, receiver_name = type(scheme).__name__, type(receiver).__name__
    constellation = transmitter.constellation
    stated = outcome.solution.gain_stated.any()
    qam = constellation.carries_amplitude
    coded = outcome.decoded is not None
    designed = is_built_in(scheme) and scheme.fits_front_end and not overrides(channel, Channel, "apply")
    if (qam or coded) and not designed and (scale := misjudged_scale(outcome.draw.problem, outcome.received)):
        cure = f"{'check the' if stated else 'state a'} gain, so that Hx = gain * amplitude * symbols"
        if overrides(channel, Channel, "apply"):
            cure += f"; receivers are not told what {type(channel).__name__}.apply does"
        yield (
            f"With {name} the points arrive {'stronger' if scale > 1 else 'weaker'} than the receivers assume, "
            f"which causes errors. Unless you mean that, {cure}."
        )
    if outcome.solution.undeclared_fit:
        yield (
            f"{name}'s signal already fits the front end, but it was scaled to the budget and passed through again. "
            "Unless you mean that, declare fits_front_end = True."
        )
    if outcome.balanced and not stated and outcome.solution.extras and "extras" in wanted_by(channel.apply):
        yield (
            f"{name} states no gain, so it is derived from slot.channel, without what its extras do in "
            f"{type(channel).__name__}.apply. If they change the points, state the gain."
        )
    derived = qam and outcome.balanced and not stated
    if derived and not is_limited(outcome.front_end) and _same_power_in_each_slot(outcome):
        yield (
            f"{name} sends the same power in every slot, but QAM receivers know one gain for a whole block. "
            "Unless you mean that, leave x unnormalised, or state each slot's gain."
        )
    elif qam and not stated and _own_gain_for_each_user(outcome):
        yield (
            f"With {name} each user's points arrive at another scale, but QAM receivers assume one for all. "
            "Unless you mean that, state each user's gain."
        )
    if overrides(receiver, Receiver, "detect"):
        unusual = np.mean(labels(outcome.detected) != constellation.nearest(noisy)) > OTHER_DECISIONS
        if unusual and derived:
            yield (
                f"The gain of {name} is derived for a receiver that picks the nearest point, which {receiver_name} "
                "does not. If it relies on the scale, as a modulo receiver does, state the gain."
            )
        if unusual and coded and not overrides(receiver, Receiver, "decode"):
            yield f"{receiver_name}.detect changes ber alone: decoding starts from y again. Override decode too."


def misjudged_scale(problem: Problem, received: np.ndarray) -> float | None:
    """The scale of points in the receivers' units, if it is far from 1 for linear and constructive schemes alike."""
    margins = problem.margins_at(received * problem.amplitude)
    wanted = problem.constellation.offsets[problem.indices].reshape(margins.shape)
    sent = np.repeat(received != 0, 2, axis=-1)
    if not sent.any():
        return None
    reached = (margins * wanted)[sent]
    wanted = wanted[sent]
    pinned = problem.pinned[sent]
    if pinned.any():
        constructive = float(nearest_scale(reached, wanted, pinned))
        misfit = np.std(reached[pinned] / constructive - wanted[pinned])
        slack = min(LEAST_SLACK + misfit, MOST_SLACK)
    else:
        constructive = float(np.quantile(reached / wanted, 0.25))
        slack = MOST_SLACK
    low, high = sorted((constructive, float(mean_scale(reached, wanted))))
    if low > slack:
        return low
    return high if high < 1 / slack else None


def _same_power_in_each_slot(outcome: Outcome) -> bool:
    power = outcome.solution.power
    level = np.allclose(power, power[:, :1], rtol=1e-5, atol=0)
    return bool(level and power.any() and power.size >= MIN_SLOTS and power.shape[1] > 1)


def _own_gain_for_each_user(outcome: Outcome) -> bool:
    """Whether the points are free of interference, but for a factor that differs between the users."""
    ratio = outcome.received / outcome.draw.problem.symbols
    clean = (np.abs(ratio.imag) <= 1e-4 * np.abs(ratio.real)).all() and outcome.draw.problem.symbols.imag.any()
    uneven = (ratio.real.max(axis=-1) > LEAST_SLACK * ratio.real.min(axis=-1)).any()
    return bool(clean and uneven and ratio[..., 0].size >= MIN_SLOTS)
