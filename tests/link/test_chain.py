"""The whole chain against theory."""

import numpy as np
import pytest
from helpers import SMALL, counts, gaussian, q_function
from scipy import integrate, stats

import slplink
from slplink import LDPC, PSK, QAM, ZF, Evaluator, Link, RayleighChannel, Receiver, Transmitter
from slplink.evaluation.expected import expected_bit_errors
from slplink.link.backend import phy, reseed


def psk_ber(order, snr):
    """Craig's integral for the chance of each sector, weighted by the mean distance between Gray labels."""
    if order == 2:
        return q_function(np.sqrt(2 * snr))

    def beyond(angle):
        def integrand(t):
            return np.exp(-snr * np.sin(angle) ** 2 / np.sin(t) ** 2) / (2 * np.pi)

        return integrate.quad(
            integrand, 0, np.pi - angle, epsabs=0, epsrel=1e-11, points=[min(np.pi / 2, np.pi - angle)]
        )[0]

    gray = [n ^ n >> 1 for n in range(order)]
    weight = [np.mean([(gray[n] ^ gray[(n + k) % order]).bit_count() for n in range(order)]) for k in range(order)]
    steps = (2 * (weight[k] - weight[k - 1]) * beyond((2 * k - 1) * np.pi / order) for k in range(1, order // 2 + 1))
    return sum(steps) / np.log2(order)


def qam_ber(order, snr):
    """Cho and Yoon's formula."""
    side, total = round(order**0.5), 0.0
    for k in range(1, int(np.log2(side)) + 1):
        for i in range(int((1 - 2**-k) * side)):
            share = i * 2 ** (k - 1) / side
            weight = (-1) ** int(share) * (2 ** (k - 1) - int(share + 0.5))
            total += 2 * weight * q_function((2 * i + 1) * np.sqrt(3 * snr / (order - 1))) / side
    return total / np.log2(side)


def near(row, name, value, widths=2):
    """Within twice the 95% interval, so that dozens of comparisons can all hold."""
    return (
        row[name] - widths * (row[name] - row[f"{name}_low"])
        <= value
        <= row[name] + widths * (row[f"{name}_high"] - row[name])
    )


@pytest.mark.parametrize(
    ("modulation", "deep"),
    [
        ("bpsk", 14),
        ("qpsk", 17),
        ("8psk", 22.3),
        ("16psk", 28.1),
        ("32psk", 34.1),
        ("64psk", 40.1),
        ("16qam", 24),
        ("64qam", 30.2),
        ("256qam", 36.3),
    ],
)
def test_zf_matches_theory(modulation, deep):
    keys = {"users": 4, "antennas": 8, "sinr_db": [deep - 25, deep - 10, deep], "modulation": modulation}
    rows = slplink.run(precoders="ZF", realizations=512, block_length=16, noise_variance=0.3, **SMALL | keys).rows
    order = slplink.make_constellation(modulation).order
    for row in rows:
        snr = 10 ** (row["sinr_db"] / 10)
        theory = (qam_ber if "qam" in modulation else psk_ber)(order, snr)
        assert near(row, "ber", theory)
        assert near(row, "ber_expected", theory) or row["ber_expected"] == pytest.approx(theory, rel=1e-6, abs=0)
        assert near(row, "power_db", 10 * np.log10(0.3 * snr * 4 / (8 - 4)))
    assert rows[-1]["ber_expected"] < 1e-12 < rows[-1]["ber_high"]


@pytest.mark.parametrize("order", QAM.ORDERS)
def test_expected_qam_errors_are_exact_in_the_far_tail(order):
    qam, snr = QAM(order), 18.0 * (order - 1)
    errors = expected_bit_errors(qam, np.arange(order), qam.points, np.array(1 / snr))
    assert errors.mean() / qam.bits_per_symbol == pytest.approx(qam_ber(order, snr), rel=1e-9, abs=0)


@pytest.mark.parametrize("constellation", [PSK(2), PSK(4), PSK(8), PSK(64), QAM(16), QAM(64)], ids=repr)
def test_expected_errors_hold_for_any_received_point(constellation):
    rng = np.random.default_rng(0)
    received, sent = np.r_[0, 1, -1j, gaussian(rng, 9)], rng.integers(constellation.order, size=12)
    errors = np.bitwise_count(constellation.nearest(received + 0.3 * gaussian(rng, 40_000, 12)) ^ sent)
    expected = expected_bit_errors(constellation, sent, received, np.array(0.09))
    assert (np.abs(expected - errors.mean(axis=0)) <= 4.5 * errors.std(axis=0) / 200 + 1e-4).all()


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "32psk", "16qam"])
def test_expected_ber_agrees_with_the_count(modulation):
    precoders = ["RZF(power=matched)", "MRT", "ISCF", "PSLP-LA(max_iterations=20)", "ActiveSet"]
    for row in slplink.run(precoders=precoders, modulation=modulation, realizations=256, block_length=8, **SMALL).rows:
        assert near(row, "ber", row["ber_expected"])


