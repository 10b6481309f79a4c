"""MATLAB's .mat files up to v7."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.channels.files.variable import MAX_ENTRIES, Variable, kind_of, limited


def read_mat(path: Path) -> list[Variable]:
    def walk(name: str, value: Any) -> Iterator[Variable]:
        if not isinstance(value, np.ndarray):
            yield Variable(name, (), "not a dense array", lambda: value)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value[field].item())
        else:
            kind = "a cell or struct array: join it with cat(3, ...)" if value.dtype.hasobject else kind_of(value.dtype)
            yield Variable(name, value.shape, kind, lambda: value)

    found = []
    for name, shape, _ in scipy.io.whosmat(path, appendmat=False):
        if math.prod(shape) > MAX_ENTRIES:
            found.append(limited(name, shape, "complex", lambda: np.empty(0)))
        else:  # the header does not tell whether an array is complex
            found.extend(walk(name, scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]))
    return found
