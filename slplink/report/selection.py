"""Choosing rows of the results by the values in their columns."""

from collections.abc import Mapping
from typing import Any

from slplink.errors import InputError, unknown
from slplink.report.quantities import Rows, show
from slplink.support.number_syntax import number, numbers

Where = Mapping[str, Any]
"""For some columns, the value that a row must have, or a list of the values that it may have."""


def matches(row: dict[str, Any], where: Where) -> bool:
    """Whether the row has these values. The row of a scheme that reads no SINR target holds for every target."""
    return all(
        row.get(column) in _as_list(wanted) or (column == "sinr_db" and row.get(column) is None)
        for column, wanted in where.items()
    )


def chosen(rows: Rows, where: Where) -> Rows:
    """Return the rows that match. If there is none, the error names the first column that leaves none."""
    for column, wanted in where.items():
        kept = [row for row in rows if matches(row, {column: wanted})]
        if rows and not any(row.get(column) in _as_list(wanted) for row in kept):
            raise InputError(f"no row has {column} = {wanted!r}.")
        rows = kept
    if not rows:
        raise InputError("there are no results to draw.")
    return rows


def as_stored(rows: Rows, where: Where) -> Where:
    """Return the filter with each value as the rows store it. A text may be "8-PSK", or an interval such as "0:6".

    A value that no row has is an error, because a misspelt value in a list would silently drop a curve.
    """
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dictionary from columns to values, not {where!r}.")
    stored = {}
    for column, wanted in where.items():
        present = values_in(rows, column)
        stored[column] = [value for item in _as_list(wanted) for value in _values_meant(item, column, present)]
        if absent := [value for value in stored[column] if value not in present]:
            raise unknown(f"value of {column}", str(absent[0]), map(str, present))
    return stored


def where_from_words(words: list[str]) -> Where:
    """Parse a filter from words such as ``label=ZF,MMSE``. A column may be named more than once."""
    where: dict[str, list[str]] = {}
    for word in words:
        column, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"--where {word}: write COLUMN=VALUES with commas and no spaces, as in label=ZF,MMSE.")
        where.setdefault(column, []).append(text)
    return where


def values_in(rows: Rows, column: str) -> list[Any]:
    if not any(column in row for row in rows):
        raise unknown("column", column, rows[0] if rows else [])
    return list(dict.fromkeys(row.get(column) for row in rows))


def _as_list(wanted: Any) -> list[Any]:
    return [wanted] if isinstance(wanted, str) or not hasattr(wanted, "__iter__") else list(wanted)


def _values_meant(item: Any, column: str, present: list[Any]) -> list[Any]:
    """Return the values that a text names. It is split at its commas, unless it is a value as a whole."""
    if not isinstance(item, str):
        return [item]
    spellings = {show({column: value}, column): value for value in present} | {str(value): value for value in present}
    if item in spellings:
        return [spellings[item]]
    if "," in item:
        return [value for part in item.split(",") for value in _values_meant(part.strip(), column, present)]
    if any(isinstance(value, str) for value in present):
        return [item]
    try:
        if item.count(":") != 1:
            return numbers(item)
        low, high = map(number, item.split(":"))
    except InputError as error:
        raise InputError(f"the column {column} holds numbers: {error}") from None
    return [value for value in present if value is not None and low <= value <= high] or [item]
