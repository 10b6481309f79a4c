"""Stopping rules, resuming, and failures."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import COMMAND, SMALL, SMALL_FLAGS, counts, read_csv

import slplink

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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_ctrl_c_writes_what_there_is_and_says_how_to_go_on(cli):
    # A script's background jobs inherit an ignored SIGINT. In a terminal it has its default action.
    as_in_a_terminal = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
    as_in_a_terminal += "os.execv(sys.argv[1], sys.argv[1:])"
    words = [sys.executable, "-c", as_in_a_terminal, *COMMAND, *RUN, "--realizations", "1e9", "--workers", "2"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            wait_for_progress(process)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "bit error rate" in out and "Traceback" not in err
    assert read_csv()[0]["stop_reason"] == "interrupted" and Path("run/figure.png").exists()
    advice = err.partition("To go on: slplink ")[2].splitlines()[0].split()
    assert cli(*advice, "--workers", "1", "--realizations", saved_realizations() + 1)[0] == 0
    assert read_csv()[0]["stop_reason"] == "realizations"


@pytest.mark.slow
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
