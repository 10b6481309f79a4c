"""Which columns a table shows, and how the terminal's tables are laid out."""

from typing import Any, NamedTuple

from slplink.errors import InputError
from slplink.report.curve_names import curves_by_name, scheme_names
from slplink.report.plots import FAILED_MARK, FAILED_NOTE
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
)
from slplink.report.selection import values_in

MOST_POINTS_ACROSS = 14
"""A sweep of more points is printed with a line for each point."""
Cells = list[list[str]]
"""The headings of a table, and then its lines."""


class Section(NamedTuple):
    """One table of the terminal. ``gaps`` are the numbers of the lines after which a scheme ends."""

    title: str
    cells: Cells
    gaps: frozenset[int] = frozenset()


def main_measures(rows: Rows, scenario: dict[str, Any]) -> list[str]:
    """Return the main columns: error rates, rates, the power unless a budget fixes it, and what the figure shows."""
    drawn = [panel.get("y", "ber") for panel in scenario.get("figures", [])]
    expected = ["ber_expected"] * any(is_unfounded(row, "ber") for row in rows)
    power = ["power_db"] * has_target(rows)
    wanted = ["ber", *expected, "bler", "goodput", *scenario.get("metrics", []), *power, *drawn]
    return _filled(rows, [*wanted, *scenario.get("published", {})])


def further_measures(rows: Rows, scenario: dict[str, Any]) -> list[str]:
    """Return the columns that are shown beside the main ones. They describe the signal, the cost and the failures."""
    by_margin = "front_end" in scenario or any(row.get("margin_bound") for row in rows)
    signal = ["margin", "margin_bound", "papr_db"] if by_margin else ["violation_max"]
    signal = ["waveform_papr_db", "aclr_db"] if "subcarriers" in scenario else signal
    stops = ["realizations", "stop_reason"] if any(row["stop_reason"] != "realizations" for row in rows) else []
    sampling = ["sampling", "effective_draws"] * ("sampling" in scenario)
    wanted = ["power_db", "pattern_error", *signal, "iterations", "time_ms", "failures", *stops, *sampling]
    main = main_measures(rows, scenario)
    return [column for column in _filled(rows, wanted) if column not in main]


def paper_columns(rows: Rows, swept: list[str], scenario: dict[str, Any], wanted: list[str] | None) -> list[str]:
    """Return the columns of the LaTeX table. The columns that identify a row always come first."""
    for column in wanted or []:
        if values_in(rows, column) == [None] and not _filled(rows, [column]):
            raise InputError(f"the column {column!r} is empty.")
    return list(dict.fromkeys([*_identity(rows, swept), *_filled(rows, wanted or main_measures(rows, scenario))]))


def terminal_sections(rows: Rows, swept: list[str], scenario: dict[str, Any]) -> list[Section]:
    """Return the tables for the terminal.

    A sweep gets a table for each main measure, with a line for each curve, and then one table for the other measures.
    """
    main, further = main_measures(rows, scenario), further_measures(rows, scenario)
    across = next((column for column in swept if column != "run"), None)
    points = [value for value in dict.fromkeys(row.get(across or "") for row in rows) if value is not None]
    curves = curves_by_name(rows, [column for column in swept if column != across])
    is_grid = all(len({row.get(across or "") for row in curve}) == len(curve) for curve in curves.values())
    if across is None or not 1 < len(points) <= MOST_POINTS_ACROSS or not is_grid:
        return [_line_by_line(rows, [*_identity(rows, swept), *main, *further])]
    sections = [_across(curves, across, points, column) for column in main]
    lines = [[name, *(_over_curve(curve, column) for column in further)] for name, curve in curves.items()]
    headings = ["Precoder", *(quantity(column).heading for column in further)]
    return [*sections, Section("Lowest and highest value over the points", [headings, *lines])]


def failure_reasons(rows: Rows) -> list[str]:
    """Return a sentence for each scheme that has failed slots, with the statuses of those slots."""
    reasons: dict[str, set[str]] = {}
    for row in filter(has_failures, rows):
        statuses = {entry.rpartition(":")[0] for entry in row["statuses"].split("; ")}
        reasons.setdefault(row["precoder"], set()).update(statuses)
    names = scheme_names(rows)
    return [f"The failed slots of {names[name]}: {', '.join(sorted(each))}." for name, each in reasons.items()]


def _line_by_line(rows: Rows, columns: list[str]) -> Section:
    columns = list(dict.fromkeys(columns))
    lines = [[show(row, column) for column in columns] for row in rows]
    ends = {number for number in range(len(rows) - 1) if rows[number]["label"] != rows[number + 1]["label"]}
    gaps = ends if len(ends) < len(rows) - 1 else set()
    return Section("", [[quantity(column).heading for column in columns], *lines], frozenset(gaps))


def _across(curves: dict[str, Rows], across: str, points: list[Any], column: str) -> Section:
    """Return a table with the points of a sweep as its columns.

    A scheme that lacks the swept option has its one value at every point. A dagger marks failed slots, as in a figure.
    """
    lines = [["Precoder", *(show({across: point}, across) for point in points)]]
    for name, curve in curves.items():
        by_point = {row.get(across): _marked(row, column) for row in curve}
        lines.append([name, *(by_point.get(point, by_point.get(None, "")) for point in points)])
    is_marked = any(has_failures(row) for curve in curves.values() for row in curve)
    note = f" ({FAILED_MARK} {FAILED_NOTE})" if is_marked else ""
    if any(row.get("budget") == "slot" for curve in curves.values() for row in curve):
        note = f", with {SLOT_BUDGET_NOTE}{note}"
    return Section(f"{quantity(column).title}, by {quantity(across).heading}{note}", lines)


def _marked(row: dict[str, Any], column: str) -> str:
    """Return a cell. The dagger stands before the number, so that the digits of a column stay aligned."""
    return f"{FAILED_MARK} {show(row, column)}" if has_failures(row) else show(row, column)


def _over_curve(curve: Rows, column: str) -> str:
    """Return the range of a column over the points of a curve."""
    values = [row[column] for row in curve if row.get(column) is not None]
    if not values or isinstance(values[0], str):
        return ", ".join(dict.fromkeys(values))
    return " to ".join(dict.fromkeys(show({column: end}, column) for end in (min(values), max(values))))


def _identity(rows: Rows, swept: list[str]) -> list[str]:
    return _filled(rows, ["label", *(swept or ["sinr_db", "snr_db"]), "budget"])


def _filled(rows: Rows, columns: list[str]) -> list[str]:
    shown = dict.fromkeys(comparable(column, rows) for column in columns)
    return [column for column in shown if any(has_value(row, column) for row in rows)]
