import contextlib
import signal
import subprocess
import sys
from pathlib import Path

import distributed
import pytest
from helpers import SMALL, SMALL_FLAGS, counts

import slplink

SCHEME = """
import os
import signal
import slplink

class Fatal(slplink.ZF):
    '''Each call removes one fuse, if the folder holds any. The process that removes the last one is killed.'''

    def precode(self, problem):
        for fuse in ("first.fuse", "second.fuse", "last.fuse"):
            try:
                os.remove(fuse)
            except FileNotFoundError:
                continue
            if fuse == "last.fuse":
                os.kill(os.getpid(), signal.SIGKILL)
            break
        return super().precode(problem)
"""


@contextlib.contextmanager
def dask(folder, *words):
    command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_a_cluster_gives_the_same_counts_even_when_a_worker_is_killed(cli):
    Path("fatal.py").write_text(SCHEME)
    (away := Path("elsewhere")).mkdir()
    keys = SMALL | {"precoders": ["PSLP-LA", "fatal.py:Fatal"], "realizations": 8000, "target_errors": 3000}
    expected = counts(slplink.run(**keys))
    worker = ("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".")
    with (
        dask(away, "scheduler", "--port", "0"),
        dask(away, *worker) as one,
        dask(away, *worker) as other,
        distributed.Client(scheduler_file=str(away / "scheduler.json"), timeout=60) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        assert counts(slplink.run(client=client, **keys)) == expected

        staged = SMALL | {"precoders": "VP", "sampling": "importance", "realizations": 600, "metrics": "rate"}
        staged |= {"block_length": 12, "receiver_gain": "pilots", "doppler": 0.002}
        here, there = (slplink.run(**staged, **place).rows[0] for place in ({}, {"client": client}))
        for name in ("bit_errors", "ber", "ber_high", "rate"):
            assert there[name] == pytest.approx(here[name], rel=1e-9)

        wideband = SMALL | {"precoders": "CI-OFDM", "sinr_db": None, "snr_db": 5, "front_end": "1bit"}
        wideband |= {"subcarriers": 8, "fft_size": 32, "channel": "Taps(count=3)", "realizations": 300}
        here, there = (slplink.run(**wideband, **place).rows[0] for place in ({}, {"client": client}))
        assert (there["bit_errors"], there["aclr_db"]) == pytest.approx((here["bit_errors"], here["aclr_db"]))

        for name in ("first", "second", "last"):
            (away / f"{name}.fuse").touch()
        flags = ["--realizations", "8000", "--target-errors", "3000", "--scheduler", client.scheduler.address]
        assert cli("ber_vs_sinr", *SMALL_FLAGS, *flags, "--precoders", *keys["precoders"])[0] == 0
        assert {process.poll() for process in (one, other)} == {None, -signal.SIGKILL}
        assert counts("run") == expected


def test_without_dask_the_message_says_what_to_install(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask[distributed]" in refusal("ber_vs_sinr", "--scheduler", "tcp://127.0.0.1:1")


@pytest.mark.slow
def test_workers_that_dask_pauses_are_noticed(cli, monkeypatch, caplog):
    """The worker's limit is below what it takes to load slplink, and no nanny restarts it."""
    monkeypatch.setattr("slplink.simulation.cluster.PAUSED_PATIENCE", 0)
    with (
        dask(".", "scheduler", "--port", "0"),
        dask(".", "worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".", "--memory-limit", "200MB"),
        distributed.Client(scheduler_file="scheduler.json", timeout=60) as client,
    ):
        client.wait_for_workers(1, timeout=60)
        with pytest.raises(slplink.SlplinkError, match=r"paused 1 of 1 workers.*0.2 GB. Give each worker process 3 GB"):
            slplink.run(client=client, precoders="ZF", realizations=10**7, max_time=120, out="run", **SMALL)
    assert "Dask has paused" in caplog.text and Path("run/checkpoint.json").exists()
