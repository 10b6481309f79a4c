"""MaxMargin, MSM and MixedInteger against CVXPY and against trying every signal."""

import numpy as np
import pytest
import textbook_limited as plain
from helpers import limited_problem, slots
from test_front_ends import Box, Ring, Ternary

import slplink
from slplink import MSM, Balanced, MaxMargin, MixedInteger, Status

ONE_BIT = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)


def reached(problem, solution):
    return np.array([plain.worst_margin(solution.x[i], slot, solution.gain[i]) for i, slot in slots(problem)])


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16psk", "16qam", "64qam"])
@pytest.mark.parametrize(
    ("front_end", "limits"),
    [("peak", plain.peak()), ("Rapp(backoff_db=2)", plain.peak(2)), (Box, plain.box)],
    ids=["peak", "back-off", "own"],
)
def test_on_a_convex_set_it_brackets_the_optimum_within_one_percent(front_end, limits, modulation):
    problem = limited_problem(3, 5, modulation, front_end, (4,), unequal=True)
    solution = MaxMargin().precode(problem)
    optimum = np.array([plain.convex_optimum(slot, limits) for _, slot in slots(problem)])
    assert solution.ok.all()
    assert (0.99 * solution.margin_bound <= reached(problem, solution) + 1e-7).all()
    assert (reached(problem, solution) <= optimum + 1e-6).all() and (optimum <= solution.margin_bound + 1e-6).all()
    assert np.allclose(problem.worst_margin(solution.x, solution.gain), reached(problem, solution))


def test_a_closer_tolerance_is_met_and_too_few_iterations_are_not_ok():
    problem = limited_problem(6, 8, "8psk", "peak")
    optimum = [plain.convex_optimum(slot, plain.peak()) for _, slot in slots(problem)]
    assert np.allclose(reached(problem, MaxMargin(tolerance=1e-5).precode(problem)), optimum, rtol=2e-5)
    for steps in range(2, 120, 6):
        solution = MaxMargin(max_iterations=steps).precode(problem)
        near = reached(problem, solution) >= 0.99 * solution.margin_bound
        assert np.array_equal(solution.status, np.where(near, Status.SOLVED, Status.ITERATION_LIMIT))


@pytest.mark.parametrize(("users", "antennas", "modulation"), [(2, 4, "8psk"), (16, 32, "64qam"), (40, 32, "qpsk")])
def test_it_converges_where_the_estimate_of_the_norm_falls_short(users, antennas, modulation):
    assert MaxMargin().precode(limited_problem(users, antennas, modulation, "peak", (300,))).ok.mean() > 0.996


@pytest.mark.parametrize("budget", ["slot", "block"])
def test_with_no_limit_it_balances_the_sinr(budget):
    problem = limited_problem(4, 6, "8psk", "ideal", (3, 5))
    ours, exact = (Balanced(scheme, budget).precode(problem) for scheme in (MaxMargin(), slplink.ActiveSet()))
    assert np.allclose(ours.gain, exact.gain, rtol=0.01) and np.allclose(ours.power, exact.power, rtol=0.02)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_block_of_qam_shares_a_gain_for_which_each_slot_is_solved(threads):
    one = limited_problem(16, 32, "16qam", "peak", (300,))
    problem = slplink.Problem(one.channel[0], one.symbols, one.constellation, 0, power_budget=10, front_end="peak")
    solution = Balanced(MaxMargin(threads=threads), "block").precode(problem)
    own_gains = MaxMargin().precode(problem).gain
    assert np.ptp(solution.gain) == 0 and np.mean(own_gains < solution.gain) == pytest.approx(0.1, abs=0.01)
    for index in (own_gains.argmin(), own_gains.argmax()):
        slot, gain = problem.slot((index,)), solution.gain[index]
        optimum = plain.convex_optimum(slot, plain.peak(), gain)
        assert plain.worst_margin(solution.x[index], slot, gain) == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize(
    ("front_end", "alphabet", "antennas"),
    [
        ("1bit", ONE_BIT, 5),
        ("3-phase", np.exp(2j * np.pi * np.arange(3) / 3), 6),
        ("2bit", np.add.outer(slplink.DAC(bits=2).levels, 1j * slplink.DAC(bits=2).levels).ravel(), 3),
        (Ternary, Ternary.points, 4),
    ],
)
@pytest.mark.parametrize("modulation", ["8psk", "16qam"])
def test_branch_and_bound_finds_what_trying_every_signal_does(front_end, alphabet, antennas, modulation):
    problem = limited_problem(2, antennas, modulation, front_end, (3,), unequal=True, scale=1e-6)
    exact, ours = MixedInteger().precode(problem), MaxMargin().precode(problem)
    for index, slot in slots(problem):
        signals, found = plain.all_signals(slot, alphabet), reached(problem, exact)[index]
        gains = np.append(np.linspace(0, 3, 200), 1) * exact.gain[index] if slot.pinned.any() else exact.gain[[index]]
        best = max(plain.worst_margin(signals, slot, gain).max() for gain in gains)
        assert exact.ok[index] == (best > 1e-15)
        if exact.ok[index]:
            assert best == pytest.approx(found, rel=1e-5)
            assert reached(problem, ours)[index] <= found * (1 + 1e-5) <= ours.margin_bound[index] * (1 + 1e-4)
    assert exact.ok.any()


