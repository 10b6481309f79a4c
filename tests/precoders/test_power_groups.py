"""Groups of antennas with their own budgets, against CVXPY and the values of independent prototypes."""

import copies
import cvxpy as cp
import numpy as np
import pytest
from crossings import LimitedAntennas
from helpers import column, counts, gaussian, simulate

import slplink
from slplink import InputError

SIZES = (3, 1, 2, 2)
GROUPS = np.split(np.arange(8), np.cumsum(SIZES)[:-1])


def problem_of(seed, spread_db, modulation="qpsk", slots=(), users=5, **keys):
    rng, constellation = np.random.default_rng(seed), slplink.make_constellation(modulation)
    H = gaussian(rng, users, 8) * 10 ** (-rng.uniform(0, spread_db, (users, 4)).repeat(SIZES, axis=1) / 20)
    H /= np.linalg.norm(H, axis=1).min()
    return slplink.Problem(
        H, rng.choice(constellation.points, (*slots, users)), constellation, power_groups=SIZES, **keys
    )


def hottest(x):
    """Four times the hottest group's power, on average over the rows of x."""
    return 4 * max(np.mean(np.sum(np.abs(np.atleast_2d(x)[:, group]) ** 2, axis=1)) for group in GROUPS)


def best_margin(problem, has_free_gain=False):
    A, b, pinned = (
        each.reshape(problem.slots, 2 * problem.users, -1) for each in (problem.A, problem.b, problem.pinned)
    )
    x, margin, gain = cp.Variable((problem.slots, 16)), cp.Variable(), cp.Variable()
    limits = [cp.norm(x[:, np.r_[group, group + 8]], "fro") <= np.sqrt(problem.slots / 4) for group in GROUPS]
    slack = (gain - margin) * problem.constellation.spacing / 2
    for number, (rows, apex, is_inner) in enumerate(zip(A, b[..., 0], pinned[..., 0], strict=True)):
        scale = 1 / np.linalg.norm(rows, axis=1)
        excess = cp.multiply(scale, rows @ x[number] - gain * apex)
        limits += [excess >= -slack * scale, cp.multiply(is_inner, excess - slack * scale) <= 0]
    return cp.Problem(cp.Maximize(margin), limits + [gain == margin] * (not has_free_gain)).solve(cp.CLARABEL)


@pytest.mark.parametrize("spread_db", [0, 60])
@pytest.mark.parametrize(("modulation", "slots"), [("qpsk", ()), ("8psk", (5,)), ("16qam", ()), ("16qam", (5,))])
def test_maxmargin_comes_within_its_tolerance_of_cvxpy(modulation, slots, spread_db):
    shares = []
    for seed in range(6):
        problem = problem_of(seed, spread_db, modulation, slots, power_budget=1)
        solution = slplink.Balanced(slplink.MaxMargin(), "block").precode(problem)
        best = best_margin(problem, has_free_gain=modulation == "16qam" and not slots)
        shares.append(problem.worst_margin(solution.x, solution.gain).min() / best)
        assert hottest(solution.x) == pytest.approx(1) and shares[-1] < 1 + 1e-5
        assert not solution.ok.all() or shares[-1] > 0.99 - 1e-5
        assert solution.margin_bound is None or (solution.margin_bound > best * (1 - 1e-5)).all()
    assert np.mean(shares) > 0.99


def least_hottest_power(H, sinr):
    W, root, scale = cp.Variable(H.T.shape, complex=True), cp.Variable(), 1 / np.linalg.norm(H, axis=1)
    limits = [cp.norm(W[group], "fro") <= root for group in GROUPS]
    for k, row in enumerate(H * scale[:, None]):
        others = [row @ W[:, j] for j in range(len(H)) if j != k]
        limits.append(np.sqrt(sinr) * cp.norm(cp.hstack([*others, scale[k]])) <= cp.real(row @ W[:, k]))
    return 4 * cp.Problem(cp.Minimize(root), limits).solve(cp.CLARABEL) ** 2


@pytest.mark.parametrize("spread_db", [0, 60])
@pytest.mark.parametrize("seed", range(5))
def test_optimal_linear_agrees_with_cvxpy_under_a_target_and_under_a_budget(seed, spread_db):
    problem = problem_of(seed, spread_db, sinr_db=10)
    found, least = slplink.OptimalLinear().beamformers(problem), least_hottest_power(problem.channel, 10)
    assert found.status == "solved" and found.sinr == pytest.approx(10, rel=1e-6)
    assert [5 * hottest(found.matrix.T), found.uplink_powers.sum()] == pytest.approx([least] * 2, rel=1e-5)
    balanced = slplink.OptimalLinear().beamformers(problem.with_target(0, least))
    assert balanced.sinr == pytest.approx(10, rel=2e-5) and 5 * hottest(balanced.matrix.T) == pytest.approx(least)