def test_200_realizations_give_the_optimums_ber_at_16_db():
    few, many = (
        slplink.run(precoders="ActiveSet", sinr_db=16, realizations=count, seed=count, workers=1, quiet=True).rows[0]
        for count in (200, 1000)
    )
    assert few["bit_errors"] == 0
    assert few["ber_expected"] == pytest.approx(many["ber_expected"], rel=0.02, abs=0)
    assert few["ber_expected_high"] < 1.02 * few["ber_expected"]


def test_intervals_cover_with_long_coherence_blocks():
    """One user on four antennas at a fixed power: the SNR is Gamma distributed, and constant over a block."""
    link = Link(Transmitter(PSK(2), ZF()), RayleighChannel(users=1, antennas=4), Receiver(PSK(2)), block_length=200)
    truth = stats.gamma(4).expect(lambda gain: q_function(np.sqrt(2 * gain / 10**0.3)))
    hits = np.zeros(2)
    for seed in range(200):
        evaluator = Evaluator()
        evaluator.update(next(link.send(link.draw(range(64), seed), [-3], balance=True)))
        row = evaluator.summary()
        hits += [near(row, name, truth, widths=1) for name in ("ber", "ber_expected")]
    assert ((hits >= 180) & (hits <= 198)).all(), hits


def test_a_hand_built_chain_gives_the_scenarios_counts():
    link, evaluator = (
        Link(Transmitter(PSK(4), ZF()), RayleighChannel(users=3, antennas=4), Receiver(PSK(4))),
        Evaluator(),
    )
    for outcome in link.run(300, sinr_db=6, seed=5):
        evaluator.update(outcome)
    row = slplink.run(precoders=["ActiveSet", "ZF"], realizations=300, seed=5, **SMALL).rows[-1]
    assert evaluator.summary()["bit_errors"] == row["bit_errors"] > 0
    assert (link.draw(range(260, 270), 5).channel[3] == link.draw(range(263, 264), 5).channel[0]).all()


@pytest.mark.parametrize("level", ["sinr_db", "snr_db"])
def test_scaling_across_the_sweep_equals_solving_each_point(level):
    class EachPoint(slplink.PSLPLA):
        pass

    keys = SMALL | {"sinr_db": None, level: [0, 6]}
    scaled, solved = (
        slplink.run(precoders=[cls], realizations=100, **keys).rows for cls in (slplink.PSLPLA, EachPoint)
    )
    for a, b in zip(scaled, solved, strict=True):
        for name in ("bit_errors", "power_db", "iterations", "ber_expected", "violation_max"):
            assert a[name] == pytest.approx(b[name], abs=1e-9)
        assert level == "sinr_db" or a["power_db"] == pytest.approx(a["snr_db"])


def test_each_part_can_be_replaced():
    class Zeros(Transmitter):
        def source(self, *shape):
            return super().source(*shape) & False

    class Contrary(Receiver):
        def detect(self, y):
            return ~super().detect(y)

    class Ones(Evaluator):
        def metrics(self, outcome):
            return {"ones": outcome.detected.mean(axis=(1, 2, 3))}

    class Identity(slplink.Channel):
        def draw(self, realizations, rng):
            return np.tile(np.eye(self.users, self.antennas), (len(realizations), 1, 1))

    parts = {"transmitter": Zeros, "receiver": Contrary, "evaluator": Ones, "channel": Identity}
    (row,) = slplink.run(precoders="ZF", realizations=9, **parts, **SMALL | {"sinr_db": 30}).rows
    assert (row["ber"], row["ones"], row["power_db"]) == pytest.approx((1, 1, 30 + 10 * np.log10(3)))
    assert "ber_expected" not in row


