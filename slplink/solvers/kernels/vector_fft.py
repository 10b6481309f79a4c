"""The discrete Fourier transform of any length, for one signal in each lane. It is Stockham's form of the FFT.

Each stage splits off one factor of the length, and writes its results in their final order. A stage with the factor r
takes r operations for each sample, so a length with a large prime factor is slow.
"""

import functools
from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.vector_arrays import Vectors
from slplink.solvers.kernels.vectors import Vector, as_complex


class Transform(NamedTuple):
    factors: np.ndarray  # of the length N
    turns: np.ndarray  # [N]: exp(-2 pi j n / N), or its conjugate for the inverse transform


@functools.lru_cache(maxsize=16)
def planned(length: int, inverse: bool) -> Transform:
    """Plan a transform without any normalisation, in single precision."""
    factors, left = [], length
    for factor in (4, *range(2, length + 1)):
        while left % factor == 0:
            factors.append(factor)
            left //= factor
    turns = np.exp((2j if inverse else -2j) * np.pi * np.arange(length) / length)
    return Transform(np.array(factors or [1]), turns.astype(np.complex64))


@rule
def _times_imaginary(factor: float, z: Vector) -> Vector:
    return as_complex(-factor * z.imag, factor * z.real)


@rule
def _stage(turns: np.ndarray, factor: int, done: int, x: Vectors, y: Vectors) -> None:
    """Split off one factor. ``done`` is the product of the earlier factors."""
    apart = len(turns) // factor
    sine = turns[apart % len(turns)].imag
    for first in range(0, apart, done):
        shift = (factor - 1) * first  # from an input to its first output
        if factor == 4:
            turn1, turn2, turn3 = turns[first], turns[2 * first], turns[3 * first]
            for n in range(first, first + done):
                a, b, c, d = x[n], x[n + apart], x[n + 2 * apart], x[n + 3 * apart]
                even, odd, across = a + c, b + d, _times_imaginary(sine, b - d)
                y[n + shift], y[n + shift + done] = even + odd, (a - c + across) * turn1
                y[n + shift + 2 * done], y[n + shift + 3 * done] = (even - odd) * turn2, (a - c - across) * turn3
        elif factor == 3:
            turn1, turn2 = turns[first], turns[2 * first]
            for n in range(first, first + done):
                a, b, c = x[n], x[n + apart], x[n + 2 * apart]
                middle, across = a - 0.5 * (b + c), _times_imaginary(sine, b - c)
                y[n + shift] = a + (b + c)
                y[n + shift + done], y[n + shift + 2 * done] = (middle + across) * turn1, (middle - across) * turn2
        elif factor == 2:
            for n in range(first, first + done):
                a, b = x[n], x[n + apart]
                y[n + shift], y[n + shift + done] = a + b, (a - b) * turns[first]
        else:
            for n in range(first, first + done):
                for k in range(factor):
                    total, angle = x[n], 0
                    for j in range(1, factor):
                        angle += k * apart - len(turns) * (angle + k * apart >= len(turns))
                        total += x[n + j * apart] * turns[angle]
                    y[n + shift + k * done] = total * turns[k * first]


@rule
def transform(plan: Transform, x: Vectors, y: Vectors, room: Vectors) -> None:
    """Write the transform of x to y. The three arrays must be different ones, and x stays as it is."""
    source, done = x, 1
    for stage in range(len(plan.factors)):
        target = y if (len(plan.factors) - stage) % 2 else room
        _stage(plan.turns, plan.factors[stage], done, source, target)
        source, done = target, done * plan.factors[stage]
