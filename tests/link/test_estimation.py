"""Receivers that estimate their gain, and channels that age."""

import copies
import numpy as np
import pytest
import scipy.special
from helpers import FRAMES_ONLY, column, counts, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink.channels.ageing import wave_count
from slplink.core.grid import Grid
from slplink.precoders.built_in import SCHEMES
from slplink.receivers.estimation import from_data, from_pilots

BLOCKS = {"users": 4, "antennas": 6, "block_length": 64, "realizations": 32, "budget": "block"}


def link_of(scheme, modulation="qpsk", model=None, block_length=20, **keys):
    constellation, precoder = slplink.make_constellation(modulation), slplink.make_precoder(scheme)
    model = model or slplink.RayleighChannel(users=4, antennas=6)
    transmitter = slplink.Transmitter(constellation, precoder, budget="block")
    return slplink.Link(transmitter, model, precoder.receiver(constellation), block_length, **keys)


@pytest.mark.parametrize("pilots", [1, 4])
def test_zero_forcing_with_pilots_agrees_with_a_plain_simulation(pilots):
    """The data are too few to refine the estimate."""
    rng, deviation = np.random.default_rng(0), 10 ** (-7 / 20)
    gain = 1 + deviation / np.sqrt(pilots) * gaussian(rng, 400_000)
    points = (1 + 1j) / np.sqrt(2) * gain.conj() / np.abs(gain)
    expected = np.mean([q_function(np.sqrt(2) * part / deviation) for part in (points.real, points.imag)])
    (row,) = simulate("ZF", sinr_db=7, receiver_gain="pilots", pilots=pilots, block_length=8, realizations=6000).rows
    assert near(row, "ber", expected) and near(row, "ber_expected", expected)
    assert row["bits"] == 6000 * (8 - pilots) * 3 * 2


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "16apsk"])
@pytest.mark.parametrize("scheme", ["ZF", "MMSE", "OptimalLinear", "ActiveSet", "CI-MMSE", "MaxMargin", "THP", "VP"])
def test_pilots_arrive_at_their_exact_points_and_share_the_budget(scheme, modulation):
    link = link_of(scheme, modulation, receiver_gain="pilots")
    (outcome,) = link.send(link.draw(range(32), 1), [70], balance=True)
    assert np.abs(outcome.gain_error * (1 / outcome.apex) - 1).max() < (0.08 if modulation.endswith("psk") else 0.005)
    assert np.abs(np.angle(outcome.gain_error)).max() < 0.005
    assert outcome.solution.power.sum(axis=1) + outcome.pilot_energy == pytest.approx(20 * 1e7)
    assert outcome.solution.x.shape == (32, 16, 6) and (outcome.pilot_energy > 1e7 / 2).all()


