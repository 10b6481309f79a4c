"""A receiver that has pilots also learns from its data, which make the gain more precise."""

import functools

import numpy as np

from slplink.modulation.constellations import Constellation
from slplink.modulation.folding import fold
from slplink.receivers.estimation import LEAST_BLIND_SLOTS, Estimate, from_data, near_start

AGREEMENT = 3.5
"""The most standard errors of the pilots' estimate by which that of the data may differ from it."""
CLEAR_TURN = 9.0
"""A quarter turn must lower the squared errors of the pilots by this multiple of the noise level."""
WORTH_OF_DATA = 0.25
"""An unknown symbol tells about this share of what a pilot tells."""
SAME_GAIN = 0.25
"""The subcarriers share one gain if the variance of their estimates is below this share of the noise level."""
TRIAL_PHASES = np.pi / 64 * np.arange(1, 32)
"""With 0, these starts of the blind estimate cover a quarter turn. They are dense, since shifted points lie far out."""
CLEANER = 1.15
"""A real constellation is read along another axis than the real one only if that raises the SINR by this factor."""
KEPT_DECISIONS = 0.85
MOST_NOISE_FOR_PHASE = 0.1
"""With more noise than this share of the received power, divided by the order, no lattice is visible at any phase."""
MOST_TRIED_POINTS = 64
POOR_FIT, BETTER_FIT = 0.4, 0.5
"""A fit is poor if its folded errors reach this share of those of random points. Another must then halve them."""


def refined(
    first: Estimate, pilot_energy: np.ndarray, y: np.ndarray, constellation: Constellation, thermal: float
) -> Estimate:
    """Combine the pilots' estimate with the blind one from the data y, ``[R, L, K]``, where the two agree."""
    if y.shape[1] < LEAST_BLIND_SLOTS:
        return first
    gain, noise_level = (each.mean(axis=1, keepdims=True) for each in first)
    variance, blind = noise_level / pilot_energy, near_start(y, Estimate(gain, noise_level), constellation, thermal)
    weight = variance / (variance + blind.noise_level / (WORTH_OF_DATA * y.shape[1]))
    difference = blind.gain - gain
    is_common = np.mean(np.abs(first.gain - gain) ** 2, axis=1, keepdims=True) < SAME_GAIN * noise_level
    is_usable = is_common & (np.abs(difference) ** 2 < AGREEMENT**2 * variance)
    better = gain + weight * difference, noise_level + weight * (blind.noise_level - noise_level)
    gain, noise_level = (np.where(is_usable, new, old) for new, old in zip(better, first, strict=True))
    # A few pilots may show far too little noise by chance, and then seem more precise than all the data.
    share_of_data = 1 / (1 + pilot_energy / (WORTH_OF_DATA * y.shape[1]))
    return Estimate(gain, np.maximum(noise_level, is_common * share_of_data * blind.noise_level))


def axis_of(heard: np.ndarray, pilots: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the direction along which a real constellation arrives, ``[R, 1, K]``.

    A scheme may put anything across that direction, which misleads the pilots. So the data must confirm their phase.
    """
    return _confirmed(np.exp(1j * np.angle(np.sum(heard * pilots.conj(), axis=1, keepdims=True))), y)


def blind_estimate(y: np.ndarray, constellation: Constellation, folds: bool, thermal: float) -> Estimate:
    """Estimate from the data alone. What lies across the axis of a real constellation is neither signal nor noise."""
    if not constellation.is_real:
        return from_data(y, constellation, folds, thermal)
    axis = np.ones(1)
    if not folds:  # another user's symbols may arrive across the axis, so a turn must keep most decisions
        turn = _confirmed(np.exp(1j * np.angle(from_data(y, constellation, folds, thermal).gain)), y)
        axis = np.where(np.mean(y.real * (y / turn).real > 0, axis=1, keepdims=True) >= KEPT_DECISIONS, turn, 1)
    gain, noise_level = from_data((y / axis).real, constellation, folds, thermal)
    return Estimate(gain * axis, noise_level)


def _confirmed(turn: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return this direction where the data arrive more cleanly along it, and elsewhere the real axis."""
    usual = np.where(turn.real < 0, -1, 1)
    sizes = np.abs(np.stack([y, y / turn]).real)
    plain, turned = sizes.mean(axis=2, keepdims=True) ** 2 / np.maximum(sizes.var(axis=2, keepdims=True), 1e-300)
    return np.where(turned > CLEANER * plain, turn, usual)


def from_shifted_pilots(
    heard: np.ndarray, pilots: np.ndarray, y: np.ndarray, constellation: Constellation, thermal: float
) -> Estimate:
    """Estimate for a modulo scheme, whose pilots are shifted as its data are, and so cost no more power.

    The gain is the most likely one for the pilots, ``[R, pilots, K]``, and the lattice of all points together.
    """
    shape = (len(y), 1, y.shape[-1])
    heard, pilots, y = (each.swapaxes(1, 2).reshape(-1, each.shape[1], 1) for each in (heard, pilots, y))
    points = np.concatenate([heard, y], axis=1)
    gain, noise_level, misfit = _lattice_fit(points, pilots, 0.0, constellation, thermal)
    could_fit = thermal / np.mean(np.abs(points) ** 2, axis=(1, 2)) < MOST_NOISE_FOR_PHASE / constellation.order
    poor = np.flatnonzero((misfit > POOR_FIT) & could_fit)
    for phase in TRIAL_PHASES if len(poor) else ():
        found = _lattice_fit(points[poor], pilots[poor], phase, constellation, thermal)
        is_better = found[2] < BETTER_FIT * misfit[poor]
        for whole, part in zip((gain, noise_level, misfit), found, strict=True):
            whole[poor[is_better]] = part[is_better]
    return Estimate(gain.reshape(shape), noise_level.reshape(shape))


def _lattice_fit(
    points: np.ndarray, pilots: np.ndarray, phase: float, constellation: Constellation, thermal: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the gain and the noise level of each row, and its squared errors as a share of those of random points."""
    period, count, turn = constellation.modulo_period, pilots.shape[1], np.exp(1j * phase)
    read = np.real if constellation.is_real else np.asarray
    gain, noise_level = from_data(read(points / turn), constellation, True, thermal)
    gain = gain * turn
    # The data alone leave a quarter turn open. With the pilots, the fit is better, but only near the trial phase.
    guided = from_data(read(points / turn), constellation, True, thermal, constellation.nearest(pilots))
    gains = np.stack([guided.gain * turn, *(gain * quarter for quarter in (1, 1j, -1, -1j))])
    errors = np.sum(np.abs(read(fold(points[:, :count] / gains - pilots, period))) ** 2, axis=(2, 3))
    evidence = CLEAR_TURN * (noise_level / np.abs(gain) ** 2)[:, 0, 0]
    errors[0] -= evidence  # a turn needs clear evidence, since the precoder has usually removed the phase
    best = errors.argmin(axis=0)
    gain, noise_level = (
        gains[best, np.arange(len(best))],
        np.where(best[:, None, None], noise_level, guided.noise_level),
    )
    some = points[:, :MOST_TRIED_POINTS] / gain
    squares = functools.reduce(
        np.minimum, (np.abs(read(fold(some - point, period))) ** 2 for point in constellation.points)
    )
    # A turned and finer lattice may hold all points too, but not with the pilots at their own symbols.
    squares[:, :count] = np.abs(read(fold(some[:, :count] - pilots[:, : some.shape[1]], period))) ** 2
    random = period**2 / (12 * constellation.order**2 if constellation.is_real else 6 * constellation.order)
    return gain, noise_level, squares.mean(axis=(1, 2)) / random
