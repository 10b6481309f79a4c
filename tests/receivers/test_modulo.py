"""The folding receiver's decisions, LLRs and expected errors."""

import numpy as np
import pytest
import textbook_baselines as stated
from helpers import gaussian, near, q_function, simulate

import slplink
from slplink.evaluation.expected_ber import expected_folded_bit_errors


def test_the_periods():
    periods = [slplink.make_constellation(name).modulo_period for name in ("bpsk", "qpsk", "16qam", "64qam")]
    assert periods == pytest.approx([4, 4 / 2**0.5, 8 / 10**0.5, 16 / 42**0.5])


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "16apsk"])
@pytest.mark.parametrize("variance", [0.02, 0.9, 1.3, 6])
def test_llrs_sum_over_the_shifted_copies_and_decisions_take_the_nearest(modulation, variance):
    constellation, y = slplink.make_constellation(modulation), 2 * gaussian(np.random.default_rng(0), 200)
    receiver = slplink.ModuloReceiver(constellation)
    assert receiver.llr(y, variance) == pytest.approx(stated.llr(constellation, y, variance, 7), abs=1e-4)
    assert np.array_equal(receiver.detect(y), stated.llr(constellation, y, 1e-7, 3) > 0)
    assert np.isfinite(receiver.llr(y, 1e-12)).all() and np.abs(receiver.llr(y, 1e12)).max() < 1e-9


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("variance", [0.05, 1, 300])
def test_the_expected_errors_are_the_mean_over_the_noise(modulation, variance):
    constellation, rng = slplink.make_constellation(modulation), np.random.default_rng(0)
    sent = rng.integers(constellation.order, size=8)
    points = constellation.points[sent] + 0.4 * gaussian(rng, 8) + constellation.modulo_period * (2 - 1j)
    detected = slplink.ModuloReceiver(constellation).detect(points + variance**0.5 * gaussian(rng, 40_000, 8))
    counted = (detected != constellation.bits[sent]).sum(axis=-1).mean(axis=0)
    assert expected_folded_bit_errors(constellation, sent, points, variance) == pytest.approx(counted, abs=0.025)


def test_folding_doubles_the_errors_of_qpsk_and_other_points_have_no_expectation():
    results = simulate(["THP", "VP"], sinr_db=[6, 20], modulation=["qpsk", "8psk"], realizations=2000)
    for row in results.rows:
        if row["modulation"] == "qpsk":
            expected = 2 * q_function(10 ** (row["sinr_db"] / 20))
            assert row["ber_expected"] == pytest.approx(expected, rel=1e-6) and near(row, "ber", expected)
        else:
            assert row.get("ber_expected") is None
