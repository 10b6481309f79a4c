"""Schemes that are made for an SINR target, under a power budget alone."""

# ruff: noqa: NPY002  (a user's scheme takes its random numbers from NumPy's global state)

import copies
import numpy as np
import pytest
from helpers import FRAMES_ONLY, column, distance, random_problem, simulate, warnings_of

import slplink
from slplink.precoders.built_in import SCHEMES


def beams(H, targets, budget=None):
    """By uplink-downlink duality, for unit noise: the least power for the targets, or the best SINR for a budget."""
    users, antennas = H.shape
    dual = np.ones(users)
    for _ in range(2000):
        U = np.linalg.solve(np.eye(antennas) + (H.conj().T * dual) @ H, H.conj().T)
        seen = np.diag(H @ U).real
        new = targets * (1 - dual * seen) / seen
        new *= budget / new.sum() if budget else 1
        settled, dual = np.allclose(new, dual, rtol=1e-7), new
        if settled or dual.sum() > 1e9:
            break
    U /= np.linalg.norm(U, axis=0)
    gains = np.abs(H @ U) ** 2
    own = np.diag(gains)
    if budget:
        targets = dual * own / ((gains.T - np.diag(own)) @ dual + 1)
    powers = np.linalg.solve(np.diag(own / targets + own) - gains, np.ones(users))
    if powers.min() < 0:
        raise ValueError("the targets cannot be met")
    return U * np.sqrt(powers)


def sent(block, W):
    return slplink.Solution(block.symbols @ W.T, gain=np.diag(block.channel @ W).real[None] / block.amplitude)


class LeastPower(slplink.Precoder):
    def solve_block(self, block):
        return sent(block, beams(block.channel, block.amplitude**2))


class BestSINR(slplink.Precoder):
    def solve_block(self, block):
        return sent(block, beams(block.channel, np.ones(block.users), block.power_budget))


class RidgeByTarget(slplink.Precoder):
    def solve(self, slot):
        return copies.regularised(slot, slot.noise_variance / slot.amplitude[0] ** 2) @ (slot.amplitude * slot.symbols)


def test_a_beamformer_for_a_target_gets_the_error_rate_of_its_balanced_form():
    results = simulate([LeastPower, BestSINR], users=4, antennas=4, snr_db=[10, 30], realizations=200)
    searched, balanced = np.reshape(column(results, "ber"), (2, 2))
    assert searched[0] == pytest.approx(balanced[0], rel=0.1)
    assert searched[1] < 2e-3 and searched[1] == pytest.approx(balanced[1], abs=1e-3)  # rescaling gives 0.044
    assert "LeastPower's x depends on the SINR target" in warnings_of(results)
    assert "BestSINR" not in warnings_of(results)


@pytest.mark.parametrize(("users", "budget"), [(3, 0.1), (3, 1000), (5, 100), (9, 10)])
def test_the_signal_and_the_gains_are_those_of_the_balanced_form_even_if_most_targets_are_infeasible(users, budget):
    problem = random_problem(users, 4, "16qam", (3, 3000)).with_target(0, budget)
    problem = problem.with_channel(problem.channel[:, :1])
    scheme = LeastPower() if users < 8 else SilentIfInfeasible()  # from 8 users on, even 0 dB cannot be met
    searched, balanced = (slplink.Balanced(each, "block").precode(problem) for each in (scheme, BestSINR()))
    assert distance(searched.x, balanced.x) < 0.02 and distance(searched.gain, balanced.gain) < 0.02
    np.testing.assert_allclose(searched.power.mean(axis=-1), budget)


class SilentIfInfeasible(LeastPower):
    def solve_block(self, block):
        try:
            return super().solve_block(block)
        except ValueError:
            return slplink.Solution(np.zeros((len(block.symbols), block.antennas)), status="infeasible")


