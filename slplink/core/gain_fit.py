"""Fitting a gain to noiseless points, without being misled by points that a scheme has pushed outward.

The fit is by weighted least squares on the constraints of the regions. An inner coordinate is never pushed, so it has
the weight 1. The weight of an outer coordinate is the ratio of the inner coordinates' squared error to that of the
outer ones. So the fit is the ordinary one for a linear scheme, and it is exact for exact SLP.

The arrays of points are ``[R, N, G, K]``: R realizations, N slots that share a gain, G subcarriers and K users.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slplink.modulation.constellations import Constellation

REWEIGHTINGS, LEAST_WEIGHT = 4, 1e-12
DROWNED = 0.01
"""The least gain of a PSK user, as a share of the size of its points."""
MIDDLE_VARIANCE = 1.3
"""The variance of the mean of the middle half, over that of the plain mean, with some allowance."""
LONGEST_SHIFT = 3.0
"""No gain is moved by more of its standard errors, so that a single odd one is kept."""
MANY_USERS = 8
CLEAR_TURN = 5.0
"""A phase counts only if it lies this many standard errors from zero."""


@dataclass(frozen=True)
class GainFit:
    """The sums over the N slots, each ``[2, R, 1, G, K]``: first for the inner coordinates, then for the outer ones.

    With y for a coordinate and b for its expected value, they are the sums of y b, of b^2, of y^2 and of 1.
    """

    match: np.ndarray
    energy: np.ndarray
    squares: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, constellation: Constellation, indices: np.ndarray, points: np.ndarray, guess: np.ndarray) -> Self:
        """Sum for a gain that is a multiple of ``guess``. A guess of 0 leaves a slot out."""
        sums = np.zeros((4, 2, len(points), 1, *points.shape[2:]))
        for side in range(2):  # each region has two constraints
            reached = (constellation.normals[:, side].conj().take(indices) * points).real * (guess > 0)
            wanted = constellation.offsets[:, side].take(indices) * guess
            is_inner = constellation.pinned[:, side].take(indices)
            for both, terms in zip(sums, (reached * wanted, wanted**2, reached**2, wanted > 0), strict=True):
                both[0] += (terms * is_inner).sum(axis=1, keepdims=True)
                both[1] += (terms * ~is_inner).sum(axis=1, keepdims=True)
        return cls(*sums)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))

    def summed(self, *axes: int) -> Self:
        """Return the fit of one gain for all subcarriers (axis -2), or for all users too (axis -1)."""
        return type(self)(*(each.sum(axis=axes, keepdims=True) for each in vars(self).values()))

    def unweighted(self) -> Self:
        """Return the fit of ordinary least squares, in which all coordinates count as inner ones."""
        return type(self)(*(np.stack([each.sum(axis=0), 0 * each[1]]) for each in vars(self).values()))

    def gains(self) -> np.ndarray:
        """Return the gains, ``[R, 1, G, K]``. Where no positive gain fits, return the ratio of the amplitudes."""
        weight = np.full((self.match.shape[1], 1, 1, 1), LEAST_WEIGHT)
        inner_count, outer_count = self.count.sum(axis=(-2, -1), keepdims=True)
        fitted_count = np.count_nonzero(self.count[0], axis=(-2, -1), keepdims=True)
        for _ in range(REWEIGHTINGS):
            inner, outer = self._errors(self._weighted_fit(weight)[0]).sum(axis=(-2, -1), keepdims=True)
            weight = ratio(inner * outer_count, outer * (inner_count - fitted_count), 1.0).clip(LEAST_WEIGHT, 1)
        gains, energy = self._weighted_fit(weight)
        inner, outer = self._errors(gains)
        variances = ratio(inner + weight * outer, energy * (self.count.sum(axis=0) - 1), 0.0)
        sizes = np.sqrt(ratio(self.squares.sum(axis=0), self.energy.sum(axis=0), 1.0))
        gains = (
            drawn_together(gains, variances, energy) if gains.shape[-2] > 1 else among_users(gains, variances, sizes)
        )
        return np.where(gains > 0, gains, np.where(sizes > 0, sizes, 1.0))

    def _weighted_fit(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        energy = self.energy[0] + weight * self.energy[1]
        return ratio(self.match[0] + weight * self.match[1], energy, 1.0), energy

    def _errors(self, gains: np.ndarray) -> np.ndarray:
        return np.maximum(self.squares - 2 * gains * self.match + gains**2 * self.energy, 0)


def middle_margins(
    constellation: Constellation, indices: np.ndarray, points: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """Return the mean of the middle half of each user's Ax / b, as a multiple of ``guess``, ``[R, 1, 1, K]``.

    PSK has no inner coordinates. This is the plain mean for a linear scheme, and is hardly raised by pushes.
    """
    reached = (constellation.normals.conj().take(indices, axis=0) * points[..., None]).real
    margins = ratio(reached, constellation.offsets.take(indices, axis=0) * guess[..., None], np.inf)
    margins = np.sort(np.moveaxis(margins, 3, 1).reshape(len(points), points.shape[-1], -1))
    counted = np.count_nonzero(margins < np.inf, axis=-1, keepdims=True)
    ranks = np.arange(margins.shape[-1])
    is_middle = (ranks >= counted // 4) & (ranks < counted - counted // 4)
    means = ratio(margins.sum(axis=-1, where=is_middle), is_middle.sum(axis=-1), 0.0)
    sizes = np.sqrt(ratio(np.sum(margins**2, axis=-1, where=ranks < counted), counted[..., 0], 0.0))
    inward = np.sum(np.minimum(margins - means[..., None], 0) ** 2, axis=-1)  # half of the squared errors
    means = among_users(means, ratio(MIDDLE_VARIANCE * 2 * inward, counted[..., 0] ** 2.0, 0.0), sizes)
    return np.where(sizes > 0, np.maximum(means, DROWNED * sizes), 1.0)[:, None, None]


def least_squares(points: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the complex factor from the expected points to the points, its variance, and the expected energy."""
    energy, squares = (np.sum(each.real**2 + each.imag**2, axis=1, keepdims=True) for each in (expected, points))
    factor = ratio(np.sum(expected.conj() * points, axis=1, keepdims=True), energy, 1.0)
    left = np.maximum(squares - np.abs(factor) ** 2 * energy, 0)
    return factor, ratio(left, energy * (np.count_nonzero(expected, axis=1, keepdims=True) - 1), 0.0), energy