def test_a_slot_without_a_solution_is_silent_and_leaves_the_others_their_optimum():
    problem = problem_of(0, 0, slots=(40,), users=16, power_budget=1)
    solution = slplink.MaxMargin().precode(problem)
    assert (solution.ok == slplink.ActiveSet().precode(problem).ok).all() and 0 < solution.ok.mean() < 1
    assert not solution.x[~solution.ok].any() and hottest(solution.x[solution.ok][0]) == pytest.approx(1)


def test_the_margins_and_the_hottest_powers_are_those_of_independent_prototypes():
    keys = {"users": 6, "antennas": 8, "power_groups": 4, "realizations": 3000}
    margins = column(simulate(["MaxMargin", "ActiveSet", "ZF"], snr_db=0, **keys), "margin")
    assert margins == pytest.approx([0.672, 0.570, 0.521], abs=0.02)
    (linear,) = simulate("OptimalLinear", sinr_db=10, block_length=400, **keys | {"realizations": 600}).rows
    assert linear["group_power_db"] == pytest.approx(14.31, abs=0.35)


class Reading(copies.ZF):
    def solve(self, slot):
        assert slot.power_groups == (2, 1, 1)
        return super().solve(slot)


class Hottest(slplink.Evaluator):
    def metrics(self, outcome):
        powers = np.abs(outcome.solution.x) ** 2 @ (3 * np.eye(3)[[0, 0, 1, 2]])
        return {"of_block": powers.mean(axis=1).max(axis=1), "of_slots": powers.max(axis=2).mean(axis=1)}


@pytest.mark.parametrize(
    ("keys", "name"), [({}, "of_block"), ({"budget": "slot"}, "of_slots"), ({"subcarriers": 4}, "of_block")], ids=str
)
def test_a_scheme_reads_the_groups_and_is_scaled_by_one_factor(keys, name):
    keys = keys | {"power_groups": [2, 1, 1], "block_length": 6, "evaluator": Hottest, "users": 2}
    (row,) = simulate(Reading, snr_db=40, **keys).rows
    assert row[name] == pytest.approx(1e4) and row["bit_errors"] == 0 and row["power_groups"] == "2+1+1"
    (row,) = simulate(Reading, sinr_db=5, **keys).rows
    assert row["group_power_db"] == pytest.approx(10 * np.log10(row[name])) and row["violation_max"] < 1e-9


def test_groups_of_one_are_a_limit_on_each_antenna_and_one_group_is_the_total_limit():
    keys = {"snr_db": 8, "block_length": 5}
    swept = simulate("MMSE", sweep={"power_groups": [1, 4]}, **keys)
    alone = simulate("MMSE", **keys), simulate("MMSE", transmitter=LimitedAntennas, **keys)
    assert column(swept, "bit_errors") == [each.rows[0]["bit_errors"] for each in alone]
    keys = {"snr_db": 0, "realizations": 100}
    peak, groups = simulate("MaxMargin", front_end="peak", **keys), simulate("MaxMargin", power_groups=4, **keys)
    assert column(groups, "margin") == pytest.approx(column(peak, "margin"), rel=0.01)


def test_flags_workers_and_resuming_change_no_count(cli):
    flags = ["cell_free", "--sweep", "power_groups=2,4", "--precoders", "MaxMargin", "SendGram", "--snr-db", "12"]
    flags += ["--block-length", "3", "--csi-error", "0.01"]
    assert cli(*flags, "--realizations", "60", "--out", "whole")[0] == 0
    assert cli(*flags, "--realizations", "20", "--out", "run")[0] == 0
    assert cli("run/run.json", "--realizations", "60", "--resume", "--out", "run")[0] == 0
    assert counts("run") == counts("whole") and {*column(slplink.Results.load("run"), "power_groups")} == {2, 4}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"power_groups": 3}, "does not divide 4 antennas"),
        ({"power_groups": [1, 2, 4]}, "name power_groups in the sweep"),
        ({"power_groups": 0}, "power_groups"),
        ({"power_groups": [1, 3], "front_end": "peak"}, "unequal sizes does not work with a front_end"),
        ({"power_groups": 2, "metrics": "capacity"}, "capacity under the total limit"),
        ({"power_groups": 2, "transmitter": LimitedAntennas}, "own power_limit"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate("ZF", snr_db=10, **keys)


def test_behind_an_array_a_block_has_no_bound():
    keys = {"antennas": 8, "power_groups": 4, "snr_db": 10, "block_length": 8, "array": ["fixed", "Hybrid(chains=6)"]}
    fixed, hybrid = simulate("MaxMargin", **keys).rows
    assert 1 < fixed["margin_bound"] / fixed["margin"] < 1.011 and hybrid["margin_bound"] is None
