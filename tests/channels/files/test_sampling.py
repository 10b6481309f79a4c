"""Which of a file's channels a run sees, and what its intervals count as independent."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from frameworks import tensor
from helpers import counts, gaussian, q_function, simulate, warnings_of

import slplink
from slplink.channels.files.channel import file_channel
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.layout import parse_axes
from slplink.channels.files.variable import in_memory

H = gaussian(np.random.default_rng(0), 7, 3, 4)


class Gain(slplink.Evaluator):
    def metrics(self, outcome):
        return {"gain": np.mean(np.abs(outcome.draw.channel) ** 2, axis=(1, 2, 3))}


def ofdm(rng, drops, subcarriers, users=3, antennas=4, taps=4, shadowing_db=4):
    """``[drops, subcarriers, K, Nt]``: Rayleigh taps, and each user shadowed throughout a drop."""
    response = np.fft.fft(gaussian(rng, drops, taps, users, antennas), subcarriers, axis=1) / np.sqrt(taps)
    return response * 10 ** (rng.normal(0, shadowing_db, (drops, 1, users, 1)) / 20)


def stored(array, axes=None, normalize="none"):
    return ChannelFile(in_memory("H", array), axes=axes and parse_axes(axes), normalize=normalize).stored


def drawn(found, count, seed=1, users=None):
    model = file_channel(found, seed, users=users or found.users, antennas=found.antennas)
    return model.draw(range(count), np.random.default_rng(seed))


def where(channels, array):
    """The index in an array of each channel, found by its first number."""
    firsts = array[..., 0, 0]
    places = {value: index for index, value in np.ndenumerate(firsts)}
    return [places[channel[0, 0]] for channel in channels]


def test_a_run_goes_round_the_drops_and_sees_each_usable_matrix_once():
    data = ofdm(np.random.default_rng(0), 20, 16)
    first = where(drawn(stored(data), 40), data)
    assert Counter(drop for drop, _ in first[:20]) == Counter(drop for drop, _ in first[20:]) == Counter(range(20))
    assert len({subcarrier for _, subcarrier in first[:20]}) > 8
    assert where(drawn(stored(data), 40, seed=2), data) != first
    data[3], data[5, :4, 1], data[6, 2, 0, 1] = 0, 0, np.inf
    found = stored(data)
    assert (found.survey.count, found.survey.blocked, found.survey.not_finite, found.drops.count) == (299, 20, 1, 19)
    seen = where(drawn(found, 598), data)
    assert len(set(seen)) == 299
    assert seen[:299] == seen[299:]
    assert not {(5, 0), (5, 3), (6, 2)} & set(seen)


def test_the_order_of_the_axes_changes_no_count():
    data = ofdm(np.random.default_rng(0), 16, 16)
    expected = counts(simulate("ZF", channel=data))
    assert counts(simulate("ZF", channel=data.T, channel_axes="Nt K realizations realizations")) == expected
    assert counts(simulate("ZF", channel=data.swapaxes(0, 1), channel_axes="subcarriers drops K Nt")) == expected
    sionna = data.transpose(0, 2, 3, 1)[:, :, None, None, :, None]
    assert counts(simulate("ZF", channel=sionna, users=None, antennas=None)) == expected
    independent = gaussian(np.random.default_rng(0), 9, 9, 3, 4)
    assert counts(simulate("ZF", channel=independent)) == counts(simulate("ZF", channel=independent.swapaxes(0, 1)))


@pytest.mark.parametrize("seed", range(5))
def test_what_is_independent_is_judged_from_the_data(seed):
    def drops(array, axes=None):
        return stored(array, axes).drops.count, stored(array, axes).drops.size

    rng = np.random.default_rng(seed)
    data, unshadowed = ofdm(rng, 40, 64), ofdm(rng, 100, 32, shadowing_db=0)
    delayed = unshadowed * np.exp(2j * np.pi * rng.random((100, 32, 3, 1)))
    assert drops(data) == drops(data.swapaxes(0, 1)) == (40, 64)
    assert drops(unshadowed) == drops(delayed) == (100, 32)
    assert drops(ofdm(rng, 40, 64, taps=64)) == (40, 64)  # only the shadowing is shared
    assert drops(np.stack([data, 1.01 * data], axis=2)) == (40, 128)
    sites = gaussian(rng, 12, 80, 3, 8) * 10 ** (np.linspace(-1.5, 1.5, 12)[rng.permutation(12), None, None, None] / 20)
    assert drops(sites) == (12, 80)
    assert drops(sites.reshape(-1, 3, 8))[0] <= 12
    assert drops(3 + gaussian(rng, 40, 64, 3, 4)) == (2560, 1)
    assert drops(data.swapaxes(0, 1).reshape(-1, 3, 4)) == (40, 64)
    assert 10 <= drops(data.reshape(-1, 3, 4))[0] <= 80
    assert drops(np.repeat(H[:1], 50, axis=0))[0] == 1
    assert drops(data, "subcarriers drops K Nt") == (64, 40)
    assert drops(data, "drops drops K Nt") == drops(data.reshape(-1, 3, 4), "drops K Nt") == (2560, 1)
    assert drops(gaussian(rng, 40, 64, 3, 4), "realizations subcarriers K Nt") == (40, 64)
    assert "40 independent drops of 64 (the axis of 40" in str(stored(data))


def test_a_large_file_is_judged_from_a_corner(monkeypatch):
    monkeypatch.setattr("slplink.channels.files.survey.MAX_SIGNATURES", 700)
    monkeypatch.setattr("slplink.channels.files.entries.TILE_NUMBERS", 5000)
    found = stored(ofdm(np.random.default_rng(0), 50, 64))
    assert (found.survey.signatures.shape[:2], found.drops.count, found.drops.size) == ((25, 16), 50, 64)


def test_intervals_over_drops_cover_the_truth():
    """ZF under a budget: each user's SNR is P / |H^+ s|^2, whose mean error rate needs no simulation of noise."""
    rng, snr_db = np.random.default_rng(0), 16
    many = ofdm(rng, 200_000, 1, 2, 3, taps=1)[:, 0]
    symbols = rng.choice([1, 1j, -1, -1j], (len(many), 2, 1))
    truth = q_function(10 ** (snr_db / 20) / np.linalg.norm(np.linalg.pinv(many) @ symbols, axis=(1, 2))).mean()
    keys = {"users": 2, "antennas": 3, "snr_db": snr_db, "realizations": 512, "block_length": 8, "budget": "slot"}
    rows = [simulate("ZF", channel=ofdm(rng, 64, 32, 2, 3, taps=2), seed=seed, **keys).rows[0] for seed in range(100)]
    for name in ("ber", "ber_expected"):
        assert sum((row[f"{name}_low"] or 0) <= truth <= row[f"{name}_high"] for row in rows) >= 90
    assert np.median([row["ber_high"] / row["ber_low"] for row in rows]) < 10  # and not by saying nothing


