"""What the chain does with, and demands of, a user's parts."""

import time

import copies
import numpy as np
import pytest
from helpers import column, q_function, simulate, warnings_of
from textbook import qam_ber

import slplink
from slplink import PSK, QAM, ZF, Evaluator, InputError, Link, RayleighChannel, Receiver, Solution, Transmitter


@pytest.mark.parametrize("precoder", [ZF(), copies.ZF()])
def test_each_user_is_detected_at_its_own_amplitude(precoder):
    link = Link(Transmitter(QAM(16), precoder), RayleighChannel(users=3, antennas=3), Receiver(QAM(16)), 8)
    outcomes, evaluator, sinr_db = list(link.run(500, sinr_db=[8, 14, 11])), Evaluator(), np.array([8, 14, 11])
    theory = [qam_ber(16, sinr) for sinr in 10 ** (sinr_db / 10)]
    errors = np.concatenate([outcome.detected != outcome.draw.bits for outcome in outcomes])
    np.testing.assert_allclose(errors.mean(axis=(0, 1, 3)), theory, rtol=0.25)
    evaluator.update(next(link.send(outcomes[0].draw, [sinr_db])))
    assert evaluator.summary()["ber_expected"] == pytest.approx(np.mean(theory), rel=0.03)
    with pytest.raises(InputError, match="one SNR"):
        next(link.send(outcomes[0].draw, [sinr_db], balance=True))


@pytest.mark.parametrize(
    ("key", "method", "spoil", "cause"),
    [
        ("channel", "draw", lambda H: H[0], r"draw returned shape \(3, 4\); expected \(256, 3, 4\)"),
        ("channel", "draw", lambda H: H * np.nan, "draw returned NaN"),
        ("channel", "draw", lambda H: None, "NoneType, not an array"),
        ("channel", "estimate", lambda H: H[:1], "estimate returned shape"),
        ("channel", "noise", lambda noise: noise[..., :1], "noise returned shape"),
        ("channel", "apply", lambda y: y[:, 0], "apply returned shape"),
        ("transmitter", "source", lambda bits: 2 * bits - 1, "source must return bits"),
        ("transmitter", "encode", lambda bits: bits[:, :, :1], "encode returned shape"),
        ("transmitter", "map", lambda symbols: symbols[:1], "map returned shape"),
        ("receiver", "detect", lambda bits: bits[..., 0], "detect returned shape"),
        ("receiver", "detect", lambda bits: bits - 0.5, "not signs, labels or LLRs"),
        ("receiver", "decode", lambda _: np.zeros(2), "decode returned shape"),
    ],
)
def test_a_wrong_answer_of_a_part_is_refused_by_name(key, method, spoil, cause):
    base = {"channel": RayleighChannel, "transmitter": Transmitter, "receiver": Receiver}[key]
    part = type("Mine", (base,), {method: lambda self, *given: spoil(getattr(base, method)(self, *given))})
    with pytest.raises(InputError, match=cause):
        simulate("ZF", **{key: part})


def test_no_part_can_change_what_the_next_scheme_sees():
    class Scribbling(Receiver):
        def detect(self, y):
            bits = super().detect(y)
            y[:] = 0
            return bits

    class Fading(RayleighChannel):
        def apply(self, channel, x):
            channel *= 0.5

    class Estimating(RayleighChannel):
        def estimate(self, channel):
            channel *= 2
            return channel

    keys = {"block_length": 16, "code_rate": 0.5, "realizations": 4, "sinr_db": 8}
    assert column(simulate("ZF", receiver=Scribbling, **keys), "block_errors") == [0]
    assert column(simulate("ZF", channel=Estimating), "violation_mean") == pytest.approx([0.5, 0.5])
    with pytest.raises(ValueError, match="read-only"):
        simulate("ZF", channel=Fading)


def test_a_users_noise_and_bits_from_numpys_own_generator_follow_the_seed():
    class Noisy(RayleighChannel):
        def noise(self, shape, variance):
            return np.random.normal(size=shape) + 0j  # noqa: NPY002

    class Source(Transmitter):
        def source(self, realizations, users, slots):
            return np.random.random((realizations, users, 2 * slots)) < 0.5  # noqa: NPY002

    for channel, transmitter in ((Noisy, Transmitter), (RayleighChannel, Source)):
        link = Link(transmitter(PSK(4), ZF()), channel(users=2, antennas=2), Receiver(PSK(4)))
        first, again, other = (link.draw(range(20), seed) for seed in (1, 1, 2))
        for name in ("noise", "bits"):
            assert np.array_equal(getattr(first, name), getattr(again, name))
            assert not np.array_equal(getattr(first, name), getattr(other, name))


