"""The schemes for whole frames, against plain statements of their problems and against published values."""

import cvxpy as cp
import numpy as np
import pytest
import textbook_ofdm as plain
from helpers import column, distance, q_function, random_frame, simulate_ofdm
from test_front_ends import SETS

import slplink
from slplink.testing import check_precoder


@pytest.mark.parametrize(("modulation", "order"), [("qpsk", 4), ("8psk", 8), ("16qam", None)])
@pytest.mark.parametrize("backoff_db", [0, 3, None])
def test_ci_ofdm_finds_the_optimum_of_cvxpy_on_a_convex_set(modulation, order, backoff_db):
    front_end = "ideal" if backoff_db is None else slplink.Peak(backoff_db=backoff_db)
    frame = random_frame(3, 4, modulation, 4, 8, length=2, power_budget=15, noise_variance=0.5, front_end=front_end)
    peak = 1e3 if backoff_db is None else np.sqrt(15 * 4 / (8 * 4))
    setting = frame.channel, frame.symbols, order, 8, 0.5, peak, 2 * 4 * 15 * 10 ** (-(backoff_db or 0) / 10)
    optimum, samples = plain.constructive_optimum(*setting)
    for scheme, slack in ((slplink.CIOFDM(), 2e-3), (slplink.CIOFDM(steps=2000), 5e-5)):
        ours = scheme.solve_frame(frame)
        assert plain.constructive_optimum(*setting, fixed=ours)[0] == pytest.approx(optimum, rel=slack)
    assert distance(frame.from_time(ours), frame.from_time(samples)) < 5e-3


def test_with_a_high_floor_ci_ofdm_finds_the_optimum_with_silent_guards():
    frame = random_frame(2, 4, "16qam", 4, 16, power_budget=30, front_end="peak(backoff_db=3)")
    setting = frame.channel, frame.symbols, None, 16, 1, np.sqrt(30 * 4 / (16 * 4)), 4 * 30 * 10**-0.3
    (silent, _), (free, _) = (plain.constructive_optimum(*setting, silent_guards=each) for each in (True, False))
    ours = plain.constructive_optimum(*setting, fixed=slplink.CIOFDM(aclr_db=80, steps=2000).solve_frame(frame))[0]
    assert ours == pytest.approx(silent, rel=1e-3) and free < 0.99 * silent


@pytest.mark.parametrize("front_end", SETS, ids=str)
def test_ci_ofdm_keeps_to_every_set_and_beats_linear_precoding_there(front_end):
    in_set, share = SETS[front_end]
    frame = random_frame(2, 8, "16qam", length=2, power_budget=40, front_end=front_end)
    x = slplink.CIOFDM().solve_frame(frame) / np.sqrt(40 * 8 / (32 * 8))
    assert in_set(x).all() and np.mean(np.abs(x) ** 2) <= share * (1 + 1e-5)
    keys = {"users": 4, "antennas": 16, "fft_size": 16, "snr_db": 14, "modulation": "16qam", "block_length": 4}
    linear, ours = column(simulate_ofdm(["MMSE", "CI-OFDM"], front_end=front_end, **keys), "bit_errors")
    assert ours < linear / 1.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("front_end", ["1bit", "2bit", "8-phase"])
def test_more_steps_never_make_ci_ofdm_unstable(front_end, seed):
    keys = {"users": 8, "antennas": 48, "subcarriers": 72, "fft_size": 128, "modulation": "16qam", "snr_db": 12}
    results = simulate_ofdm(["CI-OFDM", "CI-OFDM(steps=400)"], front_end=front_end, realizations=8, seed=seed, **keys)
    usual, longer = column(results, "ber_expected")
    assert longer < 1.1 * usual


@pytest.mark.parametrize("front_end", ["1bit", "8-phase"])
def test_no_symbol_of_a_long_oversampled_frame_oscillates(front_end):
    for seed in range(6):
        frame = random_frame(8, 64, "qpsk", 24, 96, length=14, seed=seed, power_budget=3, front_end=front_end)
        margins = frame.margins(frame.from_time(slplink.CIOFDM().solve_frame(frame)))
        assert margins.min() > 0.5 * np.median(margins)


@pytest.mark.slow
def test_no_frame_oscillates_where_the_noise_hides_it_from_the_objective():
    keys = {"users": 16, "antennas": 128, "subcarriers": 600, "fft_size": 1024, "channel": "Taps(count=10)"}
    (row,) = simulate_ofdm("CI-OFDM", front_end="1bit", modulation="16qam", snr_db=5, realizations=48, **keys).rows
    assert row["ber_expected_high"] < 1.02 * row["ber_expected_low"]  # such a frame would have twice the errors


