"""The numeric arrays in a .npy, .npz or MATLAB file. Nothing is unpickled."""

from pathlib import Path

from slplink.channels.files.hdf5 import read_hdf5
from slplink.channels.files.matlab import read_mat
from slplink.channels.files.npy import read_npy, read_npz
from slplink.channels.files.variable import Variable
from slplink.errors import InputError
from slplink.reading import reading


def variables(path: Path) -> list[Variable]:
    """What a file holds. Its content tells the format, not its name."""
    with reading(path):
        with path.open("rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            return read_npy(path)
        if head.startswith(b"PK\x03\x04"):
            return read_npz(path)
        if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
            return read_hdf5(path, matlab=head.startswith(b"MATLAB"))
        if head[126:128] in (b"IM", b"MI"):
            return read_mat(path)
    if not head or head.startswith(b"MATLAB"):
        raise InputError(f"{path}: the file is {'truncated' if head else 'empty'}.")
    hint = " It is Octave's text format: save it with -v7." if head.startswith(b"# Created by Octave") else ""
    raise InputError(f"{path}: not a .npy, .npz or MATLAB .mat (v5 or v7.3) file.{hint}")
