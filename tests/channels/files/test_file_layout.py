"""Which variable is the channel, what its axes mean, and what ``inspect`` says of both."""

from pathlib import Path

import numpy as np
import pytest
import writers
from helpers import gaussian

from slplink import InputError
from slplink.channels.files.layout import SIONNA, choose_axes, parse_axes
from slplink.channels.files.variable import Variable
from slplink.channels.files.variable_choice import choose_variables

H = gaussian(np.random.default_rng(0), 7, 3, 5)


def described(name, *shape, kind="real", **more):
    return Variable(name, shape, kind, **more)


def axes_of(*shape, names=None, users=None, antennas=None, from_python=False, kind="complex", **more):
    variable = described("H", *shape, kind=kind, **more)
    return ",".join(choose_axes([variable], names and parse_axes(names), users, antennas, from_python).axes)


def test_which_variable_is_the_channel():
    real, imag, vector = described("re", 3, 4), described("im", 3, 4), described("f", 1, 9, kind="complex")
    other, empty = described("other", 4, 3), described("empty", 0, 3, 3, kind="complex")
    assert choose_variables([imag, real, vector, other, empty], None) == [real, imag]
    assert choose_variables([real, imag, other], "im, re") == [imag, real]
    assert choose_variables([real, other], "other") == [other]
    assert choose_variables([vector], None) == [vector]
    with pytest.raises(InputError, match="phase"):
        choose_variables([described("H_mag", 3, 4), described("H_phase", 3, 4)], "H_mag,H_phase")
    for wanted in ("re,other", "re,im,re"):
        with pytest.raises(InputError, match="two real arrays of one shape"):
            choose_variables([real, imag, other], wanted)


@pytest.mark.parametrize(
    "rival",
    [
        described("H", 3, 4),
        described("H_est", 3, 4, kind="complex"),
        described("channel", kind="a MATLAB object"),
        described("G", 3, 4, kind="sparse", may_be_channel=True),
    ],
)
def test_a_complex_matrix_is_not_taken_while_another_variable_may_be_meant(rival):
    with pytest.raises(InputError, match="--channel-variable"):
        choose_variables([described("W", 4, 3, kind="complex"), rival], None)


def test_a_long_listing_keeps_the_likely_variables():
    found = [described(f"setting_{n}", 1, 1) for n in range(99)] + [described(n, 3, 4, kind="complex") for n in "AB"]
    with pytest.raises(InputError, match=r"holds A \(3 x 4, complex\), B .* and more\. Pass"):
        choose_variables(found, None)


def test_what_its_axes_mean():
    assert axes_of(3, 4, names="K Nt realisations") == "users,antennas"
    assert axes_of(2, 4, users=4, kind="real") == "antennas,users"
    assert axes_of(9, 3, 4, from_python=True) == "realizations,users,antennas"
    assert axes_of(4, 3, 9, from_python=True, users=3, antennas=4) == "antennas,users,realizations"
    assert axes_of(9, 1, 8, 64, names="positions,antennas,subcarriers") == "positions,realizations,antennas,subcarriers"
    assert axes_of(9, 4, 1, 1, 8, 1, 4) == axes_of(9, 2, 2, 2, 4, 3, 5, users=4, antennas=8) == ",".join(SIONNA)
    for shape, keys, cause in (
        ((3, 4, 2), {"kind": "real", "users": 3, "antennas": 4}, "may hold real and imaginary"),
        ((3, 4, 2), {"kind": "real", "names": "parts K Nt"}, "size 2"),
        ((9, 1, 8, 4, 1, 1, 12), {}, "as an uplink has"),
        ((8, 4, 50), {"cell_axes": (2,), "names": "realizations,antennas,users"}, "cell array first or last"),
        ((8, 60, 4), {"cell_axes": (2,), "names": "users,antennas,realizations"}, "cell array first or last"),
        ((8, 16, 99), {"cell_axes": (2,), "names": "positions,antennas,subcarriers", "users": 4}, "first or last"),
        ((4, 8, 16, 20), {"cell_axes": (3,), "names": "drops,K,Nt,subcarriers"}, "cell array first or last"),
        ((2, 4, 1, 8, 14, 32), {"from_python": True}, "order of its axes is not known"),
        ((3, 4), {"users": 5}, "no two axes"),
    ):
        with pytest.raises(InputError, match=cause):
            axes_of(*shape, **keys)
    sizes = {"users": 4, "antennas": 8, "cell_axes": (2,)}
    assert axes_of(8, 4, 50, names="realizations,antennas,users", **sizes) == "antennas,users,realizations"
    for axes in ("users", "drops", "K Nt parts parts", "positions K Nt", "fft_bins subcarriers Nt"):
        with pytest.raises(InputError, match=r"must include antennas|either users or positions|no other axis"):
            parse_axes(axes)


