"""The gain that receivers are told, against plain scripts whose receivers know the true gain of a linear precoder."""

import copies
import numpy as np
import pytest
from crossings import UnitColumns, UnitSlots
from helpers import column, gaussian, near, simulate, warnings_of

import slplink
from slplink import QAM, Solution
from slplink.blocks.by_subcarrier import SubcarrierPrecoder
from slplink.modulation.folding import fold

QAM16 = {"modulation": "16qam", "users": 4}
SELECTIVE = {"subcarriers": 48, "channel": "Taps(count=24)", "users": 4}


def plain_ber(beams, antennas, snr_db, constellation=None, loss_db=0.0, count=20_000):
    """Four users, and long blocks: the matrix has the power P, and user k is told (H W)_kk."""
    rng, points, budget = np.random.default_rng(0), constellation or QAM(16), 10 ** (snr_db / 10)
    H = gaussian(rng, count, 4, antennas) * 10 ** (-np.reshape(loss_db, (-1, 1)) / 20)
    W = beams(H, budget)
    response = H @ W * np.sqrt(budget) / np.linalg.norm(W, axis=(1, 2), keepdims=True)
    sent = rng.integers(points.order, size=(count, 4, 25))
    y = (response @ points.points[sent] + gaussian(rng, *sent.shape)) / response.diagonal(0, 1, 2)[..., None]
    return np.mean(points.bits[points.nearest(y)] != points.bits[sent])


def mmse(H, budget):
    return H.conj().mT @ np.linalg.inv(H @ H.conj().mT + 4 / budget * np.eye(4))


def slnr(H, budget):
    return mmse(H, budget) / np.linalg.norm(mmse(H, budget), axis=1, keepdims=True)


class InheritedSLNR(slplink.SLNR):
    def solve(self, slot):
        return super().solve(slot)


class PlainSLNR(slplink.Precoder):
    def solve_block(self, block):
        return block.symbols @ slnr(block.channel[None], block.power_budget)[0].T


def test_each_user_of_mmse_is_told_its_own_gain():
    keys = {"antennas": 8, "path_loss_db": [0, 0, 10, 20], "snr_db": 20, "block_length": 100, "realizations": 400}
    known, blind = simulate("MMSE", receiver_gain=["known", "blind"], **QAM16, **keys).rows
    assert near(known, "ber", plain_ber(mmse, 8, 20, loss_db=keys["path_loss_db"])) and known["ber"] < blind["ber"]


@pytest.mark.parametrize("length", [1, 3, 20])
@pytest.mark.parametrize("grid", [{}, {"subcarriers": 6, "channel": "Taps(count=4)"}], ids=["flat", "ofdm"])
def test_zero_forcing_has_no_floor_however_it_is_normalised(length, grid):
    results = simulate([UnitColumns, UnitSlots], antennas=6, snr_db=45, block_length=length, **QAM16, **grid)
    assert column(results, "bit_errors") == column(results, "outages") == [0, 0] and not warnings_of(results)


@pytest.mark.parametrize("scheme", ["ZF", "ActiveSet"])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_scheme_that_normalises_each_slot_scores_as_one_that_does_not(scheme, modulation):
    class Unit(type(slplink.make_precoder(scheme))):
        def solve(self, slot):
            return (x := super().solve(slot)) / np.linalg.norm(x)

    unit, plain = column(simulate([Unit, scheme], modulation=modulation, snr_db=12, block_length=20), "bit_errors")
    assert unit == pytest.approx(plain, rel=0.002) and plain > 0


def test_a_constant_envelope_is_sent_as_it_is():
    class Phases(copies.ZF):
        def solve(self, slot):
            return np.exp(1j * np.angle(super().solve(slot)))

    class Spread(slplink.Evaluator):
        def metrics(self, outcome):
            return {"spread": np.ptp(outcome.solution.power, axis=1)}

    assert simulate(Phases, evaluator=Spread, snr_db=10, **QAM16).rows[0]["spread"] < 1e-12


@pytest.mark.parametrize("grid", [{"block_length": 24}, SELECTIVE, SELECTIVE | {"block_length": 8}], ids=str)
def test_slnr_needs_no_stated_gain(grid):
    keys = QAM16 | grid | {"antennas": 8, "snr_db": 17, "realizations": 24 if "channel" in grid else 600}
    rows = simulate(["SLNR", InheritedSLNR, PlainSLNR], **keys).rows
    assert rows[0]["bit_errors"] == rows[1]["bit_errors"] == pytest.approx(rows[2]["bit_errors"], rel=0.05, abs=10)
    assert near(rows[2], "ber", plain_ber(slnr, 8, 17))


