"""The linear precoder with the least mean BER, by a quasi-Newton descent on the powers of the dual uplink.

The powers are q = P softmax(u). With M = (I + Q^1/2 H H^H Q^1/2)^-1, user k has the SINR 1 / M_kk - 1. The objective is
the logarithm of the users' summed BERs, so that it keeps its scale however small they are. With x = sqrt(c SINR), a BER
is the sum of w_i Q((2 i + 1) x).
"""

import math
from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.beamformers import Beams, Work, to_downlink
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import factor_gram, invert_factored
from slplink.solvers.kernels.slots import ITERATION_LIMIT, SINGULAR, SOLVED

TOLERANCE = 1e-5
"""The descent ends once a step promises to lower the BER by less than this share."""
LONGEST_STEP, HALVINGS, LEAST_SHARE = 1.0, 40, 1e-9
ONE_TAIL = 3.0
"""From this x on, only the nearest decision boundary matters."""
FAR_TAIL = 25.0
"""From this argument on, the Q-function is replaced by its asymptote, which does not underflow."""


class ErrorCurves(NamedTuple):
    steepness: np.ndarray  # [K]: c
    tails: np.ndarray  # [K, n]: the weights w_i


@rule
def _log_q(x: float) -> float:
    if x < FAR_TAIL:
        return math.log(math.erfc(x / math.sqrt(2)) / 2)
    return -x * x / 2 - math.log(x * math.sqrt(2 * math.pi)) - 1 / (x * x)


@rule
def _log_ber(x: float, tails: np.ndarray) -> float:
    total = tails[0]
    for i in range(1, len(tails) if x < ONE_TAIL else 0):
        total += tails[i] * math.exp(_log_q((2 * i + 1) * x) - _log_q(x))
    return _log_q(x) + math.log(total)


@rule
def _objective(
    H: np.ndarray, u: np.ndarray, budget: float, curve: ErrorCurves, work: Work, q: np.ndarray, slope: np.ndarray
) -> float:
    """Return the objective, and write the powers and the gradient with respect to u."""
    c, tails = curve.steepness, curve.tails
    K, top, total = len(u), -np.inf, 0.0
    for k in range(K):
        top = max(top, u[k])
    for k in range(K):
        q[k] = max(math.exp(u[k] - top), LEAST_SHARE)
        total += q[k]
    for k in range(K):
        q[k] *= budget / total
        work.ridge[k] = 1 / q[k]
    if not factor_gram(H, work.ridge, work.inverse, work.vector):
        return np.inf
    invert_factored(work.inverse)  # this is Q^1/2 M Q^1/2
    x, weights = work.vector, work.ridge
    top, total = -np.inf, 0.0
    for k in range(K):
        x[k] = math.sqrt(c[k] * max(q[k] / work.inverse[k, k].real - 1, LEAST_SHARE))
        top = max(top, _log_ber(x[k], tails[k]))
    for k in range(K):
        total += math.exp(_log_ber(x[k], tails[k]) - top)
    objective = top + math.log(total)
    for k in range(K):  # the derivative by M_kk
        density = 0.0
        for i in range(tails.shape[1] if x[k] < ONE_TAIL else 1):
            density += (
                tails[k, i]
                * (2 * i + 1)
                * math.exp(-(((2 * i + 1) * x[k]) ** 2) / 2 - objective)
                / math.sqrt(2 * math.pi)
            )
        weights[k] = density * c[k] / (2 * x[k]) * (q[k] / work.inverse[k, k].real) ** 2
    total = 0.0
    for j in range(K):
        slope[j] = -weights[j] * work.inverse[j, j].real / q[j]
        for k in range(K):
            slope[j] += weights[k] * (work.inverse[k, j].real ** 2 + work.inverse[k, j].imag ** 2) / (q[k] * q[j])
        total += slope[j]
    for j in range(K):
        slope[j] -= total * q[j] / budget
    return objective


@rule
def _update(inverse_hessian: np.ndarray, step: np.ndarray, change: np.ndarray, product: np.ndarray) -> None:
    """Do the update of BFGS for a step and the change of the gradient, unless there is no curvature along the step."""
    K, curvature, quadratic = len(step), 0.0, 0.0
    for j in range(K):
        product[j] = 0.0
        for k in range(K):
            product[j] += inverse_hessian[j, k] * change[k]
        curvature += step[j] * change[j]
        quadratic += product[j] * change[j]
    for j in range(K if curvature > 0 else 0):
        for k in range(K):
            outer = (1 + quadratic / curvature) * step[j] * step[k]
            inverse_hessian[j, k] += (outer - product[j] * step[k] - step[j] * product[k]) / curvature


@kernel
def solve(channels: np.ndarray, out: Beams, work: Work, budget: float, curve: ErrorCurves, max_iterations: int) -> None:
    K = channels.shape[1]
    u, trial, step, slope, new_slope, spare = (
        np.empty(K),
        np.empty(K),
        np.empty(K),
        np.empty(K),
        np.empty(K),
        np.empty(K),
    )
    inverse_hessian = work.matrix
    for n in range(len(channels)):
        H, q = channels[n], out.uplink_powers[n]
        for j in range(K):
            u[j] = 0.0
        if _objective(H, u, budget, curve, work, q, slope) == np.inf:
            continue
        for j in range(K):  # start halfway to the powers that would give all users the same SINR
            u[j] = math.log(work.inverse[j, j].real) / 2
        objective = _objective(H, u, budget, curve, work, q, slope)
        for j in range(K):
            for k in range(K):
                inverse_hessian[j, k] = (j == k) * K / max(-objective, 1.0) ** 2
        status = ITERATION_LIMIT
        while status != SOLVED and out.iterations[n] < max_iterations:
            out.iterations[n] += 1
            allow_interrupt(out.iterations[n])
            promise, longest = 0.0, LONGEST_STEP
            for j in range(K):
                step[j] = 0.0
                for k in range(K):
                    step[j] -= inverse_hessian[j, k] * slope[k]
                promise, longest = promise - step[j] * slope[j], max(longest, abs(step[j]))
            length, found = LONGEST_STEP / longest, objective
            for _ in range(HALVINGS):
                for j in range(K):
                    trial[j] = u[j] + length * step[j]
                found = _objective(H, trial, budget, curve, work, q, new_slope)
                if found < objective - 1e-4 * length * promise:
                    break
                length /= 2
            if not found < objective or promise < TOLERANCE * max(-objective / 10, 1.0):
                status = SOLVED
            if found < objective:
                for j in range(K):
                    step[j], u[j] = trial[j] - u[j], trial[j]
                    trial[j], slope[j] = new_slope[j] - slope[j], new_slope[j]
                _update(inverse_hessian, step, trial, spare)
                objective = found
        _objective(H, u, budget, curve, work, q, slope)
        out.status[n] = status if to_downlink(H, q, work, out.vectors[n], spare) else SINGULAR
