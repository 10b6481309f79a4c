"""Which rows make one curve, and what a legend calls it."""

import itertools
from collections import Counter
from collections.abc import Container
from typing import Any

from slplink.planning.keys import LEVEL_KEYS
from slplink.report.quantities import Rows, show

SELF_EXPLANATORY = ("modulation", "channel", "front_end", "array", "combiner", "topology", "receiver_gain", "run")
"""The columns whose values appear in a legend without the name of the column."""


def curves_by_name(rows: Rows, columns: list[str], by_scheme: bool = True) -> dict[str, Rows]:
    """Group the rows into curves by their scheme and their values in these columns. Each curve gets a distinct name."""
    curves: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        scheme = row["precoder"] if by_scheme else None
        curves.setdefault((scheme, *map(row.get, columns)), []).append(row)

    schemes = scheme_names(rows)

    def name_of(row: dict[str, Any], shown: list[str]) -> str:
        parts = [_detail(row, column) for column in shown if row.get(column) is not None]
        return ", ".join([schemes[row["precoder"]], *parts] if by_scheme else parts) or "Measured"

    # In an overlay, a run's name is added only where the names of two curves would be the same without it.
    without_run = [column for column in columns if column != "run"]
    uses = Counter(name_of(curve[0], without_run) for curve in curves.values())
    named: dict[str, Rows] = {}
    for curve in curves.values():
        name = name_of(curve[0], without_run)
        named[_unused(name if uses[name] == 1 else name_of(curve[0], columns), named)] = curve
    return named


def scheme_names(rows: Rows) -> dict[str, str]:
    """Return each precoder's label. If one run has several precoders with that label, return their full names."""
    owners: dict[tuple[str, str | None], set[str]] = {}
    for row in rows:
        owners.setdefault((row["label"], row.get("run")), set()).add(row["precoder"])
    shared = {name for names in owners.values() if len(names) > 1 for name in names}
    return {row["precoder"]: row["precoder"] if row["precoder"] in shared else row["label"] for row in rows}


def _detail(row: dict[str, Any], column: str) -> str:
    value = show(row, column)
    if column in LEVEL_KEYS:
        return f"{value} dB"
    return value if column in SELF_EXPLANATORY else f"{column} = {value}"


def _unused(name: str, taken: Container[str]) -> str:
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(spelling for spelling in itertools.chain([name], numbered) if spelling not in taken)