def test_the_interval_of_a_mean_is_that_of_its_drops():
    data = ofdm(np.random.default_rng(0), 10, 40, taps=1)
    (row,) = simulate("ZF", channel=data, evaluator=Gain, realizations=400, sinr_db=0).rows
    gains = np.mean(np.abs(data) ** 2, axis=(1, 2, 3))
    half_width = 2.262157 * gains.std(ddof=1) / np.sqrt(10)
    assert (row["gain_low"], row["gain_high"]) == pytest.approx((gains.mean() - half_width, gains.mean() + half_width))


def test_reuse_narrows_only_what_does_not_depend_on_the_channel():
    once, often = (simulate("ZF", channel=H, realizations=count).rows[0] for count in (7, 2800))

    def width(row, name):
        return row[f"{name}_high"] - row[f"{name}_low"]

    assert width(often, "power_db") > 0.4 * width(once, "power_db")
    assert width(often, "ber") < 0.2 * width(once, "ber")  # under an SINR target


@pytest.mark.slow
def test_workers_and_a_resume_change_no_count_or_interval(cli):
    np.save("a.npy", ofdm(np.random.default_rng(0), 40, 16))
    whole = simulate("ZF", channel_file="a.npy", realizations=700)
    simulate("ZF", channel_file="a.npy", realizations=300, out="run")
    resumed = slplink.run("run/run.json", resume=True, realizations=700, workers=2, quiet=True)
    assert counts(resumed) == counts(whole)
    for name in ("ber_high", "power_db_low"):
        assert resumed.rows[0][name] == pytest.approx(whole.rows[0][name], rel=1e-9)
    np.save("a.npy", np.load("a.npy")[::-1])
    with pytest.raises(slplink.InputError, match="the channel file has changed"):
        slplink.run("run/run.json", resume=True)


def test_rows_of_zeros_are_skipped_like_nan():
    holes = np.insert(H, [2, 5, 5], H[0] * [[1], [0], [1]], axis=0)
    results = simulate("ZF", channel=np.insert(holes, 0, np.nan, axis=0))
    assert counts(results) == counts(simulate("ZF", channel=H))
    assert "1 skipped for NaN or infinite values, 3 for a row of zeros" in warnings_of(results)
    assert f"Mean gain {np.mean(np.abs(H) ** 2):.3g}" in warnings_of(results)


