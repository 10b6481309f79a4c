"""A short prefix and a moving user on an OFDM link, against a convolution in time and against theory."""

import numpy as np
import pytest
import textbook_ofdm as plain
from helpers import column, counts, gaussian, near, simulate, warnings_of
from scipy.special import j0

import slplink
from slplink import InputError
from slplink.channels.time_domain import received_in_time

QAM = slplink.QAM(16)


def outcome_of(model, length=4, count=6, precoder=None, **keys):
    keys = {"subcarriers": 24, "fft_size": 32} | keys
    link = slplink.Link(
        slplink.Transmitter(QAM, precoder or slplink.ZF()), model, slplink.Receiver(QAM), length, **keys
    )
    (outcome,) = link.send(link.draw(range(count), 1), [20], balance=True)
    return outcome


def points(outcome):
    """The noiseless points before the receivers' gain, up to the phase that they undo: ``[R, L, F, K]``."""
    y = outcome.received / np.sqrt(outcome.noise_variance)
    return y.reshape(len(y), outcome.draw.grid.length, -1, y.shape[-1])


def assert_equal_but_for_a_phase(found, expected):
    turn = np.sum(found * expected.conj(), axis=(-3, -2), keepdims=True)
    np.testing.assert_allclose(found, expected * turn / np.abs(turn), atol=1e-9)


@pytest.mark.parametrize("front_end", ["ideal", "1bit"])
@pytest.mark.parametrize("prefix", [0, 3, 8])
def test_late_taps_act_as_in_a_convolution(prefix, front_end):
    model = slplink.TapsChannel(users=2, antennas=4, count=10)
    outcome = outcome_of(model, cyclic_prefix=prefix, front_end=front_end, path_loss_db=[0, 6])
    for taps, samples, y in zip(
        outcome.draw.channels.response.gains, outcome.solution.samples, points(outcome), strict=True
    ):
        heard = plain.over_the_air(taps, np.concatenate([samples[-1:], samples]), prefix)
        assert_equal_but_for_a_phase(y, heard[1:, plain.used_bins(24, 32)])


def test_each_antenna_of_a_file_has_its_own_delays(tmp_path):
    rng = np.random.default_rng(0)
    gains, delays = gaussian(rng, 2, 4, 2), rng.integers(1, 12, (2, 4, 2)) * [0, 1]
    np.savez(tmp_path / "cir.npz", a=gains, tau=delays / (32 * 30e3))
    taps = np.einsum("knp,knpd->knd", gains, np.eye(12)[delays])

    class Compared(slplink.Evaluator):
        def metrics(self, outcome):
            for samples, y in zip(outcome.solution.samples, points(outcome), strict=True):
                heard = plain.over_the_air(taps, np.concatenate([samples[-1:], samples]), 2)
                assert_equal_but_for_a_phase(y, heard[1:, plain.used_bins(24, 32)])
            return {"compared": np.ones(len(outcome.draw))}

    keys = {"channel_file": tmp_path / "cir.npz", "channel_axes": "users,antennas,paths", "users": 2, "block_length": 3}
    results = simulate("ZF", evaluator=Compared, subcarriers=24, fft_size=32, cyclic_prefix=2, snr_db=9, **keys)
    assert results.rows[0]["compared"] == 1


def echo(delay, declared=None):
    class Echo(slplink.MultipathChannel):
        longest_delay = declared

        def draw_paths(self, realizations, rng):
            return gaussian(rng, len(realizations), self.users, self.antennas, 2) / np.sqrt(2), [0, delay]

    return Echo


def convolved_ber(delay, frames=150):
    """2 x 8, 60 of 64 subcarriers, a prefix of 2 and 30 dB. Each receiver divides by its least-squares gain."""
    rng, bins, errors = np.random.default_rng(0), plain.used_bins(60, 64), []
    for _ in range(frames):
        taps, sent = np.zeros((2, 8, delay + 1), complex), rng.integers(16, size=(5, 60, 2))
        taps[..., [0, delay]] = gaussian(rng, 2, 8, 2) / np.sqrt(2)
        samples = plain.zero_forcing(plain.response(taps, 64)[bins], QAM.points[sent], 64, 1000)
        y, sent = plain.over_the_air(taps, samples, 2)[1:, bins], sent[1:]
        gain = np.sum(y * QAM.points[sent].conj(), axis=(0, 1)) / np.sum(np.abs(QAM.points[sent]) ** 2, axis=(0, 1))
        errors.append(np.mean(QAM.bits[QAM.nearest((y + gaussian(rng, *y.shape)) / gain)] != QAM.bits[sent]))
    return np.mean(errors)


