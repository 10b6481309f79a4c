"""From an evaluator's sums to the columns of the results, with their intervals."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from slplink.evaluation.curves import CurveSums, point_name
from slplink.evaluation.groups import GroupSums, between_groups
from slplink.evaluation.intervals import Moments, positive_interval, rate_interval, spanning
from slplink.evaluation.rates import best_rate_sum

RATES = {
    "ber": ("bit_errors", "bits"),
    "ser": ("symbol_errors", "symbols"),
    "outage": ("outages", "symbols"),
    "ok_fraction": ("ok_slots", "slots"),
    "coded_ber": ("message_bit_errors", "message_bits"),
    "bler": ("block_errors", "codewords"),
}
"""For each rate, the names of the sums that count its events and its trials."""
MEANS = ("ber_expected", "iterations", "power_db")
COLUMNS = {
    *(f"{name}{end}" for name in (*RATES, *MEANS) for end in ("", "_low", "_high")),
    *(count for counts in RATES.values() for count in counts),
    *("realizations", "power_geometric_db", "power_feasible_db", "power_mean", "violation_max", "violation_mean"),
    *("time_ms", "failures", "statuses"),
}
"""The columns that every evaluator may fill."""
MOST_DOUBT = 3
"""An error rate is unfounded if its interval reaches above this multiple of it."""
MIN_SLOTS_FOR_GEOMETRIC_MEAN = 10
MIN_CARRIERS, MIN_CARRIER_SHARE = 10, 0.25
"""The least number, and the least share, of realizations that should carry the expected BER.

