"""MATLAB's .mat files up to v7."""

import math
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.channels.files.cells import joined
from slplink.channels.files.variable import MAX_ENTRIES, Variable, in_memory, read_whole

OBJECT = "a MATLAB object"


def read_mat(path: Path) -> list[Variable]:
    """Each variable is read on its own, so that a MATLAB object does not prevent reading the others."""
    with path.open("rb") as file:
        members = scipy.io.matlab.varmats_from_mat(file)
    return [variable for name, member in members if name for variable in _member(name, member)]


def _member(name: str, member: IO[bytes]) -> list[Variable]:
    try:
        ((_, shape, matlab_class),) = scipy.io.whosmat(member)
    except TypeError:  # a string, table or other object has no shape in its header
        return [Variable(_object_name(member) or name, (), OBJECT)]
    if matlab_class in ("char", "logical", "function", "object"):
        return [Variable(name, shape, "not numeric")]
    if math.prod(shape) > MAX_ENTRIES and matlab_class != "sparse":
        return [read_whole(name, shape, "complex", lambda: np.empty(0))]
    return _describe(name, scipy.io.loadmat(member)[name])  # the header does not tell whether an array is complex


def _object_name(member: IO[bytes]) -> str | None:
    """SciPy leaves an object's name in the first field of a record."""
    for value in scipy.io.loadmat(member).values():
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            name = value[0][0]
            if isinstance(name, bytes):
                return name.decode(errors="replace")
    return None


def _describe(name: str, value: Any) -> list[Variable]:
    if scipy.sparse.issparse(value):
        return [Variable(name, value.shape, "sparse: save full(...)", may_be_channel=value.dtype.kind == "c")]
    if type(value) is not np.ndarray:
        return [Variable(name, (), OBJECT)]
    if value.dtype.names:  # a struct, or an array of them
        return [variable for field in value.dtype.names for variable in _describe(f"{name}.{field}", value[field])]
    if value.dtype.hasobject:
        return joined(name, value.shape, (_describe(name, cell) for cell in value.ravel(order="F")))
    return [in_memory(name, value)]
