"""Importance sampling against closed forms, against plain runs, and against its own equations."""

import itertools

import numpy as np
import pytest
import scipy.special
import scipy.stats
from helpers import column, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink.evaluation.weighted_sums import weighted_sums
from slplink.link import tilts
from slplink.report.quantities import has_failures, is_unfounded

FULL_LOAD = {"users": 4, "antennas": 4, "sampling": "importance"}


def faded_q(mean, branches):
    """The mean of Q(sqrt(mean g)), for a sum g of so many unit exponentials."""
    mu = np.sqrt(mean / (2 + mean))
    weak = 1 / (2 + mean) / (1 + mu)  # (1 - mu) / 2, with all its digits
    terms = (scipy.special.comb(branches - 1 + n, n) * (1 - weak) ** n for n in range(branches))
    return weak**branches * sum(terms)


def zf_ber(users, antennas, snr_db, modulation="qpsk", user_correlation=0.0):
    """With a budget for each slot, the SNR is P g / (s^H R^-1 s), and g has Nt - K + 1 branches."""
    points = slplink.make_constellation(modulation).points
    symbols = np.array(list(itertools.product(points, repeat=users)))
    correlation = user_correlation ** np.abs(np.subtract.outer(range(users), range(users)))
    snr = 10 ** (snr_db / 10) / np.vecdot(symbols, symbols @ np.linalg.inv(correlation)).real[:, None]

    def q(distance):
        return faded_q(2 * distance**2 * snr, antennas - users + 1)

    if modulation == "qpsk":
        return q(np.sqrt(0.5)).mean()
    step = np.sqrt(0.1)
    inner, outer = 2 * q(step) + q(3 * step), q(step) + q(3 * step) - q(5 * step)
    return np.where(np.abs(symbols.real) < 2 * step, inner, outer).mean() / 2


def is_mean(values, truth):
    return abs(values.mean() - truth) < 4 * values.std() / np.sqrt(len(values)) < 0.25 * truth


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (1, 3), (4, 4), (3, 6)])
def test_weighted_channels_have_the_plain_distribution_far_into_its_tails(users, antennas):
    rng = np.random.default_rng(0)
    H, density = tilts.tilted_channels(gaussian(rng, 60_000, users, antennas), rng)
    outside = np.abs(np.linalg.qr(H.conj().mT, mode="r")[:, -1, -1]) ** 2
    assert is_mean(1 / density, 1) and is_mean(np.abs(H[:, 0, 0]) ** 2 / density, 1)
    for probability in (0.3, 1e-3, 1e-8):
        assert is_mean((outside < scipy.stats.gamma.ppf(probability, antennas - users + 1)) / density, probability)
    assert is_mean((np.vecdot(H, H).real < scipy.stats.gamma.ppf(1e-3, antennas)).mean(axis=1) / density, 1e-3)


@pytest.mark.parametrize(("modulation", "slots"), [("bpsk", 1), ("qpsk", 1), ("16qam", 1), ("8psk", 3)])
def test_weighted_symbols_are_uniform_on_one_channel(modulation, slots):
    rng, constellation, R = np.random.default_rng(0), slplink.make_constellation(modulation), 60_000
    H = np.broadcast_to(gaussian(rng, 3, 3), (R, 3, 3))
    plain = rng.integers(constellation.order, size=(R, slots, 3))
    indices, density = tilts.tilted_symbols(plain, constellation, H, rng)
    pairs = indices[:, -1, 0] % 4 * 4 + indices[:, -1, 1] % 4
    assert (indices != plain).any(axis=(1, 2)).mean() > 0.5
    assert all(is_mean((pairs == pair) / density, 1 / len(set(pairs))) for pair in set(pairs))


def test_weighted_noise_has_gaussian_tails():
    rng = np.random.default_rng(0)
    noise, density = tilts.tilted_noise(3 * gaussian(rng, 200_000, 2, 2), 9, rng)
    assert is_mean(1 / density, 1)
    assert is_mean((noise.real > 4.5 * 3 / np.sqrt(2)).mean(axis=(1, 2)) / density, q_function(4.5))


