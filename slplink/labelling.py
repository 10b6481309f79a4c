"""A user's points and labels, as people write them."""

from typing import Any

import numpy as np

from slplink.errors import InputError

MAX_ORDER = 256
LEAST_DISTANCE = 1e-3
"""At a mean energy of 1. Nearer points count as the same."""


def points_by_label(points: Any, labels: Any) -> np.ndarray:
    """Distinct points of mean energy 1, none at the origin, in the order of their labels."""
    values = _points(points)
    values = values / np.abs(values).max() if values.any() else values
    values = values / (np.sqrt(np.mean(np.abs(values) ** 2)) or 1)
    if (near := np.abs(values) < LEAST_DISTANCE).any():
        raise InputError(f"points[{near.argmax()}] lies at the origin, where no SINR target can scale it.")
    for first, second in np.argwhere(np.triu(np.abs(values[:, None] - values) < LEAST_DISTANCE, 1)):
        raise InputError(f"points[{first}] and points[{second}] are duplicates, or too near to tell apart.")
    return values if labels is None else values[np.argsort(_labels(labels, len(values)))]


def _points(given: Any) -> np.ndarray:
    try:
        points = np.asarray(given)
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
    """Whole numbers, from those, from texts such as "0110", or from rows of bits."""
    width = order.bit_length() - 1
    refusal = InputError(
        f"labels must be {order} whole numbers from 0 to {order - 1}, or {order} words of {width} bits."
    )
    try:
        labels = np.asarray(given)
        if labels.dtype.kind == "U" and labels.ndim == 1:
            labels = np.array([[int(bit) for bit in word.replace(" ", "")] for word in labels])
            labels = labels.reshape(order, width)
    except ValueError:
        raise refusal from None
    if labels.dtype.kind not in "biuf":
        raise refusal
    if labels.shape == (order, width) and np.isin(labels, (0, 1)).all():
        labels = labels @ (1 << np.arange(width)[::-1])
    if labels.shape not in ((order,), (order, 1), (1, order)) or not np.isin(labels, range(order)).all():
        raise refusal
    counts = np.bincount(labels.ravel().astype(int))
    if counts.max() > 1:
        raise InputError(f"labels: {counts.argmax()} ({counts.argmax():0{width}b}) is given to more than one point.")
    return labels.ravel()
