"""Stated limits hold, and say so in a line that can be read."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SMALL_FLAGS, simulate

import slplink
from slplink.report import panels
from slplink.report.matlab import identifiers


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


def test_too_many_samples_are_refused_before_the_run(cli, monkeypatch):
    monkeypatch.setattr("slplink.storage.checkpoint.MAX_POINTS", 200)
    simulate("ZF", samples=100, out="fits")
    simulate("ZF", samples=20_000, realizations=33, out="few_are_sent")
    with pytest.raises(slplink.InputError, match="would keep 202 points"):
        simulate("ZF", samples=101, out="run")
    assert not Path("run/checkpoint.json").exists()


def test_a_record_that_could_not_be_read_back_is_not_written(cli, monkeypatch):
    simulate("ZF", samples=5000, out="run")
    before = Path("run/checkpoint.json").read_bytes()
    monkeypatch.setattr("slplink.storage.records.MAX_JSON_BYTES", 2 * len(before))
    with pytest.raises(slplink.InputError, match="can be read back"):
        simulate("ZF", samples=5000, out="run", resume=True, realizations=2000)
    assert simulate("ZF", samples=5000, out="run", resume=True).rows[0]["realizations"] == 64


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
    assert "encoding is not UTF-8 but an older code page, perhaps cp932" in refusal("a.toml")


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
