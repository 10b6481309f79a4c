"""The measures of a wideband link's waveform: its PAPR in time, its ACLR and its spectrum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from slplink.core.curve import Curve
from slplink.core.subcarriers import Subcarriers
from slplink.evaluation.columns import Estimates, with_interval
from slplink.link.emission import Emission

Columns = dict[str, list[Any]]
PAPR_THRESHOLDS_DB = np.arange(0, 14.01, 0.25)
PAPR_ROUNDING_DB = 1e-4
"""A constant envelope has a PAPR below this, also in single precision."""
SPECTRUM_POINTS = 256
"""In a larger transform, neighbouring bins are averaged, so that the curve has about this many points."""
PLACES = ("", "user_")
"""The prefixes of the measures at the antennas, and of those at the users."""
SIDES = ("lower", "upper")
SPECTRA = tuple(f"{place}spectrum" for place in PLACES)
WAVEFORM_MEASURES = ("waveform_papr_db", *(f"{place}aclr_db" for place in PLACES))
WAVEFORM_COLUMNS = {
    *(f"{name}{end}" for name in (*WAVEFORM_MEASURES, *SPECTRA, "papr_ccdf") for end in ("", "_low", "_high")),
    *("papr_threshold_db", "subcarrier"),
}
WAVEFORM_SUMS = ("waveform_papr", *(f"{place}{side}_leakage" for place in PLACES for side in SIDES))
SMALLEST_SHARE = 1e-30
"""Double precision resolves no weaker emission. A waveform that emits nothing is shown at this level, -300 dB."""


def waveform_sums(emission: Emission) -> dict[str, np.ndarray]:
    """Return the sums of the waveform's measures, each of shape ``[R]``.

    Silent antennas and frames add nothing. The shares of antennas and of frames that do send are returned too.
    """
    sends = ~np.isnan(emission.papr_db)
    sums = {
        "waveform_papr": np.where(sends, emission.papr_db, 0).mean(axis=(1, 2)),
        "sending_antennas": sends.mean(axis=(1, 2)),
        "sending_frames": sends.any(axis=(1, 2)),
    }
    if (adjacent := emission.grid.adjacent_bins) is not None:
        for place, spectrum in zip(PLACES, (emission.spectrum, emission.user_spectrum), strict=True):
            for side, bins in zip(SIDES, adjacent, strict=True):
                sums[f"{place}{side}_leakage"] = spectrum[:, bins].sum(axis=1) / emission.grid.count
    return sums


def waveform_curves(emission: Emission) -> dict[str, Curve]:
    """Return the CCDF and the spectra.

    The spectra are averaged as powers, and ``finished_curves`` converts them to dB afterwards.
    """
    papr_db = emission.papr_db.reshape(len(emission.papr_db), -1, 1)
    exceeding = np.count_nonzero(papr_db > PAPR_THRESHOLDS_DB + PAPR_ROUNDING_DB, axis=1)
    curves = {"papr_ccdf": Curve("papr_threshold_db", PAPR_THRESHOLDS_DB, exceeding, trials=papr_db.shape[1])}
    frequencies, starts = _groups_of_bins(emission.grid)
    sizes = np.diff(starts, append=len(frequencies))
    for name, spectrum in zip(SPECTRA, (emission.spectrum, emission.user_spectrum), strict=True):
        means = np.add.reduceat(spectrum[:, frequencies], starts, axis=1) / sizes
        curves[name] = Curve("subcarrier", np.add.reduceat(frequencies, starts) / sizes, means)
    return curves


def _groups_of_bins(grid: Subcarriers) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies without an empty centre subcarrier, and where each group of them starts.

    No group spans a band's edge.
    """
    guards, width = grid.guard_frequencies, math.ceil(grid.fft_size / SPECTRUM_POINTS)
    bands = [guards[guards < grid.frequencies[0]], grid.frequencies, guards[guards > max(grid.frequencies[-1], 0)]]
    groups = [group for band in bands if len(band) for group in np.array_split(band, math.ceil(len(band) / width))]
    return np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])


def waveform_columns(estimates: Estimates) -> dict[str, Any]:
    """Return the columns of the waveform. A flat link has none."""
    sums = estimates.sums
    if "waveform_papr" not in sums:
        return {}
    figures: dict[str, list[Any]] = {name: [None] * 3 for name in WAVEFORM_MEASURES}
    if sending := sums["sending_antennas"].mean:
        paprs = estimates.mean("waveform_papr", sums["waveform_papr"])
        figures["waveform_papr_db"] = [None if papr is None else max(papr / sending, 0.0) for papr in paprs]
    for place in PLACES:
        names = [f"{place}{side}_leakage" for side in SIDES]
        if sending and all(name in sums and math.isfinite(sums[name].total) for name in names):
            worse = max(names, key=lambda name: sums[name].total)
            low, high = estimates.positive_interval(worse)
            leakages = [_in_db(each, sums["sending_frames"].mean) for each in (sums[worse].mean, high, low)]
            figures[f"{place}aclr_db"] = [None if leakage is None else -leakage for leakage in leakages]
    return {column: value for name, each in figures.items() for column, value in with_interval(name, *each).items()}


def finished_curves(estimates: Estimates, curves: dict[str, Columns]) -> dict[str, Columns]:
    """Return the waveform's curves without the silent frames, and its spectra in dB. A flat link has none."""
    if "sending_frames" not in estimates.sums:
        return {}
    frames, antennas = (estimates.sums[name].mean for name in ("sending_frames", "sending_antennas"))
    conversions: dict[str, Callable[[Any], float | None]] = dict.fromkeys(SPECTRA, lambda mean: _in_db(mean, frames))
    conversions["papr_ccdf"] = lambda share: min(share / antennas, 1.0) if antennas else None
    return {
        name: {key: [*map(convert, values)] if key.startswith(name) else values for key, values in curves[name].items()}
        for name, convert in conversions.items()
    }


def _in_db(mean: float | None, sending_frames: float) -> float | None:
    if mean is None or mean < 0 or not sending_frames:
        return None
    return 10 * math.log10(max(mean / sending_frames, SMALLEST_SHARE))
