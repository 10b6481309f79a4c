"""The sum capacity of the downlink, which dirty paper coding reaches. No scheme's rate can pass it.

It is the largest log2 det(I + H^H Q H) over the covariances of a dual uplink that has the same budget. Q has a
diagonal block for each user.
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


def sum_capacity(channel: np.ndarray, snr: float, user_antennas: int = 1) -> Capacity:
    """Return the capacity of channels ``[R, F, K Nr, Nt]`` whose F subcarriers share the budget F snr, at a noise of 1.

    Each step pours the power over the users' present gains, and moves part of the way there. The objective is concave,
    so its slope bounds how much is left to gain. The covariances and the slopes are ``[R, F, K, Nr, Nr]``.
    """
    gram, (count, subcarriers, rows, _) = snr * channel @ channel.conj().mT, channel.shape
    users, identity = rows // user_antennas, np.eye(user_antennas, dtype=complex)
    covariances, steps = np.tile(identity / rows, (count, subcarriers, users, 1, 1)), np.ones(count)
    nats, slopes = _objective(gram, covariances)
    for _ in range(MOST_STEPS):
        gap = _gap(covariances, slopes)
        if not len(active := np.flatnonzero(gap > TOLERANCE * np.minimum(nats, users))):
            break
        old, old_slopes = covariances[active], slopes[active]
        gains, directions = _eigen(_without_own_signal(old, old_slopes))
        poured = (directions * _water_filling(gains, subcarriers)[..., None, :]) @ directions.conj().mT
        move = steps[active, None, None, None, None] * (poured - old)
        new_nats, new_slopes = _objective(gram[active], old + move)
        # Near the optimum, the slope along the step shows an overshoot long before the objective does.
        is_better = _inner(move, new_slopes) > -_inner(move, old_slopes) / 2
        steps[active] = np.where(is_better, np.minimum(STEP_GROWTH * steps[active], 1), steps[active] / 2)
        taken = active[is_better]
        covariances[taken], nats[taken], slopes[taken] = (
            (old + move)[is_better],
            new_nats[is_better],
            new_slopes[is_better],
        )
    return Capacity(nats / np.log(2), np.maximum(_gap(covariances, slopes), 0) / np.log(2))


def _objective(gram: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of log det over the subcarriers, ``[R]``, and the slope of log det by each user's covariance."""
    users, antennas = covariances.shape[2:4]
    product = np.einsum("rfika,rfkab->rfikb", gram.reshape(*gram.shape[:3], users, antennas), covariances)
    matrix = np.eye(gram.shape[-1]) + product.reshape(gram.shape)
    solved = np.linalg.solve(matrix, gram).reshape(*gram.shape[:2], users, antennas, users, antennas)
    return np.linalg.slogdet(matrix).logabsdet.mean(axis=1), np.einsum("rfkakb->rfkab", solved).copy()


def _without_own_signal(covariances: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return each user's gain against the noise and the other users."""
    if covariances.shape[-1] == 1:
        return slopes.real / np.maximum(1 - (covariances * slopes).real, np.finfo(float).eps)
    return np.linalg.solve((1 + np.finfo(float).eps) * np.eye(slopes.shape[-1]) - slopes @ covariances, slopes)


def _eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK is slow on many matrices of one entry."""
    return (matrices[..., 0].real, np.ones(matrices.shape)) if matrices.shape[-1] == 1 else np.linalg.eigh(matrices)


def _gap(covariances: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return _eigen(slopes)[0].max(axis=(1, 2, 3)) - _inner(covariances, slopes) / slopes.shape[1]


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1)).real


def _water_filling(gains: np.ndarray, total: float) -> np.ndarray:
    """Return the powers of this total with the largest sum of log(1 + gain power), for each of R realizations."""
    floors = 1 / np.maximum(gains.reshape(len(gains), -1), np.finfo(float).tiny ** 0.5)
    floors -= floors.min(axis=1, keepdims=True)
    level = np.min((total + np.sort(floors).cumsum(axis=1)) / np.arange(1, floors.shape[1] + 1), axis=1, keepdims=True)
    return np.maximum(level - floors, 0).reshape(gains.shape)
