"""The sums that a simulation keeps."""

import copy
import math
from typing import Any, Self

import numpy as np

from slplink.errors import InputError
from slplink.evaluation.curves import Curve, CurveSums, checked_curve, point_name
from slplink.evaluation.groups import GroupSums, between_groups, group_sums, merged_groups
from slplink.evaluation.intervals import Moments, positive_interval, rate_interval, spanning
from slplink.evaluation.measures import further_metrics, measure, scatter_points
from slplink.link.outcome import Outcome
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
MEANS = ("ber_expected", "iterations", "power_db")
COLUMNS = {
    *(f"{name}{end}" for name in (*RATES, *MEANS) for end in ("", "_low", "_high")),
    *(count for counts in RATES.values() for count in counts),
    *("realizations", "power_geometric_db", "power_feasible_db", "violation_max", "violation_mean"),
    *("time_ms", "failures", "statuses"),
}
"""The columns that every evaluator may fill."""
SIGNAL_COLUMNS = ("margin", "margin_bound", "papr_db")
"""These too, unless a user's metric, option or description has the name."""
WITH_INTERVALS = {"ber_expected", "iterations", "power", "worst_margin", *(events for events, _ in RATES.values())}
MIN_SLOTS_FOR_GEOMETRIC_MEAN = 10
MIN_CARRIERS, MIN_CARRIER_SHARE = 10, 0.25
"""If so few of the realizations carry the expected BER, by both measures, it cannot tell what worse ones would add."""
MIN_GROUP_SHARE = 0.5
"""The same for groups of realizations, whose totals are more even."""


