"""Integrated sensing and communication: the beampattern nearest to a desired one, under the SINR targets."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from slplink.core.problem import Problem, power, propagate
from slplink.core.solution import Solution, Status
from slplink.designs.sensing import DEFAULT_BEAMS_DEG
from slplink.errors import UnsupportedError
from slplink.precoders.joint.radar import CANDIDATES, Pattern, Radar, patterns
from slplink.precoders.requirements import require_budget
from slplink.solvers.descent import descend
from slplink.solvers.projection import project
from slplink.support.options import options

FIRST_ROUNDS, LATER_ROUND = ((1, 6), (1 / 2, 7), (1 / 5, 9)), (0, 9)
"""For each outer iteration, the share of the starts that is still followed and their number of steps.

At least one start is followed.
"""
FIRST_PENALTY, LAST_PENALTY, PENALTY_GROWTH = 5.0, 40.0, 2.0
SCREENING_PENALTY = 3.0
NEWTON_STEPS = 8
ACCURACY = 1e-7
"""The relative accuracy of the constraints."""
ENTRIES_AT_ONCE = 2**16
"""Slots are designed in groups whose arrays hold about this many numbers."""


@options
class ISAC(Radar):
    """The signal of least beampattern error that spends the budget and puts each user's point in its region.

    It needs an SINR target and a power budget. Behind the front end "envelope" it has a constant envelope. It finds a
    local minimum. ``extras["objective"]`` holds the error after each outer iteration.

    A slot that no signal within the budget can serve is "over budget". A slot for which no constant envelope is found
    has the status "iteration limit". Both send the allowed signal that is nearest to the signal of least power.

    Options:
        starts: the number of starting signals for each slot.
        iterations: the number of outer iterations. Raise both options for more than about 16 antennas.

    >>> import slplink
    >>> problem = slplink.Problem([[1, 1j, 0, 2]], [[1], [-1]], slplink.PSK(2), sinr_db=10, power_budget=100)
    >>> solution = slplink.ISAC().precode(problem)  # H is [K, Nt], the symbols [L, K], x [L, Nt]
    >>> print(solution.x.shape, solution.power.round(), solution.ok)
    (2, 4) [100. 100.] [ True  True]
    """

    scenario_defaults: ClassVar[dict[str, Any]] = {"beams_deg": list(DEFAULT_BEAMS_DEG)}
    starts: Annotated[int, Field(ge=1, le=CANDIDATES)] = 16
    iterations: Annotated[int, Field(ge=3, le=1000)] = 6

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.constellation.pinned.any() and problem.users >= problem.antennas:
            raise UnsupportedError(
                f"{type(self).__name__} with {problem.constellation.name} needs more antennas than users, to spend "
                f"the power that the users do not need (here {problem.users} users, {problem.antennas} antennas)."
            )

    def solve_batch(self, problem: Problem) -> Solution:
        unit = np.sqrt(require_budget(self, problem))
        x = np.zeros((problem.slots, problem.antennas), complex)
        objective = np.zeros((problem.slots, self.iterations))
        status = np.empty(problem.slots, object)
        at_once = max(ENTRIES_AT_ONCE // (problem.antennas * max(self.starts, 2 * problem.users)), 1)
        for pattern, positions in patterns(problem):
            for first in range(0, len(positions), at_once):
                group = positions[first : first + at_once]
                x[group], status[group], objective[group] = self._design(_in_units(problem, group, unit), pattern)
        shape = problem.batch_shape
        extras = {"objective": objective.reshape(*shape, self.iterations)}
        x = unit * x.reshape(*shape, problem.antennas)
        return Solution(x, self.iterations, status.reshape(shape), gain=1.0, extras=extras)

    def _design(self, slots: Problem, pattern: Pattern) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, ``[S, Nt]``, the status, and the error after each outer iteration."""
        least = project(slots, 0)
        served = least.ok[:, 0]
        affordable = least.power[:, 0] <= 1
        x = pattern.nearest(least.x)
        history = np.full((len(x), self.iterations), np.inf)
        if len(hopeful := np.flatnonzero(served & affordable)):
            x[hopeful], history[hopeful] = self._search(slots.take(hopeful), pattern, x[hopeful])
        lost = np.flatnonzero(served & affordable & np.isinf(history[:, -1]))
        if len(lost) and slots.constellation.pinned.any() and not pattern.envelope:
            x[lost] = _topped_up(slots.take(lost), least.x[lost], pattern)

        met = slots.violation(x)[:, 0] <= ACCURACY
        reasons = [least.status[:, 0], Status.SOLVED, Status.OVER_BUDGET]
        status = np.select([~served, met, ~affordable], reasons, Status.ITERATION_LIMIT)
        # The iterations before the first signal that met the constraints repeat its error.
        known = np.where(np.isfinite(history), history, pattern.error(x)[0])
        history = np.minimum(history, known.max(axis=-1, keepdims=True))
        return x[:, 0] * served[:, None], status, history

    def _search(self, slots: Problem, pattern: Pattern, fallback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Run the method of multipliers.

        The best signal of each round is kept if it meets the constraints and has a lower error than the one kept.
        """
        kept = fallback
        least_error = _error_if_met(slots, pattern, fallback)
        history = []
        x = _starts(slots, pattern, self.starts)
        shift = np.zeros_like(x)
        penalty = FIRST_PENALTY
        for share, steps in [*FIRST_ROUNDS, *[LATER_ROUND] * (self.iterations - len(FIRST_ROUNDS))]:
            followed = max(round(share * self.starts), 1)
            x, shift, merit = _round(slots, pattern, x[:, :followed], shift[:, :followed], penalty, steps)
            order = merit.argsort(axis=1, kind="stable")[..., None]
            x, shift = np.take_along_axis(x, order, axis=1), np.take_along_axis(shift, order, axis=1)
            if penalty < LAST_PENALTY:
                shift = shift / PENALTY_GROWTH
                penalty = penalty * PENALTY_GROWTH

            leading = _restored(slots, pattern, x[:, :1])
            error = _error_if_met(slots, pattern, leading)
            kept = np.where((error < least_error)[..., None], leading, kept)
            least_error = np.minimum(error, least_error)
            history.append(least_error)
        return kept, np.hstack(history)


def _in_units(problem: Problem, positions: np.ndarray, unit: float) -> Problem:
    """Return some slots, ``[S, 1]``, scaled so that the budget and each target are 1."""
    slots = problem.slots_at(positions)
    channel = slots.channel * (unit / problem.amplitude)[:, None]
    return Problem(channel[:, None], slots.symbols[:, None], problem.constellation)


def _starts(slots: Problem, pattern: Pattern, count: int) -> np.ndarray:
    """Return the radar's candidates with the best sum of beampattern error and penalty for missed constraints.

    Each candidate is first rotated in phase towards the symbols.
    """
    signals, errors = pattern.candidates
    gains = power(slots.channel)
    received = propagate(slots.channel, signals)
    alignment = np.vecdot(received, slots.symbols / gains)
    turn = np.exp(1j * np.angle(alignment))[..., None]
    lack = slots.b - slots.reached_at(turn * received)
    lack = np.where(slots.pinned, lack, np.maximum(lack, 0))
    merit = errors + SCREENING_PENALTY * np.vecdot(lack, lack / gains.repeat(2, axis=-1))
    chosen = merit.argsort(axis=1)[:, :count]
    return signals[chosen] * np.take_along_axis(turn, chosen[..., None], axis=1)


def _round(
    slots: Problem, pattern: Pattern, x: np.ndarray, shift: np.ndarray, penalty: float, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower error(x) + penalty / 2 distance(x + shift, regions)^2. Return x, the next shift, and the Lagrangian."""
    # A slot's starts form a block, and so share the factorisation of its channel.
    blocks = Problem(slots.channel, slots.symbols.repeat(x.shape[1], axis=1), slots.constellation)

    def outside(signals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        moved = signals + shift[rows]
        return moved - project(blocks if len(rows) == len(shift) else blocks.take(rows), moved).x

    def objective(z: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse_size = 1 / pattern.size(z.view(complex))
        signals = z.view(complex) * inverse_size
        error, gradient = pattern.error(signals)
        excess = outside(signals, rows)
        gradient = pattern.tangent(signals, gradient + penalty * excess) * inverse_size
        return error + penalty / 2 * power(excess), gradient.view(float)

    points, history = descend(objective, x.view(float), steps, tolerance=1e-6, first_step=0.1)
    x = pattern.nearest(points.view(complex))
    return x, outside(x, np.arange(len(x))), history[..., -1] - penalty / 2 * power(shift)


def _restored(slots: Problem, pattern: Pattern, x: np.ndarray) -> np.ndarray:
    """Move x, ``[S, 1, Nt]``, onto the constraints that it misses, by Newton's method."""
    normals = (slots.normals[..., None] * slots.channel.conj()[..., None, :]).reshape(len(x), -1, slots.antennas)
    normals /= slots.b.mT
    x = x.copy()
    held = slots.pinned[:, 0].copy()
    rows = np.arange(len(x))
    for _ in range(NEWTON_STEPS):
        lack = 1 - np.vecdot(normals[rows], x[rows]).real
        held[rows] |= lack > 0
        lack *= held[rows]
        unmet = np.abs(lack).max(axis=-1) > ACCURACY / 2
        rows, lack = rows[unmet], lack[unmet]
        if not len(rows):
            break
        jacobian = (pattern.tangent(x[rows], normals[rows]) * held[rows, :, None]).view(float)
        ridge = 1e-10 * power(normals[rows])[:, None] * np.eye(lack.shape[-1])
        weights = np.linalg.solve(jacobian @ jacobian.mT + ridge, lack[..., None])
        x[rows] = pattern.nearest(x[rows] + (weights.mT @ jacobian).view(complex))
    return x


def _error_if_met(slots: Problem, pattern: Pattern, x: np.ndarray) -> np.ndarray:
    return np.where(slots.violation(x) <= ACCURACY, pattern.error(x)[0], np.inf)


def _topped_up(slots: Problem, least: np.ndarray, pattern: Pattern) -> np.ndarray:
    """Return the signal of least power, with the rest of the budget sent in the null space of the channel."""
    unheard = pattern.best - propagate(np.linalg.pinv(slots.channel) @ slots.channel, pattern.best[None])
    return least + pattern.nearest(unheard) * np.sqrt(1 - power(least))[..., None]
