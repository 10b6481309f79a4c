"""Responses as Wi-Fi tools and Sionna save them, against the same channels with nothing around them."""

import re

import numpy as np
import pytest
from helpers import gaussian, simulate, warnings_of

import slplink
from slplink import InputError
from slplink.channels.files.bins import bins_of_response

AXES = "drops,subcarriers,users,antennas"
WIFI = {"subcarriers": 52, "fft_size": 64}
USED, USED_AC = np.r_[-26:0, 1:27], np.r_[-122:-1, 2:123]


def run(channel, **keys):
    """Arrays go through a file."""
    if isinstance(channel, np.ndarray):
        np.save("csi.npy", channel)
    path = "csi.npy" if isinstance(channel, np.ndarray) else channel
    return simulate("ZF", **{"channel_file": path, "users": None, "antennas": None, "snr_db": 3} | keys)


def errors(channel, **keys):
    return run(channel, **keys).rows[0]["bit_errors"]


def question(channel, **keys):
    with pytest.raises(InputError) as refusal:
        run(channel, **keys)
    return str(refusal.value)


def response(frequencies, size=64, shape=(40, 2, 4), offset=0.0):
    """Four taps, ``[drops, frequencies, K, Nt]``."""
    taps = gaussian(np.random.default_rng(0), *shape, 4) / 2
    return np.einsum("rknp,fp->rfkn", taps, np.exp(-2j * np.pi * np.outer(frequencies, np.arange(4) + offset) / size))


def measured(filling, used=USED, size=64, fft_order=False, **more):
    channels = response(used, size, **more)
    rng = np.random.default_rng(1)
    noise = gaussian(rng, len(channels), size, *channels.shape[2:])
    uneven = 10 ** np.where(np.arange(size) % 5 == 3, 0, rng.uniform(1, 3, size))[:, None, None]
    fillings = {
        "zeros": 0,
        "nan": np.nan,
        "weak": 10 ** (-35 / 20),
        "less weak": 0.2,
        "level": 1,
        "junk": 300,
        "uneven": uneven,
    }
    array = noise * fillings[filling]
    array[:, used] = channels
    return array if fft_order else np.fft.fftshift(array, axes=1)


class Seen(slplink.Evaluator):
    def metrics(self, outcome):
        return {"seen": np.isin(outcome.draw.channel[:, 0, 0, 0], response(USED)[..., 0, 0])}


pytestmark = pytest.mark.usefixtures("cli")
FILLINGS = ["zeros", "nan", "weak", "less weak", "level", "junk", "uneven"]


@pytest.mark.parametrize("fft_order", [False, True])
@pytest.mark.parametrize("filling", FILLINGS)
def test_a_wideband_run_uses_the_bins_with_a_channel_in_their_order(filling, fft_order):
    keys = WIFI | {"channel_normalize": "overall", "front_end": "1bit"}  # it shows the order of the subcarriers
    expected, array = errors(response(USED), channel_axes=AXES, **keys), measured(filling, fft_order=fft_order)
    results = run(array, channel_axes=AXES, **keys)
    assert results.rows[0]["bit_errors"] == expected > 0
    assert f"52 of 64 bins, stored in {'FFT' if fft_order else 'rising'} order: -26:-1 1:26" in warnings_of(results)
    assert errors(array, users=2, antennas=4, **keys) == expected


@pytest.mark.parametrize("fft_order", [False, True])
@pytest.mark.parametrize("filling", FILLINGS)
@pytest.mark.parametrize("axes", [AXES, "realizations,realizations,users,antennas", "realizations,users,antennas"])
def test_a_flat_run_draws_no_empty_bin(axes, filling, fft_order):
    array = measured(filling, fft_order=fft_order)
    array = array.reshape(-1, 2, 4) if axes.count(",") == 2 else array
    results = run(array, channel_axes=axes, evaluator=Seen, realizations=40 * 64)
    assert results.rows[0]["seen"] == 1 and "2080 realizations" in warnings_of(results)


