"""Judging from the data which of a file's channels are alike, as the subcarriers of one drop are."""

import numpy as np
import scipy  # its submodules load on first use

SIGNATURE_USERS = 4
NEIGHBOUR_SCORE, PERIOD_SCORE = 3.5, 6.0
"""The number of standard errors by which a correlation must exceed zero.

``NEIGHBOUR_SCORE`` is for the mean correlation up to some lag. ``PERIOD_SCORE`` is for one lag out of thousands.
"""
FADED = 0.1
"""Entries count as independent if their correlation is below this share of the correlation between neighbours."""
LEAST_SPREAD = 1e-4
"""A feature with a smaller standard deviation varies only by rounding."""
HIGHEST_CORRELATION = 1 - 1e-9
"""Correlations are limited to this value, since Fisher's transform is infinite at 1."""


def signatures(channels: np.ndarray) -> np.ndarray:
    """Return the gain in dB and the phase step along the array for the first few users, ``[..., features]``.

    A delay or a Doppler shift, which rotates the phase of a whole row, changes neither feature.
    """
    rows = channels[..., :SIGNATURE_USERS, :]
    power = np.sum(rows.real**2 + rows.imag**2, axis=-1)
    step = np.sum(rows[..., 1:] * rows[..., :-1].conj(), axis=-1) / power
    return np.concatenate([10 * np.log10(power), step.real, step.imag], axis=-1)


def dependent_axes(values: np.ndarray, known: list[int], doubtful: list[int]) -> list[int]:
    """Return the ``known`` axes, followed by the ``doubtful`` axes along which the entries are correlated.

    The most correlated of those axes comes first. The values are averaged over each axis that is found, so that its
    entries do not count as evidence about the next axis.
    """
    found = list(known)
    while left := [axis for axis in doubtful if axis not in found]:
        scores = standardised(averaged(values, found))
        likeness = {axis: _likeness(scores, axis) for axis in left}
        if not any(likeness.values()):
            break
        found.append(max(left, key=likeness.__getitem__))
    return found


def run_length(series: np.ndarray) -> int:
    """Return the length of a run of signatures, ``[n, features]``, that is nearly independent of the next run."""
    sums, pairs = _lagged(standardised(series), 0)
    correlation = sums / np.maximum(pairs, 1)
    faded = np.flatnonzero(correlation < FADED * correlation[0])
    if not len(faded):
        return len(series)
    faded_lag = int(faded[0]) + 1
    evidence = sums.cumsum() / np.sqrt(np.maximum(pairs.cumsum(), 1))
    clearest_lag = int(np.argmax(evidence)) + 1  # for a correlation that is weak but lasts over many lags
    return max(2 * faded_lag, 3 * clearest_lag)


def period(series: np.ndarray) -> int:
    """Return the lag above 1 at which similar entries repeat, or 0 if there is no such lag.

    Entries repeat in this way in a flattened array whose drop index changes fastest.
    """
    sums, pairs = _lagged(standardised(series), 0)
    longest = len(series) // 2
    sums, pairs = sums[:longest], pairs[:longest]
    correlation = sums / np.maximum(pairs, 1)
    alike = (_score(correlation, pairs) > PERIOD_SCORE) & (correlation > FADED)
    strongest = correlation[alike].max(initial=0)
    lags = 1 + np.flatnonzero(alike & (correlation > strongest / 2))
    return int(lags[0]) if len(lags) and lags[0] > 1 else 0


def averaged(values: np.ndarray, axes: list[int]) -> np.ndarray:
    """Return the mean over some axes, ignoring NaN. These axes are kept with size 1."""
    counts = np.isfinite(values).sum(axis=tuple(axes), keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=tuple(axes), keepdims=True, dtype=float) / counts


def standardised(values: np.ndarray) -> np.ndarray:
    """Scale each feature to a mean of 0 and a variance of 1, and drop those that vary only by rounding.

    NaN stays NaN.
    """
    grid = list(range(values.ndim - 1))
    centred = values - averaged(values, grid)
    spread = np.sqrt(averaged(centred**2, grid)).ravel()
    varies = spread > LEAST_SPREAD
    if not varies.any():  # then all entries are alike, which one constant feature shows
        return np.where(np.isnan(values[..., :1]), np.nan, 1.0)
    return centred[..., varies] / spread[varies]


def _likeness(scores: np.ndarray, axis: int) -> float:
    """Return the largest significant mean correlation up to any lag along an axis, or 0 if none is significant."""
    sums, pairs = (values.cumsum() for values in _lagged(scores, axis))
    correlation = sums / np.maximum(pairs, 1)
    beyond_chance = _score(correlation, pairs) > NEIGHBOUR_SCORE
    return float(correlation[beyond_chance].max(initial=0))


def _lagged(scores: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of the products of scores, and the number of products, for each lag 1, 2, ... along an axis."""
    size = scores.shape[axis]
    rows = np.moveaxis(scores, axis, 0).reshape(size, -1, scores.shape[-1])

    def sums(values: np.ndarray) -> np.ndarray:
        power = np.abs(scipy.fft.rfft(values, 2 * size, axis=0)) ** 2
        return scipy.fft.irfft(power.sum(axis=1))[1:size]

    features = np.moveaxis(rows, -1, 0)
    products = np.mean([sums(np.nan_to_num(feature)) for feature in features], axis=0)
    present = np.isfinite(features[0]).astype(float)
    return products, sums(present).round()


def _score(correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the correlation in standard errors, by Fisher's transform.

    All features together count as one sample, so the score tends to be too low, which favours independence.
    """
    return np.arctanh(np.clip(correlation, 0, HIGHEST_CORRELATION)) * np.sqrt(np.maximum(pairs - 3, 0))
