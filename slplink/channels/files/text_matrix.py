"""One matrix as CSV or similar text, with the titles, headers and labels that people put around it."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from slplink.channels.files.delimited import Line, split
from slplink.channels.files.variable import POLAR, Variable, from_parts, in_memory
from slplink.errors import InputError
from slplink.support.text_files import read_text

MAX_BYTES = 2**26
MIN_PATTERN = 3
"""Fewer values may look like a count or a label by chance."""
MAX_QUOTED, MAX_STRAYS = 40, 5
"""A message shows this many characters of a field, and this many names of columns."""
_PARTS = (("re|real", "im|imag|imaginary"), ("i", "q"), ("r", "i"))
"""What a header may call the real and the imaginary parts."""
_NUMBERED_LABEL = re.compile(r"\d+[ _-]?(?![eij]\b|im\b|e[-+\d])[^\W\d_][^+]*$", re.IGNORECASE)
"""Matches labels such as "1st floor" or "5G", but not a mistyped number."""
_MEANT_AS_NUMBER = re.compile(r"(n/?a|null|none|missing|[ij]\*?[\d.]*)$", re.IGNORECASE)
"""Matches the words that stand in the place of a number. At the end of a row, such a word is not a remark."""


def read_table(path: Path) -> list[Variable]:
    text = read_text(path, MAX_BYTES)
    try:
        return [in_memory("table", _matrix(text))]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _matrix(text: str) -> np.ndarray:
    lines = split(text)
    header, first = _skip_to_data(lines)
    values, is_complex, has_remarks = _body(first, lines)
    _refuse_truncated(text, is_complex)
    titles = header.fields if header else _comment_above(text, first.number)
    width = values.shape[1]
    if has_remarks:  # the titles above them name no antenna
        titles = titles[: _label_count(first) + width]
    names = titles[-width:] if len(titles) >= width else []
    if names and not names[0] and not is_complex[:, 0].any():  # an index, which pandas leaves unnamed
        values = values[:, 1:]
        is_complex = is_complex[:, 1:]
        names = names[1:]
    if is_complex.any():
        return _complex_table(values, is_complex, has_header=bool(names))
    return _real_table(values.real, names)


def _skip_to_data(lines: Iterator[Line]) -> tuple[Line | None, Line]:
    """Return the header, if there is one, and the first line of numbers."""
    header = None
    for line in lines:
        if _holds_data(line):
            return header, line
        if not (header and _part_columns(header.fields)):  # a row of units may follow such a header
            header = line
    raise InputError("no row of numbers found. The file has none of the formats that slplink reads.")


def _refuse_truncated(text: str, is_complex: np.ndarray) -> None:
    others = is_complex.size - 1
    only_last_is_real = others > 1 and is_complex.sum() == others and not is_complex[-1, -1]
    if only_last_is_real and not text.endswith("\n"):
        raise InputError("the last number has no imaginary part, and its line has no end: the file seems truncated.")


def _complex_table(values: np.ndarray, is_complex: np.ndarray, has_header: bool) -> np.ndarray:
    """Return the table without a first row or a first column that only numbers the columns or the rows."""
    first_row = int(_is_count(values[0], is_complex[0]))
    values, is_complex = values[first_row:], is_complex[first_row:]
    least = 1 if first_row or has_header else MIN_PATTERN
    first_column = int(_is_count(values[:, 0], is_complex[:, 0], least))
    values, is_complex = values[:, first_column:], is_complex[:, first_column:]
    _refuse_real_lines("row", values, is_complex, first_row)
    _refuse_real_lines("column", values.T, is_complex.T, first_column)
    return values


def _comment_above(text: str, number: int) -> list[str]:
    """Return the words of the comment before a line, which is where ``np.savetxt`` puts a header."""
    above = text.split("\n", number - 1)[: number - 1]
    comment = next((line for line in reversed(above) if line.strip()), "")
    words = re.findall(r"[^\s,;#%]+", comment)
    return words if _part_columns(words) else []


def _holds_data(line: Line) -> bool:
    """Return whether a line is more like a row, even a mistyped one, than like a title or a header."""
    filled = [value for field, value in zip(line.fields, line.values, strict=True) if field]
    numbers = sum(value is not None for value in filled)
    if line.values[0] is None and numbers and _is_count(np.array(line.values[-numbers:], complex), False):
        return False  # numbered columns beside a corner
    imaginary = any(re.search(r"\d\.?(im|[ij])\b", field, re.IGNORECASE) for field in line.fields)
    return imaginary or 2 * numbers > len(filled)


def _body(first: Line, rest: Iterator[Line]) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the numbers, a mask of those written with an imaginary part, and whether any row ends with words.

    Labels may stand before and after the numbers of a row.
    """
    labels = _label_count(first)
    rows, flags = [], []
    decimal_marks: set[str] = set()
    has_remarks = False
    first_numbers = _without_remarks(first)
    for whole_line in itertools.chain([first], rest):
        line = _without_remarks(whole_line, keep=len(first_numbers.fields))
        has_remarks |= len(line.fields) < len(whole_line.fields)
        _check(line, first_numbers, labels)
        decimal_marks |= {".", ","} & set("".join(line.fields[labels:]))
        if len(decimal_marks) > 1:
            raise InputError(f"line {line.number}: the numbers have both decimal points and decimal commas.")
        rows.append(np.array(line.values[labels:], complex))
        flags.append(np.array([isinstance(value, complex) for value in line.values[labels:]]))
    return np.array(rows), np.array(flags), has_remarks


