"""Each baseline in its best form: against a plain transcription, and against the values of an independent prototype."""

import numpy as np
import pytest
import scipy.optimize
from helpers import column, distance, gaussian, q_function, random_problem, simulate, simulate_ofdm

import slplink

FULL_LOAD = {"users": 8, "antennas": 8, "block_length": 20, "realizations": 1000}
REGULARISED = ["MMSE", "CI-MMSE", "THP", "VP", "SLNR", "WMMSE", "OptimalLinear", "MinBER"]


def under_budget(problem, budget=30.0):
    return problem.with_target(0, budget).with_power_rule(slplink.PowerLimit("spend", "block"))


def gain_db(results, first, second, at):
    return results.compare(first, second, "ber", at=at)["gain_db"][0]


@pytest.mark.parametrize("name", [*REGULARISED, "SQUID"])
def test_a_channel_error_counts_as_noise(name):
    drawn, front_end = random_problem(3, 4, "8psk", batch=(5,)), "1bit" if name == "SQUID" else "ideal"
    wrong, noisy = (
        under_budget(slplink.Problem(drawn.channel, drawn.symbols, drawn.constellation, 0, noise, error_variance=error))
        for noise, error in ((1, 0.2), (1 + 30 * 0.2, 0))
    )
    x, expected = (
        slplink.Balanced(slplink.make_precoder(name)).precode(each.with_front_end(front_end)).x
        for each in (wrong, noisy)
    )
    assert distance(x, expected) < 1e-6


def test_mmse_has_the_ridge_of_its_formula_and_no_rising_error_rate():
    slot = random_problem(3, 4, error_variance=0.02)
    H, x = slot.channel, slplink.MMSE().precode(under_budget(slot)).x
    assert (
        distance(x, H.conj().T @ np.linalg.solve(H @ H.conj().T + 3 * (1 / 30 + 0.02) * np.eye(3), slot.symbols)) < 1e-9
    )
    middle, high = column(simulate("MMSE", csi_error=0.02, snr_db=[20, 40], **FULL_LOAD), "ber")
    assert high < min(middle, 0.0115)  # it would be 0.061 without the error in the ridge


def test_mmse_is_widely_linear_for_bpsk():
    slot = under_budget(random_problem(5, 3, "bpsk"))
    real = np.hstack([slot.channel.real, -slot.channel.imag])
    parts = real.T @ np.linalg.solve(real @ real.T + 5 * 0.5 / 30 * np.eye(5), slot.symbols.real)
    assert distance(slplink.MMSE().precode(slot).x, parts[:3] + 1j * parts[3:]) < 1e-9


@pytest.mark.parametrize("name", [name for name in REGULARISED if name != "CI-MMSE"])
@pytest.mark.parametrize("receiver_gain", ["known", "pilots"])
def test_no_baseline_wastes_the_imaginary_part(name, receiver_gain):
    keys = {"modulation": "bpsk", "users": 6, "antennas": 6, "snr_db": 9, "block_length": 100, "realizations": 100}
    wide, strict = column(simulate([name, f"{name}(widely_linear=false)"], receiver_gain=receiver_gain, **keys), "ber")
    assert wide < 0.75 * strict


def test_a_widely_linear_beamformer_has_the_ber_of_its_target():
    (row,) = simulate("OptimalLinear", modulation="bpsk", users=6, sinr_db=3, block_length=50, realizations=200).rows
    assert row["ber"] == pytest.approx(q_function(np.sqrt(2 * 10**0.3)), rel=0.15) and row["failures"] == 0


def test_with_bpsk_slp_gains_next_to_nothing_over_mmse():
    results = simulate(["CI-MMSE", "MMSE"], modulation="bpsk", snr_db="4:2:10", **FULL_LOAD)
    assert abs(gain_db(results, "CI-MMSE", "MMSE", 0.01)) < 0.3  # it would be 3.8 dB


def gray_ber(modulation, sinr):
    if modulation == "qpsk":
        return q_function(np.sqrt(sinr))
    x = np.sqrt(sinr / 5)
    return (3 * q_function(x) + 2 * q_function(3 * x) - q_function(5 * x)) / 4


