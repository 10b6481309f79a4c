"""The slots of a block that carry pilots. Only the scheme and the channel see them, and their bits are not counted."""

from typing import NamedTuple

import numpy as np

from slplink.core.gain import with_derived_gain
from slplink.core.grid import Grid
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.link.draw import PilotDraw
from slplink.modulation.mixed import side_by_side
from slplink.precoders.base import Precoder
from slplink.precoders.pilots import pilot_alphabet


class HeardPilots(NamedTuple):
    heard: np.ndarray  # [R, pilots, K], with the noise
    points: np.ndarray  # those that the receivers expect
    energy: np.ndarray  # [R]: the sum of |x|^2 over a block's pilots


def with_pilot_symbols(grid: Grid, pilots: PilotDraw, precoder: Precoder, problem: Problem) -> Problem:
    """Return the problem of the whole blocks, from the problem of the data."""
    indices, _ = _symbols(pilots, precoder, problem)
    return problem.with_pilots(tuple(grid.pilot_places.tolist()), indices)


def without_pilots(
    grid: Grid, pilots: PilotDraw, precoder: Precoder, problem: Problem, solution: Solution, y: np.ndarray
) -> tuple[Solution, np.ndarray, HeardPilots]:
    """Return the solution and the noiseless points y of the data, and what the receivers hear of the pilots."""
    places, (_, points) = grid.pilot_places, _symbols(pilots, precoder, problem)
    data = solution.part(grid.data_places, axis=1)
    data = data if problem.power_rule.keeps_target else with_derived_gain(problem, data)
    return (
        data,
        y[:, grid.data_places],
        HeardPilots(y[:, places] + pilots.noise, points, solution.power[:, places].sum(axis=1)),
    )


def _symbols(pilots: PilotDraw, precoder: Precoder, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the pilots' indices in the constellation, and the points that the receivers expect."""
    alphabet = pilot_alphabet(problem, precoder)
    constellation = problem.constellation
    chosen = (
        points[(pilots.choices[..., group.streams] * len(points)).astype(int)]
        for group, points in zip(constellation.groups, alphabet.indices, strict=True)
    )
    indices = side_by_side(constellation.groups, chosen)
    if pilots.signs is not None:
        indices = constellation.nearest(constellation.points[indices] * pilots.signs)
    return indices, alphabet.boost * constellation.points[indices]