@pytest.mark.parametrize(
    ("front_end", "floor_db", "is_met"),
    [("peak(backoff_db=3)", 45, True), ("peak(backoff_db=1)", 60, True), ("envelope", 18, True), ("1bit", 30, False)],
)
def test_the_status_of_ci_ofdm_says_whether_the_floor_was_met(front_end, floor_db, is_met):
    for seed in range(3):
        frame = random_frame(3, 12, "16qam", 12, 64, length=2, seed=seed, power_budget=40, front_end=front_end)
        solution = slplink.CIOFDM(aclr_db=floor_db).precode_frame(frame)
        spectrum = plain.dft(64) @ solution.x
        assert (plain.leakages(spectrum, 12).max() <= 10 ** (-floor_db / 10)) == is_met
        assert (solution.status == ("solved" if is_met else "ACLR too low")).all()
        if is_met:  # the emission has not just moved farther out
            powers = np.sum(np.abs(spectrum) ** 2, axis=(0, 2))
            assert powers[19:46].mean() < 1.5 * 10 ** (-floor_db / 10) * powers[frame.bins].mean()

    class Subclass(slplink.CIOFDM):
        def solve_frame(self, frame):
            return super().solve_frame(frame)

    schemes = [cls(aclr_db=floor_db) for cls in (slplink.CIOFDM, Subclass)]
    results = simulate_ofdm(schemes, front_end=front_end, realizations=2, antennas=12)
    assert column(results, "statuses") == ["" if is_met else "ACLR too low: 24"] * 2


@pytest.mark.parametrize("scheme", [slplink.CIOFDM(), slplink.SQUID(), slplink.FITRA(steps=50)], ids=repr)
def test_the_scale_of_the_channel_plays_no_part_and_a_zero_channel_is_singular(scheme):
    frame = random_frame(2, 8, power_budget=10, front_end="envelope")
    weak = slplink.Frame(
        1e-30 * frame.channel, frame.symbols, frame.constellation, 32, power_budget=10, noise_variance=1e-60
    ).with_front_end("envelope")
    assert distance(scheme.solve_frame(weak), scheme.solve_frame(frame)) < 1e-3
    assert (scheme.precode_frame(frame.with_channel(0 * frame.channel)).status == "singular channel").all()


@pytest.mark.parametrize("front_end", ["1bit", "envelope"])
def test_squid_follows_its_equations(front_end):
    frame = random_frame(3, 8, "16qam", 8, 16, length=2, power_budget=20, noise_variance=2, front_end=front_end)
    ours = slplink.SQUID().solve_frame(frame) / np.sqrt(20 * 8 / (16 * 8))
    for samples, symbols in zip(ours, frame.symbols, strict=True):
        b = plain.squid(frame.channel, symbols, 16, 2 / 20, front_end == "1bit", 20)
        rounded = (np.sign(b.real) + 1j * np.sign(b.imag)) / np.sqrt(2) if front_end == "1bit" else b / np.abs(b)
        assert distance(samples, rounded) < 1e-4


def test_fitra_minimises_its_objective():
    frame = random_frame(2, 6, "16qam", 4, 8)
    weight = 0.02 * np.sqrt(4 * 2 * 8 * 6)
    setting = frame.channel / np.sqrt(6), frame.symbols[0], 8, weight
    optimum = cp.Problem(cp.Minimize(plain.fitra_objective(*setting, cp.Variable(48, complex=True)))).solve("CLARABEL")
    ours = slplink.FITRA(weight=0.02).solve_frame(frame).ravel() * np.sqrt(6)
    assert plain.fitra_objective(*setting, ours).value == pytest.approx(optimum, rel=1e-4)


def test_clipping_and_filtering_follows_its_definition():
    frame = random_frame(2, 4, length=2, power_budget=1, front_end="Rapp(backoff_db=2)")
    samples, used = plain.zero_forcing(frame.channel, frame.symbols, 32, 1), plain.dft(32)[plain.used_bins(8, 32)]
    for _ in range(3):
        level = np.sqrt(10**0.2 * np.mean(np.abs(samples) ** 2))
        samples = used.conj().T @ used @ (np.minimum(np.abs(samples), level) * np.exp(1j * np.angle(samples)))
    ours = slplink.ClipFilter(rounds=3).solve_frame(frame)
    assert distance(ours / np.linalg.norm(ours), samples / np.linalg.norm(samples)) < 1e-9


