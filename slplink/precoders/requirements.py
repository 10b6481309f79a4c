"""Refusals that several schemes share in their ``check``."""

import numpy as np

from slplink.core.analog import MATRIX
from slplink.core.combining import COMBINERS
from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.errors import UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import Envelope, Ideal, Peak, is_limited
from slplink.hardware.sets import has_constant_envelope, is_discrete, projects_as
from slplink.precoders.base import Precoder


def require_enough_antennas(precoder: Precoder, problem: Problem) -> None:
    if problem.users > problem.antennas:
        counted = "; streams count as users, and RF chains as antennas" * bool({MATRIX, COMBINERS} & {*problem.context})
        raise UnsupportedError(
            f"{type(precoder).__name__} inverts the channel, which needs at least as many antennas as users "
            f"(here {problem.users} users, {problem.antennas} antennas{counted})."
        )


def require_budget(precoder: Precoder, problem: Problem) -> float:
    if problem.power_budget is None:
        raise UnsupportedError(
            f"{type(precoder).__name__} needs a power budget: sweep snr_db, or ebno_db with ebno_of = budget; "
            "or give the Problem a power_budget."
        )
    return problem.power_budget


def power_to_spend(precoder: Precoder, problem: Problem) -> float:
    """Return the budget, reduced by the front end's back-off. A scheme that ignores the front end is scaled to it."""
    return require_budget(precoder, problem) * problem.front_end.mean_power


def mmse_ridge(precoder: Precoder, problem: Problem) -> np.ndarray:
    """Return K (sigma^2 / P + e), in the shape of ``problem.error_variance``."""
    return problem.users * problem.noise_with_error / power_to_spend(precoder, problem)


def require_frame(precoder: Precoder, problem: Problem) -> Frame:
    if not isinstance(problem, Frame):
        raise UnsupportedError(
            f"{type(precoder).__name__} precodes whole OFDM frames: give the run subcarriers, or call precode_frame "
            "with a slplink.Frame."
        )
    return problem


def require_constant_envelope(precoder: Precoder, problem: Problem) -> None:
    if not has_constant_envelope(problem.front_end):
        raise UnsupportedError(
            f"{type(precoder).__name__} needs a front end with a constant envelope, such as 1bit, 8-phase or "
            f"envelope, not {problem.front_end!r}."
        )


def require_true_projection(precoder: Precoder, problem: Problem) -> None:
    """Check that ``project`` gives the nearest signal, because the bounds depend on that.

    The projection of a clipped or scaled copy of x must not be nearer to x than the projection of x itself.
    """
    front_end = problem.front_end
    if is_discrete(front_end) or projects_as(front_end, Ideal, Peak, Envelope):
        return
    front_end.try_out(problem.antennas)
    x = np.random.default_rng(0).normal(size=(8, problem.antennas, 2)) @ [1, 1j] * np.logspace(-0.5, 1, 8)[:, None]
    sizes = np.logspace(-1, 1, 9)[:, None, None]
    copies = np.concatenate([x[None], sizes * x, x / np.maximum(np.abs(x) / sizes, 1)])
    distances = np.linalg.norm(front_end.checked(front_end.project, copies) - x, axis=-1)
    if (distances.min(axis=0) < distances[0] - 100 * ROUNDING * np.linalg.norm(x, axis=-1)).any():
        raise UnsupportedError(
            f"{type(precoder).__name__} needs the nearest signal of the set, and {type(front_end).__name__}.project "
            "returns another signal. If it models what the hardware does, rename it to distort(self, x)."
        )


def refuse_slots_behind_front_end(precoder: Precoder, front_end: FrontEnd) -> None:
    """Refuse a scheme that fits single slots to a front end, if that front end acts on the time samples of OFDM."""
    if precoder.fits_front_end and is_limited(front_end):
        raise UnsupportedError(
            f"{type(precoder).__name__} chooses the front end's output for each slot, but with subcarriers the "
            "front end acts on time samples. Use a scheme that has solve_frame, such as CI-OFDM or SQUID."
        )
