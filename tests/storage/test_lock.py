"""The folder's lock on a file system without ``flock``."""

import errno
import socket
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
    assert not Path("run/.owner").exists()
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another run is using"):
            simulate("ZF", out="run", resume=True)
        holder.kill()
    monkeypatch.setattr(lock.time, "sleep", lambda _: pytest.fail("a dead process here needs no wait"))
    assert Path("run/.owner").exists()
    assert simulate("ZF", out="run", resume=True, realizations=80).rows[0]["realizations"] == 80


@pytest.mark.parametrize("mark", ["elsewhere 1 a 7", f"{socket.gethostname()} 1 a", ""], ids=["far", "reused", "empty"])
def test_a_mark_that_has_stopped_changing_is_taken_over(monkeypatch, mark):
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.2)
    Path("run").mkdir()
    Path("run/.owner").write_text(mark)
    with lock.claim(Path("run")):
        assert Path("run/.owner").read_text() != mark
        Path("run/.owner").write_text("a successor")
    assert Path("run/.owner").read_text() == "a successor"