def _without_remarks(line: Line, keep: int = 1) -> Line:
    """Return a line without the labels at its end. The first ``keep`` fields stay in any case."""
    end = len(line.fields)
    while end > keep and _is_label(line.fields[end - 1], line.values[end - 1]):
        if _MEANT_AS_NUMBER.match(line.fields[end - 1]):
            break
        end -= 1
    return Line(line.number, line.fields[:end], line.values[:end])


def _label_count(line: Line) -> int:
    """Return the number of labels before a line's numbers. A line with only labels gives 0, and is refused later."""
    for place, (field, value) in enumerate(zip(line.fields, line.values, strict=True)):
        if not _is_label(field, value):
            return place
    return 0


def _is_label(field: str, value: float | complex | None) -> bool:
    return value is None and (not field or field[0].isalpha() or bool(_NUMBERED_LABEL.match(field)))


def _check(line: Line, first: Line, labels: int) -> None:
    """Refuse a line that does not have labels and numbers where the first line has them."""
    for place, (field, value) in enumerate(zip(line.fields, line.values, strict=True)):
        if place < labels and not _is_label(field, value):
            raise InputError(f"line {first.number}: {first.fields[place][:MAX_QUOTED]!r} is not a number.")
        if place >= labels and value is None:
            cause = f"{field[:MAX_QUOTED]!r} is not a number" if field else f"field {place + 1} is empty"
            advice = "If the line is a comment, start it with #."
            if _holds_data(line):  # hiding the line would lose a user
                advice = "Correct it. A label must start with a letter, and stand before or after all numbers."
            raise InputError(f"line {line.number}: {cause}. {advice}")
    if len(line.fields) != len(first.fields):
        counts = f"line {line.number} has {len(line.fields)} fields, but line {first.number} has {len(first.fields)}"
        raise InputError(f"{counts}: the rows of a matrix must be equally long.")


def _is_count(values: np.ndarray, is_complex: np.ndarray | bool, least: int = 2) -> bool:
    """Return whether these are 0, 1, 2, ... or 1, 2, 3, ..., as a table's rows and columns are numbered."""
    if len(values) < least or np.any(is_complex) or values[0] not in (0, 1):
        return False
    return np.array_equal(values, values[0] + np.arange(len(values)))


def _refuse_real_lines(noun: str, values: np.ndarray, is_complex: np.ndarray, offset: int) -> None:
    """Refuse a row or a column of varied real values in a table of complex numbers.

    Such values are likely to be identifiers or distances.
    """
    for place in np.flatnonzero(~is_complex.any(axis=1)):
        if len(np.unique(values[place])) >= MIN_PATTERN or _is_count(values[place], False):
            raise InputError(
                f"{noun} {offset + place + 1} of the numbers has no imaginary parts, so it may not belong to the "
                f"channel. Delete it; or, if it does belong, write its numbers as {values[place, 0].real:g}+0i."
            )


def _real_table(values: np.ndarray, names: list[str]) -> np.ndarray:
    """Return the table without the numbering of its rows and columns.

    Columns that the header names as real and imaginary parts are combined into complex numbers.
    """
    fractions = (values != values.round()).any()  # among whole numbers, 1, 2, 3 may well be data
    if fractions and _is_count(values[0], False, MIN_PATTERN):
        values = values[1:]
    if fractions and _is_count(values[:, 0], False, 2 if names else MIN_PATTERN):
        values, names = values[:, 1:], names[1:]
    if any(map(POLAR.search, names)):
        raise InputError("its header mentions a phase: save complex numbers, or real and imaginary parts.")
    if not (columns := _part_columns(names)):
        return values
    real, imaginary = columns
    strays = [name for place, name in enumerate(names) if (place in real) == (place in imaginary)]
    if strays or len(real) != len(imaginary):
        which = f" ({', '.join(strays[:MAX_STRAYS])})" if strays else ""
        raise InputError(
            f"its columns are not all pairs of a real and an imaginary part{which}. Save one row for each user. For "
            "each antenna, save one column, or one such pair of columns."
        )
    return from_parts(values[:, real], values[:, imaginary])


def _part_columns(names: list[str]) -> tuple[list[int], list[int]] | None:
    """Return the columns of the real parts, and those of the imaginary parts that go with them."""
    for real_words, imaginary_words in _PARTS:
        real = _stems(names, real_words)
        imaginary = _stems(names, imaginary_words)
        partner = {stem: place for place, stem in imaginary.items()}
        if real and sorted(real.values()) == sorted(partner):
            return list(real), [partner[stem] for stem in real.values()]
        if real and imaginary:
            return list(real), list(imaginary)
    return None


def _stems(names: list[str], words: str) -> dict[int, str]:
    """For each column whose name has one of these words, return the rest of the name.

    For example, "h1_re" gives "h1_".
    """
    stems = {}
    for place, name in enumerate(names):
        stem, found = re.subn(f"(?i)(?<![a-z])({words})(?![a-z])", "", name)
        if found:
            stems[place] = stem
    return stems
