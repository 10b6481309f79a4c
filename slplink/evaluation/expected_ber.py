"""The mean number of bit errors over the noise, in closed form.

Every term is a tail probability, and none is a difference from 1, so tiny rates keep their digits.
"""

import numpy as np
import scipy  # its submodules load on first use

from slplink.modulation.constellations import PSK, QAM, Constellation, standard
from slplink.modulation.folding import axis_labels
from slplink.solvers import kernels

FLAT_DEVIATION = 1.5
"""A standard deviation, in periods. Folded noise of this deviation is uniform to 1e-9, and so is any stronger noise."""
REACH = 6.0
"""A distance, in standard deviations.

The chance of crossing a threshold that lies this much farther than the first is negligible.
"""


def expected_bit_errors(
    constellation: Constellation, indices: np.ndarray, received: np.ndarray, noise_variance: np.ndarray
) -> np.ndarray | None:
    """Return each symbol's expected bit errors, for nearest-point detection.

    The detector sees ``received`` plus CN(0, noise_variance). Return None if the constellation is neither PSK nor QAM.
    """
    deviation = np.sqrt(noise_variance)
    known = standard(constellation)
    if isinstance(known, PSK):
        return _psk(known, indices, received * (1 / deviation))
    if isinstance(known, QAM):
        real_levels, imaginary_levels = np.divmod(known.grid.ravel().argsort(), len(known.levels))  # of each point
        in_phase = _axis(known, known.grid[:, 0], real_levels.take(indices), received.real, deviation)
        return in_phase + _axis(known, known.grid[0], imaginary_levels.take(indices), received.imag, deviation)
    return None


def expected_folded_bit_errors(
    constellation: Constellation, indices: np.ndarray, received: np.ndarray, noise_variance: np.ndarray
) -> np.ndarray | None:
    """Return the expected bit errors of a modulo receiver.

    Return None unless the points lie on an even grid, as those of BPSK, QPSK and QAM do.
    """
    axes = axis_labels(constellation)
    if axes is None:
        return None
    errors = np.zeros(received.shape)
    for labels, part in zip(axes, (np.real, np.imag), strict=False):
        side = len(labels)
        spacing = constellation.modulo_period / side
        sent = np.rint(part(constellation.points) / spacing + (side - 1) / 2).astype(int).take(indices)
        deviation = np.broadcast_to(np.sqrt(noise_variance) / spacing, received.shape)
        position = part(received) / spacing + (side - 1) / 2
        errors += _ring(labels, sent.ravel(), position.ravel(), deviation.ravel()).reshape(errors.shape)
    return errors


def _ring(labels: np.ndarray, sent: np.ndarray, position: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Do the same as ``_axis``, for levels that lie at all whole numbers and whose labels repeat."""
    side = len(labels)
    wrong_bits = _distance(labels[:, None], labels)
    deviation = np.minimum(deviation, FLAT_DEVIATION * side)
    own = np.rint(position)
    offset, own = position - own, (own % side).astype(int)
    errors = wrong_bits[sent, own]
    near, passed = np.arange(len(errors)), 0  # the points that still have thresholds within reach
    while len(near):
        for direction in (1, -1):
            before, after = ((own[near] + direction * count) % side for count in (passed, passed + 1))
            crossing = _erfc((passed + 0.5 - direction * offset[near]) / deviation[near]) / 2
            errors[near] += (wrong_bits[sent[near], after] - wrong_bits[sent[near], before]) * crossing
        passed += 1
        near = near[passed < REACH * deviation[near]]
    return errors


def _erfc(values: np.ndarray) -> np.ndarray:
    """Return erfc of the argument, which may be overwritten."""
    flat = values.astype(float, copy=False).ravel()
    kernels.tails.replace_by_erfc(flat)
    return flat.reshape(values.shape)


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.bitwise_count(a ^ b).astype(float)


def _axis(qam: QAM, labels: np.ndarray, sent: np.ndarray, value: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the errors without noise, plus each threshold's change in errors times the chance of crossing it.

    ``labels`` are those of the points along the axis, and ``sent`` is an index into them.
    """
    side = len(labels)
    spacing = qam.levels[1] - qam.levels[0]
    position = (value - qam.levels[0]) / spacing  # the levels lie at 0, 1, 2, and the thresholds halfway
    own = np.rint(position.clip(0, side - 1)).astype(int)
    scale = np.ascontiguousarray(np.broadcast_to(spacing / deviation, value.shape))
    wrong_bits = _distance(labels[:, None], labels)  # by the levels sent and detected
    pair = sent * side + own
    errors = wrong_bits.take(pair)
    for below in range(side - 1):
        upward = wrong_bits[:, below + 1] - wrong_bits[:, below]
        change = np.outer(upward, np.where(np.arange(side) <= below, 1, -1))
        errors += (change / 2).take(pair) * _erfc(np.abs(position - (below + 0.5)) * scale)
    return errors


def _psk(psk: PSK, sent: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the expected bit errors of PSK, for points z in CN(0, 1) noise.

    With Gray labels the first two bits are the signs of the coordinates. The others change across
    whole lines through the origin, and crossing a line at the angle psi from z contributes
    2 T(sqrt(2) |z| sin psi, cot psi), with Owen's T.
    """
    errors = _erfc(z.real * np.sign(psk.points.real).take(sent))
    if psk.order >= 4:
        errors += _erfc(z.imag * np.sign(psk.points.imag).take(sent))
    errors /= 2
    if psk.order >= 8:
        labels = psk.labels % (psk.order // 4)
        sent = sent % (psk.order // 4)
        width = 2 * np.pi / psk.order
        radius = np.sqrt(2) * np.abs(z)
        turns = np.angle(z) / width
        sector = np.floor(turns).astype(int)
        before = _distance(labels[sector % psk.order], sent)
        errors += before
        for line in range(1, psk.order // 2 + 1):
            after = _distance(labels[(sector + line) % psk.order], sent)
            psi = (sector + line - turns) * width
            with np.errstate(divide="ignore"):
                errors += (after - before) * 2 * scipy.special.owens_t(radius * np.sin(psi), 1 / np.tan(psi))
            before = after
    return np.maximum(errors, 0)
