"""One channel, saved in every way, gives the same counts."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import writers
from helpers import counts, gaussian
from writers import MATLAB_WRITERS, StructArray, cells

import slplink
from slplink.channels.files import entries
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.formats import variables
from slplink.channels.files.layout import parse_axes
from slplink.channels.files.variable import whole

H = gaussian(np.random.default_rng(0), 12, 3, 5).astype(np.complex64).astype(complex)  # exact in single precision
MATLAB = H.transpose(2, 1, 0)
KEYS = {"precoders": ["ZF", "ActiveSet"], "sinr_db": [0, 6], "realizations": 50, "workers": 1, "quiet": True}
SIZE = {"users": 3, "antennas": 5}
WRITERS = MATLAB_WRITERS | {
    "npz": lambda path, arrays: np.savez_compressed(Path(path).open("wb"), **arrays),  # noqa: SIM115
    "v5": lambda path, arrays: writers.save_v7(path, arrays, compress=False),
    "gzip": lambda path, arrays: writers.save_v73(path, arrays, compression="gzip"),
    "hdf5": writers.save_hdf5,
}
pytestmark = pytest.mark.usefixtures("cli")


@pytest.fixture(scope="module")
def expected():
    return counts(slplink.run(channel=H, **KEYS))


def counts_of(name, **keys):
    return counts(slplink.run(channel_file=name, **KEYS | keys))


def all_of(name, **keys):
    stored = ChannelFile(Path(name), **keys).stored
    return stored.entries.box(whole(stored.entries.shape))


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_counts(expected, kind, precision):
    data = MATLAB.astype(precision)
    for arrays in ({"H": data, "fc": np.array([[3.5e9]])}, {"H_re": data.real, "H_im": data.imag}):
        WRITERS[kind]("a.mat", arrays)
        assert counts_of("a.mat", channel_axes="antennas, users, realizations") == expected
        assert counts(slplink.run("ber_vs_sinr", channel_file="a.mat", **SIZE, **KEYS)) == expected


def test_other_layouts_give_the_same_counts(expected):
    np.save("f.npy", np.asfortranarray(MATLAB.astype(">c8")))
    np.save("parts.npy", np.stack([H.real, H.imag], axis=-1))
    np.save("ones.npy", H[:, :, None, :, None])
    for name, axes in (("f", "Nt K realizations"), ("parts", "drops,users,antennas,parts"), ("ones", "drops K Nt")):
        assert counts_of(f"{name}.npy", channel_axes=axes) == expected


LIKE_CELLS = {
    "a matrix a cell": ({"H": cells(list(H))}, "users,antennas,realizations", "realizations,users,antennas"),
    "transposed": ({"H": cells([h.T for h in H], (12, 1))}, "antennas,users,realizations"),
    "a user a cell": ({"H": cells(list(H.swapaxes(0, 1)))}, "realizations,antennas,users", "K,realizations,Nt"),
    "a row a cell": ({"H": cells([h[k : k + 1] for k in range(3) for h in H], (12, 3))}, "realizations,K,Nt"),
    "cells of cells": ({"H": cells([cells(list(h[:, :, None])) for h in H])}, "Nt,K,realizations", "drops,K,Nt"),
    "struct array": ({"s": StructArray(H=cells(list(H)), at=cells([np.ones((1, 3))] * 12))}, "K,Nt,realizations"),
    "cells of structs": ({"d": cells([{"user": cells([{"channel": h, "id": "a"} for h in H])}])}, "K,Nt,drops"),
    "parts": ({"s": StructArray(re=cells(list(H.real)), im=cells(list(H.imag)))}, "K,Nt,realizations"),
    "struct": ({"data": {"H": MATLAB, "note": "text", "none": cells([], (0, 0))}}, "Nt,K,realizations"),
}


@pytest.mark.parametrize("kind", MATLAB_WRITERS)
@pytest.mark.parametrize("case", LIKE_CELLS)
def test_cells_and_structs_give_the_same_counts(expected, kind, case):
    arrays, *spellings = LIKE_CELLS[case]
    MATLAB_WRITERS[kind]("a.mat", arrays)
    assert counts_of("a.mat", channel_variable=next(iter(arrays)), **SIZE) == expected
    for axes in spellings:
        size = SIZE if case == "a user a cell" else {}  # only there may the cells be named first or last
        np.testing.assert_array_equal(all_of("a.mat", axes=parse_axes(axes), **size), H)


@pytest.mark.parametrize("kind", MATLAB_WRITERS)
def test_cells_are_not_passed_over_for_another_matrix(refusal, expected, kind):
    words = ["ber_vs_sinr", "--channel-file", "a.mat", "--users", "3", "--antennas", "5"]
    MATLAB_WRITERS[kind]("a.mat", {"H": cells(list(H)), "W": H[0].conj()})
    assert "--channel-variable" in refusal(*words)
    assert counts_of("a.mat", channel_variable="H", **SIZE) == expected
    MATLAB_WRITERS[kind]("a.mat", {"H": MATLAB, "W": cells(list(H.conj()))})
    assert counts_of("a.mat", **SIZE) == expected
    for arrays in ({}, {"W": H[0]}):
        MATLAB_WRITERS[kind]("a.mat", {"G": cells([H[0], H[1], H[2, :2]]), **arrays})
        assert "cells of unequal size: cell 1 is 3 x 5, and cell 3 is 2 x 5" in refusal(*words)
    MATLAB_WRITERS[kind]("b.mat", {"s": cells([{"H": H[0]}, {"G": H[1]}]), "W": H[0]})
    assert "in only 1 of 2 cells" in refusal("ber_vs_sinr", "--channel-file", "b.mat")
    assert "unequal size" in refusal(*words, "--channel-variable", "G")


def test_what_is_not_a_number_is_passed_over(expected):
    scipy.io.savemat("a.mat", {"H": MATLAB, "note": "text", "sparse": scipy.sparse.eye(2, format="csc")})
    writers.add_v7_object("a.mat", "title", "string")
    writers.save_v73("b.mat", {"data": {"H": MATLAB, "none": np.empty((0, 0))}, "note": "text", "t": np.ones((6, 2))})
    with h5py.File("b.mat", "r+") as file:
        file["t"].attrs["MATLAB_object_decode"] = 3
        file["elsewhere"] = h5py.ExternalLink("other.h5", "H")
    kinds = [{each.name: each.kind for each in variables(Path(name))} for name in ("a.mat", "b.mat")]
    other = {"note": "not numeric"}
    assert kinds[0] == {"H": "complex", "sparse": "sparse: save full(...)", "title": "a MATLAB object"} | other
    assert kinds[1] == {"data.H": "complex", "data.none": "real", "t": "a MATLAB object"} | other
    assert counts_of("a.mat", **SIZE) == counts_of("b.mat", channel_variable="/data/H", **SIZE) == expected


@pytest.mark.parametrize("kind", MATLAB_WRITERS)
def test_how_variables_are_listed(kind):
    arrays = {"H": MATLAB, "c": cells([H[0].real] * 6, (2, 3)), "mixed": cells([H[0], "text"]), "one": cells([H[0]])}
    MATLAB_WRITERS[kind]("a.mat", arrays | {"uneven": cells([cells([H[0], H[0].T])] * 2)})
    found = variables(Path("a.mat"))
    assert list(map(str, found)) == [
        "H (5 x 3 x 12, complex)",
        "c (3 x 5 x 2 x 3, real, joined from 2 x 3 cells)",
        "mixed (cells that do not all hold numbers)",
        "one (3 x 5, complex)",
        "uneven (cells of unequal size: cell 1 is 3 x 5, and cell 2 is 5 x 3)",
    ]
    assert [each.may_be_channel for each in found] == [False, False, True, False, True]


def test_what_else_an_hdf5_file_holds():
    writers.save_netcdf4("a.nc", H, ("sample", "user", "antenna"))
    with h5py.File("a.nc", "r+") as file:
        file["count"], file["nothing"], file["type"] = 3, h5py.Empty("f"), np.dtype("f")
        file["records"] = np.zeros(2, [("x", "f"), ("y", "f")])
        file.create_dataset("scale", (2,), "f").make_scale()
        for name, data in (("sparse", writers.compound(H[0, 0])), ("sparse_real", H[0, 0].real)):
            file[f"{name}/data"] = data
            file[name].attrs["MATLAB_sparse"] = 5
    found = variables(Path("a.nc"))
    assert list(map(str, found)) == [
        *("H (12 x 3 x 5, complex)", "count (scalar, real)", "nothing (empty)"),
        *("records (2, records with the fields x, y)", "scale (2, real)"),
        *("sparse (sparse: save full(...))", "sparse_real (sparse: save full(...))"),
    ]
    assert [each.name for each in found if each.may_be_channel] == ["sparse"]


@pytest.mark.parametrize("names", [("r", "i"), ("real", "imag"), ("Re", "Im"), ("real", "imaginary")])
def test_compound_parts_under_their_usual_names(names):
    writers.save_hdf5("a.h5", {"group/H": H}, names)
    writers.save_hdf5("swapped.h5", {"H": H.imag + 1j * H.real}, names[::-1])
    for name in ("a.h5", "swapped.h5"):
        np.testing.assert_array_equal(all_of(name, **SIZE), H)


def test_netcdf_names_its_axes_packs_its_numbers_and_marks_gaps(expected):
    dimensions = ("sample", "user", "antenna")
    writers.save_netcdf3("pair.nc", {"H_real": H.real, "H_imag": H.imag}, dimensions)
    writers.save_netcdf3("parts.nc", {"H": np.stack([H.real, H.imag], -1)}, (*dimensions, "complex"))
    writers.save_netcdf4("four.nc", np.insert(H, 3, 9.969209968386869e36, axis=0), dimensions)
    for name in ("pair.nc", "parts.nc", "four.nc"):
        assert counts_of(name) == expected
    packed = np.arange(30, dtype="i2").reshape(2, 3, 5)
    writers.save_netcdf3("packed.nc", {"H": packed}, dimensions, scale_factor=0.5, add_offset=1.0, _FillValue=7)
    read = variables(Path("packed.nc"))[0].read(whole(packed.shape))
    np.testing.assert_array_equal(read, np.where(packed == 7, np.nan, packed / 2 + 1))


@pytest.mark.parametrize("kind", ["c.npy", "f.npy", "gzip", "cells"])
def test_a_large_file_is_read_in_pieces_to_the_same_result(monkeypatch, kind):
    data = gaussian(np.random.default_rng(1), 2, 11, 3, 9, 4)
    data[1, 4, 2, 5] = np.nan
    name, axes = (kind if "." in kind else "a.mat"), ("antennas", "drops", "users", "subcarriers", "antennas")
    if kind == "gzip":
        writers.save_v73(name, {"H": data}, compression="gzip", chunks=(2, 4, 3, 5, 1))
    elif kind == "cells":
        writers.save_v73(name, {"H": cells(list(np.moveaxis(data, 1, 0)))})
        axes = ("antennas", "users", "subcarriers", "antennas", "drops")
    else:
        np.save(name, np.asarray(data, order=kind[0].upper()))
    held = counts(slplink.run(channel=data.transpose(1, 3, 2, 0, 4), channel_axes="drops subcarriers K Nt Nt", **KEYS))
    for limit, size in {"HELD_NUMBERS": 0, "TILE_NUMBERS": 100, "MAX_TILE_NUMBERS": 200}.items():
        monkeypatch.setattr(entries, limit, size)
    stored = ChannelFile(Path(name), axes=axes, users=3, antennas=8).stored
    assert (stored.survey.count, stored.survey.not_finite, stored.entries.in_memory) == (98, 1, False)
    assert max(stored.entries.box(tile).size for tile in stored.entries.tiles()) <= 200
    assert counts_of(name, channel_axes=axes, users=3, antennas=8) == held
    Path(name).write_bytes(Path(name).read_bytes() + b" ")
    with pytest.raises(slplink.InputError, match="has changed during the run"):
        stored.take(np.arange(3))


def test_the_limits_of_size(monkeypatch):
    np.savez("a.npz", H=H)
    for name, size in (("variable.MAX_ENTRIES", H.size), ("entries.MAX_ENTRIES", 12), ("entries.MAX_SIZE", 5)):
        monkeypatch.setattr(f"slplink.channels.files.{name}", size)
        np.testing.assert_array_equal(all_of("a.npz", **SIZE), H)
        with monkeypatch.context() as patch, pytest.raises(slplink.InputError, match="limit"):
            patch.setattr(f"slplink.channels.files.{name}", size - 1)
            all_of("a.npz", **SIZE)


def test_a_matlab_array_at_the_limit_is_read(monkeypatch):
    scipy.io.savemat("a.mat", {"H": H})
    monkeypatch.setattr("slplink.channels.files.matlab.MAX_ENTRIES", H.size)
    np.testing.assert_array_equal(all_of("a.mat", **SIZE), H)


@pytest.mark.parametrize("kind", [*WRITERS, "npy"])
def test_a_truncated_file_is_refused(refusal, kind):
    WRITERS.get(kind, lambda path, arrays: np.save(path, arrays["H"]))("a.npy", {"H": H})
    content, words = Path("a.npy").read_bytes(), ["ber_vs_sinr", "--channel-file", "a.npy", "--users", "3"]
    for keep in (20, 140, len(content) // 2, len(content) - 9):
        Path("a.npy").write_bytes(content[:keep])
        assert "truncated" in refusal(*words, "--antennas", "5")


def test_a_foreign_file_is_named_and_nothing_is_unpickled(refusal):
    np.save("objects.npy", np.array([[{}, {}]], object))
    np.savez("objects.npz", H=np.array([[{}, {}]], object))
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    for name, content in {"a.pkl": pickle.dumps(H), "a.bin": H.tobytes(), "a.txt": b"words", "empty": b""}.items():
        Path(name).write_bytes(content)
    for name, cause in {
        **dict.fromkeys(("objects.npy", "objects.npz"), "never unpickled"),
        **{"a.xlsx": "Save it as CSV", "a.pkl": "pickle", "a.bin": "not a NumPy", "a.txt": "no row of numbers"},
        **{"empty": "is empty", "absent.mat": "No such file"},
    }.items():
        assert cause in refusal("ber_vs_sinr", "--channel-file", name)


def test_cells_that_contain_themselves_are_refused(refusal):
    writers.save_v73("a.mat", {"H": cells([H[0], H[1]])})
    with h5py.File("a.mat", "r+") as file:
        file["H"][0, 0] = file["H"].ref
    assert "nested" in refusal("inspect", "a.mat")
