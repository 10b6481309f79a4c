"""Error rates that rest on too few channels: no line, no plain number, and no stretched axis."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import compile_preview, needs_latex, read_csv, simulate

import slplink
from slplink.report.plots import UNFOUNDED_NOTE, notes

FULL_LOAD = {"users": 8, "antennas": 8, "block_length": 20, "budget": "block", "realizations": 600}
LEVELS = [10, 20, 30, 40]


def true_ber(scheme):
    """At ``LEVELS``, from channels whose smallest singular value is drawn small more often, with exact weights.

    For a square Rayleigh channel of size n, the square of that value is exponential with the mean 1 / n. The other
    singular values are left as they were drawn, which neglects their slight dependence on it.
    """
    rng, qpsk, count = np.random.default_rng(0), slplink.PSK(4), 6000
    U, values, V = np.linalg.svd(rng.normal(size=(count, 8, 8, 2)) @ [1, 1j] / np.sqrt(2))
    least = np.exp(rng.uniform(np.log(1e-8), np.log(2), count))
    weights = 8 * np.exp(-8 * least) * least * np.log(2 / 1e-8)
    values[:, -1] = np.sqrt(least)
    problem = slplink.Problem(((U * values[:, None]) @ V)[:, None], rng.choice(qpsk.points, (count, 20, 8)), qpsk, 0)
    solution = slplink.make_precoder(scheme).precode(problem)
    distances = problem.margins(solution.x) / np.sqrt(solution.power.mean(axis=1))[:, None, None]
    rates = [scipy.special.ndtr(-distances * 10 ** (db / 20)).mean(axis=(1, 2)) for db in LEVELS]
    return dict(zip(LEVELS, np.mean(weights * rates, axis=1), strict=True))


@pytest.mark.parametrize("scheme", ["ZF", "ActiveSet"])
def test_at_most_five_figures_of_a_hundred_draw_a_line_far_from_the_truth(scheme):
    truth = true_ber(scheme)
    assert scheme != "ZF" or truth[40] == pytest.approx(3.9e-4, rel=0.15)
    false_lines, false_values, lengths = 0, 0, []
    for seed in range(100):
        results = simulate(scheme, snr_db=LEVELS, seed=seed, **FULL_LOAD)
        line = dict(results.plots(y="ber")[0].series[0].line)
        lengths.append(len(line))
        false_lines += any(not 1 / 3 < value / truth[level] < 3 for level, value in line.items())
        stated = [row for row in results.rows if row["ber_expected"] is not None]
        false_values += any(not 1 / 3 < row["ber_expected"] / truth[row["snr_db"]] < 3 for row in stated)
    assert false_lines <= 5 and false_values <= 5, (false_lines, false_values)
    assert min(lengths) >= 1 and np.mean(lengths) > {"ZF": 2.8, "ActiveSet": 1.3}[scheme]  # it does draw lines


@pytest.fixture
def lucky(cli):
    """A run that has drawn none of the channels that hold the errors at 60 dB."""
    results = simulate("ZF", snr_db=[10, 20, 60], out="run", **FULL_LOAD)
    assert results.rows[2]["ber_expected"] is None  # its sums give 1e-40, and the true one is 4e-6
    return results


def test_tables_and_exports_show_a_bound(lucky, cli):
    bound = lucky.rows[2]["ber_expected_high"]
    assert bound > 4e-6 and str(lucky).count(f"<{bound:.1e}\n") == 2  # the counted and the expected BER
    (plot,) = lucky.plots(y="ber_expected")
    assert [x for x, _ in plot.series[0].line] == [point.x for point in plot.series[0].points] == [10, 20]
    assert plot.series[0].bounds == [(60, bound)] and notes([plot]) == [UNFOUNDED_NOTE]
    assert cli("export", "run")[0] == 0
    assert Path("run/paper/table.tex").read_text().count("$<") == 2
    drawn = scipy.io.loadmat("run/paper/results.mat", simplify_cells=True)["drawn"]["ber"]["ZF"]
    assert list(np.isnan(drawn["line"])) == [False, False, True]
    assert [read_csv()[2][name] for name in ("ber_expected", "ber_expected_low")] == ["", ""]


def test_a_counted_rate_keeps_its_marker_where_its_line_stops():
    results = simulate("ZF", modulation="16apsk", snr_db=[20, 45], **FULL_LOAD)
    (series,) = results.plots()[0].series
    assert len(series.points) == 2 and [x for x, _ in series.line] == [20]


@needs_latex
def test_a_steep_line_does_not_stretch_the_axis_beyond_one(cli):
    results = simulate("ZF", sinr_db=[0, 10, 20, 27], out="run")
    assert 0 < results.rows[-1]["ber_expected"] < 1e-100
    bottom, top = results.plot(y="ber").axes[0].get_ylim()
    assert 1e-17 < bottom < 1e-12 and 0.16 < top < 2
    assert cli("export", "run")[0] == 0
    assert f"ymax={top:g}" in Path("run/paper/figure.tex").read_text()
    compile_preview("run/paper")


def test_a_baseline_without_the_swept_option_and_without_errors_stays_in_the_figure():
    results = simulate(["ZF", "PSLP-LA"], modulation="16apsk", sinr_db=40, sweep={"rho": [0.05, 0.1]})
    baseline = {series.name: series for series in results.plots("rho", "ber")[0].series}["ZF"]
    assert baseline.bounds == [(rho, results.rows[0]["ber_high"]) for rho in (0.05, 0.1)]


@pytest.mark.parametrize(
    ("y", "values", "outlier"),
    [
        ("ber", [1e-3, 1.3e-3, 1.7e-3, 2e-3], 1e-90),
        ("power_db", [5, 5.3, 5.6, 5.9], 300),
        ("margin", [1, 1.1, 1.2, 1.3], 500),
    ],
)
def test_an_outlier_does_not_make_the_legend_call_different_curves_equal(y, values, outlier):
    def legend(values):
        rows = [
            {"precoder": name, "label": name, "family": name, "sinr_db": level, y: value}
            for name, value in zip("ABCDE", [*values, outlier], strict=True)
            for level in (0, 5)
        ]
        results = slplink.Results({"rows": rows, "scenario": {}, "swept": ["sinr_db"], "faults": {}})
        return {series.entry for series in results.plots(y=y)[0].series}

    assert legend(values) == set("ABCDE")
    assert legend([values[0]] * 4) == {"A ≈ B ≈ C ≈ D", "E"}


@pytest.mark.parametrize("keys", [{"users": 9, "antennas": 8}, {"users": 4, "antennas": 8, "snr_db": 30}])
def test_a_line_does_not_run_below_the_failures_that_the_run_may_have_missed(keys):
    results = simulate("ActiveSet", sinr_db=[0, 6, 18], realizations=1000, **keys)
    last = results.rows[-1]
    assert not last["failures"] and last["ber_expected"] is None and last["ber_expected_high"] == last["ber_high"]
    assert [x for x, _ in results.plots(y="ber")[0].series[0].line] == [0, 6]