def test_one_bit_comes_near_the_exact_optimum():
    problem = limited_problem(2, 7, "qpsk", "1bit", (60,))
    exact = [plain.worst_margin(plain.all_signals(slot, ONE_BIT), slot, 1).max() for _, slot in slots(problem)]
    assert reached(problem, MaxMargin().precode(problem)).mean() > 0.98 * np.mean(exact)


@pytest.mark.parametrize(
    ("front_end", "modulation", "share"),
    [("envelope", "qpsk", 0.97), ("8-phase", "16qam", 0.85), ("2bit", "16qam", 0.79), (Ring, "qpsk", 0.95)],
)
def test_other_sets_come_near_their_bound(front_end, modulation, share):
    problem = limited_problem(8, 64, modulation, front_end, (20,))
    solution = MaxMargin().precode(problem)
    assert share < np.mean(reached(problem, solution) / solution.margin_bound) < 1


def test_more_effort_finds_more_margin():
    problem = limited_problem(8, 32, "qpsk", "envelope", (50,))
    usual, more = (reached(problem, MaxMargin(effort=effort).precode(problem)).mean() for effort in (1, 8))
    assert more > usual


@pytest.mark.parametrize("modulation", ["8psk", "16qam"])
def test_msm_solves_the_linear_programme(modulation):
    problem = limited_problem(3, 12, modulation, "1bit", (4,))
    solution = MSM().precode(problem)
    optimum = [plain.convex_optimum(slot, plain.box) for _, slot in slots(problem)]
    assert solution.ok.all() and np.allclose(solution.margin_bound, optimum, rtol=1.1e-3)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_slots_without_a_margin_are_not_scaled_up_to_the_budget(modulation):
    problem = limited_problem(16 if modulation == "qpsk" else 12, 8, modulation, "ideal", (30, 1))
    solution = Balanced(MaxMargin()).precode(problem)
    hopeless = solution.status == Status.NO_MARGIN
    assert hopeless.any() and not solution.x[hopeless].any() and solution.margin_bound[hopeless].max() < 1e-3
    early = MaxMargin(max_iterations=50)
    assert np.array_equal(Balanced(early).precode(problem).margin_bound, early.precode(problem).margin_bound)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("front_end", ["12bit", "peak(backoff_db=20)"])
def test_a_limit_that_hardly_binds_lets_a_block_share_its_power(front_end, modulation):
    problem = limited_problem(6, 8, modulation, front_end, (2, 20))
    problem = problem.with_channel(problem.channel[:, :1])
    limited = Balanced(MaxMargin(), "block").precode(problem)
    unlimited = problem.with_front_end("ideal").with_target(0, 10 * problem.front_end.mean_power)
    free = Balanced(MaxMargin(), "block").precode(unlimited)
    assert np.allclose(reached(problem, limited), reached(problem, free), rtol=0.12)
    assert np.allclose(limited.power.mean(axis=1), unlimited.power_budget, rtol=0.01)