def clear_turns(points: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return exp(j phase) where the points are clearly turned away from the expected ones, and 1 elsewhere."""
    factor, variance, _ = least_squares(points, expected)
    size = np.abs(factor)
    is_clear = np.minimum(np.abs(factor - size), size) ** 2 > CLEAR_TURN**2 * variance / 2 + LEAST_WEIGHT * size**2
    return np.where(is_clear, ratio(factor, size, 1.0), 1)


def drawn_together(gains: np.ndarray, variances: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Move the gains of a user's subcarriers towards their mean, as far as their errors explain their differences.

    This is the empirical Bayes estimate. Gains that differ only by chance become one gain.
    """
    if gains.shape[-2] == 1:
        return gains
    shares = ratio(energies, energies.sum(axis=-2, keepdims=True), 1 / gains.shape[-2])
    mean = (shares * gains).sum(axis=-2, keepdims=True)
    spread = np.maximum((shares * (np.abs(gains - mean) ** 2 - variances)).sum(axis=-2, keepdims=True), 0)
    shift = ratio(variances, spread + variances, 0.0) * (mean - gains)
    shift *= np.minimum(ratio(LONGEST_SHIFT * np.sqrt(variances), np.abs(shift), 1.0), 1)
    return np.where(energies > 0, gains + shift, mean)


def among_users(values: np.ndarray, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Do the same across many users, along the last axis. Each value is taken as a share of its user's ``sizes``.

    Where the interference drowns a user's own signal, a fit to its points alone would mostly tell about its data.
    """
    if values.shape[-1] < MANY_USERS:
        return values
    shares, variances = ratio(values, sizes, 0.0), ratio(variances, sizes**2, 0.0)
    variances = np.maximum(variances, variances.mean(axis=-1, keepdims=True))  # a small one may be chance
    return sizes * drawn_together(shares[..., None], variances[..., None], (sizes > 0)[..., None] * 1.0)[..., 0]


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float) -> np.ndarray:
    """Divide where the denominator is positive."""
    shape, kind = np.broadcast_shapes(numerator.shape, denominator.shape), np.result_type(numerator, float)
    return np.divide(numerator, denominator, out=np.full(shape, otherwise, kind), where=denominator > 0)