ECHO = {"users": 2, "antennas": 8, "subcarriers": 60, "fft_size": 64, "modulation": "16qam", "snr_db": 30}


@pytest.mark.parametrize("length", [1, 2, 6])
def test_a_late_path_gives_the_ber_of_a_convolution_in_frames_of_any_length(length):
    keys = ECHO | {"cyclic_prefix": 2, "block_length": length, "realizations": 256}
    whole, between = (simulate("ZF", channel=echo(each / (64 * 30e3)), **keys).rows[0] for each in (19, 19.2))
    assert whole["ber"] == pytest.approx(convolved_ber(19), rel=0.07) and whole["ber"] > 0.05
    assert between["ber"] == pytest.approx(whole["ber"], rel=0.05)


def test_the_interference_grows_from_nothing_as_a_path_leaves_the_prefix():
    """A path that is late by a share e of the window loses that share, and interferes with 2 e - e^2 of its power."""

    class Late(slplink.MultipathChannel):
        delay_unit = "samples"

        def draw_paths(self, realizations, rng):
            return np.ones((len(realizations), 1, 1, 1)), [4 + self.excess]

    for Late.excess in (-0.5, 0.05, 1, 8):
        outcome = outcome_of(Late(users=1, antennas=1), count=64, subcarriers=64, fft_size=64, cyclic_prefix=4)
        y, share = points(outcome).reshape(64, -1), max(Late.excess, 0) / 64
        exact = (outcome.draw.channel[:, None, :, 0, 0] * outcome.solution.x.reshape(64, 4, 64)).reshape(64, -1)
        kept = np.vecdot(exact, y) / np.vecdot(exact, exact)
        assert np.abs(kept).mean() == pytest.approx(1 - share, abs=0.1 * share + 1e-12)
        interference = np.mean(np.abs(y - kept[:, None] * exact) ** 2) / np.mean(np.abs(exact) ** 2)
        expected = 2 * share - share**2 if Late.excess >= 1 else 2 * share * Late.excess
        assert interference == pytest.approx(expected, rel=0.15, abs=1e-20)


def test_5gs_prefix_is_enough_for_tdl_c_but_a_quarter_of_it_is_not():
    keys = {"channel": "TDL(profile=C, delay_spread_ns=300)", "subcarriers": 288, "fft_size": 512, "users": 2}
    results = simulate("ZF", cyclic_prefix=[9, 36, 40], modulation="256qam", snr_db=45, realizations=16, **keys)
    short, usual, covering = column(results, "bit_errors")
    assert short > 20 and usual == covering == 0 and "interference between OFDM symbols" in warnings_of(results)


def test_paths_that_contradict_their_model_are_refused():
    with pytest.raises(InputError, match="later than its longest_delay"):
        simulate("ZF", channel=echo(1e-5, declared=1e-6), **ECHO)
    with pytest.raises(InputError, match="more than an OFDM symbol late"):
        simulate("ZF", channel=echo(3), **ECHO)


def test_the_gaussian_rate_is_empty_where_late_paths_change_it():
    keys = ECHO | {"channel": echo(1e-5), "metrics": "gaussian_rate", "realizations": 4}
    late, covered = column(simulate("ZF", cyclic_prefix=[2, 20], **keys), "gaussian_rate")
    assert late is None and covered > 5


class Kept(slplink.Evaluator):
    def metrics(self, outcome):
        Kept.outcome = outcome
        return {}


TABLE = np.fft.fft(gaussian(np.random.default_rng(0), 256, 3, 1, 2), 64, axis=1) / np.sqrt(3)


