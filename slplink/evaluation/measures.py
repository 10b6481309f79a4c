"""One outcome as counts and means for each realization."""

from typing import Any

import numpy as np

from slplink.core.power_groups import GroupLimit
from slplink.core.problem import MAX_VIOLATION
from slplink.evaluation.expected_ber import expected_bit_errors, expected_folded_bit_errors
from slplink.evaluation.waveforms import waveform_sums
from slplink.link.outcome import Outcome
from slplink.solvers import kernels
from slplink.support.arrays import frozen

EQUALITY_SLACK, LEAST_MARGIN = 1e-6, 1e-9
"""A smaller miss of an equality, or a smaller margin, is rounding."""
TIGHT_SHARE = 1 / 3
"""A scheme is constructive if it leaves this share of its constraints at the regions' edges."""


def measure(outcome: Outcome) -> dict[str, Any]:
    """Return values of shape ``[R]``, or one value for all realizations."""
    draw, solution = outcome.draw, outcome.solution
    problem, ok = draw.problem, solution.ok
    R, L, K, _ = draw.bits.shape
    slot_bits = int(draw.streams.bits_per_symbol.sum())
    bits = _by_slot(outcome.detected), _by_slot(draw.bits)
    bit_errors, symbol_errors = kernels.measures.count_errors(*bits).reshape(2, R, L)
    power, peak = kernels.measures.power_and_peak(_by_slot(solution.x)).reshape(2, R, L)
    sent = power > 0  # a silent slot has no peak
    values = {
        "slots": L,
        "bits": L * slot_bits,
        "symbols": L * K,
        "bit_errors": _row_sum(bit_errors),
        "symbol_errors": _row_sum(symbol_errors),
        "ok_slots": _row_sum(ok),
        "power": (_row_sum(power) + outcome.pilot_energy) / (L + outcome.pilot_slots),
        "ok_power_db": 10 * _row_sum(np.log10(np.where(ok & sent, power, 1))),
        "iterations": _row_sum(solution.iterations) / L,
        "seconds": outcome.seconds / R,
    }
    if outcome.power_budget is None and problem.users >= problem.antennas:
        values["at_full_load"] = 1
    if outcome.is_impaired and draw.weights is not None:
        values["impaired"] = 1
    if outcome.pilot_slots:
        values["pilot_slots"] = outcome.pilot_slots
    values["peak_ratio"] = _row_sum(peak / np.where(sent, power, 1)) * problem.antennas
    values["sent_slots"] = _row_sum(sent)
    if outcome.has_margins:
        values |= _region_sums(outcome, power)
    if outcome.emission:
        values |= waveform_sums(outcome.emission) | {"prefix_slots": outcome.prefix_slots}
        for name in values.keys() & {"power", "feasible_power"}:  # the emission out of band counts as spent power
            values[name] = values[name] * outcome.emission.total_over_in_band
    if outcome.nearest_point and (expected := _expected_errors(outcome)) is not None:
        values["ber_expected"] = expected / (L * slot_bits)
    if isinstance(outcome.power_rule, GroupLimit) and not outcome.balanced:
        values["group_power"] = _hottest_group(outcome, outcome.power_rule)
    if solution.exchanged_bits is not None:
        values["exchanged_bits"] = _row_sum(solution.exchanged_bits) / L
    if draw.designs:
        values["design_seconds"] = draw.designs.seconds
    if draw.streams.per_user > 1 or len(problem.constellation.groups) > 1:
        values["streams_of_user"] = draw.streams.per_user
        values["most_bits_of_user"] = draw.streams.per_user * problem.constellation.bits_per_symbol
    if outcome.decoded is not None:
        errors = (outcome.decoded != draw.message).sum(axis=-1)
        values["message_bits"] = draw.message_sizes.sum()
        values["message_bit_errors"] = errors.sum(axis=1)
        values["codewords"] = K
        values["block_errors"] = np.count_nonzero(errors, axis=1)
    return values


def _hottest_group(outcome: Outcome, limit: GroupLimit) -> np.ndarray:
    """Return the least budget that the groups would keep to, on average over the slots."""
    solution, band = outcome.solution, outcome.draw.grid.band
    x = solution.x if solution.samples is None else solution.samples.reshape(len(solution.x), -1, solution.x.shape[-1])
    return limit.mean(limit.load(x), inner_axes=1).max(axis=-1).mean(axis=1) / band.sample_power(1.0)


