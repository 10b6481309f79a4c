"""Results as a MATLAB file."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.report.plots import Plot, Point, Series
from slplink.report.quantities import Rows
from slplink.report.results import Results, columns_of

MAX_STEM = 55
"""The most characters in the stem of a name.

MATLAB allows 63, and the rest are kept for a number that makes the name distinct.
"""
TABLES = {"results": "results", "traces": "traces", "points": "points", "curves": "curve_metrics"}
"""For each table of the results, the name of its variable."""


def as_mat(results: Results, plots: list[Plot]) -> bytes:
    """Return the content of a MATLAB file.

    It has a struct of columns for each table, ``curves`` with each label's rows, and ``drawn`` with each panel's lines.
    """
    variables: dict[str, Any] = {
        name: _struct(rows) for table, name in TABLES.items() if (rows := results.table(table))
    }
    variables["curves"] = _by_label(results.rows)
    if drawn := [plot for plot in plots if plot.series and plot.kind != "points"]:
        variables["drawn"] = _named([(f"{plot.column} {plot.title}", _lines(plot)) for plot in drawn])
    content = io.BytesIO()
    scipy.io.savemat(content, variables, long_field_names=True, oned_as="column")
    return content.getvalue()


def _by_label(rows: Rows) -> dict[str, Any]:
    groups: dict[tuple[str, ...], Rows] = {}
    for row in rows:
        groups.setdefault((row["label"], row.get("run", ""), row["precoder"]), []).append(row)
    return _named([(f"{label} {run}", _struct(group)) for (label, run, _), group in groups.items()])


def _lines(plot: Plot) -> dict[str, Any]:
    return _named([(series.name, _line(series, plot)) for series in plot.series])


def _line(series: Series, plot: Plot) -> dict[str, Any]:
    """Return the fields of one curve.

    Where no event was seen, y is 0 and ``high`` is the bound. A horizontal line has its one value at every x.
    """
    points = sorted(series.points + [Point(x, 0, 0, bound) for x, bound in series.bounds])
    points = points or [Point(x, y, np.nan, np.nan) for x, y in series.line]
    x, y, low, high = np.array(points, float).T
    once = plot.kind == "traces" or not (series.points or series.bounds)  # one dagger stands for the whole line
    failed = np.full(len(x), bool(series.failed)) if once else np.isin(x, [place for place, _ in series.failed])
    through = dict(series.line)
    fields = {"name": series.name, "x": x, "y": y, "low": low, "high": high, "failed": failed}
    fields["line"] = np.array([through.get(place, np.nan) for place in x], float)
    if plot.categories:
        values = [plot.category_values[int(place)] for place in x]
        named = any(isinstance(value, str) for value in plot.category_values)
        fields["x"] = x + 1 if named else np.array(values, float)  # MATLAB counts from 1
        fields["x_names"] = np.array([plot.categories[int(place)] for place in x], object)
    return fields


def _struct(rows: Rows) -> dict[str, np.ndarray]:
    return _named([(name, _column([row.get(name) for row in rows])) for name in columns_of(rows)])


def _column(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array(values, float)  # an absent value is NaN


def _named(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    names = identifiers([name for name, _ in fields])
    return {name: value for name, (_, value) in zip(names, fields, strict=True)}


def identifiers(names: list[str]) -> list[str]:
    """Return distinct names that MATLAB accepts."""
    taken: dict[str, None] = {}
    numbers: dict[str, Iterator[int]] = {}  # the next to try for each stem
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:MAX_STEM]
        if not stem[:1].isalpha():
            stem = f"x{stem}"
        candidate = stem
        while candidate in taken:
            number = next(numbers.setdefault(stem, itertools.count(2)))
            candidate = f"{stem}_{number}"
        taken[candidate] = None
    return list(taken)