def test_infeasible_slots_are_silent_and_counted():
    row = slplink.run(precoders=["ZF", "ActiveSet"], realizations=200, **SMALL | {"users": 8, "sinr_db": 30}).rows[0]
    assert row["precoder"] == "ActiveSet"
    assert row["statuses"] == f"infeasible: {row['failures']}"
    assert near(row, "ok_fraction", stats.binom.cdf(7, 15, 0.5))  # Wendel's theorem, for 16 half-spaces in R^8
    assert row["ber_expected"] == pytest.approx(row["failures"] / 200 / 2)


def test_the_coded_link_with_zf_matches_sionnas_awgn_link():
    keys = SMALL | {"users": 4, "antennas": 6, "sinr_db": 1.5}
    (row,) = slplink.run(precoders="ZF", block_length=64, code_rate=0.5, realizations=512, **keys).rows
    reseed(np.random.SeedSequence(9))
    encoder, no, mapping = phy().fec.ldpc.LDPC5GEncoder(64, 128), 10**-0.15, phy().mapping
    bits = mapping.BinarySource()([4000, 64])
    y = phy().channel.AWGN()(mapping.Mapper("qam", 2)(encoder(bits)), no)
    errors = (phy().fec.ldpc.LDPC5GDecoder(encoder)(mapping.Demapper("app", "qam", 2)(y, no)) != bits).numpy()
    assert 0.1 < row["bler"] < 0.9
    assert near(row, "bler", errors.any(axis=1).mean())
    assert near(row, "coded_ber", errors.mean())
    with pytest.raises(slplink.InputError, match="block_length"):
        LDPC(2, 0.5)


def draw(channel, count=3000):
    return channel.draw(range(count), reseed(np.random.SeedSequence(0)))


def test_kronecker_correlation():
    H = draw(slplink.KroneckerChannel(users=3, antennas=4, correlation=0.8, user_correlation=0.3))
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(np.einsum("rkm,rkn->mn", H, H.conj()) / 9000, 0.8**lags, atol=0.04)
    np.testing.assert_allclose(np.einsum("rjn,rkn->jk", H, H.conj()) / 12000, 0.3 ** lags[:3, :3], atol=0.05)


def test_rician_magnitudes():
    H, k = draw(slplink.RicianChannel(users=2, antennas=3, k_factor_db=7)), 10**0.7
    assert stats.kstest(np.abs(H[:, 1, 2]), stats.rice(np.sqrt(2 * k), scale=(2 * k + 2) ** -0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("model", [slplink.UMiChannel, slplink.UMaChannel])
def test_urban_channels_are_seeded_normalised_and_correlated(model):
    H = draw(model(users=2, antennas=8), 40)
    assert (draw(model(users=2, antennas=8), 40) == H).all()
    np.testing.assert_allclose(np.mean(np.abs(H) ** 2, axis=-1), 1)
    assert np.abs(np.mean(H[..., 1:] * H[..., :-1].conj(), axis=-1)).mean() > 0.5  # about 0.3 for Rayleigh


def test_the_signal_passes_through_the_true_channel():
    channel = RayleighChannel(users=3, antennas=4, csi_error=0.2)
    drawn = Link(Transmitter(PSK(4), ZF()), channel, Receiver(PSK(4))).draw(range(256), 1)
    error = drawn.channel - drawn.problem.channel
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.2, rel=0.07)
    assert abs(np.mean(error * drawn.problem.channel.conj())) < 0.025
    keys = SMALL | {"antennas": 8, "sinr_db": 10}
    plain, robust = slplink.run(precoders=["ActiveSet", "Robust(outage=0.1)"], csi_error=0.02, **keys).rows
    assert plain["outage"] > 0.5
    assert 0.05 < robust["outage"] <= 0.1


def test_results_do_not_depend_on_the_other_precoders():
    alone, together = (
        slplink.run(precoders=names, realizations=300, **SMALL) for names in (["ISCF"], ["EGPA", "ISCF"])
    )
    assert counts(alone).items() <= counts(together).items()
