"""The gain that is derived from x, against a general minimiser and against plain scripts."""

import copy
import dataclasses

import copies
import numpy as np
import pytest
from helpers import column, gaussian, near, random_problem, simulate, warnings_of
from scipy.optimize import minimize_scalar

import slplink
from slplink import PSK, QAM, Balanced, Problem, Solution


def in_blocks(modulation, seed=0):
    drawn = random_problem(3, 4, modulation, batch=(20, 5), seed=seed, unequal=True)
    return Problem(drawn.channel[:, :1], drawn.symbols, drawn.constellation, drawn.sinr_db, power_budget=9)


def test_qams_gain_brings_the_points_nearest_to_their_regions():
    problem = in_blocks("16qam")
    solution = Balanced(copies.MatchedFilter(), "block").precode(problem)
    y, target = (problem.channel @ solution.x[..., None])[..., 0], problem.amplitude * problem.symbols

    def distance(inverse, block):
        total = 0
        for part in (np.real, np.imag):
            short = (part(target[block]) - inverse * part(y[block])) * np.sign(part(target[block]))
            outer = np.abs(part(problem.symbols[block])) > 0.5
            total += np.sum(np.where(outer, np.maximum(short, 0), short) ** 2)
        return total

    best = [1 / minimize_scalar(distance, args=(block,), tol=1e-12).x for block in range(20)]
    np.testing.assert_allclose(solution.gain, np.tile(best, (5, 1)).T, rtol=1e-6)


@pytest.mark.parametrize(("modulation", "budget"), [("bpsk", "slot"), ("8psk", "block"), ("64qam", "block")])
def test_the_gain_of_slp_is_its_margin_whatever_the_size_of_x(modulation, budget):
    class Tiny(slplink.Precoder):
        def solve(self, slot):
            return 1e-9 * slplink.ActiveSet().solve(slot)

    problem = in_blocks(modulation)
    power = slplink.ActiveSet().precode(problem).power
    spent = power.mean(axis=1, keepdims=True) if budget == "block" else power
    np.testing.assert_allclose(Balanced(Tiny(), budget).precode(problem).gain / np.sqrt(9 / spent), 1, rtol=1e-7)


def test_outer_points_alone_give_the_worst_margin_and_silence_is_ignored():
    class Fixed(slplink.Precoder):
        def solve_block(self, block):
            return block.symbols * np.array([[2, 5], [0, 0], [3, 4]])

    for constellation, point in ((QAM(16), (3 + 3j) / 10**0.5), (PSK(2), 1)):
        problem = Problem(np.eye(2), np.full((3, 2), point), constellation, power_budget=18 * abs(point) ** 2)
        np.testing.assert_allclose(Balanced(Fixed(), "block").precode(problem).gain, 2)


def test_a_signal_that_points_the_wrong_way_still_has_a_scale():
    class Contrary(slplink.Precoder):
        def solve(self, slot):
            return -7 * slot.symbols

    for constellation in (QAM(16), PSK(4)):
        problem = Problem(np.eye(1), constellation.points[:1], constellation, power_budget=4)
        assert Balanced(Contrary()).precode(problem).gain == pytest.approx(2 / abs(constellation.points[0]))


def plain_linear_ber(name, users, antennas, slots, count):
    """16-QAM at 10 dB: one matrix and one least-squares gain for each block."""
    rng, qam = np.random.default_rng(1), QAM(16)
    H, sent = gaussian(rng, count, users, antennas), rng.integers(16, size=(count, slots, users))
    W = H.conj().mT if name == "MRT" else H.conj().mT @ np.linalg.inv(H @ H.conj().mT + users / 10 * np.eye(users))
    s = qam.points[sent]
    x = s @ W.mT
    y = x @ H.mT * np.sqrt(10 * slots / np.sum(np.abs(x) ** 2, axis=(1, 2), keepdims=True))
    gain = np.sum(y * s.conj(), axis=(1, 2), keepdims=True).real / np.sum(np.abs(s) ** 2, axis=(1, 2), keepdims=True)
    return np.bitwise_count(qam.nearest((y + gaussian(rng, *y.shape)) / gain) ^ sent).mean() / 4


def test_mrt_and_mmse_serve_every_healthy_qam_slot():
    slot = Problem([[1, 0], [-0.8, 0.6]], np.array([1 + 1j, 3 + 3j]) / 10**0.5, QAM(16), power_budget=1)
    unequal = Problem(slot.channel, [1, 1], PSK(2), [0, 9.5], power_budget=1)
    assert all(scheme().precode(each).ok for scheme in (slplink.MRT, slplink.MMSE) for each in (slot, unequal))
    keys = {"users": 4, "antennas": 4, "modulation": "16qam", "snr_db": 10, "block_length": 200, "realizations": 256}
    for row in simulate(["MRT", "MMSE"], **keys).rows:
        assert row["failures"] == 0
        assert near(row, "ber", plain_linear_ber(row["precoder"], 4, 4, 200, 1500))


