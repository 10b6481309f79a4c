"""The classic baselines against plain statements of their equations, and against an independent prototype's tables."""

import numpy as np
import pytest
import textbook_baselines as stated
from helpers import column, counts, distance, random_problem, simulate, slots

import slplink
from slplink import THP, VP, OptimalLinear, Status


def budgeted(problem, budget):
    return problem.with_target(problem.sinr_db, budget)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("size", "shift_db"), [((1, 1), 0), ((4, 5), 0), ((8, 8), 0), ((12, 16), 0), ((6, 4), -9)])
def test_optimal_linear_is_the_optimum_of_the_cone_programme(size, shift_db):
    problem = random_problem(*size, batch=(3,), unequal=True)
    problem = problem.with_target(problem.sinr_db + shift_db)
    targets, noise = 10 ** (problem.sinr_db / 10), problem.noise_variance
    found, solution = OptimalLinear().beamformers(problem), OptimalLinear().precode(problem)
    assert solution.ok.all()
    for index, slot in slots(problem):
        W, reference = found.matrix[index], stated.least_power_beamformers(slot.channel, targets, noise)
        assert np.linalg.norm(W) ** 2 == pytest.approx(np.linalg.norm(reference) ** 2, rel=1e-6)
        assert np.linalg.norm(W) ** 2 == pytest.approx(found.uplink_powers[index].sum(), rel=1e-7)
        assert stated.sinr(slot.channel, W, noise) == pytest.approx(targets, rel=1e-7)
        assert distance(solution.x[index], reference @ slot.symbols) < 1e-4
        assert solution.gain[index] * slot.amplitude == pytest.approx(np.diag(slot.channel @ W))


@pytest.mark.parametrize("size", [(4, 5), (8, 8), (9, 4)])
@pytest.mark.parametrize("budget", [0.1, 30, 1e4])
def test_under_a_budget_it_reaches_the_sinr_for_which_that_is_the_least_power(size, budget):
    problem = random_problem(*size, unequal=True, scale=np.logspace(0, -2, size[0])[:, None])
    found = OptimalLinear().beamformers(budgeted(problem, budget))
    assert np.linalg.norm(found.matrix) ** 2 == pytest.approx(budget)
    assert np.ptp(10 * np.log10(found.sinr) - problem.sinr_db) < 1e-6
    least = OptimalLinear().beamformers(problem.with_target(10 * np.log10(found.sinr)))
    assert np.linalg.norm(least.matrix) ** 2 == pytest.approx(budget, rel=1e-4)


def test_targets_that_cannot_be_met_are_infeasible():
    overloaded = random_problem(6, 4, batch=(20,))  # feasible while 6 SINR / (1 + SINR) < 4
    assert OptimalLinear().precode(overloaded.with_target(2.99)).ok.all()
    assert set(OptimalLinear().precode(overloaded.with_target(3.02)).status) == {Status.INFEASIBLE}
    twins = slplink.Problem([[1, 1j, 0], [1, 1j, 0]], [1, 1], slplink.PSK(2))
    statuses = [OptimalLinear(widely_linear=False).precode(twins.with_target(db)).status for db in (-0.1, 0.1)]
    assert statuses == [Status.SOLVED, Status.INFEASIBLE]


@pytest.mark.parametrize(
    ("size", "powers_db", "error"),
    [
        ((4, 5), [1.8, 3.4, 4.4, 4.8], 0.25),
        ((8, 8), [3.5, 6.8, 10.7, 12.4], 0.45),
        ((12, 16), [1, 2.7, 3.9, 4.7], 0.25),
    ],
)
def test_optimal_linear_needs_the_prototypes_power(size, powers_db, error):
    """The prototype gives one decimal, and an error for 8 x 8 alone. The test against CVXPY is the exact one."""
    problem = random_problem(*size, batch=(2000,))
    for target_db, expected in zip((0, 5, 10, 20), powers_db, strict=True):
        power = np.linalg.norm(OptimalLinear().beamformers(problem.with_target(target_db)).matrix, axis=(1, 2)) ** 2
        assert np.mean(10 * np.log10(power)) - target_db == pytest.approx(expected, abs=error)


