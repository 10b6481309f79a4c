"""A run with baselines says where a new scheme wins and where it loses."""

from pathlib import Path

import copies
import numpy as np
import pytest
from helpers import column, simulate

import slplink

KEYS = {"users": None, "antennas": 4, "load": [0.5, 1], "snr_db": "0:4:32", "block_length": 16, "realizations": 500}


@pytest.fixture(scope="module")
def results():
    return simulate(
        [copies.BlockZF, "CI-MMSE", "VP"], baselines=["MMSE", "ZF", "THP"], metrics=["rate", "capacity"], **KEYS
    )


def test_a_new_scheme_meets_the_best_baseline_with_its_own_receiver(results):
    table = results.verdict("ber", 0.01).query("load == 1").set_index("label")
    new = table.loc[["BlockZF", "CI-MMSE", "VP"]]
    assert new["rival"].tolist() == ["MMSE", "MMSE", "THP"] and new["result"].tolist() == ["loses", "wins", "wins"]
    gain = results.compare("CI-MMSE", "MMSE", "ber", 0.01).iloc[1]
    for column_name in ("gain_db", "lead_db"):
        found = [table.loc["CI-MMSE", column_name + end] for end in ("", "_low", "_high")]
        assert found == gain[["gain_db", "gain_db_low", "gain_db_high"]].tolist()
    assert "BlockZF against the best baseline with the same receiver, at BER = 0.01: it wins in 0 of 2" in str(results)


def test_a_copy_of_the_best_baseline_ties():
    results = simulate(copies.BlockZF, baselines="ZF", **KEYS | {"load": 0.5})
    assert results.verdict()["result"].tolist() == ["open", "ties"]


def test_a_scheme_that_never_reaches_the_target_loses():
    results = simulate(copies.MatchedFilter, baselines="MMSE", **KEYS | {"load": 1, "realizations": 100})
    assert results.verdict()["result"].tolist()[1] == "loses"


def test_the_distance_from_the_capacity_is_read_at_the_same_rate(results):
    levels = {y: results.required(y, 1.5).query("label == 'MMSE'")["level_db"].to_numpy() for y in ("rate", "capacity")}
    found = results.verdict("rate", 1.5).query("label == 'MMSE'")["distance_db"]
    np.testing.assert_allclose(found, levels["rate"] - levels["capacity"])
    (plot,) = results.plots(kind="gains", y="rate", at=1.5, relative_to="capacity")
    assert [point.y for point in plot.series[0].points] == found.tolist() and min(found) > 1


def test_the_load_sets_the_users():
    results = simulate("ZF", users=None, antennas=[4, 8], load=0.75, sinr_db=0)
    assert column(results, "users") == [3, 6] and results.swept == ["antennas"]
    for keys, cause in (({"users": 2}, "not both"), ({"users": None, "antennas": 3}, "whole number")):
        with pytest.raises(slplink.InputError, match=cause):
            simulate("ZF", load=0.5, **keys)


def test_a_scheme_joins_the_atlas_with_one_flag_and_can_join_later(cli):
    Path("mine.py").write_text(Path(copies.__file__).read_text().replace("import textbook", ""))
    words = [
        "atlas",
        "--antennas",
        8,
        "--modulation",
        "16qam",
        "--csi-error",
        0,
        "--load",
        "0.5,1",
        "--realizations",
        8,
    ]
    assert cli(*words, "--workers", 1, "--out", "run")[0] == 0
    status, out, _ = cli(*words, "--workers", 1, "--out", "run", "--resume", "--precoders", "mine.py:BlockZF")
    assert status == 0 and out.count("BlockZF against the best baseline") == 2
    assert len(slplink.Results.load("run").plots()[0].series) == 8 and cli("export", "run")[0] == 0


def test_a_crossing_just_beyond_the_sweep_is_no_defeat():
    """The two schemes cross the target at about 7.7 and 8.2 dB, which these few channels cannot tell apart."""
    keys = {"baselines": ["ZF"], "users": 2, "antennas": 4, "block_length": 20, "realizations": 100}
    table = simulate("MMSE", snr_db=[0, 4, 8], **keys).verdict("ber", 0.01)
    assert table["level_db"].isna().sum() == 1 and set(table["result"]) == {"open"}


def test_a_lead_without_an_interval_is_no_tie():
    keys = {"baselines": ["MMSE"], "users": 4, "antennas": 4, "block_length": 20, "realizations": 100}
    rows = [
        simulate("ZF", snr_db="14:4:34", seed=seed, **keys).verdict("ber", 0.01).query("kind == 'new'").iloc[0]
        for seed in range(1, 7)
    ]
    without = [row for row in rows if np.isnan(row["lead_db_high"])]
    assert without and {row["result"] for row in without} == {"open"}


@pytest.mark.parametrize("at", [1e-4, 0.4])
def test_the_best_baseline_is_named_even_if_none_crosses_the_target(at):
    keys = {"users": 4, "antennas": 4, "block_length": 10, "snr_db": [4, 8, 12]}
    table = simulate("CI-MMSE", baselines=["ZF", "MMSE"], **keys).verdict("ber", at)
    assert set(table["best_linear"]) == {"MMSE"}
