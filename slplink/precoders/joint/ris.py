"""The phases of a reflecting surface, designed together with the precoder. They hold for a coherence block."""

import itertools
import math
import zlib
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from slplink.core.analog import BASIS
from slplink.core.combining import COMBINERS, combined_channel
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.designs.surface import PHASES, TO_SURFACE, TO_USERS
from slplink.errors import UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.base import Precoder
from slplink.precoders.linear.closed_form import ZF
from slplink.precoders.requirements import require_enough_antennas
from slplink.solvers.descent import descend
from slplink.solvers.projection import project
from slplink.support.options import options
from slplink.support.parts import overrides

TRIAL_STEPS, STEPS = 12, 100
"""Each start gets ``TRIAL_STEPS`` descent steps. The best start then gets ``STEPS`` more."""
FIRST_TURN = 0.5
"""The angle by which the first step turns a typical element, in radians."""
SWEEPS = 8
TOLERANCE = 1e-5
"""The relative tolerance of the power."""
ENTRIES_AT_ONCE = 2**18
"""Blocks are designed in groups whose arrays hold about this many numbers."""
RIDGE = 1e-14


class Blocks(NamedTuple):
    """B coherence blocks. The problem's channel, ``[B, 1, K, Nt]``, is the direct path."""

    problem: Problem
    to_users: np.ndarray  # [B, K, N]
    to_surface: np.ndarray  # [B, N, Nt]

    def take(self, rows: np.ndarray) -> "Blocks":
        return Blocks(self.problem.take(rows), self.to_users[rows], self.to_surface[rows])

    def through(self, angles: np.ndarray) -> Problem:
        """Return the problem on the whole channel, H + H_users diag(exp(j angles)) G."""
        reflected = (self.to_users * np.exp(1j * angles)[:, None]) @ self.to_surface
        return self.problem.with_channel(self.problem.channel + reflected[:, None])


