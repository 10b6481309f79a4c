"""The sums that a simulation keeps."""

import copy
import math
from typing import Any, Self

import numpy as np

from slplink.errors import InputError
from slplink.evaluation.expected import expected_bit_errors
from slplink.evaluation.intervals import Moments, positive_interval, rate_interval
from slplink.link.chain import Outcome
from slplink.problem import MAX_VIOLATION, misses
from slplink.solution import Status, hold

RATES = {
    "ber": ("bit_errors", "bits"),
    "ser": ("symbol_errors", "symbols"),
    "outage": ("outages", "symbols"),
    "ok_fraction": ("ok_slots", "slots"),
    "coded_ber": ("message_bit_errors", "message_bits"),
    "bler": ("block_errors", "codewords"),
}
"""Each rate, with the counts of its events and its trials."""


class Evaluator:
    """Accumulates outcomes in constant memory. A subclass adds columns by overriding ``metrics``.

    Args:
        samples: how many noiseless received points to keep, for a scatter plot.
    """

    def __init__(self, samples: int = 0) -> None:
        self.samples = samples
        self.sums: dict[str, Moments] = {}
        self.own: dict[str, Moments] = {}
        self.statuses: dict[str, int] = {}
        self.trace: np.ndarray | None = None  # summed over slots
        self.points: list[list[float]] = []  # real part, imaginary part, index of the point sent

    @property
    def realizations(self) -> int:
        return self.sums["slots"].n if self.sums else 0

    def metrics(self, outcome: Outcome) -> dict[str, np.ndarray]:
        """Your own values, one per realization. Each is reported as its mean with an interval."""
        return {}

    def update(self, outcome: Outcome) -> None:
        new = type(self).__new__(type(self))
        new.sums, new.own = _moments(_measure(outcome)), _moments(self.metrics(outcome))
        status, trace = outcome.solution.status, outcome.solution.trace
        names, counts = np.unique(status[~outcome.solution.ok], return_counts=True)
        new.statuses = dict(zip(names.tolist(), counts.tolist(), strict=True))
        new.trace = None if trace is None else trace.sum(axis=(0, 1))
        points, sent = outcome.received.ravel()[: self.samples], outcome.draw.problem.indices.ravel()
        new.points = np.column_stack([points.real, points.imag, sent[: len(points)]]).tolist()
        vars(self).update(vars(self.merged(new)))

    def merged(self, other: "Evaluator") -> Self:
        """The evaluator that has seen this one's outcomes and then the other's."""
        both = copy.copy(self)
        both.sums, both.own = _merged(self.sums, other.sums), _merged(self.own, other.own)
        both.statuses = self.statuses | {k: self.statuses.get(k, 0) + n for k, n in other.statuses.items()}
        if traces := [trace for trace in (self.trace, other.trace) if trace is not None]:
            both.trace = np.sum([hold(trace, max(map(len, traces))) for trace in traces], axis=0)
        both.points = (self.points + other.points)[: self.samples]
        return both

    def rate(self, name: str, distinct: int | None = None) -> tuple[float, float, float]:
        """One of ``RATES``, and the ends of its interval."""
        events, trials = (self.sums[count] for count in RATES[name])
        slots = 1 if name == "bler" else self.sums["slots"].mean
        interval = rate_interval(events, trials.mean, slots, min(events.n, distinct or events.n))
        return events.total / trials.total, *interval

    def summary(self, distinct: int | None = None) -> dict[str, Any]:
        """The columns of a results row. ``distinct`` caps the realizations that count as independent."""
        if not self.sums:
            raise InputError("the evaluator has seen no outcome yet.")
        sums, independent = self.sums, min(self.realizations, distinct or self.realizations)
        slots, ok = sums["slots"].total, sums["ok_slots"].total
        row: dict[str, Any] = {"realizations": self.realizations}

        def report(name: str, *values: float | None) -> None:
            row.update(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))

        for name, (events, trials) in RATES.items():
            if events in sums:
                row.update({trials: round(sums[trials].total), events: round(sums[events].total)})
                report(name, *self.rate(name, distinct))
        for name in ("ber_expected", "iterations"):
            if name in sums:
                report(name, sums[name].mean, *positive_interval(sums[name], independent))
        report("power_db", *map(_db, (sums["power"].mean, *positive_interval(sums["power"], independent))))
        row["power_geometric_db"] = sums["ok_power_db"].total / ok if ok >= min(slots, 10) else None
        row["power_feasible_db"] = None if sums["unscalable"].total else _db(sums["feasible_power"].mean)
        row["violation_max"], row["violation_mean"] = sums["worst_violation"].largest, sums["violation"].mean
        row["time_ms"] = 1e3 * sums["seconds"].total / slots
        row["failures"] = round(slots - ok)
        row["statuses"] = "; ".join(f"{name}: {count}" for name, count in sorted(self.statuses.items()))
        for name, values in self.own.items():
            half_width = values.half_width(independent)
            report(name, values.mean, values.mean - half_width, values.mean + half_width)
        return row

    @property
    def only_errors(self) -> bool:
        """Whether the precoder has failed with an exception in every slot so far."""
        return bool(self.sums) and self.statuses.get(Status.ERROR, 0) == self.sums["slots"].total

    def state(self) -> dict[str, Any]:
        """The sums as plain data, for JSON."""
        trace = None if self.trace is None else self.trace.tolist()
        return {"sums": self.sums, "own": self.own, "statuses": self.statuses, "trace": trace, "points": self.points}

    def restore(self, state: dict[str, Any]) -> Self:
        """Take on the sums from ``state``."""
        self.sums, self.own = (
            {name: Moments(*values) for name, values in state[key].items()} for key in ("sums", "own")
        )
        self.statuses, self.points = dict(state["statuses"]), list(state["points"])
        self.trace = None if state["trace"] is None else np.array(state["trace"], float)
        return self


