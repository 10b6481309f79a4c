"""The stage from the antennas to the receivers' inputs, before the noise."""

import copy
import functools
from dataclasses import dataclass, replace

import numpy as np

from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.channels.time_domain import received_in_time
from slplink.core.combining import combined
from slplink.core.gain import common_gain
from slplink.core.known_gain import Send, expected_points
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.link import design_checks, learning
from slplink.link.draw import Draw
from slplink.link.emission import Emission
from slplink.link.pilots import HeardPilots, without_pilots
from slplink.link.random_streams import Stream
from slplink.precoders.base import Precoder
from slplink.precoders.methods import receiver_of
from slplink.support import returned_arrays
from slplink.support.arrays import frozen, times_real
from slplink.support.parts import overrides


@dataclass(frozen=True)
class Arrival:
    """The slots of data as the receivers see them without noise. The fields without a comment are ``Outcome``'s."""

    solution: Solution
    received: np.ndarray
    unit: np.ndarray  # the amplitude by which the receivers divide
    turn: np.ndarray | None  # the measured rotation that they undo, as exp(j phase)
    correction: np.ndarray | None  # the measured complex gain over the stated or common gain, if they differ
    margins: np.ndarray
    apex: np.ndarray | float
    pilots: HeardPilots | None
    emission: Emission | None
    noise: np.ndarray  # after the combiners
    at_antennas: np.ndarray  # [R, all slots, K Nr]: the points before the combiners, pilots included

    @property
    def region_gain(self) -> np.ndarray:
        """The gain at which the regions start, after what the true channel does to each user's own signal."""
        return self.solution.user_gain * (1 if self.correction is None else np.abs(self.correction))

    @property
    def told(self) -> np.ndarray:
        """The complex factor from ``received`` back to y."""
        stated = 1 if self.solution.phase is None else np.exp(1j * self.solution.phase)[..., None]
        return self.unit * stated * (1 if self.turn is None else self.turn)


def propagated(
    model: Channel, precoder: Precoder, draw: Draw, problem: Problem, solution: Solution, send: Send
) -> Arrival:
    """Pass a signal through the true channel, take out its pilots, and divide by the gain that receivers are told."""
    through = functools.partial(through_channel, model, draw, earlier=_earlier_samples(draw, problem, solution, send))
    design_checks.refuse_unfit_design(model, precoder, draw, problem, solution, through)
    at_antennas, combiners = through(solution), draw.designs.combiners_with(solution.extras, draw.grid.band.count)
    y, emission, heard = combined(combiners, at_antennas), _emission(draw, solution, at_antennas), None
    if draw.pilots:
        pilots = draw.pilots._replace(noise=combined(combiners, draw.pilots.noise))
        solution, y, heard = without_pilots(draw.grid, pilots, precoder, problem, solution, y)
    y, is_as_expected = solution.turned_back(y), _is_as_expected(model, draw, solution)
    expected = y if is_as_expected else expected_points(problem, solution)
    reached, gain = problem.reached_at(expected), solution.user_gain
    common = common_gain(problem, solution, reached)
    margins = reached / (problem.b * (gain.repeat(2, axis=-1) if gain.shape[-1] > 1 else gain))
    if receiver_of(precoder).folds:
        learnt = learning.of_modulo_scheme(problem, common, expected)
    else:
        learnt = learning.of_scheme(problem, solution, common, expected, margins, send)
    if problem.power_rule.keeps_target or not is_as_expected or learnt.gain is not common or learnt.turn is not None:
        solution, margins = _with_margins(problem, solution, y, learnt)
    gain, turn = learnt if is_as_expected else learning.through_channel(learnt, problem, expected, y)
    correction = None if gain is common and turn is None else gain / common * (1 if turn is None else turn)
    unit = (problem.amplitude if np.ptp(problem.amplitude) else problem.amplitude[:1]) * gain
    received = frozen(times_real(y if turn is None else y * turn.conj(), 1 / unit))
    apex = solution.user_gain / gain
    noise = combined(combiners, draw.noise)
    return Arrival(
        solution, received, unit, turn, correction, frozen(margins), apex, heard, emission, noise, at_antennas
    )


def _is_as_expected(model: Channel, draw: Draw, solution: Solution) -> bool:
    """Return whether the points arrive as the transmitter expects. Only the points can show a design that is hidden."""
    if draw.designs.of_channel(solution.extras) and "extras" in side_information.wanted_by(model.apply):
        return True
    has_own_methods = overrides(model, Channel, "apply", "estimate", "estimate_context")
    return not (model.csi_error or draw.channels.ageing or draw.has_late_paths or has_own_methods)


def _with_margins(
    problem: Problem, solution: Solution, y: np.ndarray, learnt: learning.Learnt
) -> tuple[Solution, np.ndarray]:
    """Return Ax / b on the true channel. Under a budget, QAM's regions start at the stated or the measured gain."""
    y = y if learnt.turn is None else y * learnt.turn.conj()
    if problem.power_rule.keeps_target:
        return solution, problem.margins_at(y)
    if problem.constellation.carries_amplitude:
        solution, stated = copy.copy(solution), solution.gain_stated
        solution.fill_gain(np.where(stated[..., None], solution.user_gain, learnt.gain), stated)
    return solution, problem.margins_at(y / solution.user_gain)


def _earlier_samples(draw: Draw, problem: Problem, solution: Solution, send: Send) -> np.ndarray | None:
    """Return the OFDM symbol before each frame, if the channel must act on the time samples.

    The transmission is taken to go on without a pause, so the frame's own last symbol serves. A frame of one symbol
    cannot interfere with itself, and another symbol is precoded for its channel.
    """
    if solution.samples is None or not (draw.has_late_paths or draw.channels.ageing):
        return None
    if draw.grid.length == 1 and draw.has_late_paths:
        return send(problem.with_indices(draw.earlier_indices)).samples
    return solution.samples[:, -1:]


def through_channel(model: Channel, draw: Draw, solution: Solution, earlier: np.ndarray | None) -> np.ndarray:
    """Return the noiseless signal at the users' antennas, ``[R, L, K Nr]``. For ``earlier``, see above.

    A custom ``apply`` gets the whole chunk, as the model's ``draw`` did. So any arrays that ``draw`` has stored still
    match the realizations.
    """
    if earlier is not None and solution.samples is not None:
        design = design_checks.design_of_frames(draw, solution)
        return received_in_time(draw.channels, design, draw.grid.band, solution.samples, earlier)
    design = draw.designs.of_channel(solution.extras)
    if not overrides(model, Channel, "apply"):
        return draw.channels.received(solution.x, design)
    chunk, offset, count = draw.chunk_channels, draw.offset, len(solution.x)
    padded = (np.arange(len(chunk.channel)) - offset) % count  # by repeating, which keeps the signal's statistics
    extras = {name: array[padded % len(array)] for name, array in design.items()}
    with replace(draw.seeds, first=draw.first - offset).for_parts(Stream.PROPAGATION, model):
        y = side_information.apply(model, chunk.matrix(extras), solution.x[padded], chunk.context, extras)
    y = returned_arrays.values(model, "apply", y, (len(padded), solution.x.shape[1], model.rows))
    return y[offset : offset + count]


def _emission(draw: Draw, solution: Solution, y: np.ndarray) -> Emission | None:
    channels, response = draw.channels, draw.channels.response
    if response is None or solution.samples is None:
        return None
    design = design_checks.design_of_frames(draw, solution)
    return Emission.of(draw.grid.band, solution.samples, y, lambda at: channels.matrix(design, response.at(at)))
