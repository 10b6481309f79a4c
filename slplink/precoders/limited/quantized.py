"""The published baselines for converters and phase shifters: SQUID and C2PO."""

from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.frames import Frame
from slplink.core.problem import Problem, power, propagate
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.hardware.sets import is_one_bit, nearest_waveform
from slplink.precoders.batched import Compiled, FramePrecoder
from slplink.precoders.requirements import require_budget, require_constant_envelope
from slplink.solvers import kernels, peak_norms
from slplink.solvers.batch_layout import BatchLayout
from slplink.solvers.frame_channel import FrameChannel
from slplink.solvers.front_end_sets import limits_of
from slplink.support.options import Positive, options

Steps = Annotated[int, Field(ge=1, le=10**6)]
STABLE_STEP = 1.85
"""The step times the largest eigenvalue of H^H H. Gradient steps diverge if that product is 2 or more."""
FLAT_SQUID_STEPS = 50
MOST_WEIGHT = 1e15
"""A larger weight gives the same signs and phases, but its samples would vanish in single precision."""


class Rounding(Compiled):
    """A scheme that finds a signal near the front end's set, and sends the nearest signal of the set."""

    fits_front_end = True
    pushes_points = False

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        require_constant_envelope(self, problem)

    def relaxed(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def gain(self, problem: Problem, received: np.ndarray) -> np.ndarray:
        """Return 1 / beta, real or complex, from the noiseless points in units of the target amplitudes."""
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        solution = self.relaxed(problem)
        budget = require_budget(self, problem)
        size = np.sqrt(solution.power)[..., None]
        solution.x = problem.front_end.nearest(solution.x * (np.sqrt(budget) / np.where(size > 0, size, 1)), budget)
        if problem.shares_budget:
            return solution  # the receivers know one gain for the block, which is derived
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self.gain(problem, propagate(problem.channel, solution.x) / problem.amplitude)
        turned = np.iscomplexobj(gain)
        usable = np.isfinite(gain) & (np.abs(gain) > 0 if turned else gain > 0)
        solution.state_gain(np.abs(gain), usable)
        solution.phase = np.where(usable, np.angle(gain), 0.0) if turned else None
        return solution


@options
class SQUID(Rounding, FramePrecoder):
    r"""Squared infinity-norm Douglas-Rachford splitting (Jacobsson et al.), then rounding.

    It minimises $\|s - Hb\|^2 + 2 K N_t \sigma^2 \|b\|_\infty^2 / P$ over the real and imaginary parts for 1-bit
    converters, and a similar objective over the amplitudes for phases and a constant envelope. On a wideband link it is
    their SQUID-OFDM: b holds the time samples of an OFDM symbol, and the weight is larger by the factor ``fft_size``.

    Options:
        steps: the number of splitting steps on a flat link.
        frame_steps: the number of steps on a wideband link. Both defaults are the published ones.

    >>> import slplink
    >>> H, bpsk = [[1, 2, 1, -1], [1, -1, 1, 3]], slplink.PSK(2)  # [K, Nt]
    >>> problem = slplink.Problem(H, [1, -1], bpsk, power_budget=8, front_end="1bit")
    >>> x = slplink.SQUID().precode(problem).x  # [Nt]
    >>> print(abs(x.real).round(), problem.worst_margin(x).round())
    [1. 1. 1. 1.] 2.0
    """

    steps: Steps = FLAT_SQUID_STEPS
    frame_steps: Steps = 20

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if isinstance(problem, Frame) and self.steps != FLAT_SQUID_STEPS:
            raise UnsupportedError("SQUID's option steps is for a flat link. With subcarriers, set frame_steps.")

    def frame_solution(self, frame: Frame) -> Solution:
        channel, by_parts = FrameChannel(frame), is_one_bit(frame.front_end)
        if not channel.gain:
            return Solution(np.zeros(channel.shape), status=Status.SINGULAR)
        budget = require_budget(self, frame)
        weight = (
            (2 if by_parts else 1)
            * frame.antennas
            * frame.fft_size
            * max(channel.noise / budget, kernels.squid.LEAST_NOISE)
        )
        relaxed = peak_norms.squid(channel, min(weight, MOST_WEIGHT), by_parts, int(self.frame_steps))
        sample_budget = frame.grid.sample_power(budget)
        size = np.sqrt(sample_budget / frame.antennas) / (float(np.abs(relaxed).max()) or 1)
        return Solution(nearest_waveform(frame.front_end, size * relaxed, sample_budget), self.frame_steps)

    def relaxed(self, problem: Problem) -> Solution:
        layout = BatchLayout(problem)
        noise = layout.of_each_channel(_noise(problem)[..., None])[:, 0] / require_budget(self, problem)
        return layout.run(kernels.squid.solve, int(self.steps), noise, is_one_bit(problem.front_end))

    def gain(self, problem: Problem, received: np.ndarray) -> np.ndarray:
        return (power(received) + _noise(problem)) / np.vecdot(received, problem.symbols).real


@options
class C2PO(Rounding):
    """Biconvex 1-bit precoding (Castaneda et al.). On 8 phases it is their C3PO.

    As published, its gain is complex: the receivers are told a phase too.

    Options:
        steps: the number of iterations.
        tau: the step size on a channel of unit mean gain. The default is nearly the largest stable step. With 16
            users it is about the published one.
        push: multiplies x after each step, which drives it to the corners.

    >>> import slplink
    >>> H, bpsk = [[1, 2, 1, -1], [1, -1, 1, 3]], slplink.PSK(2)  # [K, Nt]
    >>> problem = slplink.Problem(H, [1, -1], bpsk, power_budget=8, front_end="1bit")
    >>> x = slplink.C2PO().precode(problem).x  # [Nt]
    >>> print(abs(x.real).round(), problem.worst_margin(x).round())
    [1. 1. 1. 1.] 2.0
    """

    homogeneous = True
    steps: Steps = 24
    tau: Positive | None = None
    push: Annotated[float, Field(ge=1, le=10)] = 1.25

    def relaxed(self, problem: Problem) -> Solution:
        N = problem.antennas
        largest_eigenvalue = (np.sqrt(N) + np.sqrt(problem.users)) ** 2
        tau = self.tau or STABLE_STEP / largest_eigenvalue
        start = np.sqrt(0.5) if is_one_bit(problem.front_end) else 1.0  # the published box has parts of size 1
        with limits_of(problem.front_end, N) as limits:
            return BatchLayout(problem).run(
                kernels.c2po.solve, limits, int(self.steps), float(tau), float(self.push), start
            )

    def gain(self, problem: Problem, received: np.ndarray) -> np.ndarray:
        return np.vecdot(problem.symbols, received) / power(problem.symbols)


def _noise(problem: Problem) -> np.ndarray:
    """Return K N0, in units of the target amplitudes."""
    return np.sum(problem.noise_with_error / problem.amplitude**2, axis=-1)
