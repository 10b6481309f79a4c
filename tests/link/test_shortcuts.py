"""Scaling across a sweep, and the expected BER, are used only where they hold."""

from types import SimpleNamespace

import copies
import numpy as np
import pytest
from frameworks import ON_TORCH
from helpers import column, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink import PSK, QAM, ZF, Link, RayleighChannel, Receiver, Solution, Transmitter
from slplink.link.sweep import agree, realizations_to_check


class PlainZF(ZF):
    pass


def clip(x):
    return x / np.maximum(np.abs(x), 1)


class Clipping(RayleighChannel):
    def apply(self, channel, x):
        x[:] = clip(x)  # in place, which must not change the power that is reported
        return super().apply(channel, x)


class ClippingTransmitter(Transmitter):
    def precode(self, problem):
        solution, seconds = super().precode(problem)
        return Solution(clip(solution.x)), seconds


def test_a_channel_or_transmitter_that_clips_is_not_scaled_through():
    rng, qam = np.random.default_rng(0), QAM(16)
    H, sent = gaussian(rng, 20_000, 4, 8), rng.integers(16, size=(20_000, 4))
    y = (H @ clip(np.linalg.pinv(H) @ (10 * qam.points[sent])[..., None]))[..., 0] + gaussian(rng, 20_000, 4)
    truth = np.bitwise_count(qam.nearest(y / 10) ^ sent).mean() / 4
    keys = {"users": 4, "antennas": 8, "modulation": "16qam", "sinr_db": 20, "realizations": 500, "block_length": 1}
    patched = RayleighChannel(users=4, antennas=8)
    patched.apply = Clipping(users=4, antennas=8).apply
    for part in ({"channel": Clipping}, {"channel": patched}, {"transmitter": ClippingTransmitter}):
        declared, plain = simulate([ZF, PlainZF], **keys | part).rows
        assert declared["bit_errors"] == plain["bit_errors"] > 0
        assert "transmitter" in part or (near(declared, "ber", truth) and near(declared, "power_db", 20))


class FalseMMSE(copies.MMSE):
    homogeneous = True


class CappedZF(copies.BlockZF):
    """Homogeneous but for the rare channel that needs a great power."""

    def solve_block(self, block):
        x = super().solve_block(block)
        return x * min(1, self.cap / np.abs(x).max())


def test_a_false_declaration_is_caught_and_the_long_way_taken():
    keys = {"users": 7, "antennas": 8, "snr_db": [10, 20], "realizations": 300}
    results = simulate([FalseMMSE, "ZF"], **keys)
    assert column(results, "bit_errors") == column(simulate(["MMSE", "ZF"], **keys), "bit_errors")
    assert "FalseMMSE declares homogeneous = True" in warnings_of(results)
    declared = slplink.MMSE()
    declared.homogeneous = True
    assert column(simulate([declared], **keys), "bit_errors") == column(results, "bit_errors")[:2]


def test_a_declaration_refuted_late_starts_its_rows_over(tmp_path):
    link = Link(Transmitter(PSK(4), ZF()), RayleighChannel(users=2, antennas=2), Receiver(PSK(4)))
    seed = 3 if ON_TORCH else 2
    peaks = [np.abs(outcome.solution.x).max() for outcome in link.run(2000, 14, seed=seed)]
    assert max(peaks) > 1.1 * peaks[0]
    members = {"cap": 1.01 * peaks[0]}
    declared = type("Late", (CappedZF,), members | {"homogeneous": True})
    keys = {"users": 2, "antennas": 2, "sinr_db": [0, 14], "seed": seed}
    assert not warnings_of(simulate([declared], realizations=256, out=tmp_path, **keys))
    assert "Late declares" in warnings_of(simulate([declared], realizations=2000, out=tmp_path, resume=True, **keys))
    results = simulate([declared], realizations=2100, out=tmp_path, resume=True, **keys)
    undeclared = simulate([type("Undeclared", (CappedZF,), members)], realizations=2100, **keys)
    for name in ("realizations", "bit_errors", "power_db"):
        assert column(results, name) == pytest.approx(column(undeclared, name))


@pytest.mark.parametrize(
    "report",
    [
        lambda x, level: Solution(x, iterations=5 + level),
        lambda x, level: Solution(x, gain=1 + level / 100),
        lambda x, level: Solution(x, status="solved" if level >= 0 else "uncertified"),
        lambda x, level: x * (1.003 if level < 0 else 1),
    ],
)
def test_all_of_an_answer_must_scale_at_both_ends(report):
    class Mine(copies.ZF):
        homogeneous = True

        def solve(self, slot):
            return report(super().solve(slot), float(slot.sinr_db))

    link = Link(Transmitter(PSK(4), Mine()), RayleighChannel(users=2, antennas=3), Receiver(PSK(4)))
    with pytest.warns(UserWarning, match="Mine declares homogeneous"):
        list(link.send(link.draw(range(4), 1), [-4, 0, 9]))
    assert not link.scaling