@pytest.mark.parametrize("filling", ["nan", "weak", "junk"])
def test_the_grid_of_802_11ac_is_suggested_for_one_user_and_works(filling):
    used = np.setdiff1d(USED_AC, np.outer([-1, 1], [11, 39, 75, 103]))
    array, axes = measured(filling, used, 256, True, shape=(12, 1, 4))[:, :, 0], "drops,subcarriers,antennas"
    suggested = re.search("--used-subcarriers (.*), without", question(array, channel_axes=axes, subcarriers=242))[1]
    assert suggested == "-122:-104 -102:-76 -74:-40 -38:-12 -10:-2 2:10 12:38 40:74 76:102 104:122"
    keys = {"used_subcarriers": suggested, "fft_size": 256, "snr_db": -3}
    assert errors(array, channel_axes=axes, **keys) == errors(
        response(used, 256, (12, 1, 4)), channel_axes=AXES, **keys
    )


def test_inspect_shows_the_used_bins(cli):
    np.save("csi.npy", measured("weak", fft_order=True))
    shown = cli("inspect", "csi.npy", "--users", "2", "--antennas", "4")[1]
    assert "Used bins on axis 2: 52 of 64 bins, stored in FFT order: -26:-1 1:26" in shown


def test_the_flags_replace_a_scenarios_subcarriers_and_the_run_can_be_repeated(cli):
    np.save("csi.npy", measured("junk", np.r_[-26:27], fft_order=True))
    flags = "--channel-file csi.npy --channel-axes drops,fft_bins,users,antennas --used-subcarriers -20:-1 1:24"
    assert cli("ofdm_ber", *flags.split(), *["--precoders", "ZF", "--realizations", "4", "--out", "first"])[0] == 0
    assert cli("first/run.json", "--out", "second")[0] == 0
    first, second = (slplink.Results.load(name).rows for name in ("first", "second"))
    assert [row["bit_errors"] for row in first] == [row["bit_errors"] for row in second] and first[0][
        "subcarriers"
    ] == 44


@pytest.mark.parametrize("fft_order", [False, True])
@pytest.mark.parametrize(("filling", "used"), [("junk", np.r_[-26:27]), ("weak", np.r_[-8:9])])
def test_where_the_carrier_is_used_the_order_is_asked_for(filling, used, fft_order):
    few = {"shape": (2, 2, 4)}  # too few to tell the noise by its phases
    array, keys = (
        measured(filling, used, fft_order=fft_order, **few),
        {"used_subcarriers": used.tolist(), "front_end": "1bit"},
    )
    answer = re.findall(r"drops,\w+_bins,users,antennas", question(array, channel_axes=AXES, **keys))[fft_order]
    assert errors(array, channel_axes=answer, **keys) == errors(response(used, **few), channel_axes=AXES, **keys)


def test_a_narrow_band_amid_noise_is_found_by_its_empty_carrier():
    used, keys = np.r_[-12:0, 1:13], {"subcarriers": 24, "channel_axes": AXES}
    assert errors(measured("weak", used, 128, fft_order=True), **keys) == errors(response(used, 128), **keys)


def test_a_band_to_one_side_of_the_carrier_loses_its_own_carrier_and_its_order_is_asked_for():
    used, keys = USED - 32, {"used_subcarriers": (USED - 32).tolist(), "fft_size": 128, "front_end": "1bit"}
    array = measured("weak", used, 128, fft_order=True)
    assert "2080 realizations" in warnings_of(run(array, channel_axes=AXES))
    answer = re.search(r"drops,fft_bins,users,antennas", question(array, channel_axes=AXES, **keys))[0]
    assert errors(array, channel_axes=answer, **keys) == errors(response(used, 128), channel_axes=AXES, **keys)


