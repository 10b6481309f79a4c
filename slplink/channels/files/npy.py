"""NumPy's .npy and .npz files."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from slplink.channels.files.variable import Variable, kind_of, limited
from slplink.errors import InputError


def _header(file: Any) -> tuple[tuple[int, ...], str]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, kind_of(dtype)


def read_npy(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        return [Variable("array", *_header(file), lambda: np.load(path, mmap_mode="r", allow_pickle=False))]


def read_npz(path: Path) -> list[Variable]:
    def describe(archive: zipfile.ZipFile, member: str) -> Variable:
        def load() -> np.ndarray:
            with np.load(path, allow_pickle=False) as arrays:
                return arrays[member]

        with archive.open(member) as file:
            return limited(member.removesuffix(".npy"), *_header(file), load)

    with zipfile.ZipFile(path) as archive:
        found = [describe(archive, member) for member in archive.namelist() if member.endswith(".npy")]
    if not found:
        raise InputError(f"{path}: a zip archive without NumPy arrays, so not a .npz file.")
    return found