@pytest.mark.parametrize(("modulation", "budget"), [("qpsk", 10), ("16qam", 12), ("16qam", 300), ("qpsk", 60)])
def test_min_ber_reaches_what_a_general_minimiser_reaches_over_all_matrices(modulation, budget):
    def log_ber(W, H):
        powers = np.abs(H @ W) ** 2 * budget / np.sum(np.abs(W) ** 2)
        return np.log(gray_ber(modulation, powers.diagonal() / (1 + powers.sum(1) - powers.diagonal())).mean())

    for seed in range(6):
        slot = under_budget(random_problem(3, 4, modulation, seed=seed), budget)
        H, found = slot.channel, slplink.MinBER().beamformers(slot)
        start = np.ascontiguousarray(np.linalg.pinv(H)).view(float).ravel()
        best = scipy.optimize.minimize(lambda w, H=H: log_ber(w.view(complex).reshape(4, 3), H), start).fun
        assert log_ber(found.matrix, H) < best + 1e-3 and np.sum(np.abs(found.matrix) ** 2) == pytest.approx(budget)


@pytest.mark.parametrize("snr_db", [-30, 0, 40, 70])
def test_min_ber_serves_any_load_and_any_spread_of_gains(snr_db):
    rng, qpsk = np.random.default_rng(0), slplink.PSK(4)
    for users in (1, 4, 9):
        H = gaussian(rng, 50, users, 4) * np.logspace(0, -2, users)[:, None]
        found = slplink.MinBER().beamformers(
            slplink.Problem(H, qpsk.points[[0] * users], qpsk, power_budget=10 ** (snr_db / 10))
        )
        assert (found.status == "solved").all()
        np.testing.assert_allclose(np.sum(np.abs(found.matrix) ** 2, axis=(1, 2)), 10 ** (snr_db / 10), rtol=1e-3)


def test_min_ber_is_the_best_linear_scheme_and_beats_slp_at_a_low_snr():
    results = simulate(
        ["MinBER", "MMSE", "OptimalLinear", "CI-MMSE"], modulation="16qam", snr_db="12:3:33", **FULL_LOAD
    )
    assert min(gain_db(results, "MinBER", other, at) for other in ("MMSE", "OptimalLinear") for at in (0.1, 0.01)) > 0.3
    assert -0.6 < gain_db(results, "CI-MMSE", "MinBER", 0.1) < 0 < gain_db(results, "CI-MMSE", "MMSE", 0.1)
    assert gain_db(results, "CI-MMSE", "MinBER", 0.01) == pytest.approx(2.3, abs=0.4)


def test_ci_mmse_does_not_rescale_the_slots_of_a_block():
    drawn = random_problem(3, 3, batch=(6,))
    H, block = drawn.channel[0], under_budget(slplink.Problem(drawn.channel[0], drawn.symbols, drawn.constellation))
    W = np.linalg.inv(H @ H.conj().T + 3 / 30 * np.eye(3))
    for s, x in zip(block.symbols, slplink.CIMMSE().precode(block).x, strict=True):

        def pushed(factors, s=s):
            return (s.view(float) * factors).view(complex)

        best = scipy.optimize.minimize(
            lambda f: np.vdot(pushed(f), W @ pushed(f)).real, np.ones(6), bounds=[(1, None)] * 6, tol=1e-14
        )
        assert distance(x, H.conj().T @ W @ pushed(best.x)) < 1e-4


def test_c2po_has_the_step_for_its_users():
    keys = {"users": 4, "antennas": 16, "front_end": "1bit", "snr_db": 10, "realizations": 20_000}
    usual, stated = column(simulate(["C2PO", f"C2PO(tau={1.85 / 36})"], **keys), "ber")
    assert usual == stated < 1.05e-3  # the step for 16 users gives 3.4e-3