@options
class RISSLP(Precoder):
    r"""Symbol-level precoding, with the phases of an ``RIS`` channel that give each block the least mean power.

    It finds a local minimum, and needs $K \le N_t$. ``extras["phases"]`` holds the factors, and ``extras["objective"]``
    the mean power after each outer iteration, in dB above the final power.

    Options:
        bits: the resolution of each phase, which is then a multiple of $2 \pi / 2^\mathrm{bits}$. None gives continuous
            phases.
        phases: "random" is the baseline that designs the precoder alone.
        starts: the number of sets of random phases that are tried.

    >>> import slplink
    >>> hops = {"to_users": [[1, 1j]], "to_surface": [[1], [-1]]}  # [K, N] and [N, Nt]
    >>> problem = slplink.Problem([[2]], [[1], [-1]], slplink.PSK(2), context=hops)
    >>> solution = slplink.RISSLP().precode(problem)  # all three paths add in phase: |x| = 1 / 4
    >>> print(abs(solution.x[:, 0]).round(2), solution.extras["phases"].shape)
    [0.25 0.25] (1, 2)
    """

    homogeneous = True
    bits: Annotated[int, Field(ge=1, le=8)] | None = None
    phases: Literal["designed", "random"] = "designed"
    starts: Annotated[int, Field(ge=1, le=256)] = 4

    def check(self, problem: Problem) -> None:
        name = type(self).__name__
        lead = problem.channel.ndim - 2
        require_enough_antennas(self, problem)
        if is_limited(problem.front_end):
            raise UnsupportedError(f"{name} needs the ideal front end, not {problem.front_end!r}.")
        if TO_USERS not in problem.context or TO_SURFACE not in problem.context:
            raise UnsupportedError(
                f"{name} needs a surface: set channel to RIS, or give a context with {TO_USERS!r} and {TO_SURFACE!r}."
            )
        to_users, to_surface = (hop.shape[lead:] for hop in _hops(problem))
        elements = to_surface[0] if to_surface else 0
        if not elements or (to_users, to_surface) != ((problem.users, elements), (elements, problem.antennas)):
            raise UnsupportedError(
                f"{name} needs {TO_USERS!r} as [K, N] and {TO_SURFACE!r} as [N, Nt], not {to_users} and {to_surface}."
            )

    def solve_block(self, block: Problem) -> Solution:
        return self._design(block)

    def precode(self, problem: Problem) -> Solution:
        if overrides(self, RISSLP, "solve", "solve_block"):
            return super().precode(problem)
        self.admit(problem)
        return self._design(problem)

    def signals(self, problem: Problem) -> Solution:
        """Return the precoder's signals on the whole channel."""
        return project(problem, 0)

    def power(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's mean power, ``[B]``, and matrices D, ``[B, Nt, K]``. The power changes as -Re tr(dH D).

        D is the mean of x u^H, where u_k adds up user k's normals, weighted by their multipliers.
        """
        solution = project(problem, 0)
        normals = problem.normals
        pulls = solution.multipliers[..., 0::2] * normals[..., 0] + solution.multipliers[..., 1::2] * normals[..., 1]
        power = np.where(solution.ok.all(axis=-1), solution.power.mean(axis=-1), np.inf)
        return power, solution.x.mT @ pulls.conj() / problem.batch_shape[-1]

    def _design(self, problem: Problem) -> Solution:
        blocks = _as_blocks(problem)
        count, elements = blocks.to_surface.shape[:2]
        entries = (elements + blocks.problem.batch_shape[1]) * (problem.users + problem.antennas) * self.starts
        groups = np.array_split(np.arange(count), max(min(count, count * entries // ENTRIES_AT_ONCE), 1))
        angles, history = map(np.concatenate, zip(*(self._angles(blocks.take(rows)) for rows in groups), strict=True))

        # Back in the problem's shape, where a block's slots share one row.
        shape = problem.blocks_shape + (1,) * (len(problem.batch_shape) - len(problem.blocks_shape))
        whole_channel = blocks.through(angles).channel.reshape(*shape, problem.users, problem.antennas)
        solution = self.signals(problem.with_channel(whole_channel))
        with np.errstate(invalid="ignore"):  # a singular channel has no finite power
            objective = np.nan_to_num(10 / np.log(10) * (history - history[:, -1:]), posinf=0)
        extras = {PHASES: np.exp(1j * angles), "objective": objective}
        extras = {name: array.reshape(*shape, array.shape[-1]) for name, array in extras.items()}
        steps = np.count_nonzero(np.diff(extras["objective"]), axis=-1)
        return Solution(solution.x, steps, solution.status, gain=1.0, multipliers=solution.multipliers, extras=extras)

    def _angles(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's angles, ``[B, N]``, and the logarithm of its power after each outer iteration."""
        count, elements = blocks.to_surface.shape[:2]
        if self.phases == "random":
            return self._rounded(_random_angles(blocks)), np.zeros((count, 1))
        starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (self.starts, elements))
        tried = blocks.take(np.arange(count).repeat(self.starts))
        angles, trials = self._descend(tried, np.tile(starts, (count, 1)), TRIAL_STEPS)
        if self.bits:
            # Starts often reach the same minimum. Each is rotated by a different fraction of a quantisation step,
            # so that they are rounded to different phases.
            parts = (np.arange(len(angles)) % self.starts / self.starts + 0.5) % 1 - 0.5
            angles, history = self._sweep(tried, self._rounded(angles + parts[:, None] * 2 * np.pi / 2**self.bits))
            best = _best_of_each(history, self.starts)
            return angles[best], history[best]
        best = _best_of_each(trials, self.starts)
        angles, history = self._descend(blocks, angles[best], STEPS)
        return angles, np.hstack([trials[best, :-1], history])

    def _descend(self, blocks: Blocks, angles: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        def log_power(points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            some, angles = blocks.take(rows), points[:, 0]
            power, change = self.power(some.through(angles))
            slope = (np.exp(1j * angles) * np.vecdot(some.to_users.mT.conj(), some.to_surface @ change)).imag
            return np.log(power)[:, None], (slope / power[:, None])[:, None]

        first_step = FIRST_TURN * math.sqrt(angles.shape[-1])
        points, history = descend(log_power, angles[:, None], steps, TOLERANCE, first_step)
        return points[:, 0], history[:, 0]

    def _sweep(self, blocks: Blocks, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotate each element in turn by one step up or down if that saves power. Repeat until no step saves power."""
        assert self.bits
        turns = np.unique(np.array([1, -1]) % 2**self.bits) * 2 * np.pi / 2**self.bits
        history = np.log(self.power(blocks.through(angles))[0])[:, None].repeat(SWEEPS + 1, axis=1)
        rows = np.arange(len(angles))
        for sweep in range(1, SWEEPS + 1):
            some = blocks.take(rows)
            least = history[rows, sweep]
            for element, turn in itertools.product(range(angles.shape[1]), turns):
                trial = angles[rows]
                trial[:, element] += turn
                value = np.log(self.power(some.through(trial))[0])
                fell = value < least - TOLERANCE
                angles[rows[fell]], least[fell] = trial[fell], value[fell]
            history[rows, sweep:] = least[:, None]
            rows = rows[least < history[rows, sweep - 1]]
            if not len(rows):
                break
        return angles, history

    def _rounded(self, angles: np.ndarray) -> np.ndarray:
        if not self.bits:
            return angles
        step = 2 * np.pi / 2**self.bits
        return step * np.round(angles / step)


class RISZF(RISSLP):
    """Zero-forcing, with the phases that give it the least mean power over all symbols. The options are RIS-SLP's.

    >>> import slplink
    >>> hops = {"to_users": [[1, 1j]], "to_surface": [[1], [-1]]}  # [K, N] and [N, Nt]
    >>> problem = slplink.Problem([[2]], [[1], [-1]], slplink.PSK(2), context=hops)
    >>> solution = slplink.RISZF().precode(problem)  # all three paths add in phase: |x| = 1 / 4
    >>> print(abs(solution.x[:, 0]).round(2), solution.extras["phases"].shape)
    [0.25 0.25] (1, 2)
    """

    homogeneous = True

    def signals(self, problem: Problem) -> Solution:
        return ZF().precode(problem)

    def power(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """Return the power tr(T W) and D = 2 H^H W T W, where W = (H H^H)^-1 and T has the targets on its diagonal."""
        H = problem.channel[:, 0]
        targets = problem.amplitude**2
        gram = H @ H.conj().mT
        gains = gram.diagonal(axis1=1, axis2=2).real
        W = np.linalg.inv(gram + np.eye(problem.users) * np.where(gains > 0, RIDGE * gains, 1.0)[:, None])
        return np.abs(W.diagonal(axis1=1, axis2=2)) @ targets, 2 * H.conj().mT @ (W * targets) @ W


def _hops(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the two hops, between the scheme's own inputs and the streams after the combiners."""
    context = problem.context
    to_surface = context[TO_SURFACE] @ context[BASIS] if BASIS in context else context[TO_SURFACE]
    return combined_channel(context.get(COMBINERS), context[TO_USERS]), to_surface


def _as_blocks(problem: Problem) -> Blocks:
    """Return the problem as blocks.

    The highest target becomes 0 dB, so that rounding cannot send two levels of a sweep to different minima.
    """
    outer = problem.blocks_shape
    lead = problem.channel.ndim - 2

    def by_block(array: np.ndarray) -> np.ndarray:
        matrices = array.reshape(problem.channels_shape[: len(outer)] + array.shape[lead:])
        return np.broadcast_to(matrices, outer + array.shape[lead:]).reshape(-1, *array.shape[lead:])

    length = math.prod(problem.batch_shape[len(outer) :])
    symbols = problem.constellation.points[problem.slot_indices].reshape(math.prod(outer), length, problem.users)
    targets_db = np.round(20 * np.log10(problem.amplitude / problem.amplitude.max()), 9)
    flat = Problem(by_block(problem.channel)[:, None], symbols, problem.constellation, targets_db)
    return Blocks(flat, *map(by_block, _hops(problem)))


def _random_angles(blocks: Blocks) -> np.ndarray:
    """Draw angles from a seed that depends on each block's own bytes.

    So a block always gets the same angles, and different blocks get different angles.
    """
    pairs = zip(blocks.to_users, blocks.problem.symbols, strict=True)
    seeds = [zlib.crc32(hop.tobytes() + symbols.tobytes()) for hop, symbols in pairs]
    elements = blocks.to_users.shape[-1]
    return np.reshape([np.random.default_rng(seed).uniform(0, 2 * np.pi, elements) for seed in seeds], (-1, elements))


def _best_of_each(history: np.ndarray, starts: int) -> np.ndarray:
    """Return the row of each block's best start."""
    last = history[:, -1].reshape(-1, starts)
    return starts * np.arange(len(last)) + last.argmin(axis=1)