@pytest.mark.parametrize("more", [{"realizations": 1000}, {"code_rate": 0.9, "block_length": 16, "snr_db": 8}])
def test_the_readmes_matched_filter_scores_as_mrt(more):
    keys = {"users": 4, "antennas": 128, "modulation": "16qam", "snr_db": 10} | more
    ours, theirs = simulate(["MRT", copies.MatchedFilter], **keys).rows
    assert 0 < ours["bit_errors"] == theirs["bit_errors"] and ours["ber"] < 0.015
    assert ours.get("block_errors") == theirs.get("block_errors")


def test_soft_psk_receivers_get_the_mean_amplitude_and_not_the_worst_margin():
    link = slplink.Link(
        slplink.Transmitter(PSK(4), copies.MatchedFilter(), budget="block"),
        slplink.RayleighChannel(users=3, antennas=24),
        slplink.Receiver(PSK(4)),
        block_length=6,
        noise_variance=0.5,
    )
    (outcome,) = link.send(link.draw(range(9), 1), [4], balance=True)
    ratio = outcome.received / outcome.draw.problem.symbols
    np.testing.assert_allclose(ratio.real.mean(axis=(1, 2)), 1)
    np.testing.assert_allclose(outcome.margins.min(axis=(1, 2)), 1)
    y = (outcome.draw.channel @ outcome.solution.x[..., None])[..., 0]
    np.testing.assert_allclose(np.abs(outcome.received) ** 2 / outcome.noise_variance, np.abs(y) ** 2 / 0.5)


class UnitColumns(slplink.Precoder):
    """ZF with the same power for every user, who then differ in their gains."""

    def solve_block(self, block):
        W = np.linalg.pinv(block.channel)
        norms = np.linalg.norm(W, axis=0)
        return Solution(block.symbols @ (W / norms).T, gain=self.shaped(1 / norms / block.amplitude))

    def shaped(self, gain):
        return gain[None, :]


class UnitSlots(slplink.Precoder):
    def solve(self, slot):
        x = np.linalg.pinv(slot.channel) @ (slot.amplitude * slot.symbols)
        return self.answer(x / np.linalg.norm(x), 1 / np.linalg.norm(x))

    def answer(self, x, gain):
        return Solution(x, gain=gain)


class SetLater(UnitSlots):
    def answer(self, x, gain):
        solution = Solution(x)
        solution.gain = np.full(3, gain + 0j)
        return solution


@pytest.mark.parametrize("level", [{"snr_db": 60}, {"sinr_db": 0, "noise_variance": 1e-6}])
def test_a_stated_gain_reaches_the_receivers(level):
    results = simulate([UnitColumns, UnitSlots, SetLater], modulation="64qam", block_length=3, **level)
    assert column(results, "bit_errors") == [0, 0, 0] and not warnings_of(results)


@pytest.mark.parametrize(
    ("shaped", "block_length", "cause"),
    [
        (lambda gain: gain, 3, "gain[None, :]"),
        (lambda gain: gain, 5, "the gain has shape (3,)"),
        (lambda gain: gain[None, :2], 5, "2 gains for 3 users"),
        (lambda gain: -gain[None], 5, "negative"),
        (lambda gain: 1j * gain[None], 5, "complex"),
    ],
)
def test_a_gain_that_cannot_be_used_is_named(shaped, block_length, cause):
    scheme = type("Mine", (UnitColumns,), {"shaped": staticmethod(shaped)})
    assert cause in simulate([scheme], block_length=block_length).faults["Mine"]["report"]


def test_a_stated_gain_that_does_not_fit_a_short_block_is_remarked():
    class Wrong(UnitSlots):
        def answer(self, x, gain):
            return Solution(x, gain=2 * gain)

    class Slightly(UnitSlots):
        def answer(self, x, gain):
            return Solution(x, gain=gain / 1.05)

    keys = {"modulation": "16qam", "block_length": 4}
    assert "With Slightly the points arrive stronger" in warnings_of(simulate([Slightly], snr_db=20, **keys))
    assert "With Wrong the points arrive weaker" in warnings_of(simulate([Wrong], snr_db=20, **keys))
    assert "0.5 times" in repr(slplink.testing.check_precoder(Wrong))


def test_matched_power_tells_the_receiver_its_amplitude():
    problem = random_problem(3, 4, "16qam", batch=(30,))
    solution = slplink.ZF(power="matched").precode(problem)
    y = (problem.channel @ solution.x[..., None])[..., 0]
    np.testing.assert_allclose(y, solution.gain[:, None] * problem.amplitude * problem.symbols)
    assert solution.gain.min() < 0.9
    assert column(simulate("ZF(power=matched)", modulation="16qam", sinr_db=50), "bit_errors") == [0]


