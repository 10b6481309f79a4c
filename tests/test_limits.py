"""Stated limits hold, and say so in a line that can be read."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, gaussian, near, read_csv, simulate

import slplink
from slplink.planning.plan import Plan
from slplink.report import panels
from slplink.report.matlab import identifiers
from slplink.scenario.files import load
from slplink.storage.checkpoint_size import refuse_large_sums

QPSK = slplink.PSK(4)


def test_a_figure_shows_a_bounded_number_of_curves_and_says_so(monkeypatch):
    monkeypatch.setattr(panels, "MAX_CURVES", 3)
    results = simulate("ZF", noise_variance=[1, 2, 3], realizations=4)
    assert [(len(plot.series), plot.title) for plot in results.plots(y="ber")] == [(3, "")]
    results = simulate("ZF", noise_variance=[1, 2, 3, 4], realizations=4)
    assert [(len(plot.series), plot.title) for plot in results.plots(y="ber")] == [(3, "(the first 3 of 4 curves)")]
    (plot,) = simulate("ZF", modulation="bpsk, qpsk, 8psk, 16psk", realizations=4).plots(x="modulation")
    assert (plot.categories, plot.title) == (["BPSK", "QPSK", "8-PSK"], "(the first 3 of 4 values)")


def test_names_for_matlab_stay_distinct():
    assert identifiers(["a b", "a_b_2", "a-b", "a.b", "1"]) == ["a_b", "a_b_2", "a_b_3", "a_b_4", "x1"]


def test_a_rate_for_many_users_and_rows_is_refused_before_the_run(refusal):
    words = ["--precoders", "ZF", "--metrics", "rate", "--snr-db", "0:0.01:22", "--realizations", 2, "--out", "run"]
    assert "the limit is 256 MiB" in refusal("ber_vs_sinr", *words)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"samples": 2000, "block_length": 20},
        {"metrics": "rate", "users": 12, "antennas": 12},
        {"metrics": "rate", "sampling": "importance"},
        {"metrics": "rate", "channel": gaussian(np.random.default_rng(0), 50, 3, 4)},
        {"subcarriers": 100, "fft_size": 400, "front_end": "peak", "snr_db": "0:1:5"},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_the_size_of_a_checkpoint_is_foreseen(cli, monkeypatch, keys):
    """A run is refused if the limit is its true size, and admitted if the limit is twice that."""
    keys = {"snr_db": "0:1:5"} | keys
    simulate("ZF", out="run", **keys)
    size = Path("run/checkpoint.json").stat().st_size
    monkeypatch.setattr("slplink.storage.records.MAX_JSON_BYTES", size)
    with pytest.raises(slplink.InputError, match="would take about"):
        simulate("ZF", out="refused", **keys)
    monkeypatch.setattr("slplink.storage.records.MAX_JSON_BYTES", 2 * size)
    refuse_large_sums(
        Plan(load(None, SMALL | {"precoders": "ZF", "sinr_db": None, "realizations": 64, "out": "x"} | keys))
    )


def test_traces_that_overfill_the_checkpoint_stop_the_run_early_and_its_results_are_written(cli, monkeypatch):
    monkeypatch.setattr("slplink.storage.records.MAX_JSON_BYTES", 50_000)
    with pytest.raises(slplink.InputError, match="can be read back"):
        simulate("PSLP-LA(trace=true, rho=1e-4, max_iterations=400)", out="run", realizations=10**6)
    assert 0 < int(read_csv()[0]["realizations"]) < 10**6


def test_many_taps_are_drawn_in_pieces_once_the_chunks_have_grown(monkeypatch):
    monkeypatch.setattr("slplink.channels.multipath.MAX_PATH_ENTRIES", 256 * 12 * 5)
    monkeypatch.setattr("slplink.channels.multipath.PIECE_ENTRIES", 100 * 12 * 5)
    link = slplink.Link(
        slplink.Transmitter(QPSK, slplink.ZF()),
        slplink.TapsChannel(users=3, antennas=4, count=5),
        slplink.Receiver(QPSK),
    )
    channels = link.draw(range(2048, 3072), seed=1).channel
    assert len(np.unique(channels)) == 1024 * 12 and np.mean(np.abs(channels) ** 2) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "antennas", "taps", "realizations"), [(16, 32, 130, 3000), (112, 128, 100, 64)])
def test_a_run_on_many_taps_finishes_with_the_ber_of_rayleigh_fading(users, antennas, taps, realizations):
    size = {"users": users, "antennas": antennas, "realizations": realizations, "snr_db": 6}
    (row,), (rayleigh,) = (simulate("ZF", channel=name, **size).rows for name in (f"Taps(count={taps})", "Rayleigh"))
    assert row["realizations"] == realizations and near(row, "ber", rayleigh["ber"], widths=3)


def test_a_long_block_ages_in_little_memory():
    keys = {"users": 2, "block_length": 4000, "doppler": 0.2, "realizations": 1, "snr_db": 10}
    simulate("ZF", **keys | {"block_length": 2})  # loads the libraries
    tracemalloc.start()
    try:
        assert simulate("ZF", **keys).rows
        assert tracemalloc.get_traced_memory()[1] < 50e6  # a value for each wave and slot takes 160 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("block_length = 100000\ndoppler = 0.2", "too fast"),
        ("subcarriers = 1e15\ncode_rate = 0.5", "subcarriers"),
        ("subcarriers = 65521\nblock_length = 1000000007\ncode_rate = 0.5", "the frame is too large"),
        ("users = 4096\nantennas = 4096\nchannel = 'Taps'", "users x antennas x count"),
        (".".join(["a"] * 3000) + " = 1", "dotted parts"),
        ("[" + " . ".join(['"a"'] * 100_000) + "]", "dotted parts"),
        ("seed = " + "1" * 5000, "digits"),
        ("seed = 0x" + "f" * 5000, "digits"),
        ("seed = '" + "1 " * 5000 + "'", "not a number"),
        ("seed = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_scenario_past_a_limit_is_refused_in_a_short_line(refusal, line, cause):
    size = "" if "users" in line else "users = 2\nantennas = 4\n"
    Path("s.toml").write_text(f"precoders = 'ZF'\nsnr_db = 10\n{size}{line}\n")
    assert cause in (message := refusal("s.toml")) and len(message) < 300


@pytest.mark.parametrize("value", [10**15, 1e300, 10**5000], ids=["1e15", "1e300", "5000 digits"])
@pytest.mark.parametrize(
    "key", ["users", "block_length", "subcarriers", "fft_size", "cyclic_prefix", "pilots", "samples"]
)
def test_no_huge_number_hangs_or_escapes_as_another_error(key, value):
    keys = {"code_rate": 0.5, "block_length": 40, "receiver_gain": "pilots"}
    for grid in ({}, {"subcarriers": 12}):
        with pytest.raises(slplink.InputError):
            simulate("ZF", **keys | grid | {key: value})


def test_an_urban_drop_that_would_not_fit_in_memory_is_refused(refusal):
    assert "UMi" in refusal("ber_vs_sinr", "--channel", "UMi", "--users", 1024, "--antennas", 1024)


def test_running_out_of_memory_is_one_line(cli, monkeypatch):
    def draw(*_):
        raise MemoryError

    monkeypatch.setattr(slplink.RayleighChannel, "draw", draw)
    status, _, err = cli("ber_vs_sinr", *SMALL_FLAGS, "--precoders", "ZF", "--workers", 1, "--quiet")
    assert (status, err.count("\n")) == (1, 1)
    assert "out of memory" in err


@pytest.mark.parametrize(
    ("flag", "value", "shown"),
    [
        ("--noise-variance", "1e61", "1e+60"),
        ("--noise-variance", "1e-61", "1e-60"),
        ("--sinr-db", "0:1e-60:1", "1e+60"),
    ],
)
def test_large_numbers_are_shown_briefly(refusal, flag, value, shown):
    message = refusal("ber_vs_sinr", flag, value)
    assert shown in message
    assert len(message) < 100


@pytest.mark.parametrize(
    "text", ['name = "表"', 'name = "実験"', "users\u3000= 4", '"利用者" = 4', 'name = "a" \u3000']
)
def test_a_scenario_in_cp932_is_told_its_encoding(refusal, text):
    Path("a.toml").write_bytes(f"# 予備実験\nseed = 2\n{text}\n".encode("cp932"))
    assert "encoding is not UTF-8 but an older code page" in refusal("a.toml")


KERNEL = """
from slplink.solvers.kernels.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21), sum(twice.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_in_the_cache_is_compiled_anew(tmp_path, suffix):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, tmp_path / "a.py"], env=environment, capture_output=True, text=True)
        return done.stdout.split() or done.stderr

    (tmp_path / "a.py").write_text(KERNEL)
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert [run(), run()] == [["42", "0"], ["42", "1"]]
