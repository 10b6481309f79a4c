"""Solving a homogeneous scheme once for a whole sweep, and checking on real draws that this is valid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.errors import PartWarning
from slplink.hardware.base import FrontEnd
from slplink.link.draw import Draw
from slplink.link.propagate import Arrival
from slplink.link.random_streams import Stream
from slplink.link.transmitter import Transmitter
from slplink.precoders.answers import checked
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.support.parts import is_built_in, overrides

AGREEMENT = 1e-3
"""The tolerance, relative to |x|. It accepts the inaccuracy of a general solver, but not an error of 0.01 dB."""
ITERATION_SLACK = 0.25
"""The relative tolerance for iteration counts. At another scale, a general solver may take a step more or less."""
FIRST_SLOTS = 64
"""This many slots at the start of a run are solved again at both ends of the sweep."""
SPOT_CHECK_EVERY = 32
"""After the first slots, two realizations are solved again in each chunk that contains a multiple of this index."""


class AtZeroDb(NamedTuple):
    """The results of a homogeneous scheme at 0 dB. They are rescaled, so that one solve serves a whole sweep."""

    solution: Solution
    seconds: float
    arrival: Arrival | None  # None if the channel need not be linear

    def rescaled(self, level_db: float, balance: bool) -> tuple[Solution, float, Arrival | None]:
        arrival = self.arrival
        solution = at_level(arrival.solution if arrival else self.solution, level_db, balance)
        if arrival:
            arrival = replace(arrival, solution=solution, unit=arrival.unit * 10 ** (level_db / 20))
        return solution, self.seconds, arrival


def may_solve_once(transmitter: Transmitter, front_end: FrontEnd, draw: Draw, levels_db: Sequence[ArrayLike]) -> bool:
    """Return whether every part allows the results at 0 dB to be rescaled to these levels."""
    is_plain = not overrides(transmitter, Transmitter, "precode", "scheme")
    is_plain &= is_built_in(front_end)  # a custom front end may be random
    is_plain &= not draw.pilots  # how they are sent may depend on the level
    fewest = 2 if draw.grid.band.is_wideband else 1  # the copy of a frame takes much memory
    are_common = len(levels_db) >= fewest and all(np.ndim(level) == 0 for level in levels_db)
    return transmitter.precoder.homogeneous and is_plain and are_common


def scales(
    transmitter: Transmitter,
    draw: Draw,
    at_zero: Solution,
    levels_db: Sequence[ArrayLike],
    aim: Callable[[Problem, float], Problem],
    balance: bool,
) -> bool:
    """Solve some realizations again at both ends of the sweep, and compare them with the rescaled solution."""
    scheme, levels = innermost(transmitter.precoder), np.array(levels_db, float)
    # The tests check that built-in schemes are homogeneous. Under a target, rounding can change EGPA's iterates.
    if is_built_in(scheme) and (draw.first or not balance):
        return True
    positions = realizations_to_check(draw, at_zero)

    def agrees_at(level: float) -> bool:
        problem = aim(draw.problem.take(positions), level)
        with draw.seeds.for_parts(Stream.PRECODER, scheme):
            solved = transmitter.scheme(problem).precode(problem)
        solved = checked(scheme, problem, _without_samples(solved))
        return agree(at_level(_without_samples(at_zero), level, balance), solved, positions)

    return not positions or all(map(agrees_at, sorted({levels.min(), levels.max()} - {0.0})))


def at_level(solution: Solution, level_db: float, balance: bool) -> Solution:
    """Return a homogeneous scheme's solution at another target or budget, from the one at 0 dB."""
    factor = 10 ** (level_db / 20)
    return solution.amplified(factor) if balance else solution.scaled(factor)


def _without_samples(solution: Solution) -> Solution:
    """Drop the time samples. The comparison needs only x, and the time samples of a large frame take much memory."""
    return solution if getattr(solution, "samples", None) is None else replace(solution, samples=None)


def false_homogeneity(scheme: Precoder, balance: bool) -> str:
    return PartWarning.text(
        f"{type(scheme).__name__} declares homogeneous = True, but its answers do not scale with the "
        f"{'power budget' if balance else 'SINR target'}. Each point is solved on its own instead."
    )


def realizations_to_check(draw: Draw, solution: Solution) -> list[int]:
    """Return the positions of the realizations to solve again.

    They include the strongest and the weakest signal, where a limit or a threshold has its first effect.
    """
    count, block_length = draw.problem.batch_shape
    until_next_check = -draw.first % SPOT_CHECK_EVERY
    if until_next_check >= count:
        return []
    at_the_start = max(FIRST_SLOTS // block_length, 1) if draw.first == 0 else 0
    first = range(min(count, at_the_start))
    peaks = np.abs(solution.x).max(axis=(1, 2))
    return sorted({*first, int(peaks.argmax()), int(peaks.argmin())})


def agree(rescaled: Solution, solved: Solution, positions: list[int] | slice) -> bool:
    """Return whether the rescaled solution, at these positions along its first axis, is the one solved anew."""
    x = rescaled.x if len(rescaled.x) == 1 else rescaled.x[positions]
    iterations = rescaled.iterations[positions].sum()
    close = power(x - solved.x) <= AGREEMENT**2 * solved.power
    same_gain = np.isclose(rescaled.user_gain[positions], solved.user_gain, rtol=AGREEMENT, atol=0).all(axis=-1)
    return bool(
        close.all()
        and (same_gain | ~solved.gain_stated | ~x.any(axis=-1)).all()
        and all(_same_extra(rescaled.extras.get(name), each, positions) for name, each in solved.extras.items())
        and (rescaled.status[positions] == solved.status).all()
        and abs(iterations - solved.iterations.sum()) <= ITERATION_SLACK * iterations
    )


def _same_extra(stored: np.ndarray | None, solved: np.ndarray, positions: list[int] | slice) -> bool:
    """Extras are not rescaled, so they must not change with the level."""
    if stored is None:
        return False
    stored = stored if len(stored) == 1 else stored[positions]
    return np.allclose(stored, solved, rtol=0, atol=AGREEMENT * np.abs(solved).max(initial=0))
