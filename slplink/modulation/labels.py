"""A user's points and labels, as people write them."""

from typing import Any

import numpy as np

from slplink.errors import InputError
from slplink.support.arrays import as_array

MAX_ORDER = 256
LEAST_DISTANCE = 1e-3
"""The least distance between two points, at a mean energy of 1. Nearer points count as the same."""


def points_by_label(points: Any, labels: Any) -> np.ndarray:
    """Return distinct points of mean energy 1, none at the origin, in the order of their labels."""
    values = _at_unit_energy(_points(points))
    at_origin = np.abs(values) < LEAST_DISTANCE
    if at_origin.any():
        raise InputError(f"points[{at_origin.argmax()}] lies at the origin, where no SINR target can scale it.")
    distances = np.abs(values[:, None] - values)
    near_pairs = np.argwhere(np.triu(distances < LEAST_DISTANCE, 1))
    if len(near_pairs):
        first, second = near_pairs[0]
        raise InputError(f"points[{first}] and points[{second}] are duplicates, or too near to tell apart.")
    if labels is None:
        return values
    return values[np.argsort(_labels(labels, len(values)))]


def _at_unit_energy(points: np.ndarray) -> np.ndarray:
    if points.any():
        points = points / np.abs(points).max()  # so that no square overflows or vanishes
    rms = np.sqrt(np.mean(np.abs(points) ** 2))
    return points / (rms or 1)


def _points(given: Any) -> np.ndarray:
    try:
        points = as_array(given)
    except ValueError:
        raise InputError("points must be a flat list of complex numbers.") from None
    if points.ndim == 2 and 1 in points.shape:  # MATLAB's row or column
        points = points.ravel()
    if points.dtype.kind not in "iufc" or points.ndim != 1 or not np.isfinite(points).all():
        raise InputError("points must be a flat list of finite complex numbers; for pairs, give I + 1j * Q.")
    if not 2 <= len(points) <= MAX_ORDER or len(points).bit_count() != 1:
        raise InputError(f"there are {len(points)} points: their number must be a power of two, 2 to {MAX_ORDER}.")
    return points.astype(complex)


def _labels(given: Any, order: int) -> np.ndarray:
    """Return the labels as whole numbers. They may be given as numbers, as texts such as "0110", or as rows of bits."""
    width = order.bit_length() - 1
    refusal = InputError(
        f"labels must be {order} whole numbers from 0 to {order - 1}, or {order} words of {width} bits."
    )
    try:
        labels = as_array(given)
        if labels.dtype.kind == "U" and labels.ndim == 1:
            labels = np.array([[int(bit) for bit in word.replace(" ", "")] for word in labels])
            labels = labels.reshape(order, width)
    except ValueError:
        raise refusal from None
    if labels.dtype.kind not in "biuf":
        raise refusal
    if labels.shape == (order, width) and np.isin(labels, (0, 1)).all():
        place_values = 2 ** np.arange(width)[::-1]
        labels = labels @ place_values
    if labels.shape not in ((order,), (order, 1), (1, order)) or not np.isin(labels, range(order)).all():
        raise refusal
    counts = np.bincount(labels.ravel().astype(int))
    if counts.max() > 1:
        raise InputError(f"labels: {counts.argmax()} ({counts.argmax():0{width}b}) is given to more than one point.")
    return labels.ravel()
