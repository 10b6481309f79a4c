"""The achievable rate and the goodput."""

import copies
import numpy as np
import pytest
import textbook_baselines as stated
from helpers import column, near, simulate, warnings_of

import slplink

RATE = {"metrics": ["rate"]}
MODULATIONS = {"bpsk": -2, "qpsk": 2, "8psk": 6, "16psk": 12, "32psk": 18, "64psk": 24}
MODULATIONS |= {"16qam": 8, "64qam": 14, "256qam": 20, "16apsk": 9, "32apsk": 12}


@pytest.mark.parametrize(("modulation", "sinr_db"), MODULATIONS.items())
def test_zero_forcing_has_the_rate_of_the_gaussian_channel(modulation, sinr_db):
    (row,) = simulate("ZF", modulation=modulation, sinr_db=sinr_db, block_length=50, realizations=256, **RATE).rows
    assert near(row, "rate", stated.gaussian_rate(slplink.make_constellation(modulation), sinr_db))
    assert row["rate_high"] - row["rate_low"] < 0.04


@pytest.mark.parametrize("name", ["ZF", "MMSE", "ActiveSet", "CI-MMSE"])
def test_one_demapper_comes_near_the_best_of_three_for_each_scheme(name):
    qam, model = slplink.QAM(16), slplink.RayleighChannel(users=8, antennas=8)
    link = slplink.Link(
        slplink.Transmitter(qam, slplink.make_precoder(name), budget="block"), model, slplink.Receiver(qam), 100
    )
    draw = link.draw(range(60), 1)
    (outcome,) = link.send(draw, [20], balance=True)
    evaluator = slplink.Evaluator(with_rate=True)
    evaluator.update(outcome)
    y, s = outcome.noisy, draw.problem.symbols
    gain = np.sum(y * s.conj(), axis=1, keepdims=True) / np.sum(np.abs(s) ** 2, axis=1, keepdims=True)
    error = np.mean(np.abs(y / gain - s) ** 2, axis=1, keepdims=True)
    thermal, fitted = stated.llr(qam, y, outcome.noise_variance), stated.llr(qam, y / gain, error)
    others = stated.rate(thermal, draw.bits, 1), stated.rate(thermal, draw.bits), stated.rate(fitted, draw.bits, 1)
    rate = evaluator.summary()["rate"]
    assert rate == pytest.approx(stated.rate(outcome.llr, draw.bits), abs=0.005)
    assert max(others) - 0.05 < rate < max(others) + 0.2


@pytest.mark.slow
def test_goodput_is_what_arrives_and_never_exceeds_the_rate():
    keys = {"snr_db": [2, 10, 24], "modulation": ["qpsk", "16qam"], "code_rate": [0.5, 0.75], "block_length": 36}
    keys |= {"receiver_gain": ["known", "pilots"], "realizations": 12, "budget": "block"}
    rows = simulate(["MMSE", "ActiveSet", "VP"], **keys, **RATE).rows
    for row in rows:
        share = 32 / 36 if row["pilots"] else 1
        sent = row["code_rate"] * (2 if row["modulation"] == "qpsk" else 4) * share
        assert row["goodput"] == pytest.approx(sent * (1 - row["bler"]))
        assert row["goodput_low"] <= row["goodput"] <= min(row["goodput_high"], row["rate_high"])
    assert max(row["goodput"] for row in rows) == 3


def test_each_users_rate_is_a_curve():
    results = simulate("ZF", sinr_db=0, sinr_offset_db=[0, 3, 6], block_length=50, realizations=256, **RATE)
    points = [point for point in results.table("curves") if "user_rate" in point]
    assert [near(point, "user_rate", stated.gaussian_rate(slplink.PSK(4), 3 * point["user"])) for point in points] == [
        True
    ] * 3
    assert np.mean([point["user_rate"] for point in points]) == pytest.approx(results.rows[0]["rate"])


def test_short_blocks_do_not_tell_the_demapper_its_own_errors():
    keys = {"users": 8, "antennas": 8, "snr_db": 20, "modulation": "16qam", "realizations": 1000}
    short, long = column(simulate("MRT", block_length=[16, 100], **keys, **RATE), "rate")
    assert short == pytest.approx(long, abs=0.06)
    with pytest.raises(slplink.InputError, match="fewer than 8 slots"):
        simulate("MRT", block_length=7, **keys, **RATE)
    assert not warnings_of(simulate("ZF", snr_db=10, **RATE))


def test_the_factor_forgives_llrs_that_are_too_confident():
    class Bold(slplink.Receiver):
        def llr(self, y, noise_variance):
            return 4 * super().llr(y, noise_variance)

    keys = {"block_length": 20, **RATE}
    assert column(simulate("ZF", receiver=Bold, **keys), "rate") == pytest.approx(
        column(simulate("ZF", **keys), "rate")
    )
    with pytest.raises(slplink.InputError, match="Override llr"):
        simulate("ZF", receiver=copies.Receiver, **RATE)


def test_an_evaluator_reads_the_noisy_points_and_the_llrs_and_may_keep_its_own_rate():
    class Own(slplink.Evaluator):
        def metrics(self, outcome):
            expected = 4 * np.stack([outcome.noisy.imag, outcome.noisy.real], -1) / 2**0.5
            assert np.allclose(outcome.llr, -expected / outcome.noise_variance[..., None])
            return {
                "rate": ((outcome.llr > 0) != outcome.draw.bits).mean(axis=(1, 2, 3)),
                "goodput": np.ones(len(outcome.draw)),
            }

    results = simulate("ZF", evaluator=Own, block_length=24, code_rate=0.5, realizations=8)
    assert column(results, "rate") == pytest.approx(column(results, "ber")) and column(results, "goodput") == [1, 1]
    with pytest.raises(slplink.InputError, match="'rate' is one of slplink's own"):
        simulate("ZF", evaluator=Own, **RATE)


def test_the_envelope_keeps_the_best_row_of_each_scheme_and_level():
    keys = {"modulation": ["qpsk", "16qam"], "snr_db": [0, 20], "block_length": 20, **RATE}
    results = simulate(["ZF", "VP"], **keys, figures=[{"y": "rate", "best_over": ["modulation"]}])
    best = results.best("rate", over=["modulation"])
    largest = results.to_dataframe().groupby(["label", "snr_db"], sort=False)["rate"].max()
    assert column(best, "rate") == largest.tolist() and column(best, "modulation")[1::2] == ["16qam"] * 2
    assert "16-QAM" in str(best) and len(best.table("curves")) == 4 * 3
    for plot in (results.plots()[0], best.plots()[0]):
        assert [point.y for series in plot.series for point in series.points] == largest.tolist()
    assert column(results.best("ber", "modulation"), "modulation")[::2] == ["qpsk"] * 2
    with pytest.raises(slplink.InputError, match="lowest=True"):
        results.best("papr_db")


def test_the_rate_pays_for_the_prefix():
    keys = {"subcarriers": 12, "fft_size": 16, "cyclic_prefix": [0, 4], "snr_db": 0, "realizations": 16}
    without, with_prefix = column(simulate("ZF", **keys, **RATE), "rate")
    assert with_prefix == pytest.approx(without * 16 / 20) and without < 1  # far from the largest possible rate
