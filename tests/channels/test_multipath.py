"""Channels over frequency: the models, users' own, and files."""

import numpy as np
import pytest
import scipy.io
from frameworks import array, tensor
from helpers import counts, distance, gaussian, simulate_ofdm, warnings_of

import slplink
from slplink import InputError
from slplink.backend import phy, seeded
from slplink.channels.responses import PathResponse

FREQUENCIES = np.r_[-6:0, 1:7]


def paths(model, count):
    with seeded(np.random.SeedSequence(0)) as rng:
        return model.draw_paths(range(count), rng)


def channels_of(**keys):
    """Those that a small run sees, ``[R, F, K, Nt]``, and its results."""
    seen = []

    class Spy(slplink.Evaluator):
        def metrics(self, outcome):
            seen.append(outcome.draw.channel)
            return {}

    results = simulate_ofdm("ZF", evaluator=Spy, **keys)
    return np.concatenate(seen), results


def test_the_response_is_that_of_sionnas_block():
    rng = np.random.default_rng(0)
    gains, delays = gaussian(rng, 2, 3, 4, 5), rng.uniform(0, 2e-6, (2, 3, 1, 5))
    a = tensor(gains[:, :, None, None, :, :, None])
    theirs = array(phy().channel.cir_to_ofdm_channel(tensor(30e3 * FREQUENCIES), a, tensor(delays)))
    ours = PathResponse(gains, 30e3 * delays).at(FREQUENCIES)
    assert distance(ours, np.moveaxis(theirs[:, :, 0, 0, :, 0], -1, 1)) < 1e-6


def test_taps_decay_and_have_a_total_variance_of_one():
    gains, delays = paths(slplink.TapsChannel(users=4, antennas=8, count=3, decay_db=3.0103), 1000)
    assert np.mean(np.abs(gains) ** 2, axis=(0, 1, 2)) == pytest.approx(np.array([4, 2, 1]) / 7, rel=0.03)
    assert delays.tolist() == [0, 1, 2]


@pytest.mark.parametrize("profile", "ABCDE")
@pytest.mark.parametrize("cls", [slplink.TDLChannel, slplink.CDLChannel])
def test_a_profile_has_its_delay_spread_and_users_who_differ(cls, profile):
    model = cls(users=2, antennas=16, profile=profile.lower(), delay_spread_ns=300)
    gains, delays = paths(model, 200)
    powers = np.mean(np.abs(gains) ** 2, axis=2)
    mean_delay = np.average(delays, weights=powers)
    assert powers.sum(axis=-1).mean() == pytest.approx(1, abs=0.05)
    assert np.sqrt(np.average((delays - mean_delay) ** 2, weights=powers)) == pytest.approx(300e-9, rel=0.08)
    assert delays.max() == pytest.approx(model.longest_delay, rel=1e-3)
    first, second = np.moveaxis(gains.sum(axis=-1) / np.linalg.norm(gains.sum(axis=-1), axis=-1, keepdims=True), 1, 0)
    assert np.mean(np.abs(np.vecdot(first, second)) ** 2) < 0.15
    assert np.array_equal(paths(model, 200)[0], gains)


def test_the_spacing_sets_the_correlation_over_frequency_and_the_prefix():
    model = slplink.TDLChannel(users=3, antennas=8, delay_spread_ns=300)
    gains, delays = paths(model, 100)
    powers = np.mean(np.abs(gains) ** 2, axis=2)
    for spacing, prefix in ((15, 3), (60, 9)):
        channels, results = channels_of(channel=model, subcarrier_spacing_khz=spacing, realizations=100)
        expected = np.average(np.exp(-2j * np.pi * 12e3 * spacing * delays), weights=powers)
        assert np.mean(channels[:, -1] * channels[:, 0].conj()) == pytest.approx(expected, abs=0.07)
        assert results.rows[0]["cyclic_prefix"] == prefix


@pytest.mark.parametrize("name", ["UMi", "UMa"])
def test_urban_channels_vary_over_frequency(name):
    channels, _ = channels_of(channel=name, subcarrier_spacing_khz=60, realizations=32)
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(1, abs=0.15)
    assert distance(channels[:, -1], channels[:, 0]) > 0.1


class Echo(slplink.MultipathChannel):
    delays = (0, 5e-6)

    def draw_paths(self, realizations, rng):
        return 3 * gaussian(rng, len(realizations), self.users, self.antennas, 2), self.delays


def test_a_users_model_is_normalised():
    channels, _ = channels_of(channel=Echo, channel_normalize="user", cyclic_prefix=8)
    assert np.allclose(np.mean(np.abs(channels) ** 2, axis=(1, 3)), 1)
    assert np.ptp(np.mean(np.abs(channels) ** 2, axis=3)) > 0.5  # the subcarriers still fade
    channels, results = channels_of(channel=Echo, channel_normalize="overall", cyclic_prefix=8, realizations=64)
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(1, abs=0.1) and "prefix" not in warnings_of(results)


@pytest.mark.parametrize(("delays", "cause"), [((0, -1), "negative"), ((0, 1, 2), "shape"), ((0, 1j), "real delays")])
def test_a_users_bad_delays_are_refused(delays, cause):
    with pytest.raises(InputError, match=cause):
        simulate_ofdm("ZF", channel=type("Bad", (Echo,), {"delays": delays}))


def is_among(channels, expected):
    """Whether each realization is one of the expected ones, and none comes twice."""
    found = [[np.allclose(channel, each, atol=1e-5) for each in expected].index(True) for channel in channels]
    return len(set(found)) == len(found)


