"""What a decoder is told about the noise: interference and distortion count, and outward pushes do not."""

import copies
import numpy as np
import pytest
from helpers import column, gaussian, simulate

import slplink
from slplink.core.residual import residual_power

CODED = {"code_rate": 0.5, "budget": "block"}


class Listening(slplink.Receiver):
    def decode(self, y, noise_variance):
        self.told = np.broadcast_to(noise_variance, y.shape)


def told_and_outcome(scheme, modulation, snr_db=20, budget="block", size=(4, 6), csi_error=0.0, front_end="ideal"):
    constellation = slplink.make_constellation(modulation)
    channel = slplink.RayleighChannel(users=size[0], antennas=size[1], csi_error=csi_error)
    transmitter = slplink.Transmitter(constellation, slplink.make_precoder(scheme), budget=budget)
    link = slplink.Link(transmitter, channel, Listening(constellation), block_length=2000, front_end=front_end)
    (outcome,) = link.send(link.draw(range(2), seed=1), [snr_db], balance=True)
    return link.receiver.told, outcome


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "16apsk"])
def test_gaussian_errors_count_with_their_power(modulation):
    rng, constellation = np.random.default_rng(0), slplink.make_constellation(modulation)
    symbols, powers = rng.choice(constellation.points, (8000, 7, 2)), np.array([0.02, 0.3])
    problem, gain = slplink.Problem(np.eye(2), symbols, constellation, sinr_db=0), np.full((1, 1), 3.0)
    found = residual_power(problem, 3 * symbols + np.sqrt(powers) * gaussian(rng, 8000, 7, 2), gain)
    np.testing.assert_allclose(found.mean(axis=(0, 1)), powers, rtol=0.05)


def test_under_a_channel_error_each_user_is_told_what_reaches_it():
    told, outcome = told_and_outcome("ZF", "qpsk", size=(8, 16), csi_error=0.1)
    unit = 1 / np.sqrt(outcome.noise_variance)
    y, nominal = outcome.received * unit, outcome.draw.problem.symbols * unit
    own_gain = np.vecdot(nominal, y, axis=1).real / np.vecdot(nominal, nominal, axis=1).real
    seen = 1 + np.mean(np.abs(y - own_gain[:, None] * nominal) ** 2, axis=1)
    assert seen.min() > 3
    np.testing.assert_allclose((told * unit**2).mean(axis=1), seen / own_gain**2, rtol=0.2)


@pytest.mark.parametrize("scheme", ["ZF", "ActiveSet"])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_points_in_their_regions_add_nothing(scheme, modulation):
    told, outcome = told_and_outcome(scheme, modulation, size=(2, 2))
    np.testing.assert_allclose(told, np.broadcast_to(outcome.noise_variance / outcome.apex**2, told.shape))


def test_an_outward_push_adds_nothing_even_in_a_block_with_errors():
    qpsk = slplink.PSK(4)
    problem, gain = (
        slplink.Problem(np.eye(2), qpsk.points[np.array([[[0, 1], [2, 3]]])], qpsk, sinr_db=0),
        np.ones((1, 1)),
    )
    found = residual_power(problem, problem.symbols * [[1, 0.5], [9, 1]], gain)
    np.testing.assert_allclose(found, [[[0, 2 * 0.5**2 / 2]]], atol=1e-12)


def test_a_decoder_gets_each_users_points_at_the_scale_of_the_constellation():
    class Keeping(slplink.Receiver):
        def decode(self, y, noise_variance):
            self.y = y

    class Unequal(slplink.RayleighChannel):
        def apply(self, channel, x):
            return super().apply(channel, x) * [0.8, 1.2]

    qam = slplink.QAM(16)
    link = slplink.Link(slplink.Transmitter(qam, slplink.ZF()), Unequal(users=2, antennas=4), Keeping(qam), 500)
    link.notify = lambda _: None
    (outcome,) = link.run(2, sinr_db=60)
    scales = np.abs(link.receiver.y / outcome.draw.problem.symbols).mean(axis=1)
    np.testing.assert_allclose(scales[:, 0], scales[:, 1], rtol=1e-3)


def test_a_silent_slot_is_an_erasure():
    told, outcome = told_and_outcome("ActiveSet", "qpsk", size=(5, 3))
    silent = ~outcome.solution.ok
    assert 0.01 < silent.mean() < 0.9 and told[silent].min() > 1e9
    np.testing.assert_allclose(
        told[~silent], np.broadcast_to(outcome.noise_variance / outcome.apex**2, told.shape)[~silent]
    )


def test_quantised_zero_forcing_decodes_better_at_a_higher_snr():
    keys = {"users": 4, "antennas": 24, "front_end": "1bit", "modulation": "16qam", "block_length": 100}
    low, high = column(simulate("ZF", snr_db=[10, 25], realizations=200, **keys, **CODED), "bler")
    assert 0.01 < low < 0.06 and high < 0.015  # thermal noise alone gives 0.15 and 0.62


def test_regularised_zero_forcing_has_no_false_floor():
    results = simulate("RZF", users=8, antennas=8, block_length=200, snr_db=30, realizations=192, **CODED)
    assert results.rows[0]["bler"] < 0.015  # thermal noise alone gives 0.09, and one gain for all users 0.019


class Shifting(slplink.Precoder):
    """Zero forcing onto copies of the points that lie a period away."""

    def solve(self, slot):
        return slplink.Solution(np.linalg.pinv(slot.channel) @ (slot.amplitude * (slot.symbols - PERIOD)), gain=1)


PERIOD = 4 * np.sqrt(2)


class Folding(slplink.Receiver):
    def decode(self, y, noise_variance):
        return super().decode(y + PERIOD, noise_variance)


