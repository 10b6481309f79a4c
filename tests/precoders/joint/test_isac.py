import numpy as np
import pytest
import textbook
import textbook_designs as stated
from helpers import gaussian, random_problem, simulate

import slplink

BUDGET = 100.0


def sensing(users=3, antennas=8, modulation="qpsk", count=12, sinr_db=12, front_end="ideal", **more):
    problem = random_problem(users, antennas, modulation, (count,), **more)
    return problem.with_target(sinr_db, BUDGET).with_front_end(front_end)


def errors(x, wanted=None):
    return np.array([stated.pattern_error(each, stated.desired() if wanted is None else wanted) for each in x])


@pytest.mark.parametrize("front_end", ["ideal", "envelope"])
@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam", "32apsk"])
def test_ok_slots_meet_their_constraints_and_the_error_never_rises(front_end, modulation):
    problem = sensing(modulation=modulation, count=40, sinr_db=[14, 21, 17], front_end=front_end)
    solution = slplink.ISAC().precode(problem)
    ok, history = solution.ok, solution.extras["objective"]
    assert ok.mean() > 0.5
    assert problem.violation(solution.x)[ok].max() < 1e-6
    np.testing.assert_allclose(solution.power, BUDGET)
    assert (np.ptp(np.abs(solution.x)) < 1e-9) == (front_end == "envelope")
    assert (np.diff(history) <= 0).all()
    assert (history[:, -1] < history[:, 0]).mean() > 0.5
    np.testing.assert_allclose(history[:, -1], errors(solution.x), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("front_end", "modulation"), [("ideal", "16qam"), ("envelope", "qpsk")])
def test_it_comes_near_the_best_of_many_starts_of_scipy(front_end, modulation):
    problem, rng = sensing(2, 6, modulation, 4, 16, front_end), np.random.default_rng(0)
    best = [
        min(stated.isac_start(slot, stated.desired(), front_end == "envelope", rng) for _ in range(50))
        for slot in problem.pieces()
    ]
    solution = slplink.ISAC().precode(problem)
    assert solution.ok.all()
    np.testing.assert_allclose(errors(solution.x), best, rtol=0.05)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_with_total_power_it_serves_exactly_the_slots_that_the_budget_can(modulation):
    """Also with a budget that only just suffices, where the search finds nothing better than the least power."""
    for slot in sensing(3, 5, modulation, 6).pieces():
        least = np.linalg.norm(textbook.stated_optimum(slot)) ** 2
        enough, short = (slplink.ISAC().precode(slot.with_target(12, factor * least)) for factor in (1.00001, 0.999))
        assert (enough.status, short.status) == ("solved", "over budget")
        assert slot.violation(enough.x) < 1e-6
        assert (enough.power, short.power) == pytest.approx((1.00001 * least, 0.999 * least))


def test_each_channel_may_want_a_pattern_of_its_own():
    rng, centres = np.random.default_rng(0), [-50, 20, -50]
    wanted = np.array([stated.desired([centre], 8) for centre in centres])
    symbols, context = rng.choice(slplink.PSK(4).points, (3, 2, 2)), {"desired_pattern": wanted[:, None]}
    problem = slplink.Problem(gaussian(rng, 3, 1, 2, 12), symbols, slplink.PSK(4), power_budget=BUDGET, context=context)
    for scheme in (slplink.ISAC(), slplink.Radar()):
        pattern = np.abs(scheme.precode(problem).x @ stated.steering(12).conj().T)
        assert np.abs(pattern.argmax(axis=-1) - 90 - np.c_[centres]).max() <= 2


def test_a_run_measures_each_slots_error_and_the_mean_pattern():
    class Restated(slplink.Evaluator):
        def metrics(self, outcome):
            x = outcome.solution.x
            gain = np.abs(x @ stated.steering(8)[90 + 25].conj()) ** 2 / outcome.solution.power
            return {
                "error": np.array([errors(each, stated.desired([25], 20)).mean() for each in x]),
                "gain": gain.mean(1),
            }

    keys = {"antennas": 8, "sinr_db": 15, "snr_db": 20, "block_length": 2, "beams_deg": 25, "beam_width_deg": 20}
    results = simulate(["Radar", "ISAC", "ActiveSet"], evaluator=Restated, realizations=16, **keys)
    radar, isac, alone = results.rows
    assert radar["pattern_error"] < isac["pattern_error"] < alone["pattern_error"]
    assert isac["violation_max"] < 1e-6
    for row, point in zip(
        results.rows, [each for each in results.table("curves") if each["angle_deg"] == 25], strict=True
    ):
        assert (row["pattern_error"], point["beampattern"]) == pytest.approx((row["error"], row["gain"]))


def test_a_user_without_a_channel_silences_only_that_slot():
    problem = sensing(count=3)
    solution = slplink.ISAC().precode(problem.with_channel(problem.channel * np.array([1, 0, 1])[:, None, None]))
    assert list(solution.status) == ["solved", "singular channel", "solved"]
    assert not solution.x[1].any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sinr_db": 10}, "needs a power budget"),
        ({"snr_db": 10}, "needs an SINR target"),
        ({"sinr_db": 5, "snr_db": 10, "front_end": "1bit"}, "ideal or envelope"),
        ({"sinr_db": 5, "snr_db": 10, "modulation": "16qam", "users": 4}, "more antennas than users"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_the_run(keys, cause):
    with pytest.raises(slplink.UnsupportedError, match=cause):
        simulate("ISAC", **keys)


def test_beams_that_the_channel_overrules_get_a_warning():
    class Tracking(slplink.RayleighChannel):
        def draw(self, realizations, rng):
            return super().draw(realizations, rng), {"desired_pattern": [slplink.beams([-30])] * len(realizations)}

    keys = {"channel": Tracking, "snr_db": 10, "sinr_db": 0, "realizations": 2}
    assert "beams_deg is not used" in simulate("Radar", beams_deg=60, **keys).record["notes"][0]
    assert not simulate("ISAC", **keys).record["notes"]


@pytest.mark.parametrize(("convention", "sign"), [(None, 1), ("hermitian", -1), ("transpose", 1)])
def test_the_convention_puts_a_users_beam_at_its_angle(convention, sign):
    row = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(30)))  # as Sionna RT gives it for +30 degrees
    assert slplink.beampattern(row.conj(), *[convention][: bool(convention)]).argmax() - 90 == sign * 30
    keys = {"channel": row[None], "snr_db": 10, "realizations": 4, "workers": 1, "quiet": True}
    results = slplink.run(precoders=["MRT", "Radar"], beams_deg=30, sinr_db=0, beam_convention=convention, **keys)
    curves = results.to_dataframe("curves")
    peaks = curves.loc[curves.groupby("label")["beampattern"].idxmax(), "angle_deg"]
    assert peaks.tolist() == [sign * 30, 30]
    assert (results.rows[0]["pattern_error"] < 1) == (sign == 1)