def test_wmmse_and_slnr_follow_their_equations():
    problem = budgeted(random_problem(5, 4), 20)
    H = problem.channel
    for iterations in (1, 7):
        found = slplink.WMMSE(tolerance=0, max_iterations=iterations + 1).beamformers(problem)
        assert distance(found.matrix, stated.wmmse(H, 20, iterations)) < 1e-9
    columns = H.conj().T @ np.linalg.inv(H @ H.conj().T + 5 / 20 * np.eye(5))
    assert distance(slplink.SLNR().beamformers(problem).matrix, 2 * columns / np.linalg.norm(columns, axis=0)) < 1e-9
    rates = np.log2(1 + slplink.WMMSE().beamformers(budgeted(random_problem(4, 4, batch=(4000,)), 10)).sinr)
    assert rates.sum(axis=-1).mean() == pytest.approx(9.88, abs=0.08)  # the prototype's


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "8psk"])
@pytest.mark.parametrize("regularized", [False, True])
@pytest.mark.parametrize("ordered", [False, True])
def test_thp_follows_its_equations(ordered, regularized, modulation):
    problem = random_problem(6, 6, modulation, batch=(8,)).with_target(0, 30)
    ridge, period = regularized * 6 / 30, problem.constellation.modulo_period
    solution = THP(ordered=ordered, regularized=regularized).precode(problem)
    for index, slot in slots(problem):
        order = stated.best_last_order(slot.channel, ridge) if ordered else None
        assert distance(solution.x[index], stated.thp(slot.channel, slot.symbols, period, ridge, order)) < 1e-9


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "16apsk"])
@pytest.mark.parametrize(("size", "regularized"), [((2, 2), False), ((3, 4), False), ((3, 3), True), ((3, 2), True)])
def test_vp_agrees_with_brute_force(size, regularized, modulation):
    problem = budgeted(random_problem(*size, modulation, batch=(6,), unequal=True), 100)
    amplitude, period = problem.amplitude, problem.constellation.modulo_period
    ridge = regularized * np.sum(problem.noise_variance / amplitude**2) / 100 * amplitude**2
    solution = VP(regularized=regularized, widely_linear=False).precode(problem)
    assert solution.ok.all()
    for index, slot in slots(problem):
        assert distance(solution.x[index], stated.vp(slot.channel, slot.symbols, period, ridge, amplitude)) < 1e-9


def test_each_stronger_search_needs_less_power_and_says_when_it_was_cut_short():
    problem = random_problem(8, 8, "16qam", batch=(2000,))
    schemes = [slplink.ZF(), slplink.ActiveSet(), THP(), VP(search="lll"), VP(search="limited", max_nodes=60), VP()]
    solutions = [scheme.precode(problem) for scheme in schemes]
    zf, *others = (np.mean(10 * np.log10(each.power)) for each in solutions)
    slp, thp, lll, limited, exact = zf - np.array(others)
    assert all(each.ok.all() for each in solutions) and thp < lll < limited < exact
    assert (solutions[-1].power <= solutions[-2].power * (1 + 1e-9)).all()
    assert (slp, thp, exact) == pytest.approx((2, 7.5, 8.8), abs=1)  # the prototype's, in dB
    for solution in solutions[2:]:
        points = (problem.channel @ solution.x[..., None])[..., 0] / problem.amplitude
        assert np.abs(stated.fold(points - problem.symbols, problem.constellation.modulo_period)).max() < 1e-6
    assert set(VP(max_nodes=20).precode(problem).status) == {Status.ITERATION_LIMIT}


def test_the_prototypes_error_rates_are_met_and_the_defaults_beat_them():
    plain = ["ZF", "THP(ordered=false, regularized=false)", "VP(regularized=false)"]
    keys = {"users": 4, "antennas": 4, "modulation": "16qam", "block_length": 20, "realizations": 3000}
    ber = np.reshape(column(simulate([*plain, "THP", "VP"], snr_db=[15, 20], **keys), "ber"), (5, 2))
    assert ber[:3, 0] == pytest.approx([0.155, 0.122, 0.061], rel=0.06)
    assert ber[:3, 1] == pytest.approx([0.070, 0.038, 0.0065], rel=0.15)
    assert (ber[3:] < 0.75 * ber[1:3]).all()


