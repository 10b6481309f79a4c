"""A target with a budget, users that differ, and Eb/N0."""

import numpy as np
import pytest
from helpers import column, near, q_function, random_problem, simulate, warnings_of
from scipy import stats

import slplink


@pytest.mark.parametrize("budget", ["slot", "block"])
def test_a_budget_scales_down_only_what_exceeds_it(budget):
    problem = random_problem(3, 4, batch=(30, 4))
    free = slplink.ActiveSet().precode(problem)
    spent = free.power if budget == "slot" else free.power.mean(axis=1, keepdims=True).repeat(4, axis=1)
    limit = 1.01 * np.median(spent)
    capped = slplink.Capped(slplink.ActiveSet(), budget).precode(problem.with_target(10, limit))
    factor = np.sqrt(np.minimum(limit / spent, 1))
    np.testing.assert_allclose(capped.x, free.x * factor[..., None])
    np.testing.assert_allclose(capped.gain, factor)
    assert np.array_equal(capped.status, np.where(spent > limit, "over budget", "solved"))


def test_the_share_of_slots_within_the_budget_matches_theory():
    """One user needs the target over |h|^2, which has a gamma distribution."""
    rows = simulate(
        "ZF", users=1, antennas=2, sinr_db=[4, 10], snr_db=[7, 10], noise_variance=3, realizations=2000
    ).rows
    assert len(rows) == 4
    for row in rows:
        assert near(row, "ok_fraction", stats.gamma(2).sf(10 ** ((row["sinr_db"] - row["snr_db"]) / 10)))


def test_each_user_has_its_own_target_and_path_loss():
    offsets, losses = np.array([0, 3, -2]), np.array([0, 10, 20])
    results = simulate("ZF", antennas=8, sinr_db=4, sinr_offset_db=offsets, path_loss_db=losses, realizations=4000)
    targets = 10 ** ((4 + offsets) / 10)
    assert near(results.rows[0], "power_db", 10 * np.log10(targets @ 10 ** (losses / 10) / (8 - 3)))
    for point, target in zip(results.table("curves"), targets, strict=True):
        assert near(point, "user_ber", q_function(np.sqrt(target)))


def test_a_channel_error_follows_each_users_own_gain():
    channel, losses = slplink.RayleighChannel(users=2, antennas=16, csi_error=0.1), np.array([0, 30])
    qpsk = slplink.PSK(4)
    link = slplink.Link(slplink.Transmitter(qpsk, slplink.ZF()), channel, slplink.Receiver(qpsk), path_loss_db=losses)
    draw = link.draw(range(link.chunk_size), seed=1)
    measured = np.mean(np.abs(draw.channel - draw.problem.channel) ** 2, axis=(0, 1, 3))
    np.testing.assert_allclose(draw.problem.error_variance, [0.1, 1e-4])
    np.testing.assert_allclose(measured, [0.1, 1e-4], rtol=0.15)


def test_bpsk_and_qpsk_share_one_curve_against_eb_n0():
    results = simulate("ZF", modulation=["bpsk", "qpsk"], sinr_db=None, ebno_db=[2, 6])
    assert column(results, "ber_expected") == pytest.approx(q_function(np.sqrt(2 * 10 ** np.array([0.2, 0.6] * 2))))
    assert results.swept[0] == "ebno_db"


def test_eb_n0_counts_the_code_rate_and_under_a_budget_all_users():
    keys = {"modulation": "16qam", "block_length": 30, "code_rate": 0.5, "sinr_db": None, "realizations": 2}
    (target,) = simulate("ZF", ebno_db=5, **keys).rows
    (budget,) = simulate("ZF", ebno_db=5, ebno_of="budget", **keys).rows
    assert target["sinr_db"] == pytest.approx(5 + 10 * np.log10(4 * 0.5))
    assert [budget["power_db"], budget["snr_db"]] == pytest.approx([5 + 10 * np.log10(3 * 4 * 0.5)] * 2)
    assert simulate("ZF", **keys | {"sinr_db": target["sinr_db"]}).rows[0]["ebno_db"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"path_loss_db": [1, 2]}, "one for each of 3 users"),
        ({"ebno_db": 3}, "ebno_db or sinr_db"),
        ({"ebno_of": "budget"}, "needs ebno_db"),
        ({"beam_width_deg": 5}, "needs beams_deg"),
    ],
)
def test_levels_that_make_no_problem_are_refused(keys, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate("ZF", **keys)


def test_a_row_that_the_budget_decides_does_not_pass_for_one_at_its_target():
    keys = {"antennas": 16, "sinr_db": [0, 30], "snr_db": 15, "realizations": 8}
    results = simulate(["ZF", "MaxMargin"], front_end=["ideal", "envelope"], **keys)
    assert column(results, "sinr_db") == [0, 30, None, None, None] and not warnings_of(results)
    alone = simulate("MaxMargin", **keys | {"sinr_db": None})
    assert results.rows[3]["margin"] == alone.rows[0]["margin"] and "MaxMargin" in str(results)
    assert [len(series.line) for series in results.plots(y="power_db")[0].series] == [2, 2, 2, 2]
    own = type("Own", (slplink.MaxMargin,), {})  # it may read the target
    assert "Own spends the whole budget" in warnings_of(simulate(own, **keys))


@pytest.mark.parametrize(("losses", "warns"), [([80, 90, 100], True), ([0, 10, 20], False)])
def test_a_path_loss_that_eats_the_budget_gets_a_warning(losses, warns):
    notes = simulate("ZF", snr_db=10, path_loss_db=losses, realizations=2).record["notes"]
    assert any("at least 80 dB less" in note for note in notes) == warns == bool(notes)


@pytest.mark.parametrize(("snr_db", "warns"), [(30, True), (11, False)])
def test_a_converter_that_cannot_send_so_little_gets_a_warning(snr_db, warns):
    keys = {"users": 4, "antennas": 16, "sinr_db": [10, 15], "snr_db": snr_db, "front_end": "2bit"}
    results = simulate("ZF", **keys)
    assert ("less than the weakest signal" in warnings_of(results)) == warns
    assert (results.rows[1]["power_db"] - results.rows[0]["power_db"] < 0.1) == warns


@pytest.mark.parametrize("budget", ["slot", "block"])
def test_the_back_off_lowers_the_cap_on_a_target(budget):
    keys = {"users": 2, "antennas": 16, "block_length": 4, "budget": budget, "snr_db": 10, "sinr_db": [0, 13, 40]}
    backed_off = simulate("ZF", front_end="peak(backoff_db=12)", **keys)
    lower_budget = simulate("ZF", **keys | {"snr_db": -2})
    assert column(backed_off, "statuses") == column(lower_budget, "statuses")
    assert column(backed_off, "failures")[::2] == [0, 256]
    assert column(backed_off, "power_db") == pytest.approx(column(lower_budget, "power_db"), abs=1e-3)
    assert backed_off.rows[2]["power_db"] == pytest.approx(-2, abs=1e-3)
