from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, SMALL, column, compile_preview, needs_latex, read_csv, simulate

import slplink

LABELS = ["=SUM(A1)", "_a_b 5% $x$ <y> & {z} #1 ^~\\ [b]"]


@pytest.fixture
def results(cli):
    keys = SMALL | {"sinr_db": [0, 6, 20], "realizations": 40, "out": "run"}
    return slplink.run(precoders=dict(zip(LABELS, ["ZF", "ActiveSet"], strict=True)), **keys)


def test_labels_stay_text(results):
    assert [row["label"] for row in read_csv()[::3]] == ["'=SUM(A1)", LABELS[1]]
    assert [row["label"] for row in slplink.Results.load("run").rows[::3]] == LABELS
    assert all(label in repr(results) for label in LABELS)
    shown = [text.get_text().replace("\\$", "$") for text in results.plot().legends[0].get_texts()]
    assert shown[:2] == LABELS


def test_no_errors_is_drawn_as_a_bound_and_the_line_is_the_expected_ber(results):
    series, rows = results.plots()[0].series[0], results.rows[:3]
    assert [point[:2] for point in series.points] == [(row["sinr_db"], row["ber"]) for row in rows[:2]]
    assert series.bounds == [(20, rows[2]["ber_high"])]
    assert series.line == [(row["sinr_db"], row["ber_expected"]) for row in rows]
    assert results.plot().legends[0].get_texts()[-1].get_text() == "lines: expected BER"


