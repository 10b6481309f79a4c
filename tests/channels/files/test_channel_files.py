from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import counts, gaussian

import slplink
from slplink.channels.files.channel import ChannelFile, FileChannel
from slplink.channels.files.formats import variables
from slplink.channels.files.layout import choose_axes, choose_variables, parse_axes
from slplink.channels.files.variable import Variable

H = gaussian(np.random.default_rng(0), 7, 3, 5).astype(np.complex64).astype(complex)  # exact in single precision
MATLAB = H.transpose(2, 1, 0)
KEYS = {"precoders": ["ZF", "ActiveSet"], "sinr_db": [0, 6], "realizations": 50, "workers": 1, "quiet": True}


def save_v73(path, arrays):
    """As MATLAB does: a text header, reversed axes, and complex numbers as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            data = np.ascontiguousarray(array.T)
            if np.iscomplexobj(data):
                data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
            file.create_dataset(name, data=data, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, {"data": arrays}, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.fixture
def expected(cli):
    np.save("plain.npy", H)
    results = slplink.run(channel_file="plain.npy", channel_axes="realizations,users,antennas", **KEYS)
    assert results.rows[0]["antennas"] == 5
    return counts(results)


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_counts(expected, name, precision):
    data = MATLAB.astype(precision)
    for arrays in ({"H": data, "fc": np.array([[3.5e9]])}, {"H_re": data.real, "H_im": data.imag}):
        SAVERS[name](name, arrays)
        assert counts(slplink.run(channel_file=name, channel_axes="antennas, users, realizations", **KEYS)) == expected
        assert counts(slplink.run("ber_vs_sinr", channel_file=name, users=3, antennas=5, **KEYS)) == expected


def test_other_layouts_give_the_same_counts(expected):
    np.save("f.npy", np.asfortranarray(MATLAB.astype(">c8")))
    np.save("parts.npy", np.stack([H.real, H.imag], axis=-1))
    np.save("holes.npy", np.insert(H, [2, 5], np.nan, axis=0))
    for name, axes in (
        ("f", "Nt K realizations"),
        ("parts", "realizations,users,antennas,parts"),
        ("holes", "realizations,users,antennas"),
    ):
        results = slplink.run("ber_vs_sinr", channel_file=f"{name}.npy", channel_axes=axes, **KEYS)
        assert counts(results) == expected
    assert "2 skipped" in results.record["notes"][0]
    assert f"Mean gain {np.mean(np.abs(H) ** 2):.3g}" in results.record["notes"][0]


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_a_scaled_channel_changes_only_the_power(expected, scale):
    np.save("scaled.npy", scale * H)
    for key, value in counts(slplink.run(channel_file="scaled.npy", users=3, antennas=5, **KEYS)).items():
        assert value[:-1] == expected[key][:-1]
        assert value[-1] == pytest.approx(expected[key][-1] - 20 * np.log10(scale))


def test_normalisation_one_matrix_and_pools(tmp_path):
    table = 1e-4 * H.reshape(21, 5) * np.arange(1, 22)[:, None]
    np.save(tmp_path / "table.npy", table)

    def draw(axes, users, normalize):
        channel = FileChannel(users=users, antennas=5, file=ChannelFile(tmp_path / "table.npy", None, axes, normalize))
        return channel.draw(range(50), np.random.default_rng(0))

    np.testing.assert_allclose(
        draw(("users", "antennas"), 21, "overall")[9], table / np.sqrt(np.mean(np.abs(table) ** 2))
    )
    np.testing.assert_allclose(np.mean(np.abs(draw(("positions", "antennas"), 4, "user")) ** 2, axis=-1), 1)
    picks = (draw(("positions", "antennas"), 4, "none")[..., None, 0] == table[:, 0]).argmax(axis=-1)
    assert all(len(set(users)) == 4 for users in picks)
    assert set(picks.ravel()) == set(range(21))


def test_reuse_does_not_narrow_the_intervals(expected):
    once, often = (
        slplink.run(channel_file="plain.npy", users=3, antennas=5, **KEYS | {"realizations": n}).rows[0]
        for n in (7, 700)
    )
    for name in ("power_db", "ber"):
        assert often[f"{name}_high"] - often[f"{name}_low"] > 0.4 * (once[f"{name}_high"] - once[f"{name}_low"])


def test_doubt_gets_a_message_that_says_what_to_pass(refusal):
    np.savez("two.npz", H=H, G=H)
    np.save("square.npy", H[:, :, :3])
    np.save("objects.npy", np.array([[{}, {}]], object))
    np.save("nan.npy", H * np.nan)
    np.save("pool.npy", H[0])
    for words, cause in (
        (["two.npz"], "H (7 x 3 x 5, complex), G (7 x 3 x 5, complex). Pass --channel-variable"),
        (["two.npz", "--channel-variable", "X"], "no numeric matrix is named 'X'"),
        (["square.npy", "--users", "3", "--antennas", "3"], "--channel-axes, such as antennas,users,realizations"),
        (["square.npy", "--channel-axes", "users,antennas"], "names 2 axes"),
        (["square.npy", "--channel-axes", "realizations,users,antenas"], "Did you mean 'antennas'"),
        (["square.npy", "--channel-axes", "realizations,users,antennas", "--users", "2"], "has 3 users"),
        (["objects.npy"], "never unpickled"),
        (["nan.npy", "--users", "3", "--antennas", "5"], "NaN"),
        (["pool.npy", "--channel-axes", "positions,antennas"], "--users"),
    ):
        assert cause in refusal("ber_vs_sinr", "--channel-file", *words)


@pytest.mark.parametrize("name", [*SAVERS, "a.npy"])
def test_truncated_and_foreign_files_are_refused(refusal, name):
    SAVERS.get(name, lambda path, arrays: np.save(path, arrays["H"]))(name, {"H": H})
    whole, words = Path(name).read_bytes(), ["ber_vs_sinr", "--channel-file", name, "--users", "3", "--antennas", "5"]
    for keep in (20, 140, len(whole) // 2, len(whole) - 9):
        Path(name).write_bytes(whole[:keep])
        assert "truncated" in refusal(*words)
    Path(name).write_text("1,2,3\n4,5,6\n")
    assert "not a .npy, .npz or MATLAB" in refusal(*words)


def test_a_changed_file_is_not_resumed(expected):
    keys = KEYS | {"channel_file": "plain.npy", "users": 3, "antennas": 5, "out": "run"}
    slplink.run(**keys)
    np.save("plain.npy", H[::-1])
    with pytest.raises(slplink.InputError, match="the channel file has changed"):
        slplink.run(resume=True, **keys)


@pytest.mark.parametrize("normalize", ["none", "overall", "user"])
def test_the_channel_error_follows_the_gain_after_normalising(tmp_path, normalize):
    np.save(tmp_path / "weak.npy", 1e-3 * H)
    file = ChannelFile(tmp_path / "weak.npy", None, ("realizations", "users", "antennas"), normalize)
    channel = FileChannel(users=3, antennas=5, file=file)
    assert channel.mean_gain == pytest.approx(np.mean(np.abs(channel.draw(range(7), None)) ** 2), rel=1e-9)


def described(name, *shape, kind="real"):
    return Variable(name, shape, kind, None)


def test_which_variable_is_the_channel():
    real, imag, vector = described("re", 3, 4), described("im", 3, 4), described("f", 1, 9, kind="complex")
    other, empty = described("other", 4, 3), described("empty", 0, 3, 3, kind="complex")
    assert choose_variables([imag, real, vector, other, empty], None) == [real, imag]
    assert choose_variables([real, imag, other], "im, re") == [imag, real]
    assert choose_variables([real, other], "other") == [other]
    assert choose_variables([vector], None) == [vector]
    for wanted in ("re,other", "re,im,re"):
        with pytest.raises(slplink.InputError, match="two real arrays of one shape"):
            choose_variables([real, imag, other], wanted)


def test_what_its_axes_mean():
    matrix, stacked = [described("H", 3, 4, kind="complex")], [described("H", 3, 4, 2)]
    assert choose_axes(matrix, parse_axes("K Nt realisations"), None, None) == ("users", "antennas")
    assert choose_axes([described("H", 2, 4)], None, 4, None) == ("antennas", "users")
    for chosen, axes, cause in ((stacked, None, "may hold real and imaginary"), (stacked, "parts K Nt", "size 2")):
        with pytest.raises(slplink.InputError, match=cause):
            choose_axes(chosen, axes and parse_axes(axes), 3, 4)
    for axes in ("users", "antennas", "K K Nt", "K Nt parts parts", "positions K Nt"):
        with pytest.raises(slplink.InputError, match="name antennas once"):
            parse_axes(axes)


def test_a_pool_counts_its_positions_once_and_says_what_it_holds(tmp_path):
    np.save(tmp_path / "pool.npy", np.full((21, 5), 0.1))
    file = ChannelFile(tmp_path / "pool.npy", None, ("positions", "antennas"))
    assert FileChannel(users=4, antennas=5, file=file).distinct == 5
    assert "21 positions x 5 antennas, real-valued, 0 skipped" in str(file.open())
    assert "(-20.0 dB)" in str(file.open())
    with pytest.raises(slplink.InputError, match="has 21 positions"):
        FileChannel(users=22, antennas=5, file=file)


def test_what_each_reader_passes_over(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"H": H, "note": "text", "sparse": scipy.sparse.eye(2, format="csc")})
    save_v73(tmp_path / "b.mat", {"data/H": H, "#refs#/a": H, "note": np.ones((2, 2))})
    with h5py.File(tmp_path / "b.mat", "r+") as file:
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    kinds = [{each.name: each.kind for each in variables(tmp_path / name)} for name in ("a.mat", "b.mat")]
    assert kinds[0] == {"H": "complex", "note": "not numeric", "sparse": "not a dense array"}
    assert kinds[1] == {"data.H": "complex", "note": "not numeric"}
    monkeypatch.setattr("slplink.channels.files.variable.MAX_ENTRIES", H.size)
    assert (variables(tmp_path / "b.mat")[0].load()["real"] == H.real).all()
    monkeypatch.setattr("slplink.channels.files.variable.MAX_ENTRIES", H.size - 1)
    with pytest.raises(slplink.InputError, match="entries"):
        variables(tmp_path / "b.mat")[0].load()
