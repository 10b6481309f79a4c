"""From the rows of the results to the panels of a figure."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from slplink.errors import InputError, unknown
from slplink.modulation import geometry
from slplink.modulation.constellations import Constellation
from slplink.modulation.mixed import make_modulation
from slplink.report.curve_names import curves_by_name, scheme_names
from slplink.report.envelope import best_rows
from slplink.report.overlap import tell_apart
from slplink.report.plots import FAILED_MARK, UNFOUNDED_NOTE, Plot, Point, Series
from slplink.report.quantities import (
    SLOT_BUDGET_NOTE,
    Rows,
    comparable,
    has_failures,
    has_target,
    has_value,
    is_unfounded,
    quantity,
    show,
    upper_end,
)
from slplink.report.read_offs import ReadOffs
from slplink.report.relative import (
    DIFFERENCE,
    REFERENCE_FAILED,
    RESTS_ON_LITTLE,
    SCHEME_COLUMNS,
    refuse_lost_curves,
    relative_rows,
    relative_title,
)
from slplink.report.selection import chosen
from slplink.report.verdict_views import gains_plot

MAX_SCATTER_PANELS = 12
MAX_CURVES = 100
"""The most curves in a panel, and the most names along its x axis. If there are more, the panel's title says so."""
MAX_MARKED_POINTS = 32
"""If a metric is a curve with more points than this, it is drawn like a trace."""
LOG_AXIS_RATIO, LOG_AXIS_VALUES = 100, 20
"""An x axis is logarithmic if it spans this ratio with fewer values than this."""
POWER_COLUMNS = ("power_db", "power_geometric_db", "power_feasible_db")
FAILURE_COLUMNS = ("failures", "ok_fraction")
"""A panel of these shows the failed slots itself, and needs no marks for them."""
CAPACITY, BOUNDED_BY_CAPACITY = "Capacity", ("rate", "gaussian_rate", "goodput", "capacity")
ALWAYS_SET_CAPACITY = ("users", "antennas", "load", "channel", "snr_db")
BITS, SETTING_BITS = "exchanged_bits", ("option_message_bits", "max_iterations")
FAR = 20.0
"""The distance at which a region's polygon ends, in target amplitudes. It lies far outside the axes."""

Table = Callable[[str], Rows]
Panel = dict[str, Any]


class Source(NamedTuple):
    """What panels are made from: the tables by name, the columns that were swept, and each row's paired sums."""

    table: Table
    swept: list[str]
    pairings: dict[int, Any]


def make_plots(source: Source, panels: list[Panel], fallback: Panel | None) -> list[Plot]:
    """Return the panels that the results can fill, or the fallback if there are none.

    Without a fallback, a panel that cannot be filled is an error.
    """
    plots: list[Plot] = []
    for panel in panels:
        with contextlib.nullcontext() if fallback is None else contextlib.suppress(InputError):
            plots += _plots_of(panel, source)
    plots = plots or _plots_of(fallback or {}, source)  # flags may have removed what the scenario's panels show
    tell_apart(plots)
    return plots


def missing_panels(source: Source, panels: list[Panel]) -> list[str]:
    """Return a sentence for each panel that these results cannot fill."""
    sentences = []
    for number, panel in enumerate(panels, 1):
        try:
            _plots_of(panel, source)
        except InputError as error:
            cause = str(error).partition(" Known:")[0]
            sentences.append(f"Panel {number} of the figure is left out: {cause}")
    return sentences


