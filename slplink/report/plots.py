"""What a figure shows, apart from how it is drawn. Matplotlib and pgfplots both start from here."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slplink.constellations import Constellation, make_constellation
from slplink.errors import InputError, unknown
from slplink.report.quantities import quantity, show
from slplink.report.styles import Style, assign_styles

Rows = list[dict[str, Any]]
MAX_SCATTER_PANELS = 12
MAX_CURVES = 100
"""In a panel; and as many names along its x axis. Its title says so if there are more."""
MAX_MARKED_POINTS = 32
"""A metric that is a curve of more points is drawn as a trace is."""
SCHEME_COLUMNS = ("label", "precoder")


@dataclass
class Series:
    """One curve.

    Attributes:
        points: (x, y, low, high), as measured.
        line: joins the points, or follows their expectation.
        bounds: upper bounds, where no event was seen.
        marks: where the line is marked instead of the points, which would hide those of another series.
    """

    name: str
    family: str
    points: list[tuple[float, float, float, float]] = field(default_factory=list)
    line: list[tuple[float, float]] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    marks: list[tuple[float, float]] = field(default_factory=list)
    style: Style = None  # type: ignore[assignment]


@dataclass
class Plot:
    kind: str  # "curves", "traces" (no error bars, few markers), "bars" or "points"
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    x_log: bool = False
    y_log: bool = False
    categories: list[str] = field(default_factory=list)  # names for x = 0, 1, ...
    y_limits: tuple[float, float] | None = None
    regions: list[np.ndarray] = field(default_factory=list)  # polygons, as complex corners


def make_plots(table: Callable[[str], Rows], swept: list[str], panels: Rows, strict: bool) -> list[Plot]:
    """The panels that these results can fill. With ``strict``, one that they cannot is an error."""
    plots: list[Plot] = []
    for panel in panels:
        with contextlib.nullcontext() if strict else contextlib.suppress(InputError):
            plots += _panel(table, swept, panel)
    plots = plots or _panel(table, swept, {})  # flags may have removed what the scenario's panels show
    styles = assign_styles({series.name: series.family for plot in plots for series in plot.series})
    for series in (series for plot in plots for series in plot.series):
        series.style = styles[series.name]
    return plots


def _panel(table: Callable[[str], Rows], swept: list[str], panel: dict[str, Any]) -> list[Plot]:
    kind, x, y = panel.get("kind", "curves"), panel.get("x"), panel.get("y", "ber")
    rows = table("points" if kind == "points" else "traces" if x == "iteration" else "results")
    along_axis = kind != "points" and not any(y in row for row in rows)
    if along_axis and (points := [row for row in table("curves") if f"{y}_low" in row]):
        rows, x = points, x or _axis_of(points[0], y)
    for column, wanted in panel.get("where", {}).items():
        rows = [row for row in rows if row.get(column) in (wanted if isinstance(wanted, list) else [wanted])]
    if not rows:
        raise InputError("there are no results to draw.")
    if x == "label":
        shown = _scheme_names(rows)
        rows = [row | {"label": shown[row["precoder"]]} for row in rows]
    varying = [column for column in swept if len({row.get(column) for row in rows} - {None}) > 1]
    if along_axis and y in rows[0] and x != _axis_of(rows[0], y):  # a line for each point of the curve
        varying.append(_axis_of(rows[0], y))
    if kind == "points":
        return [_scatter(name, group) for name, group in list(_groups(rows, varying).items())[:MAX_SCATTER_PANELS]]
    level = "snr_db" if rows[0].get("sinr_db") is None and "snr_db" in rows[0] else "sinr_db"
    if x in (level, "ebno_db"):  # each is the other, shifted
        varying = [column for column in varying if column not in (level, "ebno_db")]
    x = x or next((column for column in varying if column != "run"), level)
    for column in (x, y):
        if not any(column in row for row in rows):
            raise unknown("column", column, rows[0])
    if any(isinstance(row.get(y), str) for row in rows):
        raise InputError(f"the column {y!r} holds text, and cannot be drawn.")
    values = list(dict.fromkeys(row[x] for row in rows if row.get(x) is not None))
    if not values:
        raise InputError(f"the column {x!r} is empty.")
    named = kind == "bars" or any(isinstance(value, str | bool) for value in values)
    plot = Plot(
        "traces" if x == "iteration" else kind, panel.get("title", ""), quantity(x).title, quantity(y).title, []
    )
    if along_axis and len(values) > MAX_MARKED_POINTS and not named:
        plot.kind = "traces"
    if named and len(values) > MAX_CURVES:
        values = _first(values, "values", plot)
        rows = [row for row in rows if row.get(x) is None or row[x] in values]
    plot.categories = [show({x: value}, x) for value in values] if named else []
    plot.x_log = (
        not named and min(values) > 0 and (quantity(x).log or (max(values) >= 100 * min(values) and len(values) < 20))
    )
    plot.y_log = quantity(y).log and any((row.get(y) or row.get(f"{y}_high") or 0) > 0 for row in rows)
    place = {value: position if named else value for position, value in enumerate(values)}
    curves = _groups(rows, [column for column in varying if column != x], x)
    for name, group in _first(list(curves.items()), "curves", plot):
        series = _series(Series(name, name if x in SCHEME_COLUMNS else group[0]["family"]), group, x, y, place, plot)
        plot.series += [series] if series.points or series.line or series.bounds else []
    if plot.kind == "bars" and any(row.get(f"paper_{y}") for row in rows):
        published = {place[row[x]]: row[f"paper_{y}"] for row in rows if row.get(f"paper_{y}")}
        plot.series.append(
            Series("Published", "Published", [(at, value, value, value) for at, value in published.items()])
        )
    plot.y_limits = panel.get("y_limits")
    if plot.kind != "bars":
        _stagger(plot)
    return [plot]


def _axis_of(point: dict[str, Any], curve: str) -> str:
    """In the table of curves, the axis stands just before the values."""
    columns = list(point)
    return columns[columns.index(curve) - 1]


def _first(items: list[Any], noun: str, plot: Plot) -> list[Any]:
    if len(items) > MAX_CURVES:
        plot.title = f"{plot.title} (the first {MAX_CURVES} of {len(items):,} {noun})".strip()
    return items[:MAX_CURVES]


def _stagger(plot: Plot) -> None:
    """Let the markers of curves that coincide, or that have no points to mark, take turns along the line."""
    logs = np.array([plot.x_log, plot.y_log])
    long = [series for series in plot.series if len(series.line) > 1]
    lines = [np.log10(series.line, where=logs, out=np.array(series.line, float)) for series in long]
    height = np.ptp(np.concatenate(lines)[:, 1]) if lines else 0

    def coincide(a: np.ndarray, b: np.ndarray) -> bool:
        return bool(np.median(np.abs(a[:, 1] - np.interp(a[:, 0], *b.T))) <= 0.025 * height)

    unmarked = [plot.kind == "traces" or not (series.points or series.bounds) for series in long]
    crowd = [n for n, a in enumerate(lines) if unmarked[n] or sum(coincide(a, b) for b in lines) > 1]
    for turn, n in enumerate(crowd):
        count = min(max(27 // len(crowd), 2), 5)
        x = lines[n][0, 0] + np.ptp(lines[n][:, 0]) * (np.arange(count) + (turn + 0.5) / len(crowd)) / count
        spots = np.column_stack([x, np.interp(x, *lines[n].T)])
        long[n].marks = [(a, b) for a, b in np.power(10, spots, where=logs, out=spots)]


def _groups(rows: Rows, columns: list[str], x: str = "") -> dict[str, Rows]:
    """Rows by the name of their curve. Curves are told apart by their values, and then given distinct names."""
    shown = _scheme_names(rows)
    curves: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        scheme = None if x in SCHEME_COLUMNS else row["precoder"]
        curves.setdefault((scheme, *(row.get(column) for column in columns)), []).append(row)
    groups: dict[str, Rows] = {}
    for group in curves.values():
        row = group[0]
        details = [_detail(row, column) for column in columns if row.get(column) is not None]
        parts = (details or ["Measured"]) if x in SCHEME_COLUMNS else [shown[row["precoder"]], *details]
        name = ", ".join(parts)
        spellings = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        groups[next(spelling for spelling in spellings if spelling not in groups)] = group
    return groups


def _scheme_names(rows: Rows) -> dict[str, str]:
    """Each precoder's label or, where one run has several with that label, its full name."""
    owners: dict[tuple[str, str | None], set[str]] = {}
    for row in rows:
        owners.setdefault((row["label"], row.get("run")), set()).add(row["precoder"])
    shared = {name for names in owners.values() if len(names) > 1 for name in names}
    return {row["precoder"]: row["precoder"] if row["precoder"] in shared else row["label"] for row in rows}


