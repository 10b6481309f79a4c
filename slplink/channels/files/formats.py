"""The arrays in a file of any format that we read. Nothing is unpickled."""

from pathlib import Path

from slplink.channels.files import octave
from slplink.channels.files.matlab import read_mat
from slplink.channels.files.netcdf import read_netcdf
from slplink.channels.files.npy import read_npy, read_npz
from slplink.channels.files.text_matrix import read_table
from slplink.channels.files.variable import Variable
from slplink.errors import InputError
from slplink.support.text_files import decode, reading

HEAD_BYTES = 4096
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_STARTS = (0, 512, 1024, 2048)
"""A file may begin with a block of other data, as MATLAB's do."""
MAT_VERSION_PLACE = slice(124, 128)
MAT_VERSIONS = (b"\x00\x01IM", b"\x01\x00MI")
"""How the header of a .mat file of v5 to v7 ends, in either byte order."""
OTHER_FORMATS = {
    b"Octave-1-": "Octave's binary format. Save it with -v7 or -hdf5",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"CDF\x05": "NetCDF's format 5. Save it as NetCDF-4",
    b"version https://git-lfs": "a Git LFS pointer, without the data. Fetch that with git lfs pull",
    b"MATLAB 5.0 MAT-file": "truncated",
    b"MATLAB 7.3 MAT-file": "truncated",
    **{bytes([0x80, protocol]): "a pickle, which is never opened. Save it with np.save" for protocol in range(2, 6)},
}


def variables(path: Path) -> list[Variable]:
    """Return the variables of a file. The format is recognised from the file's content, not from its name."""
    with reading(path):
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head.startswith(b"\x93NUMPY"):
            return read_npy(path)
        if head.startswith(b"PK\x03\x04"):
            return read_npz(path)
        if any(head.startswith(HDF5_SIGNATURE, start) for start in HDF5_STARTS):
            from slplink.channels.files.hdf5 import read_hdf5  # slow to import

            return read_hdf5(path, matlab=head.startswith(b"MATLAB"))
        if head[MAT_VERSION_PLACE] in MAT_VERSIONS:
            return read_mat(path)
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return read_netcdf(path)
        text = _as_text(head, path)
        if octave.HEADER.search(text) or text.startswith("# Created by Octave"):
            return octave.read_octave_text(path)
        return read_table(path)


def _as_text(head: bytes, path: Path) -> str:
    if not head:
        raise InputError(f"{path}: the file is empty.")
    for signature, cause in OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"{path}: the file is {cause}.")
    try:
        return decode(head, path)
    except InputError:
        raise InputError(f"{path}: not a NumPy, MATLAB (v5 to v7.3), Octave, HDF5, NetCDF or text file.") from None
