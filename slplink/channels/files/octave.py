"""The text that Octave's plain ``save`` writes: a header for each variable, and then its values."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slplink.channels.files.cells import joined
from slplink.channels.files.variable import Variable, from_parts, in_memory
from slplink.errors import InputError
from slplink.support.text_files import read_text

MAX_BYTES = 2**28
HEADER = re.compile(r"^[#%] name: (.*?)[ \t]*\n\s*[#%] type: (?:global )?(.*?)[ \t]*$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_SIZE = re.compile(r"\s*[#%] (?:rows: (\d+)\s+[#%] columns: (\d+)|ndims: \d+\s+([\d \t]+))")
_WITH_MEMBERS = ("struct", "scalar struct", "class", "function handle")
_PAIRS_TO_NUMBERS = str.maketrans("(,)", "   ")


class _Record(NamedTuple):
    name: str
    kind: str
    body: str


def read_octave_text(path: Path) -> list[Variable]:
    text = read_text(path, MAX_BYTES)
    if not text.rstrip(" \t").endswith(("\n", ")")):
        raise InputError(f"{path}: the file is truncated: its last line has no end.")
    pieces = HEADER.split(text)[1:]
    names, kinds, bodies = pieces[0::3], pieces[1::3], pieces[2::3]
    records = map(_Record, names, kinds, bodies)
    found = []
    for record in records:  # a cell array or a struct takes its members from the same iterator
        found += _describe(record.name, record, records)
    return found


def _describe(name: str, record: _Record, following: Iterator[_Record]) -> list[Variable]:
    """Return a record's variables. The members of a cell array or a struct are in the records that follow it."""
    if _NUMERIC.fullmatch(record.kind):
        return [in_memory(name, _numbers(name, record))]
    if record.kind == "cell":
        grid, _, _ = _size(name, record.body)
        cells = _take(name, following, math.prod(grid))
        return joined(name, grid, (_describe(name, cell, following) for cell in cells))
    found = []
    for member in _take(name, following, _member_count(record)):
        found += _describe(f"{name}.{member.name}", member, following)
    if record.kind.endswith("struct"):
        return found
    return [Variable(name, (), f"Octave's {record.kind}", may_be_channel="complex" in record.kind)]


def _member_count(record: _Record) -> int:
    if record.kind not in _WITH_MEMBERS:
        return 0
    length = re.search(r"^[#%] length: (\d+)", record.body, re.MULTILINE)
    return int(length[1]) if length else 0


def _take(name: str, records: Iterator[_Record], count: int) -> Iterator[_Record]:
    for _ in range(count):
        if (record := next(records, None)) is None:
            raise ValueError(f"{name} lacks some of its {count} members")
        yield record


def _size(name: str, body: str) -> tuple[tuple[int, ...], bool, str]:
    """Return the shape, whether the values come row by row, and the text after the size."""
    if not (match := _SIZE.match(body)):
        raise ValueError(f"{name} has no size")
    by_rows = match[3] is None
    sizes = match.group(1, 2) if by_rows else match[3].split()
    return tuple(map(int, sizes)), by_rows, body[match.end() :]


def _numbers(name: str, record: _Record) -> np.ndarray:
    if record.kind.endswith("scalar"):
        shape: tuple[int, ...] = (1, 1)
        by_rows = True
        text = record.body
    else:
        shape, by_rows, text = _size(name, record.body)
    text = re.sub(r"(?m)^[#%].*", "", text)
    text = text.replace("NA", "NaN").translate(_PAIRS_TO_NUMBERS)
    values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    parts = 2 if "complex" in record.kind else 1
    if len(values) != parts * math.prod(shape):
        raise ValueError(f"{name} should have {math.prod(shape)} values, and has {len(values) // parts}")
    if parts == 2:
        values = from_parts(values[::2], values[1::2])
    return values.reshape(shape, order="C" if by_rows else "F")
