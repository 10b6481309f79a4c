"""The receiver of Tomlinson-Harashima precoding and vector perturbation."""

import numpy as np

from slplink.modulation.constellations import DISTANCES_AT_ONCE
from slplink.modulation.folding import axis_labels, fold
from slplink.receivers.base import Receiver
from slplink.support.arrays import as_array, in_pieces
from slplink.support.parts import declare_built_in

WIDE_NOISE = 0.15
"""The noise variance at which the folded density changes its formula, as a share of the squared period.

Below this variance, three copies of the Gaussian give the density to within 2e-6. Above it, three terms of the
density's Fourier series give that accuracy.
"""
LEAST_LOG_WEIGHT = -700.0
"""The lower limit on a point's log-likelihood, relative to the most likely point. It keeps every LLR finite."""


class ModuloReceiver(Receiver):
    """Folds each point into a square of side ``period`` before it decides. A scheme names it as its ``receiver``.

    The scheme may then add ``period`` times any Gaussian integer to each symbol. An LLR sums over all shifted copies
    of each point.

    Args:
        constellation: the transmitter's.
        code: the transmitter's, or None.

    >>> import slplink
    >>> receiver = slplink.ModuloReceiver(slplink.PSK(2))
    >>> receiver.period, receiver.detect([1, 1 + 4, 1 - 2]).astype(int).tolist()  # from [K] to [K, bits per symbol]
    (4.0, [[0], [0], [1]])
    """

    folds = True

    @property
    def period(self) -> float:
        """The period tau, in the constellation's units. It is the constellation's ``modulo_period``."""
        return self.constellation.modulo_period

    def fold(self, y: np.ndarray) -> np.ndarray:
        """Return the points, moved by whole periods into the square around the origin."""
        return fold(as_array(y, complex), self.period)

    def detect(self, y: np.ndarray) -> np.ndarray:
        """Return the label of the point whose shifted copy is nearest to y.

        y is ``[...]``, and the labels are ``[..., bits per symbol]``.
        """
        constellation = self.constellation
        if axis_labels(constellation):  # the square's edges are decision boundaries
            return super().detect(self.fold(y))

        def nearest(values: np.ndarray) -> np.ndarray:
            return np.abs(self.fold(values[:, None] - constellation.points)).argmin(axis=-1)

        return constellation.bits[in_pieces(nearest, DISTANCES_AT_ONCE // constellation.order, as_array(y, complex))]

    def _demap(self, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
        values, variances = (each.ravel() for each in np.broadcast_arrays(y, noise_variance))
        llr = np.empty((len(values), self.constellation.bits_per_symbol))
        size = DISTANCES_AT_ONCE // self.constellation.order
        for start in range(0, len(values), size):
            piece = slice(start, start + size)
            llr[piece] = self._llr_of_piece(values[piece], variances[piece])
        return llr.reshape(*np.broadcast_shapes(y.shape, noise_variance.shape), -1)

    def _llr_of_piece(self, y: np.ndarray, variance: np.ndarray) -> np.ndarray:
        points, bits = self.constellation.points, self.constellation.bits
        log_weights = np.zeros((len(y), len(points)))
        for part in (np.real, np.imag):  # the points share few coordinates, and the density is a product over the axes
            levels, level_of_point = np.unique(part(points).round(12), return_inverse=True)
            distances = fold(part(y)[:, None] - levels, self.period) / self.period
            log_weights += _log_folded_gaussian(distances, variance[:, None] / self.period**2)[:, level_of_point]
        log_weights -= log_weights.max(axis=-1, keepdims=True)
        weights = np.exp(np.maximum(log_weights, LEAST_LOG_WEIGHT))
        return np.log(weights @ bits) - np.log(weights @ ~bits)


def _log_folded_gaussian(distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the logarithm of the sum over n of exp(-(distance + n)^2 / variance).

    A term that depends only on the variance is left out. The period is 1, and the distance lies within 1/2 of zero.
    """
    other_copies = np.exp((2 * distance - 1) / variance) + np.exp((-2 * distance - 1) / variance)
    density = np.log1p(other_copies) - distance**2 / variance
    if (wide := variance[:, 0] > WIDE_NOISE).any():
        decay, angle = np.exp(-(np.pi**2) * variance[wide]), 2 * np.pi * distance[wide]
        density[wide] = np.log1p(2 * decay * np.cos(angle) + 2 * decay**4 * np.cos(2 * angle))
    return density


declare_built_in(ModuloReceiver)
