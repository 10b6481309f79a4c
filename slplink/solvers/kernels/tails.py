"""The exponential and the complementary error function of vectors, to a relative 1e-12.

    erfc(x) = t P(2t - 1) exp(-x^2)   for x >= 0,   with t = KNEE / (KNEE + x)

and a polynomial P. They are several times as fast as SciPy's, since they have no call and no branch.
"""

import math

import numpy as np
import scipy.special
from numpy.polynomial import Chebyshev, Polynomial

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.vector_arrays import as_vectors
from slplink.solvers.kernels.vectors import Vector, floor, larger, power_of_two, smaller, where

KNEE, DEGREE = 3.5, 19
LARGEST = 26.5
"""Beyond this argument, erfc is less than 1e-306 and is taken as 0."""
LEAST_EXPONENT, EXP_DEGREE = -708.0, 11
LOG_2 = math.log(2)


def _scaled_tail(s: np.ndarray) -> np.ndarray:
    t = (s + 1) / 2
    return scipy.special.erfcx(KNEE / t - KNEE) / t


_TAIL = Chebyshev.interpolate(_scaled_tail, DEGREE).convert(kind=Polynomial).coef
_EXP = np.array([1 / math.factorial(n) for n in range(EXP_DEGREE + 1)])


@rule
def _polynomial(coefficients: np.ndarray, x: Vector) -> Vector:
    """Apply Horner's rule to the even and to the odd powers, so that neither sum waits for the other."""
    even, odd, square = 0.0, 0.0, x * x
    for power in range(len(coefficients) - 2, -1, -2):
        even, odd = even * square + coefficients[power], odd * square + coefficients[power + 1]
    return even + odd * x


@rule
def decay(x: Vector) -> Vector:
    """Return exp(-x) for x >= 0, as a power of two times a short series. The result is at least 3e-308."""
    exponent = larger(LEAST_EXPONENT, -x)
    halvings = floor(exponent * (1 / LOG_2) + 0.5)
    return _polynomial(_EXP, exponent - halvings * LOG_2) * power_of_two(halvings)


@rule
def erfc(x: Vector) -> Vector:
    size = smaller(LARGEST, abs(x))
    t = KNEE / (KNEE + size)
    tail = where(abs(x) > LARGEST, 0.0, t * _polynomial(_TAIL, 2 * t - 1) * decay(size * size))
    return where(x < 0, 2 - tail, tail)


@kernel
def replace_by_erfc(values: np.ndarray) -> None:
    """The length of the array must be a multiple of the number of lanes."""
    vectors = as_vectors(values)
    for i in range(vectors.shape[0]):
        vectors[i] = erfc(vectors[i])
