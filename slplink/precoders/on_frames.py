"""A scheme for whole frames, on the frames of a wideband link."""

import time
from collections.abc import Sequence

import numpy as np

from slplink.core.analog import at_chains
from slplink.core.frames import coherence_blocks, frame_of
from slplink.core.problem import Problem
from slplink.core.solution import Solution, extra_arrays, refuse_missing_design
from slplink.errors import PrecoderError
from slplink.precoders.base import Precoder
from slplink.precoders.inherited_status import first_failure
from slplink.precoders.methods import solves_frames


def takes_whole_frames(precoder: Precoder, problem: Problem) -> bool:
    return problem.band.is_wideband and solves_frames(precoder)


def as_scheme_sees(precoder: Precoder, problem: Problem) -> Problem:
    """Return a link's problem as coherence blocks, or its first frame if the scheme takes whole frames."""
    problem = at_chains(problem)
    return frame_of(problem, 0) if takes_whole_frames(precoder, problem) else coherence_blocks(problem)


def frame_by_frame(precoder: Precoder, frames: Problem) -> tuple[Solution, float]:
    """Return the answer on the subcarriers, with its time samples, and the scheme's seconds."""
    answers, seconds = [], 0.0
    for number in range(frames.batch_shape[0]):
        frame, start = frame_of(frames, number), time.perf_counter()
        answers.append(precoder.precode_frame(frame))
        seconds += max(time.perf_counter() - start - answers[-1].untimed_seconds, 0.0)
    samples = np.stack([answer.x.reshape(-1, frames.antennas) for answer in answers])
    solution = _on_subcarriers(frames, answers, frames.band.slots_of(samples))
    solution.samples = frames.band.waveform(samples)
    return solution, seconds


def _on_subcarriers(frames: Problem, answers: list[Solution], x: np.ndarray) -> Solution:
    """Return the solution of the frames' slots from each frame's solution in time."""

    def in_each_slot(by_symbol: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*by_symbol)).repeat(frames.band.count, axis=1)

    solution = Solution(
        x,
        in_each_slot([answer.iterations.max(axis=1) for answer in answers]),
        in_each_slot([first_failure(answer, axis=1) for answer in answers]),
    )
    gains = in_each_slot([answer.user_gain[:, 0] for answer in answers])
    solution.fill_gain(gains, in_each_slot([answer.gain_stated[:, 0] for answer in answers]))
    for name, arrays in extra_arrays(answers).items():
        if all((array == array[:1, :1]).all() for array in arrays):
            solution.extras[name] = np.stack([array[0, :1] for array in arrays])
        elif frames.designed_channel:
            raise PrecoderError(f"extras[{name!r}] changes within a frame. Give one value, as [1, 1, ...].")
    if frames.designed_channel:
        refuse_missing_design(frames, solution, answers)
    return solution
