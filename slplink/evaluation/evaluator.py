"""The sums that a simulation keeps."""

import copy
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np

from slplink.core.curve import Curve
from slplink.core.solution import Status, hold
from slplink.errors import InputError
from slplink.evaluation.columns import COLUMNS, RATES, Estimates, with_geometric_power, with_interval, without_unfounded
from slplink.evaluation.curves import CurveSums, checked_curve, point_name
from slplink.evaluation.groups import REPEATS, GroupSums, dependent_groups, group_sums, merged_groups
from slplink.evaluation.intervals import Moments
from slplink.evaluation.measures import measure, scatter_points
from slplink.evaluation.metrics import further_metrics
from slplink.evaluation.pairing import BATCHED, batch_sums, pairing
from slplink.evaluation.rates import RATE_SUMS, best_rate_sum, user_rates
from slplink.evaluation.waveforms import (
    WAVEFORM_COLUMNS,
    WAVEFORM_SUMS,
    finished_curves,
    waveform_columns,
    waveform_curves,
)
from slplink.evaluation.weighted_columns import WeightedEstimates
from slplink.evaluation.weighted_sums import WEIGHTS, WeightedSums, weighted_sums
from slplink.evaluation.yardsticks import YARDSTICKS
from slplink.link.outcome import Outcome
from slplink.support.arrays import as_array

SIGNAL_COLUMNS = ("margin", "margin_bound", "papr_db", "goodput")
"""An evaluator fills these beside ``COLUMNS``, unless a user's metric, option or description has the name."""
WITH_INTERVALS = {"ber_expected", "iterations", "power", "worst_margin", *(events for events, _ in RATES.values())}
WITH_INTERVALS |= {"group_power", "exchanged_bits", *RATE_SUMS, *WAVEFORM_SUMS}
MARKS = ("at_full_load", "impaired")
"""These sums only tell of the setting."""
UNREPEATABLE = ("seconds", "design_seconds", "iterations", "exchanged_bits")
Sums = TypeVar("Sums", Moments, WeightedSums)


