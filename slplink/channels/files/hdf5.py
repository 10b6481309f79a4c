"""HDF5 files, which MATLAB's v7.3 are."""

from pathlib import Path
from typing import Any

import numpy as np

from slplink.channels.files.variable import Variable, kind_of, limited


def read_hdf5(path: Path, matlab: bool) -> list[Variable]:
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
        found.append(limited(name.replace("/", "."), shape, kind_of(item.dtype) if plain else "not numeric", load))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
