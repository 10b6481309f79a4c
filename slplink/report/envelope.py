"""The best of several rows at each point, as a link would choose its modulation and its code rate."""

from collections.abc import Sequence
from typing import Any

from slplink.errors import InputError, unknown
from slplink.report.quantities import BETTER_IF_HIGHER, BETTER_IF_LOWER, Rows

ADAPTED = ("modulation", "code_rate")
"""The columns that a link usually adapts."""


def best_rows(rows: Rows, swept: list[str], y: str, over: Sequence[str], lowest: bool | None = None) -> list[int]:
    """Return the index of the best row for each scheme and each value of the swept columns outside ``over``."""
    for column in (y, *over):
        if not any(column in row for row in rows):
            raise unknown("column", column, rows[0] if rows else [])
    if lowest is None and y not in (*BETTER_IF_HIGHER, *BETTER_IF_LOWER):
        raise InputError(f"it is not known whether a high or a low {y} is better: pass lowest=True or lowest=False.")
    sign = -1 if (y in BETTER_IF_LOWER if lowest is None else lowest) else 1
    fixed = [column for column in ("precoder", *swept) if column not in over]
    best: dict[tuple[Any, ...], int] = {}
    for number, row in enumerate(rows):
        key = tuple(map(row.get, fixed))
        if row.get(y) is not None and (key not in best or sign * row[y] > sign * rows[best[key]][y]):
            best[key] = number
    if not best:
        raise InputError(f"the column {y!r} is empty.")
    return list(best.values())