class Evaluator:
    """Accumulates outcomes in constant memory. A subclass adds columns by overriding ``metrics``.

    Args:
        samples: how many noiseless received points to keep, for a scatter plot.
        with_rate: whether to measure the achievable rate of the receivers' LLRs too.
        yardsticks: which of the metrics "capacity" and "gaussian_rate" to measure.

    >>> import slplink
    >>> qpsk = slplink.PSK(4)
    >>> channel = slplink.RayleighChannel(users=2, antennas=4)
    >>> link = slplink.Link(slplink.Transmitter(qpsk, slplink.ZF()), channel, slplink.Receiver(qpsk), block_length=5)
    >>> class Peak(slplink.Evaluator):
    ...     def metrics(self, outcome):
    ...         return {"peak": abs(outcome.solution.x).max(axis=(1, 2))}  # from [R, L, Nt] to [R]
    >>> evaluator = Peak()
    >>> for outcome in link.run(realizations=100, sinr_db=30):
    ...     evaluator.update(outcome)
    >>> row = evaluator.summary()
    >>> row["bits"], row["bit_errors"], row["peak_low"] < row["peak"] < row["peak_high"]
    (2000, 0, True)
    """

    def __init__(self, samples: int = 0, with_rate: bool = False, yardsticks: Sequence[str] = ()) -> None:
        self.samples = samples
        self.with_rate, self.yardsticks = with_rate, yardsticks
        self._batch_sums: GroupSums = {}  # for paired comparisons
        self._weighted: dict[str, WeightedSums] = {}  # under importance sampling, beside the plain sums
        self.sums: dict[str, Moments] = {}
        self.own: dict[str, Moments] = {}
        self.curve_sums: dict[str, CurveSums] = {}
        self.groups: GroupSums = {}  # where realizations depend on each other
        self.statuses: dict[str, int] = {}
        self.trace: np.ndarray | None = None  # summed over slots
        self.points: list[list[float]] = []  # real part, imaginary part, index of the point sent

    @property
    def realizations(self) -> int:
        """The number of realizations that have been added."""
        return self.sums["slots"].n if self.sums else 0

    def metrics(self, outcome: Outcome) -> dict[str, Any]:
        """Return your own columns, each as one real number per realization, ``[R]``, or as a ``Curve``.

        Each gets a mean and an interval.
        """
        return {}

    def update(self, outcome: Outcome) -> None:
        """Add an outcome's R realizations to the sums. Nothing of the outcome is kept."""
        solution = outcome.solution
        measured = measure(outcome)
        rates = user_rates(outcome) if self.with_rate else {}
        measured |= {name: each.mean(axis=1) for name, each in rates.items()}
        new = Evaluator()
        new.sums = _moments(measured)
        if new.sums["ok_slots"].total < new.sums["slots"].total:
            names, counts = np.unique(solution.status[~solution.ok], return_counts=True)
            new.statuses = dict(zip(names.tolist(), counts.tolist(), strict=True))
        if solution.trace is not None:
            new.trace = solution.trace.sum(axis=(0, 1))
        new.points = scatter_points(outcome, self.samples)
        by_user = {name: Curve("user", np.arange(each.shape[1]), each) for name, each in rates.items()}
        curves = by_user | (waveform_curves(outcome.emission) if outcome.emission else {})
        own, curve_points = self._own_metrics(outcome, curves, new)
        batched = {name: values for name, values in measured.items() if name in BATCHED}
        weights = outcome.draw.weights
        new._batch_sums = batch_sums(outcome.draw.first, len(outcome.draw), batched | own, weights)
        if weights is not None:
            if new.trace is not None or new.points:
                raise InputError(
                    "sampling = importance cannot weight a trace or received points: run without trace and samples."
                )
            new._weighted = weighted_sums(weights, measured | own | curve_points)
        if outcome.draw.groups is not None:
            grouped = {name: values for name, values in measured.items() if name in WITH_INTERVALS}
            if outcome.draw.repeats is not None:
                grouped[REPEATS] = np.full(len(outcome.draw), outcome.draw.repeats)
            new.groups = group_sums(outcome.draw.groups, grouped | own | curve_points)
        self._absorb(new)

    def merged(self, other: "Evaluator") -> Self:
        """Return the evaluator that has seen this one's outcomes and then the other's. Both stay as they are."""
        both = copy.copy(self)
        both._absorb(other)
        return both

    def rate(self, name: str, distinct: int | None = None) -> tuple[float, float, float]:
        """Return a rate, and the ends of its 95% interval.

        Args:
            name: "ber", "ser", "outage", "ok_fraction", "coded_ber" or "bler".
            distinct: caps the realizations that count as independent.
        """
        return self._estimates(distinct).rate(name)

    def curves(self, distinct: int | None = None) -> dict[str, dict[str, list[Any]]]:
        """Return each curve as four columns: its axis, its mean, and the ends of its intervals."""
        estimates = self._estimates(distinct)
        sums = {name: curve for name, curve in self.curve_sums.items() if name not in RATE_SUMS}
        curves = {name: estimates.curve_columns(name, curve) for name, curve in sums.items()}
        curves |= finished_curves(estimates, curves)
        if best := best_rate_sum(estimates.sums):
            users, *rates = estimates.curve_columns(best, self.curve_sums[best]).values()
            curves["user_rate"] = {"user": users, **with_interval("user_rate", *map(estimates.possible_rates, rates))}
        return curves

    def pairing(self) -> dict[str, Any] | None:
        """Return what a paired comparison with another row needs, as plain data. None if the sums cannot give it."""
        further = {name: _own_name(name) for name, sums in self.own.items() if sums.n == self.realizations}
        return pairing(self._estimates(None), self._batch_sums, further)

    def summary(self, distinct: int | None = None) -> dict[str, Any]:
        """Return the columns of a results row. ``distinct`` caps the realizations that count as independent."""
        columns = without_unfounded(self.raw_columns(distinct))
        return with_geometric_power(columns) if self._estimates(distinct).has_infinite_power else columns

    def raw_columns(self, distinct: int | None = None) -> dict[str, Any]:
        """Return the columns of ``summary`` as they were summed, with those values that rest on too little."""
        if not self.sums:
            raise InputError("the evaluator has seen no outcome yet.")
        estimates = self._estimates(distinct)
        columns: dict[str, Any] = {"realizations": self.realizations}
        columns |= estimates.rate_columns()
        columns |= estimates.expected_ber_columns()
        columns |= estimates.throughput_columns()
        columns |= estimates.signal_columns(self.statuses)
        columns |= estimates.margin_columns()
        columns |= estimates.unit_columns()
        columns |= waveform_columns(estimates)
        for name, values in self.own.items():
            key = _own_name(name)
            columns |= with_interval(name, *estimates.mean(key, estimates.moments(key, values)))
        return columns

    def _estimates(self, distinct: int | None) -> Estimates:
        groups, distinct = dependent_groups(self.groups, distinct)
        if not self._weighted:
            return Estimates(self.sums, groups, distinct)
        sums = {name: self._weighted[name].as_moments() for name in self.sums}
        return WeightedEstimates(sums, groups, distinct, self.sums, self._weighted)

    @property
    def only_errors(self) -> bool:
        """Whether the precoder has failed with an exception in every slot so far."""
        return bool(self.sums) and self.statuses.get(Status.ERROR, 0) == self.sums["slots"].total

    def state(self) -> dict[str, Any]:
        """Return the sums as plain data, for JSON."""
        state: dict[str, Any] = {
            "sums": {name: tuple(moments) for name, moments in self.sums.items()},
            "own": {name: tuple(moments) for name, moments in self.own.items()},
            "statuses": self.statuses,
            "trace": None if self.trace is None else self.trace.tolist(),
            "points": self.points,
            "batches": self._batch_sums,
        }
        if self.groups:
            state["groups"] = self.groups
        if self._weighted:
            state["weighted"] = {name: tuple(sums) for name, sums in self._weighted.items()}
        if self.curve_sums:
            state["curves"] = {name: sums.state() for name, sums in self.curve_sums.items()}
        return state

    def restore(self, state: dict[str, Any]) -> Self:
        """Restore the sums from ``state``."""
        self.sums = {name: Moments(*values) for name, values in state["sums"].items()}
        self.own = {name: Moments(*values) for name, values in state["own"].items()}
        self.statuses = dict(state["statuses"])
        self.trace = None if state["trace"] is None else np.array(state["trace"], float)
        self.points = list(state["points"])
        self.groups = dict(state.get("groups", {}))
        self._batch_sums = dict(state.get("batches", {}))
        self._weighted = {name: WeightedSums(*values) for name, values in state.get("weighted", {}).items()}
        self.curve_sums = {name: CurveSums.restore(each) for name, each in state.get("curves", {}).items()}
        return self

    def _absorb(self, other: "Evaluator") -> None:
        """Add another evaluator's sums. Every sum is rebound, so a copy of this evaluator stays as it is."""
        if self.sums and other.sums and bool(self._weighted) != bool(other._weighted):
            raise InputError("an evaluator cannot mix plain draws with those of importance sampling.")
        self.sums = _merged(self.sums, other.sums)
        self._weighted = _merged(self._weighted, other._weighted)
        self.own = _merged(self.own, other.own)
        self.curve_sums = self.curve_sums | {
            name: self.curve_sums[name].merged(new, name) if name in self.curve_sums else new
            for name, new in other.curve_sums.items()
        }
        self.groups = merged_groups(self.groups, other.groups)
        self._batch_sums = merged_groups(self._batch_sums, other._batch_sums)
        self.statuses = self.statuses | {name: self.statuses.get(name, 0) + n for name, n in other.statuses.items()}
        if traces := [trace for trace in (self.trace, other.trace) if trace is not None]:
            longest = max(map(len, traces))
            self.trace = np.sum([hold(trace, longest) for trace in traces], axis=0)
        self.points = (self.points + other.points)[: self.samples]

    def _own_metrics(
        self, outcome: Outcome, curves: dict[str, Curve], new: "Evaluator"
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Put the sums of these curves, and of the further metrics, into ``new``.

        Returns the values of the columns and of the curves' points, ``[R]`` each, by the names that the groups have.
        """
        count = len(outcome.draw)
        columns: dict[str, np.ndarray] = {}
        curve_points: dict[str, np.ndarray] = {}
        further = further_metrics(outcome) | self.metrics(outcome)
        yardsticks = {key: value for name in self.yardsticks for key, value in YARDSTICKS[name](outcome).items()}
        taken = {*(("rate", "user_rate") if self.with_rate else ()), *(WAVEFORM_COLUMNS if outcome.emission else ())}
        taken |= yardsticks.keys()
        for name, values in (curves | yardsticks | further).items():
            metric = f"{type(self).__name__}.metrics: {name!r}"
            if name in further and (name in COLUMNS or name in taken):
                raise InputError(f"{metric} is one of slplink's own columns; choose another name.")
            if isinstance(values, Curve):
                x, table = checked_curve(metric, name, values, count)
                points = {point_name(name, position): column for position, column in enumerate(table.T)}
                trials = None if values.trials is None else as_array(values.trials).tolist()
                new.curve_sums[name] = CurveSums(values.axis, x, trials, list(_moments(points).values()))
                curve_points |= points
            else:
                columns[name] = _checked_column(metric, as_array(values), count)
        new.own = _moments(columns)
        return {_own_name(name): values for name, values in columns.items()}, curve_points


def row_totals(evaluator: Evaluator) -> dict[str, float]:
    """Return the totals that the same parts must give again on the same draws.

    The time is left out, and so are the iterations, since a better solver may reach the same answer in fewer steps.
    """
    sums = {name: moments for name, moments in evaluator.sums.items() if name not in (*UNREPEATABLE, *MARKS)}
    totals = {name: moments.total for name, moments in (evaluator.own | sums).items()}
    totals |= {name: sum(point.total for point in curve.points) for name, curve in evaluator.curve_sums.items()}
    if evaluator._weighted:
        totals[WEIGHTS] = evaluator._weighted[WEIGHTS].weight
    return totals | {"realizations": evaluator.realizations}


def _own_name(metric: str) -> str:
    """Return the name of a metric in the sums by group. It differs from the names of slplink's own sums."""
    return f"own {metric}"


def _checked_column(metric: str, array: np.ndarray, count: int) -> np.ndarray:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{metric} must hold real numbers, not {array.dtype}.")
    if array.size != count or array.shape[:1] != (count,):
        raise InputError(
            f"{metric} has shape {array.shape}, not ({count},), one number for each realization. "
            "Reduce the other axes, or return a slplink.Curve."
        )
    return np.where(np.isfinite(array), array, np.nan).reshape(count)


def _moments(values: dict[str, Any]) -> dict[str, Moments]:
    """Return the moments of values that are ``[R]``, or one number for all realizations.

    All values are put into one array, since a further call of NumPy costs more time than a further row.
    """
    if not values:
        return {}
    count = max(getattr(each, "size", 1) for each in values.values())
    table = np.empty((len(values), count))
    for row, each in zip(table, values.values(), strict=True):
        row[:] = each
    totals = table.sum(axis=1)
    largest = table.max(axis=1)
    table -= totals[:, None] / count
    scatters = np.vecdot(table, table)
    rows = zip(values, totals.tolist(), scatters.tolist(), largest.tolist(), strict=True)
    return {name: Moments(count, total, scatter, most) for name, total, scatter, most in rows}


def _merged(first: dict[str, Sums], second: dict[str, Sums]) -> dict[str, Sums]:
    return first | {name: first[name].merged(new) if name in first else new for name, new in second.items()}
