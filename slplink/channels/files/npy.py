"""NumPy's .npy and .npz files."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from slplink.channels.files.variable import Box, Variable, as_numbers, kind_of, read_whole, shape_of
from slplink.errors import InputError

PICKLED = "Python objects, which are never unpickled"


def read_npy(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        start = file.tell()
    if dtype.hasobject:
        return [Variable("array", shape, PICKLED)]
    if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path}: the file is truncated: it is too short for an array of shape {shape}.")

    def read(box: Box) -> np.ndarray:
        if fortran:
            return as_numbers(_read_box(path, start, dtype, shape[::-1], box[::-1]).T)
        return as_numbers(_read_box(path, start, dtype, shape, box))

    order = tuple(reversed(range(len(shape)))) if fortran else ()
    return [Variable("array", shape, kind_of(dtype), read, order)]


def read_npz(path: Path) -> list[Variable]:
    def describe(archive: zipfile.ZipFile, member: str) -> Variable:
        def load() -> np.ndarray:
            with np.load(path, allow_pickle=False) as arrays:
                return arrays[member]

        with archive.open(member) as file:
            shape, _, dtype = _header(file)
        return read_whole(member.removesuffix(".npy"), shape, PICKLED if dtype.hasobject else kind_of(dtype), load)

    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        found = [describe(archive, member) for member in members if member.endswith(".npy")]
    if "xl/workbook.xml" in members or "content.xml" in members:
        raise InputError(f"{path}: a spreadsheet. Save it as CSV.")
    if not found:
        raise InputError(f"{path}: a zip archive without NumPy arrays, so not a .npz file.")
    return found


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _read_box(path: Path, start: int, dtype: np.dtype, shape: tuple[int, ...], box: Box) -> np.ndarray:
    """Read each stretch that lies together on the disk. A memory map would grow to the size of the file."""
    values = np.empty(shape_of(box), dtype)
    last_cut = max((axis for axis, size in enumerate(values.shape) if size < shape[axis]), default=0)
    corners = [np.arange(part.start, part.stop if axis < last_cut else part.start + 1) for axis, part in enumerate(box)]
    offsets = start + dtype.itemsize * np.ravel_multi_index(np.ix_(*corners), shape).ravel()
    stretches = values.reshape(len(offsets), -1).view(np.uint8)
    with path.open("rb") as file:
        for offset, stretch in zip(offsets.tolist(), stretches, strict=True):
            file.seek(offset)
            if file.readinto(stretch.data) < len(stretch):
                raise EOFError("it has become shorter")
    return values
