"""The channel models' statistics."""

import numpy as np
import pytest
from frameworks import only_sionna_1
from helpers import SMALL
from scipy import stats

import slplink
from slplink import PSK, ZF, Link, RayleighChannel, Receiver, Transmitter
from slplink.backend import seeded


def draw(channel, count=3000):
    with seeded(np.random.SeedSequence(0)) as rng:
        return channel.draw(range(count), rng)


def test_kronecker_correlation():
    H = draw(slplink.KroneckerChannel(users=3, antennas=4, correlation=0.8, user_correlation=0.3))
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(np.einsum("rkm,rkn->mn", H, H.conj()) / 9000, 0.8**lags, atol=0.04)
    np.testing.assert_allclose(np.einsum("rjn,rkn->jk", H, H.conj()) / 12000, 0.3 ** lags[:3, :3], atol=0.05)


def test_rician_magnitudes():
    H, k = draw(slplink.RicianChannel(users=2, antennas=3, k_factor_db=7)), 10**0.7
    assert stats.kstest(np.abs(H[:, 1, 2]), stats.rice(np.sqrt(2 * k), scale=(2 * k + 2) ** -0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("model", [slplink.UMiChannel, slplink.UMaChannel])
def test_urban_channels_are_seeded_normalised_and_correlated(model):
    H = draw(model(users=2, antennas=8), 40)
    assert (draw(model(users=2, antennas=8), 40) == H).all()
    np.testing.assert_allclose(np.mean(np.abs(H) ** 2, axis=-1), 1)
    assert np.abs(np.mean(H[..., 1:] * H[..., :-1].conj(), axis=-1)).mean() > 0.5  # about 0.3 for Rayleigh


def test_the_signal_passes_through_the_true_channel():
    channel = RayleighChannel(users=3, antennas=4, csi_error=0.2)
    drawn = Link(Transmitter(PSK(4), ZF()), channel, Receiver(PSK(4))).draw(range(256), 1)
    error = drawn.channel - drawn.problem.channel
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.2, rel=0.07)
    assert abs(np.mean(error * drawn.problem.channel.conj())) < 0.025
    keys = SMALL | {"antennas": 8, "sinr_db": 10}
    plain, robust = slplink.run(precoders=["ActiveSet", "Robust(outage=0.1)"], csi_error=0.02, **keys).rows
    assert plain["outage"] > 0.5
    assert 0.05 < robust["outage"] <= 0.1


def test_the_rician_line_of_sight_lies_within_60_degrees():
    H = draw(slplink.RicianChannel(users=2, antennas=2, k_factor_db=100))
    degrees = np.degrees(np.arcsin(np.angle(H[..., 1] / H[..., 0]) / np.pi)).ravel()
    assert stats.kstest(degrees, stats.uniform(-60, 120).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(H[:, 0, 0]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "option", "default", "ends", "beyond"),
    [
        (slplink.RayleighChannel, "csi_error", 0, (0, 0.99), (-0.1, 1)),
        (slplink.KroneckerChannel, "correlation", 0.5, (0, 0.9999), (-0.1, 1)),
        (slplink.KroneckerChannel, "user_correlation", 0, (0, 0.9999), (-0.1, 1)),
        (slplink.RicianChannel, "k_factor_db", 6, (-100, 100), (-101, 101)),
        (slplink.UMiChannel, "carrier_ghz", 3.5, (0.5, 100), (0.4, 101)),
    ],
)
def test_options_have_the_manuals_defaults_and_their_limits(model, option, default, ends, beyond):
    assert getattr(model(users=1, antennas=1), option) == default
    for inside, outside in zip(ends, beyond, strict=True):
        assert getattr(model(users=1, antennas=1, **{option: inside}), option) == inside
        with pytest.raises(slplink.InputError, match=option):
            model(users=1, antennas=1, **{option: outside})


@only_sionna_1
@pytest.mark.parametrize(
    ("channel", "slots", "index", "entry", "noise"),
    [
        (slplink.UMiChannel(users=2, antennas=64), 8, 127, -0.6022 + 0.7127j, 0.0194 - 0.3151j),
        (slplink.RicianChannel(users=2, antennas=3, csi_error=0.1), 1, 383, 0.0324 - 0.6908j, 0.5287 - 0.2315j),
        (slplink.KroneckerChannel(users=2, antennas=3), 1, 383, -0.4826 - 0.3883j, 0.5287 - 0.2315j),
    ],
)
def test_the_draws_are_those_of_release_0_1(channel, slots, index, entry, noise):
    """Its stored runs go on with them."""
    drawn = Link(Transmitter(PSK(4), ZF()), channel, Receiver(PSK(4)), slots).draw(range(index, index + 1), 5)
    assert (drawn.problem.channel[0, 0, 1, 2], drawn.noise[0, 0, 1]) == pytest.approx((entry, noise), abs=2e-3)


def test_urban_channels_are_drawn_in_the_pieces_of_release_0_1_and_at_their_carrier(monkeypatch):
    calls = []

    def drop(model, count, users, user_antennas, antennas, carrier):
        calls.append((model, count, carrier))
        return np.ones((count, users, antennas, 1)), np.zeros((count, users, 1))

    monkeypatch.setattr("slplink.backend.urban_paths", drop)
    draw(slplink.UMaChannel(users=1, antennas=1, carrier_ghz=28), 8193)
    draw(slplink.UMiChannel(users=100, antennas=100), 2)
    assert calls == [("UMa", 8192, 28e9), ("UMa", 1, 28e9), ("UMi", 1, 3.5e9), ("UMi", 1, 3.5e9)]
