"""The folder's lock on a file system without ``flock``."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import simulate

from slplink import InputError
from slplink.storage import lock

fcntl = pytest.importorskip("fcntl")
HOLDER = """
import errno, fcntl, pathlib, sys
from slplink.storage.lock import claim

def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = flock
with claim(pathlib.Path("run")):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch, cli):
    def flock(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(monkeypatch):
    simulate("ZF", out="run")
    assert not Path("run/.lease").exists()
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        monkeypatch.setattr(lock, "WAIT_SECONDS", 0)  # so neither the refusal nor the takeover can rest on a wait
        with pytest.raises(InputError, match="another run is using"):
            simulate("ZF", out="run", resume=True)
        holder.kill()
    assert Path("run/.lease").exists()
    assert simulate("ZF", out="run", resume=True, realizations=80).rows[0]["realizations"] == 80


def test_a_lease_that_is_no_longer_renewed_is_taken_over_and_its_owner_leaves_the_successor_alone(monkeypatch):
    """To its successor, a suspended run looks like one that was killed on another machine."""
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    words = [sys.executable, "-c", f"from slplink.storage import lock; lock.LEASE_SECONDS = 0.1\n{HOLDER}"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        holder.send_signal(signal.SIGSTOP)
        os.waitpid(holder.pid, os.WUNTRACED)
        with contextlib.ExitStack() as successor:
            try:
                successor.enter_context(lock.claim(Path("run")))
            finally:
                holder.send_signal(signal.SIGCONT)
            holder.communicate()
            assert Path("run/.lease").exists()