def _plots_of(panel: Panel, source: Source) -> list[Plot]:
    table, swept = source.table, source.swept
    if panel.get("kind") == "gains":
        return [gains_plot(ReadOffs(table("results"), swept, source.pairings), panel)]
    if panel.get("kind") == "points":
        rows = _chosen(table("points"), panel)
        curves = curves_by_name(rows, _varying(rows, swept))
        return [_scatter(name, points) for name, points in list(curves.items())[:MAX_SCATTER_PANELS]]

    x, y = panel.get("x"), panel.get("y", "ber")
    rows, curve_axis = _source(table, x, y)
    x, y = (comparable(column, _chosen(rows, panel)) for column in (x, y))
    if y != panel.get("y", "ber"):
        panel = {key: value for key, value in panel.items() if key not in ("y_title", "y_limits")} | {"y": y}
    drawn, y_title = y, quantity(y).title
    if reference := panel.get("relative_to"):
        if curve_axis or x == "iteration" or panel.get("best_over"):
            raise InputError("relative_to does not work with traces, with metrics that are curves, or with best_over.")
        drawn, y_title = DIFFERENCE, relative_title(rows, y, reference)
        rows = relative_rows(rows, swept, source.pairings, panel)
    rows = _chosen(rows, panel)
    if reference:
        refuse_lost_curves(rows, y, reference)
    if over := panel.get("best_over"):
        rows = [rows[number] for number in best_rows(rows, [*swept, *filter(None, [curve_axis])], y, over)]
        swept = [column for column in swept if column not in over]
    varying = _varying(rows, swept) + ([curve_axis] if curve_axis else [])
    x, varying = _x_axis(x or curve_axis, rows, varying)
    _check_columns(rows, x, y)
    if x == BITS:  # a scheme that exchanges nothing is a level, since the axis is logarithmic
        rows = [row | {BITS: row.get(BITS) or None} for row in rows]
    if x == "label":
        names = scheme_names(rows)
        rows = [row | {"label": names[row["precoder"]]} for row in rows]

    title, budgets = panel.get("title", ""), {row.get("budget") for row in rows}
    if budgets == {"slot"}:
        title = f"{title} ({SLOT_BUDGET_NOTE})" if title else SLOT_BUDGET_NOTE.capitalize()
    varying += ["budget"] * ("slot" in budgets and len(budgets) > 1 and x != "block_length" and "budget" not in varying)
    titles = title, panel.get("x_title", quantity(x).title), panel.get("y_title", y_title)
    plot = Plot(panel.get("kind", "curves"), *titles, [], drawn, y_limits=panel.get("y_limits"))
    places = _lay_out_x(plot, rows, x)
    rows = [row for row in rows if row.get(x) is None or row[x] in places]
    _choose_scales(plot, rows, places, panel)
    if x == "iteration" or (curve_axis and len(places) > MAX_MARKED_POINTS and not plot.categories):
        plot.kind = "traces"
    if quantity(drawn).ends_at_zero:
        rows = [row for row in rows if row[y]]
    if drawn != "capacity":
        _add_series(plot, rows, x, places, varying)
    if drawn in BOUNDED_BY_CAPACITY and plot.kind == "curves" and x not in (*SCHEME_COLUMNS, *POWER_COLUMNS):
        _add_capacity(plot, rows, x, places, varying)
    return [plot]


def _choose_scales(plot: Plot, rows: Rows, places: dict[Any, float], panel: Panel) -> None:
    """Choose the scales and limits of the axes. Refuse a logarithmic axis that would hide a negative value."""
    y = plot.column
    if panel.get("x_log") and (plot.categories or min(places.values()) <= 0):
        raise InputError("x_log needs values above zero along the x axis.")
    has_positive = any((row.get(y) or row.get(f"{y}_high") or 0) > 0 for row in rows)
    if panel.get("y_log") and (not has_positive or any((row.get(y) or 0) < 0 for row in rows)):
        raise InputError(
            "y_log needs values that are never negative, and at least one above zero. A difference from relative_to "
            "can be negative. Use a linear axis."
        )
    plot.x_log = panel.get("x_log", plot.x_log)
    plot.y_log = panel.get("y_log", quantity(y).log and has_positive)
    if (widest := quantity(y).widest_limits) and any((row.get(y) or 0) < widest[0] for row in rows):
        plot.y_limits = plot.y_limits or widest


def _source(table: Table, x: str | None, y: str) -> tuple[Rows, str | None]:
    """Return the table that has the column y and, if y is a metric that is a curve, that curve's axis."""
    rows = table("traces" if x == "iteration" else "results")
    if x == "iteration" and not rows:
        raise InputError("no precoder has kept a trace: give one the option trace=true.")
    if any(y in row for row in rows):
        return rows, None
    points = [row for row in table("curves") if f"{y}_low" in row]
    if not points:
        return rows, None
    columns = list(points[0])
    return points, columns[columns.index(y) - 1]  # the axis stands just before the values


def _chosen(rows: Rows, panel: Panel) -> Rows:
    """Choose the rows by the panel's own filter, and then by the filter of the whole figure."""
    return chosen(chosen(rows, panel.get("where", {})), panel.get("figure_where", {}))


