"""The exact optimum on a small alphabet, by branch and bound."""

import numpy as np
import scipy  # its submodules load on first use

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.hardware.drive import ROUNDING
from slplink.hardware.sets import alphabet, grid_levels, is_discrete
from slplink.precoders.limited.max_margin import MarginScheme, judged
from slplink.support.interrupts import interruptible_list
from slplink.support.options import Positive, options

MAX_BITS = 48
"""The transmitter may have 2^48 signals: 24 antennas with 1-bit converters, or 16 with 8 phases."""
GAP = 1e-6
MOST_NODES = 2**31 - 1
"""HiGHS counts the nodes in 32 bits."""


@options
class MixedInteger(MarginScheme):
    """The largest worst margin on a discrete front end, exactly, by HiGHS's branch and bound. For small systems.

    Options:
        max_nodes: a slot that needs more nodes sends the best signal found, with the status "iteration limit".

    >>> import slplink
    >>> H, bpsk = [[1, 2, 1, -1], [1, -1, 1, 3]], slplink.PSK(2)  # [K, Nt]
    >>> problem = slplink.Problem(H, [1, -1], bpsk, power_budget=8, front_end="1bit")
    >>> x = slplink.MixedInteger().precode(problem).x  # [Nt]
    >>> print(abs(x.real).round(), problem.worst_margin(x).round())
    [1. 1. 1. 1.] 3.0
    """

    homogeneous = True
    max_nodes: Positive = 1e6

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not is_discrete(front_end := problem.front_end):
            raise UnsupportedError(
                f"MixedInteger needs a front end with an alphabet, such as 1bit or 8-phase, not {front_end!r}."
            )
        values, parts = _choices(problem)
        if (bits := len(parts) * problem.antennas * np.log2(len(values))) > MAX_BITS:
            raise UnsupportedError(
                f"MixedInteger searches at most 2^{MAX_BITS} signals, and {problem.antennas} antennas with "
                f"{front_end!r} have 2^{bits:.0f}."
            )

    def maximise(self, problem: Problem, gain: np.ndarray, share: np.ndarray) -> Solution:
        settings = zip(problem.pieces(), gain.flat, share.flat, strict=True)
        slots = interruptible_list(self._optimum(*setting) for setting in settings)  # one can take minutes
        return judged(problem, Solution.join(problem, slots))

    def _optimum(self, slot: Problem, given_gain: float, share: float) -> Solution:
        """Solve the mixed-integer programme.

        There is one binary variable for each value of each part of x. Then come the gain and the margin.
        """
        values, parts = _choices(slot)
        entries = np.kron(np.eye(slot.antennas), np.outer(parts, values).ravel())  # x = entries @ binaries
        binaries = entries.shape[1]
        groups = slot.antennas * len(parts)
        signal, gain, unit = _margin_rows(slot, entries, np.isnan(given_gain))
        if not 1e-100 < unit < 1e100:
            return Solution(np.zeros(slot.antennas), status=Status.SINGULAR, gain=0.0, margin_bound=0.0)
        Constraint = scipy.optimize.LinearConstraint
        one_each = np.kron(np.eye(groups), np.ones(len(values)))
        powers = (np.abs(entries) ** 2).sum(axis=0)
        budget = share * slot.antennas * slot.front_end.mean_power
        least, most = (0, np.inf if gain.any() else 0) if np.isnan(given_gain) else (given_gain / unit,) * 2
        result = scipy.optimize.milp(
            np.r_[np.zeros(binaries + 1), -1],
            constraints=[
                Constraint(np.column_stack([signal / unit, gain, -np.ones(len(gain))]), lb=0),
                Constraint(np.pad(one_each, ((0, 0), (0, 2))), 1, 1),
                Constraint(np.pad(powers, (0, 2)), ub=budget * (1 + ROUNDING / 10)),
            ],
            integrality=np.r_[np.ones(binaries), 0, 0],
            bounds=scipy.optimize.Bounds(
                np.r_[np.zeros(binaries), least, -np.inf], np.r_[np.ones(binaries), most, np.inf]
            ),
            options={"mip_rel_gap": GAP, "node_limit": int(min(self.max_nodes, MOST_NODES))},
        )
        if result.x is None:
            return Solution(np.zeros(slot.antennas), status=Status.ITERATION_LIMIT, gain=0.0, margin_bound=np.inf)
        status = Status.SOLVED if result.status == 0 else Status.ITERATION_LIMIT
        x = entries @ result.x[:binaries].round()
        bound = -result.mip_dual_bound * unit
        return Solution(x, result.mip_node_count, status, gain=result.x[binaries] * unit, margin_bound=bound)


def _choices(problem: Problem) -> tuple[np.ndarray, list[complex]]:
    """Return the values and the parts. An entry of x is the sum of the parts, each multiplied by one of the values."""
    if (levels := grid_levels(problem.front_end)) is not None:
        return levels, [1, 1j]
    return np.asarray(alphabet(problem.front_end)), [1]


def _margin_rows(slot: Problem, entries: np.ndarray, choose_gain: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Return ``signal``, ``gain`` and the scale of the weakest user's margin.

    At the gain g, the margins of the boundaries are ``signal @ binaries + gain g``.
    """
    reached = slot.A @ np.concatenate([entries.real, entries.imag]) / slot.b[:, None]
    pinned, leverage = slot.pinned, slot.leverage
    if choose_gain and not pinned.any():  # the gain is the margin
        leverage = np.ones(len(pinned))
    signal = leverage[:, None] * reached
    unit = (np.linalg.norm(slot.channel, axis=1) / slot.amplitude).min()
    return np.vstack([signal, -signal[pinned]]), np.r_[1 - leverage, 1 + leverage[pinned]], float(unit)