def test_the_gain_follows_what_a_users_transmitter_really_sends():
    class Attenuating(slplink.Transmitter):
        def precode(self, problem):
            solution, seconds = super().precode(problem)
            solution.x /= 10
            return solution, seconds

    keys = {"modulation": "16qam", "block_length": 2}
    theirs, ours = simulate("ZF", snr_db=32, transmitter=Attenuating, **keys), simulate("ZF", snr_db=12, **keys)
    assert column(theirs, "bit_errors") == column(ours, "bit_errors")
    assert column(theirs, "power_db") == pytest.approx([12])


def assigned(solution):
    solution.gain = 1
    return solution


def through_state_gain(solution):
    solution.state_gain(np.ones(()), np.array(True))
    return solution


def copied(solution):
    return Solution(solution.x, gain=solution.user_gain)


def replaced(solution):
    return dataclasses.replace(solution, gain=1)


@pytest.mark.parametrize("state", [assigned, replaced, through_state_gain, copied])
def test_a_gain_of_one_is_stated_however_it_is_given(state):
    class Pushing(slplink.Precoder):
        """It sends each point to three times its target, and tells the receivers to expect the target."""

        def solve(self, slot):
            return state(Solution(3 * slot.symbols))

    solution = Balanced(Pushing()).precode(Problem(np.eye(2), [1, -1], PSK(2), power_budget=8))
    assert solution.gain_stated and solution.gain == pytest.approx(2 / 3)  # a derived gain would be 2


def halved(solution):
    solution.x = solution.x / 2
    return solution


def halved_anew(solution):
    return Solution(solution.x / 2)


def halved_by_replace(solution):
    return dataclasses.replace(solution, x=solution.x / 2)


def halved_with_its_gain(solution):
    solution.x, solution.gain = solution.x / 2, solution.gain / 2
    return solution


def halved_in_secret(solution):
    solution.x, solution.gain = solution.x / 2, solution.gain.copy()
    return solution


def changing(change):
    class Changing(slplink.Transmitter):
        def precode(self, problem):
            solution, seconds = super().precode(problem)
            return change(solution), seconds

    return Changing


@pytest.mark.parametrize("change", [halved, halved_anew, halved_by_replace, halved_with_its_gain])
@pytest.mark.parametrize("scheme", ["ZF", "VP(regularized=false)", "RIS-ZF(starts=1)"])
def test_every_schemes_gain_and_design_follow_a_users_transmitter(scheme, change):
    keys = {"modulation": "16qam", "block_length": 8, "channel": "RIS(elements=4)"}
    theirs = simulate(scheme, snr_db=12 + 20 * np.log10(2), transmitter=changing(change), **keys)
    assert [0] < column(theirs, "bit_errors") == column(simulate(scheme, snr_db=12, **keys), "bit_errors")


@pytest.mark.parametrize(
    ("schemes", "keys"),
    [
        (["SLNR", "WMMSE", "THP"], {"snr_db": 15, "path_loss_db": [0, 5, 10]}),
        (["ZF", "THP"], {"sinr_db": 16, "snr_db": 14}),
        (["SQUID", "C2PO"], {"snr_db": 10, "front_end": "1bit", "budget": "slot"}),
    ],
)
def test_a_solution_that_a_transmitter_only_rebuilds_scores_the_same(schemes, keys):
    keys = keys | {"modulation": "16qam", "block_length": 8}
    theirs, ours = (
        simulate(schemes, transmitter=changing(lambda sent: Solution(sent.x)), **keys),
        simulate(schemes, **keys),
    )
    assert all(column(theirs, name) == column(ours, name) for name in ("bit_errors", "failures"))


def test_a_transmitters_false_gain_misleads_the_receivers_only_in_a_short_block():
    long = {"modulation": "16qam", "block_length": 8}
    assert column(simulate("ZF", snr_db=60, transmitter=changing(halved_in_secret), **long), "ber") == [0]
    keys = long | {"block_length": 7}
    assert column(simulate("ZF", snr_db=60, transmitter=changing(halved_in_secret), **keys), "ber") > [0.2]
    assert column(simulate("ZF", sinr_db=60, transmitter=changing(halved_with_its_gain), **keys), "ber") == [0]


def test_a_derived_gain_stays_unstated_until_it_is_changed():
    assert Solution(np.ones((3, 2))).gain is None
    solution = Balanced(slplink.ZF()).precode(Problem(np.eye(2), np.ones((3, 2)), PSK(2), power_budget=8))
    others = dataclasses.replace(solution, x=2 * solution.x), copy.deepcopy(solution), solution.amplified(3)
    assert solution.gain == pytest.approx([2, 2, 2])
    assert not any(each.gain_stated.any() for each in (solution, *others))
    solution.gain[1] = 1
    assert solution.gain_stated.tolist() == dataclasses.replace(solution).gain_stated.tolist() == [False, True, False]
    assert not any(each.gain_stated.any() for each in others)
    solution.gain = 5
    assert solution.gain_stated.all() and solution.user_gain.tolist() == [[5], [5], [5]]
