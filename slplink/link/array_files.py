"""The numeric arrays in a .npy, .npz or MATLAB file. Nothing is unpickled."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.errors import InputError

MAX_ENTRIES = 2**28
"""The largest array that is read into memory. A .npy file is mapped instead, and has no limit."""


@dataclass(frozen=True)
class Variable:
    """An array in a file, with its axes as NumPy or MATLAB showed them when it was saved."""

    name: str
    shape: tuple[int, ...]
    kind: str  # "complex", "real", or what else it is
    load: Callable[[], np.ndarray]

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'scalar'}, {self.kind})"


def variables(path: Path) -> list[Variable]:
    """What a file holds. Its content tells the format, not its name."""
    with reading(path):
        with path.open("rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            return _npy(path)
        if head.startswith(b"PK\x03\x04"):
            return _npz(path)
        if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
            return _hdf5(path, matlab=head.startswith(b"MATLAB"))
        if head[126:128] in (b"IM", b"MI"):
            return _mat(path)
    if not head or head.startswith(b"MATLAB"):
        raise InputError(f"{path}: the file is {'truncated' if head else 'empty'}.")
    hint = " It is Octave's text format: save it with -v7." if head.startswith(b"# Created by Octave") else ""
    raise InputError(f"{path}: not a .npy, .npz or MATLAB .mat (v5 or v7.3) file.{hint}")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a reader's failure into one line. On damaged files they raise exceptions of many kinds."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(f"{path}: the file is truncated or damaged ({' '.join(str(error).split())}).") from None


def _kind(dtype: np.dtype) -> str:
    if dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i")):
        return "complex"
    return (
        "real"
        if dtype.kind in "iuf"
        else "Python objects, which are never unpickled"
        if dtype.hasobject
        else "not numeric"
    )


def _limited(name: str, shape: tuple[int, ...], kind: str, load: Callable[[], np.ndarray]) -> Variable:
    def load_if_small() -> np.ndarray:
        if math.prod(shape) > MAX_ENTRIES:
            raise InputError(f"{name} has over {MAX_ENTRIES:,} entries: save it as .npy, which has no limit.")
        return load()

    return Variable(name, tuple(shape), kind, load_if_small)


def _header(file: Any) -> tuple[tuple[int, ...], str]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, _kind(dtype)


def _npy(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        return [Variable("array", *_header(file), lambda: np.load(path, mmap_mode="r", allow_pickle=False))]


def _npz(path: Path) -> list[Variable]:
    def describe(archive: zipfile.ZipFile, member: str) -> Variable:
        def load() -> np.ndarray:
            with np.load(path, allow_pickle=False) as arrays:
                return arrays[member]

        with archive.open(member) as file:
            return _limited(member.removesuffix(".npy"), *_header(file), load)

    with zipfile.ZipFile(path) as archive:
        found = [describe(archive, member) for member in archive.namelist() if member.endswith(".npy")]
    if not found:
        raise InputError(f"{path}: a zip archive without NumPy arrays, so not a .npz file.")
    return found


def _mat(path: Path) -> list[Variable]:
    def walk(name: str, value: Any) -> Iterator[Variable]:
        if not isinstance(value, np.ndarray):
            yield Variable(name, (), "not a dense array", lambda: value)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value[field].item())
        else:
            kind = "a cell or struct array: join it with cat(3, ...)" if value.dtype.hasobject else _kind(value.dtype)
            yield Variable(name, value.shape, kind, lambda: value)

    found = []
    for name, shape, _ in scipy.io.whosmat(path, appendmat=False):
        if math.prod(shape) > MAX_ENTRIES:
            found.append(_limited(name, shape, "complex", lambda: np.empty(0)))
        else:  # the header does not tell whether an array is complex
            found.extend(walk(name, scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]))
    return found


def _hdf5(path: Path, matlab: bool) -> list[Variable]:
    import h5py  # slow to import

    found = []

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        flip = matlab or "MATLAB_class" in item.attrs  # MATLAB stores its axes in reverse

        def load() -> np.ndarray:
            with h5py.File(path, "r") as file:
                return file[name][()].T if flip else file[name][()]

        plain = item.attrs.get("MATLAB_class") not in (b"char", b"logical", b"cell", "char", "logical", "cell")
        shape = item.shape[::-1] if flip else item.shape
        found.append(_limited(name.replace("/", "."), shape, _kind(item.dtype) if plain else "not numeric", load))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