def test_a_step_between_two_halves_of_a_band_loses_neither():
    array = measured("zeros", np.r_[-58:-1, 2:59], 128)
    array[:, 64:] *= 0.3
    assert "114 of 128 bins" in warnings_of(run(array, channel_axes=AXES))


def static_levels(rng, taps, size=64):
    """One antenna and one user who does not move, in FFT order."""
    return 20 * np.log10(np.abs(np.fft.fft(gaussian(rng, taps) / np.sqrt(taps), size)))


@pytest.mark.parametrize("kept", [np.r_[-32:32], np.r_[-28:0, 1:29], np.r_[-28:29:2, 1]], ids=len)
def test_no_fade_of_a_single_channel_is_taken_for_an_empty_bin(kept):
    rng = np.random.default_rng(0)
    found = [bins_of_response(static_levels(rng, taps)[np.sort(kept)]) for taps in [2, 3, 4, 8] * 250]
    assert np.mean([bins is None or bins.empty.any() for bins in found]) < 0.015


@pytest.mark.parametrize("level_db", [-30, 25])
def test_the_guard_bands_of_a_single_channel_are_found_amid_its_fades(level_db):
    rng, right = np.random.default_rng(0), []
    for taps in [2, 3, 4, 8] * 250:
        levels = level_db + rng.normal(size=64)
        levels[USED] = static_levels(rng, taps)[USED]
        right.append((bins := bins_of_response(levels)) is not None and np.array_equal(bins.used, USED))
    assert np.mean(right) > 0.97


@pytest.mark.parametrize("roll_off_db", [0, 12])
@pytest.mark.parametrize(
    ("size", "edge", "pilots"), [(64, 28, [7, 21]), (128, 58, [11, 25, 53]), (256, 122, [11, 103])]
)
def test_noise_and_junk_side_by_side_are_found_beside_the_edge_of_a_filter(size, edge, pilots, roll_off_db):
    rng, right = np.random.default_rng(0), []
    used = np.setdiff1d(np.r_[-edge : edge + 1], [0, *pilots, *np.negative(pilots), *[-1, 1] * (size > 64)])
    for _ in range(100):
        levels = rng.choice([-34.0, 30.0], size) + rng.normal(size=size)
        levels[np.r_[pilots, np.negative(pilots)]] = 30
        channel = np.mean([10 ** (static_levels(rng, 4, size) / 10) for _ in range(2)], axis=0)
        levels[used] = 10 * np.log10(channel[used]) - roll_off_db * (used / edge) ** 8
        right.append((bins := bins_of_response(levels)) is not None and np.array_equal(bins.used, used))
    assert np.mean(right) >= 0.95


def test_a_route_with_shadowing_loses_no_channel_in_silence():
    levels = np.zeros(500)
    levels[190:311], levels[0] = -30, -30
    array = gaussian(np.random.default_rng(0), 500, 2, 4) * 10 ** (levels / 20)[:, None, None]
    assert "pass drops,users,antennas" in question(array, channel_axes="realizations,users,antennas")


@pytest.mark.parametrize("count", [40, 128, 2000])
def test_realizations_with_path_losses_of_their_own_raise_no_question(count):
    rng = np.random.default_rng(0)
    for _ in range(10):
        array = gaussian(rng, count, 2, 4) * rng.lognormal(sigma=1.2, size=(count, 1, 1))
        assert f"{count} realizations" in warnings_of(run(array, channel_axes="realizations,users,antennas"))


def test_erratic_junk_is_found_by_its_mean_power():
    array = measured("weak", fft_order=True, shape=(60, 1, 1))
    empty = np.setdiff1d(np.arange(64), USED % 64)
    array[:, empty] *= 10 ** np.random.default_rng(0).uniform(-0.25, 3.75, (60, 12, 1, 1))
    assert "52 of 64 bins, stored in FFT order" in warnings_of(run(array, channel_axes=AXES))


