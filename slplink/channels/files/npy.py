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
        kind = PICKLED if dtype.hasobject else kind_of(dtype)
        return read_whole(member.removesuffix(".npy"), shape, kind, load)

    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        found = [describe(archive, member) for member in members if member.endswith(".npy")]
    if "xl/workbook.xml" in members or "content.xml" in members:
        raise InputError(f"{path}: a spreadsheet. Save it as CSV.")
    if any(member.rpartition("/")[2] == "data.pkl" for member in members):
        raise InputError(
            f"{path}: a file of torch.save. It holds a pickle, which is never opened. Save the tensor with "
            'np.save("H.npy", H.numpy(force=True)), or pass it to slplink.run as channel=H.'
        )
    if not found:
        raise InputError(f"{path}: a zip archive without NumPy arrays, so not a .npz file.")
    return found


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _read_box(path: Path, start: int, dtype: np.dtype, shape: tuple[int, ...], box: Box) -> np.ndarray:
    """Read a box, one contiguous range of the file at a time. A memory map would grow to the size of the file."""
    values = np.empty(shape_of(box), dtype)
    offsets = start + dtype.itemsize * _stretch_starts(shape, box)
    stretches = values.reshape(len(offsets), -1).view(np.uint8)
    with path.open("rb") as file:
        for offset, stretch in zip(offsets.tolist(), stretches, strict=True):
            file.seek(offset)
            if file.readinto(stretch.data) < len(stretch):
                raise EOFError("it has become shorter")
    return values


def _stretch_starts(shape: tuple[int, ...], box: Box) -> np.ndarray:
    """Return the flat indices at which the contiguous ranges of a box begin, in an array of C order.

    A range runs along the last axis that the box cuts, and over all later axes.
    """
    cut_axes = [axis for axis, size in enumerate(shape_of(box)) if size < shape[axis]]
    last_cut = max(cut_axes, default=0)
    every_index = [np.arange(part.start, part.stop) for part in box[:last_cut]]
    first_index = [np.array([part.start]) for part in box[last_cut:]]
    return np.ravel_multi_index(np.ix_(*every_index, *first_index), shape).ravel()
