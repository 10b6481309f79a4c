"""Classic NetCDF files, and the way in which all NetCDF files pack numbers and mark missing ones."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.channels.files.variable import Box, Variable, as_numbers, in_memory
from slplink.errors import InputError

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
"""The attributes that change what a stored number means."""
UNWRITTEN = 9.969209968386869e36
"""What NetCDF puts in a floating-point variable where nothing was written."""
MAX_BYTES = 2**31


def read_netcdf(path: Path) -> list[Variable]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 30} GiB, the limit for classic NetCDF. Save NetCDF-4.")
    found = []
    with path.open("rb") as stream, scipy.io.netcdf_file(stream, mmap=False) as file:
        for name, stored in file.variables.items():
            variable = replace(in_memory(name, stored.data), labels=stored.dimensions)
            packing = {key: getattr(stored, key) for key in PACKING if hasattr(stored, key)}
            found.append(unpacked(variable, packing))
    return found


def unpacked(variable: Variable, packing: dict[str, Any]) -> Variable:
    """Return the variable with NaN for its missing values, and its scale applied."""

    def numbers(key: str, default: float) -> np.ndarray:
        return as_numbers(np.asarray(packing.get(key, default))).ravel()

    def read(box: Box) -> np.ndarray:
        values = variable.read(box)
        missing = np.isin(values, [*numbers("_FillValue", UNWRITTEN), *numbers("missing_value", UNWRITTEN)])
        scaled = values.astype(np.result_type(values, float)) * numbers("scale_factor", 1) + numbers("add_offset", 0)
        return np.where(missing, np.nan, scaled)

    return replace(variable, read=read)
