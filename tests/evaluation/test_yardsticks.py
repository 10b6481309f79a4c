"""The capacity against CVXPY, and the Gaussian rate against the SINRs of known matrices."""

import copies
import cvxpy as cp
import numpy as np
import pytest
from crossings import LimitedAntennas, UnitColumns
from helpers import column, gaussian, near, simulate

import slplink
from slplink.evaluation.capacity import sum_capacity


@pytest.mark.parametrize(("shape", "snr"), [((1, 4, 4), 100), ((1, 6, 2), 10), ((1, 3, 5), 0.05), ((3, 2, 3), 2)])
def test_the_capacity_is_that_of_cvxpy(shape, snr):
    H = gaussian(np.random.default_rng(0), *shape) * np.logspace(0, -1, shape[1])[:, None]
    q, total = cp.Variable(shape[:2], nonneg=True), 0
    for powers, matrix in zip(q, H, strict=True):
        outer = [np.outer(row.conj(), row) for row in matrix]
        real = [np.block([[each.real, -each.imag], [each.imag, each.real]]) for each in outer]
        total += cp.log_det(np.eye(2 * shape[2]) + sum(powers[k] * each for k, each in enumerate(real))) / 2
    expected = cp.Problem(cp.Maximize(total), [cp.sum(q) <= shape[0] * snr]).solve(cp.CLARABEL) / shape[0] / np.log(2)
    (bits,), (gap,) = sum_capacity(H[None], snr)
    assert bits == pytest.approx(expected, abs=1e-5) and gap < 1e-5


def test_a_run_has_the_capacity_of_its_draws_and_draws_it_once():
    keys = {"users": 8, "antennas": 8, "snr_db": [10, 20], "modulation": ["qpsk", "64qam"], "block_length": 8}
    results = simulate(["ZF", "VP"], metrics=["rate", "capacity"], realizations=1000, noise_variance=3, **keys)
    assert all(row["rate"] < row["capacity"] and row["capacity_gap"] < 1e-5 for row in results.rows)
    assert near(results.rows[1], "capacity", 5.508) and len(set(column(results, "capacity"))) == 2
    _, rates = results.plots()
    assert [(each.name, each.line) for each in rates.series if not each.points] == [
        ("Capacity", [(row["snr_db"], row["capacity"]) for row in results.rows[:2]])
    ]


def test_each_channel_has_its_own_line_of_capacity():
    results = simulate("ZF", metrics="capacity", snr_db=[0, 10], channel="Kronecker", sweep={"correlation": [0, 0.95]})
    assert [len(each.line) for each in results.plots()[1].series] == [2, 2]


def test_a_silent_channel_has_no_capacity():
    assert sum_capacity(np.zeros((2, 1, 3, 4)), 10).bits.tolist() == [0, 0]


class Expected(slplink.Evaluator):
    """The rate of MMSE, from its matrix."""

    def metrics(self, outcome):
        problem, true = outcome.problem, outcome.draw.channel
        H, budget = problem.channel, problem.power_budget
        W = H.conj().mT @ np.linalg.inv(H @ H.conj().mT + 3 * (2 / budget + problem.error_variance) * np.eye(3))
        powers = np.abs(true @ W) ** 2 * budget / np.mean(np.abs(W) ** 2, axis=1).sum(axis=(1, 2))[:, None, None, None]
        own = powers.diagonal(0, 2, 3)
        return {"expected": np.log2(1 + own / (powers.sum(axis=-1) - own + 2)).mean(axis=(1, 2))}


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({}, 1),
        ({"csi_error": 0.05, "modulation": "16qam"}, 1),
        ({"receiver_gain": "pilots", "block_length": 10, "modulation": "16qam"}, 0.6),
        ({"subcarriers": 4, "fft_size": 8, "channel": "Taps(count=3)", "realizations": 5}, 0.8),
    ],
)
def test_the_gaussian_rate_is_that_of_the_schemes_matrix(keys, share):
    class Own(slplink.Precoder):
        def solve(self, slot):
            return copies.regularised(slot, 3 * (2 / slot.power_budget + slot.error_variance)) @ slot.symbols

    for row in simulate(
        ["MMSE", Own], metrics="gaussian_rate", snr_db=12, noise_variance=2, evaluator=Expected, **keys
    ).rows:
        assert row["gaussian_rate"] == pytest.approx(share * row["expected"])


@pytest.mark.parametrize(("modulation", "expected"), [("qpsk", np.log2(11)), ("bpsk", np.log2(21) / 2)])
def test_under_a_target_it_is_the_rate_of_that_target(modulation, expected):
    results = simulate(["ZF", "OptimalLinear"], sinr_db=10, modulation=modulation, metrics="gaussian_rate")
    assert column(results, "gaussian_rate") == pytest.approx([expected] * 2)


def test_a_users_power_limit_lowers_it():
    free, limited = (
        simulate(UnitColumns, snr_db=20, metrics="gaussian_rate", **own).rows[0]
        for own in ({}, {"transmitter": LimitedAntennas})
    )
    assert 0.2 < free["gaussian_rate"] - limited["gaussian_rate"] < 1.5


@pytest.mark.parametrize("length", [1, 20])
def test_it_is_empty_for_a_scheme_that_is_not_linear(length):
    keys = {"snr_db": 10, "metrics": "gaussian_rate", "block_length": length}
    assert column(simulate(["ActiveSet", "CI-MMSE", "THP", "CI-BLP"], **keys), "gaussian_rate") == [None] * 4
    assert column(simulate("ZF", front_end="peak", **keys), "gaussian_rate") == [None]


def test_the_capacity_needs_a_budget():
    with pytest.raises(slplink.InputError, match="needs a power budget"):
        simulate("ZF", metrics="capacity")
