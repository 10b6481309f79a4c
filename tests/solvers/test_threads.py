"""``threads=``, and the warm start of ActiveSet: neither may change an answer."""

import sys
import threading

import numpy as np
import pytest
import textbook
import threadpoolctl
from helpers import distance, gaussian, simulate

import slplink
from slplink import InputError
from slplink.solvers import pivoting, threads

SHAPES = [((37,), (37,)), ((7, 1), (7, 40)), ((), (700,)), ((1, 5), (60, 5)), ((1, 1), (1, 261)), ((1, 1), (300, 3))]


def problem_of(channels, slots, users=18, antennas=20, modulation="qpsk", sinr_db=10):
    rng, constellation = np.random.default_rng(0), slplink.make_constellation(modulation)
    channel, symbols = gaussian(rng, *channels, users, antennas), rng.choice(constellation.points, (*slots, users))
    return slplink.Problem(channel, symbols, constellation, sinr_db, power_budget=30)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("slplink.solvers.threads.LEAST_WORK", 64)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("shapes", SHAPES)
@pytest.mark.parametrize("name", ["ActiveSet", "ISCF", "CI-MMSE", "ZF", "MMSE", "MRT", "EGPA", "PSLP-LA"])
def test_threads_change_no_bit(name, shapes):
    problem = problem_of(*shapes)
    one, three = (slplink.make_precoder(name, threads=count).precode(problem) for count in (1, 3))
    for field in ("x", "iterations", "status", "gain", "gain_stated"):
        assert np.array_equal(getattr(one, field), getattr(three, field)), field


@pytest.mark.usefixtures("small_pieces")
def test_traces_stated_gains_and_failures_come_through():
    problem = problem_of((9,), (9,), 3, 4)
    problem = problem.with_channel(problem.channel * (np.arange(9) > 0)[:, None, None])
    one, two = (slplink.EGPA(trace=True, threads=count).precode(problem) for count in (1, 2))
    assert np.array_equal(one.trace, two.trace) and two.ok.tolist() == [False] + [True] * 8
    one, two = (slplink.ZF(power="matched", threads=count).precode(problem) for count in (1, 2))
    assert np.array_equal(one.gain, two.gain) and two.gain_stated.all() and two.untimed_seconds > 0


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("shapes", [((2,), (2,)), ((), (256,))])
def test_the_pieces_run_at_once_and_blas_is_left_as_it_was(shapes):
    both, inside = threading.Barrier(2), []

    def blas_threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    class Meeting(slplink.ZF):
        def solve_batch(self, problem):
            both.wait(timeout=30)
            inside.append(blas_threads())
            return super().solve_batch(problem)

    slplink.ZF().precode(problem_of(*shapes))
    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        Meeting(threads=2).precode(problem_of(*shapes))
        assert (inside, blas_threads()) == ([{1}, {1}], before) and 2 in before


def test_thread_pools_are_looked_for_again_only_after_an_import(monkeypatch):
    found = threads.native_pools()
    assert threads.native_pools() is found
    monkeypatch.setitem(sys.modules, "a_library_with_its_own_blas", sys)
    assert threads.native_pools() is not found


def test_a_run_gives_the_same_counts_and_names_the_threads():
    one, two = simulate(["ActiveSet", "ActiveSet(threads=2)"], users=18, antennas=20, realizations=256, sinr_db=3).rows
    assert (two["label"], two["bit_errors"]) == ("ActiveSet(threads=2)", one["bit_errors"])


def test_what_runs_in_python_refuses_threads():
    class Own(slplink.PSLPLA):
        def solve(self, slot):
            return super().solve(slot)

    for cls in (Own, slplink.ALM, slplink.GaussSeidelADMM):
        with pytest.raises(InputError, match="runs on one"):
            cls(threads=2)


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "64psk"])
@pytest.mark.parametrize("users", [17, 20])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_warm_start_saves_steps_and_stays_exact(modulation, users, scale, monkeypatch):
    problem = problem_of((2, 1), (2, 150), users, 20, modulation, sinr_db=np.linspace(8, 12, users))
    problem = problem.with_channel(problem.channel * scale * np.geomspace(1, 3, users)[:, None])
    warm = slplink.ActiveSet().precode(problem)
    monkeypatch.setattr(pivoting, "WARM_USERS", 21)
    cold = slplink.ActiveSet().precode(problem)
    assert warm.ok.all() and distance(warm.x, cold.x) < 1e-9
    assert warm.iterations.mean() < 0.5 * cold.iterations.mean()
    if scale == 1:
        assert distance(warm.x[1, 140], textbook.stated_optimum(problem.slot((1, 140)))) < 1e-6


def test_the_warm_start_serves_more_users_than_antennas():
    problem = problem_of((1, 1), (1, 40), 22, 20)
    block = slplink.ActiveSet().precode(problem)
    alone = slplink.Solution.collect(problem, slplink.ActiveSet().precode)
    assert np.array_equal(block.status, alone.status) and distance(block.x, alone.x) < 1e-7
    assert block.iterations.mean() < 0.5 * alone.iterations.mean()
