"""Widely linear precoding, for a real constellation such as BPSK.

The receivers read only the real part. So the channel is the real matrix [Re H, -Im H], with twice the antennas and half
the noise, and the imaginary parts of the received points are free.
"""

import math
from collections.abc import Callable

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution


def real_part_of(problem: Problem) -> Problem:
    """Return the problem on the real channel. Its target amplitudes and its budget are the same."""
    real = problem.with_channel(np.concatenate([problem.channel.real, -problem.channel.imag], axis=-1).astype(complex))
    real.noise_variance, real.given_error = problem.noise_variance / 2, problem.given_error / 2
    real.sinr_db = problem.sinr_db + 10 * math.log10(2)
    return real


def as_complex(x: np.ndarray) -> np.ndarray:
    """Return the signals ``[..., Nt]`` for which [Re x; Im x] is given."""
    first, second = np.split(x.real, 2, axis=-1)
    return first + 1j * second


def on_what_is_heard(solve: Callable[[Problem], Solution], problem: Problem, widely_linear: bool) -> Solution:
    """Solve on the real channel if that is wanted and the constellation is real, and otherwise on the complex one."""
    if not (widely_linear and problem.constellation.is_real):
        return solve(problem)
    solution = solve(real_part_of(problem))
    solution.x = as_complex(solution.x)
    return solution
