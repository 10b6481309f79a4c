"""The mean number of bit errors over the noise, in closed form.

Every term is a tail probability, and none is a difference from 1, so tiny rates keep their digits.
"""

import functools

import numpy as np
import scipy  # its submodules load on first use

from slplink.modulation.constellations import PSK, QAM, Constellation, standard
from slplink.modulation.folding import axis_labels
from slplink.solvers import kernels
from slplink.support.arrays import frozen, padded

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
    known = standard(constellation)
    if known is None:
        return None
    if isinstance(known, PSK) and known.order > 8:
        return _dense_psk(known, indices, received / np.sqrt(noise_variance))
    shape = received.shape
    width = shape[-1] if len(shape) > 1 else 1
    is_common = len(shape) > 1 and np.shape(noise_variance)[-1:] in ((), (1,))
    variance = np.broadcast_to(noise_variance, (*shape[:-1], 1) if is_common else shape).astype(float, copy=False)
    points, sent = [
        frozen(np.broadcast_to(each, shape).reshape(-1, width)) for each in (np.asarray(received, complex), indices)
    ]
    variance = frozen(variance.reshape(-1, 1 if is_common else width))
    return kernels.expected_errors.of_each_symbol(points, sent, variance, *_tables(known)).reshape(shape)


@functools.cache
def _tables(known: PSK | QAM) -> tuple[np.ndarray, np.ndarray]:
    """Return the table and the thresholds that ``kernels.expected_errors`` describes."""
    if isinstance(known, PSK):
        lines = np.array([1, 1j, (1 + 1j) / np.sqrt(2), (1 - 1j) / np.sqrt(2)])
        directions = lines * np.sign((known.points[:, None] * lines.conj()).real)
        return frozen(directions.view(float)), frozen(np.zeros(0))
    levels = np.divmod(known.grid.ravel().argsort(), len(known.levels))  # of each point, along the two axes
    axes = zip((known.grid[:, 0], known.grid[0]), levels, strict=True)
    rises = [np.diff(_distance(labels[own, None], labels), prepend=0) for labels, own in axes]
    return frozen(np.hstack(rises)), frozen((known.levels[1:] + known.levels[:-1]) / 2)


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
    """Return the errors without noise, plus each threshold's change in errors times the chance of crossing it.

    The levels lie at all whole numbers, and their labels repeat.
    """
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
    flat = padded(values.ravel(), kernels.vectors.LANES)
    kernels.tails.replace_by_erfc(flat)
    return flat[: values.size].reshape(values.shape)


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.bitwise_count(a ^ b).astype(float)


def _dense_psk(psk: PSK, sent: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the expected bit errors of PSK with 16 points or more, for points z in CN(0, 1) noise.

    With Gray labels the first two bits are the signs of the coordinates. The others change across
    whole lines through the origin, and crossing a line at the angle psi from z contributes
    2 T(sqrt(2) |z| sin psi, cot psi), with Owen's T.
    """
    errors = _erfc(z.real * np.sign(psk.points.real).take(sent)) / 2
    errors += _erfc(z.imag * np.sign(psk.points.imag).take(sent)) / 2
    labels, sent = psk.labels % (psk.order // 4), sent % (psk.order // 4)
    width, radius = 2 * np.pi / psk.order, np.sqrt(2) * np.abs(z)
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
