import itertools

import numpy as np
import pytest
import textbook_designs as stated
from helpers import column, near, simulate
from scipy import optimize

import slplink


def surface(elements=8, modulation="qpsk", count=4, length=4, sinr_db=10, **options):
    rng, constellation = np.random.default_rng(1), slplink.make_constellation(modulation)
    direct, hops = slplink.RISChannel(users=3, antennas=4, elements=elements, **options).draw(range(count), rng)
    symbols = rng.choice(constellation.points, (count, length, 3))
    context = {name: hop[:, None] for name, hop in hops.items()}
    return slplink.Problem(direct[:, None], symbols, constellation, sinr_db, context=context)


def zero_forcing_power(block, phases):
    return np.linalg.norm(np.linalg.pinv(stated.cascade(block, phases)) * block.amplitude) ** 2


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "16apsk"])
@pytest.mark.parametrize("scheme", ["RIS-SLP", "RIS-ZF"])
@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"phases": "random", "bits": 1}])
def test_slots_meet_their_constraints_on_the_true_channel_and_the_power_never_rises(modulation, scheme, options):
    problem = surface(modulation=modulation, sinr_db=[4, 12, 8])
    solution = slplink.make_precoder(scheme, **options).precode(problem)
    phases, history = solution.extras["phases"], solution.extras["objective"]
    assert solution.ok.all()
    for block, x, (own_phases,) in zip(problem.pieces(blocks=True), solution.x, phases, strict=True):
        assert block.with_channel(stated.cascade(block, own_phases)).violation(x).max() < 1e-8
    np.testing.assert_allclose(phases**2 ** options["bits"] if options else np.abs(phases), 1)
    assert (np.diff(history) <= 0).all()
    assert options or (history[..., 0] > 0.1).all()


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["8psk", "16qam"])
def test_it_comes_near_the_best_of_many_starts_of_scipy(modulation):
    problem, rng = surface(modulation=modulation, count=3, sinr_db=[4, 12, 8]), np.random.default_rng(0)
    best = [min(stated.ris_start(block, rng) for _ in range(50)) for block in problem.pieces(blocks=True)]
    gap_db = 10 * np.log10(slplink.RISSLP().precode(problem).power.mean(axis=1) / best)
    assert np.abs(gap_db).max() < 0.2


def test_zero_forcing_gets_the_phases_of_least_mean_power():
    block, rng = surface(sinr_db=[4, 12, 8]).block((0,)), np.random.default_rng(0)
    starts = rng.uniform(0, 2 * np.pi, (5, 8))
    best = min(optimize.minimize(lambda z: zero_forcing_power(block, np.exp(1j * z)), start).fun for start in starts)
    (phases,) = slplink.RISZF().precode(block).extras["phases"]
    assert zero_forcing_power(block, phases) == pytest.approx(best, rel=0.01)


def test_one_bit_comes_near_an_exhaustive_search():
    problem = surface(elements=7, count=6, element_gain_db=-6)
    solution = slplink.RISZF(bits=1, starts=32).precode(problem)
    for block, (phases,) in zip(problem.pieces(blocks=True), solution.extras["phases"], strict=True):
        best = min(zero_forcing_power(block, signs) for signs in itertools.product([1, -1], repeat=7))
        assert zero_forcing_power(block, phases) < 1.05 * best


def test_one_user_and_one_antenna_add_all_paths_in_phase():
    direct, hops = slplink.RISChannel(users=1, antennas=1, elements=20).draw(range(1), np.random.default_rng(0))
    slot = slplink.Problem(direct[0], [1], slplink.PSK(2), context={name: hop[0] for name, hop in hops.items()})
    amplitude = abs(direct).sum() + np.abs(hops["to_users"].ravel() * hops["to_surface"].ravel()).sum()
    assert slplink.RISSLP().precode(slot).power == pytest.approx(amplitude**-2, rel=1e-3)


def test_in_a_run_the_signal_passes_the_surface_and_the_baselines_match_theory():
    """ZF takes K / (Nt - K) times the target over the mean gain. Many random elements add nearly Gaussian paths."""
    schemes = ["ZF", "RIS-ZF(phases=random)", "RIS-SLP"]
    keys = {"users": 2, "antennas": 6, "sinr_db": 0, "block_length": 4, "realizations": 400, "path_loss_db": [3, 3]}
    results = simulate(schemes, channel="RIS(elements=100, element_gain_db=-20)", **keys)
    absent, random, designed = results.rows
    assert max(column(results, "violation_max")) < 1e-8
    assert near(absent, "power_db", 10 * np.log10(2 / 4) + 3)
    assert near(random, "power_db", 10 * np.log10(2 / 4 / 2) + 3)
    assert designed["power_db"] < random["power_db"] - 10


def test_a_sweep_of_elements_keeps_the_direct_path():
    rows = simulate(["ZF", "RIS-SLP"], channel="RIS", sweep={"elements": [2, 8]}, sinr_db=5, realizations=8).rows
    assert [row["elements"] for row in rows] == [2, 8, 2, 8]
    assert rows[0]["power_db"] == rows[1]["power_db"] > rows[2]["power_db"] > rows[3]["power_db"]


def test_under_a_budget_qam_arrives_at_the_gain_that_receivers_are_told():
    results = simulate("RIS-SLP", channel="RIS(elements=4)", modulation="16qam", block_length=4, snr_db=40)
    (row,) = results.rows
    assert (row["ber"], row["power_db"]) == (0, pytest.approx(40))
    assert row["violation_max"] < 1e-8


@pytest.mark.parametrize("scheme", [slplink.RISSLP(), slplink.RISZF(), slplink.RISSLP(bits=1)], ids=repr)
def test_too_few_paths_are_a_failure_and_no_wrong_answer(scheme):
    problem = surface(elements=1, direct=False, modulation="16qam")
    solution = scheme.precode(problem)
    assert solution.ok.mean() < 0.2
    for block, x, ok, (phases,) in zip(
        problem.pieces(True), solution.x, solution.ok, solution.extras["phases"], strict=True
    ):
        assert (block.with_channel(stated.cascade(block, phases)).violation(x)[ok] < 1e-6).all()


@pytest.mark.parametrize(
    ("phases", "cause"),
    [(np.full(4, 2j), "cannot amplify"), (np.full(4, 0.5), "not the angles"), (np.ones(3), "4 values")],
)
def test_phases_that_no_surface_has_are_refused(phases, cause):
    class Mine(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(np.ones(slot.antennas), extras={"phases": phases})

    with pytest.raises(slplink.SlplinkError, match=cause):
        simulate(Mine, channel="RIS(elements=4)")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "needs a surface"),
        ({"channel": "RIS", "snr_db": 10, "front_end": "1bit"}, "ideal front end"),
        ({"channel": "RIS(direct=false)", "channel_normalize": "user"}, "mean_gain is 0"),
        ({"channel": "RIS(elements=4000)"}, "at most 2340"),
    ],
)
def test_what_it_cannot_serve_is_refused(keys, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate("RIS-SLP", **keys)


def test_a_scheme_with_other_extras_runs_without_the_surface():
    class Costed(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(slplink.ZF().precode(slot).x, extras={"cost": 1.0})

    plain, costed = simulate(["ZF", Costed], channel="RIS(elements=4)", sinr_db=3, realizations=16).rows
    assert plain["bit_errors"] == costed["bit_errors"] > 0
