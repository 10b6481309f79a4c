"""Ctrl-C and SIGTERM stop a kernel, however much work its options allow."""

import json
import signal
import subprocess
import threading

import pytest
from helpers import COMMAND, limited_problem, random_problem

import slplink
from slplink.support import interrupts

NEVER = {"tolerance": 0, "max_iterations": 10**8}


@pytest.fixture
def ctrl_c_in_a_kernel(monkeypatch):
    """Ctrl-C arrives when a kernel first checks for it. A kernel that never checks would hardly end."""
    pressed = threading.Event()

    def press(check=interrupts.raise_if_abandoned):
        if not pressed.is_set():
            pressed.set()
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        check()

    monkeypatch.setattr(interrupts, "raise_if_abandoned", press)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.mark.usefixtures("ctrl_c_in_a_kernel")
@pytest.mark.parametrize(
    ("scheme", "front_end"),
    [
        (slplink.VP(search="exact", max_nodes=10**10), None),
        (slplink.VP(search="exact", max_nodes=10**10, threads=2), None),
        (slplink.PSLPLA(**NEVER), None),
        (slplink.PSLPLA(units=2, **NEVER), None),
        (slplink.EGPA(**NEVER), None),
        (slplink.WMMSE(**NEVER), "ideal"),
        (slplink.MaxMargin(**NEVER | {"tolerance": 1e-9}), "peak"),
        (slplink.SQUID(steps=10**6), "1bit"),
        (slplink.C2PO(steps=10**6), "1bit"),
    ],
    ids=repr,
)
def test_ctrl_c_ends_a_kernel_and_its_threads(scheme, front_end):
    if front_end:
        problem = limited_problem(60, 64, "qpsk", front_end, batch=(4,), budget=1000.0)
    else:
        problem = random_problem(64, 64, "16qam", batch=(32,))
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        scheme.precode(problem)
    for thread in filter(threading.Thread.is_alive, set(threading.enumerate()) - before):
        thread.join(120)  # Ctrl-C may arrive while a thread is being started, and that thread then ends by itself
        assert not thread.is_alive()


ANNOUNCING = """
import sys
from slplink.scenario.cli import main
from slplink.support import interrupts

def announce():
    interrupts.raise_if_abandoned = lambda: None
    print(flush=True)

interrupts.raise_if_abandoned = announce
sys.exit(main())
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_stops_within_an_endless_search_and_saves_its_sums(tmp_path, stop):
    """The small system is finished before the search in the large one begins."""
    words = ["ber_vs_snr", "--users", "2", "64", "--antennas", "64", "--modulation", "16qam", "--snr-db", "30"]
    words += ["--precoders", "VP(search=exact, max_nodes=1e10)", "--realizations", "8", "--workers", "1", "--out", "."]
    command = [COMMAND[0], "-c", f"import signal; signal.signal(2, signal.default_int_handler){ANNOUNCING}", *words]
    with subprocess.Popen([*command, "--quiet"], cwd=tmp_path, stdout=subprocess.PIPE) as run:
        try:
            run.stdout.readline()
            run.send_signal(stop)
            assert run.wait(120) == 130
        finally:
            run.kill()
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["status"] == "interrupted" and [row["users"] for row in record["rows"]] == [2]
