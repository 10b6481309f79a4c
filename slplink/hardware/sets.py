"""Questions about the set of signals that a front end can send."""

import numpy as np

from slplink.hardware.base import FrontEnd
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import DAC, Envelope, Ideal, Peak, Phases
from slplink.support.parts import defines

DIRECTIONS = 32
"""The number of directions in which a custom front end's set is sampled."""


def projects_as(front_end: FrontEnd, *classes: type[FrontEnd]) -> bool:
    """Return whether a front end uses the ``project`` of one of these classes.

    It then has the set of that class, with its own parameters.
    """
    method = getattr(front_end.project, "__func__", None)
    return any(method is cls.project for cls in classes)


def is_convex(front_end: FrontEnd) -> bool:
    """Return whether the set is declared convex. A subclass with a set of its own does not inherit the declaration."""
    declarer = next(cls for cls in type(front_end).__mro__ if defines(cls, "convex") or defines(cls, "project"))
    declared = (defines(front_end, "convex") or defines(declarer, "convex")) and front_end.convex
    return projects_as(front_end, Ideal, Peak) or (bool(declared) and not is_discrete(front_end))


def is_discrete(front_end: FrontEnd) -> bool:
    return projects_as(front_end, FrontEnd, Phases, DAC)


def alphabet(front_end: FrontEnd) -> np.ndarray | None:
    """Return the values that one antenna can send, if it lists them or is a converter with uneven levels."""
    if projects_as(front_end, FrontEnd, Phases):
        return np.unique(np.asarray(front_end.points, complex))
    levels = uneven_levels(front_end)
    return None if levels is None else np.add.outer(levels, 1j * levels).ravel()


def grid_levels(front_end: FrontEnd) -> np.ndarray | None:
    """Return the levels of each real and imaginary part, ascending, if the set is a converter's."""
    if isinstance(front_end, DAC) and projects_as(front_end, DAC):
        return np.unique(np.asarray(front_end.levels, float))
    return DAC(bits=1).levels if is_one_bit(front_end) else None


def uneven_levels(front_end: FrontEnd) -> np.ndarray | None:
    """Return the levels of a converter whose levels are uneven, and otherwise None.

    Levels count as even if they are evenly spaced around zero with none at zero, as the built-in levels are.
    """
    if type(front_end) is DAC or not projects_as(front_end, DAC) or (levels := grid_levels(front_end)) is None:
        return None
    evenly_spaced = np.allclose(levels, np.linspace(-levels[-1], levels[-1], len(levels)), rtol=0, atol=1e-12)
    return None if evenly_spaced and len(levels) % 2 == 0 else levels


def is_one_bit(front_end: FrontEnd) -> bool:
    if isinstance(front_end, DAC) and projects_as(front_end, DAC):
        levels = np.unique(front_end.levels)
        return len(levels) == 2 and np.allclose(levels, [-np.sqrt(0.5), np.sqrt(0.5)], rtol=ROUNDING, atol=0)
    points = alphabet(front_end)
    return points is not None and len(points) == 4 and np.allclose(points**4, -1)


def has_constant_envelope(front_end: FrontEnd) -> bool:
    if projects_as(front_end, Envelope, DAC):
        return projects_as(front_end, Envelope) or is_one_bit(front_end)
    points = alphabet(front_end)
    return points is not None and np.allclose(np.abs(points), 1, rtol=ROUNDING, atol=0)


def probed(front_end: FrontEnd, antennas: int, size: float) -> np.ndarray:
    """Return the projections of signals of this amplitude, at ``DIRECTIONS`` different phases."""
    phases = np.exp(2j * np.pi * (np.arange(DIRECTIONS) + 0.1) / DIRECTIONS)
    return front_end.checked(front_end.project, np.outer(size * phases, np.ones(antennas)))


def nearest_waveform(front_end: FrontEnd, samples: np.ndarray, budget: float) -> np.ndarray:
    """Project the time samples of a frame, ``[L, N, Nt]``. The budget holds for their mean power."""
    in_a_row = samples.reshape(-1, samples.shape[-1])
    return front_end.driven(front_end.project, in_a_row, budget, True, samples.shape[1]).reshape(samples.shape)
