"""The stage from a draw's symbols to the signal that leaves the antennas."""

import numpy as np

from slplink.core.gain import with_derived_gain
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.link.draw import Draw
from slplink.link.pilots import with_pilot_symbols
from slplink.link.random_streams import Stream
from slplink.link.transmitter import Transmitter
from slplink.precoders.answers import checked
from slplink.precoders.methods import innermost
from slplink.support import returned_arrays
from slplink.support.parts import overrides


def transmitted(transmitter: Transmitter, draw: Draw, problem: Problem) -> tuple[Solution, float]:
    """Return what leaves the antennas in all slots, pilots included, and the precoder's seconds for the data."""
    if draw.pilots:
        problem = with_pilot_symbols(draw.grid, draw.pilots, transmitter.precoder, problem)
    with draw.seeds.for_parts(Stream.PRECODER, transmitter, innermost(transmitter.precoder), problem.front_end):
        solution, seconds = transmitter.precode(problem)
    if overrides(transmitter, Transmitter, "precode", "scheme"):
        solution = _checked_signal(transmitter, problem, solution)
    solution.fill_gain(solution.user_gain, solution.gain_stated)
    return solution, seconds * draw.grid.data_slots / draw.grid.slots


def _checked_signal(transmitter: Transmitter, problem: Problem, solution: Solution) -> Solution:
    """Check and return the signal that a custom transmitter sends.

    The transmitter may have changed x after the front end, so the gain is derived again.
    """
    solution, band, front_end = checked(transmitter.precoder, problem, solution), problem.band, problem.front_end
    samples = _time_samples(transmitter, problem, solution)
    solution.x, solution.samples = band.slots_of(samples), band.waveform(samples)
    if problem.power_budget and is_limited(front_end):
        budget = band.sample_power(problem.power_budget)
        if not front_end.allows(samples, budget, problem.shared_budget).all():
            raise InputError(
                f"{type(transmitter).__name__} sends a signal that {front_end!r} cannot produce, or one beyond the "
                "budget. Move its changes to x into the front end, or, on a flat link, end with "
                "problem.front_end.send(x, budget, problem.shared_budget)."
            )
    return solution if problem.power_rule.keeps_target else with_derived_gain(problem, solution)


def _time_samples(transmitter: Transmitter, problem: Problem, solution: Solution) -> np.ndarray:
    """Return the time samples in a row. They follow x, unless the transmitter has changed only the samples."""
    band, name, x = problem.band, type(transmitter).__name__, solution.x
    if solution.samples is None or not band.is_wideband:
        return band.samples_of(x)
    shape = (len(x), x.shape[1] // band.count, band.fft_size, problem.antennas)
    samples = returned_arrays.values(transmitter, "precode (samples)", solution.samples, shape)
    samples = samples.reshape(len(x), -1, problem.antennas).astype(complex)
    in_band, energy = band.slots_of(samples), power(samples).sum()
    if (transmitter.last_x is not None and np.array_equal(x, transmitter.last_x)) or power(
        x - in_band
    ).sum() <= ROUNDING**2 * energy:
        return samples
    if energy - power(in_band).sum() > ROUNDING**2 * energy:
        raise InputError(
            f"{name}.precode changes x, but the signal also has a part out of band. Change solution.samples instead, "
            "or set them to None to send only x."
        )
    return band.samples_of(x)