def test_weighted_sums_merge_to_the_ratio_estimate_and_its_standard_error():
    rng = np.random.default_rng(0)
    w, x = rng.exponential(size=50) ** 3, rng.normal(5, 1, 50)
    first, second = (weighted_sums(w[part], {"x": x[part]})["x"] for part in (slice(7), slice(7, None)))
    moments, mean = first.merged(second).as_moments(), np.average(x, weights=w)
    assert moments.mean == pytest.approx(mean)
    assert moments.scatter / 50**2 == pytest.approx(np.sum((w * (x - mean)) ** 2) / w.sum() ** 2)


def test_zero_forcing_meets_its_closed_form_at_one_in_a_hundred_million():
    for row in simulate("ZF", snr_db=[20, 50, 83], realizations=20_000, **FULL_LOAD).rows:
        truth = zf_ber(4, 4, row["snr_db"])
        assert near(row, "ber", truth) and near(row, "ber_expected", truth) and row["ber_high"] < 1.2 * truth
        assert row["power_db"] == pytest.approx(row["snr_db"]) and 1000 < row["effective_draws"] < 10_000
    assert truth < 1.01e-8
    assert row["bits"] == 160_000 and row["bit_errors"] > 1000, "the counts are plain"
    assert (row["sampling"], row["time_ms"], row["violation_max"]) == ("importance", None, None)


@pytest.mark.slow
def test_exact_slp_meets_an_independent_prototype():
    """Its values have intervals of 2 to 4%."""
    prototype = {20: 1.75e-3, 30: 3.30e-5, 40: 1.44e-6, 50: 1.06e-7, 60: 1.01e-8}
    keys = {"users": 8, "antennas": 8, "sampling": "importance", "realizations": 300_000}
    for row in simulate("ActiveSet", snr_db=list(prototype), **keys).rows:
        assert row["ber_expected"] == pytest.approx(prototype[row["snr_db"]], rel=0.1)


class Dropping(slplink.Precoder):
    """Its errors have a cause that nothing tilts: it is silent if one entry of the channel is strong."""

    def solve_batch(self, problem):
        x = slplink.ZF().precode(problem).x
        return x * (np.abs(problem.channel[..., :1, 0]) ** 2 < 3)

    def precode(self, problem):
        return slplink.Solution(self.solve_batch(problem))


KRONECKER = "Kronecker(correlation=0, user_correlation=0.7)"
KNOWN = {
    "PSK": ("ZF", {"snr_db": 70}, zf_ber(4, 4, 70)),
    "spare antennas": ("ZF", {"snr_db": 30, "antennas": 6}, zf_ber(4, 6, 30)),
    "QAM": ("ZF", {"snr_db": 75, "modulation": "16qam", "users": 2, "antennas": 2}, zf_ber(2, 2, 75, "16qam")),
    "blocks": ("ZF", {"snr_db": 70, "block_length": 6}, zf_ber(4, 4, 70)),
    "Kronecker": ("ZF", {"snr_db": 70, "channel": KRONECKER}, zf_ber(4, 4, 70, user_correlation=0.7)),
    "noise alone": ("ZF", {"sinr_db": 14, "antennas": 6}, q_function(10**0.7)),
    "QAM in blocks": (
        "ZF",
        {"sinr_db": 21, "antennas": 6, "modulation": "16qam", "block_length": 4},
        0.75 * q_function(np.sqrt(10**2.1 / 5)),
    ),
    "another cause": (Dropping, {"sinr_db": 20, "antennas": 6}, np.exp(-3) / 2),
}


@pytest.mark.parametrize("case", KNOWN)
def test_a_known_error_rate_is_found(case):
    scheme, keys, truth = KNOWN[case]
    (row,) = simulate(scheme, realizations=16_384, **FULL_LOAD | keys).rows
    assert near(row, "ber", truth)
    assert row["ber_high"] < 2.5 * truth or "sinr_db" in keys, "counts gain little where noise alone causes the errors"
    assert near(row, "ber_expected", truth) or row["ber_expected"] == pytest.approx(truth, rel=1e-3)
    assert row["ber_expected_high"] < 1.5 * row["ber_expected"]