def test_the_suggested_axes_of_sionnas_paths_are_right_whatever_the_sizes():
    rng = np.random.default_rng(0)
    for shape in ((3, 1, 1, 2, 2, 5, 1), (4, 4, 1, 1, 4, 4, 4), (2,) * 7):
        np.savez("cir.npz", a=gaussian(rng, *shape), tau=rng.random(np.take(shape, [0, 1, 3, 5])))
        assert "drops,users,users,antennas,antennas,paths,symbols" in question("cir.npz")


def test_weak_realizations_stay_channels():
    array = gaussian(np.random.default_rng(0), 128, 2, 4)
    array[30:50] *= 0.01
    assert "128 realizations" in warnings_of(run(array, channel_axes="realizations,users,antennas"))


@pytest.mark.parametrize("offset", [-1.5, 0, 1.5, 30.5])
@pytest.mark.parametrize("used", [USED, np.r_[-32:32]], ids=len)
def test_taps_from_an_inverse_fft_are_their_frequency_response(used, offset):
    taps = np.fft.ifft(measured("zeros", used, fft_order=True, offset=offset), axis=1)
    keys = WIFI | {"metrics": "rate", "snr_db": 12}
    as_taps = keys | {"channel_axes": "drops,taps,users,antennas", "channel_delays": np.arange(64) / (64 * 30e3)}
    assert run(taps, **as_taps).rows[0]["cyclic_prefix"] == 3
    expected = run(response(USED, offset=offset), channel_axes=AXES, cyclic_prefix=16, **keys).rows[0]["rate"]
    assert run(taps, cyclic_prefix=16, **as_taps).rows[0]["rate"] == pytest.approx(expected) == pytest.approx(1.6, 0.01)
    assert "lasts about 3 samples" in question(taps, cyclic_prefix=1, **as_taps)


def test_a_flat_run_does_not_sum_taps_to_an_empty_carrier():
    taps = np.fft.ifft(measured("weak", fft_order=True), axis=1)
    assert "add up to almost nothing" in question(taps, channel_axes="drops,taps,users,antennas")


@pytest.mark.parametrize("has_batch", [True, False])
@pytest.mark.parametrize("shape", [(3, 2, 2, 2), (2, 2, 1, 4), (2, 2, 2, 2), (2, 1, 2, 2)], ids=str)
def test_sionnas_delays_are_read_by_position(shape, has_batch):
    """The shape holds the receivers, their antennas, the transmitters and their antennas."""
    rng = np.random.default_rng(0)
    a, tau = gaussian(rng, 2, *shape, 2, 1), rng.uniform(0, 4e-6, (2, shape[0], shape[2], 2))
    whole, start = np.broadcast_to(tau[:, :, None, :, None, :, None], a.shape), slice(None) if has_batch else 0
    keys = {"channel_axes": "drops," * has_batch + "users,users,antennas,antennas,paths,symbols", "precoders": "MRT"}
    np.savez("short.npz", a=a[start], tau=tau[start])
    np.savez("whole.npz", a=a[start], tau=whole[start])
    short, long = (
        slplink.run(channel_file=name, subcarriers=24, snr_db=10, realizations=8, quiet=True, **keys).rows[0]
        for name in ("short.npz", "whole.npz")
    )
    assert short["bit_errors"] == long["bit_errors"] > 0


@pytest.mark.parametrize("times", [1, 14])
@pytest.mark.parametrize("sizes", [{}, {"users": 4, "antennas": 8}])
def test_sionnas_paths_of_equal_power_are_asked_about(sizes, times):
    rng = np.random.default_rng(0)
    start, drift = gaussian(rng, 2, 30, 4, 1, 1, 8, 6, 1) / np.sqrt(6)
    a = start + 0.02 * np.arange(times) * drift
    answer = re.search(r"--channel-axes (\S+)\.", question(a, **sizes))[1]
    assert errors(a, channel_axes=answer) == errors(
        a.sum(axis=5)[:, :, 0, 0], channel_axes="drops,users,antennas,symbols"
    )