class AuthorsReceiver(slplink.Evaluator):
    """Each user takes its gain from the power that it receives, as in the program of SQUID-OFDM's authors."""

    def metrics(self, outcome):
        symbols, variance = outcome.problem.symbols, outcome.noise_variance
        gain = np.sqrt(np.mean(np.abs(outcome.noisy) ** 2 - variance, axis=1, keepdims=True))
        deviation, errors = np.sqrt(variance / 2), 0
        for part in (np.real, np.imag):
            a, threshold = part(outcome.received) * np.sign(part(symbols)), gain * 2 / np.sqrt(10)
            beyond = q_function((threshold - a) / deviation) + q_function((threshold + a) / deviation)
            errors += q_function(a / deviation)
            if outcome.problem.constellation.order == 16:
                errors += np.where(np.abs(part(symbols)) > 0.5, 1 - beyond, beyond)
        return {"their_ber": errors.mean(axis=(1, 2)) / outcome.problem.constellation.bits_per_symbol}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("front_end", "modulation", "snr_db", "published", "goal"),
    [
        ("1bit", "qpsk", 5, (2.3e-3, 2.9e-4), 1.7e-4),
        ("1bit", "16qam", 10, (3.9e-2, 3.3e-3), 2.4e-3),
        ("1bit", "16qam", 15, (2.5e-2, 4.2e-5), 6e-6),
        ("envelope", "16qam", 10, (1.3e-2, 5.9e-4), 4.8e-4),
    ],
)
def test_the_published_values_are_met_and_ci_ofdm_beats_them(front_end, modulation, snr_db, published, goal):
    keys = {"users": 16, "antennas": 128, "subcarriers": 600, "fft_size": 1024, "channel": "Taps(count=10)"}
    keys |= {"front_end": front_end, "modulation": modulation, "snr_db": snr_db, "realizations": 16}
    *baselines, ours = simulate_ofdm(["ZF", "SQUID", "CI-OFDM"], evaluator=AuthorsReceiver, **keys).rows
    for row, value in zip(baselines, published, strict=True):
        counted_in = row["bits"] / 2  # the published values are counts in 8 symbols, rounded to two digits
        rounding = 0.05 * 10 ** np.floor(np.log10(value))
        tolerance = 2.5 * np.sqrt(row["their_ber"] / counted_in) + rounding + row["their_ber_high"] - row["their_ber"]
        assert row["their_ber"] == pytest.approx(value, abs=tolerance)
    assert ours["ber_expected"] < goal


def test_behind_a_peak_limit_ci_ofdm_reaches_its_goal_with_a_clean_spectrum():
    keys = {"users": 8, "antennas": 32, "subcarriers": 72, "fft_size": 288, "channel": "Taps(count=6)"}
    keys |= {"front_end": "peak(backoff_db=3)", "modulation": "16qam", "snr_db": 16, "realizations": 48}
    clipped, ours = simulate_ofdm(["ZF", "CI-OFDM(aclr_db=45)"], **keys).rows
    assert clipped["aclr_db"] == pytest.approx(25, abs=0.5)
    assert ours["ber_expected"] < 5e-4 and ours["aclr_db"] >= 45 and not ours["failures"]


class Shifted(slplink.ZF):
    def solve_frame(self, frame):
        return super().solve_frame(frame) * (-1) ** np.arange(frame.fft_size)[:, None]  # a forgotten fftshift


class TooStrong(slplink.CIOFDM):
    def solve_frame(self, frame):
        return super().solve_frame(frame) * np.sqrt(frame.fft_size / frame.subcarriers)


class Counting(slplink.Precoder):
    calls = 0

    def solve_frame(self, frame):
        self.calls += 1
        return self.calls * slplink.ZF().solve_frame(frame)


class FalselyHomogeneous(slplink.Precoder):
    homogeneous = True

    def solve_frame(self, frame):
        return slplink.MMSE().solve_frame(frame)


@pytest.mark.parametrize(
    ("scheme", "topic"),
    [(Shifted, "points"), (TooStrong, "front end"), (Counting, "determinism"), (FalselyHomogeneous, "homogeneity")],
)
def test_the_check_finds_what_is_wrong_with_a_scheme_for_frames(scheme, topic):
    assert [each.topic for each in check_precoder(scheme).findings if each.passed is False] == [f"frame: {topic}"]
