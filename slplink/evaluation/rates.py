"""The achievable rate of bit-interleaved coding with the receivers' own LLRs: their generalised mutual information.

    rate = max over c of   sum over the bits of   1 - mean log2(1 + exp(-c (2 b - 1) LLR))

The factor c corrects LLRs that are too large or too small. Sums are kept for a grid of c, so that they
can be merged.
"""

import numpy as np

from slplink.core.known_gain import LEAST_SLOTS
from slplink.evaluation.intervals import Moments
from slplink.link.outcome import Outcome
from slplink.link.refused_pairs import Feature, refuse_pairs

SCALES = 2.0 ** np.array([-6, -4.5, -3, -2, -1.5, -1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 1.5, 2])
"""The values of c. The grid costs less than 0.002 for each bit of a symbol while the best c lies between 1/2 and 2."""
LARGEST_LLR = 1e30
"""LLRs are clipped to this magnitude, which fits in single precision."""
SAME_GAIN = 1e-3
"""The relative tolerance within which a gain counts as constant."""
RATE_SUMS = tuple(f"rate at scale {number}" for number in range(len(SCALES)))
"""The names of the sums, and of the curves over the users."""


def user_rates(outcome: Outcome) -> dict[str, np.ndarray]:
    """For each c, return the rate of each realization and user, ``[R, K]``, in bits per slot.

    A user's streams add up. Pilots and prefixes lower the rate.
    """
    R, L, K, B = outcome.draw.bits.shape
    told = {Feature.SHORT_BLOCK: L < LEAST_SLOTS, Feature.GAIN_OF_EACH_SLOT: _tells_each_slot(outcome)}
    refuse_pairs({Feature.RATE: True} | told)
    against = np.where(outcome.draw.bits, -outcome.llr, outcome.llr).clip(-LARGEST_LLR, LARGEST_LLR)
    against = np.ascontiguousarray(against.swapaxes(1, 2), np.float32).reshape(R, K, L * B)
    wrong = np.maximum(against, 0).sum(axis=-1, dtype=float)
    size = -np.abs(against)
    rates, streams = {}, outcome.draw.streams
    for name, scale in zip(RATE_SUMS, SCALES, strict=True):
        doubt = np.log1p(np.exp(np.maximum(np.float32(scale) * size, -80))).sum(axis=-1, dtype=float)
        bits = streams.summed(L * streams.bits_per_symbol - (scale * wrong + doubt) / np.log(2))
        rates[name] = bits / (L + outcome.pilot_slots + outcome.prefix_slots)
    return rates


def _tells_each_slot(outcome: Outcome) -> bool:
    """Return whether the demappers are told a gain or a phase that changes within a coherence block."""
    solution, problem = outcome.solution, outcome.draw.problem
    if np.ndim(outcome.gain_error):  # they are told nothing
        return False
    if solution.phase is not None and solution.phase.any():
        return True
    if not (problem.constellation.carries_amplitude or outcome.folded):
        return False
    variance = np.where(solution.x.any(axis=-1, keepdims=True), outcome.noise_variance, np.nan)
    variance = variance.reshape(len(variance), -1, problem.band.count, variance.shape[-1])
    return bool((np.fmax.reduce(variance, axis=1) > np.fmin.reduce(variance, axis=1) * (1 + SAME_GAIN)).any())


def best_rate_sum(sums: dict[str, Moments]) -> str | None:
    """Return the name of the sum with the best c, which all users share. Return None if no rate was measured."""
    return max(RATE_SUMS, key=lambda name: sums[name].total) if RATE_SUMS[0] in sums else None
