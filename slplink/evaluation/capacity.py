"""The sum capacity of the downlink, which dirty paper coding reaches. No scheme's rate can pass it.

It is the largest log2 det(I + H^H Q H) over the diagonal powers Q of a dual uplink that has the same budget.
"""

from typing import NamedTuple

import numpy as np

TOLERANCE, MOST_STEPS = 1e-6, 500
"""The iteration ends once the capacity is certain to this share, for each user."""
STEP_GROWTH = 1.2


class Capacity(NamedTuple):
    """Both are ``[R]``, in bits for each slot. The true capacity lies between ``bits`` and ``bits + gap``."""

    bits: np.ndarray
    gap: np.ndarray


def sum_capacity(channel: np.ndarray, snr: float) -> Capacity:
    """Return the capacity of channels ``[R, F, K, Nt]`` whose F subcarriers share the budget F snr, at a noise of 1.

    Each step pours the power over the users' present gains, and moves part of the way there. The objective is concave,
    so its slope bounds how much is left to gain.
    """
    gram, (count, subcarriers, users, _) = snr * channel @ channel.conj().mT, channel.shape
    powers, steps = np.full((count, subcarriers, users), 1 / users), np.ones((count, 1, 1))
    nats, slopes = _objective(gram, powers)
    for _ in range(MOST_STEPS):
        gap = slopes.max(axis=(1, 2)) - np.sum(powers * slopes, axis=(1, 2)) / subcarriers
        if not len(rows := np.flatnonzero(gap > TOLERANCE * np.minimum(nats, users))):
            break
        gains = slopes[rows] / np.maximum(1 - powers[rows] * slopes[rows], np.finfo(float).eps)
        trial = powers[rows] + steps[rows] * (_water_filling(gains, subcarriers) - powers[rows])
        new_nats, new_slopes = _objective(gram[rows], trial)
        # Near the optimum, the slope along the step shows an overshoot long before the objective does.
        before, after = (np.sum((trial - powers[rows]) * each, axis=(1, 2)) for each in (slopes[rows], new_slopes))
        is_better = after > -before / 2
        steps[rows, 0, 0] = np.where(is_better, np.minimum(STEP_GROWTH * steps[rows, 0, 0], 1), steps[rows, 0, 0] / 2)
        taken = rows[is_better]
        powers[taken], nats[taken], slopes[taken] = trial[is_better], new_nats[is_better], new_slopes[is_better]
    gap = slopes.max(axis=(1, 2)) - np.sum(powers * slopes, axis=(1, 2)) / subcarriers
    return Capacity(nats / np.log(2), np.maximum(gap, 0) / np.log(2))


def _objective(gram: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of log det over the subcarriers, ``[R]``, and the slope of log det by each power."""
    matrix = np.eye(gram.shape[-1]) + gram * powers[..., None, :]
    slopes = np.linalg.solve(matrix, gram).diagonal(axis1=-2, axis2=-1).real
    return np.linalg.slogdet(matrix).logabsdet.mean(axis=1), np.maximum(slopes, 0)


def _water_filling(gains: np.ndarray, total: float) -> np.ndarray:
    """Return the powers of this total with the largest sum of log(1 + gain power), for each of R realizations."""
    floors = 1 / np.maximum(gains.reshape(len(gains), -1), np.finfo(float).tiny ** 0.5)
    floors -= floors.min(axis=1, keepdims=True)
    level = np.min((total + np.sort(floors).cumsum(axis=1)) / np.arange(1, floors.shape[1] + 1), axis=1, keepdims=True)
    return np.maximum(level - floors, 0).reshape(gains.shape)
