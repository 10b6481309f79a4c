"""Leaks, crashes, interrupts and large arrays: each ends in a result, or in a message that names its cause."""

import _thread
import signal
import threading
import time
import tracemalloc
from pathlib import Path

import copies
import numpy as np
import pytest
from helpers import column, counts, gaussian, limited_problem, simulate

import slplink

PARTS = """
import ctypes, os
import numpy as np
import slplink

def full(*arguments, **options):
    raise MemoryError

class Leaking(slplink.Precoder):
    # After 600 slots, nothing in its process gets memory any more.
    calls = 0
    def solve(self, slot):
        Leaking.calls += 1
        if Leaking.calls > 600:
            np.empty = full
            raise MemoryError
        return np.linalg.pinv(slot.channel) @ (slot.amplitude * slot.symbols)

class Greedy(slplink.Precoder):
    def solve(self, slot):
        return np.zeros(2**55)

class Channel(slplink.RayleighChannel):
    def draw(self, realizations, rng):
        os._exit(3)

class AtOnce(slplink.FrontEnd):
    def project(self, x):
        ctypes.string_at(0)

class Later(slplink.Peak):
    def distort(self, x):
        return os._exit(3) if len(x) > 100 else super().distort(x)
"""
RUN = ["ber_vs_snr", "--users", 3, "--antennas", 4, "--snr-db", 5, "--workers", 1, "--out", "run", "--quiet"]


@pytest.fixture(autouse=True)
def parts(cli):
    Path("own.py").write_text(PARTS)


@pytest.mark.slow
def test_a_leak_costs_a_new_worker_and_no_result(cli):
    status, _, err = cli(*RUN, "--realizations", 700, "--precoders", "own.py:Leaking", "ZF")
    assert status == 0 and "Check whether the scheme own.py:Leaking keeps arrays" in err and "fewer" not in err
    leaking, zero_forcing = counts("run").values()
    assert leaking == zero_forcing and leaking[0] == 700


def test_a_scheme_that_asks_for_too_much_fails_alone(cli, in_process):
    status, _, err = cli(*RUN, "--precoders", "own.py:Greedy", "ZF", "--realizations", 20)
    assert status == 1 and "own.py:Greedy failed" in err and "MemoryError" in err
    assert column(slplink.Results.load("run"), "label") == ["ZF"]


def test_a_full_main_process_names_the_suspects_and_does_not_ask_for_fewer_workers_than_one():
    class Full(slplink.Evaluator):
        def metrics(self, outcome):
            raise MemoryError

    with pytest.raises(slplink.SlplinkError, match=r"Use a smaller .* the scheme ZF or the evaluator Full") as raised:
        simulate(copies.ZF, evaluator=Full)
    assert isinstance(raised.value, MemoryError)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "part", "expected_status", "message"),
    [
        ("--channel", "own.py:Channel", 1, "The likely cause is the channel own.py:Channel"),
        ("--front-end", "own.py:AtOnce", 2, "the front end own.py:AtOnce crashed"),
        ("--front-end", "own.py:Later", 1, "The likely cause is the front end own.py:Later"),
    ],
)
def test_a_part_from_a_file_that_crashes_is_named(cli, flag, part, expected_status, message):
    status, _, err = cli(*RUN, "--precoders", "ZF", flag, part, "--realizations", 200)
    assert status == expected_status and message in err


def test_ctrl_c_reaches_the_caller_while_the_mixed_integer_solver_is_within_a_slot(monkeypatch):
    inside, released = threading.Event(), threading.Event()
    solvers = []

    def solver_that_sees_no_signal(*arguments, **options):
        solvers.append(threading.current_thread())
        inside.set()
        while not released.is_set():
            try:
                time.sleep(0.01)
            except KeyboardInterrupt:
                return pytest.fail("the solver runs on the caller's thread")
        raise RuntimeError("abandoned")

    monkeypatch.setattr("scipy.optimize.milp", solver_that_sees_no_signal)
    threading.Thread(target=lambda: inside.wait(60) and _thread.interrupt_main()).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            slplink.MixedInteger().precode(limited_problem(2, 4, "qpsk", "1bit"))
        assert solvers[0].is_alive() and solvers[0].daemon
    finally:
        released.set()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("case", ["own points", "beams"])
def test_a_long_block_needs_memory_for_its_signals_alone(case):
    points = slplink.Constellation.from_points(slplink.QAM(256).points * np.exp(0.1j))
    keys = {
        "own points": {"modulation": points, "users": 8, "antennas": 8, "block_length": 12_500},
        "beams": {"beams_deg": [0], "users": 2, "antennas": 2, "block_length": 100_000},
    }[case]
    simulate("ZF", sinr_db=30, realizations=1, **keys | {"block_length": 2})  # loads the libraries
    tracemalloc.start()
    try:
        assert simulate("ZF", sinr_db=30, realizations=1, **keys).rows
        assert tracemalloc.get_traced_memory()[1] < 150e6  # one value for each point, or each angle, takes 300 MB
    finally:
        tracemalloc.stop()


def test_a_long_block_gets_the_mean_of_its_beampatterns():
    class Whole(slplink.Evaluator):
        def metrics(self, outcome):
            return {"broadside": slplink.beampattern(outcome.solution.x)[..., 90].mean(axis=1)}

    channel = gaussian(np.random.default_rng(0), 2, 3, 4)
    results = simulate("ZF", channel=channel, beams_deg=0, block_length=9000, realizations=2, evaluator=Whole)
    at_broadside = [row["beampattern"] for row in results.table("curves") if row["angle_deg"] == 0]
    assert at_broadside == pytest.approx(column(results, "broadside"))
