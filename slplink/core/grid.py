"""The slots of one realization: L symbols on F subcarriers, some of which carry pilots."""

import functools
from dataclasses import dataclass

import numpy as np

from slplink.core.subcarriers import FLAT, Subcarriers


@dataclass(frozen=True)
class Grid:
    """The slots stand in one row, symbol after symbol. A flat link has one subcarrier and no transform.

    Attributes:
        length: L, the symbols that share a channel.
        band: the subcarriers, with their transform and their prefix.
        pilots: how many of the L symbols carry pilots. They are evenly spread, so that they track a channel that ages.

    >>> Grid(length=10, pilots=2).pilot_places
    array([2, 7])
    """

    length: int
    band: Subcarriers = FLAT
    pilots: int = 0

    @property
    def slots(self) -> int:
        return self.length * self.band.count

    @property
    def data_slots(self) -> int:
        return (self.length - self.pilots) * self.band.count

    @functools.cached_property
    def pilot_places(self) -> np.ndarray:
        symbols = (2 * np.arange(self.pilots) + 1) * self.length // (2 * max(self.pilots, 1))
        return (symbols[:, None] * self.band.count + np.arange(self.band.count)).ravel()

    @functools.cached_property
    def data_places(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.slots), self.pilot_places)
