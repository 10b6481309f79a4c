"""What a paper reads off its curves: the level for a target, the gain in dB, and the difference at each point."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from slplink.errors import InputError, ResultsWarning, unknown, warn
from slplink.evaluation.columns import with_interval
from slplink.planning.keys import LEVEL_KEYS
from slplink.report.crossings import Crossing, Target
from slplink.report.curve_names import scheme_names
from slplink.report.paired import Term, difference_of, ends, paired_half_width, unpaired_interval
from slplink.report.quantities import ERROR_RATES, Rows, comparable, has_failures, has_target, is_unfounded
from slplink.report.relative import rows_of_scheme

TARGETS = ("ber", "ber_expected", "ser", "coded_ber", "bler", "rate", "goodput", "gaussian_rate", "capacity")
UNPAIRED, UNSOLVED = "unpaired interval", "some slots are not solved"
UNPAIRED_WARNING = (
    "These results hold no paired sums, for example because an earlier release began the run. The intervals are "
    "unpaired, and therefore wider. For paired intervals, start the run again."
)
GEOMETRIC_NOTE = "geometric mean power, which has no interval"
NOT_REACHED = "not reached by"
TARGET_NOTE = "the level is an SINR target, for which the schemes spend unequal powers"


class Reading(NamedTuple):
    """A curve's level for a target.

    Attributes:
        terms: the cells on which the level depends, with its derivatives as their weights. Empty if it has none, or
            if they rest on too few errors for that.
        low, high: where the ends of the rows' own intervals cross the target.
        place: the level of the point before the crossing, and how many points were used.
        surely_met, surely_missed: the first point whose whole interval meets the target, and the last one whose whole
            interval misses it. They order two curves even if one does not cross the target.
    """

    level: float
    low: float = math.nan
    high: float = math.nan
    terms: tuple[Term, ...] = ()
    doubt: float = 0.0
    place: tuple[float, int] | None = None
    notes: tuple[str, ...] = ()
    surely_met: float = math.inf
    surely_missed: float = -math.inf

    @property
    def is_out_of_reach(self) -> bool:
        """Whether the curve misses the target at all its levels."""
        return any(note.startswith(NOT_REACHED) for note in self.notes)


@dataclass
class ReadOffs:
    """The rows of some results, each with its entry under "pairing", if it has one."""

    rows: Rows
    swept: list[str]
    pairings: dict[int, dict[str, Any]]

    def required(self, y: str, at: float, x: str | None) -> Rows:
        target, names = self._target(y, at), scheme_names(self.rows)
        table = []
        for curve in self._curves(range(len(self.rows))):
            first, reading = self.rows[curve[0]], self._reading(curve, y, target, x)
            half_width = self._half_width(reading.terms, reading.doubt)
            interval = (reading.low, reading.high) if half_width is None else _around(reading.level, half_width)
            notes = [*reading.notes, *[UNPAIRED] * (half_width is None and bool(reading.terms))]
            cells = {"label": names[first["precoder"]], **{column: first.get(column) for column in self._settings}}
            table.append(cells | with_interval("level_db", reading.level, *interval) | {"note": "; ".join(notes)})
        return _with_warning(table)

    def gains(self, first: str, second: str, y: str, at: float, x: str | None) -> Rows:
        target, table = self._target(y, at), []
        curves = self._curves(rows_of_scheme(self.rows, first)), self._curves(rows_of_scheme(self.rows, second))
        for cells, (mine, other) in self._matched(*curves, self._settings):
            a, b = (self._reading(curve, y, target, x) for curve in (mine, other))
            gain, is_paired = self.gain(a, b)
            notes = [f"{name}: {note}" for name, each in ((first, a), (second, b)) for note in each.notes]
            notes += [UNPAIRED] * (not is_paired and bool(a.terms and b.terms))
            notes += [TARGET_NOTE] * (x != "power_db" and self.usual_gain_axis is not None)
            table.append(cells | with_interval("gain_db", *gain) | {"note": "; ".join(notes)})
        return _with_warning(table)

    def gain(self, a: Reading, b: Reading) -> tuple[tuple[float, float, float], bool]:
        """Return by how much the first level lies below the second, with its interval, and whether that is paired."""
        gain = b.level - a.level
        doubt = b.doubt - a.doubt if a.place == b.place else math.hypot(a.doubt, b.doubt)
        terms = [*b.terms, *(term._replace(weight=-term.weight) for term in a.terms)] if a.terms and b.terms else []
        if (half_width := self._half_width(terms, doubt)) is None:
            return (gain, *unpaired_interval(gain, b[:3], a[:3])), False
        return (gain, *_around(gain, half_width)), True

    def readings(self, y: str, at: float) -> Iterator[tuple[dict[str, Any], Rows, Reading]]:
        """Yield each curve's settings, its rows, and the SNR or the transmit power at which it reaches a target."""
        target = self._target(y, at)
        for curve in self._curves(range(len(self.rows))):
            rows = [self.rows[number] for number in curve]
            yield (
                {column: rows[0].get(column) for column in self._settings},
                rows,
                self._reading(curve, y, target, self.usual_gain_axis),
            )

    def differences(self, first: str, second: str, y: str) -> Rows:
        self._check_column(y)
        y, table = comparable(y, self.rows), []
        points = (
            [[number] for number in rows_of_scheme(self.rows, first)],
            [[number] for number in rows_of_scheme(self.rows, second)],
        )
        for cells, pair in self._matched(*points, list(dict.fromkeys([self._level, *self.swept]))):
            numbers = [number for (number,) in pair]
            a, b = (self.rows[number] for number in numbers)
            if a.get(y) is None or b.get(y) is None:
                table.append(cells | with_interval("difference", *[math.nan] * 3) | {"note": f"{y} is empty"})
                continue
            terms = [self._term(number, y, sign) for number, sign in zip(numbers, (1, -1), strict=True)]
            difference, low, high, is_paired = difference_of(*terms)
            notes = [f"{name}: {UNSOLVED}" for name, row in ((first, a), (second, b)) if has_failures(row)]
            note = "; ".join(notes + [GEOMETRIC_NOTE if y == "power_geometric_db" else UNPAIRED] * (not is_paired))
            table.append(cells | with_interval("difference", difference, low, high) | {"note": note})
        return _with_warning(table) if not all(map(self.pairings.get, range(len(self.rows)))) else table

    @property
    def usual_gain_axis(self) -> str | None:
        """The column in which a gain is measured, if that is not the level. A target says nothing about the power."""
        return "power_db" if has_target(self.rows) and self._level != "snr_db" else None

    @property
    def _level(self) -> str:
        """The column along which a curve runs."""
        swept = [column for column in LEVEL_KEYS if column in self.swept]
        if "ebno_db" in swept:
            return "ebno_db"
        return swept[0] if swept else "sinr_db" if has_target(self.rows) else "snr_db"

    @property
    def _settings(self) -> list[str]:
        """The columns that tell one scheme's curves apart."""
        return [column for column in self.swept if column != self._level]

    def _check_column(self, y: str) -> None:
        if not any(y in row for row in self.rows):
            if y == "rate":
                raise InputError("these results have no rate: run with metrics = rate.")
            raise unknown("column", y, self.rows[0])
        if any(isinstance(row.get(y), str) for row in self.rows):
            raise InputError(f"the column {y!r} holds text.")

    def _target(self, y: str, at: float) -> Target:
        if y not in TARGETS:
            raise unknown("column for a target", y, TARGETS)
        self._check_column(y)
        highest = 1 if y in ERROR_RATES else math.inf
        if not isinstance(at, numbers.Real):
            raise InputError(f"at = {at!r}: give one number, such as 1e-3.")
        if not 0 < float(at) < highest:
            raise InputError(f"at = {at!r}: a target for {y} must lie above 0{' and below 1' * (highest == 1)}.")
        if self._level not in self.swept:
            raise InputError(f"a level can be read off only between points, and this run has a single {self._level}.")
        return Target(float(at), y in ERROR_RATES)

    def _curves(self, numbers: Any) -> list[list[int]]:
        """Group these rows into curves, each in the order of its levels."""
        curves: dict[tuple[Any, ...], list[int]] = {}
        for number in sorted(numbers, key=lambda number: self.rows[number].get(self._level) or 0):
            curves.setdefault(tuple(map(self.rows[number].get, ("precoder", *self._settings))), []).append(number)
        return sorted(curves.values(), key=min)

    def _matched(
        self, first: list[list[int]], second: list[list[int]], columns: list[str]
    ) -> Iterator[tuple[dict[str, Any], tuple[list[int], list[int]]]]:
        """Yield the pairs that agree in these columns.

        A scheme that lacks a swept option agrees with each of its values.
        """
        both = [[self.rows[curve[0]] for curve in side] for side in (first, second)]
        shared = [
            column for column in columns if all(any(row.get(column) is not None for row in side) for side in both)
        ]
        partners: dict[tuple[Any, ...], list[list[int]]] = {}
        for curve, row in zip(second, both[1], strict=True):
            partners.setdefault(tuple(map(row.get, shared)), []).append(curve)
        pairs = [
            (mine, other)
            for mine, row in zip(first, both[0], strict=True)
            for other in partners.get(tuple(map(row.get, shared)), [])
        ]
        if not pairs:
            raise InputError("the two schemes were not run in any common setting.")
        for mine, other in pairs:
            a, b = self.rows[mine[0]], self.rows[other[0]]
            yield {column: b.get(column) if a.get(column) is None else a[column] for column in columns}, (mine, other)

    def _reading(self, curve: list[int], y: str, target: Target, x: str | None) -> Reading:
        if x not in (None, "power_db", *LEVEL_KEYS):
            raise unknown("column for a level", str(x), ["power_db", *LEVEL_KEYS])
        x = comparable(x, self.rows)
        curve = [number for number in curve if None not in map(self.rows[number].get, (y, x or y, self._level))]
        rows = [self.rows[number] for number in curve]
        if len(rows) < 2:
            return Reading(math.nan, notes=(f"too few points have {y}{f' and {x}' if x else ''}",))
        levels, values = (np.array([row[column] for row in rows], float) for column in (self._level, y))
        sound = np.array([not is_unfounded(row, y) for row in rows])
        crossing = target.crossing(levels, values, sound)
        intervals = np.array([ends(row, y) for row in rows])
        places, is_met = np.array([row[x or self._level] for row in rows], float), target.is_met(intervals)
        is_missed = ~is_met & ~np.isnan(intervals)
        sure = places[is_met.all(axis=1)].min(initial=math.inf), places[is_missed.all(axis=1)].max(initial=-math.inf)
        if crossing is None:
            why = _why_no_crossing(target, levels, values)
            return Reading(math.nan, notes=(why,), surely_met=sure[0], surely_missed=sure[1])
        around = rows[crossing.before : crossing.before + 2]
        founded = sound[crossing.before : crossing.before + 2].all()
        notes = ["few errors, so a wide and unpaired interval"] * (not founded)
        notes += [UNSOLVED] * any(has_failures(row) for row in around)
        notes += ["the curve misses the target again later"] * (not target.is_met(values[crossing.before + 1 :]).all())
        terms = tuple(self._term(curve[point], y, slope) for point, slope in crossing.slopes.items() if founded)
        place = levels[crossing.before], len(crossing.slopes)
        low, high = _where_ends_cross(target, levels, intervals, crossing)
        reading = Reading(crossing.level, low, high, terms, crossing.doubt, place, tuple(notes), *sure)
        return self._along(x, reading, curve, crossing) if x else reading

    def _along(self, x: str, reading: Reading, curve: list[int], crossing: Crossing) -> Reading:
        """Return the same reading in another column, such as the power that was spent there."""
        rows = [self.rows[number] for number in curve]
        levels, values = (np.array([row[column] for row in rows], float) for column in (self._level, x))
        pair = slice(crossing.before, crossing.before + 2)
        slope = float(np.diff(values[pair])[0] / np.diff(levels[pair])[0])
        share = (reading.level - levels[pair][0]) / np.diff(levels[pair])[0]
        terms = [term._replace(weight=slope * term.weight) for term in reading.terms]
        level, low, high = (float(np.interp(each, levels, values)) for each in reading[:3])
        if x == "power_geometric_db":
            return Reading(level, notes=(*reading.notes, GEOMETRIC_NOTE))
        if x == "power_db":  # it is measured too
            terms += [
                self._term(number, x, weight)
                for number, weight in zip(curve[pair], (1 - share, share), strict=True)
                if terms
            ]
            own_low, own_high = (
                float(np.interp(reading.level, levels, each)) for each in np.transpose([ends(row, x) for row in rows])
            )
            low, high = low - (level - own_low), high + (own_high - level)
        return reading._replace(level=level, low=low, high=high, terms=tuple(terms), doubt=slope * reading.doubt)

    def _term(self, number: int, column: str, weight: float) -> Term:
        return Term(self.rows[number], column, weight, self.pairings.get(number))

    def _half_width(self, terms: Any, doubt: float) -> float | None:
        half_width = paired_half_width(terms) if terms else None
        return None if half_width is None else math.hypot(half_width, doubt)


