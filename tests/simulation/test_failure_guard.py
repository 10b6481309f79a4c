"""A failure is counted where it happens, and never retried into success."""

from concurrent.futures import Future

import copies
import numpy as np
import pytest
from helpers import column, simulate

import slplink
from slplink.simulation.executors import finished


def strong(channel):
    return (np.abs(channel[..., 0, 0]) > 1.5).any()


class FussySlots(copies.ZF):
    def solve(self, slot):
        assert not strong(slot.channel)
        return super().solve(slot)


class FussyBlocks(copies.BlockZF):
    def solve_block(self, block):
        assert not strong(block.channel)
        return super().solve_block(block)


class FussyBatch(copies.BatchZF):
    def precode(self, problem):
        assert not strong(problem.channel) and problem.batch_shape[1:] == (5,)
        return super().precode(problem)


def test_slots_blocks_and_batches_fail_on_the_same_realizations(tmp_path):
    results = simulate([FussySlots, FussyBlocks, FussyBatch], block_length=5, sinr_db=3, out=tmp_path)
    assert len(set(column(results, "failures"))) == len(set(column(results, "bit_errors"))) == 1
    assert 0 < results.rows[0]["failures"] < 64 and results.rows[0]["failures"] % 5 == 0
    saved = [slplink.load_slot(tmp_path / fault["slot"]) for fault in results.faults.values()]
    assert [problem.batch_shape for problem in saved] == [(), (5,), (1, 5)]
    assert all(strong(problem.channel) for problem in saved)


def test_a_batch_that_fails_only_as_a_whole_gives_no_result():
    class OneAtATime(copies.BatchZF):
        def precode(self, problem):
            assert problem.batch_shape[0] == 1
            return super().precode(problem)

    results = simulate([OneAtATime, "ZF"], block_length=3)
    assert set(column(results, "precoder")) == {"ZF"} and "OneAtATime" in results.faults


def test_a_passing_failure_is_counted():
    class Once(copies.ZF):
        calls = 0

        def solve(self, slot):
            self.calls += 1
            if self.calls == 10:
                raise TimeoutError("the licence server")
            return super().solve(slot)

    results = simulate([Once], sinr_db=3)
    assert column(results, "failures") == [1] and "licence" in results.faults["Once"]["report"]


def test_a_failed_slot_keeps_a_users_constellation_and_the_kind_of_budget(tmp_path):
    qpsk = slplink.PSK(4)
    mine = slplink.Constellation("mine", 1j * qpsk.points, 1j * qpsk.normals, qpsk.pinned)
    results = simulate([FussySlots], modulation=mine, snr_db=10, budget="block", out=tmp_path)
    slot = slplink.load_slot(tmp_path / results.faults["FussySlots"]["slot"])
    assert (slot.constellation, slot.shared_budget, slot.power_budget) == (mine, True, 10)


def test_a_users_timeout_error_ends_the_run():
    class Remote(slplink.Channel):
        def draw(self, realizations, rng):
            raise TimeoutError("no answer")

    with pytest.raises(TimeoutError, match="no answer"):
        simulate("ZF", channel=Remote)
    future = Future()
    assert finished(future, 0) is None
    future.set_exception(TimeoutError("on a worker"))
    with pytest.raises(TimeoutError, match="on a worker"):
        finished(future, 0)