def _varying(rows: Rows, swept: list[str]) -> list[str]:
    return [column for column in swept if len({row.get(column) for row in rows} - {None}) > 1]


def _x_axis(wanted: str | None, rows: Rows, varying: list[str]) -> tuple[str, list[str]]:
    """Return the column along x, and the other columns that vary. Each of their values gets its own curve."""
    level = "snr_db" if not has_target(rows) and "snr_db" in rows[0] else "sinr_db"
    if wanted in (level, "ebno_db"):  # the two differ only by an offset
        varying = [column for column in varying if column not in (level, "ebno_db")]
    if wanted in POWER_COLUMNS and level in varying and wanted not in varying:  # it rises along the sweep
        varying = [column for column in varying if column != level]
    if wanted == BITS:  # they rise along these sweeps
        varying = [column for column in varying if column not in SETTING_BITS]
    x = wanted or next((column for column in varying if column != "run"), level)
    return x, [column for column in varying if column != x]


def _check_columns(rows: Rows, x: str, y: str) -> None:
    for column in (x, y):
        if not any(column in row for row in rows):
            raise unknown("column", column, rows[0])
    if any(isinstance(row.get(y), str) for row in rows):
        raise InputError(f"the column {y!r} holds text, and cannot be drawn.")
    if all(row.get(x) is None for row in rows):
        raise InputError(f"the column {x!r} is empty.")


def _lay_out_x(plot: Plot, rows: Rows, x: str) -> dict[Any, float]:
    """Give the plot names or a scale along x. Returns where each value of the column stands."""
    values = list(dict.fromkeys(row[x] for row in rows if row.get(x) is not None))
    if plot.kind == "bars" or any(isinstance(value, str | bool) for value in values):
        values = _first(values, "values", plot)
        plot.categories = [show({x: value}, x) for value in values]
        plot.category_values = values
        return {value: position for position, value in enumerate(values)}
    spans_decades = max(values) >= LOG_AXIS_RATIO * min(values) and len(values) < LOG_AXIS_VALUES
    plot.x_log = min(values) > 0 and (quantity(x).log or spans_decades) and x not in POWER_COLUMNS
    return {value: value for value in values}


def _first(items: list[Any], noun: str, plot: Plot) -> list[Any]:
    if len(items) > MAX_CURVES:
        plot.title = f"{plot.title} (the first {MAX_CURVES} of {len(items):,} {noun})".strip()
    return items[:MAX_CURVES]


def _add_series(plot: Plot, rows: Rows, x: str, places: dict[Any, float], varying: list[str]) -> None:
    by_scheme = x not in SCHEME_COLUMNS
    curves = curves_by_name(rows, varying, by_scheme)
    for name, curve in _first(list(curves.items()), "curves", plot):
        series = Series(name, curve[0]["family"] if by_scheme else name)
        for row in curve:
            if not has_value(row, plot.column):
                continue
            if row.get(x) is None:
                _add_level(series, row, list(places.values()), plot)
            else:
                _add_point(series, row, places[row[x]], plot)
        for spots in (series.points, series.line, series.bounds, series.failed):
            spots.sort()
        if series.points or series.line or series.bounds:
            plot.series.append(series)

    paper = f"paper_{plot.column}"
    published = {places[row[x]]: row[paper] for row in rows if row.get(paper) and row.get(x) is not None}
    if plot.kind == "bars" and published:
        points = [Point(place, value, value, value) for place, value in published.items()]
        plot.series.append(Series("Published", "Published", points))


def _add_capacity(plot: Plot, rows: Rows, x: str, places: dict[Any, float], varying: list[str]) -> None:
    """Add the capacity as a line without markers: once for all the curves that have the same capacity."""
    rows = sorted(
        (row for row in rows if None not in (row.get("capacity"), row.get(x))), key=lambda row: row["realizations"]
    )
    for name, curve in curves_by_name(rows, _setting_capacity(rows, x, varying), by_scheme=False).items():
        line = {places[row[x]]: row["capacity"] for row in curve}  # the row with the most realizations comes last
        plot.series.append(
            Series(CAPACITY if name == "Measured" else f"{CAPACITY}, {name}", CAPACITY, line=sorted(line.items()))
        )
        if len(line) == 1:
            plot.series[-1].points += [Point(place, value, value, value) for place, value in line.items()]


