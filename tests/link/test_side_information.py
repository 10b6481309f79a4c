"""Context from the channel, extras from the scheme, and curves from the evaluator."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import column, gaussian, near, simulate
from scipy import stats

import slplink


class Turned(slplink.Channel):
    """It turns the signal by a known angle, and back by the scheme's."""

    user_rows = ("rows",)

    def draw(self, realizations, rng):
        channel = gaussian(rng, len(realizations), self.users, self.antennas)
        return channel, {"angle": rng.uniform(1, 5, len(channel)), "rows": channel}

    def apply(self, channel, x, context, extras):
        return super().apply(channel, x) * np.exp(1j * (context["angle"] - extras.get("back", 0)))[..., None]


class BySlot(slplink.Precoder):
    def solve(self, slot):
        x = np.linalg.pinv(slot.context["rows"]) @ (slot.amplitude * slot.symbols)
        return slplink.Solution(x, gain=1, extras={"back": slot.context["angle"]})


class ByBlock(slplink.Precoder):
    homogeneous = True

    def solve_block(self, block):
        x = block.amplitude * block.symbols @ np.linalg.pinv(block.context["rows"]).T
        return slplink.Solution(x, gain=1, extras={"back": block.context["angle"][None]})


class Gains(slplink.Evaluator):
    def metrics(self, outcome):
        gains = np.abs(outcome.draw.channel[:, 0, 0]) ** 2
        below = (gains[..., None] < [0.5, 1, 2]).sum(axis=1)
        return {
            "below": slplink.Curve("limit", [0.5, 1, 2], below, trials=gains.shape[1]),
            "gain": slplink.Curve("antenna", np.arange(gains.shape[1]), gains),
        }


@pytest.mark.parametrize(
    "keys", [{}, {"block_length": 3, "path_loss_db": [0, 5, 9]}, {"block_length": 2, "snr_db": 20}]
)
def test_each_realization_meets_its_own_context_and_extras(keys):
    results = simulate([BySlot, ByBlock, "ZF"], channel=Turned, realizations=70, **keys)
    *designs, unaware = ([row for row in results.rows if row["label"] == name] for name in ("BySlot", "ByBlock", "ZF"))
    for rows in designs:
        assert max(row["violation_max"] for row in rows) < 1e-9
        assert [row["power_db"] for row in rows] == pytest.approx([row["power_db"] for row in unaware])
    assert unaware[-1]["ber"] > 0.4


def test_every_way_to_cut_a_problem_cuts_its_context_alike():
    rng, qpsk = np.random.default_rng(0), slplink.PSK(4)
    channel = gaussian(rng, 3, 1, 2, 2)
    problem = slplink.Problem(channel, rng.choice(qpsk.points, (3, 4, 2)), qpsk, context={"same": channel})
    cuts = [problem.slot((2, 1)), problem.block((1,)), problem.take([2, 0]), problem.part(0, slice(1, 3))]
    cuts += [
        problem.part(1, slice(1, 3)),
        problem.slots_at(np.array([11, 5])),
        *problem.pieces(),
        *problem.pieces(True),
    ]
    assert all(np.array_equal(cut.context["same"], cut.channel) for cut in cuts)


def test_a_failed_slot_is_stored_with_its_context(tmp_path):
    class Failing(BySlot):
        def solve(self, slot):
            return super().solve(slot) if slot.context["angle"] < 4 else 1 / 0

    results = simulate(Failing, channel=Turned, out=tmp_path)
    assert 0.5 < results.rows[0]["ok_fraction"] < 1
    assert slplink.load_slot(next(tmp_path.rglob("*.npz"))).context["angle"] >= 4


def test_the_contract_is_tried_with_the_channel_that_a_scheme_needs():
    report = slplink.testing.check_precoder(ByBlock, channel=Turned(users=3, antennas=4))
    assert report
    assert "0.00% at the worst, on the designed channel" in repr(report)
    assert "the context has no 'rows'" in repr(slplink.testing.check_precoder(ByBlock))


def test_a_context_of_the_wrong_length_is_refused():
    class Short(Turned):
        def draw(self, realizations, rng):
            return super().draw(realizations, rng)[0], {"angle": np.ones(1)}

    with pytest.raises(slplink.InputError, match=r"context\['angle'\] has shape \(1,\)"):
        simulate("ZF", channel=Short)


def test_curves_match_theory_and_are_resumed_stored_drawn_and_exported(cli):
    keys = {"evaluator": Gains, "sinr_db": 3, "out": "run"}
    whole = simulate("ZF", **keys | {"out": None}, realizations=1000).table("curves")
    simulate("ZF", **keys, realizations=300)
    simulate("ZF", **keys, realizations=1000, resume=True)
    results = slplink.Results.load("run")
    assert column(results, "realizations") == [1000]
    points = results.table("curves")
    for point, expected in zip(points, whole, strict=True):
        assert point == pytest.approx(expected)
    below = [point["below"] for point in points[:3]]
    assert all(near(point, "below", stats.expon.cdf(point["limit"])) for point in points[:3])
    assert all(near(point, "gain", 1) for point in points[3:])
    with Path("run/curves.csv").open(encoding="utf-8") as file:
        assert [float(line["below"]) for line in csv.DictReader(file) if line["below"]] == pytest.approx(below)
    ((series,),) = [plot.series for plot in results.plots(y="below")]
    assert [point[:2] for point in series.points] == list(zip([0.5, 1, 2], below, strict=True))
    assert cli("export", "run", "--y", "below")[0] == 0
    stored = scipy.io.loadmat("run/paper/results.mat", simplify_cells=True)["curve_metrics"]
    assert list(stored["below"][:3]) == below


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (lambda count: slplink.Curve("a", [1, 2], np.ones(2)), "a curve for each realization"),
        (lambda count: slplink.Curve("a", [1, 1], np.ones((count, 2))), "distinct"),
        (lambda count: slplink.Curve("a", [1], np.full((count, 1), 0.5), trials=4), "not shares"),
        (lambda count: slplink.Curve("users", [1], np.ones((count, 1))), "identifies the rows"),
    ],
)
def test_a_curve_that_cannot_be_added_up_is_refused(curve, cause):
    class Mine(slplink.Evaluator):
        def metrics(self, outcome):
            return {"mine": curve(len(outcome.draw))}

    with pytest.raises(slplink.InputError, match=cause):
        simulate("ZF", evaluator=Mine)
