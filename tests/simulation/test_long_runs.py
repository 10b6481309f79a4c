"""Stopping rules, resuming, and failures."""

import errno
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import COMMAND, ROOT, SMALL, SMALL_FLAGS, counts, read_csv

import slplink
from slplink.simulation.checkpoint import claim

RUN = ["ber_vs_sinr", *SMALL_FLAGS, "--workers", "1", "--precoders", "ZF"]
FAULTY = """
import os
import numpy as np
import slplink

class Sometimes(slplink.Precoder):
    def solve(self, slot):
        if abs(slot.channel[0, 0]) > 2:
            raise KeyError("a strong channel")
        return np.linalg.pinv(slot.channel) @ slot.symbols

class NaN(slplink.Precoder):
    def solve(self, slot):
        return np.full(slot.antennas, np.nan)

class Short(slplink.Precoder):
    def solve(self, slot):
        return slot.symbols

class Crash(slplink.Precoder):
    def solve(self, slot):
        os._exit(7)
"""


def saved_realizations():
    try:
        rows = json.loads(Path("run/checkpoint.json").read_text())["rows"]
    except FileNotFoundError:
        return 0
    return max((row["sums"]["slots"][0] for row in rows.values()), default=0)


def wait_for_progress(process):
    start, deadline = saved_realizations(), time.monotonic() + 180
    while saved_realizations() == start:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def test_rows_stop_by_their_own_rule_whatever_the_workers():
    keys = SMALL | {"sinr_db": [0, 6, 8, 14], "precoders": "ZF", "realizations": 5000}
    one, two = (slplink.run(target_errors=150, **keys | {"workers": n}) for n in (1, 2))
    assert counts(one) == counts(two)
    assert [row["stop_reason"] for row in one.rows] == ["errors"] * 3 + ["realizations"]
    assert 256 == one.rows[0]["realizations"] < one.rows[1]["realizations"] < one.rows[2]["realizations"]
    row = slplink.run(target_width=0.2, **keys).rows[1]
    assert row["stop_reason"] == "width"
    assert 0.17 < (row["ber_high"] - row["ber_low"]) / row["ber"] <= 0.2
    assert slplink.run(max_time=0.01, **keys | {"realizations": 1e9}).rows[0]["stop_reason"] == "time"


def test_a_finished_run_extends_without_redoing_the_rest(cli):
    assert cli(*RUN, "--realizations", "300")[0] == 0
    time_before = read_csv()[0]["time_ms"]
    assert cli(*RUN[:-1], "EGPA", "--realizations", "300", "--resume")[0] == 0
    assert read_csv()[0]["time_ms"] == time_before
    assert cli("run/run.json", "--realizations", "700", "--resume", "--workers", "1")[0] == 0
    assert counts("run") == counts(slplink.run(precoders=["ZF", "EGPA"], realizations=700, **SMALL))


def test_a_run_is_never_lost_unasked(cli, refusal):
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.ZF): pass\n")
    cli(*RUN, "--realizations", "10")
    assert "--overwrite" in refusal(*RUN)
    assert "seed was 1 and is now 2" in refusal(*RUN, "--resume", "--seed", "2")
    with claim(Path("run")):
        assert "another run" in refusal(*RUN, "--overwrite")
    assert read_csv()[0]["realizations"] == "10"
    assert cli(*RUN, "mine.py:Mine", "--realizations", "5", "--overwrite")[0] == 0
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.RZF): pass\n")
    assert "the source of mine.py:Mine has changed" in refusal("run/run.json", "--resume")
    Path("run/checkpoint.json").write_text('{"format_version": 1, "scen')
    assert "truncated" in refusal(*RUN, "--resume")


def test_killed_at_random_moments_it_ends_with_the_same_counts(cli, full):
    rng, endless = random.Random(0), [*COMMAND, *RUN, "PSLP-LA", "--realizations", "1e9", "--resume"]
    for kill in range(20 if full else 4):
        with subprocess.Popen([*endless, "--workers", str(1 + kill % 2)], stderr=subprocess.DEVNULL) as process:
            try:
                if kill % 5:
                    wait_for_progress(process)
                time.sleep(rng.uniform(0, 0.5 if kill % 5 else 3))
            finally:
                process.kill()
    total = saved_realizations() + 300
    assert cli(*RUN, "PSLP-LA", "--realizations", total, "--resume")[0] == 0
    assert counts("run") == counts(slplink.run(precoders=["ZF", "PSLP-LA"], realizations=total, **SMALL))


def test_ctrl_c_writes_what_there_is_and_says_how_to_go_on(cli):
    words = [*COMMAND, *RUN, "--realizations", "1e9", "--workers", "2"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            wait_for_progress(process)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "BER" in out and "Traceback" not in err
    assert read_csv()[0]["stop_reason"] == "interrupted" and Path("run/figure.png").exists()
    advice = err.partition("To go on: slplink ")[2].splitlines()[0].split()
    assert cli(*advice, "--workers", "1", "--realizations", saved_realizations() + 1)[0] == 0
    assert read_csv()[0]["stop_reason"] == "realizations"


def test_a_full_disk_leaves_a_checkpoint_to_resume(cli, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cli(*RUN, "--realizations", "256")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_space)
        status, _, err = cli(*RUN, "--realizations", "900", "--resume")
    assert status == 1 and "No space left" in err and "--resume" in err
    assert cli(*RUN, "--realizations", "900", "--resume")[0] == 0
    assert counts("run") == counts(slplink.run(precoders="ZF", realizations=900, **SMALL))


def test_failing_precoders_are_reported_and_the_others_kept(cli):
    Path("bad.py").write_text(FAULTY)
    status, _, err = cli(
        *RUN, *(f"bad.py:{name}" for name in ("Sometimes", "NaN", "Short", "Crash")), "--realizations", "400"
    )
    assert status == 1
    for text in ('bad.py", line 9, in solve', "KeyError: 'a strong channel'", "NaN or infinite", "shape (3,)", "died"):
        assert text in err
    assert counts(slplink.run(precoders="ZF", realizations=400, **SMALL)).items() <= counts("run").items()
    assert [row["precoder"] for row in read_csv()[::2]] == ["ZF", "bad.py:Sometimes"]
    assert 0 < int(read_csv()[-1]["failures"]) < 20
    (slot,) = Path("run").glob("failed_*_Sometimes.npz")
    assert abs(slplink.load_slot(slot).channel[0, 0]) > 2
    status, _, err = cli("replay", slot)
    assert status == 1 and "a strong channel" in err
    Path("bad.py").write_text(FAULTY.replace("> 2", "> 99"))
    assert cli("replay", slot)[0] == 0


def test_files_of_format_1_still_open(cli):
    shutil.copytree(ROOT / "tests/stored/format_1", "run")
    stored = slplink.Results.load("run").rows
    assert [str(row["bit_errors"]) for row in stored] == [row["bit_errors"] for row in read_csv()]
    assert cli("export", "run")[0] == cli("run/scenario.toml", "--out", "run", "--resume")[0] == 0
    for old, new in zip(stored, slplink.Results.load("run").rows, strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old)
    assert cli("run/run.json", "--resume", "--realizations", "50")[0] == 0
    assert read_csv()[0]["realizations"] == "50"


def test_a_sweep_survives_adding_a_precoder_that_lacks_its_option(cli):
    assert cli(*RUN[:-1], "PSLP-LA", "--sweep", "rho=0.05,0.1", "--realizations", "5")[0] == 0
    assert cli("run/run.json", "--precoders", "ZF", "--resume")[0] == 0
    assert [row["rho"] for row in read_csv()[::2]] == ["0.05", "0.1", ""]
