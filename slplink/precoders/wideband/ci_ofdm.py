"""CI-OFDM: symbol-level precoding of the time samples, inside the set of any front end."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.frames import Frame
from slplink.core.gain import gain_of_all_slots
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.core.subcarriers import transform
from slplink.errors import UnsupportedError
from slplink.hardware.sets import nearest_waveform
from slplink.precoders.batched import FramePrecoder
from slplink.precoders.requirements import require_budget, require_frame, require_true_projection
from slplink.solvers.frame_channel import FrameChannel
from slplink.solvers.front_end_sets import limits_of
from slplink.solvers.leakage import leakage_ratio
from slplink.solvers.waveform_descent import WaveformDescent
from slplink.support.options import options

RELAXED_SHARE = 0.2
"""This share of the steps works on the convex hull alone. During the other steps, the push towards the set grows."""
USUAL_STEPS, MOST_STEPS, STEPS_IN_ROUND = 40, 1000, 20
SETTLED = 1e-3
"""The descent on a convex set ends once a round of steps changes the objective by less than this share."""
ACLR_MARGIN = 10**0.05
"""The descent aims 0.5 dB above the ACLR floor. Each extra round that it needs raises this aim by another 0.5 dB."""
MOST_ROUNDS_FOR_FLOOR = 12


@options
class CIOFDM(FramePrecoder):
    """Constructive interference for OFDM: the time samples in the front end's set that serve all subcarriers best.

    It minimises the squared distance of the received points from their constructive regions, plus the noise, both
    after the division by one gain. The method is a projected descent with momentum, and inverts no matrix.

    Options:
        steps: the number of descent steps. The default is 40. With the default and a convex set, the descent continues
            until the objective converges, for at most 1,000 steps.
        aclr_db: a floor on the ACLR of each frame. A frame that misses it has the status "ACLR too low".

    >>> import numpy as np, slplink
    >>> rng = np.random.default_rng(0)
    >>> channel, symbols = rng.normal(size=(12, 2, 16)), rng.choice([1, -1], (1, 12, 2))  # [F, K, Nt] and [L, F, K]
    >>> frame = slplink.Frame(channel, symbols, slplink.PSK(2), fft_size=16, power_budget=10, front_end="1bit")
    >>> samples = slplink.CIOFDM().solve_frame(frame)  # [L, fft_size, Nt]
    >>> print(len(np.unique(samples)), (frame.margins(frame.from_time(samples)) > 0).all())
    4 True
    """

    fits_front_end = True
    pushes_points = False  # that is, it does not push its pilots
    steps: Annotated[int, Field(ge=1, le=10**6)] | None = None
    aclr_db: Annotated[float, Field(gt=0, le=100)] | None = None

    def check(self, problem: Problem) -> None:
        frame = require_frame(self, problem)
        require_budget(self, frame)
        require_true_projection(self, frame)
        if self.aclr_db and frame.grid.adjacent_bins is None:
            raise UnsupportedError(
                f"aclr_db needs room for the adjacent bands: an fft_size of at least "
                f"{frame.grid.fft_size_for_aclr} for {frame.subcarriers} subcarriers."
            )

    def frame_solution(self, frame: Frame) -> Solution:
        channel = FrameChannel(frame)
        if not channel.gain:
            return Solution(np.zeros(channel.shape), status=Status.SINGULAR)
        floor = 10 ** (-self.aclr_db / 10) if self.aclr_db else None
        with limits_of(frame.front_end, frame.antennas, frame.fft_size) as limits:
            descent = WaveformDescent(frame, channel, limits, floor and floor / ACLR_MARGIN)
            steps = self.steps or USUAL_STEPS
            descent.advance(np.maximum(np.arange(1, steps + 1) / steps - RELAXED_SHARE, 0) / (1 - RELAXED_SHARE))
            if limits.convex and not self.steps:
                _until_settled(descent)
            if floor:
                samples, status = _until_floor_is_met(frame, descent, floor)
            else:
                samples, status = _in_set(frame, descent.x), Status.SOLVED
        # Stating that all subcarriers have one gain spares a link the frames with which it would train the receivers.
        gain = gain_of_all_slots(frame, frame.from_time(samples)) if frame.constellation.carries_amplitude else None
        return Solution(samples, descent.steps, status, gain=gain)


def _until_settled(descent: WaveformDescent) -> None:
    """Continue the descent until it converges. A badly conditioned channel needs many more steps than a good one."""
    change = math.inf
    while change > SETTLED * descent.objective and descent.steps < MOST_STEPS:
        before = descent.objective
        descent.advance(np.ones(STEPS_IN_ROUND))
        change = abs(descent.objective - before)


def _until_floor_is_met(frame: Frame, descent: WaveformDescent, floor: float) -> tuple[np.ndarray, Status]:
    """Return the samples as they are sent, and a status that says whether they meet the ACLR floor."""
    for rounds in range(MOST_ROUNDS_FOR_FLOOR + 1):
        if rounds:
            descent.tighten(ACLR_MARGIN)
            descent.advance(np.ones(STEPS_IN_ROUND))
        samples = _in_set(frame, descent.x)
        if leakage_ratio(frame.grid, transform(samples)) <= floor:
            return samples, Status.SOLVED
    return samples, Status.LEAKS


def _in_set(frame: Frame, x: np.ndarray) -> np.ndarray:
    """Return the nearest samples that the front end can send, in the frame's units."""
    assert frame.sample_budget is not None
    samples = nearest_waveform(frame.front_end, x, frame.antennas)
    samples *= math.sqrt(frame.sample_budget / frame.antennas)
    return samples
