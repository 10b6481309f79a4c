"""From the antennas to the receivers' inputs, before the noise."""

from dataclasses import dataclass, replace

import numpy as np

from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.core.frames import propagate_frames
from slplink.core.gain import receiver_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.designs.built_in import acting_extras
from slplink.errors import InputError
from slplink.link.chunks import Chunks
from slplink.link.emission import Emission
from slplink.link.outcome import Draw
from slplink.link.pilot_slots import HeardPilots
from slplink.link.random_streams import Stream, seeded
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import overrides


@dataclass(frozen=True)
class Arrival:
    """The noiseless points as the receivers see them. The fields are those of ``Outcome``."""

    received: np.ndarray
    unit: np.ndarray  # the amplitude by which the receivers divide
    margins: np.ndarray
    apex: np.ndarray | float
    pilots: HeardPilots | None = None
    emission: Emission | None = None


def through_channel(model: Channel, chunks: Chunks, draw: Draw, solution: Solution) -> np.ndarray:
    """Return the noiseless received signal, ``[R, L, K]``.

    A channel that ignores what the scheme relies on is refused.
    """
    y = _applied(model, chunks, draw, solution)
    for name in acting_extras(draw.problem.context, solution.extras) if draw.first == 0 and solution.x.any() else []:
        turned = replace(solution, extras=solution.extras | {name: -solution.extras[name]})
        if np.array_equal(y, _applied(model, chunks, draw, turned)):
            raise InputError(
                f"{type(model).__name__} ignores extras[{name!r}], on which the scheme relies. Derive the channel "
                "from slplink.RISChannel, or give it an apply(self, channel, x, context, extras) that uses them."
            )
    return y


def _applied(model: Channel, chunks: Chunks, draw: Draw, solution: Solution) -> np.ndarray:
    """Apply the channel.

    A custom ``apply`` gets the whole chunk, as the model's ``draw`` did. So any arrays that ``draw`` has stored still
    match the realizations.
    """
    if draw.response:
        return propagate_frames(draw.channel, solution.x)
    if not overrides(model, Channel, "apply"):
        y = model.apply(draw.channel, solution.x)
        return draw.ageing.apply(y, solution.x) if draw.ageing else y
    channel, context, offset = draw.channel, draw.problem.context, 0
    if draw.chunk_channel is not None:
        channel, context, offset = draw.chunk_channel, draw.chunk_context, chunks.offset(draw.first)
    count = len(solution.x)
    padded = (np.arange(len(channel)) - offset) % count  # by repeating, which keeps the signal's statistics
    extras = {name: array[padded % len(array)] for name, array in solution.extras.items()}
    chunk_start = replace(draw, first=draw.first - offset)
    with seeded(chunk_start, chunks, Stream.PROPAGATION, model):
        y = side_information.apply(model, channel, solution.x[padded], context, extras)
    y = returned_arrays.values(model, "apply", y, (len(channel), solution.x.shape[1], model.users))
    return y[offset : offset + count]


def divided_by_gain(problem: Problem, solution: Solution, y: np.ndarray, pilots: HeardPilots | None = None) -> Arrival:
    """Return the noiseless received signal y in the constellation's units, and its margins."""
    y = solution.turned_back(y)
    gain, told = solution.user_gain, receiver_gain(problem, solution)
    margins = problem.margins_at(y if problem.power_rule.keeps_target else y / gain)
    amplitude = problem.amplitude if np.ptp(problem.amplitude) else problem.amplitude[:1]
    unit = amplitude * told
    return Arrival(frozen(y / unit), unit, frozen(margins), gain / told, pilots)
