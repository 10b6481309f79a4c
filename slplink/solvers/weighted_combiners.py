"""The combiners of weighted MMSE, for users with several antennas and a linear receiver for each stream."""

import numpy as np

from slplink.core.combining import unit_columns
from slplink.core.problem import power


def weighted_mmse_combiners(
    channels: np.ndarray, start: np.ndarray, budget: float, tolerance: float, max_iterations: int
) -> np.ndarray:
    """Alternate between the MMSE receivers, their weights and the beams, until the sum rate no longer rises.

    The channels are ``[C, K, Nr, Nt]``, at a noise of 1. The combiners, and those to start from, are ``[C, K, Nr, S]``.
    """
    count, users, user_antennas, streams = start.shape
    combiners, rates, rows = start.astype(complex), np.zeros(count), np.arange(count)
    uplink, pull = np.full((count, users * streams), budget / (users * streams)), np.ones((count, users * streams))
    for _ in range(max_iterations):
        H = channels[rows]
        effective = (combiners[rows].conj().mT @ H).reshape(len(rows), -1, H.shape[-1])
        matrix = np.eye(uplink.shape[1]) + uplink[:, :, None] * (effective @ effective.conj().mT)
        beams = effective.conj().mT @ np.linalg.inv(matrix) * pull[:, None]
        beams *= np.sqrt(budget / np.maximum(power(beams).sum(axis=1), np.finfo(float).tiny))[:, None, None]
        heard = H @ beams[:, None]  # [C, K, Nr, K S]
        own = np.einsum("ckaks->ckas", heard.reshape(*heard.shape[:3], users, streams))
        receivers = np.linalg.solve(np.eye(user_antennas) + heard @ heard.conj().mT, own)
        weights = 1 / np.maximum(1 - np.vecdot(receivers.mT, own.mT).real.reshape(len(rows), -1), np.finfo(float).eps)
        lengths = np.linalg.norm(receivers, axis=-2, keepdims=True)
        combiners[rows] = np.where(lengths > 1e-100, unit_columns(receivers), combiners[rows])  # a stream may be off
        pull = weights * lengths.reshape(len(rows), -1)
        uplink = pull * lengths.reshape(len(rows), -1)
        uplink *= budget / np.maximum(uplink.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        rate = np.log(weights).sum(axis=1)
        goes_on, rates[rows] = rate - rates[rows] > tolerance * rate, rate
        rows, uplink, pull = rows[goes_on], uplink[goes_on], pull[goes_on]
        if not len(rows):
            break
    return combiners
