"""The modulo operation of Tomlinson-Harashima precoding and vector perturbation."""

import functools

import numpy as np

from slplink.modulation.constellations import QAM, Constellation, standard


def fold(values: np.ndarray, period: np.ndarray | float) -> np.ndarray:
    """Move the real and the imaginary parts by whole periods, to within half a period of zero."""
    return values - period * np.rint(values / period)


@functools.lru_cache(maxsize=64)
def axis_labels(constellation: Constellation) -> tuple[np.ndarray, ...] | None:
    """For each axis that carries bits, return the labels of a row of points along that axis, in rising order.

    Return None unless the points lie on a uniform grid. Only such a grid stays uniform when it is repeated with its
    period.
    """
    known = standard(constellation)
    if isinstance(known, QAM):
        return known.grid[:, 0], known.grid[0]
    if known is None or known.order > 4:
        return None
    return (np.array([1, 0]),) * known.bits_per_symbol