class Evaluator:
    """Accumulates outcomes in constant memory. A subclass adds columns by overriding ``metrics``.

    Args:
        samples: how many noiseless received points to keep, for a scatter plot.
    """

    def __init__(self, samples: int = 0) -> None:
        self.samples = samples
        self.sums: dict[str, Moments] = {}
        self.own: dict[str, Moments] = {}
        self.curve_sums: dict[str, CurveSums] = {}
        self.groups: GroupSums = {}  # where realizations depend on each other
        self.statuses: dict[str, int] = {}
        self.trace: np.ndarray | None = None  # summed over slots
        self.points: list[list[float]] = []  # real part, imaginary part, index of the point sent

    @property
    def realizations(self) -> int:
        return self.sums["slots"].n if self.sums else 0

    def metrics(self, outcome: Outcome) -> dict[str, Any]:
        """Your own columns, each as one real number per realization, ``[R]``, or as a ``Curve``.

        Each gets a mean and an interval.
        """
        return {}

    def update(self, outcome: Outcome) -> None:
        """Add an outcome's realizations to the sums."""
        solution, new, measured = outcome.solution, Evaluator(), measure(outcome)
        new.sums = _moments(measured)
        if new.sums["ok_slots"].total < new.sums["slots"].total:
            names, counts = np.unique(solution.status[~solution.ok], return_counts=True)
            new.statuses = dict(zip(names.tolist(), counts.tolist(), strict=True))
        new.trace = None if solution.trace is None else solution.trace.sum(axis=(0, 1))
        new.points = scatter_points(outcome, self.samples)
        own, points = self._own_metrics(outcome, new)
        if outcome.draw.groups is not None:
            grouped = {name: values for name, values in measured.items() if name in WITH_INTERVALS}
            new.groups = group_sums(outcome.draw.groups, grouped | {f"own {name}": own[name] for name in own} | points)
        self._absorb(new)

    def merged(self, other: "Evaluator") -> Self:
        """The evaluator that has seen this one's outcomes and then the other's."""
        both = copy.copy(self)
        both._absorb(other)
        return both

    def rate(self, name: str, distinct: int | None = None, unseen: bool = True) -> tuple[float, float, float]:
        """One of ``RATES``, and the ends of its interval, with or without room for ``unseen`` bad channels."""
        events, trials = (self.sums[count] for count in RATES[name])
        slots = 1 if name == "bler" else self.sums["slots"].mean
        low, high = self._rate_interval(RATES[name][0], events, trials.mean, slots, distinct, unseen)
        return events.total / trials.total, low, high

    def curves(self, distinct: int | None = None) -> dict[str, dict[str, list[Any]]]:
        """Each curve as four columns: its axis, its mean, and the ends of its intervals."""
        tables = {}
        for name, curve in self.curve_sums.items():
            figures = [self._curve_point(name, position, distinct) for position in range(len(curve.x))]
            tables[name] = {curve.axis: curve.x, **_with_interval(name, *map(list, zip(*figures, strict=True)))}
        return tables

    def summary(self, distinct: int | None = None) -> dict[str, Any]:
        """The columns of a results row. ``distinct`` caps the realizations that count as independent."""
        if not self.sums:
            raise InputError("the evaluator has seen no outcome yet.")
        return {
            "realizations": self.realizations,
            **self._rate_columns(distinct),
            **self._expected_ber_columns(distinct),
            **self._signal_columns(distinct),
            **self._margin_columns(distinct),
            **self._own_columns(distinct),
        }

    @property
    def only_errors(self) -> bool:
        """Whether the precoder has failed with an exception in every slot so far."""
        return bool(self.sums) and self.statuses.get(Status.ERROR, 0) == self.sums["slots"].total

    def state(self) -> dict[str, Any]:
        """The sums as plain data, for JSON."""
        trace = None if self.trace is None else self.trace.tolist()
        sums, own = ({name: tuple(each) for name, each in table.items()} for table in (self.sums, self.own))
        state = {"sums": sums, "own": own, "statuses": self.statuses, "trace": trace, "points": self.points}
        optional = {"groups": self.groups, "curves": {name: sums.state() for name, sums in self.curve_sums.items()}}
        return state | {name: table for name, table in optional.items() if table}

    def restore(self, state: dict[str, Any]) -> Self:
        """Take on the sums from ``state``."""
        self.sums, self.own = (
            {name: Moments(*values) for name, values in state[key].items()} for key in ("sums", "own")
        )
        self.statuses, self.points = dict(state["statuses"]), list(state["points"])
        self.curve_sums = {name: CurveSums.restore(each) for name, each in state.get("curves", {}).items()}
        self.groups = dict(state.get("groups", {}))
        self.trace = None if state["trace"] is None else np.array(state["trace"], float)
        return self

    def _absorb(self, other: "Evaluator") -> None:
        """Rebinds every sum, and so leaves a copy of this evaluator as it is."""
        self.sums, self.own = _merged(self.sums, other.sums), _merged(self.own, other.own)
        self.curve_sums = self.curve_sums | {
            name: self.curve_sums[name].merged(new, name) if name in self.curve_sums else new
            for name, new in other.curve_sums.items()
        }
        self.groups = merged_groups(self.groups, other.groups)
        self.statuses = self.statuses | {name: self.statuses.get(name, 0) + n for name, n in other.statuses.items()}
        if traces := [trace for trace in (self.trace, other.trace) if trace is not None]:
            self.trace = np.sum([hold(trace, max(map(len, traces))) for trace in traces], axis=0)
        self.points = (self.points + other.points)[: self.samples]

    def _own_metrics(self, outcome: Outcome, new: "Evaluator") -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Put their sums into ``new``. Returns the values of the columns, and of each point of the curves."""
        columns, points, count = {}, dict[str, np.ndarray](), len(outcome.draw)
        for name, values in (further_metrics(outcome) | self.metrics(outcome)).items():
            metric = f"{type(self).__name__}.metrics: {name!r}"
            if name in COLUMNS:
                raise InputError(f"{metric} is one of slplink's own columns; choose another name.")
            if isinstance(values, Curve):
                x, table = checked_curve(metric, name, values, count)
                own_points = {point_name(name, position): column for position, column in enumerate(table.T)}
                trials = None if values.trials is None else int(values.trials)
                new.curve_sums[name] = CurveSums(values.axis, x, trials, list(_moments(own_points).values()))
                points |= own_points
            else:
                columns[name] = self._checked(metric, np.asarray(values), count)
        new.own = _moments(columns)
        return columns, points

    def _checked(self, metric: str, array: np.ndarray, count: int) -> np.ndarray:
        if array.dtype.kind not in "biuf":
            raise InputError(f"{metric} must hold real numbers, not {array.dtype}.")
        if array.size != count or array.shape[:1] != (count,):
            raise InputError(
                f"{metric} has shape {array.shape}, not ({count},), one number for each realization. "
                "Reduce the other axes, or return a slplink.Curve."
            )
        return np.where(np.isfinite(array), array, np.nan).reshape(count)

    def _views(self, name: str, values: Moments, distinct: int | None) -> list[tuple[Moments, float, int]]:
        """The spreads that an interval must allow for: that between realizations, and that between their groups.

        Each comes with the realizations in one of its values, and with how many of its values are independent.
        """
        groups = between_groups(self.groups, name) if values.n == self.realizations else None
        if groups is None:
            return [(values, 1, min(values.n, distinct or values.n))]
        return [(values, 1, values.n), (groups, values.n / groups.n, groups.n)]

    def _rate_interval(
        self, name: str, events: Moments, trials: float, slots: float, distinct: int | None, unseen: bool = True
    ) -> tuple[float, float]:
        """For so many trials and slots in a realization."""
        intervals = [
            rate_interval(view, trials * size, slots * size, independent, unseen)
            for view, size, independent in self._views(name, events, distinct)
        ]
        return min(low for low, _ in intervals), max(high for _, high in intervals)

    def _curve_point(self, name: str, position: int, distinct: int | None) -> list[float | None]:
        curve, key = self.curve_sums[name], point_name(name, position)
        sums = curve.points[position]
        if curve.trials is None:
            return self._mean(key, sums, distinct)
        slots = self.sums["slots"].mean
        return [sums.mean / curve.trials, *self._rate_interval(key, sums, curve.trials, slots, distinct)]

    def _positive_interval(self, name: str, distinct: int | None) -> tuple[float | None, float | None]:
        views = self._views(name, self.sums[name], distinct)
        return spanning([positive_interval(view.scaled(1 / size), independent) for view, size, independent in views])

    def _rate_columns(self, distinct: int | None) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, (events, trials) in RATES.items():
            if events in self.sums:
                columns |= {trials: round(self.sums[trials].total), events: round(self.sums[events].total)}
                columns |= _with_interval(name, *self.rate(name, distinct))
        return columns

    def _expected_ber_columns(self, distinct: int | None) -> dict[str, Any]:
        expected = self.sums.get("ber_expected")
        if expected is None or expected.n < self.realizations:  # its assumptions did not hold throughout
            return {}
        low, high = self._positive_interval("ber_expected", distinct)
        groups = between_groups(self.groups, "ber_expected")
        few = expected.carriers < min(MIN_CARRIERS, MIN_CARRIER_SHARE * expected.n)
        if high is not None and (few or (groups and groups.carriers < MIN_GROUP_SHARE * groups.n)):
            high = max(high, self.rate("ber", distinct)[2])
        return _with_interval("ber_expected", expected.mean, low, high)

    def _signal_columns(self, distinct: int | None) -> dict[str, Any]:
        sums = self.sums
        slots, ok = sums["slots"].total, sums["ok_slots"].total
        iterations, power = sums["iterations"], sums["power"]
        enough_ok = ok >= min(slots, MIN_SLOTS_FOR_GEOMETRIC_MEAN)
        return {
            **_with_interval("iterations", iterations.mean, *self._positive_interval("iterations", distinct)),
            **_with_interval("power_db", *map(_db, (power.mean, *self._positive_interval("power", distinct)))),
            "power_geometric_db": sums["ok_power_db"].total / ok if enough_ok else None,
            "power_feasible_db": None if sums["unscalable"].total else _db(sums["feasible_power"].mean),
            "violation_max": sums["worst_violation"].largest,
            "violation_mean": sums["violation"].mean,
            "time_ms": 1e3 * sums["seconds"].total / slots,
            "failures": round(slots - ok),
            "statuses": "; ".join(f"{name}: {count}" for name, count in sorted(self.statuses.items())),
        }

    def _margin_columns(self, distinct: int | None) -> dict[str, Any]:
        """Empty unless they cover all the realizations."""
        whole = {name: sums for name, sums in self.sums.items() if sums.n == self.realizations}
        margin, bound, sent = whole.get("worst_margin"), whole.get("worst_margin_bound"), whole.get("sent_slots")
        return {
            **_with_interval("margin", *(self._mean("worst_margin", margin, distinct) if margin else [None] * 3)),
            "margin_bound": bound.mean if bound else None,
            "papr_db": _db(max(whole["peak_ratio"].total / sent.total, 1)) if sent and sent.total else None,
        }

    def _own_columns(self, distinct: int | None) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, values in self.own.items():
            columns |= _with_interval(name, *self._mean(f"own {name}", values, distinct))
        return columns

    def _mean(self, name: str, values: Moments, distinct: int | None) -> list[float | None]:
        """With the ends of its interval."""
        views = self._views(name, values, distinct)
        half_width = max(view.half_width(independent) / size for view, size, independent in views)
        figures = values.mean, values.mean - half_width, values.mean + half_width
        return [figure if math.isfinite(figure) else None for figure in figures]


def _with_interval(name: str, *values: Any) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _moments(values: dict[str, Any]) -> dict[str, Moments]:
    if not values:
        return {}
    table = np.empty((len(values), max(map(np.size, values.values()))))
    for row, each in zip(table, values.values(), strict=True):
        row[:] = each
    totals, largest = table.sum(axis=1), table.max(axis=1)
    table -= totals[:, None] / table.shape[1]
    columns = zip(values, totals.tolist(), np.vecdot(table, table).tolist(), largest.tolist(), strict=True)
    return {name: Moments(table.shape[1], *moments) for name, *moments in columns}


def _merged(first: dict[str, Moments], second: dict[str, Moments]) -> dict[str, Moments]:
    return first | {name: first[name].merged(new) if name in first else new for name, new in second.items()}


def _db(power: float | None) -> float | None:
    return 10 * math.log10(power) if power else None
