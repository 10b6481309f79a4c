"""The whole chain against theory."""

import numpy as np
import pytest
from helpers import SMALL, counts, near
from scipy import stats
from textbook import psk_ber, qam_ber

import slplink
from slplink import PSK, ZF, Evaluator, Link, RayleighChannel, Receiver, Transmitter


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

    class Digester(slplink.Channel):
        def draw(self, realizations, rng):
            return np.tile(np.eye(self.users, self.antennas), (len(realizations), 1, 1))

    parts = {"transmitter": Zeros, "receiver": Contrary, "evaluator": Ones, "channel": Digester}
    (row,) = slplink.run(precoders="ZF", realizations=9, **parts, **SMALL | {"sinr_db": 30}).rows
    assert (row["ber"], row["ones"], row["power_db"]) == pytest.approx((1, 1, 30 + 10 * np.log10(3)))
    assert "ber_expected" not in row


def test_infeasible_slots_are_silent_and_counted():
    row = slplink.run(precoders=["ZF", "ActiveSet"], realizations=200, **SMALL | {"users": 8, "sinr_db": 30}).rows[0]
    assert row["precoder"] == "ActiveSet"
    assert row["statuses"] == f"infeasible: {row['failures']}"
    assert near(row, "ok_fraction", stats.binom.cdf(7, 15, 0.5))  # Wendel's theorem, for 16 half-spaces in R^8
    assert row["ber_expected"] == pytest.approx(row["failures"] / 200 / 2)


def test_results_do_not_depend_on_the_other_precoders():
    alone, together = (
        slplink.run(precoders=names, realizations=300, **SMALL) for names in (["ISCF"], ["EGPA", "ISCF"])
    )
    assert counts(alone).items() <= counts(together).items()
