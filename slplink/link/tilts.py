"""Drawing the causes of rare errors more often: weak channels, unlucky symbols and strong noise.

Each function takes plain draws, and *tilts* a random share of them. It also returns the density of its output over the
plain density, for each realization. A share of the draws stays plain, so that ratio is never near zero.
"""

import math

import numpy as np

from slplink.modulation.constellations import Constellation

PLAIN_CHANNELS, DEPENDENT_ROWS, WEAK_ROWS = 0.25, 0.6, 0.15
"""The shares of the channels that stay as they are, that get a nearly dependent row, and that get a weak row."""
LEAST_PROBABILITY = 1e-9
"""The rarest channels that are drawn on purpose have about this probability."""
PLAIN_SYMBOLS, CONCENTRATIONS, PHASES = 1 / 3, (2.0, 6.0), np.exp(2j * np.pi * np.arange(16) / 16)
"""The share of the blocks whose symbols are not tilted, and the parameters of the tilt.

The concentrations say how closely the tilted symbols follow a direction. The phases rotate that direction.
"""
PLAIN_NOISE, NOISE_FACTORS = 0.75, np.array([4.0, 16.0])
"""The share of the blocks whose noise stays as it is, and the factors on the variance of one sample of the others."""
LARGEST_EXPONENT = 600.0
RIDGE = 1e-14