def test_a_projection_that_is_not_the_nearest_gets_no_certificate():
    class ByPeak(slplink.FrontEnd):
        convex = True

        def project(self, x):
            return x / np.maximum(1, np.abs(x).max(axis=-1, keepdims=True))

    problem = limited_problem(2, 8, "qpsk", ByPeak)
    assert slplink.ZF().precode(problem).ok.all() and slplink.testing.check_precoder("ZF", front_end=ByPeak)
    with pytest.raises(slplink.UnsupportedError, match="needs the nearest signal"):
        MaxMargin().precode(problem)


def test_slots_without_a_margin_say_so():
    qpsk, twins = slplink.PSK(4), np.array([[1, 1j, 2], [1, 1j, 2]])
    for front_end in ("ideal", "peak", "envelope", "1bit"):
        symbols = qpsk.points[0] * np.array([[1, 1], [1, -1]])
        problem = slplink.Problem(twins, symbols, qpsk, 0, power_budget=1, front_end=front_end)
        assert list(MaxMargin().precode(problem).status) == [Status.SOLVED, Status.NO_MARGIN]
        assert set(MaxMargin().precode(problem.with_channel(twins * [[1], [0]])).status) == {Status.SINGULAR}


@pytest.mark.parametrize("front_end", ["peak", "1bit"])
def test_path_loss_and_threads_change_nothing(front_end):
    problem = limited_problem(8, 32, "16qam", front_end, (300,))
    usual, weak = (
        MaxMargin().precode(problem),
        MaxMargin(threads=2).precode(problem.with_channel(problem.channel / 2**30)),
    )
    assert np.array_equal(usual.x, weak.x) and np.array_equal(usual.margin_bound, weak.margin_bound * 2**30)


def test_an_exception_in_a_users_projection_comes_out_of_the_kernel():
    class Failing(Box):
        convex = True

        def project(self, x):
            return super().project(x) if x.ndim > 1 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        MaxMargin().precode(limited_problem(2, 4, "qpsk", Failing))


def test_a_subclass_with_another_set_is_not_taken_for_convex():
    class Hollow(slplink.Peak):
        project = Ring.project

    problem = limited_problem(3, 8, "qpsk", Hollow)
    assert np.array_equal(MaxMargin().precode(problem).x, MaxMargin().precode(problem.with_front_end(Ring)).x)


@pytest.mark.parametrize(
    ("scheme", "antennas", "front_end", "cause"),
    [
        (MixedInteger, 25, "1bit", r"at most 2\^48 signals"),
        (MixedInteger, 4, "envelope", "with an alphabet"),
        (MSM, 4, "2bit", "constant envelope"),
        (slplink.SQUID, 4, "peak", "constant envelope"),
        (slplink.C2PO, 4, "ideal", "constant envelope"),
    ],
)
def test_what_a_scheme_cannot_serve_is_refused(scheme, antennas, front_end, cause):
    with pytest.raises(slplink.UnsupportedError, match=cause):
        scheme().precode(limited_problem(2, antennas, "qpsk", front_end))


@pytest.mark.parametrize(("scheme", "count"), [(MaxMargin, 1500), (MSM, 300)])
def test_a_slot_alone_gets_the_status_and_the_gain_that_it_gets_in_a_batch(scheme, count):
    problem = limited_problem(2, 2, "16qam", "1bit", batch=(count,))
    together = scheme().precode(problem)
    alone = [scheme().precode(slot) for _, slot in slots(problem)]
    assert [each.status for each in alone] == list(together.status)
    np.testing.assert_allclose([each.gain for each in alone], together.gain)
    assert scheme is MSM or (problem.worst_margin(together.x, together.gain)[together.ok] > 0).all()