@pytest.mark.slow
@pytest.mark.parametrize("case", KNOWN)
def test_the_intervals_cover_the_truth_over_100_seeds(case):
    scheme, keys, truth = KNOWN[case]
    rows = [simulate(scheme, realizations=2048, seed=seed, **FULL_LOAD | keys).rows[0] for seed in range(100)]
    for name in ("ber", "ber_expected"):
        covered = sum(row[f"{name}_low"] * (1 - 1e-3) <= truth <= row[f"{name}_high"] * (1 + 1e-3) for row in rows)
        assert covered >= 90


class Peak(slplink.Evaluator):
    def metrics(self, outcome):
        gains = np.linalg.svdvals(outcome.draw.channel[:, 0])
        return {"weakest": gains[:, -1], "gains": slplink.Curve("mode", range(gains.shape[1]), gains)}


@pytest.mark.parametrize(
    "keys",
    [
        {"modulation": "16qam", "block_length": 8, "csi_error": 0.01, "path_loss_db": [0, 0, 3, 6]},
        {"block_length": 20, "code_rate": 0.5, "snr_db": 8},
        {"block_length": 12, "receiver_gain": "pilots", "doppler": 0.003, "channel": "Kronecker"},
        {"modulation": "16apsk", "front_end": "peak", "channel_normalize": "user"},
    ],
    ids=lambda keys: list(keys)[1],
)
def test_every_mean_and_curve_agrees_with_a_plain_run(keys):
    keys = FULL_LOAD | {"snr_db": 16, "metrics": "rate", "evaluator": Peak, "realizations": 4096} | keys
    weighted, plain = (simulate("CI-MMSE", **keys | {"sampling": each}) for each in ("importance", "plain"))
    compared = 0
    for table in ("results", "curves"):
        for ours, reference in zip(weighted.table(table), plain.table(table), strict=True):
            for name in (name for name in reference if reference.get(f"{name}_high") is not None):
                width = np.hypot(*(row[f"{name}_high"] - row[f"{name}_low"] for row in (ours, reference)))
                assert abs(ours[name] - reference[name]) <= width + 1e-9, name
                compared += 1
    assert compared > 15


def test_errors_of_small_weight_do_not_pass_for_the_whole_rate():
    """At this SNR only a handful of the rarest channels err."""
    (row,) = simulate("ZF", snr_db=110, realizations=64, **FULL_LOAD).rows
    assert 0 < row["bit_errors"] < 40 and row["ber_high"] > 1e-3 and is_unfounded(row, "ber")


def test_a_rate_below_the_rarest_draws_is_only_a_bound():
    results = simulate("ZF", snr_db=[22, 40], realizations=8192, **FULL_LOAD | {"users": 2, "antennas": 6})
    found, beyond = results.rows
    assert near(found, "ber_expected", zf_ber(2, 6, 22)) and not is_unfounded(found, "ber_expected")
    assert beyond["ber_expected"] is None and is_unfounded(beyond, "ber_expected")
    assert (40, beyond["ber_high"]) in results.plots()[0].series[0].bounds


def test_failed_slots_are_marked_only_where_they_matter():
    usual, deep = simulate("ZF", snr_db=[40, 110], realizations=4096, **FULL_LOAD).rows
    assert usual["failures"] > 0 and not has_failures(usual) and has_failures(deep)


