"""The stage from the antennas to the receivers' inputs, before the noise."""

from dataclasses import dataclass, replace

import numpy as np

from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.core.gain import receiver_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.link import design_checks
from slplink.link.draw import Draw
from slplink.link.emission import Emission
from slplink.link.pilots import HeardPilots, without_pilots
from slplink.link.random_streams import Stream
from slplink.precoders.base import Precoder
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.parts import overrides


@dataclass(frozen=True)
class Arrival:
    """The slots of data as the receivers see them without noise. The fields are those of ``Outcome``."""

    solution: Solution
    received: np.ndarray
    unit: np.ndarray  # the amplitude by which the receivers divide
    margins: np.ndarray
    apex: np.ndarray | float
    pilots: HeardPilots | None
    emission: Emission | None


def propagated(model: Channel, precoder: Precoder, draw: Draw, problem: Problem, solution: Solution) -> Arrival:
    """Pass a signal through the true channel, take out its pilots, and divide by the gain that receivers are told."""
    y = through_channel(model, draw, solution)
    if solution.extras:
        design_checks.refuse_hidden_design(model, precoder, draw, problem, solution)
        if draw.first == 0:
            design_checks.refuse_nonlinear_design(model, draw.channels, solution.extras)
            design_checks.refuse_ignored_design(model, draw, solution, lambda each: through_channel(model, draw, each))
    emission, heard = _emission(draw, solution, y), None
    if draw.pilots:
        solution, y, heard = without_pilots(draw.grid, draw.pilots, precoder, problem, solution, y)
    y = solution.turned_back(y)
    gain, told = solution.user_gain, receiver_gain(problem, solution)
    margins = problem.margins_at(y if problem.power_rule.keeps_target else y / gain)
    unit = (problem.amplitude if np.ptp(problem.amplitude) else problem.amplitude[:1]) * told
    return Arrival(solution, frozen(y / unit), unit, frozen(margins), gain / told, heard, emission)


def through_channel(model: Channel, draw: Draw, solution: Solution) -> np.ndarray:
    """Return the noiseless received signal, ``[R, L, K]``.

    A custom ``apply`` gets the whole chunk, as the model's ``draw`` did. So any arrays that ``draw`` has stored still
    match the realizations.
    """
    if not overrides(model, Channel, "apply"):
        return draw.channels.received(solution.x, solution.extras)
    chunk, offset, count = draw.chunk_channels, draw.offset, len(solution.x)
    padded = (np.arange(len(chunk.channel)) - offset) % count  # by repeating, which keeps the signal's statistics
    extras = {name: array[padded % len(array)] for name, array in solution.extras.items()}
    with replace(draw.seeds, first=draw.first - offset).for_parts(Stream.PROPAGATION, model):
        y = side_information.apply(model, chunk.matrix(extras), solution.x[padded], chunk.context, extras)
    y = returned_arrays.values(model, "apply", y, (len(padded), solution.x.shape[1], model.users))
    return y[offset : offset + count]


def _emission(draw: Draw, solution: Solution, y: np.ndarray) -> Emission | None:
    channels, response = draw.channels, draw.channels.response
    if response is None or solution.samples is None:
        return None
    design = design_checks.design_of_frames(channels, solution, y)
    return Emission.of(draw.grid.band, solution.samples, y, lambda at: channels.matrix(design, response.at(at)))
