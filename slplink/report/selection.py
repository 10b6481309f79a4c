"""Choosing rows of the results by the values in their columns."""

from collections.abc import Mapping
from typing import Any

from slplink.errors import InputError, unknown
from slplink.report.quantities import Rows, show

Where = Mapping[str, Any]
"""For some columns, the value that a row must have, or a list of the values that it may have."""


def matches(row: dict[str, Any], where: Where) -> bool:
    return all(row.get(column) in _as_list(wanted) for column, wanted in where.items())


def chosen(rows: Rows, where: Where) -> Rows:
    """Return the rows that match. If there is none, the error names the first column that leaves none."""
    for column, wanted in where.items():
        kept = [row for row in rows if matches(row, {column: wanted})]
        if rows and not kept:
            raise InputError(f"no row has {column} = {wanted!r}.")
        rows = kept
    if not rows:
        raise InputError("there are no results to draw.")
    return rows


def refuse_absent_values(rows: Rows, where: Where) -> None:
    """Raise an error for a value that no row has. A misspelt value in a list would silently drop a curve."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dictionary from columns to values, not {where!r}.")
    for column, wanted in where.items():
        present = values_in(rows, column)
        if absent := [value for value in _as_list(wanted) if value not in present]:
            if isinstance(absent[0], str) and not any(isinstance(value, str) for value in present):
                raise InputError(f"the column {column} holds numbers, and {absent[0]!r} is a text.")
            raise unknown(f"value of {column}", str(absent[0]), map(str, present))


def where_from_words(rows: Rows, words: list[str]) -> Where:
    """Parse a filter from words such as ``label=ZF,MMSE``.

    A value may itself hold a comma, and a column may be named again.
    """
    where: dict[str, list[Any]] = {}
    for word in words:
        column, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"--where {word}: write COLUMN=VALUES, as in label=ZF,MMSE.")
        spellings = {show({column: value}, column): value for value in values_in(rows, column)}
        spellings |= {str(value): value for value in values_in(rows, column)}
        items = [text] if text in spellings else [item.strip() for item in text.split(",")]
        where.setdefault(column, []).extend(spellings.get(item, _number_or_text(item)) for item in items)
    return where


def values_in(rows: Rows, column: str) -> list[Any]:
    if not any(column in row for row in rows):
        raise unknown("column", column, rows[0] if rows else [])
    return list(dict.fromkeys(row.get(column) for row in rows))


def _as_list(wanted: Any) -> list[Any]:
    return [wanted] if isinstance(wanted, str) or not hasattr(wanted, "__iter__") else list(wanted)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
