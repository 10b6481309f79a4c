"""The slots of a block that carry pilots. Only the scheme and the channel see them, and their bits are not counted."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slplink.core.gain import with_derived_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.precoders.base import Precoder
from slplink.precoders.pilots import pilot_alphabet
from slplink.receivers.estimation import Estimate, from_pilots

USUAL_PILOTS = 4


class PilotDraw(NamedTuple):
    """What is random in the pilots of R blocks, each ``[R, pilots, K]``."""

    choices: np.ndarray  # from 0 to 1. Each picks a point from the alphabet that a scheme's pilots have.
    noise: np.ndarray


class HeardPilots(NamedTuple):
    estimate: Estimate
    energy: np.ndarray  # [R]: the sum of |x|^2 over a block's pilots


def pilot_count(receiver_gain: str | None, pilots: int | None) -> int:
    """Return the number of pilots in a block for these settings."""
    return (pilots or USUAL_PILOTS) if receiver_gain == "pilots" else 0


@dataclass(frozen=True)
class PilotSlots:
    """The ``count`` pilots of a block. They are evenly spread, so that they also track a channel that ages.

    On a wideband link, each pilot is an OFDM symbol, which holds a slot for each subcarrier.
    """

    count: int
    block_length: int
    subcarriers: int = 1

    @functools.cached_property
    def places(self) -> np.ndarray:
        symbols = (2 * np.arange(self.count) + 1) * self.block_length // (2 * max(self.count, 1))
        return (symbols[:, None] * self.subcarriers + np.arange(self.subcarriers)).ravel()

    @functools.cached_property
    def data_places(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.block_length * self.subcarriers), self.places)

    def inserted(self, problem: Problem, pilots: PilotDraw, precoder: Precoder) -> Problem:
        """Return the problem of the whole blocks, by inserting the pilots into the problem of the data."""
        indices, _ = self._symbols(problem, pilots, precoder)
        return problem.with_pilots(tuple(self.places.tolist()), indices)

    def heard(
        self, problem: Problem, pilots: PilotDraw, precoder: Precoder, solution: Solution, y: np.ndarray
    ) -> HeardPilots:
        """Return the receivers' estimate from the pilots, and the energy of the pilots.

        ``solution`` and the noiseless received signal y cover the whole blocks.
        """
        _, points = self._symbols(problem, pilots, precoder)
        estimate = from_pilots(y[:, self.places] + pilots.noise, points, float(problem.noise_variance))
        return HeardPilots(estimate, solution.power[:, self.places].sum(axis=1))

    def data_of(self, problem: Problem, solution: Solution) -> Solution:
        """Return a solution without its pilots, for the problem of the data."""
        data = solution.part(self.data_places, axis=1)
        return data if problem.power_rule.keeps_target else with_derived_gain(problem, data)

    def _symbols(self, problem: Problem, pilots: PilotDraw, precoder: Precoder) -> tuple[np.ndarray, np.ndarray]:
        """Return the pilots' indices in the constellation, and the points that the receivers expect."""
        alphabet = pilot_alphabet(problem, precoder)
        indices = alphabet.indices[(pilots.choices * len(alphabet.indices)).astype(int)]
        return indices, alphabet.boost * problem.constellation.points[indices]
