"""The published baselines that lower the peaks of an OFDM signal: clipping and filtering, and FITRA."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.hardware.front_ends import Peak
from slplink.precoders.base import Precoder, in_time
from slplink.precoders.batched import FramePrecoder
from slplink.precoders.linear.closed_form import MMSE, ZF
from slplink.precoders.requirements import require_frame
from slplink.solvers import peak_norms
from slplink.solvers.frame_channel import FrameChannel
from slplink.support.options import Positive, options

USUAL_CLIP_DB = 4.0
"""The level above the mean power at which the signal is clipped, if no amplifier suggests one."""


@options
class ClipFilter(FramePrecoder):
    """Linear precoding, then repeated clipping in time and removal of the emission out of band (Armstrong).

    Filtering lets the peaks grow again, so the result lies somewhat above the clipping level.

    Options:
        linear: the precoder on each subcarrier, "ZF" or "MMSE".
        clip_db: the clipping level above the mean power of the frame. The default is the back-off of a ``Peak``,
            ``Rapp`` or ``Saleh`` front end, and otherwise 4 dB.
        rounds: how often the signal is clipped and filtered.

    >>> import numpy as np, slplink
    >>> frame = slplink.Frame(np.ones((16, 1, 1)), np.ones((1, 16, 1)), slplink.PSK(2), fft_size=64)
    >>> linear, clipped = slplink.ZF().solve_frame(frame), slplink.ClipFilter().solve_frame(frame)  # [L, fft_size, Nt]
    >>> print(abs(clipped).max() < abs(linear).max() / 2)
    True
    """

    pushes_points = False
    linear: Literal["ZF", "MMSE"] = "ZF"
    clip_db: Annotated[float, Field(ge=-20, le=60)] | None = None
    rounds: Annotated[int, Field(ge=1, le=1000)] = 4

    def check(self, problem: Problem) -> None:
        self._precoder().check(require_frame(self, problem).by_subcarrier())

    def frame_solution(self, frame: Frame) -> Solution:
        linear = in_time(frame, self._precoder().precode(frame.by_subcarrier()))
        samples = linear.x
        clip_db = frame.front_end.backoff_db if isinstance(frame.front_end, Peak) else USUAL_CLIP_DB
        ratio = 10 ** ((clip_db if self.clip_db is None else self.clip_db) / 10)
        for _ in range(self.rounds if samples.any() else 0):
            level = math.sqrt(ratio * np.vdot(samples, samples).real / samples.size)
            for symbol in samples:
                symbol[:] = frame.to_time(frame.from_time(symbol * (level / np.maximum(np.abs(symbol), level))))
        return Solution(samples, self.rounds, linear.status)

    def _precoder(self) -> Precoder:
        return ZF() if self.linear == "ZF" else MMSE()


@options
class FITRA(FramePrecoder):
    r"""The fast iterative truncation algorithm (Studer and Larsson), which uses spare antennas to lower the peaks.

    For each OFDM symbol it minimises $\lambda \|a\|_\infty + \|b - Ca\|^2$ over the time samples $a$. The equation
    $Ca = b$ says that $Hx = s$ on the used subcarriers, and that $x = 0$ on all others. The rows of H are scaled to a
    mean length of 1, and the norm is over the amplitudes, as the PAPR is.

    Options:
        weight: $\lambda / \sqrt{F K N N_t}$. A larger weight gives lower peaks, and more interference and emission.
        steps: the number of FISTA steps.

    >>> import numpy as np, slplink
    >>> rng = np.random.default_rng(0)
    >>> channel, symbols = rng.normal(size=(12, 2, 16)), rng.choice([1, -1], (1, 12, 2))  # [F, K, Nt] and [L, F, K]
    >>> power = abs(slplink.FITRA().solve_frame(slplink.Frame(channel, symbols, slplink.PSK(2)))) ** 2
    >>> print(power.shape, power.max() < 1.5 * power.mean())
    (1, 16, 16) True
    """

    homogeneous = True
    pushes_points = False
    weight: Positive = 0.01
    steps: Annotated[int, Field(ge=1, le=10**6)] = 500

    def check(self, problem: Problem) -> None:
        require_frame(self, problem)

    def frame_solution(self, frame: Frame) -> Solution:
        channel = FrameChannel(frame)
        if not channel.gain:
            return Solution(np.zeros(channel.shape), status=Status.SINGULAR)
        # The method's samples are a / sqrt(Nt), and it divides the objective by Nt. So Nt drops out of lambda.
        weight = self.weight * math.sqrt(frame.subcarriers * frame.users * frame.fft_size)
        samples = peak_norms.fitra(channel, weight, self.steps)
        return Solution(samples.astype(complex) / math.sqrt(channel.gain), self.steps)
