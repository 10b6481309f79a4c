"""The stage from a draw's symbols to the signal that leaves the antennas."""

import numpy as np

from slplink.core.analog import BASIS
from slplink.core.gain import with_derived_gain, with_distorted_signal
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.link.draw import Draw
from slplink.link.pilots import with_pilot_symbols
from slplink.link.random_streams import Stream
from slplink.link.transmitter import Transmitter
from slplink.precoders.answers import checked, with_folding_gain
from slplink.precoders.methods import innermost
from slplink.support import returned_arrays
from slplink.support.parts import overrides


def transmitted(transmitter: Transmitter, draw: Draw, problem: Problem) -> tuple[Solution, float]:
    """Return what leaves the antennas in all slots, pilots included, and the precoder's seconds for the data."""
    if draw.pilots:
        problem = with_pilot_symbols(draw.grid, draw.pilots, transmitter.precoder, problem)
    solution, seconds = _sent(transmitter, draw, problem)
    return solution, seconds * draw.grid.data_slots / draw.grid.slots


def training_signal(transmitter: Transmitter, draw: Draw, problem: Problem) -> Solution:
    """Return what would leave the antennas for other symbols. It serves only to measure the gain."""
    return _sent(transmitter, draw, problem)[0]


def _sent(transmitter: Transmitter, draw: Draw, problem: Problem) -> tuple[Solution, float]:
    with draw.seeds.for_parts(Stream.PRECODER, transmitter, innermost(transmitter.precoder), problem.front_end):
        solution, seconds = transmitter.precode(problem)
    if overrides(transmitter, Transmitter, "precode", "scheme"):
        solution = _checked_signal(transmitter, problem, solution)
    solution.fill_gain(solution.user_gain, solution.gain_stated)
    return solution, seconds


def _checked_signal(transmitter: Transmitter, problem: Problem, solution: Solution) -> Solution:
    """Check and return the signal that a custom transmitter sends."""
    band, front_end, before = problem.band, problem.front_end, transmitter.last_sent
    solution, transmitter.last_sent = checked(transmitter.precoder, problem, solution), None
    if before and before.x.shape != solution.x.shape:  # the transmitter has solved another problem
        before = None
    samples = _time_samples(transmitter, problem, solution, before)
    solution.x, solution.samples = band.slots_of(samples), band.waveform(samples)
    if before:
        _carry_over(problem, before, solution)
    if problem.has_analog_matrix:
        _refuse_signal_beyond_array(transmitter, problem, solution, before)
    elif problem.power_budget and is_limited(front_end):
        budget = band.sample_power(problem.power_budget)
        if not front_end.allows(samples, budget, problem.shared_budget).all():
            raise InputError(
                f"{type(transmitter).__name__} sends a signal that {front_end!r} cannot produce, or one beyond the "
                "budget. Move its changes to x into the front end, or, on a flat link, end with "
                "problem.front_end.send(x, budget, problem.shared_budget)."
            )
    if problem.power_rule.keeps_target:
        return solution
    return with_derived_gain(problem, with_folding_gain(transmitter.precoder, problem, solution))


def _refuse_signal_beyond_array(
    transmitter: Transmitter, problem: Problem, solution: Solution, before: Solution | None
) -> None:
    x, basis = solution.x, problem.context[BASIS]
    if before and np.allclose(x, before.x, rtol=0, atol=ROUNDING * np.abs(x).max()):
        return
    outside = x - x @ basis[:, 0].conj() @ basis[:, 0].mT
    if is_limited(problem.front_end) or power(outside).sum() > ROUNDING**2 * power(x).sum():
        raise InputError(
            f"{type(transmitter).__name__} changes x into a signal that the array's RF chains cannot form. Move the "
            "change into a front end, which acts on the chains."
        )


def _carry_over(problem: Problem, before: Solution, after: Solution) -> None:
    """Keep the scheme's design, failures and gain, also in a new ``Solution``, unless the transmitter has set its own.

    Under a budget alone, the gain follows a change of x, as it does behind a front end.
    """
    after.extras = before.extras | after.extras
    after.status = np.where(after.ok, before.status, after.status) if after.gain is None else after.status
    is_handed_on = after.filled_gain is not None and np.array_equal(after.user_gain, before.user_gain)
    if after.gain is None or is_handed_on:
        source = before if problem.power_rule.keeps_target else with_distorted_signal(problem, before, after.x)
        after.fill_gain(source.user_gain, source.gain_stated)
        after.phase = before.phase if after.phase is None else after.phase


def _time_samples(transmitter: Transmitter, problem: Problem, after: Solution, before: Solution | None) -> np.ndarray:
    """Return the time samples in a row. They follow x, unless the transmitter has changed only the samples."""
    band, x = problem.band, after.x
    given = before.samples if before and after.samples is None else after.samples
    if given is None or not band.is_wideband:
        return band.samples_of(x)
    shape = (len(x), x.shape[1] // band.count, band.fft_size, problem.antennas)
    samples = returned_arrays.values(transmitter, "precode (samples)", given, shape)
    samples = samples.reshape(len(x), -1, problem.antennas).astype(complex)
    in_band, energy = band.slots_of(samples), power(samples).sum()
    if (before and np.array_equal(x, before.x)) or power(x - in_band).sum() <= ROUNDING**2 * energy:
        return samples
    if energy - power(in_band).sum() > ROUNDING**2 * energy:
        raise InputError(
            f"{type(transmitter).__name__}.precode changes x, but the signal also has a part out of band. Change "
            "solution.samples instead."
        )
    return band.samples_of(x)
