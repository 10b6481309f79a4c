import cvxpy as cp
import numpy as np
import pytest
import textbook
from helpers import FRAMES_ONLY, PSK_ONLY, distance, gaussian, simulate

import slplink
from slplink import Constellation
from slplink.modulation import geometry
from slplink.precoders.built_in import SCHEMES

SHAPES = {
    "16apsk": slplink.APSK(16),
    "32apsk": slplink.APSK(32),
    "line": Constellation.from_points(np.exp(0.3j) * np.array([-3, -1, 1, 3])),
    "rectangle": Constellation.from_points([x + 1j * y for x in (-3, -1, 1, 3) for y in (-1, 1)]),
    "scattered": Constellation.from_points(slplink.APSK(16).points + 0.03 * gaussian(np.random.default_rng(4), 16)),
}


def slots(constellation, count=4):
    rng = np.random.default_rng(0)
    return slplink.Problem(gaussian(rng, count, 4, 5), rng.choice(constellation.points, (count, 4)), constellation, 10)


def optimum_by_definition(slot):
    """Each point stays at least as far from every other point's decision boundary as its symbol is."""
    x, t = cp.Variable(slot.antennas, complex=True), textbook.amplitudes(slot)
    moves = slot.channel @ x - t * slot.symbols
    away = np.conj(slot.symbols[:, None] - slot.constellation.points)
    textbook.solve(cp.Minimize(cp.sum_squares(x)), [cp.real(away[k] * moves[k]) >= 0 for k in range(slot.users)])
    return x.value


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "64psk", "16qam", "256qam"])
def test_the_points_of_psk_and_qam_give_the_built_in_answers(name):
    known = slplink.make_constellation(name)
    order = np.random.default_rng(0).permutation(known.order)
    assert Constellation.from_points(3 * known.points[order], order) == known
    # Turned, they are not recognised, so their regions come from the geometry.
    turn, problem = np.exp(0.2j), slots(known, 16)
    turned = slplink.Problem(
        problem.channel, turn * problem.symbols, Constellation.from_points(turn * known.points), 10
    )
    assert distance(slplink.ActiveSet().precode(turned).x, turn * slplink.ActiveSet().precode(problem).x) < 1e-8
    assert all(region.whole for region in geometry.regions(known.points))


@pytest.mark.parametrize("constellation", SHAPES.values(), ids=SHAPES)
def test_regions_keep_the_distance_from_every_boundary_and_lose_no_power(constellation):
    for slot in slots(constellation).pieces():
        assert distance(slplink.ActiveSet().precode(slot).x, optimum_by_definition(slot)) < 1e-5


def test_where_only_a_part_of_a_region_is_used_it_says_so_and_stays_inside():
    with pytest.warns(UserWarning, match="only a ray or the point itself"):
        constellation = Constellation.from_points([1 + 1j, 1 + 3j, 3 + 1j, 3 + 3j])
    problem = slots(constellation, 64)
    moves = (problem.channel @ slplink.ActiveSet().precode(problem).x[..., None])[..., 0] - 10**0.5 * problem.symbols
    assert (np.conj(problem.symbols[..., None] - constellation.points) * moves[..., None]).real.min() > -1e-8


@pytest.mark.parametrize(("order", "rings", "ratios"), [(16, [4, 12], [1, 2.85]), (32, [4, 12, 16], [1, 2.84, 5.27])])
def test_apsk_has_the_rings_of_dvb_s2(order, rings, ratios):
    points = slplink.make_constellation(f"{order}-APSK").points
    radii, counts = np.unique(np.abs(points).round(9), return_counts=True)
    assert (list(counts), list(radii / radii[0])) == (rings, pytest.approx(ratios))
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("modulation", ["16apsk", SHAPES["rectangle"]], ids=["16apsk", "rectangle"])
def test_every_scheme_that_serves_qam_serves_them(modulation):
    exact = [
        "ZF",
        "IPM",
        "EGPA",
        "SCF",
        "ISCF",
        "ActiveSet",
        "PSLP-SA",
        "PSLP-SC",
        "PSLP-LA",
        "PSLP-LC",
        "ALM",
        "GS-ADMM",
    ]
    exact += ["PJ-ALM", "Jacobian-ADMM(blocks=1)", "CI-BLP", "RZF", "MMSE", "CI-MMSE", "MaxMargin", "MRT"]
    keys = {"modulation": modulation, "users": 1, "antennas": 6, "block_length": 3, "realizations": 4, "snr_db": 60}
    rows = simulate(exact, **keys | {"users": 2}).rows[:-1] + simulate("MRT", **keys).rows
    quantized = ["MaxMargin", "SQUID", "C2PO", "MSM"]
    rows += simulate(quantized, front_end="envelope", **keys | {"antennas": 64, "users": 4}).rows
    rows += simulate("MixedInteger", front_end="1bit", **keys | {"antennas": 7}).rows
    rows += simulate(["RIS-SLP", "RIS-ZF"], channel="RIS(elements=2)", **keys).rows
    rows += simulate("ISAC", sinr_db=50, **keys).rows
    rows += simulate(sorted(FRAMES_ONLY), subcarriers=8, front_end="peak(backoff_db=12)", **keys).rows
    expected = SCHEMES.keys() - PSK_ONLY - {"Radar"}
    if others := sorted(expected - {row["family"] for row in rows}):  # those that need no setting of their own
        rows += simulate(others, **keys).rows
    assert {row["family"] for row in rows} == expected
    assert {row["family"]: row["ber"] for row in rows if row["ber"]} == {}