def test_doubt_gets_a_message_that_says_what_to_pass(refusal):
    np.savez("two.npz", H=H, G=H)
    np.save("square.npy", H[:, :, :3])
    np.save("nan.npy", H * np.nan)
    np.save("zero.npy", H * 0)
    np.save("blocked.npy", H * [[1], [0], [1]])
    np.save("pool.npy", H[0])
    size = ["--users", "3", "--antennas", "5"]
    for words, cause in (
        (["two.npz"], "H (7 x 3 x 5, complex), G (7 x 3 x 5, complex). Pass --channel-variable"),
        (["two.npz", "--channel-variable", "X"], "no numeric matrix is named 'X'"),
        (["square.npy", "--users", "3", "--antennas", "3"], "--channel-axes, such as antennas,users,realizations"),
        (["square.npy", "--channel-axes", "users,antennas"], "names 2 axes"),
        (["square.npy", "--channel-axes", "realizations,users,antenas"], "Did you mean 'antennas'"),
        (["square.npy", "--channel-axes", "realizations,users,antennas", "--users", "2"], "has 3 users"),
        (["nan.npy", *size], "NaN"),
        (["zero.npy", *size], "is zero"),
        (["blocked.npy", *size], "that of user 2 in 7 of them"),
        (["pool.npy", "--channel-axes", "positions,antennas"], "--users"),
        (["pool.npy", "--channel-axes", "positions,antennas", "--users", "4"], "has 3 positions"),
    ):
        assert cause in refusal("ber_vs_sinr", "--channel-file", *words)


def test_inspect_reports_what_a_run_would_find(cli):
    data = 1e-3 * np.concatenate([H, H[:2] * np.nan, H[:1] * [[1], [0], [1]]])
    writers.save_v7("a.mat", {"H": data.T, "note": "text"})
    status, out, _ = cli("inspect", "a.mat", "--users", 3, "--antennas", 5)
    conditions = np.sort(np.linalg.cond(H))
    assert status == 0
    for line in (
        "H (5 x 3 x 10, complex)",
        "note (",
        "Axes: 5 antennas, 3 users, 10 realizations (since nothing else fits the sizes)",
        "Skipped: 2 for NaN or infinite values, 1 for a row of zeros",
        f"Mean gain: {np.mean(np.abs(1e-3 * H) ** 2):.3g}",
        "--channel-normalize",
        f"condition number {conditions[0]:.4g} {conditions[3]:.4g} {conditions[6]:.4g}",
    ):
        assert line in " ".join(out.split())
    assert "GUESS" not in out
    assert list(Path().iterdir()) == [Path("a.mat")]


def test_inspect_draws_users_from_a_pool(cli):
    np.savez("a.npz", H=0.1 * np.eye(6), **{f"v{n}": np.ones(2) for n in range(51)})
    status, out, _ = cli("inspect", "a.npz", "--axes", "positions,antennas")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, len(lines)) == (0, 65)
    assert lines[51:55] == [
        "and 2 more",
        "",
        "Channel: H (the one that fits)",
        "Axes: 6 positions, 6 antennas (as given)",
    ]
    assert lines[-6:-1] == [
        "",
        "In 6 drawn at random, of 4 users: 5% median 95%",
        "a user's gain in dB -27.78 -27.78 -27.78",
        "condition number 1 1 1",
        "the same, with equal gains 1 1 1",
    ]
    assert "no imaginary parts" in lines[-1]
    assert "of 2 users" in cli("inspect", "a.npz", "--axes", "positions,antennas", "--users", 2)[1]
    for flags in (["--variable", "G"], ["--users", 9], ["--antennas", 9], ["--axes", "K,Nt,parts"]):
        assert cli("inspect", "a.npz", *flags)[0] == 2


def test_inspect_labels_its_guesses(cli):
    np.savez("a.npz", W=H[0], H=H)
    status, out, _ = cli("inspect", "a.npz")
    assert status == 0
    assert "Channel: H (A GUESS" in out
    assert "Axes: 7 realizations, 3 users, 5 antennas (A GUESS" in out
    status, out, _ = cli("inspect", "a.npz", "--channel-variable", "H", "--channel-axes", "positions,subcarriers,Nt")
    assert "7 positions x 5 antennas on 3 subcarriers" in out
    assert "GUESS" not in out