def _setting_capacity(rows: Rows, x: str, varying: list[str]) -> list[str]:
    """Return the columns that change the capacity by more than its interval, while all other columns stay the same."""

    def changes(column: str) -> bool:
        groups: dict[tuple[Any, ...], Rows] = {}
        for row in rows:
            groups.setdefault(tuple(row.get(each) for each in (x, *varying) if each != column), []).append(row)
        ends = [
            np.array([[row["capacity_low"], row["capacity_high"]] for row in group], float) for group in groups.values()
        ]
        return any(low.max() - high.min() > np.mean(high - low) for low, high in map(np.transpose, ends))

    return [column for column in varying if column in ALWAYS_SET_CAPACITY or changes(column)]


def _add_point(series: Series, row: dict[str, Any], place: float, plot: Plot) -> None:
    point = _measured(row, plot.column, place)
    through = _line_value(row, plot.column)
    if plot.kind != "bars" and through is not None and _can_show(through, plot):
        series.line.append((place, through))
    is_plain_count = plot.column != "ber_expected" and row.get("sampling") != "importance"
    if is_unfounded(row, plot.column) and not is_plain_count:  # a plain count has its error bar instead
        spot = (place, point.high)
        series.bounds.append(spot)
        series.bound_note = UNFOUNDED_NOTE
    elif _can_show(point.y, plot):
        series.points.append(point)
        spot = (place, point.y)
    elif point.high > 0:
        spot = (place, point.high)
        series.bounds.append(spot)
    else:
        return
    if _has_failed(row, plot):
        series.failed.append(spot)


def _add_level(series: Series, row: dict[str, Any], places: list[float], plot: Plot) -> None:
    """Add a horizontal line without markers, for a scheme that lacks the swept option and was measured once.

    If no line can be drawn, the scheme's single bar, point or bound is repeated at every x.
    """
    through = _line_value(row, plot.column)
    if plot.kind == "bars" or len(places) == 1 or through is None or not _can_show(through, plot):
        for place in places:
            _add_point(series, row, place, plot)
        return
    series.line += [(place, through) for place in places]
    if _has_failed(row, plot):
        series.failed.append((max(places), through))


def _measured(row: dict[str, Any], y: str, place: float) -> Point:
    value = row[y] or 0.0
    low = row.get(f"{y}_low")
    high = upper_end(row, y)
    return Point(place, value, value if low is None else low, value if high is None else high)


def _line_value(row: dict[str, Any], y: str) -> float | None:
    """Return the value at which the line passes a row, or None if the row has too little evidence for a line."""
    column = "ber_expected" if y == "ber" and has_value(row, "ber_expected") else y
    return None if is_unfounded(row, column) or row.get(RESTS_ON_LITTLE) else row[column]


def _can_show(value: float, plot: Plot) -> bool:
    return value > 0 or not plot.y_log


def _has_failed(row: dict[str, Any], plot: Plot) -> bool:
    return (has_failures(row) or row.get(REFERENCE_FAILED, False)) and plot.column not in FAILURE_COLUMNS


def _scatter(name: str, rows: Rows) -> Plot:
    points = [Point(row["real"], row["imag"], row["imag"], row["imag"]) for row in rows]
    title = f"{name} {FAILED_MARK}" if rows[0].get("failures") else name
    labels = "In-phase (target amplitudes)", "Quadrature (target amplitudes)"
    plot = Plot("points", title, *labels, [Series(name, rows[0]["family"], points)], "points")
    with contextlib.suppress(InputError):  # the results do not hold a user's own constellation
        plot.regions = region_polygons(make_modulation(rows[0]["modulation"]))
    return plot


def region_polygons(constellation: Constellation) -> list[np.ndarray]:
    """Return each point's region as a polygon. A pinned coordinate flattens the polygon to a ray or a point."""
    first, second = FAR * geometry.edges(constellation.normals, constellation.pinned).T
    is_half_plane = np.isclose(first, -second) & ~constellation.pinned.any(axis=1)
    outward = FAR * constellation.normals[:, 0]
    wedges = np.stack([0 * first, first, first + second, second], axis=1)
    half_planes = np.stack([first, first + outward, second + outward, second], axis=1)
    return list(constellation.points[:, None] + np.where(is_half_plane[:, None], half_planes, wedges))
