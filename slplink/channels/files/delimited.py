"""Splitting CSV and similar text into fields, and reading a field as a number."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

DELIMITERS = (",", ";", "\t", " ")
"""The delimiters in the order of preference, which decides if several of them would fit."""
SAMPLE_LINES, SAMPLE_CHARACTERS = 100, 4096
"""The delimiter is chosen from this many lines at the start of a file, and this many characters of each line."""
_UNSIGNED = r"(?:\d[\d.]{0,400}+|\.\d{1,400}+|nan|inf)(?:e[-+]?\d{1,9})?"
_PAIR = re.compile(rf"\( ?([-+]?{_UNSIGNED}) ?, ?([-+]?{_UNSIGNED}) ?\)", re.IGNORECASE)
# The gap before an imaginary part, as in "1 + 2i" or "1 +2i".
_GAP = re.compile(r"(?<=[\d.nf]) ?([-+]) ?(?=-?(?:[\d.,]{0,400}+|nan|inf)(?:e[-+]?\d+)?(?:im|[ij])\b)", re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?A])|%|//)')  # but not a spreadsheet's #N/A or #DIV/0!
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u201c\u201d[]", '-- ""  ')


class Line(NamedTuple):
    number: int
    fields: list[str]
    values: list[float | complex | None]  # None where a field is not a number


def split(text: str) -> Iterator[Line]:
    """Yield the lines that are neither blank nor comments."""
    delimiter = _delimiter(text)
    for number, line in _content(text):
        if fields := _fields(line, delimiter):
            yield Line(number, fields, [parse_number(field) for field in fields])


def parse_number(field: str) -> float | complex | None:
    """Return a float or, if an imaginary part is written, a complex number.

    >>> [parse_number(field) for field in ("1,5", "(1+2j)", "1e-3+-2i", "antenna 1")]
    [1.5, (1+2j), (0.001-2j), None]
    """
    text = field.strip("( )").lower().replace(",", ".").replace("+-", "-")
    if "_" in text or field.count("(") != field.count(")"):
        return None
    try:
        if text.endswith(("i", "j", "im")):
            return complex(text.removesuffix("m")[:-1] + "j")
        return None if "(" in field else float(text)  # a spreadsheet's (1.5) is negative
    except ValueError:
        return None


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), start=1):
        line = match[0].translate(_TYPOGRAPHY)
        if line.strip() and not _COMMENT.match(line):
            yield number, line


def _delimiter(text: str) -> str:
    """Return the delimiter with which the most digits belong to numbers."""
    sample = [line[:SAMPLE_CHARACTERS] for _, line in itertools.islice(_content(text), SAMPLE_LINES)]

    def digits_read(delimiter: str) -> int:
        fields = (field for line in sample for field in _fields(line, delimiter))
        numbers = "".join(field for field in fields if parse_number(field) is not None)
        return sum(map(str.isdigit, numbers))

    return max(DELIMITERS, key=digits_read)


def _closed_up(line: str) -> str:
    """Write each complex number as one word, so that no delimiter cuts it.

    For example, "(1, 2)" and "1 + 2j" become "1+2j".
    """
    if "(" in line:
        line = re.sub(" +", " ", line)
        line = _PAIR.sub(r"\1+\2j", line).replace("++", "+")
    if " " in line:
        line = re.sub(" +", " ", line)
        line = _GAP.sub(r"\1", line)
    return line


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip().removesuffix(";")
    reader = csv.reader([_closed_up(line)], delimiter=delimiter, skipinitialspace=True)
    fields = [field.strip() for field in next(reader)]
    if len(fields) > 2 and fields[0].isdigit() and not any(fields[1:]):  # an index, and NaN as pandas writes it
        return [fields[0], *["nan"] * (len(fields) - 1)]
    while fields and not fields[-1]:
        fields.pop()
    return fields