@pytest.mark.parametrize("front_end", ["ideal", "peak(backoff_db=12)"])
def test_each_slot_gets_the_target_that_a_plain_bisection_finds(front_end):
    problem = random_problem(4, 4, batch=(6,)).with_target(0, 300).with_front_end(front_end)
    x = slplink.Balanced(RidgeByTarget()).precode(problem).x
    for index in range(6):
        low, high, slot = -50, 100, problem.slot((index,)).with_front_end("ideal")
        for _ in range(40):
            expected = RidgeByTarget().solve(slot.with_target(middle := (low + high) / 2))
            affordable = np.vdot(expected, expected).real < 300 * problem.front_end.mean_power
            low, high = (middle, high) if affordable else (low, middle)
        assert distance(x[index], expected) < 0.005


def test_a_false_declaration_of_homogeneity_does_not_prevent_the_search():
    class Declared(RidgeByTarget):
        homogeneous = True

    declared, plain = (column(simulate(each, snr_db=[5, 25]), "bit_errors") for each in (Declared, RidgeByTarget))
    assert declared == plain


def test_a_scheme_whose_power_ignores_the_target_is_refused_whether_or_not_it_reads_the_budget():
    class UnitPower(RidgeByTarget):
        def solve(self, slot):
            x = super().solve(slot)
            return x / np.linalg.norm(x)

    class AtTheBudget(UnitPower):
        def solve(self, slot):
            return super().solve(slot) * np.sqrt(slot.power_budget)

    with pytest.raises(slplink.UnsupportedError, match="UnitPower cannot run under a power budget alone"):
        simulate(UnitPower, snr_db=20)
    with pytest.raises(slplink.UnsupportedError, match=r"AtTheBudget cannot run .* reads the budget too"):
        simulate(AtTheBudget, snr_db=20)


def test_a_scheme_that_only_scales_is_solved_little_more_than_once_and_keeps_its_random_numbers():
    calls = []

    class Dithered(slplink.Precoder):
        def solve(self, slot):
            calls.append(slot)
            return slot.amplitude[0] * np.random.normal(size=slot.antennas)

    problem = random_problem(2, 3, batch=(100,)).with_target(0, 50)
    state = np.random.get_state()
    try:
        np.random.seed(0)
        x = slplink.Balanced(Dithered()).precode(problem).x
        following = np.random.normal()
    finally:
        np.random.set_state(state)
    numbers = np.random.RandomState(0).normal(size=301)
    expected = numbers[:300].reshape(100, 3)
    np.testing.assert_allclose(x, expected * np.sqrt(50) / np.linalg.norm(expected, axis=1, keepdims=True))
    assert following == numbers[300] and len(calls) <= 112


RESCALED = {name for name, cls in SCHEMES.items() if not (cls.homogeneous or cls.fits_front_end)} - FRAMES_ONLY


@pytest.mark.parametrize("name", sorted(RESCALED))
def test_the_direction_of_a_built_in_scheme_does_not_depend_on_the_target(name):
    problem = random_problem(3, 4, batch=(5,))
    low, high = (slplink.Balanced(SCHEMES[name]()).precode(problem.with_target(db, 100)).x for db in (0, 20))
    assert distance(low, high) < 1e-6


def test_a_budget_that_no_target_spends_shows_as_a_failure():
    class Clipped(copies.ZF):
        def solve(self, slot):
            x = super().solve(slot)
            return x / np.maximum(np.abs(x) / 4, 1)

    within, beyond = simulate(Clipped, snr_db=[16, 30]).rows  # it can send 18 dB at the most
    assert (within["statuses"], beyond["statuses"]) == ("", "no fitting target: 64")


def test_a_limit_from_the_budget_that_acts_only_at_high_targets_is_not_searched_into():
    class PeakLimited(copies.ZF):
        def solve(self, slot):
            x = super().solve(slot)
            return x / np.maximum(np.abs(x) / np.sqrt(slot.power_budget / slot.antennas), 1)

    with pytest.raises(slplink.UnsupportedError, match="reads the budget too"):
        simulate(PeakLimited, snr_db=50)
