"""What a reader takes for a measurement must be one. Markers are read back from what is drawn."""

import copy
import re

import numpy as np
import pytest
from helpers import ROOT, simulate

import slplink
from slplink.report import latex, pgfplots
from slplink.scenario.files import built_in

ENDS = {"": 0, "_low": -1, "_high": 1}
CURVE_AXES = {"beampattern": "angle_deg", "papr_ccdf": "papr_threshold_db"}
CURVE_AXES |= dict.fromkeys(("spectrum", "user_spectrum"), "subcarrier")
NUMBER = r"-?[\d.]+(?:e[-+]?\d+)?"


def reference(name):
    return slplink.Results.load(ROOT / "results/reference" / name)


def measured(results, panel):
    """Every (x, y) of the tables, and (x, upper end) where y is 0."""
    if panel.get("kind") == "gains":
        verdict = results.verdict(panel.get("y", "ber"), panel["at"])
        return verdict[[panel["x"], "distance_db" if "relative_to" in panel else "gain_db"]].dropna().to_numpy()
    y = panel["y"]
    level = next((column for column in results.swept if column in ("sinr_db", "snr_db")), [*results.swept, None][0])
    is_curve = y in CURVE_AXES
    table = results.table("traces" if panel.get("x") == "iteration" else "curves" if is_curve else "results")
    x = panel.get("x") or (CURVE_AXES[y] if is_curve else level)
    if name := panel.get("relative_to"):
        base = {row[x]: row[y] for row in table if row["precoder"] == name}
        table = [row | {y: row[y] - base[row[x]]} for row in table if row[y] is not None]
    rows = [row for row in table if row.get(x) is not None and row.get(y) is not None]
    bounds = [(row[x], row[f"{y}_high"]) for row in rows if (row[y] == 0 or "sampling" in row) and row.get(f"{y}_high")]
    return np.array([(row[x], row[y]) for row in rows] + bounds)


def matplotlib_markers(axes):
    assert not axes.collections or all(type(each).__name__ == "LineCollection" for each in axes.collections)
    return [spot for line in axes.lines if line.get_marker() != "None" for spot in line.get_xydata()]


def pgfplots_markers(picture, dagger=False):
    plots = [line for line in picture.splitlines() if line.startswith(r"\addplot") and "no marks" not in line]
    chosen = " ".join(line.partition("coordinates")[2] for line in plots if ("dagger" in line) == dagger)
    return [(float(x), float(y)) for x, y in re.findall(rf"(?<!= )\(({NUMBER}),({NUMBER})\)", chosen)]


def pictures(results, **axes):
    return pgfplots.source(results.plots(**axes)).split(r"\begin{tikzpicture}")[1:]


@pytest.mark.parametrize("name", sorted(built_in().keys() - {"constellation", "iterations_table", "power_vs_channel"}))
def test_every_marker_of_a_reference_figure_is_at_a_measured_point(name):
    results = reference(name)
    panels = zip(results.scenario["figures"], results.plot().axes, pictures(results), strict=True)
    for panel, axes, picture in panels:
        known, drawn, exported = measured(results, panel), matplotlib_markers(axes), pgfplots_markers(picture)
        assert len(drawn) == len(exported) > 0
        for spot in [*drawn, *exported]:
            assert np.isclose(known, spot, rtol=1e-5, atol=0).all(axis=1).any(), (panel, spot)


def test_every_measured_point_has_its_marker_and_a_level_line_has_none():
    results = simulate(["IPM", "ActiveSet", "PSLP-LA"], sinr_db=6, sweep={"rho": [0.05, 0.1, 0.2]}, realizations=8)
    drawn = matplotlib_markers(results.plot(y="power_db").axes[0])
    np.testing.assert_array_equal(drawn, [(row["rho"], row["power_db"]) for row in results.rows[2:]])


def with_curves(offsets, half_width):
    """Results in which each scheme's power lies so far above a common line."""
    record = copy.deepcopy(simulate("ZF", sinr_db=[0, 5, 10], realizations=2).record)
    record["rows"] = [
        row
        | dict.fromkeys(("precoder", "label", "family"), name)
        | {f"power_db{end}": row["sinr_db"] + offset + side * half_width for end, side in ENDS.items()}
        for name, offset in offsets.items()
        for row in record["rows"]
    ]
    return slplink.Results(record)


def legend(results, **axes):
    return [text.get_text().replace("\n", " ") for text in results.plot(**axes).legends[0].get_texts()]


def test_curves_that_cover_each_other_differ_in_shape_and_dash():
    results = with_curves({"ActiveSet": 0, "PSLP-LA": 0, "MaxMargin": 0.1, "RIS-SLP": 3}, 0.01)  # all solid by default
    *close, far = [series.style for series in results.plots(y="power_db")[0].series]
    assert len({style.dash for style in close}) == len({style.marker for style in close}) == 3
    assert [style.see_through for style in close] == [False, True, True]
    assert (far.see_through, far.marker, far.dash) == (False, "o", ())