If both are missed, the observed spread does not show how much worse realizations would add.
"""
MIN_GROUP_SHARE = 0.5
"""The same for groups of realizations, whose totals are more even."""
LEAST_EXPECTED_BER = 1e-150
"""The squares of smaller values underflow, so their spread is unknown."""


class Spread(NamedTuple):
    """A spread that an interval must allow for: either between realizations, or between their groups."""

    moments: Moments
    size: float  # the realizations in one of its values
    independent: int  # how many of its values are independent


@dataclass(frozen=True)
class Estimates:
    """The estimates from an evaluator's sums. ``distinct`` caps the realizations that count as independent."""

    sums: dict[str, Moments]
    groups: GroupSums
    distinct: int | None

    @property
    def realizations(self) -> int:
        return self.sums["slots"].n

    def moments(self, name: str, plain: Moments) -> Moments:
        """Return the moments from which a metric, or a point of a curve, is estimated."""
        return plain

    def rate(self, name: str) -> tuple[float, float, float]:
        """Return one of ``RATES``, and the ends of its interval."""
        events_name, trials_name = RATES[name]
        events, trials = self.sums[events_name], self.sums[trials_name]
        slots = 1 if name == "bler" else self.sums["slots"].mean
        low, high = self._rate_interval(events_name, events, trials.mean, slots)
        return events.total / trials.total, low, high

    def mean(self, name: str, values: Moments) -> list[float | None]:
        """Return a mean, and the ends of its interval."""
        spreads = self._spreads(name, values)
        half_width = max(moments.half_width(independent) / size for moments, size, independent in spreads)
        figures = values.mean, values.mean - half_width, values.mean + half_width
        return [figure if math.isfinite(figure) else None for figure in figures]

    def rate_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, (events, trials) in RATES.items():
            if events in self.sums:
                columns[trials] = round(self.sums[trials].total)
                columns[events] = round(self.sums[events].total)
                columns |= with_interval(name, *self.rate(name))
            elif name == "outage":  # it means nothing for this scheme
                columns |= {events: None, **with_interval(name, None, None, None)}
        return columns

    @property
    def message_rate(self) -> float:
        """The message bits that a user is sent for each slot, pilots and prefixes included."""
        streams = self.sums["streams_of_user"].largest if "streams_of_user" in self.sums else 1
        return streams * self.sums["message_bits"].mean / self.sums["codewords"].mean / self._block_length

    @property
    def _block_length(self) -> float:
        return sum(self.sums[name].mean for name in ("slots", "pilot_slots", "prefix_slots") if name in self.sums)

    def throughput_columns(self) -> dict[str, Any]:
        """Return the achievable rate and the goodput, in bits per slot and user, where they were measured."""
        columns: dict[str, Any] = {}
        if best := best_rate_sum(self.sums):
            columns |= with_interval("rate", *self.possible_rates(self.mean(best, self.sums[best])))
        if "block_errors" in self.sums:
            bler, low, high = self.rate("bler")
            columns |= with_interval("goodput", *(self.message_rate * (1 - each) for each in (bler, high, low)))
        return columns

    def possible_rates(self, rates: list[Any]) -> list[float | None]:
        """Return the rates, clipped to the range from 0 to the bits that a user is sent for each slot."""
        sums = self.sums
        bits = (
            sums["most_bits_of_user"].largest
            if "most_bits_of_user" in sums
            else sums["bits"].mean / sums["symbols"].mean
        )
        most = bits * sums["slots"].mean / self._block_length
        return [None if rate is None else min(max(rate, 0.0), most) for rate in rates]

    def expected_ber_columns(self) -> dict[str, Any]:
        expected = self.sums.get("ber_expected")
        if expected is None or expected.n < self.realizations:  # its assumptions did not hold throughout
            return {}
        low, high = self.positive_interval("ber_expected")
        groups = between_groups(self.groups, "ber_expected")
        few_realizations = expected.carriers < min(MIN_CARRIERS, MIN_CARRIER_SHARE * expected.n)
        few_groups = groups is not None and groups.carriers < MIN_GROUP_SHARE * groups.n
        if high is not None and (few_realizations or few_groups or expected.mean < LEAST_EXPECTED_BER):
            _, _, counted_high = self.rate("ber")
            high = max(high, counted_high)
        return with_interval("ber_expected", expected.mean, low, high)

    def signal_columns(self, statuses: dict[str, int]) -> dict[str, Any]:
        sums = self.sums
        slots, ok = sums["slots"].total, sums["ok_slots"].total
        enough_ok = ok >= min(slots, MIN_SLOTS_FOR_GEOMETRIC_MEAN)
        powers = sums["power"].mean, *self.positive_interval("power")
        regions = "violation" in sums  # for some schemes they mean nothing
        scalable = regions and not sums["unscalable"].total
        return {
            **with_interval("iterations", sums["iterations"].mean, *self.positive_interval("iterations")),
            **with_interval("power_db", *map(_db, powers)),
            "power_geometric_db": sums["ok_power_db"].total / ok if enough_ok else None,
            "power_feasible_db": _db(sums["feasible_power"].mean) if scalable else None,
            "violation_max": sums["worst_violation"].largest if regions else None,
            "violation_mean": sums["violation"].mean if regions else None,
            "time_ms": 1e3 * sums["seconds"].total / slots,
            **({"design_time_ms": 1e3 * sums["design_seconds"].total / slots} if "design_seconds" in sums else {}),
            "failures": round(slots - ok),
            "statuses": "; ".join(f"{name}: {count}" for name, count in sorted(statuses.items())),
        }

    @property
    def has_infinite_power(self) -> bool:
        """Whether the mean power does not exist.

        At full load, a fading channel is so often nearly singular that inverting it takes an infinite mean power. The
        spread of the realizations then exceeds their mean. A finite set of channels has a finite mean.
        """
        power = self.sums["power"]
        return "at_full_load" in self.sums and not self.distinct and power.carriers < power.n / 2

    def margin_columns(self) -> dict[str, Any]:
        """Return the columns of the margins. They are empty unless they cover all the realizations."""
        whole = {name: sums for name, sums in self.sums.items() if sums.n == self.realizations}
        columns = with_interval("margin", None, None, None) | {"margin_bound": None, "papr_db": None}
        if "worst_margin" in whole:
            columns |= with_interval("margin", *self.mean("worst_margin", whole["worst_margin"]))
        if "worst_margin_bound" in whole:
            columns["margin_bound"] = whole["worst_margin_bound"].mean
        if "sent_slots" in whole and whole["sent_slots"].total:
            peak_ratio = whole["peak_ratio"].total / whole["sent_slots"].total
            columns["papr_db"] = _db(max(peak_ratio, 1))
        return columns

    def unit_columns(self) -> dict[str, Any]:
        """Return the columns of a transmitter that has several units, if all realizations have measured them."""
        columns: dict[str, Any] = {}
        means = {name: sums.mean for name, sums in self.sums.items() if sums.n == self.realizations}
        if "group_power" in means:
            powers = means["group_power"], *self.positive_interval("group_power")
            columns |= with_interval("group_power_db", *(None if self.has_infinite_power else _db(p) for p in powers))
        if "exchanged_bits" in means:
            columns["exchanged_bits"] = means["exchanged_bits"]
        return columns

    def curve_columns(self, name: str, curve: CurveSums) -> dict[str, list[Any]]:
        """Return a curve's axis, its mean, and the ends of its intervals."""
        points = [self._curve_point(name, curve, position) for position in range(len(curve.x))]
        means, lows, highs = (list(column) for column in zip(*points, strict=True))
        return {curve.axis: curve.x, **with_interval(name, means, lows, highs)}

    def _curve_point(self, name: str, curve: CurveSums, position: int) -> list[float | None]:
        key = point_name(name, position)
        sums = self.moments(key, curve.points[position])
        if curve.trials is None:
            return self.mean(key, sums)
        trials = curve.trials[position] if isinstance(curve.trials, list) else curve.trials
        low, high = self._rate_interval(key, sums, trials, self.sums["slots"].mean)
        return [sums.mean / trials, low, high]

    def _spreads(self, name: str, values: Moments) -> list[Spread]:
        groups = between_groups(self.groups, name) if values.n == self.realizations else None
        if groups is None:
            return [Spread(values, 1, min(values.n, self.distinct or values.n))]
        return [Spread(values, 1, values.n), Spread(groups, values.n / groups.n, groups.n)]

    def _rate_interval(self, name: str, events: Moments, trials: float, slots: float) -> tuple[float, float]:
        """Return the interval of a rate. ``trials`` and ``slots`` are the numbers in one realization."""
        intervals = [
            rate_interval(moments, trials * size, slots * size, independent)
            for moments, size, independent in self._spreads(name, events)
        ]
        return min(low for low, _ in intervals), max(high for _, high in intervals)

    def positive_interval(self, name: str) -> tuple[float | None, float | None]:
        spreads = self._spreads(name, self.sums[name])
        intervals = [positive_interval(moments.scaled(1 / size), independent) for moments, size, independent in spreads]
        return spanning(intervals)