@pytest.mark.slow
def test_the_sums_do_not_depend_on_workers_or_on_a_break(cli):
    keys = FULL_LOAD | {"snr_db": [20, 30, 40], "target_width": 0.5}
    whole = simulate(["ZF", "ActiveSet"], realizations=6000, workers=2, **keys)
    simulate(["ZF", "ActiveSet"], realizations=300, out="run", **keys)
    resumed = slplink.run("run/run.json", resume=True, realizations=6000, workers=1, quiet=True)
    assert "width" in column(whole, "stop_reason")
    for name in ("realizations", "bit_errors", "effective_draws", "ber", "ber_high", "ber_expected_low"):
        assert column(resumed, name) == pytest.approx(column(whole, name), rel=1e-9)
    assert cli("export", "run")[0] == 0
    with pytest.raises(slplink.InputError, match="sampling"):
        slplink.run("run/run.json", resume=True, sampling="plain", workers=1, quiet=True)


def test_a_level_is_read_off_with_a_narrow_interval():
    results = simulate("ZF", snr_db=[60, 70, 80, 90], realizations=8192, **FULL_LOAD)
    (level,) = results.required("ber", zf_ber(4, 4, 74)).to_dict("records")
    assert near(level, "level_db", 74) and 0.3 < level["level_db_high"] - level["level_db_low"] < 2


class OwnSums(slplink.Evaluator):
    def update(self, outcome):
        super().update(outcome)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": "Rician"}, "Rayleigh and Kronecker"),
        ({"channel_file": np.ones((9, 4, 4)) + np.eye(4), "channel_axes": "realizations,users,antennas"}, "Rayleigh"),
        ({"users": 5}, "more antennas at the users"),
        ({"target_errors": 100}, "target_width instead"),
        ({"samples": 10}, "samples"),
        ({"figures": [{"y": "time_ms"}]}, "figure of .*time_ms"),
        ({"evaluator": OwnSums}, "OwnSums"),
        ({"sampling": ["plain", "importance"]}, "cannot be swept"),
        ({"sampling": "rare"}, "'plain' or 'importance'"),
    ],
)
def test_what_cannot_be_weighted_is_refused_by_name(keys, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate("PSLP-LA", **FULL_LOAD | keys)


def test_a_trace_is_refused():
    with pytest.raises(slplink.InputError, match=r"trace .PSLPLA"):
        simulate("PSLP-LA(trace=true)", **FULL_LOAD)


def test_a_plain_run_on_few_bad_channels_names_the_key():
    def warned(**keys):
        return str(warnings_of(simulate("ZF", realizations=1024, **FULL_LOAD | keys)))

    assert 'sampling = "importance"' in warned(sampling="plain", snr_db=40)
    assert "sampling" not in warned(sampling="plain", snr_db=10) + warned(snr_db=40)


def test_the_batches_of_a_comparison_give_the_weighted_interval():
    keys = {"users": 4, "antennas": 4, "snr_db": 30, "sampling": "importance", "realizations": 4096}
    results = simulate("ZF", **keys)
    (row,), (pairing,) = results.rows, results.record["pairing"]
    half_width = 1.96 * np.linalg.norm(pairing["errors"]["ber"])
    assert 0.4 < half_width / ((row["ber_high"] - row["ber_low"]) / 2) < 1.35  # the row also allows for unseen channels


class PhaseNoise(slplink.RayleighChannel):
    def apply(self, channel, x):
        turns = np.exp(1j * np.radians(10) * np.random.normal(size=(*x.shape[:2], 1)))  # noqa: NPY002
        return super().apply(channel, x) * turns


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_interval_covers_errors_that_are_not_drawn_on_purpose(seed):
    keys = FULL_LOAD | {"users": 4, "antennas": 4, "snr_db": 80, "target_width": 0.2, "realizations": 20_000}
    (row,) = simulate("ZF", channel=PhaseNoise, seed=seed, **keys).rows
    assert row["ber_low"] < q_function(45 / 10) < row["ber_high"] and row["stop_reason"] == "realizations"
    assert row["ber_expected"] is None and row["ber_expected_high"] > q_function(45 / 10)


def test_importance_sampling_is_not_advised_for_such_errors():
    keys = FULL_LOAD | {"snr_db": 40, "sampling": "plain", "realizations": 1024}
    assert "sampling" not in warnings_of(simulate("ZF", channel=PhaseNoise, **keys))
