"""From received points to labels and to LLRs, for any constellation. The answers are those of Sionna's demapper."""

import functools

import numpy as np

from slplink import backend
from slplink.modulation.constellations import QAM, Constellation, standard
from slplink.solvers import kernels
from slplink.support.arrays import frozen, padded


def nearest_labels(constellation: Constellation, y: np.ndarray) -> np.ndarray:
    """Return the label of the point nearest to each value, ``[..., bits per symbol]``."""
    known = standard(constellation)
    if isinstance(known, QAM):
        indices = kernels.demapper.nearest_of_qam(frozen(y.ravel()), known.levels, known.grid).reshape(y.shape)
    elif known is not None and known.order <= 8:
        return kernels.demapper.labels_of_psk(frozen(y.ravel()), known.bits_per_symbol).reshape(
            *y.shape, known.bits_per_symbol
        )
    else:
        indices = backend.nearest_points(constellation.points, y)
    return constellation.bits.take(indices, axis=0)


def exact_llr(constellation: Constellation, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Return log P(1)/P(0) of each bit, ``[..., bits per symbol]``.

    Square QAM is two PAM signals, whose bits alternate in a label. Demapping them separately gives the same LLRs.
    """
    lanes, bits = kernels.vectors.LANES, constellation.bits_per_symbol
    variances = padded(np.broadcast_to(noise_variance, y.shape).ravel(), lanes)
    real, imaginary = padded(y.real.ravel(), lanes), padded(y.imag.ravel(), lanes)
    if isinstance(standard(constellation), QAM):
        levels = constellation.points.real[~constellation.bits[:, 1::2].any(axis=1)]  # in the order of their labels
        llr = np.empty((len(variances), bits))
        for axis, values in enumerate((real, imaginary)):
            llr[:, axis::2] = _llr(levels, values, np.zeros(len(values)), variances)
    else:
        llr = _llr(constellation.points, real, imaginary, variances)
    return llr[: y.size].reshape(*y.shape, bits)


def _llr(points: np.ndarray, real: np.ndarray, imaginary: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return kernels.demapper.llr(np.stack([real, imaginary]), variances, points.astype(complex), _members(len(points)))


@functools.cache
def _members(order: int) -> np.ndarray:
    """Return ``[bits, 2, order / 2]``: for each bit, the labels in which it is 0 and those in which it is 1."""
    bits = np.arange(order) >> np.arange(order.bit_length() - 1)[::-1, None] & 1
    return frozen(np.argsort(bits, axis=1, kind="stable").reshape(len(bits), 2, -1))
