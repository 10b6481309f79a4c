"""Judging from the data which of a file's channels are alike, as the subcarriers of one drop are."""

import numpy as np
import scipy  # its submodules load on first use

SIGNATURE_USERS = 4
NEIGHBOUR_SCORE, PERIOD_SCORE = 3.5, 6.0
"""Standard errors by which a correlation must exceed zero: at one lag, and at the best of thousands."""
FADED = 0.1
"""Of the correlation between neighbours. Entries whose correlation has fallen to this share count as independent."""


def signatures(channels: np.ndarray) -> np.ndarray:
    """For the first few users, the gain in dB and the phase step along the array: ``[..., features]``.

    A delay or a Doppler shift, which turns a whole row, leaves both as they are.
    """
    rows = channels[..., :SIGNATURE_USERS, :]
    power = np.sum(rows.real**2 + rows.imag**2, axis=-1)
    step = np.sum(rows[..., 1:] * rows[..., :-1].conj(), axis=-1) / power
    return np.concatenate([10 * np.log10(power), step.real, step.imag], axis=-1)


def dependent_axes(values: np.ndarray, known: list[int], doubtful: list[int]) -> list[int]:
    """The ``known`` axes, and then those of the ``doubtful`` along which neighbours are alike, the most alike first.

    Each is averaged away when it is found, so that its entries do not pass for evidence about the next.
    """
    found, left = list(known), list(doubtful)
    while left:
        scores = standardised(averaged(values, found))
        likeness = {axis: _neighbours(scores, axis) for axis in left}
        axis = max(left, key=likeness.__getitem__)
        if not _significant(*likeness[axis], NEIGHBOUR_SCORE):
            break
        found.append(axis)
        left.remove(axis)
    return found


def run_length(series: np.ndarray) -> int:
    """For signatures in a row, ``[n, features]``: how many make a stretch that is nearly independent of the next."""
    correlation, _ = _autocorrelation(series)
    faded = np.flatnonzero(correlation[1:] < FADED * correlation[1])
    return 2 * (int(faded[0]) + 1) if len(faded) else len(series)


def period(series: np.ndarray) -> int | None:
    """The lag at which like entries come again, if they do: a flattened array whose drops change fastest."""
    correlation, pairs = (values[: len(series) // 2 + 1] for values in _autocorrelation(series))
    alike = np.flatnonzero(_significant(correlation, pairs, PERIOD_SCORE) & (correlation > FADED))
    lags = alike[alike > 1]
    return int(lags[correlation[lags] > correlation[lags].max() / 2][0]) if len(lags) else None


def averaged(values: np.ndarray, axes: list[int]) -> np.ndarray:
    """The mean over some axes, which are kept with size 1, of the values that are not NaN."""
    counts = np.isfinite(values).sum(axis=tuple(axes), keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=tuple(axes), keepdims=True, dtype=float) / counts


def standardised(values: np.ndarray) -> np.ndarray:
    """Each feature that varies by more than rounding, with mean 0 and variance 1. NaN stays NaN."""
    grid = list(range(values.ndim - 1))
    centred = values - averaged(values, grid)
    spread = np.sqrt(averaged(centred**2, grid)).ravel()
    varies = spread > 1e-4
    return centred[..., varies] / spread[varies] if varies.any() else np.where(np.isnan(values[..., :1]), np.nan, 1.0)


def _neighbours(scores: np.ndarray, axis: int) -> tuple[float, int]:
    """The correlation between neighbours along an axis, and the number of pairs behind it."""
    rows = np.moveaxis(scores, axis, 0)
    products = np.mean(rows[1:] * rows[:-1], axis=-1)
    products = products[np.isfinite(products)]
    return (float(products.mean()) if len(products) else 0.0), len(products)


def _autocorrelation(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for every lag along the first axis."""
    scores = standardised(series)
    present = np.isfinite(scores[:, 0])

    def lagged_sums(values: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.rfft(values, 2 * len(values), axis=0)
        return scipy.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(values)]

    pairs = lagged_sums(present.astype(float)).round()
    sums = sum(lagged_sums(np.nan_to_num(feature)) for feature in scores.T)
    return sums / scores.shape[1] / np.maximum(pairs, 1), pairs


def _significant(correlation: float | np.ndarray, pairs: int | np.ndarray, score: float) -> np.ndarray:
    """Fisher's test. It takes all features as one, and so errs towards independence."""
    return np.arctanh(np.clip(correlation, 0, 1 - 1e-9)) * np.sqrt(np.maximum(pairs - 3, 0)) > score