def test_thp_behind_an_amplifier_needs_no_stated_gain():
    class Inherited(slplink.THP):
        def solve(self, slot):
            return super().solve(slot)

    class Plain(slplink.Precoder):
        receiver = slplink.ModuloReceiver

        def solve_block(self, block):
            return slplink.THP().precode(block).x

    keys = {"antennas": 8, "sinr_db": 18, "snr_db": 28, "front_end": "peak", "block_length": 24, "realizations": 300}
    built_in, *others = column(simulate(["THP", Inherited, Plain], **QAM16, **keys), "ber")
    assert others == [built_in] * 2 and 0 < built_in < 5e-4


class AgainstLeastSquares(slplink.Evaluator):
    def metrics(self, outcome):
        s, constellation = outcome.problem.symbols, outcome.problem.constellation
        gain = np.vecdot(s, outcome.received, axis=1).real / np.vecdot(s, s, axis=1).real
        detected = constellation.bits[constellation.nearest(outcome.noisy / gain[:, None])]
        return {"least_squares": (detected != outcome.draw.bits).mean(axis=(1, 2, 3))}


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("ClipFilter(clip_db=2)", {"sinr_db": 30}),
        ("ZF", {"snr_db": 16, "front_end": "peak(backoff_db=1)"}),
        ("SQUID", {"snr_db": 14, "front_end": "1bit"}),
        ("CI-OFDM", {"snr_db": 10, "front_end": "1bit"}),
    ],
)
def test_a_distorted_frame_does_as_well_as_with_the_least_squares_gain(scheme, keys):
    frame = {"users": 8, "antennas": 32, "subcarriers": 72, "fft_size": 288, "channel": "Taps(count=6)"}
    (row,) = simulate(scheme, modulation="16qam", evaluator=AgainstLeastSquares, realizations=16, **frame, **keys).rows
    assert 0 < row["ber"] < 1.04 * row["least_squares"] and (scheme[:4] != "Clip" or row["ber"] < 0.008)


@pytest.mark.parametrize("is_stated", [True, False])
def test_equal_powers_on_the_subcarriers_are_sent_as_they_are(is_stated):
    class EqualPower(slplink.Precoder):
        def solve_block(self, block):
            beams = np.linalg.pinv(block.channel)
            size = np.linalg.norm(beams)
            return Solution((block.amplitude * block.symbols) @ beams.T / size, gain=1 / size if is_stated else None)

    (row,) = simulate(EqualPower, antennas=4, snr_db=15, realizations=100, **SELECTIVE).rows
    assert near(row, "ber", plain_ber(lambda H, _: np.linalg.pinv(H), 4, 15, slplink.PSK(4)))


@pytest.mark.parametrize("keys", [{"pilots": 1}, {"pilots": 4}, {"receiver_gain": "blind", "block_length": 16}])
def test_an_estimate_follows_a_gain_that_differs_between_the_subcarriers(keys):
    keys = {"receiver_gain": "pilots", "block_length": 6, "modulation": "64qam", "realizations": 4} | keys
    assert max(column(simulate(["SLNR", "WMMSE"], antennas=6, snr_db=40, **SELECTIVE, **keys), "ber")) < 3e-4


def test_a_blind_estimate_of_such_gains_needs_enough_symbols():
    with pytest.raises(slplink.InputError, match="differs between the subcarriers"):
        simulate("SLNR", modulation="64qam", antennas=6, snr_db=40, receiver_gain="blind", **SELECTIVE)


def test_a_rotation_of_each_users_points_is_learnt():
    class Turned(slplink.Precoder):
        def solve_block(self, block):
            return block.symbols * np.exp(1j * np.arange(block.users)) @ np.linalg.pinv(block.channel).T

    for modulation in ("qpsk", "16qam"):
        assert column(simulate(Turned, modulation=modulation, snr_db=50, block_length=8), "ber") == [0]


