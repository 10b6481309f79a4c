"""Each user's complex gain and noise level in a block, as a real receiver estimates them: from pilots, or blindly."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from slplink.core.gain_fit import drawn_together, least_squares
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels

LEAST_BLIND_SLOTS, MOST_BLIND_SLOTS = 8, 512
"""The fewest slots that a blind estimate needs, and the most that it uses. These are spread over the block."""
PUSHES = ((0.35, 0.25, 0.6), (1.2, 0.7, 0.4))
"""For short and for long pushes along the edge of a region: their mean length, its deviation, and their share."""
LEAST_SCALE, LEAST_FOLDED_SCALE, MOST_SCALE = 0.4, 0.2, 1.25
"""The range of the ratio of the gain to the received amplitude. Pushes and modulo shifts add to that amplitude."""
LEAST_PUSHED_SCALE, FAR_PUSHED = 0.03, 2.0
"""The range starts at ``LEAST_PUSHED_SCALE`` if the RMS amplitude exceeds ``FAR_PUSHED`` times the lower quartile.

On a nearly singular channel, SLP pushes some points very far.
"""


class Estimate(NamedTuple):
    """The estimated gain and noise level.

    Both broadcast to the points, in the units of the received signal. The noise level includes the interference.
    """

    gain: np.ndarray
    noise_level: np.ndarray


def from_pilots(y: np.ndarray, pilots: np.ndarray, thermal: float) -> Estimate:
    """Return the least-squares gain and the noise level. y and the pilots are ``[R, pilots, F, K]``.

    Both results are ``[R, 1, F, K]``. The subcarriers share one gain, except as far as their pilots clearly differ.

    A receiver knows its own thermal noise, and never assumes a lower noise level. With a single pilot, it assumes the
    thermal noise alone.
    """
    _, count, subcarriers, _ = y.shape
    gain, _, energy = least_squares(y, pilots)
    if count > 1 or subcarriers == 1:
        left = np.sum(np.abs(y - gain * pilots) ** 2, axis=1, keepdims=True) / max(count - 1, 1)
    else:  # different gains move the pilots along their common gain, so only the errors across it are noise
        left = 2 * energy * (gain * np.exp(-1j * np.angle(gain.sum(axis=2, keepdims=True)))).imag ** 2
    noise_level = np.maximum(left.mean(axis=2, keepdims=True), thermal)
    gain = drawn_together(gain, noise_level / energy, energy)
    return Estimate(np.where(gain != 0, gain, 1), np.broadcast_to(noise_level, gain.shape))


def from_data(
    y: np.ndarray, constellation: Constellation, folds: bool, thermal: float, pilots: np.ndarray | None = None
) -> Estimate:
    """Estimate by maximum likelihood, from the received points ``[R, L, K]``.

    The model allows for pushed points, and does not need to know the scheme. If y is real, it is one axis of the
    points. ``pilots``, ``[R, pilots, K]``, holds the indices of the first symbols, if those are known and not pushed.
    """
    R, L, K = y.shape
    known = np.empty((R, 0, K), np.int64) if pilots is None else pilots
    count = known.shape[1]
    used = np.r_[:count, np.linspace(count, L - 1, min(L - count, MOST_BLIND_SLOTS)).astype(int)]
    known = np.ascontiguousarray(known.swapaxes(1, 2), np.int64).reshape(R * K, count)
    unit = np.sqrt(thermal)
    rows = np.ascontiguousarray(y[:, used].swapaxes(1, 2), complex).reshape(R * K, -1) / unit
    gains, variances = np.empty(R * K, complex), np.empty(R * K)
    sizes = np.abs(rows)
    far_pushed = np.sqrt(np.mean(sizes**2, axis=1)) > FAR_PUSHED * np.quantile(sizes, 0.25, axis=1)
    least_scales = (
        np.full(R * K, LEAST_FOLDED_SCALE) if folds else np.where(far_pushed, LEAST_PUSHED_SCALE, LEAST_SCALE)
    )
    for least in np.unique(least_scales).tolist():
        chosen = np.flatnonzero(least_scales == least)
        found = gains[chosen], variances[chosen]
        mixture = _mixture(constellation, folds, least)._replace(is_real=np.isrealobj(y))
        kernels.blind.estimate(rows[chosen], known[chosen], mixture, 1.0, *found)
        gains[chosen], variances[chosen] = found
    return Estimate(unit * np.where(gains != 0, gains, 1).reshape(R, 1, K), thermal * variances.reshape(R, 1, K))


def near_start(y: np.ndarray, start: Estimate, constellation: Constellation, thermal: float) -> Estimate:
    """Do what ``from_data`` does, but only near an earlier estimate, ``[R, 1, K]``. That is many times faster."""
    R, L, K = y.shape
    used = np.linspace(0, L - 1, min(L, MOST_BLIND_SLOTS)).astype(int)
    size = np.abs(start.gain)
    rows = np.ascontiguousarray((y[:, used] / size).swapaxes(1, 2), complex).reshape(R * K, -1)
    gains, variances = (start.gain / size).astype(complex).ravel(), (start.noise_level / size**2).ravel()
    mixture = _mixture(constellation, False, LEAST_SCALE)._replace(is_real=np.isrealobj(y))
    kernels.blind.refine(rows, mixture, (thermal / size**2).ravel(), gains, variances)
    return Estimate(size * gains.reshape(R, 1, K), size**2 * variances.reshape(R, 1, K))


@functools.lru_cache(maxsize=64)
def _mixture(constellation: Constellation, folds: bool, least_scale: float) -> "kernels.blind.Mixture":
    points, order = constellation.points, constellation.order
    pushes = [[] if folds else _pushes(*each) for each in zip(constellation.normals, constellation.pinned, strict=True)]
    means, spreads, weights = [*points], [np.zeros(3)] * order, [1 / order] * order
    for point, kinds in zip(points, pushes, strict=True):
        for edges, (length, deviation, share) in itertools.product(kinds, PUSHES):
            means.append(point + length * sum(edges))
            products = [[edge.real**2, edge.real * edge.imag, edge.imag**2] for edge in edges]
            spreads.append(deviation**2 * np.sum(products, axis=0))
            weights.append(share / (order * len(kinds)))
    spacing = constellation.spacing
    reach = constellation.modulo_period if folds else np.abs(points).max()
    step = min(spacing / (4 * reach), 0.12)  # it moves the farthest point by half the way to its decision boundary
    scales = np.exp(np.arange(np.log(least_scale), np.log(MOST_SCALE) + step / 2, step))
    outer = np.array([bool(kinds) for kinds in pushes], float)
    period = constellation.modulo_period if folds else 0.0
    components = np.array(means), np.array(spreads), np.array(weights)
    return kernels.blind.Mixture(*components, outer, period, scales, spacing**2 / 16, False)


def _pushes(normals: np.ndarray, pinned: np.ndarray) -> list[list[complex]]:
    """Return the ways in which a point may be pushed, each as the directions along which it then moves."""
    if np.isclose(*normals):  # the region is a half-plane, or a line
        across = [[1j * normals[0]], [-1j * normals[0]]]
        return across if pinned.all() else [*across, *([*edge, normals[0]] for edge in across)]
    edges = 1j * normals[::-1]  # each runs along the other constraint's boundary
    edges = (edges * np.sign((normals.conj() * edges).real))[~pinned].tolist()
    return [[edge] for edge in edges] + ([edges] if len(edges) == 2 else [])