@pytest.mark.parametrize("run", [simulate, simulate_ofdm])
def test_squid_does_not_get_worse_with_the_snr(run):
    keys = {"users": 4, "antennas": 32, "modulation": "16qam", "front_end": "1bit", "realizations": 200}
    at_15, at_30, at_60 = column(run("SQUID", snr_db=[15, 30, 60], **keys), "ber")
    assert max(at_30, at_60) <= at_15 < 0.02


@pytest.mark.parametrize(("modulation", "length"), [("qpsk", 1), ("16qam", 1), ("qpsk", 4)])
def test_max_margin_does_no_worse_on_uneven_levels_than_on_two_of_them(modulation, length):
    class Uneven(slplink.DAC):
        levels = np.array([-1, -0.9, 0.9, 1]) / np.sqrt(2)

    keys = {"users": 4, "antennas": 16, "modulation": modulation, "snr_db": 10, "block_length": length}
    subset, whole = column(simulate("MaxMargin", front_end=["1bit", Uneven], **keys), "margin")
    assert whole >= subset * (1 - 1e-9)


@pytest.mark.parametrize(
    ("name", "levels"),
    [("VP", "15:2:21"), ("THP", "16:2:22"), ("MMSE", "24:3:33"), ("ActiveSet", "24:3:33"), ("CI-MMSE", "21:3:30")],
)
def test_four_pilots_in_a_hundred_slots_cost_little(name, levels):
    keys = FULL_LOAD | {"modulation": "16qam", "block_length": 100, "realizations": 100}
    known, pilots = simulate(name, snr_db=levels, receiver_gain=["known", "pilots"], **keys).required("ber", 0.01)[
        "level_db"
    ]
    assert 0 < pilots - known < 1.5


@pytest.mark.parametrize("angle", [0.5, 2.0, np.pi])
def test_shifted_pilots_show_any_phase(angle):
    class Turning(slplink.RayleighChannel):
        def apply(self, channel, x):
            return super().apply(channel, x) * np.exp(1j * angle)

    keys = {"modulation": "16qam", "users": 4, "snr_db": 35, "block_length": 60, "receiver_gain": "pilots"}
    assert simulate("VP", channel=Turning, **keys).rows[0]["ber"] < 2e-3


@pytest.mark.parametrize("name", ["THP", "VP"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 8), ("16qam", 16)])
def test_shifted_pilots_give_the_size_of_the_gain_at_a_low_snr(name, modulation, snr_db):
    """A search over all gains for the most likely one loses under 10%, and the lattice alone loses over 50%."""
    keys = {"users": 4, "antennas": 4, "block_length": 64, "realizations": 100, "pilots": 16}
    results = simulate(name, modulation=modulation, snr_db=snr_db, receiver_gain=["known", "pilots"], **keys)
    known, estimated = column(results, "ser")
    assert estimated < 1.15 * known


@pytest.mark.parametrize("name", ["MMSE", "CI-MMSE"])
def test_a_blind_bpsk_receiver_does_not_count_the_imaginary_part_as_noise(name):
    keys = {"users": 6, "antennas": 4, "block_length": 64, "realizations": 100, "metrics": ["rate"]}
    known, blind = column(
        simulate(name, modulation="bpsk", snr_db=10, receiver_gain=["known", "blind"], **keys), "rate"
    )
    assert known - 0.03 < blind < known


def test_pilots_that_show_no_noise_by_chance_do_not_spoil_the_rate():
    """A plain receiver that measures its noise on the data has a rate of 0.655."""
    keys = {"users": 4, "antennas": 4, "block_length": 50, "realizations": 600, "csi_error": 0.1, "metrics": ["rate"]}
    (rate,) = column(simulate("ZF", modulation="bpsk", snr_db=50, receiver_gain="pilots", **keys), "rate")
    assert rate == pytest.approx(0.655, abs=0.04)


def test_a_blind_bpsk_receiver_does_not_lock_on_to_another_user():
    keys = {"users": 3, "antennas": 4, "block_length": 50, "realizations": 200, "path_loss_db": [0, 5, 10]}
    (row,) = simulate("ActiveSet", modulation="bpsk", snr_db=40, receiver_gain="blind", **keys).rows
    assert row["bit_errors"] == 0
