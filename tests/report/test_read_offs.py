"""Levels for a target, gains and differences, with their intervals."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from helpers import ROOT, compile_preview, gaussian, needs_latex, simulate

import slplink
from slplink.report import latex

SEEDS = range(200)
BUDGETS = {"users": 4, "antennas": 6, "snr_db": "4:2:14", "realizations": 256, "block_length": 8, "budget": "block"}


def qpsk_level_db(ber):
    return 20 * np.log10(-scipy.special.ndtri(ber))


def covers(table, name, truth):
    return ((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"])).to_numpy()


def unpaired(results):
    return slplink.Results({key: value for key, value in results.record.items() if key != "pairing"})


def width(table, name):
    return (table[f"{name}_high"] - table[f"{name}_low"]).to_numpy()


@pytest.mark.parametrize("levels", ["0:2:14", "0:4:16", [8, 11], [3, 4, 9, 10.5]])
@pytest.mark.parametrize("at", [1e-3, 4e-3])
def test_the_interval_allows_for_the_interpolation(levels, at):
    table = simulate("ZF", sinr_db=levels, realizations=8).required("ber_expected", at)
    assert covers(table, "level_db", qpsk_level_db(at)) or table["level_db"][0] == pytest.approx(
        qpsk_level_db(at), abs=2e-3
    )
    assert width(table, "level_db") < (0.4 if len(levels) == 2 else 0.15)


def test_nothing_is_extrapolated():
    results = simulate("ZF", sinr_db=[0, 4, 14], realizations=100)
    tables = [results.required("ber", at) for at in (0.4, 1e-3)] + [results.required("ber_expected", 1e-12)]
    assert all(table[["level_db", "level_db_low", "level_db_high"]].isna().all(axis=None) for table in tables)
    notes = ["met already at 0 dB", "between 4 and 14 dB, where no error was seen", "not reached by 14 dB"]
    assert [table["note"][0] for table in tables] == notes


@pytest.mark.slow
def test_the_intervals_cover_the_truth_over_200_seeds():
    schemes, keys = ["ZF", "ISCF", "ActiveSet"], BUDGETS | {"metrics": "rate"}
    truth = simulate(schemes, **keys | {"snr_db": "4:1:14", "realizations": 40_000, "seed": 1000})
    true_differences = truth.compare("ISCF", "ActiveSet", "ber_expected")["difference"].to_numpy()[::2]
    true_gain = truth.compare("ActiveSet", "ZF", "ber_expected", 1e-2)["gain_db"][0]
    true_levels = {y: truth.required(y, at)["level_db"] for y, at in (("ber_expected", 1e-2), ("rate", 1.7))}
    hits = []
    for seed in SEEDS:
        results = simulate(schemes, seed=seed, **keys)
        on_target = simulate("ZF", sinr_db="4:2:12", seed=seed, realizations=256, block_length=40)
        hits.append(
            np.r_[
                covers(on_target.required("ber", 1e-3), "level_db", qpsk_level_db(1e-3)),
                covers(results.required("ber", 1e-2), "level_db", true_levels["ber_expected"]),
                covers(results.required("rate", 1.7), "level_db", true_levels["rate"]),
                covers(results.compare("ActiveSet", "ZF", "ber", 1e-2), "gain_db", true_gain),
                covers(results.compare("ISCF", "ActiveSet", "ber"), "difference", true_differences)[:3],
            ]
        )
    shares = np.mean(hits, axis=0)
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


def test_for_schemes_that_differ_little_the_paired_interval_is_much_narrower():
    results = simulate(["ISCF", "ActiveSet"], **BUDGETS | {"antennas": 5, "realizations": 2000, "snr_db": "4:3:16"})
    for keys, name in (({}, "difference"), ({"at": 2e-2}, "gain_db"), ({"y": "ber_expected"}, "difference")):
        with pytest.warns(slplink.ResultsWarning, match="unpaired"):
            wide = unpaired(results).compare("ISCF", "ActiveSet", **keys)
        paired = results.compare("ISCF", "ActiveSet", **keys)
        assert paired[name].equals(wide[name]) and (width(paired, name) < width(wide, name) / 2).all()
        assert set(wide["note"]) == {"unpaired interval"} and not paired["note"].any()


def test_the_paired_interval_is_that_of_the_differences_themselves():
    qpsk, errors = slplink.PSK(4), []
    for scheme in (slplink.ZF(), slplink.ActiveSet()):
        link = slplink.Link(
            slplink.Transmitter(qpsk, scheme), slplink.RayleighChannel(users=3, antennas=4), slplink.Receiver(qpsk), 4
        )
        errors.append(
            np.concatenate([(each.detected != each.draw.bits).mean(axis=(1, 2, 3)) for each in link.run(2000, 0)])
        )
    differences = errors[0] - errors[1]
    table = simulate(["ZF", "ActiveSet"], sinr_db=0, block_length=4, realizations=2000).compare("ZF", "ActiveSet")
    assert table["difference"][0] == pytest.approx(differences.mean())
    assert width(table, "difference")[0] == pytest.approx(3.92 * differences.std() / 2000**0.5, rel=0.35)


def test_a_files_drops_and_not_its_realizations_count():
    rng = np.random.default_rng(0)
    drops = gaussian(rng, 8, 1, 3, 4) + 0.01 * gaussian(rng, 8, 50, 3, 4)
    keys = {"snr_db": 8, "realizations": 8000}
    alike, independent = (
        simulate(["ZF", "ActiveSet"], channel=drops, channel_axes=f"drops,{name},K,Nt", **keys).compare(
            "ZF", "ActiveSet", "ber_expected"
        )
        for name in ("subcarriers", "drops")
    )
    assert width(alike, "difference") > 1.5 * width(independent, "difference")


def test_the_gain_has_its_sign_and_may_be_read_in_power():
    results = simulate(
        ["ZF", "ActiveSet"], sinr_db="0:2:12", realizations=2000, modulation=["qpsk", "8psk"], antennas=5
    )
    in_target, in_power = (results.compare("ActiveSet", "ZF", "ber_expected", 2e-2, x=x) for x in ("sinr_db", None))
    power = results.to_dataframe().query("sinr_db == 0").groupby("label", sort=False)["power_db"].apply(np.array)
    assert in_target["modulation"].tolist() == ["qpsk", "8psk"] and (in_target["gain_db_low"] > 0).all()
    assert (in_power["gain_db"] - in_target["gain_db"]).tolist() == pytest.approx(power["ZF"] - power["ActiveSet"])
    assert "SINR target" in in_target["note"][0] and not in_power["note"].any()
    reverse = results.compare("zf", "activeset", "ber_expected", 2e-2, x="sinr_db")
    assert reverse["gain_db_high"].tolist() == pytest.approx((-in_target["gain_db_low"]).tolist())


def test_a_scheme_without_the_swept_option_is_compared_with_each_value():
    results = simulate(["PSLP-LA", "ZF"], sweep={"rho": [0.06, 0.2]})
    table = results.compare("ZF", "PSLP-LA", "power_db")
    assert table[["sinr_db", "rho"]].to_numpy().tolist() == [[0, 0.06], [0, 0.2], [6, 0.06], [6, 0.2]]
    assert (table["difference_low"] > 0).all()


def test_a_run_that_a_release_stored_or_began_gets_unpaired_intervals(cli):
    shutil.copytree(ROOT / "results/reference/ber_vs_sinr", "old")
    record = slplink.Results.load("old").record
    record.pop("pairing", None)
    with pytest.warns(slplink.ResultsWarning, match="unpaired"):
        table = slplink.Results(record).required("ber", 1e-2)
    assert (table["level_db_low"] < table["level_db"]).all() and (table["level_db"] < table["level_db_high"]).all()
    simulate(["ZF", "ActiveSet"], out="run")
    checkpoint = Path("run/checkpoint.json")
    checkpoint.write_text(checkpoint.read_text().replace('"batches"', '"unknown"'))
    slplink.run("run/run.json", resume=True, realizations=600, quiet=True, workers=1)
    assert "The intervals are unpaired" in cli("compare", "run", "ZF", "ActiveSet")[2]


def test_the_command(cli, refusal):
    results = simulate({"A & B_1 $x": "ActiveSet", "ZF": "ZF"}, out="run", **BUDGETS)
    status, out, err = cli("compare", "run", "A & B_1 $x", "ZF", "--at", "2e-2", "--latex", "paper/gain.tex")
    gain = results.compare("A & B_1 $x", "ZF", at=2e-2).iloc[0]
    assert (status, err) == (0, "") and f"{gain['gain_db']:.2f} {gain['gain_db_low']:.2f} to" in " ".join(out.split())
    assert f"${gain['gain_db']:.2f}$ & ${gain['gain_db_low']:.2f}$ to" in Path("paper/gain.tex").read_text()
    assert "not reached by 14 dB" in cli("compare", "run", "--at", "1e-9", "--y", "ber_expected")[1]
    for words, cause in (
        (["ZF"], "two of its schemes"),
        (["ZF", "FZ"], "unknown scheme 'FZ'"),
        (["--at", "2"], "below 1"),
        (["--at", "x"], "not a number"),
        (["--at", "1", "--y", "rate"], "run with metrics = rate"),
        (["--at", "1", "--y", "power_db"], "unknown column for a target"),
    ):
        assert cause in refusal("compare", "run", *words)
    with pytest.raises(slplink.InputError, match="single sinr_db"):
        simulate("ZF", sinr_db=0).required()


@needs_latex
def test_the_tables_compile(tmp_path):
    results = simulate({"A & B_1 $x": "ActiveSet", "ZF": "ZF"}, modulation=["qpsk", "16qam"], **BUDGETS)
    tables = {"levels": results.required("ber", 2e-2), "differences": results.compare("ZF", "A & B_1 $x")}
    assert math.isnan(tables["levels"]["level_db"][1])
    for name, table in tables.items():
        (tmp_path / f"{name}.tex").write_text(slplink.latex_table(table), encoding="utf-8")
    (tmp_path / "figure.tex").write_text("")
    (tmp_path / "preview.tex").write_text(latex.page(list(tables)))
    compile_preview(tmp_path)
    assert r"A \& B\_1 \$x" in (tmp_path / "levels.tex").read_text()


def test_ebno_is_not_read_off_an_envelope():
    keys = {"modulation": ["qpsk", "16qam"], "block_length": 10, "budget": "block", "metrics": ["rate"]}
    best = simulate(["ZF", "VP"], snr_db="0:6:18", realizations=20, **keys).best("rate")
    with pytest.raises(slplink.InputError, match="ebno_db jumps"):
        best.compare("VP", "ZF", "rate", at=1.6, x="ebno_db")


def test_a_difference_names_its_schemes_and_their_failed_slots():
    results = simulate(["ActiveSet", "RZF"], users=7, antennas=4, sinr_db=3, realizations=100)
    table = results.compare("ActiveSet", "RZF", "power_db")
    assert list(table["note"]) == ["ActiveSet: some slots are not solved; geometric mean power, which has no interval"]
    assert "ActiveSet minus RZF" in slplink.latex_table(table)