def _why_no_crossing(target: Target, levels: np.ndarray, values: np.ndarray) -> str:
    if (before := target.last_miss(values)) is not None:
        return f"between {levels[before]:g} and {levels[before + 1]:g} dB, where no error was seen"
    return f"met already at {levels[0]:g} dB" if target.is_met(values[0]) else f"{NOT_REACHED} {levels[-1]:g} dB"


def _where_ends_cross(
    target: Target, levels: np.ndarray, intervals: np.ndarray, crossing: Crossing
) -> tuple[float, float]:
    """Return the levels at which the ends of the rows' intervals, ``[n, 2]``, cross the target.

    The result is widened by the error of the interpolation. An end that lies beyond the measured points is NaN.
    """
    hopeful, cautious = intervals.T if target.is_error_rate else intervals.T[::-1]
    found = []
    for values, outward in ((hopeful, 0), (cautious, 1)):
        before = target.last_miss(values)
        end = target.crossing(levels, values, np.isin(np.arange(len(values)), list(crossing.slopes)))
        found.append(math.nan if before is None else end.level if end else levels[before + outward])
    return found[0] - abs(crossing.doubt), found[1] + abs(crossing.doubt)


def _around(value: float, half_width: float) -> tuple[float, float]:
    return value - half_width, value + half_width


def _with_warning(table: Rows) -> Rows:
    if any(UNPAIRED in row["note"].split("; ") for row in table):
        warn(ResultsWarning.text(UNPAIRED_WARNING))
    return table
