"""Which rows make one curve, and what a legend calls it."""

import itertools
from collections.abc import Container
from typing import Any

from slplink.planning.keys import LEVEL_KEYS
from slplink.report.quantities import Rows, show

SELF_EXPLANATORY = ("modulation", "channel", "front_end", "topology", "receiver_gain", "run")
"""The columns whose values need no name in front."""


def curves_by_name(rows: Rows, columns: list[str], by_scheme: bool = True) -> dict[str, Rows]:
    """Curves are told apart by their scheme and their values in these columns, and then given distinct names."""
    curves: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        scheme = row["precoder"] if by_scheme else None
        curves.setdefault((scheme, *map(row.get, columns)), []).append(row)

    schemes = scheme_names(rows)
    named: dict[str, Rows] = {}
    for curve in curves.values():
        first = curve[0]
        parts = [_detail(first, column) for column in columns if first.get(column) is not None]
        if by_scheme:
            parts.insert(0, schemes[first["precoder"]])
        name = ", ".join(parts) if parts else "Measured"
        named[_unused(name, named)] = curve
    return named


def scheme_names(rows: Rows) -> dict[str, str]:
    """Each precoder's label or, where one run has several with that label, its full name."""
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
