"""Defaults that would change a verdict, and cells that would rest on nothing."""

import numpy as np
import pytest
import textbook_ofdm
from helpers import ROOT, column, gaussian, read_csv, simulate

import slplink
from slplink.report.selection import chosen


def test_the_slots_of_a_block_share_their_budget_and_the_outputs_say_if_they_do_not():
    keys = {"users": 4, "snr_db": [10, 20], "block_length": 50}
    usual, block, slot = (simulate("ActiveSet", budget=each, **keys) for each in (None, "block", "slot"))
    assert column(usual, "bit_errors") == column(block, "bit_errors") != column(slot, "bit_errors")
    for results, is_said in ((usual, False), (slot, True)):
        texts = str(results), results.plots()[0].title, results.to_latex()
        assert ["udget for each" in text for text in texts] == [is_said] * 3
    both = slplink.Results.overlay({"a": usual, "b": slot})
    assert [series.name for series in both.plots()[0].series] == ["ActiveSet", "ActiveSet, budget = slot"]


def test_a_gain_under_a_target_is_in_transmit_power():
    results = slplink.Results.load(ROOT / "results/reference/baselines")
    usual, in_power = (results.compare("ActiveSet", "VP", "ber", at=1e-3, x=x) for x in (None, "power_db"))
    assert usual["gain_db"][1] == in_power["gain_db"][1] < -3 and "in power_db" in usual.attrs["title"]


class Weak(slplink.RayleighChannel):
    def draw(self, realizations, rng):
        return super().draw(realizations, rng) / 1000


def test_rzf_does_not_depend_on_units():
    keys = {"users": 8, "antennas": 8, "realizations": 1000}
    counts = column(simulate("RZF", snr_db=30, noise_variance=[0.01, 1, 100], **keys), "bit_errors")
    counts += column(simulate("RZF", snr_db=90, path_loss_db=60, **keys), "bit_errors")
    counts += column(simulate("RZF(ridge=1)", snr_db=30, **keys), "bit_errors")
    assert len(set(counts)) == 1
    assert column(simulate("RZF", snr_db=90, channel=Weak, **keys), "bit_errors") == pytest.approx(counts[:1], rel=0.1)


def test_the_default_transform_shows_the_peaks_and_keeps_the_channel_and_the_prefix():
    keys = {"subcarriers": 60, "channel": "Taps(count=5)", "snr_db": 10, "metrics": "rate", "antennas": 6}
    usual, critical = (simulate("ZF", fft_size=size, **keys).rows[0] for size in (None, 64))
    spectrum = np.zeros((2000, 1024, 1), complex)
    spectrum[:, textbook_ofdm.used_bins(60, 1024)] = gaussian(np.random.default_rng(0), 2000, 60, 1)
    power = np.abs(np.fft.ifft(spectrum, axis=1)) ** 2
    true = np.mean(10 * np.log10(power.max(axis=1) / power.mean(axis=1)))
    assert usual["waveform_papr_db"] == pytest.approx(true, abs=0.2) and critical["waveform_papr_db"] < true - 0.5
    assert (usual["fft_size"], usual["cyclic_prefix"], critical["cyclic_prefix"]) == (256, 16, 4)
    assert usual["rate"] == pytest.approx(critical["rate"], abs=0.02) and usual["aclr_db"] == 300


def test_the_taps_of_the_default_transform_are_as_far_apart_as_without_oversampling():
    def channels(fft_size):
        qpsk, model = slplink.PSK(4), slplink.TapsChannel(users=1, antennas=2, count=5)
        link = slplink.Link(
            slplink.Transmitter(qpsk, slplink.ZF()), model, slplink.Receiver(qpsk), subcarriers=12, fft_size=fft_size
        )
        return link.draw(range(3), seed=1).channel

    np.testing.assert_allclose(channels(None), channels(16))


def test_an_infinite_mean_power_gives_way_to_the_geometric_mean(cli):
    keys = {"users": 8, "antennas": 8, "sinr_db": 10, "realizations": 2000}
    first, second = (simulate(["ZF", "VP"], seed=seed, out=f"run{seed}", **keys) for seed in (1, 2))
    zf, vp = first.rows
    assert zf["power_db"] == zf["power_geometric_db"] == pytest.approx(second.rows[0]["power_db"], abs=0.4)
    assert [read_csv("run1")[0][name] for name in ("power_db_low", "power_db_high", "power_mean")] == [
        "",
        "",
        "geometric",
    ]
    assert "power_mean" not in vp and vp["power_db_high"] > vp["power_db"] > vp["power_geometric_db"]
    plot = first.plots(y="power_db")[0]
    assert "eometric" in plot.y_label and [each.points[0].y for each in plot.series] == column(
        first, "power_geometric_db"
    )
    assert "eom" in str(first) and "eom" in first.to_latex()


@pytest.mark.parametrize("keys", [{"antennas": 5}, {"snr_db": 60}, {"channel": np.eye(4) + 0.3j}], ids=str)
def test_a_finite_mean_power_keeps_its_interval(keys):
    (row,) = simulate("ZF", **{"users": 4, "sinr_db": 10, "realizations": 2000} | keys).rows
    assert "power_mean" not in row and row["power_db_high"] > row["power_db"]


def test_the_manuals_decoy_hides_the_data_from_an_eavesdropper_that_learns_its_gain(cli):
    example = (ROOT / "docs/own-design.md").read_text("utf-8").split("```python")[1].partition("```")[0]
    exec(example, names := {})
    plain, hidden = column(names["results"], "eavesdropper_ser")
    assert plain < 0.62 and hidden > 0.66


def test_a_scheme_that_reads_no_target_is_drawn_at_every_target():
    rows = slplink.Results.load(ROOT / "results/reference/isac_beampattern").rows
    assert {row["label"] for row in chosen(rows, {"sinr_db": 15})} == {"Communication alone", "ISAC", "Radar alone"}
