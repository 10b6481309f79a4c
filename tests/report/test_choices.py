"""Choosing the rows, the axes and the columns of figures and tables."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import column, compile_preview, counts, needs_latex, simulate

import slplink
from slplink import InputError
from slplink.report.export import export
from slplink.report.overlap import tell_apart
from slplink.report.plots import BOUND_NOTE, EXPECTED_NOTE, Plot, Point, Series, notes
from slplink.scenario.files import load


class Peak(slplink.Evaluator):
    def metrics(self, outcome):
        peaks = np.abs(outcome.solution.x).max(axis=(1, 2))
        return {"peak": peaks, "by_antenna": slplink.Curve("antenna", [1, 2, 3, 4], abs(outcome.solution.x[:, 0]))}


@pytest.fixture(scope="module")
def results():
    schemes = ["ZF", "ISCF(label='Closed, improved')", "ActiveSet"]
    return simulate(schemes, modulation=["qpsk", "8psk"], sinr_db=[0, 3, 6], realizations=512, evaluator=Peak)


def names(plot):
    return [series.name for series in plot.series]


def test_a_relative_panel_shows_the_paired_differences_of_compare(results):
    (plot,) = results.plots(y="power_db", relative_to="activeset", where={"modulation": "8psk"})
    assert plot.y_label == "Transmit power over ActiveSet (dB)"
    assert names(plot) == ["ZF", "Closed, improved", "ActiveSet"]
    for series in plot.series[:2]:
        table = results.compare(series.name, "ActiveSet", y="power_db").query("modulation == '8psk'")
        np.testing.assert_allclose(series.points, table[["sinr_db", "difference", "difference_low", "difference_high"]])
    assert plot.series[2].points == [(level, 0, 0, 0) for level in (0, 3, 6)]
    closed, own = plot.series[1].points[0], results.select({"label": "ActiveSet", "modulation": "8psk"}).rows[0]
    assert closed.high - closed.low < (own["power_db_high"] - own["power_db_low"]) / 5


def test_a_reference_without_the_swept_option_serves_every_point_and_may_be_filtered_out():
    run = simulate(["ActiveSet", "PSLP-LA"], sinr_db=6, sweep={"max_iterations": [2, 5]})
    (plot,) = run.plots(y="power_db", relative_to="ActiveSet", where={"label": "PSLP-LA"})
    exact, *others = column(run, "power_db")
    assert [point.y for point in plot.series[0].points] == pytest.approx([each - exact for each in others])


def test_a_reference_with_a_swept_option_is_subtracted_at_each_of_its_values():
    run = simulate(["ActiveSet", "PSLP-LA"], sinr_db=6, sweep={"max_iterations": [2, 5]})
    (plot,) = run.plots(y="power_db", relative_to="PSLP-LA")
    exact, *others = column(run, "power_db")
    np.testing.assert_allclose([point[:2] for point in plot.series[0].points], np.c_[[2, 5], exact - np.array(others)])
    assert run.rows[0]["failures"] == 0 and len(plot.series[0].failed) == 2  # the reference has stopped early


def test_a_run_without_the_reference_does_not_vanish_from_an_overlay():
    both = slplink.Results.overlay({"old": simulate(["ZF", "MRT"]), "new": simulate("RZF")})
    with pytest.raises(InputError, match="RZF in the run new"):
        both.plots(relative_to="ZF")
    assert names(both.plots(relative_to="ZF", where={"run": "old"})[0]) == ["ZF", "MRT"]


def test_no_line_passes_through_the_difference_of_an_unfounded_rate():
    (plot,) = simulate(["ZF", "ActiveSet"], sinr_db=[0, 3, 20]).plots(y="ber", relative_to="ActiveSet")
    zero_forcing = plot.series[0]
    assert [x for x, _ in zero_forcing.line] == [0, 3]
    assert zero_forcing.points[2].low < zero_forcing.points[2].y == 0 < zero_forcing.points[2].high


def test_a_label_for_an_absent_scheme_is_refused_unless_a_flag_has_removed_that_scheme():
    with pytest.raises(InputError, match="ZFF"):
        simulate("ZF", labels={"ZFF": "Zero forcing"})
    assert load("ber_vs_sinr", {"precoders": "ZF"}).labels is None
    assert len(load("ber_vs_sinr", {"precoders": "ZF(power=matched)"}).labels) == 1


@pytest.mark.parametrize(
    ("other", "columns"),
    [
        ("ZF", ["power_db", "power_feasible_db"]),
        ("activeset", ["power_db", "difference", "power_feasible_db", "difference"]),
    ],
)
def test_the_panels_of_a_built_in_scenario_show_the_schemes_of_a_flag(other, columns):
    keys = {"users": 2, "antennas": 8, "realizations": 16, "workers": 1, "quiet": True}
    plots = slplink.run("power_vs_sinr", precoders=["SCF(label=Mine)", other], **keys).plots()
    assert [plot.column for plot in plots] == columns
    assert all(names(plot)[0] == "Mine" and len(plot.series) == 2 for plot in plots)


def test_a_filter_acts_on_every_panel_of_the_scenario(results):
    plots = results.plots(where={"label": ["ZF", "ActiveSet"], "modulation": "qpsk", "sinr_db": (0, 6)})
    assert [plot.column for plot in plots] == ["ber", "power_db", "by_antenna"]
    assert names(plots[0]) == names(plots[1]) == ["ZF", "ActiveSet"] and len(plots[2].series) == 4
    assert [point.x for point in plots[1].series[0].points] == [0, 6]


def test_a_filter_takes_ranges_and_the_spellings_of_the_tables(results):
    kept = results.select({"modulation": "8-PSK", "sinr_db": "0:6:6", "label": "ZF, ActiveSet"})
    assert kept.rows == results.select({"modulation": "8psk", "sinr_db": [0, 6], "label": ["ZF", "ActiveSet"]}).rows
    assert column(kept, "sinr_db") == [0, 6, 0, 6]
    assert set(column(results.select({"sinr_db": "3:6.5"}), "sinr_db")) == {3, 6}


@needs_latex
@pytest.mark.parametrize("limits", [(0, 0.5), (0.5, 0), (0.5, 1e-3)])
def test_both_kinds_of_figure_draw_reversed_limits_and_a_limit_of_zero_on_a_logarithmic_axis(results, limits, tmp_path):
    (plot,) = results.plots(y="ber", y_limits=limits)
    drawn = results.plot(y="ber", y_limits=limits).axes[0].get_ylim()
    assert min(drawn) > 0 and all(end == asked for end, asked in zip(drawn, limits, strict=True) if asked)
    export(results, [plot], tmp_path)
    figure = (tmp_path / "figure.tex").read_text()
    assert f"ymin={min(drawn):g}, ymax={max(drawn):g}" in figure and ("y dir=reverse" in figure) == (
        drawn[0] > drawn[1]
    )
    compile_preview(tmp_path)


def test_the_legend_explains_an_arrow_only_if_it_is_in_view():
    series = [Series("ZF", "ZF", [Point(0, 0.1, 0.1, 0.1)], bounds=[(1, 1e-5)])]
    wide, narrow = (Plot("curves", "", "", "", series, y_log=True, y_limits=(low, 1)) for low in (1e-6, 1e-4))
    assert notes([wide]) == notes([narrow, wide]) == [BOUND_NOTE] and notes([narrow]) == []


@pytest.mark.parametrize(("expected", "told"), [(0.009, []), (0.005, [EXPECTED_NOTE]), (0.02, [EXPECTED_NOTE])])
def test_the_legend_explains_a_line_that_misses_its_marker(expected, told):
    series = Series("ZF", "ZF", [Point(0, 0.01, 0.004, 0.03)], line=[(0, expected)])
    assert notes([Plot("curves", "", "", "", [series])]) == told


@pytest.mark.parametrize("families", [["RZF", "THP"], ["ActiveSet", "Mine", "ZF", "Mine"], ["PSLP-LA", "MaxMargin"]])
@pytest.mark.parametrize("step", [0, 1])
def test_no_two_curves_differ_only_in_colour(families, step):
    heights = [number // 2 + step * number for number in range(len(families))]  # without a step, pairs coincide
    curves = [
        Series(f"curve {number}", family, [Point(x, y, y, y) for x in (0, 1)])
        for number, (family, y) in enumerate(zip(families, heights, strict=True))
    ]
    tell_apart([Plot("curves", "", "", "", curves)])
    assert len({(curve.style.marker, curve.style.filled, curve.style.dash) for curve in curves}) == len(curves)


def test_the_axis_of_a_trace_leaves_no_room_for_error_bars_that_it_does_not_draw():
    series = [Series("ZF", "ZF", [Point(0, 1, 0.9, 1), Point(1, 1e-5, 1e-9, 1e-4)])]
    trace, curve = (Plot(kind, "", "", "", series, y_log=True) for kind in ("traces", "curves"))
    assert curve.y_range[0] < 1e-9 and 1e-6 < trace.y_range[0] < 1e-5


@pytest.mark.parametrize("y", ["peak", "by_antenna"])
def test_a_users_metric_gets_a_logarithmic_axis_and_a_title(results, y):
    (usual,), (axes,) = results.plot(y=y).axes, results.plot(y=y, y_log=True, y_title="Peak", x_title="Place").axes
    assert (usual.get_yscale(), usual.get_ylabel()) == ("linear", y)
    assert (axes.get_yscale(), axes.get_ylabel(), axes.get_xlabel()) == ("log", "Peak", "Place")
    assert results.plot(y="ber", y_log=False).axes[0].get_yscale() == "linear"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"where": {"label": ["ZF", "ActiveSat"]}}, "ActiveSat"),
        ({"where": {"lable": "ZF"}}, "lable"),
        ({"where": "ZF"}, "must be a dictionary"),
        ({"relative_to": "MMSE"}, "MMSE"),
        ({"y": "by_antenna", "relative_to": "ZF"}, "does not work with"),
        ({"y": "power_db", "relative_to": "ZF", "y_log": True}, "never negative"),
        ({"x": "power_db", "relative_to": "ZF"}, "their power_db differs"),
        ({"where": {"sinr_db": "six"}}, "holds numbers"),
        ({"where": {"sinr_db": "0:2:6"}}, "value of sinr_db '2'"),
        ({"where": {"sinr_db": "7:9"}}, "value of sinr_db '7:9'"),
        ({"x_log": True}, "above zero"),
        ({"ylog": True}, "y_log"),
    ],
)
def test_a_choice_that_cannot_be_drawn_is_refused(results, keys, cause):
    with pytest.raises(InputError, match=cause):
        results.plot(**keys)


def test_an_overlay_names_a_run_only_where_labels_clash():
    both = slplink.Results.overlay({"old": simulate(["ZF", "MRT"]), "new": simulate(["ZF", "RZF"], seed=2)})
    assert names(both.plots()[0]) == ["ZF, old", "MRT", "ZF, new", "RZF"]


def test_the_latex_table_has_intervals_and_no_rounding_errors(results):
    first = results.select({"label": "ZF", "modulation": "qpsk", "sinr_db": 3})
    (row,), lines = first.rows, first.to_latex().splitlines()
    assert lines[2] == r"Precoder & SINR (dB) & Modulation & BER & 95\% interval & Power (dB) & 95\% interval \\"
    low, high = (row[f"ber_{end}"] * 100 for end in ("low", "high"))
    assert rf"$[{low:.2f}, {high:.2f}]\times10^{{-2}}$" in lines[4]
    assert f"$[{row['power_db_low']:.2f}, {row['power_db_high']:.2f}]$" in lines[4]
    assert 0 < abs(row["violation_max"]) < 1e-12 and first.to_latex("violation_max").splitlines()[4].endswith(r"$0$ \\")


@needs_latex
def test_export_takes_the_same_choices(results, cli, refusal):
    results.save("run")
    where = ["--where", "label=Closed, improved", "label=ZF", "sinr_db=0,6", "--where", "modulation=8-PSK"]
    panel = ["--y", "peak", "--relative-to", "ActiveSet", "--y-title", "More peak", "--columns", "peak,time_ms"]
    assert cli("export", "run", *where, *panel)[0] == 0
    table, figure = (Path(f"run/paper/{name}.tex").read_text() for name in ("table", "figure"))
    assert table.count("8-PSK") == 4 and "ActiveSet" not in table and "BER" not in table and "ms/slot" in table
    assert "ylabel={More peak}" in figure and figure.count("addlegendentry") == 2
    assert len(scipy.io.loadmat("run/paper/results.mat")["results"]["ber"].item()) == 4
    compile_preview("run/paper")
    assert "COLUMN=VALUES" in refusal("export", "run", "--where", "ZF")
    assert "sinr_db" in refusal("export", "run", "--where", "sinr_db=1")
    assert "bre" in refusal("export", "run", "--columns", "bre")


def test_the_terminal_shows_a_sweep_with_a_line_for_each_curve(results):
    tables = [[re.split(r"\s{2,}", line.strip()) for line in text.splitlines()] for text in repr(results).split("\n\n")]
    assert [len(table) for table in tables] == [3 + 6] * 3
    title, headings, _, first, *_ = tables[0]
    assert title == ["Uncoded bit error rate, by SINR (dB)"] and headings == ["Precoder", "0", "3", "6"]
    assert first == ["ZF, QPSK", *(f"{row['ber']:.2e}" for row in results.rows[:3])]
    assert tables[2][1] == ["Precoder", "Violation", "Iter.", "ms/slot", "Fail."]


def test_the_terminal_counts_a_failed_slot_once_although_it_fails_at_every_level():
    run = simulate("ActiveSet", users=7, sinr_db=[0, 6])
    *_, last_table, reasons = repr(run).split("\n\n")
    assert last_table.split()[-1] == str(run.rows[0]["failures"]) != "0"
    assert reasons == "The failed slots of ActiveSet: infeasible."


def test_the_terminal_marks_only_the_points_with_failed_slots():
    title, _, _, line, *_ = repr(simulate("PSLP-LA", sinr_db=6, sweep={"max_iterations": [2, 5000]})).splitlines()
    assert title.endswith("(† some slots not solved)")
    assert [cell.startswith("†") for cell in re.split(r"\s{2,}", line.strip())] == [False, True, False]


def test_a_label_may_change_when_a_run_is_resumed(tmp_path):
    simulate("ZF(power=matched)", realizations=32, out=tmp_path)
    resumed = simulate("ZF(power=matched)", labels={"ZF(power=matched)": "Matched"}, out=tmp_path, resume=True)
    assert column(resumed, "label") == ["Matched"] * 2 and counts(resumed) == counts(simulate("ZF(power=matched)"))
