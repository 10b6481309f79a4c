"""Channel files as MATLAB, Octave and NetCDF write them. An object array is a cell array, and a dict a struct."""

import io
import itertools
import struct
from pathlib import Path

import h5py
import numpy as np
import scipy.io


class StructArray(dict):
    """Each field is a cell array of the same shape."""


def cells(items, shape=None):
    """A cell array, filled down the columns."""
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape or (1, len(items)), order="F")


def compound(array, names=("real", "imag")):
    array = np.ascontiguousarray(array)
    return array.view([(name, array.real.dtype) for name in names]) if np.iscomplexobj(array) else array


def save_v7(path, arrays, compress=True):
    def convert(value):
        if isinstance(value, StructArray):
            records = np.empty(next(iter(value.values())).shape, [(field, object) for field in value])
            for field in value:
                records[field] = value[field]
            return records
        if isinstance(value, dict):
            return {key: convert(each) for key, each in value.items()}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return cells([convert(each) for each in value.ravel("F")], value.shape)
        return value

    scipy.io.savemat(path, convert(arrays), do_compression=compress)


def add_v7_object(path, name, matlab_class):
    """Append a string or table: an opaque variable, and the nameless one that holds all objects' data."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(variable, values):
        content = io.BytesIO()
        scipy.io.savemat(content, {"v": values})
        return element(14, content.getvalue()[136:168] + element(1, variable) + content.getvalue()[176:])

    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", matlab_class))
    reference = matrix(b"", np.array([[0xDD000000], [2], [1], [1], [1], [1]], np.uint32))
    with Path(path).open("ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + texts + reference))
        file.write(matrix(b"", np.zeros((1, 16), np.uint8)))


def save_v73(path, arrays, **storage):
    """A text header, reversed axes, complex numbers as a compound, and cells as references."""
    numbers = itertools.count()

    def references(group, name, value):
        targets = [write(file.require_group("#refs#"), f"r{next(numbers)}", each).ref for each in value.ravel("F")]
        return group.create_dataset(name, data=np.array(targets, h5py.ref_dtype).reshape(value.shape[::-1]))

    def write(group, name, value):
        if isinstance(value, dict):
            item, matlab_class = group.create_group(name), "struct"
            for field, each in value.items():
                (references if isinstance(value, StructArray) else write)(item, field, each)
        elif isinstance(value, str):
            item, matlab_class = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif value.dtype == object:
            item, matlab_class = references(group, name, value), "cell"
        elif not value.size:
            item, matlab_class = group.create_dataset(name, data=np.array(value.shape, "u8")), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item, matlab_class = group.create_dataset(name, data=compound(value.T), **storage), "double"
        item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            write(file, name, array)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _octave_type(value):
    if isinstance(value, dict):
        return "struct" if isinstance(value, StructArray) else "scalar struct"
    if isinstance(value, str):
        return "string"
    return "cell" if value.dtype == object else "complex matrix" if np.iscomplexobj(value) else "matrix"


def save_octave_hdf5(path, arrays):
    def write(parent, name, value):
        group, kind = parent.create_group(name), _octave_type(value)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
        if kind == "string":
            group["value"] = np.array([[ord(letter)] for letter in value], "i1")
        elif not kind.endswith("struct") and not value.size:
            group.attrs["OCTAVE_EMPTY_MATRIX"], group["value"] = np.uint8(1), np.array(value.shape)
        elif kind.endswith("matrix"):
            group["value"] = compound(value.T)
        else:
            members = group.create_group("value")
            if kind == "cell":
                members["dims"] = np.array(value.shape[::-1])
                value = {f"_{n:0{len(str(value.size))}}": each for n, each in enumerate(value.ravel("F"))}
            for key, each in value.items():
                write(members, key, each)

    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            write(file, name, array)


def save_octave_text(path, arrays):
    def number(z):
        return f" ({z.real:.17g},{z.imag:.17g})" if np.iscomplexobj(z) else f" {z:.17g}"

    def size(shape, by_rows):
        if by_rows:
            return f"# rows: {shape[0]}\n# columns: {shape[1]}\n"
        return f"# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n"

    def record(name, value):
        kind = _octave_type(value)
        if kind == "string":
            body = f"# elements: 1\n# length: {len(value)}\n{value}\n"
        elif kind.endswith("struct"):
            shape = next(iter(value.values())).shape if kind == "struct" else (1, 1)
            body = size(shape, False) + f"# length: {len(value)}\n" + "".join(itertools.starmap(record, value.items()))
        elif kind == "cell":
            body = size(value.shape, value.ndim == 2) + "".join(record("<cell-element>", v) for v in value.ravel("F"))
        else:
            rows = value if value.ndim == 2 else value.reshape(-1, 1, order="F")
            body = size(value.shape, value.ndim == 2) + "".join("".join(map(number, row)) + "\n" for row in rows)
        return f"# name: {name}\n# type: {kind}\n{body}\n\n"

    Path(path).write_text("# Created by Octave 7.3.0\n" + "".join(itertools.starmap(record, arrays.items())))


def save_hdf5(path, arrays, names=("r", "i")):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = compound(array, names)


def save_netcdf3(path, arrays, dimensions, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        for dimension, size in zip(dimensions, next(iter(arrays.values())).shape, strict=True):
            file.createDimension(dimension, size)
        for name, array in arrays.items():
            variable = file.createVariable(name, array.dtype, dimensions)
            variable[:] = array
            for key, value in attributes.items():
                setattr(variable, key, value)


def save_netcdf4(path, array, dimensions):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
        file["H"] = compound(array, ("r", "i"))
        for axis, (name, size) in enumerate(zip(dimensions, array.shape, strict=True)):
            file.create_dataset(name, (size,), "f4").make_scale(name)
            file[name].attrs["_Netcdf4Dimid"] = axis
            file["H"].dims[axis].attach_scale(file[name])


MATLAB_WRITERS = {"v7": save_v7, "v73": save_v73, "octave_hdf5": save_octave_hdf5, "octave_text": save_octave_text}
