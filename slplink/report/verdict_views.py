"""A verdict as a panel of a figure, and as the tables of the terminal."""

import math
from collections import Counter
from typing import Any

from slplink.errors import InputError
from slplink.report.curve_names import curves_by_name
from slplink.report.plots import Plot, Point, Series
from slplink.report.quantities import Rows, quantity, show
from slplink.report.read_off_tables import ABSENT
from slplink.report.read_offs import ReadOffs
from slplink.report.selection import chosen
from slplink.report.tables import Section
from slplink.report.verdict import LOSES, TIES, WINS, part_of, verdict

USUAL_TARGET = ("ber", 0.01)
Panel = dict[str, Any]


def gains_plot(read_offs: ReadOffs, panel: Panel) -> Plot:
    """Return each scheme's gain over the best linear baseline, or its distance from the capacity."""
    y, at, x = panel.get("y", "ber"), panel.get("at"), panel.get("x", "load")
    if at is None or panel.get("relative_to", "capacity") != "capacity":
        raise InputError('a panel of gains needs the key at, and its relative_to can only be "capacity".')
    kept = set(map(id, chosen(chosen(read_offs.rows, panel.get("where", {})), panel.get("figure_where", {}))))
    some = part_of(read_offs, [number for number, row in enumerate(read_offs.rows) if id(row) in kept], read_offs.swept)
    column, y_title = (
        ("distance_db", "More power than at the capacity (dB)")
        if "relative_to" in panel
        else ("gain_db", "Power saved over the best linear (dB)")
    )
    rows = [
        row | {"precoder": row["label"], x: row.get(x, some.rows[0].get(x))}
        for row in verdict(some, y, at)
        if not math.isnan(row[column])
    ]
    if not rows or any(not isinstance(row[x], float | int) for row in rows):
        raise InputError(f"no scheme has a gain at {y} = {at:g} for a value of {x}.")
    varying = [each for each in some.swept if each != x and len({row.get(each) for row in rows}) > 1]
    titles = panel.get("title", ""), panel.get("x_title", quantity(x).title), panel.get("y_title", y_title)
    plot = Plot(
        "curves", *titles, [], column, x_log=panel.get("x_log", quantity(x).log), y_limits=panel.get("y_limits")
    )
    for name, curve in curves_by_name(rows, varying).items():
        points = sorted(Point(row[x], *_with_ends(row, column)) for row in curve)
        plot.series.append(Series(name, curve[0]["family"], points, [point[:2] for point in points]))
    return plot


def _with_ends(row: dict[str, Any], column: str) -> list[float]:
    return [row[column] if math.isnan(row[column + end]) else row[column + end] for end in ("", "_low", "_high")]


def verdict_sections(read_offs: ReadOffs, panels: list[Panel]) -> list[Section]:
    """For each target of the figure, return a table of the baselines, and one for each new scheme."""
    targets = [
        (panel.get("y", "ber"), panel["at"]) for panel in panels if panel.get("kind") == "gains" and "at" in panel
    ]
    sections = []
    for y, at in dict.fromkeys(targets or [USUAL_TARGET]):
        rows, target = verdict(read_offs, y, at), f"{quantity(y).heading} = {at:g}"
        columns = list(rows[0])[: list(rows[0]).index("label")]
        sections.append(_baselines(rows, columns, target))
        for name in dict.fromkeys(row["label"] for row in rows if row["kind"] == "new"):
            sections.append(_newcomer([row for row in rows if row["label"] == name], columns, target))
    return sections


def _baselines(rows: Rows, columns: list[str], target: str) -> Section:
    settings: dict[tuple[str, ...], Rows] = {}
    for row in (row for row in rows if row["kind"] != "new"):
        settings.setdefault(tuple(show(row, column) for column in columns), []).append(row)
    has_bound = any(not math.isnan(row["distance_db"]) for row in rows)
    lines = [
        [*(quantity(column).heading for column in columns), "Best linear", "needs (dB)", *["over capacity"] * has_bound]
    ]
    lines[0] += ["Best SLP", "saves (dB)", "Best modulo", "saves (dB)"]
    for cells, group in settings.items():
        linear, slp, modulo = (_best_of(kind, group) for kind in ("linear", "SLP", "modulo"))
        line = [*cells, linear.get("label", ABSENT), _number(linear.get("level_db", math.nan))]
        line += [_number(linear.get("distance_db", math.nan))] * has_bound
        lines.append(
            line + [text for each in (slp, modulo) for text in (each.get("label", ABSENT), _gain(each, "gain_db"))]
        )
    return Section(f"The baselines at {target}. A dash means that the target was not crossed.", lines)


def _best_of(kind: str, rows: Rows) -> dict[str, Any]:
    reached = [row for row in rows if row["kind"] == kind and not math.isnan(row["level_db"])]
    return min(reached, key=lambda row: row["level_db"], default={})


def _newcomer(rows: Rows, columns: list[str], target: str) -> Section:
    results = Counter(row["result"] for row in rows)
    lines = [[*(quantity(column).heading for column in columns), "Best baseline", "Lead (dB)", "Result"]]
    lines += [
        [*(show(row, column) for column in columns), row["rival"] or ABSENT, _gain(row, "lead_db"), row["result"]]
        for row in rows
    ]
    return Section(
        f"{rows[0]['label']} against the best baseline with the same receiver, at {target}: it wins in {results[WINS]} "
        f"of {len(rows)} settings, ties in {results[TIES]}, and loses in {results[LOSES]}.",
        lines,
    )


def _number(value: float) -> str:
    return ABSENT if math.isnan(value) else f"{value:.1f}"


def _gain(row: dict[str, Any], column: str) -> str:
    if math.isnan(row.get(column, math.nan)):
        return ABSENT
    half_width = (row[f"{column}_high"] - row[f"{column}_low"]) / 2
    return f"{row[column]:+z.2f}{'' if math.isnan(half_width) else f' ± {half_width:.2f}'}"