class FoldingWithOwnDemapper(copies.Receiver):
    def detect(self, y):
        return super().detect(y + PERIOD)

    def decode(self, y, noise_variance):
        return super().decode(y + PERIOD, noise_variance)


@pytest.mark.parametrize("receiver", [Folding, FoldingWithOwnDemapper])
def test_a_modulo_receiver_is_not_told_that_its_shifts_are_noise(receiver):
    keys = {"block_length": 40, "code_rate": 0.5, "sinr_db": 3}
    folded, plain = simulate(Shifting, receiver=receiver, **keys), simulate("ZF", **keys)
    assert 0 < folded.rows[0]["block_errors"] == plain.rows[0]["block_errors"] < 100


@pytest.mark.parametrize(("modulation", "factor"), [("16qam", 0.8), ("16qam", 0.5), ("qpsk", np.exp(0.75j))])
def test_what_a_receiver_corrects_is_no_noise_and_the_interference_that_it_keeps_is(modulation, factor):
    class Scaling(slplink.RayleighChannel):
        def apply(self, channel, x):
            return super().apply(channel, x) * factor

        def noise(self, shape, variance):
            return super().noise(shape, variance) * factor / abs(factor)

    class Correcting(slplink.Receiver):
        def decode(self, y, noise_variance):
            return super().decode(y / factor, noise_variance / abs(factor) ** 2)

    keys = {"modulation": modulation, "block_length": 48, "antennas": 6, **CODED}
    levels = np.array([{"qpsk": 3, "16qam": 9}[modulation], 40])
    plain = simulate(["ZF", "MRT"], snr_db=levels, **keys)
    louder = levels - 20 * np.log10(abs(factor))
    corrected = simulate(["ZF", "MRT"], snr_db=louder, channel=Scaling, receiver=Correcting, **keys)
    (plain_zf, plain_mrt), (zf, mrt) = (np.reshape(column(each, "block_errors"), (2, 2)) for each in (plain, corrected))
    assert list(zf) == list(plain_zf) and zf[0] > 0
    assert mrt[1] <= mrt[0] and mrt[1] <= plain_mrt[1] + 40  # of 192; the receiver has no gain of each user's own


class Turning(slplink.RayleighChannel):
    def apply(self, channel, x):
        return super().apply(channel, x) * 1j


class TurningBack(copies.Receiver):
    """It has a demapper of its own."""

    detect = slplink.Receiver.detect

    def decode(self, y, noise_variance):
        return super().decode(y / 1j, noise_variance)


class Turned(copies.ZF):
    def solve(self, slot):
        return 1j * super().solve(slot)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("keys", [{"precoders": "ZF", "channel": Turning}, {"precoders": Turned}], ids=["channel", "x"])
def test_a_receiver_that_turns_the_points_in_its_own_decoder_is_told_the_true_noise(modulation, keys):
    common = {
        "modulation": modulation,
        "block_length": 48,
        "sinr_db": [{"qpsk": 3, "16qam": 9}[modulation], 20],
        **CODED,
    }
    common |= {"budget": None}
    turned, plain = simulate(receiver=TurningBack, **keys, **common), simulate("ZF", **common)
    assert column(turned, "bler") == pytest.approx(column(plain, "bler"), abs=0.1) and turned.rows[1]["bler"] == 0
    assert column(turned, "bit_errors") == pytest.approx(column(plain, "bit_errors"), rel=0.1)


class Drifting(slplink.RayleighChannel):
    def apply(self, channel, x):
        return super().apply(channel, x) * np.exp(0.3j)


class Compressing(slplink.RayleighChannel):
    def apply(self, channel, x):
        return super().apply(channel, x + 0.4 * x.conj())


class Triangle(slplink.FrontEnd):
    points = tuple(np.exp(2j * np.pi * np.arange(3) / 3))


class Skipping(copies.ZF):
    """It is silent in one slot of eight."""

    def solve(self, slot):
        return super().solve(slot) * (slot.indices.sum() % 8 != 0)


# Each of these sends the same signal at every SNR, but for its size. Others, such as MMSE, can truly get worse.
SCHEMES = ["ZF", "RZF", "MRT", "ActiveSet", "ISCF", "MaxMargin", copies.MatchedFilter, Skipping]
FRONT_ENDS = ["ideal", "1bit", "2bit", "envelope", "Rapp", Triangle]
PARTS = [{}, {"csi_error": 0.05}, {"channel": Drifting}, {"channel": Compressing}, {"receiver": copies.Receiver}]


@pytest.mark.parametrize("seed", range(16))
def test_the_block_error_rate_does_not_rise_with_the_snr(seed):
    rng = np.random.default_rng(seed)
    scheme, front_end, parts = (choices[rng.integers(len(choices))] for choices in (SCHEMES, FRONT_ENDS, PARTS))
    modulation, length, antennas = [("qpsk", 60, 6), ("8psk", 40, 8), ("16qam", 30, 16)][rng.integers(3)]
    budget = "block" if modulation == "16qam" else str(rng.choice(["slot", "block"]))
    keys = {"users": 3, "antennas": antennas, "modulation": modulation, "block_length": length, "budget": budget}
    results = simulate(
        scheme, front_end=front_end, snr_db=[10, 18, 26, 50], code_rate=0.5, realizations=48, seed=seed, **keys, **parts
    )
    errors = np.array(column(results, "block_errors"))
    least_before = np.minimum.accumulate(errors)[:-1]
    assert (errors[1:] <= least_before + 3 + 2 * np.sqrt(least_before)).all(), (scheme, front_end, parts, keys, errors)
