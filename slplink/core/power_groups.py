"""Groups of neighbouring antennas that each have their own share of the power budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slplink.core.power_limit import PowerLimit
from slplink.errors import InputError

Groups = int | Sequence[int]
"""A number of equal groups, or the size of each group."""


@dataclass(frozen=True)
class GroupLimit(PowerLimit):
    """Each of G groups has the budget P / G, whatever its size."""

    sizes: tuple[int, ...] = ()

    def load(self, x: np.ndarray) -> np.ndarray:
        return group_loads(x, self.sizes)


def group_loads(x: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """Return G times the power of each group, ``[..., G]``, for signals ``[..., Nt]``."""
    return (x.real**2 + x.imag**2) @ (len(sizes) * np.eye(len(sizes)).repeat(sizes, axis=0))


def group_sizes(groups: Groups, antennas: int) -> tuple[int, ...]:
    """Check the groups against the antennas, and return their sizes."""
    given = np.ravel(groups).tolist()
    if not given or not all(type(each) is int and each > 0 for each in given):
        raise InputError(f"power_groups = {groups!r}: give a number of equal groups, or the size of each group.")
    if len(given) == 1 and antennas % given[0]:
        raise InputError(f"power_groups = {given[0]} does not divide {antennas} antennas. Give the size of each group.")
    if len(given) > 1 and sum(given) != antennas:
        raise InputError(
            f"power_groups gives the sizes {given}, which do not add up to {antennas} antennas. To compare several "
            "numbers of groups, name power_groups in the sweep."
        )
    return tuple(given) if len(given) > 1 else (antennas // given[0],) * given[0]
