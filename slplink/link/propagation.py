"""From the antennas to the receivers' inputs, before the noise."""

from dataclasses import dataclass, replace

import numpy as np

from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.core.gain import constraints, mean_scale
from slplink.core.problem import Problem, propagate
from slplink.core.solution import Solution
from slplink.link.chunks import Chunks
from slplink.link.outcome import Draw
from slplink.link.random_streams import Stream, seeded
from slplink.support import returned_arrays
from slplink.support.arrays import frozen
from slplink.support.overrides import overrides


@dataclass(frozen=True)
class Arrival:
    """A transmission as it reaches the receivers. The fields are those of ``Outcome``."""

    solution: Solution
    seconds: float
    received: np.ndarray
    unit: np.ndarray  # the amplitude by which the receivers divide
    margins: np.ndarray
    apex: np.ndarray | float


def through_channel(model: Channel, chunks: Chunks, draw: Draw, solution: Solution) -> np.ndarray:
    """The noiseless received signal, ``[R, L, K]``.

    A user's ``apply`` gets the whole chunk, as its ``draw`` did, so that what that drew still lines up.
    """
    if not overrides(model, Channel, "apply"):
        return model.apply(draw.channel, solution.x)
    if draw.chunk_channel is None:
        channel = draw.channel
        context = draw.problem.context
        offset = 0
    else:
        channel = draw.chunk_channel
        context = draw.chunk_context
        offset = chunks.offset(draw.first)
    count = len(solution.x)
    padded = (np.arange(len(channel)) - offset) % count  # by repeating, which keeps the signal's statistics
    extras = {name: array[padded % len(array)] for name, array in solution.extras.items()}
    chunk_start = replace(draw, first=draw.first - offset)
    with seeded(chunk_start, chunks, Stream.PROPAGATION, model):
        y = side_information.apply(model, channel, solution.x[padded], context, extras)
    y = returned_arrays.values(model, "apply", y, (len(channel), *draw.noise.shape[1:]))
    return y[offset : offset + count]


def arrival(problem: Problem, solution: Solution, seconds: float, y: np.ndarray, shared_budget: bool) -> Arrival:
    """The received signal y in the receivers' units, and its margins."""
    y = solution.turned_back(y)
    gain = solution.user_gain
    if problem.power_budget is None or problem.capped:  # margins count from the target
        margins = problem.margins_at(y)
        told = gain
    else:
        margins = problem.margins_at(y / gain)
        told = _told_gain(problem, solution, shared_budget)
    amplitude = problem.amplitude if np.ptp(problem.amplitude) else problem.amplitude[:1]
    unit = amplitude * told
    return Arrival(solution, seconds, frozen(y / unit), unit, frozen(margins), gain / told)


def _told_gain(problem: Problem, solution: Solution, shared_budget: bool) -> np.ndarray:
    """Under a budget. PSK's derived gain is the worst margin, far below where most points of MMSE lie."""
    stated = solution.gain_stated[..., None]
    if problem.constellation.carries_amplitude or stated.all():
        return solution.user_gain
    received = propagate(problem.channel, solution.x) * ~stated
    reached, wanted, _ = constraints(problem, received, shared_budget)
    return np.where(stated, solution.user_gain, mean_scale(reached, wanted)[..., None])