def test_apsk_errs_as_a_plain_simulation_does_and_the_code_corrects_it():
    keys = {"modulation": "32apsk", "users": 2, "block_length": 120, "sinr_db": 17, "realizations": 32}
    (row,) = simulate("ZF", code_rate=0.5, **keys).rows
    rng, points = np.random.default_rng(0), slplink.APSK(32).points
    sent = rng.integers(32, size=50_000)
    detected = np.abs((points[sent] + gaussian(rng, len(sent)) * 10 ** (-17 / 20))[:, None] - points).argmin(axis=1)
    assert row["ber"] == pytest.approx(np.bitwise_count(sent ^ detected).mean() / 5, rel=0.12)
    assert row["bler"] == 0


@pytest.mark.parametrize("labels", [[2, 0, 3, 1], ["10", "00", "11", "01"], [[1, 0], [0, 0], [1, 1], [0, 1]]])
def test_labels_as_people_write_them(labels):
    np.testing.assert_allclose(Constellation.from_points([-3, -1, 1, 3], labels).points * 5**0.5, [-1, 3, -3, 1])


@pytest.mark.parametrize(
    ("points", "labels", "cause"),
    [
        ([1, 1j, -1, 1], None, r"points\[0\] and points\[3\] are duplicates"),
        ([1, 1j, -1, 0], None, r"points\[3\] lies at the origin"),
        ([1, 1j, -1], None, "power of two"),
        ([[1, 0], [0, 1]], None, r"I \+ 1j \* Q"),
        ([1, np.nan], None, "finite"),
        ([1, 1j, -1, -1j], [1, 2, 3, 4], "from 0 to 3"),
        ([1, 1j, -1, -1j], [0, 1, 1, 2], "more than one point"),
        ([1, 1j, -1, -1j], ["0", "1", "10", "11"], "words of 2 bits"),
    ],
)
def test_bad_points_and_labels_are_refused(points, labels, cause):
    with pytest.raises(slplink.InputError, match=cause):
        Constellation.from_points(points, labels)


def margin_by_definition(points, sent, y, gain):
    """The least distance from a boundary, for points that are detected rightly, over that of the point sent."""
    steps = points[sent][..., None] - points
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.abs(y[..., None] - gain[..., None] * points) ** 2 - np.abs(y - gain * points[sent])[..., None] ** 2
        distances = squares / (2 * gain[..., None] * np.abs(steps))
    return np.nanmin(distances, axis=-1) / np.abs(np.where(steps == 0, np.inf, steps)).min(axis=-1) * 2


@pytest.mark.parametrize("constellation", SHAPES.values(), ids=SHAPES)
def test_the_margin_counts_from_the_true_decision_boundaries(constellation):
    rng, points = np.random.default_rng(1), constellation.points
    sent, gain = rng.integers(len(points), size=(4000, 1)), rng.uniform(0.5, 2, (4000, 1))
    y = gain * (points[sent] + 0.25 * gaussian(rng, 4000, 1))
    margin = slplink.Problem(np.eye(1), points[sent], constellation).worst_margin(y, gain[:, 0])
    right = (constellation.nearest(y / gain) == sent)[:, 0]
    np.testing.assert_array_equal(margin > 0, right)
    np.testing.assert_allclose(margin[right], margin_by_definition(points, sent, y, gain)[right, 0], atol=1e-9)


def test_qam_has_the_same_margins_and_coded_errors_under_other_labels():
    known = slplink.QAM(16)
    swapped = Constellation.from_points(known.points, known.bits[:, [2, 3, 0, 1]].astype(int), "swapped")
    problem = slots(known, 64)
    x = slplink.MRT().precode(problem).x  # far outside the regions
    other = slplink.Problem(problem.channel, problem.symbols, swapped, 10)
    np.testing.assert_allclose(other.worst_margin(x, 0.7), problem.worst_margin(x, 0.7))
    keys = {"sinr_db": 6.5, "code_rate": 0.5, "block_length": 60, "realizations": 32}
    first, second = simulate("ZF", modulation=[known, swapped], **keys).rows
    assert first["block_errors"] == second["block_errors"] > 0
    assert [slplink.APSK(order).bit_order for order in (16, 32)] == [(2, 3, 0, 1), (2, 3, 1, 4, 0)]


class Margins(slplink.Evaluator):
    def metrics(self, outcome):
        problem, solution = outcome.problem, outcome.solution
        errs = (problem.constellation.nearest(outcome.received) != problem.indices).any(axis=-1)
        unsafe = solution.status == "no margin"
        return {"direct": problem.worst_margin(solution.x, solution.gain), "false_alarms": unsafe & ~errs}


def test_a_run_reports_that_margin_and_no_margin_means_an_error():
    keys = {"modulation": "32apsk", "antennas": 16, "front_end": "1bit", "snr_db": [5, 15], "realizations": 200}
    rows = simulate(["ZF", "MaxMargin"], block_length=1, evaluator=Margins, **keys).rows
    assert [row["margin"] for row in rows] == pytest.approx([row["direct"] for row in rows])
    assert rows[-1]["failures"] > 0 and not any(row["false_alarms"] or row["margin_bound"] for row in rows)
