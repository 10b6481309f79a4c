"""Each column against its definition, on outcomes made by hand."""

import dataclasses

import numpy as np
import pytest
from helpers import column, simulate
from scipy import stats

import slplink
from slplink import PSK, QAM, Evaluator, Outcome, Problem, Solution
from slplink.channels.state import ChannelState
from slplink.core.context import EMPTY
from slplink.core.grid import Grid
from slplink.core.streams import Streams
from slplink.link.chunks import Chunks
from slplink.link.draw import Draw
from slplink.link.random_streams import Seeds


def outcome(sizes, constellation=None, status="solved", wrong=0, seconds=0.0, trace=None):
    """One user on the channel 1, sent ``sizes[r][l]`` times its symbol, with the first few bits detected wrongly."""
    constellation, sizes = constellation or PSK(4), np.array(sizes, float)[..., None]
    symbols = np.full(sizes.shape, constellation.points[0])
    problem = Problem(np.ones((len(sizes), 1, 1, 1)), symbols, constellation)
    bits = np.zeros((*sizes.shape, constellation.bits_per_symbol), bool)
    detected = (np.arange(bits.size) < wrong).reshape(bits.shape)
    values = Grid(symbols.shape[1]), Streams(problem.users, problem.constellation), Seeds(0, Chunks(256, 256), 0)
    channels = ChannelState(problem.channel, problem.channel, EMPTY, EMPTY)
    draw, x = Draw(problem, bits, bits, 0 * symbols, *values, channels), sizes * symbols
    solution = Solution(x, np.arange(x.size).reshape(x.shape[:2]), status, trace)
    return Outcome(draw, solution, seconds, x, np.ones(x.shape), problem.margins(x), detected, None, True)


def summary(*outcomes):
    evaluator = Evaluator()
    for each in outcomes:
        evaluator.update(each)
    return evaluator.summary()


def db(power):
    return pytest.approx(10 * np.log10(power))


@pytest.mark.parametrize("users", [3, 40])
def test_a_slots_violation_is_that_of_its_worst_user(users):
    class Short(slplink.Precoder):
        def solve(self, slot):
            sizes = np.r_[1, 0.7, np.full(users - 2, 0.9)]
            return np.linalg.pinv(slot.channel) @ (sizes * slot.amplitude * slot.symbols)

    row = simulate(Short, users=users, antennas=users + 2, realizations=4).rows[0]
    assert (row["violation_max"], row["violation_mean"], row["outage"]) == pytest.approx((0.3, 0.3, 1 - 1 / users))


def test_counts_and_means():
    row = summary(outcome([[0.5, 2], [1, 0.995]], wrong=3, seconds=0.006), outcome([[4, 0.98]], seconds=0.006))
    sizes = np.array([0.5, 2, 1, 0.995, 4, 0.98])
    names = ("realizations", "slots", "bits", "bit_errors", "symbols", "symbol_errors", "outages", "failures")
    assert [row[name] for name in names] == [3, 6, 12, 3, 6, 2, 2, 0]
    assert (row["ber"], row["ser"], row["time_ms"], row["iterations"]) == pytest.approx((1 / 4, 1 / 3, 2, 7 / 6))
    assert (row["power_db"], row["power_geometric_db"]) == (db(np.mean(sizes**2)), db(stats.gmean(sizes**2)))
    assert row["power_feasible_db"] == db(np.mean(np.maximum(sizes, 1) ** 2))
    assert (row["violation_max"], row["violation_mean"]) == pytest.approx((0.5, np.mean(1 - sizes)))
    assert row["ber_expected"] == pytest.approx(stats.norm.sf(sizes).mean())


def test_power_is_feasible_only_where_a_scale_makes_it_so():
    assert summary(outcome([[1, 0]]))["power_feasible_db"] is None
    assert summary(outcome([[1, 1e-3]]))["power_feasible_db"] == pytest.approx(0, abs=1e-9)
    assert summary(outcome([[1, 1]], QAM(16)))["power_feasible_db"] == db(0.2)
    assert summary(outcome([[1, 1.001]], QAM(16)))["power_feasible_db"] is None


def test_slots_that_are_not_ok():
    failing = outcome([[2, 0, 0]] * 3, status=["solved", "infeasible", "error"])
    assert summary(failing, failing, failing)["power_geometric_db"] is None
    row = summary(*[failing] * 3, outcome([[2, 5, 5]], status=["solved", "uncertified", "infeasible"]))
    assert (row["failures"], row["statuses"]) == (20, "error: 9; infeasible: 10; uncertified: 1")
    assert (row["power_geometric_db"], row["ok_fraction"]) == (db(4), 1 / 3)


def test_traces_and_points_merge_and_survive_storage():
    short, long = Evaluator(samples=3), Evaluator(samples=3)
    short.update(outcome([[1, 2]], trace=np.ones((1, 2, 1, 4))))
    long.update(outcome([[3, 4]], trace=np.arange(16.0).reshape(1, 2, 2, 4)))
    both = Evaluator().restore(short.merged(long).state())
    np.testing.assert_array_equal(both.trace, [[10, 12, 14, 16], [18, 20, 22, 24]])
    np.testing.assert_allclose(both.points, [[n / 2**0.5, n / 2**0.5, 0] for n in (1, 2, 3)])
    assert (short.realizations, both.realizations) == (1, 2)
    with pytest.raises(slplink.InputError, match="no outcome"):
        Evaluator().summary()


def test_a_users_metric_gets_students_interval():
    class Mine(Evaluator):
        def metrics(self, outcome):
            return {"size": np.abs(outcome.received[:, 0])}

    evaluator, sizes = Mine(), [1, 2, 4, 8]
    evaluator.update(outcome(np.c_[sizes]))
    row, interval = evaluator.summary(), stats.ttest_1samp(sizes, 0).confidence_interval()
    assert (row["size_low"], row["size"], row["size_high"]) == pytest.approx((interval.low, 3.75, interval.high))
    assert evaluator.summary(distinct=1)["size_high"] - 3.75 == pytest.approx(2 * (interval.high - 3.75))


def test_the_expected_ber_is_absent_unless_it_held_throughout():
    without = dataclasses.replace(outcome([[1]]), nearest_point=False)
    assert "ber_expected" not in summary(outcome([[1]]), without)


def test_the_coded_columns():
    class Spoiling(slplink.Receiver):
        def decode(self, y, noise_variance):
            message = super().decode(y, noise_variance)
            message[:, 0, :3] ^= True
            return message

    (row,) = simulate("ZF", sinr_db=20, block_length=16, code_rate=0.5, realizations=4, receiver=Spoiling).rows
    assert (row["codewords"], row["block_errors"], row["message_bits"], row["message_bit_errors"]) == (12, 4, 192, 12)
    assert row["bler_high"] == pytest.approx(stats.binomtest(4, 12).proportion_ci().high)


def test_points_under_a_budget_lie_over_the_regions_that_they_were_designed_for():
    results = simulate(["ActiveSet", "MRT"], antennas=16, users=8, snr_db=10, samples=512)
    slp, linear = (np.abs([each["real"], each["imag"]]) * 2**0.5 for each in results.record["points"])
    assert slp.min() == pytest.approx(1, abs=1e-5) and linear.mean() == pytest.approx(1, abs=0.05)
    assert column(results, "violation_max")[0] == pytest.approx(0, abs=1e-9)


def test_a_silent_slot_that_counts_as_solved_leaves_the_geometric_mean_finite():
    assert np.isfinite(summary(outcome([[0, 2]]))["power_geometric_db"])