def test_a_true_declaration_saves_the_solves():
    calls = []

    class Counted(copies.BlockZF):
        homogeneous = True

        def solve_block(self, block):
            calls.append(float(block.sinr_db))
            return super().solve_block(block)

    assert not warnings_of(simulate([Counted], sinr_db="2:2:12", realizations=1024, block_length=4))
    assert calls.count(0) == 1 + 1024 and set(calls) == {0, 2, 12}
    assert 16 + 3 * 2 <= calls.count(12) <= 16 + 4 * 2


def test_a_rescaled_outcome_is_the_one_solved_at_its_level():
    def outcome(scaling, balance):
        transmitter = Transmitter(QAM(16), slplink.PSLPLA(trace=True), budget="block")
        link = Link(transmitter, RayleighChannel(users=2, antennas=3), Receiver(QAM(16)), 2, 0.3, scaling=scaling)
        return next(link.send(link.draw(range(5), 1), [11], balance))

    for balance in (False, True):
        short, long = outcome(True, balance), outcome(False, balance)
        for name in ("x", "gain", "trace"):
            np.testing.assert_allclose(getattr(short.solution, name), getattr(long.solution, name), atol=1e-9)
        np.testing.assert_allclose(short.noise_variance, long.noise_variance)
        np.testing.assert_allclose(long.solution.trace[..., -1, 2], long.solution.power)


class Impulsive(RayleighChannel):
    def noise(self, shape, variance):
        return super().noise(shape, variance) * (np.random.random(shape) < 0.1) * 10**0.5  # noqa: NPY002


class Swapping(Transmitter):
    def map(self, bits):
        return super().map(bits[..., ::-1])


class Turned(Receiver):
    def __init__(self, constellation):
        turn = np.exp(0.3j)
        tables = turn * constellation.points, turn * constellation.normals, constellation.pinned
        super().__init__(slplink.Constellation(constellation.name, *tables))


@pytest.mark.parametrize("part", [{"channel": Impulsive}, {"transmitter": Swapping}, {"receiver": Turned}])
def test_the_expected_ber_is_absent_where_its_assumptions_fail(part):
    (row,) = simulate("ZF", sinr_db=10, realizations=1000, **part).rows
    assert row["ber_low"] > 2 * q_function(10**0.5) and "ber_expected" not in row


def test_the_expected_ber_stays_with_a_channel_that_clips_or_a_mapper_that_agrees():
    (row,) = simulate("ZF", sinr_db=10, realizations=500, channel=Clipping, transmitter=copies.Transmitter).rows
    assert near(row, "ber", row["ber_expected"])


@pytest.mark.parametrize(
    ("first", "count", "slots", "checked"),
    [
        (0, 128, 1, [*range(64), 126, 127]),
        (0, 8, 20, [0, 1, 2, 6, 7]),
        (0, 4, 100, [0, 2, 3]),
        (256, 256, 1, [254, 255]),
        (32, 4, 1, [2, 3]),
        (28, 4, 1, []),
        (29, 4, 1, [2, 3]),
    ],
)
def test_which_realizations_are_solved_again(first, count, slots, checked):
    problem = slplink.Problem(np.eye(1), np.ones((count, slots, 1)), PSK(2))
    x = np.full((count, slots, 2), 2.0)
    x[-2], x[-1, 0] = 1, (3, 0)  # the weakest signal, and the highest peak
    assert realizations_to_check(SimpleNamespace(problem=problem, first=first), Solution(x)) == checked


@pytest.mark.parametrize(
    ("solved", "alike"),
    [
        (Solution([[1.0009]], 100), True),
        (Solution([[1.0011]], 100), False),
        (Solution([[1]], 124), True),
        (Solution([[1]], 126), False),
        (Solution([[1]], 100, gain=1.0009), True),
        (Solution([[1]], 100, gain=1.0011), False),
    ],
)
def test_how_closely_a_rescaled_answer_must_agree(solved, alike):
    assert agree(Solution([[7], [1]], 100), solved, [1]) == alike


def test_a_stated_gain_must_agree_for_every_user_of_every_slot_that_sends():
    x = np.array([[[1.0], [0], [1]]])

    def stating(*gains):
        return Solution(x, gain=np.array([gains], float))

    assert agree(stating([1, 2], [1, 2], [3, 4]), stating([1, 2], [5, 6], [3, 4]), [0])
    assert not agree(stating([1, 2], [1, 2], [3, 4]), stating([1, 2], [1, 2], [3, 5]), [0])