def _measure(outcome: Outcome) -> dict[str, Any]:
    """Counts and means for each realization."""
    draw, solution, problem = outcome.draw, outcome.solution, outcome.draw.problem
    R, L, K, B = draw.bits.shape
    wrong = (outcome.detected != draw.bits).reshape(R, L * K, B).view(np.uint8) @ np.ones(B, np.uint8)
    pinned, power, ok = problem.pinned, solution.power, solution.ok
    miss = misses(outcome.margins, pinned)
    violation = miss.max(axis=-1)
    # Dividing x by its smallest margin meets every inequality; no scale mends a missed equality.
    scalable = violation < 1 - 1e-9
    if problem.constellation.pinned.any():
        scalable = violation < 1e-6
    values = {
        "slots": L,
        "bits": L * K * B,
        "symbols": L * K,
        "bit_errors": wrong.sum(axis=1),
        "symbol_errors": np.count_nonzero(wrong, axis=1),
        "outages": (np.maximum(miss[..., ::2], miss[..., 1::2]) > MAX_VIOLATION).sum(axis=(1, 2)),
        "ok_slots": ok.sum(axis=1),
        "power": power.mean(axis=1),
        "ok_power_db": 10 * np.log10(np.where(ok & (power > 0), power, 1)).sum(axis=1),
        "feasible_power": (power / np.where(scalable, 1 - violation.clip(0), 1) ** 2).mean(axis=1),
        "unscalable": (~scalable).sum(axis=1),
        "violation": violation.mean(axis=1),
        "worst_violation": violation.max(axis=1),
        "iterations": solution.iterations.mean(axis=1),
        "seconds": outcome.seconds / R,
    }
    if outcome.nearest_point:
        expected = expected_bit_errors(problem.constellation, problem.indices, outcome.received, outcome.noise_variance)
        if expected is not None:
            values["ber_expected"] = expected.mean(axis=(1, 2)) / B
    if outcome.decoded is not None:
        errors = (outcome.decoded != draw.message).sum(axis=-1)
        values["message_bits"], values["message_bit_errors"] = draw.message[0].size, errors.sum(axis=1)
        values["codewords"], values["block_errors"] = K, np.count_nonzero(errors, axis=1)
    return values


def _moments(values: dict[str, Any]) -> dict[str, Moments]:
    if not values:
        return {}
    table = np.array(np.broadcast_arrays(*values.values()), float).reshape(len(values), -1)
    scatter = np.square(table - table.mean(axis=1, keepdims=True)).sum(axis=1)
    columns = zip(values, table.sum(axis=1).tolist(), scatter.tolist(), table.max(axis=1).tolist(), strict=True)
    return {name: Moments(table.shape[1], *moments) for name, *moments in columns}


def _merged(first: dict[str, Moments], second: dict[str, Moments]) -> dict[str, Moments]:
    return first | {name: first[name].merged(new) if name in first else new for name, new in second.items()}


def _db(power: float | None) -> float | None:
    return 10 * math.log10(power) if power else None
