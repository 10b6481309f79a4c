"""One outcome as counts and means for each realization."""

import functools
from typing import Any

import numpy as np

from slplink.core.problem import MAX_VIOLATION, misses
from slplink.evaluation.expected_ber import expected_bit_errors, expected_folded_bit_errors
from slplink.link.outcome import Outcome

SHORT_AXIS = 16
EQUALITY_SLACK, LEAST_MARGIN = 1e-6, 1e-9
"""A smaller miss of an equality, or a smaller margin, is rounding."""
TIGHT_SHARE = 1 / 3
"""A scheme is constructive if it leaves this share of its constraints at the regions' edges."""
SIGNAL_SUMS = ("worst_margin", "worst_margin_bound", "peak_ratio", "sent_slots")
"""The sums behind the columns margin, margin_bound and papr_db. A resumed run may have them in part."""


def measure(outcome: Outcome) -> dict[str, Any]:
    """Values of shape ``[R]``, or one for all realizations."""
    draw, solution = outcome.draw, outcome.solution
    problem, power, ok = draw.problem, solution.power, solution.ok
    R, L, K, B = draw.bits.shape
    wrong = _short_sum(outcome.detected != draw.bits).reshape(R, L * K)
    values = {
        "slots": L,
        "bits": L * K * B,
        "symbols": L * K,
        "bit_errors": _row_sum(wrong),
        "symbol_errors": _row_sum(wrong > 0),
        "ok_slots": ok.sum(axis=1),
        "power": power.mean(axis=1),
        "ok_power_db": 10 * np.log10(np.where(ok & (power > 0), power, 1)).sum(axis=1),
        "iterations": solution.iterations.mean(axis=1),
        "seconds": outcome.seconds / R,
    }
    if pilots := outcome.pilot_slots:
        values |= {"pilot_slots": pilots, "power": (power.sum(axis=1) + outcome.pilot_energy) / (L + pilots)}
    values |= _peak_sums(solution.x, power)
    if outcome.has_margins:
        values |= _region_sums(outcome, power)
    if outcome.nearest_point:
        errors_of = expected_folded_bit_errors if outcome.folded else expected_bit_errors
        expected = errors_of(problem.constellation, problem.indices, outcome.received, outcome.noise_variance)
        if expected is not None:
            values["ber_expected"] = _row_sum(expected) / (L * K * B)
    if outcome.decoded is not None:
        errors = (outcome.decoded != draw.message).sum(axis=-1)
        values["message_bits"] = draw.message[0].size
        values["message_bit_errors"] = errors.sum(axis=1)
        values["codewords"] = K
        values["block_errors"] = np.count_nonzero(errors, axis=1)
    return values


def _region_sums(outcome: Outcome, power: np.ndarray) -> dict[str, np.ndarray]:
    """How the noiseless points lie to their constructive regions. A silent slot has a margin of 0."""
    problem, bound, slots = outcome.draw.problem, outcome.solution.margin_bound, power.shape[1]
    has_equalities = problem.constellation.pinned.any()
    miss = misses(outcome.margins, problem.pinned) if has_equalities else 1 - outcome.margins
    user_miss = np.maximum(miss[..., ::2], miss[..., 1::2])
    violation = _row_max(user_miss)
    # Dividing x by its smallest margin meets every inequality; no scale mends a missed equality.
    scalable = violation < (EQUALITY_SLACK if has_equalities else 1 - LEAST_MARGIN)
    feasible_power = (power / np.where(scalable, 1 - violation.clip(0), 1) ** 2).sum(axis=1)
    sums = {
        "outages": _row_sum(user_miss > MAX_VIOLATION),
        "feasible_power": (feasible_power + outcome.pilot_energy) / (slots + outcome.pilot_slots),
        "unscalable": (~scalable).sum(axis=1),
        "violation": violation.mean(axis=1),
        "worst_violation": violation.max(axis=1),
        "worst_margin": _row_sum(_worst_margins(outcome, miss, violation) * (power > 0)) / slots,
    }
    if bound is not None and np.isfinite(bound).all():
        sums["worst_margin_bound"] = _row_sum(bound) / slots
    return sums


def _worst_margins(outcome: Outcome, miss: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """``Problem.worst_margin`` on the true channel, from the misses that are at hand. ``[R, L]``."""
    problem, gain = outcome.draw.problem, outcome.solution.user_gain
    if problem.constellation.irregular:
        told = gain / outcome.apex
        points = outcome.received * outcome.gain_error
        return (told * problem.constellation.safety(problem.indices, points, outcome.apex)).min(axis=-1)
    qam, budget = problem.constellation.carries_amplitude, outcome.balanced
    if gain.shape[-1] > 1 or (qam and not budget and (gain != 1).any()):
        return problem.worst_margin_of(outcome.margins * gain.repeat(2, -1) if budget else outcome.margins, gain)
    worst_miss = _row_max(miss * problem.leverage) if qam else violation
    return (1 - worst_miss) * (gain[..., 0] if budget else 1)


def _peak_sums(x: np.ndarray, power: np.ndarray) -> dict[str, np.ndarray]:
    """A silent slot has no peak."""
    sent = power > 0
    peak = _row_max(x.real**2 + x.imag**2)
    return {"peak_ratio": _row_sum(peak / np.where(sent, power, 1)) * x.shape[-1], "sent_slots": _row_sum(sent)}


# NumPy's reductions are slow along a short last axis, as that of a few users or bits is.


def _row_sum(values: np.ndarray) -> np.ndarray:
    """Over all axes but the first."""
    rows = values.reshape(len(values), -1)
    return rows @ np.ones(rows.shape[1])


def _row_max(values: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    if values.shape[-1] > SHORT_AXIS:
        return values.max(axis=-1)
    return functools.reduce(np.maximum, np.moveaxis(values, -1, 0))


def _short_sum(bits: np.ndarray) -> np.ndarray:
    """Over the last axis, as bytes."""
    return functools.reduce(np.add, np.moveaxis(bits.view(np.uint8), -1, 0))


def scatter_points(outcome: Outcome, count: int) -> list[list[float]]:
    """The first noiseless points, each as its real part, its imaginary part and the index of the point sent.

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