def expected_upper_end(row: dict[str, Any]) -> float | None:
    """Return the upper end of the interval of a row's expected BER.

    The upper end of the counted BER is used where the spread of the expected BER is not informative. With more users
    than antennas, a slot may be infeasible. With both a target and a budget, a slot may exceed the budget. If the run
    has drawn no such slot, all its realizations look alike.
    """
    high, counted_high = row.get("ber_expected_high"), row.get("ber_high")
    overloaded = row.get("users", 0) * (row.get("streams") or 1) > row.get("antennas", math.inf)
    capped = row.get("sinr_db") is not None and row.get("snr_db") is not None
    if high is None or counted_high is None:
        return high
    return max(high, counted_high) if overloaded or capped or high < LEAST_EXPECTED_BER else high


def without_unfounded(row: dict[str, Any]) -> dict[str, Any]:
    """Return a row in which an expected BER that rests on too little is empty, beside its upper bound."""
    if row.get("ber_expected") is None:
        return row
    value, high = row["ber_expected"], expected_upper_end(row)
    bound = row["ber_high"] if high is None else high
    ends = (None, None, bound) if bound > MOST_DOUBT * value else (value, row["ber_expected_low"], high)
    return row | with_interval("ber_expected", *ends)


def with_geometric_power(row: dict[str, Any]) -> dict[str, Any]:
    """Return a row in which the geometric mean replaces a mean power that is infinite."""
    geometric = with_interval("power_db", row["power_geometric_db"], None, None)
    return row | geometric | {"power_feasible_db": None, "power_mean": "geometric"}


def with_interval(name: str, value: Any, low: Any, high: Any) -> dict[str, Any]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def _db(power: float | None) -> float | None:
    return 10 * math.log10(power) if power else None
