"""The statistics behind the judgement of what is independent, against plain loops and known series."""

import numpy as np
import pytest
import scipy.signal
from helpers import gaussian

from slplink.channels.files import dependence
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.drops import group_of
from slplink.channels.files.variable import in_memory


def test_a_signature_holds_the_gain_and_the_phase_step_of_four_users():
    gains, steps = np.arange(1.0, 6), np.linspace(-1, 2, 5)
    rows = 1j * gains[:, None] * np.exp(1j * steps[:, None] * np.arange(8))
    expected = [10 * np.log10(8 * gains**2), 7 / 8 * np.cos(steps), 7 / 8 * np.sin(steps)]
    np.testing.assert_allclose(dependence.signatures(rows), np.array(expected)[:, :4].ravel())


def test_features_are_standardised_and_constant_ones_dropped():
    values = np.array([[1, 5, 0], [3, 5, 2e-3], [np.nan] * 3])
    np.testing.assert_allclose(dependence.standardised(values), [[-1, -1], [1, 1], [np.nan] * 2])
    np.testing.assert_array_equal(dependence.standardised(values[:, 1:2]), [[1], [1], [np.nan]])


@pytest.mark.parametrize("axis", [0, 1])
def test_lagged_sums_are_those_of_a_plain_loop(axis):
    scores = np.random.default_rng(0).normal(size=(7, 5, 3))
    scores[2, 1] = np.nan
    rows = np.moveaxis(scores, axis, 0)
    products = [np.mean(rows[lag:] * rows[:-lag], axis=-1) for lag in range(1, len(rows))]
    sums, pairs = dependence._lagged(scores, axis)
    np.testing.assert_allclose(sums, [np.nansum(each) for each in products])
    np.testing.assert_array_equal(pairs, [np.isfinite(each).sum() for each in products])


def test_the_score_is_fishers():
    scores = dependence._score(np.array([0.5, -0.5, 0.5]), np.array([103, 103, 2]))
    np.testing.assert_allclose(scores, [10 * np.arctanh(0.5), 0, 0])


def test_likeness_must_pass_three_and_a_half_standard_errors():
    def likeness(correlation, pairs=403):
        return dependence._likeness(np.tile([1, correlation], (pairs, 1))[..., None], 1)

    assert (likeness(np.tanh(3.4 / 20)), likeness(np.tanh(3.6 / 20))) == pytest.approx((0, np.tanh(3.6 / 20)))


def test_a_run_is_long_against_the_likeness():
    noise = np.random.default_rng(0).normal(size=(40_000, 12))
    fading = scipy.signal.lfilter([1], [1, -0.9], noise, axis=0)
    assert dependence.run_length(fading) == pytest.approx(2 * 23, abs=4)  # 0.9^22 = 0.1
    faint = noise + 0.05 * np.repeat(noise[:200], 200, axis=0)
    assert dependence.run_length(faint) == pytest.approx(3 * 133, rel=0.2)  # a triangle is clearest at 2/3 of its base
    assert dependence.run_length(np.ones((9, 2))) == 9


def test_a_period_must_be_strong_and_beyond_chance():
    noise = np.random.default_rng(0).normal(size=(20_000, 12))
    turns = np.tile(noise[:50], (400, 1))
    assert [dependence.period(noise + share * turns) for share in (0, 0.25, 0.5)] == [0, 0, 50]
    assert dependence.period(0.5 * noise[2:14] + np.tile(noise[:2], (6, 1))) == 0
    assert dependence.period(np.tile(noise[:100], (2, 1))) == 100
    assert dependence.period(np.repeat(noise[:500], 10, axis=0)) == 0


def test_neighbouring_drops_share_a_group():
    np.testing.assert_array_equal(group_of(np.arange(5), 5), np.arange(5))
    np.testing.assert_array_equal(group_of(np.arange(96), 96), np.repeat(np.arange(32), 3))


H = gaussian(np.random.default_rng(0), 30, 2, 3)


@pytest.mark.parametrize(
    ("array", "axes", "said"),
    [
        (H[0], None, "hold for this one channel."),
        (
            H[:2],
            None,
            "treat all channels as independent (the axis of 2, where no correlation was found).",
        ),
        (
            H.reshape(5, 6, 2, 3),
            None,
            "treat all channels as independent (the axes of 6 and 5, where no correlation was found).",
        ),
        (H, "subcarriers users antennas", "are taken over 1 independent drop of 30 (by the names of the axes)."),
        (
            H.reshape(2, 15, 2, 3),
            "drops realizations users antennas",
            "are taken over 2 independent drops of 15 (the axis of 2, by the names of the axes).",
        ),
        (
            np.tile(H, (10, 1, 1))[:-1],
            None,
            "are taken over 30 independent drops of 10 (entries that lie 30 apart are alike).",
        ),
        (
            np.repeat(H[:1], 40, axis=0),
            None,
            "are taken over 1 independent drop of 40 "
            "(runs of 40 along the axis of 40, since neighbours there are alike).",
        ),
    ],
)
def test_the_judgement_is_explained_and_loses_no_matrix(array, axes, said):
    stored = ChannelFile(in_memory("H", array), axes=axes and tuple(axes.split())).stored
    assert stored.independence == f"Intervals {said}"
    assert sorted(stored.drops.places(stored.drops.shuffled(1))) == list(range(array.size // 6))
