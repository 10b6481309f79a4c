"""The uniform quantiser with the least squared error for Gaussian numbers, and the sizes of the units' messages."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
import scipy  # its submodules load on first use
from pydantic import Field

MessageBits = Annotated[int, Field(ge=1, le=16)]
DOUBLE_BITS, SINGLE_BITS = 64, 32
LEAST_CHECKING_BITS = 8
"""The bits for each number in the messages by which the units of PSLP check their certificate."""


class Quantiser(NamedTuple):
    """The distance between the 2^bits levels, and their mean squared error, for Gaussian numbers of the variance 1."""

    bits: int
    step: float
    noise: float


@functools.cache
def best_quantiser(bits: int) -> Quantiser:
    half = 2 ** (bits - 1)

    def error(reach: float) -> float:
        edges, levels = np.r_[np.arange(half) * reach / half, np.inf], (np.arange(half) + 0.5) * reach / half
        masses, moments = -np.diff(scipy.special.ndtr(-edges)), -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
        return float(1 + 2 * np.sum(levels**2 * masses - 2 * levels * moments))

    best = scipy.optimize.minimize_scalar(error, bounds=(1, 7), options={"xatol": 1e-4})
    return Quantiser(int(bits), float(best.x) / half, float(best.fun))


def quantisers_of_pslp(bits: int) -> tuple[Quantiser, Quantiser]:
    """Return the quantiser of the iterations, and that of the checks."""
    return best_quantiser(bits), best_quantiser(max(bits, LEAST_CHECKING_BITS))


def quantised(numbers: np.ndarray, bits: int) -> np.ndarray:
    """Return what a receiver makes of real messages ``[..., n]``. Each has its own scale, in single precision."""
    width = best_quantiser(bits).step * np.sqrt(np.mean(numbers**2, axis=-1, keepdims=True))
    codes = (2 * np.floor(numbers / np.where(width > 0, width, 1)) + 1).clip(1 - 2**bits, 2**bits - 1)
    return codes * single(np.vecdot(numbers, codes) / np.vecdot(codes, codes))[..., None]


def single(values: np.ndarray) -> np.ndarray:
    """Round to the digits of single precision. The result does not depend on the units."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.astype(np.float32).astype(float), exponents)