def _expected_errors(outcome: Outcome) -> np.ndarray | None:
    """Return the expected bit errors of each realization, or None if a constellation has no closed form."""
    problem, variance = outcome.draw.problem, outcome.noise_variance
    errors_of, total = (
        expected_folded_bit_errors if outcome.folded else expected_bit_errors,
        np.zeros(len(outcome.draw)),
    )
    for constellation, streams, first in problem.constellation.groups:
        indices, own = (
            problem.indices[..., streams] - first,
            variance[..., streams] if variance.shape[-1] > 1 else variance,
        )
        if (expected := errors_of(constellation, indices, outcome.received[..., streams], own)) is None:
            return None
        total += _row_sum(expected)
    return total


def _region_sums(outcome: Outcome, power: np.ndarray) -> dict[str, np.ndarray]:
    """Measure the noiseless points against their constructive regions. A silent slot has a margin of 0."""
    problem, bound, slots = outcome.draw.problem, outcome.solution.margin_bound, power.shape[1]
    constellation = problem.constellation
    has_equalities = constellation.pinned.any()
    tables = frozen(constellation.pinned), frozen(constellation.offsets / constellation.clearances)
    found = kernels.measures.worst_misses(_by_slot(outcome.margins), _by_slot(problem.slot_indices), *tables)
    violation, levered_miss, outages = found.reshape(3, *power.shape)
    # Dividing x by its smallest margin meets every inequality; no scaling repairs a violated equality.
    scalable = violation < (EQUALITY_SLACK if has_equalities else 1 - LEAST_MARGIN)
    feasible_power = _row_sum(power / np.where(scalable, 1 - np.maximum(violation, 0), 1) ** 2)
    sums = {
        "outages": _row_sum(outages),
        "feasible_power": (feasible_power + outcome.pilot_energy) / (slots + outcome.pilot_slots),
        "unscalable": _row_sum(~scalable),
        "violation": _row_sum(violation) / slots,
        "worst_violation": violation.max(axis=1),
        "worst_margin": _row_sum(_worst_margins(outcome, levered_miss, violation) * (power > 0)) / slots,
    }
    if bound is not None and np.isfinite(bound).all():
        sums["worst_margin_bound"] = _row_sum(bound) / slots
    return sums


def _worst_margins(outcome: Outcome, levered_miss: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Return ``Problem.worst_margin`` on the true channel, ``[R, L]``, from the misses that are already computed."""
    problem, gain = outcome.draw.problem, outcome.solution.user_gain
    if problem.constellation.irregular:
        told = gain / outcome.apex
        points = outcome.received * outcome.gain_error
        return (told * problem.constellation.safety(problem.indices, points, outcome.apex)).min(axis=-1)
    qam, budget = problem.constellation.carries_amplitude, outcome.balanced
    if gain.shape[-1] > 1 or (qam and not budget and (gain != 1).any()):
        return problem.worst_margin_of(outcome.margins * gain.repeat(2, -1) if budget else outcome.margins, gain)
    worst_miss = levered_miss if qam else violation
    return (1 - worst_miss) * (gain[..., 0] if budget else 1)


def _by_slot(array: np.ndarray) -> np.ndarray:
    """Reshape ``[R, L, ...]`` to a frozen ``[R L, ...]``.

    An array that is not frozen would make Numba compile a kernel once more.
    """
    return frozen(array).reshape(-1, *array.shape[2:])


def _row_sum(values: np.ndarray) -> np.ndarray:
    """Sum over all axes but the first. NumPy's own sum is slow along a short axis."""
    rows = values.reshape(len(values), -1).astype(float, copy=False)
    return rows[:, 0] if rows.shape[1] == 1 else rows @ np.ones(rows.shape[1])


def scatter_points(outcome: Outcome, count: int) -> list[list[float]]:
    """Return the first noiseless points, each as its real part, its imaginary part and the index of the point sent.

    They are drawn over the regions, so those of a constructive scheme are scaled to where its regions start.
    """
    if not count:
        return []
    constructive = (
        not outcome.folded
        and np.ndim(outcome.gain_error) == 0
        and np.mean(np.abs(outcome.margins - 1) <= 2 * MAX_VIOLATION) >= TIGHT_SHARE
    )
    points = (outcome.received / outcome.apex if constructive else outcome.received).ravel()[:count]
    sent = outcome.draw.problem.indices.ravel()[:count]
    return np.column_stack([points.real, points.imag, sent]).tolist()