@pytest.mark.parametrize(
    ("keys", "length"),
    [
        ({"snr_db": 0}, 1),
        ({"sinr_db": 0, "modulation": "16qam"}, 1),
        ({"snr_db": 0, "modulation": ["qpsk", "16apsk"]}, 16),
        ({"sinr_db": 0, "metrics": "rate"}, 64),
        ({"sinr_db": 0, "code_rate": 0.5}, 64),
        ({"snr_db": 0, "modulation": "16qam", "subcarriers": 6}, 3),
        ({"snr_db": 0, "modulation": "16qam", "block_length": 1}, 1),
    ],
)
def test_the_default_block_is_long_enough_where_the_gain_is_needed(keys, length):
    assert set(column(simulate("ZF", realizations=2, **keys), "block_length")) == {length}


def test_the_rate_of_zero_forcing_lies_below_the_capacity():
    gains = np.random.default_rng(0).gamma(4, size=10**6)
    (row,) = simulate("ZF", users=1, modulation="16qam", snr_db=0, metrics="rate", realizations=2000).rows
    assert 1.9 < row["rate"] < row["rate_high"] < np.log2(1 + gains).mean()


def test_a_gain_of_each_slot_gives_no_rate():
    class Telling(slplink.Precoder):
        """All its points have one size, and the gain tells the receivers the true one."""

        def solve(self, slot):
            size = np.abs(slot.symbols)
            return Solution(np.linalg.pinv(slot.channel) @ (slot.symbols / size), gain=1 / size)

    with pytest.raises(slplink.InputError, match="changes from slot to slot"):
        simulate(Telling, modulation="16qam", snr_db=0, metrics="rate")


def test_a_slot_that_is_certified_has_no_outage_under_a_budget():
    (row,) = simulate("PSLP-LA", users=12, antennas=16, modulation="16qam", snr_db=20, realizations=40).rows
    assert row["failures"] == row["outages"] == 0 and 0.001 < row["violation_max"] <= 0.01


def test_the_block_tells_sionna_each_users_gain_without_a_stated_one():
    rng, qam = np.random.default_rng(0), QAM(16)
    for length in (2, 14):
        H, symbols = gaussian(rng, 1, 3, 5, 1, 4), rng.choice(qam.points, (1, 3, length, 4))
        precode = SubcarrierPrecoder(qam, UnitColumns(), "block", slplink.PowerLimit(), 1.0)
        x, _, part = precode(symbols, H, 0.1, np.arange(4), np.arange(4), np.zeros(length, bool))
        y = np.einsum("knf,ftn->ftk", H[0, :, :, 0], x[0])
        np.testing.assert_allclose(y, part.gain[0] * symbols[0].T, rtol=1e-6)


class TextbookTHP(slplink.Precoder):
    """By a QR decomposition, so that each user has its own gain."""

    receiver = slplink.ModuloReceiver

    def solve_block(self, block):
        Q, R = np.linalg.qr(block.channel.conj().T)
        signs = np.sign(R.diagonal().real)
        lower, v = (R * signs[:, None]).conj().T, np.zeros(block.symbols.shape, complex)
        for k in range(block.users):
            v[:, k] = fold(block.symbols[:, k] - v @ lower[k] / lower[k, k], block.constellation.modulo_period)
        return self.answer(v @ (Q * signs).T, lower.diagonal().real[None] / block.amplitude)

    def answer(self, x, gain):
        return x


@pytest.mark.parametrize(
    "keys", [{"snr_db": 22}, {"sinr_db": -3, "noise_variance": 0.02}, {"snr_db": 22, "receiver_gain": "pilots"}]
)
def test_each_user_of_a_modulo_scheme_has_its_own_gain(keys):
    stating = type("Stating", (TextbookTHP,), {"answer": lambda _, x, gain: Solution(x, gain=gain)})
    unstated, stated = column(simulate([TextbookTHP, stating], block_length=16, **QAM16, **keys), "bit_errors")
    assert unstated == pytest.approx(stated, rel=0.03) and stated > 0


def test_a_modulo_scheme_that_normalises_each_slot_is_rescaled_or_refused():
    class Unit(slplink.VP):
        def solve(self, slot):
            return (x := super().solve(slot)) / np.linalg.norm(x)

    unit, plain = column(simulate([Unit(regularized=False), "VP(regularized=false)"], snr_db=18, **QAM16), "bit_errors")
    assert unit == pytest.approx(plain, rel=0.03) and plain > 0
    with pytest.raises(slplink.UnsupportedError, match="Unit: its points do not arrive"):
        simulate(Unit, snr_db=18, **QAM16)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk"])
