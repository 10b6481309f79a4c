"""Keeping the out-of-band emission below a share of the in-band power, by the method of multipliers.

The same limit holds for the mean power of a bin in each adjacent band, and in all the other unused bins together.
Without that third group, a method could meet the ACLR by moving its emission farther out.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.vector_arrays import Vectors, as_complex_vectors
from slplink.solvers.kernels.vectors import inner, sum_of_lanes

USED, LOWER, UPPER, OTHER, FREE = range(5)
"""The groups of bins. The unused bins inside a stated channel bandwidth are free of any limit."""
PENALTY = 0.5
"""The weight on the excess emission, as a share of the channel's largest eigenvalue."""
MULTIPLIER_STEP = 0.15
MOST_MULTIPLIER_ENERGY = 1.0
"""The largest mean power of the multipliers in a bin, as a share of the mean power of a used bin.

It bounds the multipliers if the required ACLR cannot be met.
"""


class Leakage(NamedTuple):
    """An empty array of multipliers means that there is no limit."""

    bins: np.ndarray  # [N], sorted by their group
    starts: np.ndarray  # [6], of each group in ``bins``
    multipliers: np.ndarray  # [L, G, N complex vectors]


@rule
def _mean_power(spectrum: Vectors, multipliers: Vectors, bins: np.ndarray) -> float:
    total = 0.0
    for t in range(spectrum.shape[0]):
        for g in range(spectrum.shape[1]):
            powers = 0.0
            for n in bins:
                value = spectrum[t, g, n] + multipliers[t, g, n]
                powers += inner(value, value)
            total += sum_of_lanes(powers)
    return total / max(len(bins), 1)


@rule
def replace_by_descent(leakage: Leakage, allowed: float, weight: float, spectrum: Vectors) -> None:
    """Replace the unused bins of a spectrum by the direction of descent there, and update the multipliers.

    ``allowed`` is the mean power of an unused bin, divided by the mean power of a used bin.
    """
    multipliers = as_complex_vectors(leakage.multipliers)
    in_band = _mean_power(spectrum, multipliers, leakage.bins[: leakage.starts[LOWER]])
    for group in range(LOWER, FREE + 1):
        bins, share = leakage.bins[leakage.starts[group] : leakage.starts[group + 1]], 0.0
        size = _mean_power(spectrum, multipliers, bins) if group != FREE else 0.0
        if size:
            share = min(
                max(1 - np.sqrt(allowed * in_band / size), 0.0), np.sqrt(MOST_MULTIPLIER_ENERGY * in_band / size)
            )
        for t in range(spectrum.shape[0]):
            for g in range(spectrum.shape[1]):
                for n in bins:
                    excess = share * (spectrum[t, g, n] + multipliers[t, g, n])
                    multipliers[t, g, n] += MULTIPLIER_STEP * (excess - multipliers[t, g, n])
                    spectrum[t, g, n] = -PENALTY * weight * excess
