"""The wideband link against a chain that convolves in time, against the flat link, and with the other features."""

import tracemalloc
from pathlib import Path

import copies
import numpy as np
import pytest
import textbook_ofdm as plain
from frameworks import array, tensor
from helpers import (
    FRAMES_ONLY,
    column,
    counts,
    distance,
    gaussian,
    near,
    q_function,
    simulate,
    simulate_ofdm,
    warnings_of,
)

import slplink
from slplink import InputError
from slplink.backend import phy
from slplink.core.subcarriers import Subcarriers
from slplink.precoders.built_in import SCHEMES

K, ANTENNAS, F, N, L, TAPS, SNR_DB = 3, 8, 12, 48, 3, 5, 12
BUDGET = 10 ** (SNR_DB / 10)
UNIT = np.sqrt(BUDGET * F / (N * ANTENNAS))


class KeptTaps(slplink.TapsChannel):
    def draw_paths(self, realizations, rng):
        self.taps, delays = super().draw_paths(realizations, rng)
        return self.taps, delays


def saleh(u):
    load = np.abs(u) ** 2 / 4
    sent = u / (1 + load) * np.exp(4.0033j * load / (1.1517 + 9.104 * load))
    return sent * np.exp(-1j * np.angle(np.vdot(u, sent)))


HARDWARE = {  # the back-off, and what the front end does to samples in units of an antenna's share
    "ideal": (0, lambda u: u),
    "peak(backoff_db=2)": (2, lambda u: u / np.maximum(np.abs(u), 1)),
    "Rapp(backoff_db=4, smoothness=3)": (4, lambda u: u / (1 + np.abs(u) ** 6) ** (1 / 6)),
    "Saleh(backoff_db=3)": (3, saleh),
    "envelope": (0, lambda u: u / np.abs(u)),
    "1bit": (0, lambda u: (np.sign(u.real) + 1j * np.sign(u.imag)) / np.sqrt(2)),
}