@pytest.mark.parametrize("receiver_gain", ["known", "pilots"])
def test_a_rotation_within_the_decision_region_is_learnt_too(modulation, receiver_gain):
    angle = 0.8 * np.pi / max(slplink.make_constellation(modulation).order, 2.5)

    class Turned(copies.BlockZF):
        def solve_block(self, block):
            return super().solve_block(block) * np.exp(1j * angle)

    keys = {
        "modulation": modulation,
        "receiver_gain": receiver_gain,
        "snr_db": 9,
        "block_length": 64,
        "realizations": 200,
    }
    turned, plain = column(simulate([Turned, "ZF"], **keys), "ber")
    assert turned == pytest.approx(plain, rel=0.15 if receiver_gain == "known" else 0.7)  # an estimate expects no phase


def test_unit_columns_in_unit_slots_have_no_floor():
    class Both(UnitColumns):
        def solve_block(self, block):
            return (x := super().solve_block(block)) / np.linalg.norm(x, axis=1, keepdims=True)

    for keys in ({"modulation": "16apsk"}, {"modulation": "16qam", "block_length": 1}):
        assert column(simulate(Both, antennas=6, snr_db=50, realizations=300, **keys), "bit_errors") == [0]


def test_noise_tells_the_receivers_nothing():
    class Noise(slplink.Precoder):
        def solve_block(self, block):
            return np.random.normal(size=(len(block.symbols), block.antennas, 2)) @ [1, 1j]  # noqa: NPY002

    (row,) = simulate(Noise, snr_db=20, block_length=8, realizations=2000).rows
    assert near(row, "ber", 0.5)


def test_many_users_in_strong_interference_do_not_pass_the_capacity():
    keys = {"users": 256, "antennas": 1, "snr_db": 5, "metrics": ["rate"], "realizations": 200}
    short, long = column(simulate("MRT", block_length=[8, 64], **keys), "rate")
    assert short == pytest.approx(long, abs=0.004) and 256 * short < 4.3


def test_a_short_frame_cannot_show_a_phase_of_each_subcarrier():
    class Late(slplink.Precoder):
        def solve_frame(self, frame):
            return np.roll(slplink.ZF().solve_frame(frame), 2, axis=1)

    keys = QAM16 | SELECTIVE | {"antennas": 8, "snr_db": 40, "realizations": 4}
    assert column(simulate(Late, block_length=8, **keys), "ber") == [0]
    with pytest.raises(slplink.InputError, match="another phase on each subcarrier"):
        simulate(Late, **keys)


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_a_large_frame_is_trained_only_if_its_gains_differ(spread):
    """The scheme's errors lie along the symbols, as those of differing gains do, but they follow the data."""
    sent = []

    class Jittered(slplink.Precoder):
        def solve(self, slot):
            sent.append(True)
            sizes = 1 + spread * np.cos(np.angle(slot.channel[:, 0]))
            jitter = 1 + 0.1 * np.sign(np.roll(slot.symbols, 1).real)
            return np.linalg.pinv(slot.channel) @ (sizes * jitter * slot.symbols)

    keys = {"subcarriers": 300, "channel": "Taps(count=24)", "antennas": 8, "block_length": 1, "realizations": 4}
    (row,) = simulate(Jittered, snr_db=40, **keys, **QAM16).rows
    assert row["ber"] < 1e-3 and (len(sent) > 10 * row["slots"]) == (spread > 0)


@pytest.mark.parametrize("size", [0.6, 3.0])
def test_the_gain_of_a_single_odd_subcarrier_is_learnt(size):
    class Odd(slplink.Precoder):
        def solve(self, slot):
            return (size if abs(slot.channel[0, 0]) ** 2 < 0.03 else 1) * np.linalg.pinv(slot.channel) @ slot.symbols

    channel = np.random.default_rng(1).normal(size=(60, 64, 4, 8, 2)) @ [1, 1j] / np.sqrt(2)
    keys = {"channel_axes": "drops,subcarriers,users,antennas", "antennas": 8, "subcarriers": 64, "block_length": 1}
    (row,) = simulate(Odd, channel=channel, snr_db=60, realizations=60, **keys, **QAM16).rows
    assert row["bit_errors"] == 0
