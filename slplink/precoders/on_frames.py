"""Any scheme on a wideband link: on each subcarrier, or on whole frames if it has a method for them."""

import time
from collections.abc import Sequence

import numpy as np

from slplink.core.frames import FrameBatch
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.transmission import transmit_frames
from slplink.precoders.answers import with_folding_gain
from slplink.precoders.base import Precoder, Wrapper
from slplink.precoders.calling import charge
from slplink.precoders.common_gain import at_common_gain
from slplink.precoders.inherited_status import first_failure
from slplink.precoders.methods import innermost, solves_frames
from slplink.precoders.pilots import refuse_shifted_pilots, with_exact_pilots
from slplink.precoders.requirements import refuse_slots_behind_front_end
from slplink.precoders.target_search import answer_for_budget
from slplink.precoders.under_budget import as_transmitted, refuse_missing_target


class OnFrames(Wrapper):
    """A scheme for a ``FrameBatch``, followed by the transform to time, the power rule and the front end."""

    def __init__(self, precoder: Precoder) -> None:
        self.precoder = precoder

    def check(self, problem: Problem) -> None:
        assert isinstance(problem, FrameBatch)
        scheme = innermost(self.precoder)
        refuse_missing_target(scheme, problem.power_rule)
        if problem.pilot_slots:
            refuse_shifted_pilots(problem, scheme)
        if not solves_frames(scheme):
            refuse_slots_behind_front_end(scheme, problem.front_end)
        self.precoder.check(as_scheme_sees(scheme, problem))

    def precode(self, problem: Problem) -> Solution:
        assert isinstance(problem, FrameBatch)
        self.check(problem)
        began, scheme = time.perf_counter(), innermost(self.precoder)
        frames = problem.with_power_rule(problem.power_rule, before_front_end=True)
        solve = self._frame_by_frame if solves_frames(scheme) else self._on_each_subcarrier
        answer, samples, seconds = solve(frames)
        sent = transmit_frames(as_transmitted(scheme, frames), answer, samples, scheme.fits_front_end)
        return charge(sent, seconds, began)

    def _on_each_subcarrier(self, frames: FrameBatch) -> tuple[Solution, np.ndarray, float]:
        """Return the answer, its time samples, and the seconds that count as the scheme's time."""
        blocks = frames.by_subcarrier()
        answer, seconds = answer_for_budget(self.precoder, blocks)
        answer = at_common_gain(self.precoder, blocks, with_folding_gain(self.precoder, blocks, answer))
        if blocks.pilot_slots:
            answer = with_exact_pilots(blocks, answer, self.precoder)
        answer = frames.gathered(answer)
        return answer, frames.grid.to_time(frames.on_grid(answer.x)), seconds

    def _frame_by_frame(self, frames: FrameBatch) -> tuple[Solution, np.ndarray, float]:
        answers, seconds = [], 0.0
        for frame in map(frames.frame, range(frames.batch_shape[0])):
            start = time.perf_counter()
            answers.append(self.precoder.precode_frame(frame))
            seconds += max(time.perf_counter() - start - answers[-1].untimed_seconds, 0.0)
        samples = np.stack([answer.x for answer in answers])
        answer = on_subcarriers(frames, answers, frames.grid.from_time(samples))
        return with_folding_gain(self.precoder, frames, answer), samples, seconds


def as_scheme_sees(precoder: Precoder, problem: Problem) -> Problem:
    """Return a flat problem unchanged.

    For a batch of frames, return its subcarriers, or its first frame if the scheme solves frames.
    """
    if not isinstance(problem, FrameBatch):
        return problem
    return problem.frame(0) if solves_frames(precoder) else problem.by_subcarrier()


def on_subcarriers(frames: FrameBatch, answers: list[Solution], x: np.ndarray) -> Solution:
    """Return the solution of the frames' slots, with x ``[R, L, F, Nt]``, from each frame's solution in time."""

    def in_each_slot(by_symbol: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(by_symbol).repeat(frames.grid.count, axis=1)

    solution = Solution(
        x.reshape(*frames.batch_shape, frames.antennas),
        in_each_slot([answer.iterations.max(axis=1) for answer in answers]),
        in_each_slot([first_failure(answer, axis=1) for answer in answers]),
    )
    gains = in_each_slot(np.broadcast_arrays(*(answer.user_gain[:, 0] for answer in answers)))
    stated = in_each_slot([answer.gain_stated[:, 0] for answer in answers])
    solution.fill_gain(gains, stated)
    return solution
