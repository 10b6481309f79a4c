"""Rows whose y is the difference from a reference scheme, with paired intervals."""

import math
from typing import Any

from slplink.errors import InputError, fold, unknown
from slplink.evaluation.columns import with_interval
from slplink.report.curve_names import scheme_names
from slplink.report.paired import Term, ends, paired_half_width, unpaired_interval
from slplink.report.quantities import Rows, quantity

DIFFERENCE = "difference"
"""The column that such rows gain."""


def rows_of_scheme(rows: Rows, name: str) -> list[int]:
    """The numbers of the rows of the scheme with this name or label."""
    for spelling in (str, fold):
        for column in ("precoder", "label"):
            found = [number for number, row in enumerate(rows) if spelling(row[column]) == spelling(str(name))]
            schemes = list(dict.fromkeys(rows[number]["precoder"] for number in found))
            if len(schemes) > 1:
                raise InputError(f"{name!r} is the label of several schemes: name one of {', '.join(schemes)}.")
            if found:
                return found
    raise unknown("scheme", str(name), scheme_names(rows).values())


def relative_rows(rows: Rows, swept: list[str], pairings: dict[int, Any], y: str, reference: str) -> Rows:
    """Every row that has a y, and a row of the reference at its point. The reference's own difference is exactly 0."""
    if not any(isinstance(row.get(y), int | float) for row in rows):
        raise InputError(f"relative_to needs a column of numbers in the results, and {y!r} is none.")
    references = rows_of_scheme(rows, reference)
    settings = [column for column in swept if any(rows[number].get(column) is not None for number in references)]
    by_point = {tuple(map(rows[number].get, settings)): number for number in references}
    relative = []
    for number, row in enumerate(rows):
        other = by_point.get(tuple(map(row.get, settings)))
        if other is not None and row.get(y) is not None and rows[other].get(y) is not None:
            terms = [Term(rows[each], y, sign, pairings.get(each)) for each, sign in ((number, 1), (other, -1))]
            relative.append(row | with_interval(DIFFERENCE, *((0.0,) * 3 if other == number else _difference(*terms))))
    return relative


def relative_title(rows: Rows, y: str, reference: str) -> str:
    """The title of the axis, such as "Transmit power over ActiveSet (dB)"."""
    name = scheme_names(rows)[rows[rows_of_scheme(rows, reference)[0]]["precoder"]]
    title = quantity(y).title
    if title.endswith(" (dB)"):
        return f"{title.removesuffix(' (dB)')} over {name} (dB)"
    return f"{quantity(y).heading} minus that of {name}"


def _difference(first: Term, second: Term) -> tuple[float, float | None, float | None]:
    """With its interval, which is unpaired if the run holds no paired sums. A column without intervals gets none."""
    a, b = ((term.row[term.column], *ends(term.row, term.column)) for term in (first, second))
    difference, half_width = a[0] - b[0], paired_half_width([first, second])
    if half_width is not None:
        return difference, difference - half_width, difference + half_width
    low, high = unpaired_interval(difference, a, b)
    return (difference, None, None) if math.isnan(low + high) else (difference, low, high)