def test_a_random_part_is_the_same_for_every_scheme_and_new_in_every_chunk():
    seen = []

    class PhaseNoise(RayleighChannel):
        def apply(self, channel, x):
            seen.append(np.random.normal(scale=0.3, size=(len(x), 1, self.users)))  # noqa: NPY002
            return super().apply(channel, x) * np.exp(1j * seen[-1])

    first, second = simulate(["ZF", copies.BatchZF], channel=PhaseNoise, sinr_db=12, realizations=512).rows
    assert first["bit_errors"] == second["bit_errors"] > 10
    assert len({phases.tobytes() for phases in seen}) == 2


@pytest.mark.parametrize("method", ["solve", "solve_block", "precode"])
def test_a_random_scheme_draws_the_same_with_and_without_a_warm_up(method):
    def dithered(self, problem):
        x = ZF().precode(problem).x
        return Solution(x + np.random.normal(size=x.shape))  # noqa: NPY002

    scheme = type("Dithered", (slplink.Precoder,), {method: dithered})()
    link = Link(Transmitter(PSK(4), scheme), RayleighChannel(users=2, antennas=3), Receiver(PSK(4)))
    (cold,), (warm,) = link.run(20, 5), link.run(20, 5)
    assert np.array_equal(cold.solution.x, warm.solution.x)


def test_a_users_noise_does_not_make_the_estimate():
    class Quiet(RayleighChannel):
        def noise(self, shape, variance):
            return np.zeros(shape)

    ours, theirs = (simulate("ZF", channel=model, csi_error=0.1) for model in (RayleighChannel, Quiet))
    assert column(ours, "violation_mean") == column(theirs, "violation_mean")


def test_a_transmitter_finds_its_precoders_attributes_and_keeps_its_own_budget():
    class Mine(Transmitter):
        def __init__(self, constellation, precoder):
            super().__init__(constellation, precoder, budget="slot")

        def source(self, *shape):
            assert self.precoder.power == "target"
            return super().source(*shape)

    keys = {"snr_db": 5, "block_length": 8}
    theirs, slot, block = (simulate("ZF", **keys | more) for more in ({"transmitter": Mine}, {"budget": "slot"}, {}))
    assert column(theirs, "bit_errors") == column(slot, "bit_errors") != column(block, "bit_errors")
    with pytest.raises(InputError, match="the class itself"):
        simulate("ZF", receiver=Receiver(PSK(4)))


def turned(name, angle):
    qpsk = PSK(4)
    return slplink.Constellation(
        name, *(np.exp(1j * angle) * table for table in (qpsk.points, qpsk.normals)), qpsk.pinned
    )


def test_constellations_are_told_apart_by_their_points():
    mine = turned("qpsk", np.pi / 4)
    assert mine != PSK(4) == turned("other", 0) and mine == turned("other", np.pi / 4)
    results = simulate(["ZF"], modulation=["qpsk", mine], sinr_db=6, realizations=2000, samples=4)
    assert column(results, "modulation") == ["qpsk", "own qpsk"]
    assert column(results, "ber") == pytest.approx([q_function(10**0.3)] * 2, rel=0.2)
    assert np.abs(results.record["points"][1]["real"]).round(5).tolist() != [0.70711] * 4
    with pytest.raises(InputError, match="two different constellations"):
        simulate("ZF", modulation=[turned("mine", 1), turned("mine", 2)])


def test_a_constellation_whose_regions_were_left_behind_is_refused():
    class Rotated(PSK):
        def __init__(self):
            super().__init__(4)
            self.points = self.points * np.exp(0.2j)

    qpsk = PSK(4)
    with pytest.raises(InputError, match="regions must follow"):
        simulate("ZF", modulation=Rotated())
    with pytest.raises(InputError, match="mean energy of 1"):
        simulate("ZF", modulation=slplink.Constellation("loud", 2 * qpsk.points, qpsk.normals, qpsk.pinned))


@pytest.mark.parametrize(("users", "antennas", "slots", "size"), [(112, 128, 1, 64), (3, 4, 1, 256), (4, 4, 200, 64)])
def test_the_chunk_sizes_of_stored_runs(users, antennas, slots, size):
    link = Link(Transmitter(PSK(4), ZF()), RayleighChannel(users=users, antennas=antennas), Receiver(PSK(4)), slots)
    assert link.chunk_size == size
    with pytest.raises(InputError, match="more than one chunk"):
        link.draw(range(size - 1, size + 1), 1)


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test moves. Building a ``Solution``, which stands for our own work, takes a second."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    build = Solution.__post_init__

    def slow_build(solution):
        now[0] += 1.0
        build(solution)

    monkeypatch.setattr(Solution, "__post_init__", slow_build)
    return now


