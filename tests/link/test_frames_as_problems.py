"""The problem of a wideband link is a ``Problem`` like any other, also for a user's transmitter."""

import numpy as np
import pytest
from helpers import column, simulate_ofdm

import slplink


def test_every_method_works_on_frames():
    qam, model = slplink.QAM(16), slplink.TapsChannel(users=2, antennas=3, count=3)
    link = slplink.Link(slplink.Transmitter(qam, slplink.ActiveSet()), model, slplink.Receiver(qam), 3, subcarriers=4)
    (outcome,) = link.run(2, sinr_db=7)
    frames, solution = outcome.problem, outcome.solution
    flat = slplink.Problem(np.tile(frames.channel, (1, 3, 1, 1)), frames.symbols, qam, 7)
    for use in (
        lambda problem: problem.A,
        lambda problem: problem.margins(solution.x),
        lambda problem: problem.power_bound(solution.multipliers),
        lambda problem: problem.slot((1, 6)).A,
        lambda problem: problem.block((1, 9)).A,
        lambda problem: [piece.A for piece in problem.pieces()],
        lambda problem: problem.part(1, slice(3, 9)).A,
        lambda problem: problem.take([1]).A,
        lambda problem: problem.slots_at(np.array([5, 18])).A,
        lambda problem: slplink.project(problem, 0).x,
        lambda problem: slplink.ZF().precode(problem).x,
    ):
        np.testing.assert_allclose(use(frames), use(flat), atol=1e-9)
    assert frames.certifies(solution.x, solution.multipliers).all()


def transmitter(change):
    class Changing(slplink.Transmitter):
        def precode(self, problem):
            solution, seconds = super().precode(problem)
            return change(solution) or solution, seconds

    return Changing


def weaker_x(solution):
    solution.x /= 10


def weaker_samples(solution):
    solution.samples = solution.samples / 10


def weaker_anew(solution):
    return slplink.Solution(solution.x / 10)


@pytest.mark.parametrize("change", [weaker_x, weaker_samples, weaker_anew, lambda solution: solution.amplified(0.1)])
@pytest.mark.parametrize("keys", [{}, {"receiver_gain": "pilots", "pilots": 1}])
def test_a_users_transmitter_runs_on_a_wideband_link(change, keys):
    keys = keys | {"modulation": "16qam", "block_length": 3}
    theirs = simulate_ofdm("ZF", snr_db=28, transmitter=transmitter(change), **keys)
    ours = simulate_ofdm("ZF", snr_db=8, **keys)
    for name in ("bit_errors", "power_db", "waveform_papr_db"):
        assert column(theirs, name) == pytest.approx(column(ours, name))


def test_samples_that_a_transmitter_clips_emit_out_of_band():
    def clipped(solution):
        solution.samples /= np.maximum(np.abs(solution.samples) / 0.5, 1)

    (theirs,) = simulate_ofdm("ZF", transmitter=transmitter(clipped)).rows
    (ours,) = simulate_ofdm("ZF").rows
    assert theirs["aclr_db"] < 30 < ours["aclr_db"] and theirs["power_db"] < ours["power_db"] - 0.5


@pytest.mark.parametrize(
    ("change", "front_end", "cause"),
    [
        (weaker_x, "peak", "a part out of band"),
        (weaker_anew, "peak", "a part out of band"),
        (weaker_samples, "1bit", "cannot produce"),
    ],
)
def test_a_change_that_has_no_clear_meaning_is_refused(change, front_end, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate_ofdm("ZF", transmitter=transmitter(change), front_end=front_end)
