"""The tables of ``required`` and ``compare`` as text, for the terminal and for LaTeX."""

import math
from typing import Any

from slplink.report.quantities import Rows, quantity, show

HEADINGS = {
    "level_db": "Level (dB)",
    "gain_db": "Gain (dB)",
    "difference": "Difference",
    "lead_db": "Lead (dB)",
    "distance_db": "Distance (dB)",
}
"""The columns that have an interval."""
ABSENT = "\u2013"


def as_cells(rows: Rows) -> list[list[str]]:
    """Return a line of headings, and a line of texts for each row. The ends of an interval share a cell."""
    columns = [name for name in (rows[0] if rows else []) if name.rpartition("_")[0] not in HEADINGS]
    columns = [name for name in columns if name != "note" or any(row[name] for row in rows)]
    lines = [[text for name in columns for text in _headings(name)]]
    return lines + [[text for name in columns for text in _texts(row, name)] for row in rows]


def _headings(column: str) -> list[str]:
    if column in HEADINGS:
        return [HEADINGS[column], "95% interval"]
    return ["Note" if column == "note" else quantity(column).heading]


def _texts(row: dict[str, Any], column: str) -> list[str]:
    if column not in HEADINGS:
        return ["" if _is_absent(row[column]) else show({column: row[column]}, column)]
    value, low, high = (_number(row.get(column + end), column) for end in ("", "_low", "_high"))
    return [value, ABSENT if low == high == ABSENT else f"{low} to {high}"]


def _number(value: Any, column: str) -> str:
    return ABSENT if _is_absent(value) else format(value, ".3g" if column == "difference" else ".2f")


def _is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))