@pytest.mark.parametrize("front_end", HARDWARE)
def test_the_chain_agrees_with_one_that_convolves_in_time(front_end):
    qpsk, model = slplink.PSK(4), KeptTaps(users=K, antennas=ANTENNAS, count=TAPS, decay_db=1)
    ends = slplink.Transmitter(qpsk, slplink.ZF()), model, slplink.Receiver(qpsk)
    link = slplink.Link(*ends, L, subcarriers=F, fft_size=N, front_end=front_end, path_loss_db=[0, 3, 6])
    draw = link.draw(range(4), seed=3)
    outcome = list(link.send(draw, [0, SNR_DB], balance=True))[1]  # which is rescaled from 0 dB
    evaluator = slplink.Evaluator()
    evaluator.update(outcome)
    row, curves = evaluator.summary(), evaluator.curves()

    (backoff_db, hardware), bins = HARDWARE[front_end], plain.used_bins(F, N)
    expected, paprs, powers, leakages, spectra, errors = [], [], [], [], [], 0
    for frame, taps in enumerate(model.taps[:4] * 10 ** (-np.array([0, 3, 6]) / 20)[:, None, None]):
        symbols = draw.problem.symbols[frame].reshape(L, F, K)
        linear = plain.zero_forcing(plain.response(taps, N)[bins], symbols, N, BUDGET)
        samples = UNIT * hardware(linear * 10 ** (-backoff_db / 20) / UNIT)
        heard = plain.over_the_air(taps, samples, link.grid.band.prefix)
        assert distance(outcome.solution.samples[frame], samples) < 1e-9
        y = (heard[:, bins] * symbols.conj()).ravel() * np.exp(0.25j * np.pi)  # all turned to the first quadrant
        expected.append(q_function(np.sqrt(2) * y.view(float)).mean())
        noisy = heard[:, bins] + draw.noise[frame].reshape(L, F, K)
        errors += np.sum(np.sign(noisy.copy().view(float)) != np.sign(symbols.copy().view(float)))
        paprs.append(plain.papr_db(samples))
        powers.append(np.sum(np.abs(samples) ** 2) / (L * F))
        leakages.append([plain.leakages(each, F) for each in (plain.dft(N) @ samples, heard)])
        by_bin = [np.sum(np.abs(each) ** 2, axis=(0, 2)) for each in (plain.dft(N) @ samples, heard)]
        spectra.append([each / each[bins].mean() for each in by_bin])

    assert link.grid.band.prefix == TAPS - 1 and row["bit_errors"] == errors
    assert evaluator.raw_columns()["ber_expected"] == pytest.approx(np.mean(expected), rel=1e-6)
    assert row["power_db"] == pytest.approx(10 * np.log10(np.mean(powers)))
    assert row["waveform_papr_db"] == pytest.approx(np.mean(paprs), abs=1e-9)
    ccdf = curves["papr_ccdf"]
    assert ccdf["papr_ccdf"] == pytest.approx([np.mean(np.array(paprs) > x + 1e-4) for x in ccdf["papr_threshold_db"]])
    for place, name in enumerate(("", "user_")):
        curve = curves[f"{name}spectrum"]
        frequencies = np.array(curve["subcarrier"], int)
        assert frequencies.tolist() == [bin for bin in range(-N // 2, N // 2) if bin]
        spectrum = np.mean(spectra, axis=0)[place, frequencies]
        assert 10 ** (np.array(curve[f"{name}spectrum"]) / 10) == pytest.approx(spectrum, abs=1e-12)
        aclr_db = 300 if front_end == "ideal" else -10 * np.log10(np.mean(leakages, axis=0)[place].max())
        assert row[f"{name}aclr_db"] == pytest.approx(aclr_db)


def test_the_transform_is_that_of_sionnas_modulator():
    values, grid = gaussian(np.random.default_rng(0), 2, F, 3), Subcarriers.centred(F, N)
    centred = np.zeros((3, 2, N), complex)
    centred[..., N // 2 + grid.frequencies] = values.transpose(2, 0, 1)
    theirs = array(phy().ofdm.OFDMModulator(precision="double")(tensor(centred))).reshape(3, 2, N)
    assert distance(grid.to_time(values), theirs.transpose(1, 2, 0)) < 1e-6


@pytest.mark.parametrize(
    ("count", "size", "frequencies"), [(1, None, [-1]), (3, 4, [-2, -1, 1]), (4, 4, [-2, -1, 0, 1]), (2, 5, [-1, 1])]
)
def test_odd_and_full_grids(count, size, frequencies):
    assert Subcarriers.centred(count, size).frequencies.tolist() == frequencies
    (row,) = simulate_ofdm("ZF", subcarriers=count, fft_size=size, channel="Taps(count=2)", snr_db=40).rows
    assert row["ber"] == 0 and row["power_db"] == pytest.approx(40)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_single_tap_gives_the_statistics_of_the_flat_link(modulation):
    schemes = ["ZF", "MMSE", "MRT", "ActiveSet", "CI-MMSE", "OptimalLinear", "THP"]
    keys = {"antennas": 5, "modulation": modulation, "snr_db": 9, "realizations": 1024, "metrics": "rate"}
    flat = simulate(schemes, block_length=24, budget="block", **keys).rows
    wide = simulate_ofdm(schemes, block_length=2, channel="Taps(count=1)", **keys).rows
    for theirs, ours in zip(flat, wide, strict=True):
        assert ours["cyclic_prefix"] == 0 and ours["ebno_db"] == pytest.approx(theirs["ebno_db"])
        for name in ("ber_expected", "rate"):
            assert near(ours, name, theirs[name]), (ours["label"], name)


def test_on_the_same_single_tap_a_frame_is_a_flat_block():
    qam = slplink.QAM(16)
    for scheme in (slplink.MMSE(), slplink.ActiveSet(), slplink.SLNR(), slplink.VP()):
        transmitter, model = slplink.Transmitter(qam, scheme), slplink.RayleighChannel(users=3, antennas=4)
        link = slplink.Link(transmitter, model, scheme.receiver(qam), 2, subcarriers=6)
        (outcome,) = link.send(link.draw(range(5), seed=1), [15], balance=True)
        flat = slplink.Problem(outcome.draw.channel[:, :1], outcome.problem.symbols, qam, power_budget=10**1.5)
        expected = slplink.Balanced(scheme, "block").precode(flat)
        assert distance(outcome.solution.x, expected.x) < 1e-9
        assert outcome.solution.user_gain.mean() == pytest.approx(expected.user_gain.mean(), rel=0.05)


def test_the_aclr_of_a_clipped_gaussian_signal_agrees_with_a_script():
    rng, count, size = np.random.default_rng(0), 64, 256
    spectrum = np.zeros((1, size, 4000), complex)
    spectrum[:, plain.used_bins(count, size)] = gaussian(rng, count, 4000)
    u = np.fft.ifft(spectrum, axis=1) * size / np.sqrt(count) * 10 ** (-3 / 20)
    expected = -10 * np.log10(plain.leakages(np.fft.fft(u / np.maximum(np.abs(u), 1), axis=1), count).max())
    keys = {"users": 4, "antennas": 64, "subcarriers": count, "fft_size": size, "channel": "Taps(count=200)"}
    (row,) = simulate_ofdm("MRT", front_end="peak(backoff_db=3)", realizations=32, **keys).rows
    assert row["aclr_db"] == pytest.approx(expected, abs=0.2)
    assert row["aclr_db_low"] < row["aclr_db"] < row["aclr_db_high"] < row["user_aclr_db"]


@pytest.mark.parametrize("louder_side", [-1, 1])
def test_the_aclr_is_that_of_the_worse_side(louder_side):
    class Tones(slplink.Precoder):
        def solve_frame(self, frame):
            bins = np.zeros((len(frame.symbols), frame.fft_size, frame.antennas), complex)
            bins[:, frame.bins] = 1
            bins[:, louder_side * frame.subcarriers], bins[:, -louder_side * frame.subcarriers] = 0.1, 0.01
            return np.fft.ifft(bins, axis=1)

    (row,) = simulate_ofdm(Tones, subcarriers=F, fft_size=N, realizations=4).rows
    assert row["aclr_db"] == pytest.approx(10 * np.log10(F / 0.1**2))


def test_used_subcarriers_are_those_that_carry_the_signal():
    class Spectrum(slplink.Evaluator):
        def metrics(self, outcome):
            powers = np.abs(np.fft.fft(outcome.solution.samples, axis=2)).sum(axis=(0, 1, 3))
            assert np.flatnonzero(powers > 1e-9).tolist() == [0, 2, 3, 4, 43, 44]
            return {}

    (row,) = simulate_ofdm("ZF", subcarriers=None, used_subcarriers=["2:4", 0, "-5:-4"], evaluator=Spectrum).rows
    assert row["subcarriers"] == 6
    keys = {"fft_size": None, "snr_db": 0, "front_end": "1bit"}
    (named,), (counted,) = (
        simulate_ofdm("ZF", **keys, **grid).rows
        for grid in ({"subcarriers": None, "used_subcarriers": "-6:-1 1:6"}, {})
    )
    assert all(named[name] == counted[name] for name in ("bit_errors", "fft_size", "cyclic_prefix", "aclr_db"))


class Aclr(slplink.Evaluator):
    """TS 38.104 for 5 MHz at 30 kHz: 132 subcarriers, and a filter of their width that lies 5 MHz away."""

    def metrics(self, outcome):
        powers = np.sum(np.abs(np.fft.fft(outcome.solution.samples, axis=2)) ** 2, axis=(1, 3))
        hertz = np.fft.fftfreq(powers.shape[1]) * powers.shape[1] * 30e3 + 15e3
        below, own, above = (powers[:, np.abs(hertz - centre) < 66 * 30e3].sum(axis=1) for centre in (-5e6, 0, 5e6))
        return {"below": below / own, "above": above / own}


def test_with_a_channel_bandwidth_the_aclr_and_its_floor_are_those_of_the_standard():
    keys = {"subcarriers": None, "used_subcarriers": "-66:65", "fft_size": None, "front_end": "peak(backoff_db=3)"}
    keys |= {"evaluator": Aclr, "realizations": 8, "snr_db": 5}
    clipped, held = rows = simulate_ofdm(["ZF", "CI-OFDM(aclr_db=45)"], channel_bandwidth_mhz=5, **keys).rows
    for row in rows:
        assert row["aclr_db"] == pytest.approx(-10 * np.log10(max(row["below"], row["above"])), abs=0.01)
    (partial,) = simulate_ofdm("ZF", channel_bandwidth_mhz=5, **keys | {"used_subcarriers": "3:65"}).rows
    assert (
        partial["aclr_db"] < -10 * np.log10(partial["above"]) < partial["aclr_db"] + 4
    )  # its filter is a little wider
    assert 45 <= held["aclr_db"] < 48 and held["failures"] == 0
    assert 1 < clipped["aclr_db"] - simulate_ofdm("ZF", **keys).rows[0]["aclr_db"] < 4


def test_mmse_is_regularised_for_the_power_that_the_back_off_leaves():
    never_clipped = simulate_ofdm("MMSE", front_end="peak(backoff_db=30)", snr_db=33).rows[0]
    ideal = simulate_ofdm("MMSE", snr_db=3).rows[0]
    assert never_clipped["ber_expected"] == pytest.approx(ideal["ber_expected"], rel=1e-6)


def test_with_too_little_oversampling_the_aclr_is_empty_and_the_run_says_why():
    results = simulate_ofdm("ZF", front_end="1bit", fft_size=[35, 36])
    assert [row["aclr_db"] is None for row in results.rows] == [True, False]
    assert "need an fft_size of 36 or more, not 35" in warnings_of(results)


def test_a_large_spectrum_is_averaged_without_smearing_the_edges_of_the_band():
    results = simulate_ofdm("ZF", subcarriers=602, fft_size=1024, realizations=2)
    points = [(row["subcarrier"], row["spectrum"]) for row in results.table("curves") if "spectrum" in row]
    assert 250 <= len(points) <= 260
    assert all(abs(level) < 3 if abs(frequency) <= 301 else level == -300 for frequency, level in points)
    assert results.plots(y="spectrum")[0].y_limits == (-80, 10)
    assert not results.plots(y="papr_ccdf")[0].series[0].bounds


def test_a_converter_that_would_exceed_the_budget_is_turned_down_for_the_whole_frame():
    class Powers(slplink.Evaluator):
        def metrics(self, outcome):
            spent = np.sum(np.abs(outcome.solution.samples) ** 2, axis=(1, 2, 3)) / (2 * F * 10)
            return {"over": spent > 1 + 1e-6, "at_budget": abs(spent - 1) < 5e-3}

    (row,) = simulate_ofdm("ZF", front_end="2bit", block_length=2, realizations=64, evaluator=Powers).rows
    assert row["over"] == 0 and row["at_budget"] > 0.1


class InverseBySlot(slplink.Precoder):
    def solve(self, slot):
        assert slot.channel.shape == (3, 4) and slot.symbols.shape == (3,)
        return 7 * np.linalg.pinv(slot.channel) @ slot.symbols


class UnitInverse(InverseBySlot):
    def solve(self, slot):
        return super().solve(slot) / np.linalg.norm(super().solve(slot))


class InverseByFrame(slplink.Precoder):
    def solve_frame(self, frame):
        spectrum = np.zeros((len(frame.symbols), frame.fft_size, frame.antennas), complex)
        spectrum[:, frame.bins] = (np.linalg.pinv(frame.channel) @ frame.symbols[..., None])[..., 0]
        return np.fft.ifft(spectrum, axis=1)


class InheritedFrame(slplink.ZF):
    def solve_frame(self, frame):
        return slplink.Solution(super().solve_frame(frame), gain=1)


@pytest.mark.parametrize("front_end", ["ideal", "Rapp(backoff_db=3)"])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_every_way_to_write_zero_forcing_scores_as_the_built_in_one(modulation, front_end):
    schemes = ["ZF", InverseBySlot, UnitInverse, InverseByFrame]
    schemes += [InheritedFrame] * (front_end == "ideal")  # behind a front end, a stated gain has another fit
    keys = {"modulation": modulation, "front_end": front_end, "antennas": 4, "block_length": 2, "snr_db": [8, 16]}
    results = simulate_ofdm(schemes, **keys)
    assert not results.faults and not results.record["notes"]
    for name in ("bit_errors", "ber_expected_high", "aclr_db", "waveform_papr_db"):
        values = np.reshape(column(results, name), (len(schemes), 2))
        assert values == pytest.approx(np.tile(values[0], (len(schemes), 1)), rel=1e-6), name


def test_copies_of_mmse_and_of_normalised_slp_score_as_the_built_in_ones():
    class Wiener(slplink.Precoder):
        def solve(self, slot):
            H = slot.channel
            ridge = slot.users * slot.noise_variance / slot.power_budget * np.eye(slot.users)
            return H.conj().T @ np.linalg.solve(H @ H.conj().T + ridge, slot.symbols)

    class UnitSLP(slplink.ActiveSet):
        def solve(self, slot):
            x = super().solve(slot)
            return x / np.linalg.norm(x)

    schemes = ["MMSE", Wiener, "ActiveSet", UnitSLP]
    bers = column(simulate_ofdm(schemes, antennas=4, front_end="peak(backoff_db=5)", snr_db=15), "ber_expected")
    assert bers[::2] == pytest.approx(bers[1::2], rel=1e-6)


NEEDS_A_FLAT_LINK = {"C2PO", "MSM", "MixedInteger", "RIS-SLP", "RIS-ZF", "Radar"}


@pytest.mark.parametrize("name", sorted(SCHEMES.keys() - NEEDS_A_FLAT_LINK - {"Jacobian-ADMM"}))
def test_every_scheme_delivers_its_bits_with_every_kind_of_receiver(name):
    keys = {"users": 1 if name in ("MRT", "LocalMMSE") else 2, "antennas": 16, "subcarriers": 6, "fft_size": 16}
    keys |= {"block_length": 4}
    keys |= {"snr_db": 25, "realizations": 2, "receiver_gain": ["known", "pilots", "blind"], "pilots": 1}
    keys |= {"SQUID": {"front_end": "1bit"}, "ISAC": {"sinr_db": 20}}.get(name, {})
    results = simulate_ofdm(name, **keys)
    assert not results.faults and column(results, "ber") == [0, 0, 0]


@pytest.mark.parametrize("scheme", ["ZF", "ActiveSet", "THP", "CI-OFDM", InverseByFrame])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_pilots_show_the_gain_of_the_data_and_cost_their_symbols(scheme, modulation):
    class GainError(slplink.Evaluator):
        def metrics(self, outcome):
            return {"gain_error": np.real(outcome.gain_error).mean(axis=(1, 2))}

    keys = {"block_length": 5, "receiver_gain": "pilots", "pilots": 2, "snr_db": 30, "metrics": "rate"}
    (row,) = simulate_ofdm(scheme, modulation=modulation, evaluator=GainError, **keys).rows
    bits = {"qpsk": 2, "16qam": 4}[modulation]
    assert row["bits"] == 8 * 3 * F * K * bits and row["power_db"] == pytest.approx(30, abs=1e-4)
    assert row["rate"] == pytest.approx(bits * 3 / 5 * N / (N + 2))
    pushes = modulation == "qpsk" and scheme in ("ActiveSet", "CI-OFDM")  # then the told gain lies above the apex
    assert 0.92 < row["gain_error"] < 0.99 if pushes else row["gain_error"] == pytest.approx(1, abs=0.02)


def test_the_prefix_costs_goodput_and_energy_per_bit():
    keys = {"block_length": 4, "code_rate": 0.5, "cyclic_prefix": [2, 12], "snr_db": 20}
    for row, stretch in zip(simulate_ofdm("ZF", **keys).rows, (50 / 48, 60 / 48), strict=True):
        assert (row["codewords"], row["message_bits"]) == (8 * K, 8 * K * 4 * F)
        assert row["goodput"] == pytest.approx(1 / stretch)
        assert row["ebno_db"] == pytest.approx(20 - 10 * np.log10(K / stretch))


def test_a_long_codeword_is_split_into_blocks_that_each_span_the_frame():
    keys = {"users": 1, "antennas": 32, "subcarriers": 600, "fft_size": 1024, "block_length": 8, "realizations": 2}
    keys |= {"modulation": "16qam", "code_rate": 0.5, "snr_db": [-12, -4]}

    class Erasing(slplink.Receiver):
        def llr(self, y, noise_variance):  # the first OFDM symbol is lost
            llr = super().llr(y, noise_variance)
            llr[:, :600] = 0
            return llr

    low, high = simulate_ofdm("ZF", **keys, receiver=Erasing).rows
    assert high["message_bits"] == 2 * 9600 and high["codewords"] == 2
    assert (low["bler"], high["bler"]) == (1, 0) and high["ber"] > 0.01


def test_a_target_is_met_on_each_subcarrier_and_a_budget_limits_the_frame():
    met = simulate_ofdm(["ZF", "ActiveSet"], snr_db=None, sinr_db=6, realizations=256).rows
    assert met[0]["ber_expected"] == pytest.approx(q_function(10**0.3))
    assert near(met[0], "power_db", 6 + 10 * np.log10(K / (ANTENNAS - K))) and met[1]["violation_max"] < 1e-9
    loose, tight = simulate_ofdm("ZF", snr_db=[20, 0], sinr_db=6, realizations=256).rows
    assert loose["power_db"] == pytest.approx(met[0]["power_db"]) and loose["failures"] == 0
    assert tight["power_db"] == pytest.approx(0) and tight["statuses"] == f"over budget: {256 * F}"


def test_a_channel_error_leaves_the_interference_of_theory():
    class Interference(slplink.Evaluator):
        def metrics(self, outcome):
            y = outcome.received * np.sqrt(outcome.problem.noise_variance / outcome.noise_variance)
            leaked = np.abs(y - outcome.problem.received(outcome.solution.x)) ** 2
            return {"leaked": leaked.mean(axis=(1, 2))}

    (row,) = simulate_ofdm("ZF", csi_error=0.05, block_length=2, realizations=128, evaluator=Interference).rows
    assert near(row, "leaked", 0.05 * 10)


@pytest.mark.slow
def test_workers_and_resuming_change_no_count(tmp_path):
    keys = {"front_end": "peak(backoff_db=1)", "subcarriers": 48, "fft_size": 1024, "block_length": 2, "snr_db": 2}
    keys |= {"precoders": ["ZF", "ClipFilter"], "realizations": 80}
    whole = simulate_ofdm(**keys)
    simulate_ofdm(**keys | {"realizations": 37}, out=tmp_path)
    resumed = slplink.run(tmp_path / "run.json", realizations=80, out=tmp_path, resume=True, workers=2, quiet=True)
    assert counts(resumed) == counts(whole)
    assert column(resumed, "aclr_db") == pytest.approx(column(whole, "aclr_db"))
    curves = [[row.get("spectrum") for row in each.table("curves")] for each in (resumed, whole)]
    assert curves[0] == pytest.approx(curves[1])


def test_a_silent_frame_is_counted_and_has_no_waveform():
    class Sometimes(InverseByFrame):
        def solve_frame(self, frame):
            if frame.symbols[0, 0, 0].real > 0:
                raise ValueError("not this one")
            return super().solve_frame(frame)

    results = simulate_ofdm(["ZF", Sometimes], front_end="peak(backoff_db=3)", realizations=64)
    whole, part = results.rows
    assert 16 * F < part["failures"] < 48 * F and part["failures"] % F == 0 and "not this one" in str(results.faults)
    for name in ("waveform_papr_db", "aclr_db"):
        assert part[name] == pytest.approx(whole[name], abs=0.5)
    assert [row["papr_ccdf"] for row in results.table("curves") if row.get("papr_threshold_db") == 0] == [1, 1]


def test_a_failed_frame_is_replayed(cli):
    source = "import slplink\nclass Mine(slplink.Precoder):\n    def solve_frame(self, frame):\n        return {}\n"
    Path("mine.py").write_text(source.format("frame.symbols"))
    results = simulate_ofdm("mine.py:Mine", front_end="1bit", out="run")
    assert "the time samples [L, fft_size, Nt]" in str(results.faults)
    frame = slplink.load_slot("run/failed_1_Mine.npz")
    assert (frame.channel.shape, frame.fft_size, repr(frame.front_end)) == ((F, K, ANTENNAS), N, "DAC(bits=1)")
    assert cli("replay", "run/failed_1_Mine.npz")[0] == cli("check", "mine.py:Mine")[0] == 1
    Path("mine.py").write_text(source.format("slplink.ZF().solve_frame(frame)"))
    assert cli("replay", "run/failed_1_Mine.npz")[0] == cli("check", "mine.py:Mine")[0] == 0


def test_a_scheme_that_fits_the_amplifier_and_does_not_say_so_is_warned_of():
    class Fitting(InverseByFrame):
        def solve_frame(self, frame):
            samples = super().solve_frame(frame)
            return samples / np.abs(samples).max() * np.sqrt(frame.sample_budget / frame.antennas)

    assert "declare fits_front_end" in warnings_of(simulate_ofdm(Fitting, front_end="peak"))


class Scaled(slplink.TapsChannel):
    def draw(self, realizations, rng):
        return 2 * super().draw(realizations, rng)


class OwnSpectrum(slplink.Evaluator):
    def metrics(self, outcome):
        return {"spectrum": outcome.solution.power.mean(axis=1)}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fft_size": 11}, "fft_size = 11: must be a whole number from 12"),
        ({"subcarriers": None}, "fft_size needs subcarriers"),
        ({"cyclic_prefix": 49}, "samples from 0 to 48"),
        ({"used_subcarriers": "-3:3"}, "names 7 subcarriers, but subcarriers = 12"),
        ({"used_subcarriers": "20:31"}, "between -24 and 23"),
        ({"used_subcarriers": "1:6, 6:11"}, "6 is named twice"),
        ({"used_subcarriers": "0.5:11.5"}, "0.5 is not the index"),
        ({"channel_bandwidth_mhz": 0.3}, "the subcarriers take 0.39 MHz"),
        ({"channel_bandwidth_mhz": 20e6}, "Give it in MHz"),
        ({"channel": "Taps(count=49)"}, "last path is 48 samples late"),
        ({"channel": "TDL(delay_spread_ns=1e4)"}, "last path is 140 samples late"),
        ({"sampling": "importance", "channel": "Rayleigh"}, "does not work with sampling"),
        ({"budget": "slot"}, "does not work with budget = slot"),
        ({"channel": copies.Channel}, "a channel with its own apply"),
        ({"channel": Scaled}, "Override draw_paths too"),
        ({"evaluator": OwnSpectrum}, "'spectrum' is one of slplink's own columns"),
        ({"precoders": "MaxMargin", "front_end": "1bit"}, "acts on time samples"),
        ({"precoders": "SQUID(steps=5)", "front_end": "1bit"}, "set frame_steps"),
        ({"precoders": "CI-OFDM(aclr_db=45)", "fft_size": 35}, "an fft_size of at least 36"),
        ({"fft_size": 2**16, "block_length": 17}, "block_length x fft_size x antennas is 8,912,896"),
        ({"subcarriers": 4097, "fft_size": None, "users": 16, "antennas": 128}, "subcarriers x users x antennas"),
        ({"code_rate": 0.5, "subcarriers": 9001, "fft_size": None}, "divides the slots evenly"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate_ofdm(**{"precoders": "ZF"} | keys)


@pytest.mark.parametrize("scheme", [*sorted(FRAMES_ONLY), InverseByFrame])
def test_a_scheme_for_frames_is_refused_on_a_flat_link(scheme):
    with pytest.raises(InputError, match="give the run subcarriers"):
        simulate(scheme, snr_db=10)


def test_the_names_of_the_waveforms_measures_stay_free_on_a_flat_link():
    (row,) = simulate("ZF", snr_db=10, evaluator=OwnSpectrum).rows
    assert row["spectrum"] == pytest.approx(10) and "aclr_db" not in row


@pytest.mark.slow
def test_the_largest_frame_allocates_under_one_gigabyte():
    """Sionna takes about another one."""
    simulate_ofdm("ZF")
    keys = {"users": 16, "antennas": 128, "subcarriers": 3300, "fft_size": 4096, "block_length": 14, "realizations": 1}
    tracemalloc.start()
    try:
        results = simulate_ofdm(["ZF", "CI-OFDM(steps=2)"], front_end="Rapp", snr_db=[5, 10], csi_error=0.01, **keys)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(results.rows) == 4 and not results.faults and peak < 1e9
