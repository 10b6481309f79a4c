"""The complementary error function of many values, several times as fast as SciPy's, to a relative 1e-12.

    erfc(x) = t P(2t - 1) exp(-x^2)   for x >= 0,   with t = KNEE / (KNEE + x)

and a polynomial P. The loop has no call and no branch, so the compiler can treat several values at once.
"""

import math

import numpy as np
import scipy.special
from numpy.polynomial import Chebyshev, Polynomial

from slplink.solvers.kernels.jit import kernel

KNEE, DEGREE = 3.5, 18
LARGEST = 26.5
"""Beyond this argument, erfc is less than 1e-306 and is taken as 0."""
SQUARINGS, EXP_DEGREE = 10, 16
"""exp(y) is found from exp(y / 2^SQUARINGS), for which a short series is exact."""


def _scaled_tail(s: np.ndarray) -> np.ndarray:
    t = (s + 1) / 2
    return scipy.special.erfcx(KNEE / t - KNEE) / t


_TAIL = Chebyshev.interpolate(_scaled_tail, DEGREE).convert(kind=Polynomial).coef
_EXP = np.array([1 / math.factorial(n) for n in range(EXP_DEGREE + 1)])


@kernel
def replace_by_erfc(values: np.ndarray) -> None:
    for i in range(len(values)):
        x = values[i]
        size = LARGEST if abs(x) > LARGEST else abs(x)
        t, exponent = KNEE / (KNEE + size), size * size * -(0.5**SQUARINGS)
        polynomial = decay = 0.0
        for power in range(DEGREE + 1):
            polynomial = polynomial * (2 * t - 1) + _TAIL[DEGREE - power]
        for power in range(EXP_DEGREE + 1):
            decay = decay * exponent + _EXP[EXP_DEGREE - power]
        for _ in range(SQUARINGS):
            decay *= decay
        tail = 0.0 if abs(x) > LARGEST else t * polynomial * decay
        values[i] = 2 - tail if x < 0 else tail
