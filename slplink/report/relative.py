"""Rows whose y is the difference from a reference scheme, with paired intervals."""

import functools
import math
from typing import Any

from slplink.errors import InputError, fold, unknown
from slplink.evaluation.columns import with_interval
from slplink.report.curve_names import scheme_names
from slplink.report.paired import Term, difference_of
from slplink.report.quantities import Rows, has_failures, is_unfounded, quantity

DIFFERENCE = "difference"
"""The column that such rows gain."""
REFERENCE_FAILED, RESTS_ON_LITTLE = "reference_failed", "rests_on_little"
"""Two more columns: whether the reference has failed slots, and whether one of the two error rates is unfounded."""
SCHEME_COLUMNS = ("label", "precoder")


def rows_of_scheme(rows: Rows, name: str) -> list[int]:
    """Return the numbers of the rows of the scheme with this name or label."""
    for spelling in (str, fold):
        for column in ("precoder", "label"):
            found = [number for number, row in enumerate(rows) if spelling(row[column]) == spelling(str(name))]
            schemes = list(dict.fromkeys(rows[number]["precoder"] for number in found))
            if len(schemes) > 1:
                raise InputError(f"{name!r} is the label of several schemes: name one of {', '.join(schemes)}.")
            if found:
                return found
    raise unknown("scheme", str(name), scheme_names(rows).values())


def relative_rows(rows: Rows, swept: list[str], pairings: dict[int, Any], panel: dict[str, Any]) -> Rows:
    """Return the rows with their differences from the reference. A row without a reference gets no difference.

    If only the reference has a swept option, a row is repeated for each value of that option.
    """
    x, y = panel.get("x"), panel.get("y", "ber")
    if not any(isinstance(row.get(y), int | float) for row in rows):
        raise InputError(f"relative_to needs a column of numbers in the results, and {y!r} is none.")
    references = rows_of_scheme(rows, panel["relative_to"])
    settings = [column for column in swept if any(rows[number].get(column) is not None for number in references)]

    @functools.cache
    def references_by(columns: tuple[str, ...]) -> dict[tuple[Any, ...], list[int]]:
        by_point: dict[tuple[Any, ...], list[int]] = {}
        for number in references:
            by_point.setdefault(tuple(map(rows[number].get, columns)), []).append(number)
        return by_point

    relative = []
    for number, row in enumerate(rows):
        shared = tuple(column for column in settings if row.get(column) is not None)
        others = references_by(shared).get(tuple(map(row.get, shared)), [])
        for other in others:
            _refuse_unequal_x(row, rows[other], x)
            terms = [Term(rows[each], y, sign, pairings.get(each)) for each, sign in ((number, 1), (other, -1))]
            relative.append(row | {column: rows[other].get(column) for column in settings} | _compared(*terms))
        if not others:
            relative.append(row)
    return relative


def refuse_lost_curves(rows: Rows, y: str, reference: str) -> None:
    """Raise an error if a scheme has a y but no difference at any point. Its curve would silently disappear."""
    drawn = {(row["precoder"], row.get("run")) for row in rows if row.get(DIFFERENCE) is not None}
    for row in rows:
        if row.get(y) is not None and (row["precoder"], row.get("run")) not in drawn:
            place = f" in the run {row['run']}" if "run" in row else ""
            raise InputError(
                f"{reference} has no {y} at any point of {row['label']}{place}, so there is no difference to draw. "
                "Choose another relative_to, or leave those rows out with where."
            )


def _refuse_unequal_x(row: dict[str, Any], reference: dict[str, Any], x: str | None) -> None:
    """Raise an error if a row and its reference differ in x.

    A difference is taken at equal settings. Plotted against a measured x, it would look like a difference at equal x.
    """
    if x and x not in SCHEME_COLUMNS and None not in (row.get(x), reference.get(x)) and row[x] != reference[x]:
        raise InputError(
            f"relative_to compares the schemes at equal settings, and their {x} differs there. "
            "Put a swept key on the x axis, or use compare to read a gain at equal BER."
        )


def _compared(own: Term, reference: Term) -> dict[str, Any]:
    """Return the difference, and the marks that it inherits from both rows.

    The reference's own difference is exactly 0.
    """
    rows, y = (own.row, reference.row), own.column
    if any(row.get(y) is None for row in rows):
        return {}
    difference = (0.0, 0.0, 0.0) if own.row is reference.row else _difference(own, reference)
    return with_interval(DIFFERENCE, *difference) | {
        REFERENCE_FAILED: has_failures(reference.row),
        RESTS_ON_LITTLE: any(is_unfounded(row, y) for row in rows),
    }


def relative_title(rows: Rows, y: str, reference: str) -> str:
    """Return the title of the axis, such as "Transmit power over ActiveSet (dB)"."""
    name = scheme_names(rows)[rows[rows_of_scheme(rows, reference)[0]]["precoder"]]
    title = quantity(y).title
    if title.endswith(" (dB)"):
        return f"{title.removesuffix(' (dB)')} over {name} (dB)"
    return f"{title}, minus that of {name}"


def _difference(first: Term, second: Term) -> tuple[float, float | None, float | None]:
    """Return the difference with its interval. A column without intervals gets none."""
    difference, low, high, _ = difference_of(first, second)
    return (difference, None, None) if math.isnan(low + high) else (difference, low, high)