@pytest.mark.parametrize(("stored", "used"), [(12, range(12)), (13, 6 + FREQUENCIES), (48, 24 + FREQUENCIES)])
def test_a_files_subcarriers_stay_together_around_its_centre(tmp_path, stored, used):
    response = gaussian(np.random.default_rng(0), 8, stored, 3, 8)
    scipy.io.savemat(tmp_path / "h.mat", {"H": response.transpose(3, 2, 1, 0)})
    keys = {"channel_file": tmp_path / "h.mat", "channel_axes": "antennas,users,subcarriers,drops", "front_end": "1bit"}
    channels, results = channels_of(**keys)
    assert is_among(channels, response[:, list(used)])
    assert (results.rows[0]["user_aclr_db"] is not None) == (stored == 48) and results.rows[0]["aclr_db"] > 5


def test_sionnas_frequency_response_needs_no_axes_and_resumes(tmp_path):
    response = gaussian(np.random.default_rng(0), 8, 3, 1, 1, 5, 1, 12)
    np.save(tmp_path / "h.npy", response)
    keys = {"channel_file": tmp_path / "h.npy", "antennas": 5, "snr_db": 0}
    channels, whole = channels_of(**keys)
    assert is_among(channels, np.moveaxis(response[:, :, 0, 0, :, 0], -1, 1))
    simulate_ofdm("ZF", **keys, realizations=3, out=tmp_path / "run")
    resumed = slplink.run(tmp_path / "run/run.json", realizations=8, resume=True, out=tmp_path / "run", quiet=True)
    assert counts(resumed) == counts(whole)


@pytest.mark.parametrize("form", ["by link", "by antenna", "listed", "named"])
def test_a_files_paths_get_their_delays(tmp_path, form):
    rng = np.random.default_rng(0)
    gains = 1e-4 * gaussian(rng, 8, 3, 8, 3)  # three users and three paths, which must not be confused
    delays = np.broadcast_to([0, 1e-6, 3e-6], gains.shape).copy()
    if form != "listed":
        delays[..., 1:] += rng.uniform(0, 1e-6, (8, 3, 8 if form == "by antenna" else 1, 2))
        gains[0, 0, :, 2], delays[0, 0, :, 2] = 0, -1  # as Sionna RT marks a path that does not exist
    tau = 7e-6 + (delays[:, :, None, None] if form == "by antenna" else delays[:, :, :1])
    saved = {"listed": {}, "named": {"lags": tau}}.get(form, {"tau": tau})
    np.savez(tmp_path / "cir.npz", a=gains[:, :, None, None, :, :, None], **saved)
    keys = {"channel_file": tmp_path / "cir.npz", "channel_variable": "a", "channel_normalize": "overall"}
    keys |= {"channel_delays": {"listed": "0, 1e-6, 3e-6", "named": "lags"}.get(form)}
    channels, results = channels_of(channel_axes="drops,users,users,antennas,antennas,paths,symbols", **keys)
    expected = np.einsum("rknp,frknp->rfkn", gains, np.exp(-2j * np.pi * np.multiply.outer(30e3 * FREQUENCIES, delays)))
    assert is_among(channels, expected / np.sqrt(np.mean(np.abs(expected) ** 2)))
    assert results.rows[0]["cyclic_prefix"] == np.ceil(delays.max() * 30e3 * 48)


@pytest.mark.parametrize("how", ["none", "overall", "user"])
def test_the_gain_of_paths_that_cancel_is_that_on_the_subcarriers(how):
    gains = gaussian(np.random.default_rng(0), 8, 3, 8, 1) * [1, -0.9]
    keys = {"channel": gains, "channel_axes": "drops,users,antennas,paths", "channel_delays": [0, 1e-8]}
    channels, results = channels_of(channel_normalize=how, **keys)
    gain = np.mean(np.abs(channels) ** 2)
    assert gain == pytest.approx(0.01, rel=0.2) if how == "none" else gain == pytest.approx(1)
    assert how != "none" or f"Mean gain {gain:.3g}" in warnings_of(results)


def test_a_pool_gives_each_user_all_subcarriers_of_one_position():
    pool = gaussian(np.random.default_rng(0), 40, 8, 12) * np.logspace(0, -1, 40)[:, None, None]
    channels, _ = channels_of(channel=pool, channel_axes="positions,antennas,subcarriers", channel_normalize="user")
    rows = pool.mT / np.sqrt(np.mean(np.abs(pool) ** 2, axis=(1, 2), keepdims=True))
    assert all(is_among(channel.swapaxes(0, 1), rows) for channel in channels)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "exactly one axis of subcarriers or of paths"),
        ({"channel_axes": "drops,subcarriers,users,antennas"}, "subcarriers = 12, but the channel array has only 5"),
        ({"channel_axes": "drops,paths,users,antennas"}, "paths need their delays"),
        ({"channel_axes": "drops,paths,users,antennas", "channel_delays": "0:1e-7:3e-7"}, "does not fit them"),
        ({"channel_axes": "drops,paths,users,antennas", "channel_delays": "0:10:40"}, "read as seconds"),
        ({"channel_axes": "drops,subcarriers,users,antennas", "channel_delays": [0, 1]}, "needs an axis of paths"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate_ofdm("ZF", channel=gaussian(np.random.default_rng(0), 20, 5, 3, 8), **keys)
