"""The expected BER against theory and against counting."""

import numpy as np
import pytest
import scipy.special
from helpers import SMALL, gaussian, near
from textbook import qam_ber

import slplink
from slplink import PSK, QAM
from slplink.evaluation.expected_ber import expected_bit_errors
from slplink.solvers import kernels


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


def test_our_erfc_is_that_of_scipy():
    x = np.concatenate([np.linspace(-30, 26.5, 20_002), [0, 1e-300, 28, np.inf, -np.inf, np.nan]])
    ours = x.copy()
    kernels.tails.replace_by_erfc(ours)
    np.testing.assert_allclose(ours, scipy.special.erfc(x), rtol=1e-12)