@pytest.mark.parametrize("name", ["ber_vs_sinr", "power_vs_sinr", "overhead"])
def test_all_markers_have_one_size(name):
    lines = [line for axes in reference(name).plot().axes for line in axes.lines]
    assert len({line.get_markersize() for line in lines if line.get_marker() not in ("None", r"$\downarrow$")}) == 1
    assert len(set(re.findall(r"mark size=([\d.]+)", "".join(pictures(reference(name)))))) == 1


@pytest.mark.parametrize("name", built_in())
def test_no_legend_of_a_built_in_scenario_shows_the_syntax_of_a_call(name):
    assert not [
        series.name for plot in reference(name).plots() for series in plot.series if re.search(r"\w\(", series.name)
    ]


@pytest.mark.parametrize(
    ("step", "half_width", "expected"),
    [
        (0.04, 0.2, ["A ≈ B ≈ C ≈ D", "E"]),
        (0.04, 0.01, list("ABCDE")),  # near, but told apart by their intervals
        (0.5, 5, list("ABCDE")),  # within wide intervals, but visibly apart
    ],
)
def test_only_curves_that_agree_share_a_legend_entry(step, half_width, expected):
    results = with_curves({name: step * number for number, name in enumerate("ABCD")} | {"E": 3}, half_width)
    assert legend(results, y="power_db") == expected
    assert pictures(results, y="power_db")[0].count(r"\addlegendentry") == len(expected)
    assert len(pgfplots_markers(pictures(results, y="power_db")[0])) == 15  # each keeps its own points


def test_the_main_figure_shows_the_power_and_keeps_apart_what_differs_in_it():
    results = reference("ber_vs_sinr")
    assert [plot.column for plot in results.plots()] == ["ber", "difference"]
    assert {"SCF", "ZF, at the power of SLP"} < set(legend(results))
    assert [plot.column for plot in simulate("ZF", snr_db=[0, 6], realizations=2).plots()] == ["ber"]


def test_points_with_failed_slots_are_marked_in_both_figures_and_the_table():
    results, y = reference("overload"), "power_geometric_db"
    failed = sorted((row["users"], row[y]) for row in results.rows if row["failures"] and row[y] is not None)
    assert 0 < len(failed) < len(results.rows)
    assert sorted(text.xy for text in results.plot(y=y).axes[0].texts) == failed
    np.testing.assert_allclose(sorted(pgfplots_markers(pictures(results, y=y)[0], dagger=True)), failed, rtol=1e-5)
    assert legend(results, y=y)[-1] == "some slots not solved"
    (table,) = latex.tables(results.rows, ["label", "users"])
    body = [line for line in table.splitlines() if line.startswith("ActiveSet")]
    assert ["dagger" in line for line in body] == [row["failures"] > 0 for row in results.rows]
    assert "dagger" not in latex.tables(results.rows[:1], ["label"])[0]


@pytest.mark.parametrize("name", ["convergence", "iterations_table", "isac_beampattern"])
def test_traces_bars_and_patterns_show_their_failed_slots_too(name):
    results = reference(name)
    panel = 1 if name == "isac_beampattern" else 0
    expected = {"convergence": 4, "iterations_table": 12, "isac_beampattern": 1}[name]
    assert len(results.plot().axes[panel].texts) == expected
    assert len(pgfplots_markers(pictures(results)[panel], dagger=True)) == expected


def test_a_curve_with_failed_slots_keeps_its_own_legend_entry():
    results = with_curves(dict.fromkeys("ABCDE", 0), 0.2)
    results.rows[-1]["failures"] = 1
    assert legend(results, y="power_db") == ["A ≈ B ≈ C ≈ D", "E", "some slots not solved"]


def test_bars_show_their_bounds_and_keep_their_hatch_in_every_panel():
    panels = [{"kind": "bars", "y": "ber"}, {"kind": "bars", "where": {"label": "MRT"}}, {"y": "power_db"}]
    results = simulate(["ZF", "MRT"], sinr_db=[4, 20], figures=panels)
    first, second, _ = (figure := results.plot()).axes
    ((x, y),) = [spot for line in first.lines if "arrow" in str(line.get_marker()) for spot in line.get_xydata()]
    assert (round(x), y) == (1, results.rows[1]["ber_high"]) and first.get_ylim()[0] < y
    assert f"(0.8,{y:g})" in next(line for line in pictures(results)[0].splitlines() if "addplot[only marks" in line)
    assert first.patches[-1].get_hatch() == second.patches[0].get_hatch() != first.patches[0].get_hatch()
    assert len(figure.legends[0].get_lines()) >= 2  # the curves' markers are explained too


def test_measured_values_get_a_tick_each_and_received_points_do_not():
    results = simulate("ZF", sinr_db=[0, 7, 14], samples=50, figures=[{"y": "ser"}, {"kind": "points"}])
    curve, scatter, *_ = results.plot().axes
    assert list(curve.get_xticks()) == [0, 7, 14] and 0 in scatter.get_xticks()