@pytest.mark.parametrize("doppler", [0.01, 0.1])
@pytest.mark.parametrize(
    "channel", ["Rayleigh", "Taps(count=3, decay_db=3)", "TDL(delay_spread_ns=300)", echo(1e-6), TABLE], ids=range(5)
)
def test_doppler_gives_the_known_interference_between_subcarriers(channel, doppler):
    keys = {"users": 1, "antennas": 2, "subcarriers": 64, "fft_size": 64, "cyclic_prefix": 16, "block_length": 1}
    keys |= {"channel_axes": "drops,subcarriers,users,antennas"} if channel is TABLE else {}
    simulate("ZF", channel=channel, doppler=doppler, snr_db=0, evaluator=Kept, realizations=256, **keys)
    channels, band = Kept.outcome.draw.channels, Kept.outcome.draw.grid.band
    x = gaussian(np.random.default_rng(0), len(channels.channel), 1, 64, 2)  # it ignores the channel
    y, still = (
        received_in_time(channels, {}, band, *[band.to_time(x)] * 2),
        np.vecdot(channels.channel.conj(), x[:, 0, :, None]),
    )
    interference = np.mean(np.abs(y - still) ** 2) / np.mean(np.abs(still) ** 2)
    assert interference == pytest.approx((np.pi * doppler) ** 2 / 6, rel=0.15)


def moving_ber(doppler, prefix, frames=600, size=16, length=4):
    """Three taps that each follow Clarke's model from sample to sample. 2 x 4, 12 subcarriers and 25 dB."""
    rng, bins, errors = np.random.default_rng(0), plain.used_bins(12, size), []
    times = np.r_[prefix + size + prefix + (size - 1) / 2, np.arange((length + 1) * (size + prefix))] / size
    values, vectors = np.linalg.eigh(j0(2 * np.pi * doppler * np.subtract.outer(times, times)))
    root = (vectors * np.sqrt(values.clip(min=0)))[:, -12:]
    for _ in range(frames):
        taps = np.tensordot(root, gaussian(rng, 12, 2, 4, 3), 1) / np.sqrt(3)
        sent = rng.integers(16, size=(length + 1, 12, 2))
        samples = plain.zero_forcing(plain.response(taps[0], size)[bins], QAM.points[sent], size, 10**2.5)
        stream = np.concatenate([samples[:, size - prefix :], samples], axis=1).reshape(-1, 4)
        heard = sum(np.einsum("tkn,tn->tk", taps[1:, ..., tap], np.roll(stream, tap, axis=0)) for tap in range(3))
        y, sent = (plain.dft(size) @ heard.reshape(length + 1, -1, 2)[1:, prefix:])[:, bins], sent[1:]
        gain = np.sum(y * QAM.points[sent].conj(), axis=(0, 1)) / np.sum(np.abs(QAM.points[sent]) ** 2, axis=(0, 1))
        errors.append(np.mean(QAM.bits[QAM.nearest((y + gaussian(rng, *y.shape)) / gain)] != QAM.bits[sent]))
    return np.mean(errors)


@pytest.mark.parametrize(("doppler", "prefix"), [(0.02, 8), (0.03, 0)])
def test_a_moving_user_has_the_ber_of_a_convolution_with_changing_taps(doppler, prefix):
    keys = {"users": 2, "subcarriers": 12, "fft_size": 16, "block_length": 4, "modulation": "16qam", "snr_db": 25}
    (row,) = simulate(
        "ZF", channel="Taps(count=3)", doppler=doppler, cyclic_prefix=prefix, realizations=600, **keys
    ).rows
    assert near(row, "ber", moving_ber(doppler, prefix)) and row["ber_high"] < 1.1 * row["ber"]


def test_workers_and_resuming_change_no_count(tmp_path):
    keys = {"channel": "Taps(count=6)", "subcarriers": 12, "fft_size": 16, "cyclic_prefix": 1, "doppler": 0.05}
    whole = counts(simulate("ZF", realizations=300, **keys))
    simulate("ZF", realizations=37, out=tmp_path / "run", **keys)
    assert counts(simulate("ZF", realizations=300, out=tmp_path / "run", resume=True, workers=2, **keys)) == whole
