"""The modulo operation of Tomlinson-Harashima precoding and vector perturbation."""

import functools

import numpy as np

from slplink.modulation.constellations import QAM, Constellation, standard


def fold(values: np.ndarray, period: float) -> np.ndarray:
    """Move the real and the imaginary parts by whole periods, to within half a period of zero."""
    return values - period * np.rint(values / period)


@functools.lru_cache(maxsize=64)
def axis_labels(constellation: Constellation) -> tuple[np.ndarray, ...] | None:
    """For points on an even grid, return the labels of a row of points along each axis that carries bits, from the
    left.

    None for any other constellation. Only such a grid goes on evenly when it is repeated with its period.
    """
    known = standard(constellation)
    if isinstance(known, QAM):
        return known.grid[:, 0], known.grid[0]
    if known is None or known.order > 4:
        return None
    return (np.array([1, 0]),) * known.bits_per_symbol