def _detail(row: dict[str, Any], column: str) -> str:
    if column in ("sinr_db", "snr_db", "ebno_db"):
        return f"{show(row, column)} dB"
    return (
        show(row, column)
        if column in ("modulation", "channel", "front_end", "topology", "run")
        else f"{column} = {show(row, column)}"
    )


def _series(series: Series, rows: Rows, x: str, y: str, place: dict[Any, float], plot: Plot) -> Series:
    log = plot.y_log
    for row in rows:
        if (value := row.get(y)) is None:
            continue
        low, high = (value if row.get(f"{y}_{end}") is None else row[f"{y}_{end}"] for end in ("low", "high"))
        through = row["ber_expected"] if y == "ber" and "ber_expected" in row else value
        if row.get(x) is None:  # a scheme without the swept option is a level line, or the same bar throughout
            series.line += [(spot, through) for spot in place.values() if through > 0 or not log]
            series.points += [
                (spot, value, low, high) for spot in place.values() if plot.kind == "bars" or len(place) == 1
            ]
            continue
        if through > 0 or not log:
            series.line.append((place[row[x]], through))
        if value > 0 or not log:
            series.points.append((place[row[x]], value, low, high))
        elif high > 0:
            series.bounds.append((place[row[x]], high))
    series.points.sort()
    series.line.sort()
    return series


def _scatter(name: str, rows: Rows) -> Plot:
    series = Series(name, rows[0]["family"], [(row["real"], row["imag"], row["imag"], row["imag"]) for row in rows])
    plot = Plot("points", name, "In-phase (target amplitudes)", "Quadrature (target amplitudes)", [series])
    with contextlib.suppress(InputError):  # the results do not hold a user's own constellation
        plot.regions = _regions(make_constellation(rows[0]["modulation"]))
    return plot


def _regions(constellation: Constellation, far: float = 20.0) -> list[np.ndarray]:
    """Each point's region as a polygon, which a pinned coordinate flattens to a ray or a point."""
    regions = []
    for point, normals, pinned in zip(constellation.points, constellation.normals, constellation.pinned, strict=True):
        if constellation.order == 2:
            regions.append(point * (1 + far * np.array([1j, 1 + 1j, 1 - 1j, -1j])))
            continue
        edges = 1j * normals[::-1]
        first, second = far * edges * np.sign((normals.conj() * edges).real) * ~pinned
        regions.append(point + np.array([0, first, first + second, second]))
    return regions


def reach(plots: list[Plot]) -> float:
    """The half-width that all scatter panels of a figure share."""
    points = [point for plot in plots if plot.kind == "points" for point in plot.series[0].points]
    return 1.08 * max([1.4, *(abs(value) for point in points for value in point[:2])])