def test_the_users_of_a_pool_share_a_subcarrier():
    pool = gaussian(np.random.default_rng(0), 12, 4, 6)
    pool[3], pool[5, :, 0], pool[:10, :, 5] = 0, 0, 0
    found = stored(pool, "positions,antennas,realizations")
    rows = pool.transpose(0, 2, 1)[:, :, None]
    picks = np.array([where(users[:, None], rows) for users in drawn(found, 600, users=3)])
    assert (picks[..., 1] == picks[:, :1, 1]).all()
    assert all(len(set(positions)) == 3 for positions in picks[..., 0])
    usable = {(position, subcarrier) for position in range(12) for subcarrier in range(5) if position != 3} - {(5, 0)}
    assert set(map(tuple, picks.reshape(-1, 2))) == usable
    assert file_channel(found, 1, users=3, antennas=4).distinct == 3
    keys = {"channel_axes": "subcarriers,antennas,positions"}
    assert counts(simulate("ZF", channel=pool.T, **keys)) == counts(
        simulate("ZF", channel=pool, channel_axes=found.layout.axes)
    )


def test_a_pool_with_drops_takes_its_intervals_over_them():
    pool = np.ones((8, 50, 4)) * np.arange(1, 9)[:, None, None] * np.exp(2j * np.random.default_rng(0).random((50, 4)))
    pool[7, 2:] = 0  # too few for three users
    keys = {"channel_axes": "drops,positions,antennas", "evaluator": Gain, "realizations": 700}
    row, gains = simulate("MRT", channel=pool, **keys).rows[0], np.arange(1, 8) ** 2
    assert row["gain"] == pytest.approx(gains.mean())
    assert row["gain_high"] - row["gain"] == pytest.approx(2.446912 * gains.std(ddof=1) / np.sqrt(7))


def test_a_longer_run_does_not_widen_an_interval():
    keys = {"channel": ofdm(np.random.default_rng(0), 40, 16, 3, 8, shadowing_db=0), "snr_db": 6, "realizations": 640}
    short, long = (simulate("ZF", antennas=8, block_length=length, **keys).rows[0] for length in (1, 400))
    assert long["ber_high"] < short["ber_high"]
    assert long["ber_high"] == pytest.approx(long["ber_expected_high"], rel=0.15)


def test_paths_are_summed_and_names_of_dimensions_are_heeded():
    class Labelled(np.ndarray):
        dims = ("time", "antenna", "user")

    paths, expected = np.stack([H / 2, H, -H / 2], axis=1), counts(simulate("ZF", channel=H))
    assert counts(simulate("ZF", channel=paths, channel_axes="realizations,paths,K,Nt")) == expected
    labelled = H.swapaxes(1, 2).view(Labelled)
    assert counts(simulate("ZF", channel=labelled, users=None, antennas=None)) == expected
    assert "calls its axes time,antenna,user" in warnings_of(simulate("ZF", channel=H.view(Labelled)))


@pytest.mark.parametrize("scale", [1e-75, 1e-6, 1e3, 1e74])
def test_a_scaled_channel_changes_only_the_power(scale):
    expected = counts(simulate(["ActiveSet", "PSLP-LA(blocks=2)"], channel=H))
    for key, value in counts(simulate(["ActiveSet", "PSLP-LA(blocks=2)"], channel=scale * H)).items():
        assert value[:-1] == expected[key][:-1]
        assert value[-1] == pytest.approx(expected[key][-1] - 20 * np.log10(scale))


def test_normalisation():
    weak = 1e-4 * H * np.arange(1, 4)[:, None]
    np.testing.assert_allclose(
        drawn(stored(weak[0], None, "overall"), 2)[1], weak[0] / np.sqrt(np.mean(abs(weak[0]) ** 2))
    )
    np.testing.assert_allclose(np.mean(np.abs(drawn(stored(weak, None, "user"), 7)) ** 2, axis=-1), 1)
    for normalize in ("none", "overall", "user"):
        found = stored(weak, None, normalize)
        mean_gain = file_channel(found, 1, users=3, antennas=4).mean_gain
        assert mean_gain == pytest.approx(np.mean(np.abs(drawn(found, 7)) ** 2), rel=1e-9)


@pytest.mark.slow
def test_a_tensor_is_a_channel_and_must_be_given_again_to_resume(cli):
    simulate("ZF", channel=tensor(H), out="run", realizations=20)
    with pytest.raises(slplink.InputError, match=r"pass it to slplink\.run again"):
        slplink.run("run/run.json", resume=True)
    with pytest.raises(slplink.InputError, match="has changed"):
        slplink.run("run/run.json", resume=True, channel=2 * H)
    resumed = slplink.run("run/run.json", resume=True, channel=H, realizations=600, workers=2, quiet=True)
    assert counts(resumed) == counts(simulate("ZF", channel=H, realizations=600))
    for channel, cause in ((list(H), "np.stack"), (H[0, 0], "two axes"), ({"a": H}, "one array")):
        with pytest.raises(slplink.InputError, match=cause):
            simulate("ZF", channel=channel)
    with pytest.raises(slplink.InputError, match="not both"):
        simulate("ZF", channel=H, channel_file=Path("a.npy"))


def test_an_array_without_imaginary_parts_gets_a_warning():
    assert ["no imaginary parts" in warnings_of(simulate("ZF", channel=each)) for each in (H, H.real)] == [False, True]