def test_pilots_cost_power_under_a_target_and_count_in_ebno():
    (zf,), (slp,) = (link_of(name, "16qam", receiver_gain="pilots").run(64, 10) for name in ("ZF", "ActiveSet"))
    assert slp.pilot_energy == pytest.approx(zf.pilot_energy)
    assert zf.pilot_energy.mean() / 4 == pytest.approx(zf.solution.power.mean(), rel=0.15)
    keys = {"users": 4, "antennas": 6, "sinr_db": 10, "block_length": 20, "modulation": "16qam"}
    (row,) = simulate("ActiveSet", receiver_gain="pilots", **keys).rows
    assert 10 ** (row["power_db"] / 10) == pytest.approx(
        (slp.solution.power.sum() + slp.pilot_energy.sum()) / (64 * 20)
    )
    assert row["ebno_db"] == pytest.approx(10 - 10 * np.log10(4 * 16 / 20))


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 8), ("16qam", 15)])
def test_many_pilots_or_much_data_come_near_the_known_gain(modulation, snr_db):
    keys = BLOCKS | {"block_length": 512, "realizations": 16, "receiver_gain": ["known", "pilots", "blind"]}
    results = simulate(
        ["ZF", "MMSE", "ActiveSet", "CI-MMSE"], modulation=modulation, snr_db=snr_db, pilots=64, metrics="rate", **keys
    )
    ber, rate = (np.reshape(column(results, name), (4, 3)) for name in ("ber", "rate"))
    assert ber[:, 1:] / ber[:, :1] == pytest.approx(1, abs=0.15)
    assert rate[:, 1:] / [7 / 8, 1] / rate[:, :1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam", "16apsk"])
def test_no_scheme_has_an_error_floor(modulation):
    keys = BLOCKS | {"users": 6, "receiver_gain": ["pilots", "blind"], "snr_db": 65, "block_length": 100}
    results = simulate(["ActiveSet", "CI-MMSE", "MMSE", "VP"], modulation=modulation, **keys)
    assert max(column(results, "ber")) < 2e-4


@pytest.mark.parametrize("receiver_gain", ["pilots", "blind"])
def test_a_scale_and_a_phase_of_the_channel_are_found_as_by_an_ideal_receiver(receiver_gain):
    class Turned(slplink.RayleighChannel):
        def apply(self, channel, x):
            return 0.5 * np.exp(0.25j) * super().apply(channel, x)

    keys = BLOCKS | {"snr_db": 40, "modulation": "16qam", "channel": Turned}
    known, estimated = column(simulate("ActiveSet", receiver_gain=["known", receiver_gain], **keys), "ber")
    assert known == 0 and estimated < 1e-3


@pytest.mark.parametrize("receiver_gain", ["pilots", "blind"])
def test_the_estimated_noise_level_includes_the_interference(receiver_gain):
    keys = BLOCKS | {"snr_db": 30, "block_length": 200, "metrics": "rate", "antennas": 12}
    keys |= {"pilots": 50} if receiver_gain == "pilots" else {}
    link = link_of(
        "MRT",
        model=slplink.RayleighChannel(users=4, antennas=12),
        block_length=200,
        receiver_gain=receiver_gain,
        pilots=keys.get("pilots"),
    )
    (outcome,) = link.send(link.draw(range(16), 1), [30], balance=True)
    predicted, counted = np.mean(1 / (1 + np.exp(np.abs(outcome.llr)))), np.mean((outcome.llr > 0) != outcome.draw.bits)
    assert predicted == pytest.approx(counted, rel=0.35) and counted > 0.005


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_runs_with_pilots_and_blindly(name):
    cls = SCHEMES[name]
    keys = {"users": 2, "antennas": 8, "block_length": 12, "realizations": 2, "snr_db": 30, "metrics": "rate"}
    keys |= {"front_end": "envelope" if name != "MixedInteger" else "1bit"} if cls.fits_front_end else {}
    keys |= {"sinr_db": 20} if cls.needs_target else {}
    keys |= {"channel": "RIS(elements=4, element_gain_db=0)"} if name.startswith("RIS") else {"doppler": 1e-4}
    keys |= {"antennas": 4} if name == "MixedInteger" else {}
    keys |= {"subcarriers": 8, "doppler": 0} if name in FRAMES_ONLY else {}
    results = simulate(name, receiver_gain=["known", "pilots", "blind"], **keys)
    known, *estimated = column(results, "ber")
    assert not results.faults and max(estimated) <= (
        0.02 if known == 0 and name != "ISAC" else known + 0.2
    )  # ISAC pushes far


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("front_end", ["1bit", "peak"])
def test_pilots_pass_the_front_end_at_the_gain_of_the_data(front_end, modulation):
    schemes = ["ZF", "MaxMargin", *["SQUID"] * (front_end == "1bit")]
    keys = {"users": 2, "antennas": 32, "block_length": 128, "realizations": 8, "snr_db": 3, "budget": "block"}
    results = simulate(
        schemes, front_end=front_end, modulation=modulation, receiver_gain=["known", "pilots"], pilots=32, **keys
    )
    known, pilots = np.reshape(column(results, "ber"), (-1, 2)).T
    assert (pilots < 1.3 * known + 0.003).all()


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("receiver_gain", ["pilots", "blind"])
def test_copies_score_as_the_built_in_schemes(modulation, receiver_gain):
    keys = BLOCKS | {"snr_db": 8, "modulation": modulation, "receiver_gain": receiver_gain, "block_length": 16}
    theirs = simulate([copies.ZF, copies.MatchedFilter, copies.MMSE, copies.Optimum], doppler=0.002, **keys)
    ours = simulate(["ZF", "MRT", "MMSE", "ActiveSet"], doppler=0.002, **keys)
    assert column(theirs, "bit_errors") == column(ours, "bit_errors") and not warnings_of(theirs)


def test_a_scheme_that_normalises_each_slot_has_the_pilots_of_one_that_does_not():
    class Unit(copies.ZF):
        def solve(self, slot):
            return (x := super().solve(slot)) / np.linalg.norm(x)

    keys = BLOCKS | {"snr_db": 25, "modulation": "16qam", "receiver_gain": "pilots"}
    normalised, plain = column(simulate([Unit, "ZF"], **keys | {"snr_db": 15}), "bit_errors")
    assert normalised == plain > 0


@pytest.mark.slow
def test_the_counts_do_not_depend_on_workers_or_on_a_break_or_a_file(cli):
    np.save("h.npy", gaussian(np.random.default_rng(0), 50, 3, 4))
    keys = {"receiver_gain": ["pilots", "blind"], "doppler": 0.002, "block_length": 12, "snr_db": 10, "metrics": "rate"}
    keys |= {"channel_file": "h.npy", "front_end": "peak"}
    whole = simulate(["ActiveSet", "VP"], realizations=600, workers=2, **keys)
    simulate(["ActiveSet", "VP"], realizations=300, out="run", **keys)
    resumed = slplink.run("run/run.json", resume=True, realizations=600, workers=1, quiet=True)
    assert column(resumed, "bit_errors") == column(whole, "bit_errors")
    assert column(resumed, "rate") == pytest.approx(column(whole, "rate"))
    first, second = (each.compare("VP", "ActiveSet", "rate") for each in (whole, resumed))
    assert first["difference_low"].tolist() == pytest.approx(second["difference_low"].tolist(), rel=1e-4)


# Ageing.


@pytest.mark.parametrize("doppler", [0.002, 0.03])
@pytest.mark.parametrize("model", [slplink.RayleighChannel, copies.Channel])
def test_any_two_slots_have_the_correlation_of_jakes(doppler, model):
    class Plain(model):
        apply = slplink.Channel.apply

    link = link_of("ZF", model=Plain(users=8, antennas=8), block_length=32, doppler=doppler, path_loss_db=20)
    draw = link.draw(range(256), 1)
    first_antenna = np.zeros((256, 32, 8))
    first_antenna[..., 0] = 10
    h = draw.channels.received(first_antenna, {})
    covariance = np.einsum("rlk,rmk->lm", h, h.conj()) / (256 * 8)
    lags = np.arange(32)
    assert covariance == pytest.approx(scipy.special.j0(2 * np.pi * doppler * (lags[:, None] - lags)), abs=0.07)
    assert h[:, 0] == pytest.approx(10 * draw.channel[:, 0, :, 0])


@pytest.mark.parametrize(("doppler", "slots"), [(1e-5, 10), (1e-3, 100), (0.01, 1000), (0.5, 50)])
def test_the_waves_give_the_bessel_function(doppler, slots):
    count, phases = wave_count(doppler, Grid(slots)), 2 * np.pi * doppler * np.arange(slots)
    mean = np.cos(phases[:, None] * np.cos(np.pi * (np.arange(count) + 0.5) / count)).mean(axis=1)
    assert mean == pytest.approx(scipy.special.j0(phases), abs=1e-6)


def test_ageing_gives_the_error_rate_of_theory_and_keeps_a_spatial_correlation():
    rng, qpsk = np.random.default_rng(0), slplink.PSK(4)
    x = np.linalg.pinv(gaussian(rng, 4000, 3, 4)) @ rng.choice(qpsk.points, (4000, 3, 7))
    rho = scipy.special.j0(2 * np.pi * 0.012 * np.arange(7))  # the receivers cannot learn from so short a block
    expected = q_function(rho / np.sqrt(0.01 + (1 - rho**2) * np.sum(np.abs(x) ** 2, axis=1))).mean()
    still, aged = simulate("ZF", sinr_db=20, doppler=[0, 0.012], block_length=7, realizations=2000).rows
    assert still["bit_errors"] == 0 and near(aged, "ber", expected)
    model = slplink.KroneckerChannel(users=4, antennas=6, correlation=0.9)
    waves = link_of("ZF", model=model, doppler=0.01).draw(range(256), 1).channels.ageing.waves
    assert np.mean(waves[..., 0] * waves[..., 1].conj()) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"receiver_gain": "pilots"}, "4 pilots leave no slot for data in block_length = 1"),
        ({"receiver_gain": "pilots", "block_length": 4, "code_rate": 0.5}, "leave no slot"),
        ({"receiver_gain": "blind", "block_length": 4}, "block_length of 8 or more"),
        ({"receiver_gain": "magic"}, "'known', 'pilots' or 'blind'"),
        ({"pilots": 2}, "pilots needs receiver_gain"),
        ({"doppler": 0.01}, "block_length above 1"),
        ({"doppler": 0.01, "block_length": 8, "channel": copies.Channel}, "doppler does not work with .* own apply"),
        ({"doppler": 0.5, "block_length": 20_000, "users": 64, "antennas": 64}, "too fast"),
        ({"sweep": {"doppler": [0.1, 0.2]}}, "a key of the scenario"),
        ({"metrics": "speed"}, "must be 'rate'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate("ZF", **keys)


def test_a_users_option_may_have_the_name_of_a_new_key():
    class Moving(slplink.RayleighChannel):
        def __init__(self, doppler=0, **size):
            super().__init__(**size)

    results = simulate("ZF", channel=Moving, sweep={"doppler": [1, 2]}, sinr_db=0)
    assert column(results, "doppler") == [1, 2]
    assert counts(simulate("ZF", receiver_gain="known", doppler=0)) == counts(simulate("ZF"))


@pytest.mark.parametrize("receiver_gain", ["pilots", "blind"])
def test_modulo_schemes_with_psk_get_one_gain_for_a_block(receiver_gain):
    keys = {"users": 4, "antennas": 6, "snr_db": 40, "block_length": 40, "receiver_gain": ["known", receiver_gain]}
    assert [row["bit_errors"] for row in simulate(["THP", "VP"], realizations=100, **keys).rows] == [0] * 4
    with pytest.raises(slplink.InputError, match=r"VP.*Set budget = block"):
        simulate("VP", budget="slot", **keys)


def test_slots_of_pilots_carry_no_rate():
    keys = {"receiver_gain": ["known", "pilots"], "pilots": 100, "block_length": 200, "metrics": "rate", "sinr_db": 0}
    known, with_pilots = column(simulate("ZF", **keys), "rate")
    assert with_pilots == pytest.approx(known / 2, abs=0.02)


@pytest.mark.parametrize("modulation", ["16qam", "16apsk"])
def test_the_blind_estimate_is_not_misled_by_very_long_pushes(modulation):
    constellation, rng = slplink.make_constellation(modulation), np.random.default_rng(0)
    indices = rng.integers(16, size=(20, 100, 1))
    points = constellation.points[indices]
    pushed = ~constellation.pinned.any(axis=-1)[indices] & (rng.random(indices.shape) < 0.6)
    y = points * np.where(pushed, rng.uniform(1, 15, indices.shape), 1) + 0.01 * gaussian(rng, *indices.shape)
    np.testing.assert_allclose(from_data(y, constellation, False, 1e-4).gain, 1, atol=0.03)


def test_the_pilots_noise_estimate_is_unbiased():
    rng = np.random.default_rng(0)
    pilots = rng.choice(slplink.PSK(4).points, (20_000, 3, 1, 1))
    estimate = from_pilots(2 * pilots + gaussian(rng, *pilots.shape), pilots, thermal=1e-9)
    assert estimate.noise_level.mean() == pytest.approx(1, rel=0.02)


def test_pilots_are_spread_over_the_block():
    """On a channel that ages, their mean gain is then nearly that of the data."""
    keys = {"receiver_gain": "pilots", "block_length": 40, "doppler": 0.009}
    qpsk, model = slplink.PSK(4), slplink.RayleighChannel(users=1, antennas=64)
    link = slplink.Link(slplink.Transmitter(qpsk, slplink.ZF()), model, slplink.Receiver(qpsk), **keys)
    (outcome,) = link.run(16, sinr_db=40)
    assert outcome.gain_error.real.mean() == pytest.approx(1, abs=0.04)  # the first four slots would give 1.5


def test_a_users_scheme_runs_with_pilots_behind_a_front_end():
    keys = {"receiver_gain": "pilots", "block_length": 16, "snr_db": 10, "front_end": "1bit"}
    ours, theirs = column(simulate({"ours": "ZF", "theirs": copies.BlockZF}, **keys), "bit_errors")
    assert ours == theirs
