"""Numbers, ranges and lists as people type them. Nothing is evaluated."""

import math
import re
from collections.abc import Iterable
from typing import Any

from slplink.calls import plain
from slplink.errors import InputError

MAX_ROWS = 10_000
"""The most rows (precoders times sweep points) in one run."""
RANGE_DIGITS = 12


def number(value: Any) -> Any:
    """A finite number from a number or its text; whole numbers, such as ``"2e3"``, as ``int``."""
    try:
        if isinstance(value, bool):
            raise ValueError
        text = plain(str(value))
        if re.fullmatch(r"[-+]?\d{1,30}", text):
            return int(text)
        result = float(text.split("/")[0]) / float(text.split("/", 1)[1]) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{value!r} is not a number.") from None
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not a finite number.")
    return int(result) if result.is_integer() and abs(result) < 2**63 else result


def numbers(value: Any) -> list[Any]:
    """One number, a list, or MATLAB's ``start:step:stop``, without repeats.

    >>> numbers("-4:4:8, 2e1"), numbers([0.5, "1:3"])
    ([-4, 0, 4, 8, 20], [0.5, 1, 2, 3])
    """
    return list(dict.fromkeys(sequence(value)))


def sequence(value: Any) -> list[Any]:
    """``numbers`` with its repeats."""
    found = []
    for item in listed(value):
        words = re.findall(r"[^\s,;\[\]]+", re.sub(r"\s*:\s*", ":", item)) if isinstance(item, str) else [item]
        for word in words:
            found += _range(word) if isinstance(word, str) and ":" in word else [number(word)]
            if len(found) > MAX_ROWS:
                raise InputError(f"over {MAX_ROWS:,} points, which is the limit.")
    if not found:
        raise InputError("give at least one value.")
    return found


def listed(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]


def _range(text: str) -> list[Any]:
    parts = [number(part) for part in text.split(":")]
    if len(parts) > 3:
        raise InputError(f"{text!r} is not start:step:stop.")
    start, step, stop = parts if len(parts) == 3 else (parts[0], 1, parts[1])
    steps = (stop - start) / step if step else -1
    if steps < 0:
        raise InputError(f"{text!r}: the step never reaches the end. A range is start:step:stop.")
    if steps >= MAX_ROWS:
        raise InputError(f"{text!r} has {counted(steps + 1)} points; the limit is {MAX_ROWS:,}.")
    if 0 < steps < 1 - 1e-9:
        raise InputError(f"{text!r}: the step is longer than the range. A range is start:step:stop.")
    exact = [start + index * step for index in range(int(steps + 1e-9) + 1)]
    if isinstance(start, int) and isinstance(step, int):
        return exact
    # Rounding turns 0.30000000000000004 into 0.3, and 5e-17 into 0. Small ranges need more decimals.
    smallest = min(abs(value) for value in (start, step) if value)
    decimals = max(RANGE_DIGITS, RANGE_DIGITS - 3 - math.floor(math.log10(smallest)))
    points = [number(f"{round(value, decimals):.{RANGE_DIGITS}g}") for value in exact]
    if len(set(points)) < len(points):
        raise InputError(f"{text!r}: the step is too fine for the {RANGE_DIGITS} digits of a range. List the values.")
    return points


def counted(count: float) -> str:
    """A count for a message, which may be absurdly large."""
    return f"{count:,.0f}" if count < 1e12 else f"{count:.3g}"


def split_calls(value: Any) -> list[Any]:
    """The items of a list in which text may hold several names: ``"ZF, RZF(power='matched')"``."""
    items = []
    for item in listed(value):
        if isinstance(item, str):
            pieces = re.findall(r"""(?:[^,(]|\((?:"[^"]*"|'[^']*'|\([^()]*\)|[^()"'])*\))+""", item)
            whole = ",".join(pieces) == item.strip(",")  # if not, the item's own parser will say what is wrong
            items += [piece.strip() for piece in (pieces if whole else [item]) if piece.strip()]
        else:
            items.append(item)
    return items