def test_exports(results, cli, refusal):
    slplink.run(precoders="ZF", realizations=5, out="other", **SMALL)
    assert cli("export", "run", "other", "--out", "paper")[0] == 0
    pdf = Path("paper/figure_column.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf
    mat = scipy.io.loadmat("paper/results.mat", simplify_cells=True)
    assert list(mat["curves"]) == ["SUM_A1_run", "a_b_5_x_y_z_1_b_run", "ZF_other"]
    np.testing.assert_array_equal(mat["curves"]["SUM_A1_run"]["ber"], [row["ber"] for row in results.rows[:3]])
    assert mat["results"]["label"][3] == LABELS[1]
    assert "Did you mean 'power_db'" in refusal("export", "run", "--y", "powerdb")
    assert "No such file" in refusal("export", "nowhere")


@needs_latex
@pytest.mark.parametrize("name", [None, "convergence", "iterations_table", "constellation", "power_vs_sinr"])
def test_latex_exports_compile(results, cli, name):
    assert cli("export", ROOT / "results/reference" / name if name else "run", "--out", "paper")[0] == 0
    compile_preview("paper")


def test_the_mat_has_a_line_for_each_that_is_drawn_and_its_released_fields(cli):
    results = simulate(["ZF", "MRT"], modulation=["qpsk", "8psk"], sinr_db=[0, 6, 40], out="run")
    assert cli("export", "run")[0] == 0
    mat = scipy.io.loadmat("run/paper/results.mat", simplify_cells=True)
    assert list(mat["curves"]) == ["ZF", "MRT"]
    np.testing.assert_array_equal(mat["curves"]["ZF"]["ber"], column(results, "ber")[:6])
    assert list(mat["drawn"]) == ["ber", "power_db"]
    for y, lines in mat["drawn"].items():
        assert list(lines) == ["ZF_QPSK", "ZF_8_PSK", "MRT_QPSK", "MRT_8_PSK"]
        for field, name in (("x", "sinr_db"), ("y", y), ("low", f"{y}_low"), ("high", f"{y}_high")):
            np.testing.assert_array_equal(
                np.concatenate([line[field] for line in lines.values()]), column(results, name)
            )
    assert mat["drawn"]["ber"]["ZF_QPSK"]["y"][2] == 0  # it is drawn as a bound


def test_the_mat_names_the_places_along_x_and_flags_failed_slots(cli):
    assert cli("export", ROOT / "results/reference/overload", "--x", "modulation", "--out", "paper")[0] == 0
    line = scipy.io.loadmat("paper/results.mat", simplify_cells=True)["drawn"]["ber"]["ActiveSet_users_40"]
    rows = [row for row in slplink.Results.load(ROOT / "results/reference/overload").rows if row["users"] == 40]
    assert (list(line["x"]), list(line["x_names"])) == ([1, 2], ["QPSK", "8-PSK"])
    assert list(line["failed"]) == [row["failures"] > 0 for row in rows] == [False, True]


def test_curves_with_equal_labels_are_never_joined():
    twins = ["ZF(label=A)", "MRT(label=A)"]
    runs = {"one": simulate(twins), "two": simulate(["RZF(label=A)"], seed=2)}
    nested = slplink.Results.overlay({"both": slplink.Results.overlay(runs), "three": runs["two"]})
    assert [len(series.points) for series in nested.plots(y="power_db")[0].series] == [2] * 4
    assert runs["one"].plots(x="label")[0].categories == twins
    close = simulate("PSLP-LA", sweep={"rho": [0.060001, 0.060002]})
    assert [len(series.points) for series in close.plots(y="power_db")[0].series] == [2, 2]
    with pytest.raises(slplink.InputError, match="no axis in common"):
        slplink.Results.overlay(runs | {"budget": simulate("ZF", snr_db=[0, 6])})


def test_an_overlay_says_which_run_lacks_what_it_draws(cli):
    simulate("ZF", out="plain", realizations=2), simulate("ZF", path_loss_db=[0, 1, 2], out="unequal", realizations=2)
    status, _, err = cli("export", "plain", "unequal", "--y", "user_ber")
    assert (status, err) == (0, "Warning: plain has no user_ber, and is left out of that panel.\n")


def test_a_panel_that_cannot_be_drawn_is_named():
    panels = [{}, {"x": "iteration", "y": "violation"}, {"where": {"label": "zf"}}, {"y": "bler"}]
    with pytest.warns(slplink.ResultsWarning) as shown:
        results = simulate("ZF", realizations=2, figures=panels)
    assert len(results.plots()) == 1
    warnings = [str(warning.message) for warning in shown]
    for number, (warning, cause) in enumerate(zip(warnings, ["trace=true", "label = 'zf'", "'bler'"], strict=True), 2):
        assert f"Panel {number} " in warning and cause in warning


def test_bars_over_numbers_keep_those_numbers_in_the_mat(cli):
    simulate("ZF", users=[2, 4], sinr_db=3, realizations=2, figures=[{"kind": "bars", "y": "power_db"}], out="run")
    assert cli("export", "run")[0] == 0
    assert list(scipy.io.loadmat("run/paper/results.mat", simplify_cells=True)["drawn"]["power_db"]["ZF"]["x"]) == [
        2,
        4,
    ]


def test_a_metric_that_only_some_realizations_have_gets_a_warning():
    class Late(slplink.Evaluator):
        def metrics(self, outcome):
            return {"late": np.ones(len(outcome.draw))} if outcome.draw.first else {}

    (note,) = simulate("ZF", realizations=300, evaluator=Late).record["notes"]
    assert note.startswith("late was not measured in every realization")


def test_control_characters_neither_split_a_row_nor_reach_the_terminal(cli):
    labels = ["one\rtwo", "\x1b[2Jthree", "four\nfive\x9b"]
    schemes = [f"MMSE(label={label!r})" for label in labels]
    words = ["ber_vs_sinr", "--users", 2, "--antennas", 8, "--sinr-db", 0, "--realizations", 4, "--out", "run"]
    status, out, err = cli(*words, "--snr-db", 9, "--front-end", "1bit", "--precoders", *schemes)
    assert status == 0 and [row["label"] for row in read_csv()] == labels
    assert r"\x1b[2Jthree" in out and r"\x1b[2Jthree behind 1bit" in err
    assert not set(out + err + str(slplink.Results.load("run")) + cli("export", "no\x1brun")[2]) & set("\x1b\r\x9b")