@pytest.mark.parametrize("level", [{"sinr_db": 3}, {"snr_db": 3}])
def test_time_is_the_schemes_own_after_a_warm_up_on_each_shape(clock, level):
    def spend(seconds, answer):
        clock[0] += seconds
        return answer

    class PerSlot(copies.ZF):
        def solve(self, slot):
            return spend(0.002, super().solve(slot))

    class PerBlock(copies.BlockZF):
        def solve_block(self, block):
            return spend(0.012, super().solve_block(block))

    class Compiling(slplink.Precoder):
        shapes = ()

        def precode(self, problem):
            compiled, self.shapes = problem.batch_shape in self.shapes, (*self.shapes, problem.batch_shape)
            x = problem.symbols @ np.eye(3, 4)
            return spend(0.004 * x[..., 0].size + 100 * (not compiled), x)

    class Comparing(copies.ZF):
        def solve(self, slot):
            return spend(0.055, Solution(super().solve(slot), untimed_seconds=1.05))

    results = simulate([PerSlot, PerBlock, Compiling, Comparing], block_length=4, realizations=260, **level)
    assert column(results, "time_ms") == pytest.approx([2, 3, 4, 5])


def test_apply_may_use_what_draw_stored_wherever_the_run_was_broken_off(tmp_path):
    class Turning(RayleighChannel):
        def draw(self, realizations, rng):
            self.turn = np.exp(2j * np.pi * rng.random((len(realizations), 1, 1)))
            return super().draw(realizations, rng) / self.turn

        def estimate(self, channel):
            return channel * self.turn

        def apply(self, channel, x):
            return super().apply(channel, x) * self.turn

    simulate(["ZF", "MRT"], channel=Turning, realizations=300, out=tmp_path)
    resumed = simulate(["ZF", "MRT"], channel=Turning, realizations=600, out=tmp_path, resume=True)
    assert column(resumed, "bit_errors") == column(simulate(["ZF", "MRT"], realizations=600), "bit_errors")


@pytest.mark.parametrize(("level", "amplitude", "budget"), [("sinr_db", 20, None), ("snr_db", 2, 400)])
def test_an_evaluator_sees_the_rows_own_problem(level, amplitude, budget):
    class Mine(Evaluator):
        def metrics(self, outcome):
            problem, solution = outcome.problem, outcome.solution
            assert (problem.amplitude[0], problem.power_budget) == pytest.approx((amplitude, budget))
            return {"miss": problem.violation(solution.x / solution.user_gain)[:, 0]}

    assert column(simulate("ZF", evaluator=Mine, noise_variance=4, **{level: 20}), "miss") == pytest.approx(
        [0], abs=1e-9
    )


def test_a_channels_constructor_must_keep_what_it_is_given():
    class Forgetful(RayleighChannel):
        def __init__(self, users, antennas, **more):
            super().__init__(users=users, antennas=antennas)

    class Short(RayleighChannel):
        def __init__(self, users, antennas):
            super().__init__(users=users, antennas=antennas)

    assert column(simulate("ZF", channel=Short), "bit_errors") == column(simulate("ZF"), "bit_errors")
    with pytest.raises(InputError, match=r"does not keep csi_error = 0\.05"):
        simulate("ZF", channel=Forgetful, csi_error=[0, 0.05])
    with pytest.raises(InputError, match="by keyword"):
        RayleighChannel(4, 6)


def test_a_receiver_of_another_kind_is_remarked_where_the_chain_assumes_the_usual():
    class Turned(Receiver):
        def detect(self, y):
            return super().detect(y * np.exp(0.5j))

    coded = {"block_length": 16, "code_rate": 0.5, "realizations": 4}
    assert "Override decode too" in warnings_of(simulate("ZF", receiver=Turned, **coded))

    class Shifting(copies.ZF):
        def solve(self, slot):
            return np.linalg.pinv(slot.channel) @ (slot.symbols - 3 * np.sign(slot.channel[:, 0].real).clip(0))

    class OwnModulo(Receiver):
        def detect(self, y):
            return super().detect((y.real + 1.5) % 3 - 1.5 + 1j * y.imag)

    with pytest.raises(InputError, match="the gain cannot be measured"):
        simulate(Shifting, receiver=OwnModulo, modulation="16qam", snr_db=20)
    assert not warnings_of(simulate("ZF", receiver=Turned, snr_db=20))