def tilted_channels(G: np.ndarray, rng: np.random.Generator, least_gain: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Tilt channels with independent CN(0, 1) entries, ``[R, K, Nt]``, where K <= Nt.

    One user's row shrinks: either as a whole, or its part outside the span of the other rows. Given those other rows,
    that part is Gaussian in Nt - K + 1 dimensions, and has the squared length 1 / [(G G^H)^-1]_kk. No more
    draws are spent on squared lengths below ``least_gain``.
    """
    R, K, Nt = G.shape
    part_factors, row_factors = (_shrinking_factors(size, least_gain) for size in (Nt - K + 1, Nt))
    kind = rng.choice(3, R, p=(PLAIN_CHANNELS, DEPENDENT_ROWS, WEAK_ROWS))
    part_factor = np.where(kind == 1, rng.choice(part_factors, R), 1.0)
    row_factor = np.where(kind == 2, rng.choice(row_factors, R), 1.0)
    chosen = np.arange(R), rng.integers(K, size=R)

    inverse = np.linalg.inv(G @ G.conj().mT)
    diagonal, inverse_row = inverse.diagonal(axis1=1, axis2=2).real, inverse[chosen]
    outside = (inverse_row[:, None] @ G)[:, 0] / diagonal[chosen][:, None]
    G = G.copy()
    G[chosen] = np.sqrt(row_factor)[:, None] * (G[chosen] - (1 - np.sqrt(part_factor))[:, None] * outside)

    # The new diagonal follows from the old inverse. Inverting a nearly singular matrix would lose its digits.
    diagonal = diagonal + ((1 / part_factor - 1) / diagonal[chosen])[:, None] * np.abs(inverse_row) ** 2
    diagonal[chosen] /= row_factor
    dependent = _rescaled_density(1 / diagonal, Nt - K + 1, part_factors)
    weak = _rescaled_density(np.vecdot(G, G).real, Nt, row_factors)
    return G, PLAIN_CHANNELS + DEPENDENT_ROWS * dependent + WEAK_ROWS * weak


def _shrinking_factors(dimensions: int, least_gain: float) -> np.ndarray:
    """Return factors on the squared length of a Gaussian vector.

    The factors lie so close together that the distributions of the scaled lengths overlap.
    """
    step = 2 / math.sqrt(dimensions)
    logs = [-step]
    while dimensions * (factor := math.exp(logs[-1])) > least_gain:
        if dimensions * (logs[-1] + 1 - factor) < math.log(LEAST_PROBABILITY):  # Chernoff's bound
            break
        logs.append(logs[-1] - step)
    return np.exp(logs)


def _rescaled_density(squared_lengths: np.ndarray, dimensions: int, factors: np.ndarray) -> np.ndarray:
    """Return the tilted density divided by the plain density, ``[R]``.

    The tilt multiplies the variance of one of n Gaussian vectors by one of the factors. ``squared_lengths`` is
    ``[R, n]``.
    """
    exponents = (-dimensions * math.log(factor) - (1 / factor - 1) * squared_lengths for factor in factors)
    return np.mean([_bounded_exp(each).mean(axis=1) for each in exponents], axis=0)


def _bounded_exp(exponents: np.ndarray) -> np.ndarray:
    return np.exp(exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))


def tilted_noise(noise: np.ndarray, variance: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Tilt CN(0, variance) noise samples, ``[R, L, K]``. One sample of a block is amplified."""
    R = len(noise)
    samples = noise.reshape(R, -1).copy()
    factor = np.where(rng.random(R) < PLAIN_NOISE, 1.0, rng.choice(NOISE_FACTORS, R))
    samples[np.arange(R), rng.integers(samples.shape[1], size=R)] *= np.sqrt(factor)
    amplified = _rescaled_density(np.abs(samples) ** 2 / variance, 1, NOISE_FACTORS)
    return samples.reshape(noise.shape), PLAIN_NOISE + (1 - PLAIN_NOISE) * amplified


def tilted_symbols(
    indices: np.ndarray, constellation: Constellation, channel: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Tilt uniformly drawn indices of points, ``[R, L, K]``.

    One slot of a block is aligned with the channel's weak direction u. SLP avoids a weak direction unless all symbols
    point along it. So user k's symbol s is drawn with a probability that is proportional to exp(kappa Re(conj(s) u_k
    phase)).
    """
    R, L, K = indices.shape
    points, direction = constellation.points, _weak_direction(channel)
    alignments = points.conj()[:, None, None] * direction  # [M, R, K]

    tilted = np.flatnonzero(rng.random(R) >= PLAIN_SYMBOLS)
    pull = rng.choice(CONCENTRATIONS, len(tilted)) * rng.choice(PHASES, len(tilted))
    log_odds = (alignments[:, tilted] * pull[:, None]).real
    indices = indices.copy()
    indices[tilted, rng.integers(L, size=len(tilted))] = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=0)

    of_slots = np.vecdot(points[indices], direction[:, None])  # [R, L]
    aligned = np.zeros(R)
    # Phases that turn the constellation into itself share their normalisation.
    is_square = np.isclose(1j * points[:, None], points, rtol=0, atol=1e-12).any(axis=1).all()
    for phases in PHASES.reshape(4 if is_square else 1, -1).T:
        of_points = (alignments * phases[0]).real
        largest = of_points.max(axis=0)
        of_points = of_points - largest
        shortfall = (of_slots * phases[:, None, None]).real - largest.sum(axis=1, keepdims=True)
        for kappa in CONCENTRATIONS:
            normalization = np.log(np.exp(kappa * of_points).mean(axis=0)) @ np.ones(K)
            aligned += _bounded_exp(kappa * shortfall - normalization[:, None]).sum(axis=0).mean(axis=1)
    return indices, PLAIN_SYMBOLS + (1 - PLAIN_SYMBOLS) * aligned / (len(PHASES) * len(CONCENTRATIONS))


def _weak_direction(channel: np.ndarray) -> np.ndarray:
    """Return the column of (H H^H)^-1 with the largest diagonal entry, ``[R, K]``, scaled to the norm sqrt(K)."""
    R, K, _ = channel.shape
    gram = channel @ channel.conj().mT
    inverse = np.linalg.inv(gram / np.trace(gram, axis1=1, axis2=2).real[:, None, None] + RIDGE * np.eye(K))
    column = inverse[np.arange(R), :, inverse.diagonal(axis1=1, axis2=2).real.argmax(axis=1)]
    return column * math.sqrt(K) / np.linalg.norm(column, axis=1, keepdims=True)