class OwnTHP(slplink.Precoder):
    receiver = slplink.ModuloReceiver
    size = 1.0

    def solve(self, slot):
        return self.size * slot.amplitude[0] * stated.thp(slot.channel, slot.symbols, slot.constellation.modulo_period)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("keys", [{"sinr_db": [4, 8]}, {"snr_db": [6, 12]}, {"snr_db": 9, "budget": "block"}])
def test_a_users_modulo_scheme_needs_no_gain_and_shares_the_run(modulation, keys):
    scaled = type("Scaled", (OwnTHP,), {"size": 37.0 if "snr_db" in keys else 1.0})
    keys = keys | {"modulation": modulation, "block_length": 5}
    results = simulate([THP(ordered=False, regularized=False, widely_linear=False), scaled, "ZF"], **keys)
    ours, theirs, zf = np.reshape(column(results, "bit_errors"), (3, -1)).tolist()
    assert ours == theirs != [0] * len(ours) and zf == column(simulate("ZF", **keys), "bit_errors")
    assert not results.record["notes"]
    empty = ("violation_max", "violation_mean", "outage", "margin", "power_feasible_db")
    assert [results.rows[0][name] for name in empty] == [None] * 5 and results.rows[-1]["violation_max"] < 1e-9


def test_a_modulo_scheme_whose_gain_would_be_guessed_is_refused():
    class Regularized(OwnTHP):
        def solve(self, slot):
            return stated.thp(slot.channel, slot.symbols, slot.constellation.modulo_period, 3 / slot.power_budget)

    with pytest.raises(slplink.UnsupportedError, match=r"Regularized: .* cannot be measured"):
        simulate(Regularized, snr_db=10)
    assert "modulo: the points lie within" in repr(slplink.testing.check_precoder(OwnTHP))


def test_a_receiver_that_does_not_fold_is_refused_by_name():
    class Mine(slplink.Receiver):
        pass

    qpsk = slplink.PSK(4)
    with pytest.raises(slplink.InputError, match="VP needs a ModuloReceiver, which Mine is not"):
        simulate(["ZF", "VP"], receiver=Mine)
    with pytest.raises(slplink.InputError, match="THP needs a ModuloReceiver"):
        slplink.Link(slplink.Transmitter(qpsk, THP()), slplink.RayleighChannel(users=2, antennas=2), Mine(qpsk))
    with pytest.raises(slplink.InputError, match="must be a class"):
        simulate(type("Named", (OwnTHP,), {"receiver": "modulo"}))


def test_the_published_names():
    results = simulate(["PIF-SLP", "cf-slp", "ICF-SLP"], sweep={"PIF-SLP.rho": 0.1})
    usual = simulate(["PSLP-LA(rho=0.1)", "SCF", "ISCF"])
    assert list(counts(results).values()) == list(counts(usual).values())


def test_the_classic_egpa_reaches_the_optimum_in_more_steps():
    problem = random_problem(28, 32, "16qam", batch=(10,))
    classic, ours = (
        slplink.EGPA(step=step, tolerance=1e-9).precode(problem) for step in ("armijo", "barzilai-borwein")
    )
    assert distance(classic.x, slplink.ActiveSet().precode(problem).x) < 1e-4
    assert classic.iterations.mean() > 1.5 * ours.iterations.mean()


@pytest.mark.parametrize("name", ["ZF", "RZF", "MMSE", "CI-MMSE", "SLNR", "WMMSE", "OptimalLinear", "THP", "VP", "SCF"])
def test_a_back_off_that_avoids_all_clipping_is_just_a_smaller_budget(name):
    problem, scheme = random_problem(4, 4, batch=(8,)), slplink.Balanced(slplink.make_precoder(name))
    backed_off = scheme.precode(problem.with_target(0, 1000).with_front_end("peak(backoff_db=20)"))
    assert distance(backed_off.x, scheme.precode(problem.with_target(0, 10)).x) < 1e-6
