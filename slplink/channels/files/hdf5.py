"""HDF5 files: plain ones, MATLAB's v7.3, Octave's -hdf5, and NetCDF-4."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from slplink.channels.files.cells import joined
from slplink.channels.files.matlab import OBJECT
from slplink.channels.files.netcdf import PACKING, unpacked
from slplink.channels.files.variable import Box, Variable, as_numbers, kind_of
from slplink.errors import InputError

MAX_DEPTH = 32
"""Groups or cells that are nested deeper than this are assumed to contain themselves."""


def read_hdf5(path: Path, matlab: bool) -> list[Variable]:
    with h5py.File(path, "r") as file:
        return _Reader(path, file, matlab).members("", file, depth=0)


class _Reader:
    """Walks an open file. The variables that it returns open the file again for each read."""

    def __init__(self, path: Path, file: h5py.File, matlab: bool) -> None:
        self.path = path
        self.file = file
        self.matlab = matlab
        self.netcdf = "_NCProperties" in file.attrs

    def members(self, prefix: str, group: h5py.Group, depth: int) -> list[Variable]:
        found = []
        for key, item in _children(group):
            found += self._item(prefix + key, item, depth)
        return found

    def _item(self, name: str, item: Any, depth: int) -> list[Variable]:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.path}: its groups or cells are nested over {MAX_DEPTH} deep.")
        attributes = set(item.attrs)
        if "MATLAB_object_decode" in attributes:
            return [Variable(name, (), OBJECT)]
        if "MATLAB_sparse" in attributes:
            holds_complex = "data" in item and kind_of(item["data"].dtype) == "complex"
            return [Variable(name, (), "sparse: save full(...)", may_be_channel=holds_complex)]
        if attributes & {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"}:  # it then holds its shape, not values
            return [Variable(name, (0, 0), "real")]
        if "OCTAVE_NEW_FORMAT" in attributes:
            return self._octave(name, _text(item["type"][()]), item["value"], depth + 1)
        if isinstance(item, h5py.Group):
            return self.members(f"{name}.", item, depth + 1)
        if not isinstance(item, h5py.Dataset) or ("_Netcdf4Dimid" in attributes and "CLASS" in attributes):
            return []  # a named type, or a dimension
        if self.matlab or "MATLAB_class" in attributes:
            return self._matlab(name, item, depth + 1)
        variable = replace(self._array(name, item, reverse=False), labels=_labels(item))
        packing = {key: item.attrs[key] for key in PACKING if key in attributes}
        return [unpacked(variable, packing) if packing or self.netcdf else variable]

    def _matlab(self, name: str, dataset: h5py.Dataset, depth: int) -> list[Variable]:
        if h5py.check_ref_dtype(dataset.dtype):  # a cell array, or a field of a struct array
            cells = (self._item(name, self.file[reference], depth) for reference in dataset[()].flat)
            return joined(name, dataset.shape[::-1], cells)
        if _text(dataset.attrs.get("MATLAB_class", "")) in ("char", "logical"):
            return [Variable(name, dataset.shape[::-1], "not numeric")]
        return [self._array(name, dataset, reverse=True)]

    def _octave(self, name: str, kind: str, value: Any, depth: int) -> list[Variable]:
        if kind in ("struct", "scalar struct"):  # each field of a struct array is a cell array
            return self.members(f"{name}.", value, depth)
        if kind == "cell":
            grid = tuple(value["dims"][()].tolist()[::-1])
            keys = sorted((key for key in value if key != "dims"), key=lambda key: int(key.lstrip("_")))
            return joined(name, grid, (self._item(name, value[key], depth) for key in keys))
        if isinstance(value, h5py.Dataset) and kind.endswith(("matrix", "scalar")) and "bool" not in kind:
            return [self._array(name, value, reverse=True)]
        return [Variable(name, (), f"Octave's {kind}", may_be_channel="complex" in kind)]

    def _array(self, name: str, dataset: h5py.Dataset, reverse: bool) -> Variable:
        """MATLAB and Octave store their axes in ``reverse``."""
        path = self.path
        reference = dataset.ref
        step = -1 if reverse else 1
        if dataset.shape is None:
            return Variable(name, (), "empty")

        def read(box: Box) -> np.ndarray:
            with h5py.File(path, "r") as file:
                values = as_numbers(np.asarray(file[reference][box[::step]]))
            return values.T if reverse else values

        order = tuple(range(dataset.ndim))
        chunk = dataset.chunks or ()
        return Variable(name, dataset.shape[::step], kind_of(dataset.dtype), read, order[::step], chunk[::step])


def _children(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """List a group's members, without MATLAB's own groups and without links, which may lead to other files."""
    for key in group:
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield key, group[key]


def _labels(dataset: h5py.Dataset) -> tuple[str, ...]:
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & set(dataset.attrs):
        return ()
    return tuple(_label(axis) for axis in dataset.dims)


def _label(axis: Any) -> str:
    """Return an axis's own label, or else the name of the first scale that is attached to it."""
    if axis.label:
        return axis.label
    return axis[0].name.rpartition("/")[2] if len(axis) else ""


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
