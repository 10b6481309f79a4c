"""What a unit of PSLP sends if it has only a few bits for each number.

All units keep z_i, the sum of what unit i has sent. That unit sends its *lag* A_i x_i - z_i, quantised and with one
scale, so the error of one message is mended by the next. Its shares of ``State.sums`` follow in single precision.
Once the sum of the z_i passes the certificate, each unit sends its lag with more bits, and a bound on what is left.
All scalars are in units of |b|, which keeps them within the range of single precision.
"""

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.pslp_rules import Settings, State
from slplink.solvers.kernels.slots import ITERATION_LIMIT, UNCERTIFIED, dot, verdict, violation
from slplink.solvers.quantiser import Quantiser

NOISE_CHARGE = 2.0
"""With less, PSLP-SA may circle forever on messages of 1 bit."""


@rule
def quantise(lag: np.ndarray, quantiser: Quantiser, size: float, codes: np.ndarray) -> float:
    """Write the nearest odd multiples of half a step, and return their best scale. The lag loses what they carry."""
    width, largest = quantiser.step * np.sqrt(dot(lag, lag) / len(lag)), 2.0**quantiser.bits - 1
    for j in range(len(lag)):
        codes[j] = min(max(2 * np.floor(lag[j] / width) + 1, -largest), largest) if 0 < width < np.inf else 1
    scale = np.float64(np.float32(dot(lag, codes) / dot(codes, codes) / size))
    for j in range(len(lag)):
        lag[j] -= size * scale * codes[j]
    return scale


@rule
def round_sums(
    state: State,
    settings: Settings,
    quantiser: Quantiser,
    change: np.ndarray,
    heard: np.ndarray,
    size: float,
    sums: np.ndarray,
) -> None:
    """Prepare a unit's sums for sending. ``change`` is the true change of A_i x_i, and ``heard`` is that of z_i.

    The test of the step gets the true change, since otherwise a lag alone could fail it, whatever tau is. It is also
    charged with the noise that this change will cause in the messages, and it counts only the share of the proximal
    term that a message carries. So tau grows until the noise dies away.
    """
    hidden = 0.0
    for j in range(len(change)):
        hidden += (state.lam_new[0, j] - state.lam[0, j]) * (change[j] - heard[j])
    noise = quantiser.noise / (1 - quantiser.noise) * dot(change, change)
    sums[1] = (1 - quantiser.noise) * sums[1] + 2 / settings.beta * hidden - NOISE_CHARGE * state.rho[0] * noise
    for n in range(len(sums)):
        sums[n] = np.float32(sums[n] / size**2)


@rule
def doubt(lag: np.ndarray, b: np.ndarray) -> float:
    """Return the most by which a unit's lag changes a relative violation."""
    worst = 0.0
    for j in range(len(lag)):
        worst = max(worst, abs(lag[j]) / b[j])
    return np.float64(np.float32(worst))


@rule
def checked_status(state: State, settings: Settings, iteration: int, all_doubt: float) -> int:
    """Judge a slot again, now that the error of its Ax has a bound."""
    miss = violation(state.Ax[0], state.b[0], state.pinned[0]) + all_doubt
    status = verdict(settings.stopping, iteration, -1.0, state.power[0], state.bound[0], miss)
    return ITERATION_LIMIT if status == UNCERTIFIED and iteration >= settings.stopping.max_iterations else status
