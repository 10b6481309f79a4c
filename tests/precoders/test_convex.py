"""Schemes in CVXPY, against ActiveSet and against programs that are stated anew for each slot."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import column, distance, random_problem, simulate, simulate_ofdm

import slplink
from slplink.solvers.cone_program import ConeProgram


class LeastPower(slplink.ConvexPrecoder):
    def program(self, x, slot):
        return cp.Problem(cp.Minimize(cp.sum_squares(x)), slot.regions(x))


class Scaling(LeastPower):
    homogeneous = True


class LargestGain(slplink.ConvexPrecoder):
    def program(self, x, slot):
        gain = cp.Variable()
        return cp.Problem(cp.Maximize(gain), [*slot.regions(x, gain), cp.sum_squares(x) <= slot.power_budget])


class Ridge(slplink.ConvexPrecoder):
    def __init__(self, ridge=1.0):
        self.ridge = ridge

    def program(self, x, slot):
        return cp.Problem(cp.Minimize(cp.sum_squares(slot.channel @ x - slot.target) + self.ridge * cp.sum_squares(x)))


@pytest.mark.parametrize(("modulation", "users"), [("bpsk", 4), ("8psk", 7), ("16qam", 4), ("16qam", 7), ("16apsk", 4)])
def test_the_least_power_is_the_optimum_and_an_infeasible_slot_says_so(modulation, users):
    problem = random_problem(users, 5, modulation, batch=(3, 4), unequal=True)
    ours, exact = LeastPower().precode(problem), slplink.ActiveSet().precode(problem)
    assert np.array_equal(ours.status, exact.status) and (users == 4 or not ours.ok.all())
    np.testing.assert_allclose(ours.power, exact.power, rtol=1e-6)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_the_gain_may_be_a_variable(modulation):
    problem = random_problem(3, 4, modulation, batch=(5,), power_budget=7)
    exact = slplink.ActiveSet().precode(problem)
    assert distance(LargestGain().precode(problem).x, exact.x * np.sqrt(7 / exact.power)[:, None]) < 1e-3
    with pytest.raises(slplink.UnsupportedError, match="no budget"):
        LargestGain().check(random_problem(3, 4))


def test_the_channel_and_the_targets_follow_the_slot_and_an_option_follows_the_object():
    problem, scheme = random_problem(3, 4, "16qam", batch=(5,), unequal=True), Ridge()
    H, target = problem.channel, problem.amplitude * problem.symbols
    for scheme.ridge in (0.5, 3.0):
        expected = H.conj().mT @ np.linalg.solve(H @ H.conj().mT + scheme.ridge * np.eye(3), target[..., None])
        assert distance(scheme.precode(problem).x, expected[..., 0]) < 1e-6


@pytest.mark.parametrize(("is_mixed", "is_quick"), [(False, True), (True, False)])
def test_the_matrices_are_kept_only_if_each_entry_follows_one_parameter(is_mixed, is_quick):
    x, first, second = cp.Variable(2), cp.Parameter(2, value=[4.0, -5.0]), cp.Parameter(2, value=[-7.0, 1.0])
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(x)), [x >= (first + second if is_mixed else 3 * first - 1), x <= second + 20]
    )
    assert ConeProgram(program).solved_quickly() == is_quick
    if is_quick:
        np.testing.assert_allclose(x.value, [11, 0], atol=1e-4)


@pytest.mark.parametrize("level_db", [-90, 100])
def test_a_level_that_the_solver_cannot_serve_is_rescaled_or_refused(level_db):
    problem = random_problem(3, 4, batch=(4,)).with_target(level_db)
    np.testing.assert_allclose(Scaling().precode(problem).power, slplink.ActiveSet().precode(problem).power, rtol=1e-6)
    with pytest.raises(slplink.PrecoderError, match="reliable only"):
        LeastPower().precode(problem)


def test_a_single_slot_beyond_that_range_is_not_called_solved():
    problem = random_problem(3, 4, batch=(6,))
    problem = problem.with_channel(problem.channel * np.array([1, 1, 1, 1, 1e6, 0])[:, None, None])
    assert LeastPower().precode(problem).status.tolist() == [*["solved"] * 4, "uncertified", "singular channel"]


def test_a_mistake_in_the_program_is_named():
    class OwnVariable(slplink.ConvexPrecoder):
        def program(self, x, slot):
            return cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(2))))

    class ReadsNumbers(slplink.ConvexPrecoder):
        def program(self, x, slot):
            return slot.symbols

    with pytest.raises(slplink.PrecoderError, match="in the x that it is given"):
        OwnVariable().precode(random_problem(2, 2))
    with pytest.raises(AttributeError, match=r"slot\.parameter\(lambda each: each\.symbols\)"):
        ReadsNumbers().precode(random_problem(2, 2))


@pytest.mark.parametrize("run", [simulate, simulate_ofdm])
def test_it_keeps_the_contract_and_gives_the_ber_of_activeset(run):
    assert slplink.testing.check_precoder(Scaling)
    ours, exact = np.reshape(column(run([Scaling, "ActiveSet"], realizations=16), "ber"), (2, -1))
    assert np.array_equal(ours, exact)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_physical_units_are_refused_unless_the_scheme_reads_only_the_regions(scale):
    usual = random_problem(3, 4, batch=(4,))
    problem = slplink.Problem(scale * usual.channel, usual.symbols, usual.constellation, usual.sinr_db, scale**2)
    np.testing.assert_allclose(
        LeastPower().precode(problem).power, slplink.ActiveSet().precode(problem).power, rtol=1e-6
    )
    with pytest.raises(slplink.PrecoderError, match="a channel of size"):
        Ridge().precode(problem)


def test_a_slot_without_any_margin_is_silent():
    problem = random_problem(8, 4, batch=(12,), power_budget=10)
    ours, feasible = LargestGain().precode(problem), slplink.ActiveSet().precode(problem).ok
    assert np.array_equal(ours.ok, feasible) and not feasible.all() and not ours.x[~feasible].any()


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_each_user_may_have_a_gain_and_a_limit_may_be_infinite(modulation):
    class Unequal(slplink.ConvexPrecoder):
        def program(self, x, slot):
            constraints = [*slot.regions(x, np.array([1, 10, 1])), cp.abs(x) <= np.inf]
            return cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints)

    problem = random_problem(3, 4, modulation, batch=(4,)).with_target(0)
    assert distance(Unequal().precode(problem).x, slplink.ActiveSet().precode(problem.with_target([0, 20, 0])).x) < 1e-3


def test_a_solver_that_cannot_take_the_program_says_so():
    class WrongSolver(LargestGain):
        solver = "PIQP"

    with pytest.raises(cp.SolverError, match="PIQP"):
        WrongSolver().precode(random_problem(2, 2, power_budget=1))


def test_a_scheme_that_reports_only_errors_does_not_vanish_in_silence():
    class GivesUp(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(np.zeros(slot.antennas), status="error")

    assert 'returned the status "error"' in simulate(["ZF", GivesUp]).faults["GivesUp"]["report"]


@pytest.mark.parametrize("level_db", [-44, 46])
def test_a_steep_objective_has_the_same_answer_at_every_level(level_db):
    class FourthPower(slplink.ConvexPrecoder):
        homogeneous = True

        def program(self, x, slot):
            return cp.Problem(cp.Minimize(cp.sum(cp.power(cp.abs(x), 4))), slot.regions(x))

    problem = random_problem(3, 5, batch=(6,))
    usual, ours = (FourthPower().precode(problem.with_target(level)) for level in (5, level_db))
    assert ours.ok.all() and distance(ours.x, usual.x * 10 ** ((level_db - 5) / 20)) < 1e-2


def test_a_false_claim_of_homogeneity_is_not_used_to_rescale():
    class Limited(Scaling):
        def program(self, x, slot):
            return cp.Problem(cp.Minimize(cp.sum_squares(x)), [*slot.regions(x), cp.abs(x) <= 3])

    assert (Limited().precode(random_problem(3, 5, batch=(6,)).with_target(35)).status == "infeasible").all()


def test_the_gain_that_a_budget_allows_must_be_in_range_too():
    usual = random_problem(3, 4, batch=(4,))
    with pytest.raises(slplink.PrecoderError, match="a gain of size"):
        LargestGain().precode(
            slplink.Problem(usual.channel, usual.symbols, usual.constellation, 0, 1e-6, power_budget=1)
        )
