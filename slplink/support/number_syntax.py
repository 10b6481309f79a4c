"""Numbers, ranges and lists as people type them. Nothing is evaluated."""

import math
import re
import reprlib
import sys
from collections.abc import Iterable
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator

from slplink.errors import InputError
from slplink.support.arrays import as_array
from slplink.support.call_syntax import plain

MAX_ROWS = 10_000
"""The most rows (precoders times sweep points) in one run."""
RANGE_DIGITS = 12
"""The significant digits of a range's points. Further digits hold only the rounding errors of the steps."""
STEP_SLACK = 1e-9
"""A range still reaches its end if rounding leaves it short by this fraction of a step."""
INTEGER_LIMIT = 2**63
"""A float of this size or more stays a float, since NumPy's integers cannot hold it."""
_CALL = re.compile(
    r"""(?:
        [^,(]                                                       # anything but a comma,
        | \( (?: "[^"]*" | '[^']*' | \([^()]*\) | [^()"'] )* \)     # or arguments, with strings and inner brackets
    )+""",
    re.VERBOSE,
)


def number(value: Any) -> Any:
    """Parse a finite number from a number or its text. Whole numbers, such as ``"2e3"``, become ``int``."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:  # Python would refuse to print it
        raise InputError("the number is too large.")
    try:
        if isinstance(value, bool):
            raise ValueError
        text = plain(str(_without_tensor(value)))
        if re.fullmatch(r"[-+]?\d{1,30}", text):
            return int(text)
        numerator, slash, denominator = text.partition("/")
        result = float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{reprlib.repr(value)} is not a number.") from None
    if not math.isfinite(result):
        raise InputError(f"{reprlib.repr(value)} is not a finite number.")
    return int(result) if result.is_integer() and abs(result) < INTEGER_LIMIT else result


def numbers(value: Any) -> list[Any]:
    """Parse one number, a list, or MATLAB's ``start:step:stop``, without repeats.

    >>> numbers("-4:4:8, 2e1"), numbers([0.5, "1:3"])
    ([-4, 0, 4, 8, 20], [0.5, 1, 2, 3])
    """
    return list(dict.fromkeys(sequence(value)))


def sequence(value: Any) -> list[Any]:
    """Do what ``numbers`` does, but keep the repeated values."""
    found = []
    for item in listed(value):
        for word in _words(item):
            if isinstance(word, str) and ":" in word:
                found += _range(word)
            else:
                found.append(number(word))
            if len(found) > MAX_ROWS:
                raise InputError(f"over {MAX_ROWS:,} points, which is the limit.")
    if not found:
        raise InputError("give at least one value.")
    return found


def listed(value: Any) -> Iterable[Any]:
    value = _without_tensor(value)
    return value if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]


def _without_tensor(value: Any) -> Any:
    """Convert a tensor to a NumPy array or number, and return anything else unchanged."""
    is_tensor = hasattr(value, "numpy") and hasattr(value, "shape") and not isinstance(value, type)
    return as_array(value)[()] if is_tensor or type(value) is np.ndarray else value


def _words(item: Any) -> list[Any]:
    """Return the numbers and ranges in a text. Anything else is one word."""
    if not isinstance(item, str):
        return [item]
    tight_ranges = re.sub(r"\s*:\s*", ":", item)
    return re.findall(r"[^\s,;\[\]]+", tight_ranges)


def _range(text: str) -> list[Any]:
    parts = [number(part) for part in text.split(":")]
    if len(parts) > 3:
        raise InputError(f"{text!r} is not start:step:stop.")
    if len(parts) == 2:
        parts.insert(1, 1)
    start, step, stop = parts
    steps = (stop - start) / step if step else -1
    if steps < 0:
        raise InputError(f"{text!r}: the step never reaches the end. A range is start:step:stop.")
    if steps >= MAX_ROWS:
        raise InputError(f"{text!r} has {counted(steps + 1)} points; the limit is {MAX_ROWS:,}.")
    if 0 < steps < 1 - STEP_SLACK:
        raise InputError(f"{text!r}: the step is longer than the range. A range is start:step:stop.")
    exact = [start + index * step for index in range(int(steps + STEP_SLACK) + 1)]
    if isinstance(start, int) and isinstance(step, int):
        return exact
    # Rounding turns 0.30000000000000004 into 0.3, and 5e-17 into 0. Small ranges need more decimals.
    smallest = min(abs(value) for value in (start, step) if value)
    decimals = max(RANGE_DIGITS, RANGE_DIGITS - 3 - math.floor(math.log10(smallest)))
    points = [number(f"{round(value, decimals):.{RANGE_DIGITS}g}") for value in exact]
    if len(set(points)) < len(points):
        raise InputError(f"{text!r}: the step is too fine for the {RANGE_DIGITS} digits of a range. List the values.")
    return points


def as_ranges(indices: Iterable[int]) -> list[str]:
    """Write rising whole numbers as the ranges that ``numbers`` reads.

    >>> as_ranges([-3, -2, -1, 1, 4, 5])
    ['-3:-1', '1', '4:5']
    """
    values = np.fromiter(indices, int)
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)]


def counted(count: float) -> str:
    """Format a count for a message. A very large count is written with an exponent."""
    return f"{count:,.0f}" if count < 1e12 else f"{count:.3g}"


def split_calls(value: Any) -> list[Any]:
    """Return the items of a list in which text may hold several names: ``"ZF, RZF(power='matched')"``."""
    items = []
    for item in listed(value):
        if isinstance(item, str):
            items += _calls_in(item)
        else:
            items.append(item)
    return items


def _calls_in(text: str) -> list[str]:
    """Return the pieces between the commas that stand outside brackets."""
    pieces = _CALL.findall(text)
    if ",".join(pieces) != text.strip(","):  # the text's own parser will say what is wrong
        pieces = [text]
    return [piece.strip() for piece in pieces if piece.strip()]


T = TypeVar("T")
Sweep = Annotated[list[T], BeforeValidator(numbers)]
Number = Annotated[T, BeforeValidator(number)]
"""The types of scenario keys that take several numbers, or one."""
