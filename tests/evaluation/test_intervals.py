"""Moments, and how often the intervals hold the truth."""

import numpy as np
import pytest
from helpers import gaussian, near, q_function
from scipy import stats

from slplink import PSK, ZF, Evaluator, Link, RayleighChannel, Receiver, Transmitter
from slplink.evaluation.intervals import Moments, _observed_interval, positive_interval, rate_interval


def test_intervals_cover_with_long_coherence_blocks():
    """One user on four antennas at a fixed power: the SNR is Gamma distributed, and constant over a block."""
    link = Link(Transmitter(PSK(2), ZF()), RayleighChannel(users=1, antennas=4), Receiver(PSK(2)), block_length=200)
    truth = stats.gamma(4).expect(lambda gain: q_function(np.sqrt(2 * gain / 10**0.3)))
    hits = np.zeros(2)
    for seed in range(200):
        evaluator = Evaluator()
        evaluator.update(next(link.send(link.draw(range(64), seed), [-3], balance=True)))
        row = evaluator.summary()
        hits += [near(row, name, truth, widths=1) for name in ("ber", "ber_expected")]
    assert ((hits >= 180) & (hits <= 198)).all(), hits


def moments(values):
    values = np.asarray(values, float)
    return Moments(len(values), values.sum(), values.var() * len(values), values.max())


def test_merged_moments_are_those_of_all_the_values():
    values = np.random.default_rng(0).exponential(size=30) + np.arange(30)
    assert moments(values[20:]).merged(moments(values[:20])) == pytest.approx(moments(values))
    assert moments([0, 3, 3, 0]).carriers == pytest.approx(2)


@pytest.mark.parametrize(("slots", "independent", "trials"), [(1, 100, 40_000), (50, 100, 800), (50, 10, 80)])
def test_with_no_errors_a_block_counts_as_one_slot(slots, independent, trials):
    bound = stats.binomtest(0, trials).proportion_ci().high
    assert rate_interval(moments([0] * 100), 400, slots, independent) == pytest.approx((0, bound))
    assert rate_interval(moments([400] * 100), 400, slots, independent) == pytest.approx((1 - bound, 1))
    assert rate_interval(moments([0]), 400, slots, 1) == pytest.approx((0, 0.975))


def test_independent_errors_get_nearly_the_binomial_interval():
    errors = np.random.default_rng(0).binomial(400, 0.01, 2000)
    exact = stats.binomtest(errors.sum(), 800_000).proportion_ci()
    low, high = rate_interval(moments(errors), 400, 50, 2000)
    assert (low, high) == pytest.approx(exact, abs=0.05 * (exact.high - exact.low))


def test_a_positive_mean_has_students_interval_in_db():
    values = [4, 5, 7, 9]
    spread = (stats.ttest_1samp(values, 0).confidence_interval().high - 6.25) / 6.25
    assert positive_interval(moments(values), 4) == pytest.approx(6.25 * np.exp([-spread, spread]))
    assert positive_interval(moments([4]), 1) == (None, None)
    assert positive_interval(moments([0, 0]), 2) == (0, 0)


def test_the_upper_end_allows_for_one_more_bad_channel():
    # Two carriers, and clumps of 9.8: fear 10 * 9.8 * 3/2 errors. Then half the bits; then the worst so far.
    # Many carriers fear no more than n / carriers times the worst, however large the clumps.
    for errors, feared in (([10, 10], 147), ([80] * 50, 160), ([60], 200), ([300], 300), ([1] * 50, 1)):
        values = errors + [0] * (100 - len(errors))
        _, observed = _observed_interval(moments([*values, feared]), 400, 50, 101)
        assert rate_interval(moments(values), 400, 50, 100)[1] == pytest.approx(observed)


def test_intervals_cover_when_a_few_bad_channels_hold_most_errors():
    """ZF at 4 x 4 with QPSK, blocks of 50 that share a budget, 33 dB, and 256 realizations."""
    rng = np.random.default_rng(0)
    H = gaussian(rng, 600, 256, 4, 4)
    power = np.sum(np.abs(np.linalg.inv(H)) ** 2, axis=(2, 3))
    chance = q_function(np.sqrt(10**3.3 / power))
    truth, hits = chance.mean(), np.zeros(2)
    link, evaluator = (
        Link(Transmitter(PSK(4), ZF()), RayleighChannel(users=4, antennas=4), Receiver(PSK(4)), 50),
        Evaluator(),
    )
    evaluator.update(next(link.run(256, 0)))
    for expected in chance:
        evaluator.sums |= {"bit_errors": moments(rng.binomial(400, expected)), "ber_expected": moments(expected)}
        row = evaluator.summary()
        hits += [(row[f"{name}_low"] or 0) <= truth <= (row[f"{name}_high"] or 1) for name in ("ber", "ber_expected")]
    assert ((hits >= 0.9 * 600) & (hits <= 0.99 * 600)).all(), hits / 600
