"""The paper's proposal: parallel SLP by proximal Jacobian ADMM, in its four forms."""

import dataclasses
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from slplink.core.problem import TILE, Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.precoders.constructive import schedules
from slplink.precoders.constructive.splitting import ROW_NORM, Split, even_cuts
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout, slots_of_channel
from slplink.solvers.processor_units import solve_on_units
from slplink.solvers.quantiser import DOUBLE_BITS, LEAST_CHECKING_BITS, SINGLE_BITS, MessageBits, quantisers_of_pslp
from slplink.support.options import Positive, options

LEAST_SINGLE_TOLERANCE = 1e-6
SUMS = 4
"""The sums to which each unit adds in every iteration, for the tuning and the stopping test."""
MOST_FACTOR_ENTRIES = 2**22
"""The most entries in the blocks' matrices, for all slots that iterate together and cannot share them.

This many entries take 32 MiB.
"""
ADAPTIVE_START, CONSTANT_SHARE = 0.1, 0.2
"""The paper's initial tau_i is a share of another value.

With adaptive tuning, that value is (N - 1) rho. With constant weights, it is Theorem 1's value for the standard term.
"""


class Jacobian(Split):
    """A method whose blocks all update at once. Subclasses choose the kernel's settings."""

    def variant(self, blocks: int) -> dict[str, Any]:
        """Return the fields of ``Settings`` that differ from plain Jacobian ADMM."""
        return {}

    def settings(self, problem: Problem, blocks: int) -> "kernels.pslp_rules.Settings":
        rules = kernels.pslp_rules
        first, second = problem.constellation.normals.T
        orthogonal_rows = np.abs((first.conj() * second).real).max() < 1e-12  # then A'A does not depend on the symbols
        return rules.Settings(
            rho=float(self.rho),
            beta=1.0,
            centralized=True,
            update=rules.SVD,
            coupling=float(self.rho),
            tau_fixed=0.0,
            tau_per_norm=0.0,
            tuning=rules.CONSTANT,
            eta=0.0,
            delta=2.0,
            relaxation=1.0,
            row_norm=ROW_NORM,
            row_factor=self.row_factor(problem),
            shared=bool(orthogonal_rows),
            stopping=self.stopping,
            schedule=schedules.NONE,
        )._replace(**self.variant(blocks))

    def iterate(self, problem: Problem) -> Solution:
        rules = kernels.pslp_rules
        entries, starts = self.split(problem.antennas)
        settings = self.settings(problem, len(starts) - 1)
        if settings.update == rules.DIVIDE and settings.tau_per_norm == 0:  # the blocks then have no effect
            starts = np.arange(len(entries) + 1)
            settings = settings._replace(shared=True)
        blocks = kernel_blocks(entries, starts)
        layout = BatchLayout(problem)
        room = TILE if settings.shared else MOST_FACTOR_ENTRIES // blocks.squares[-1]
        together = max(1, min(layout.slots, TILE, room))
        state = rules.new_state(together, problem.users, blocks, settings.shared)
        return layout.run(kernels.pslp.solve, settings, blocks, state, trace_length=self.trace_length, duals=True)


def kernel_blocks(entries: np.ndarray, starts: np.ndarray) -> "kernels.pslp_rules.Blocks":
    """Return a partition of ``[Re x; Im x]`` in the kernels' interleaved order."""
    part, antenna = np.divmod(entries, len(entries) // 2 or 1)
    squares = np.concatenate([[0], np.cumsum(np.diff(starts) ** 2)])  # where each block's square matrix starts
    return kernels.pslp_rules.Blocks(2 * antenna + part, starts, squares)


@options
class PSLP(Jacobian):
    r"""Proximal Jacobian ADMM, with $P_i = \tau_i I$ (standard) or $\tau_i I - \rho A_i^T A_i$ (prox-linear).

    Options:
        topology: "centralized" updates the multiplier with the slack of the previous x, as a consensus
            node would; "decentralized" with that of the new x.
        beta: the multiplier's damping.
        proximal: "paper" starts $\tau_i$ as the paper's simulations do. "theorem" takes the smallest $\tau_i$ for which
            its Theorem 1 guarantees convergence.
        eta, delta: a step with $\|\Delta u\|^2_Q < \eta \|\Delta u\|^2$ is a sign that $\tau_i$ must grow by the factor
            delta.
        message_bits: the units send quantised differences, with so many bits for each number.
    """

    adaptive: ClassVar[bool]
    topology: Literal["decentralized", "centralized"] = "decentralized"
    beta: Annotated[float, Field(ge=1e-6, lt=2)] = 1.0
    proximal: Literal["paper", "theorem"] = "paper"
    eta: Positive = 1e-4
    delta: Annotated[float, Field(gt=1, le=1e6)] = 2.0
    message_bits: MessageBits | None = dataclasses.field(default=None, repr=False)

    def unit_entries(self, antennas: int) -> tuple[np.ndarray, np.ndarray]:
        """Return what ``split`` does, for the units that send messages. Each block is such a unit."""
        return self.split(antennas)

    def iterate(self, problem: Problem) -> Solution:
        solution, checks = (
            self._with_messages(problem, self.message_bits) if self.message_bits else (self._exactly(problem), 0)
        )
        units, rows = len(self.unit_entries(problem.antennas)[1]) - 1, 2 * problem.users
        sums = SUMS * (SINGLE_BITS if self.message_bits else DOUBLE_BITS)
        check = rows * max(self.message_bits or 0, LEAST_CHECKING_BITS) + 2 * SINGLE_BITS
        row_norms = problem.users * DOUBLE_BITS / slots_of_channel(problem)
        others = self._messages(units) * (solution.iterations * sums + checks * check + row_norms)
        solution.exchanged_bits = np.asarray(solution.iterations * self._coordination_bits(units, rows) + others)
        return solution

    def _exactly(self, problem: Problem) -> Solution:
        return super().iterate(problem)

    def _with_messages(self, problem: Problem, bits: int) -> tuple[Solution, np.ndarray]:
        """Return the solution, and how often the units have checked each slot's certificate."""
        entries, starts = self.split(problem.antennas)
        settings, blocks = self.settings(problem, len(starts) - 1), kernel_blocks(entries, starts)
        state = kernels.pslp_rules.new_state(1, problem.users, blocks, settings.shared)
        units, layout = kernel_blocks(*self.unit_entries(problem.antennas)), BatchLayout(problem)
        senders = kernels.pslp_messages.Senders(units.entries, units.starts, *quantisers_of_pslp(bits))
        checks = np.zeros((layout.channels, layout.slots))
        arguments = settings, blocks, state, senders, checks
        solution = layout.run(kernels.pslp_messages.solve, *arguments, trace_length=self.trace_length, duals=True)
        return solution, layout.restore(checks)

    def _messages(self, units: int) -> int:
        """Return how many messages it takes for each unit to tell all others, and any consensus node."""
        return units * (units - (self.topology != "centralized"))

    def _coordination_bits(self, units: int, rows: int) -> int:
        """Return the bits of the vectors in one iteration. A consensus node sends c and lambda in full."""
        share = rows * self.message_bits + SINGLE_BITS if self.message_bits else rows * DOUBLE_BITS
        return self._messages(units) * share + (self.topology == "centralized") * 2 * units * rows * DOUBLE_BITS

    def variant(self, blocks: int) -> dict[str, Any]:
        rules = kernels.pslp_rules
        update = {None: rules.DIVIDE, "svd": rules.SVD, "inversion": rules.INVERSION}[getattr(self, "update", None)]
        linear = update == rules.DIVIDE
        share = blocks / (2 - self.beta)  # tau_i = rho (fixed + per_norm |A_i|^2)
        if self.proximal == "theorem":
            fixed = 0.0
            per_norm = share if linear else max(share - 1, 0)
        elif self.adaptive:
            fixed, per_norm = ADAPTIVE_START * max(blocks - 1, 1), 0.0  # doubling would never move a zero
        else:
            fixed = 0.0
            per_norm = CONSTANT_SHARE * max(share - 1, 0)
        guarded = getattr(self, "safeguard", False) and self.proximal == "paper"
        constant_tuning = rules.SAFEGUARDED if guarded else rules.CONSTANT
        return {
            "beta": float(self.beta),
            "centralized": self.topology == "centralized",
            "update": update,
            "tau_fixed": float(self.rho * fixed),
            "tau_per_norm": float(self.rho * per_norm),
            "tuning": rules.ADAPTIVE if self.adaptive else constant_tuning,
            # Above the weight that Q gives the multiplier, no tau would ever pass the test.
            "eta": min(float(self.eta), (2 - self.beta) / (2 * self.rho * self.beta**2)),
            "delta": float(self.delta),
        }

    def describe(self, problem: Problem) -> dict[str, float]:
        """Return the flops of the largest unit and the total bits sent, per iteration.

        Each block has its own processor unit.
        """
        sizes = np.diff((self.unit_entries if self.message_bits else self.split)(problem.antennas)[1])
        N = len(sizes)
        n = int(sizes.max())
        m = 2 * problem.users
        solve = {None: 0, "svd": 4 * n**2, "inversion": n**3 / 3 + 3 * n**2}[getattr(self, "update", None)]
        centralized = self.topology == "centralized"
        # This counts two products, the sum of the N shares of Ax, and w.
        # Without a consensus node, it also counts c (twice) and lam.
        flops = 4 * m * n + solve + 5 * n + (N - 1) * m + (4 if centralized else 16) * m
        return {"unit_flops": flops, "coordination_bits": self._coordination_bits(N, m)}


@options
class Standard(PSLP):
    """The standard proximal term.

    Options:
        update: "svd" decomposes each $A_i^T A_i$ once; "inversion" solves each block's system in every iteration.
    """

    update: Literal["svd", "inversion"] = "svd"


@options
class Constant(PSLP):
    r"""Constant proximal weights.

    Options:
        safeguard: the paper's $\tau_i$ can be too small to converge. If the iterates blow up, or keep failing
            the Q-norm test, start again with a larger $\tau_i$.
    """

    adaptive = False
    safeguard: bool = True


class PSLPSA(Standard):
    """PSLP with the standard proximal term and adaptive tuning.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.PSLPSA(blocks=2).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = adaptive = True


@options
class PSLPSC(Standard, Constant):
    """PSLP with the standard proximal term and constant weights.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.PSLPSC(blocks=2).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True


@options
class PSLPLA(PSLP):
    """PSLP with the prox-linear term and adaptive tuning: the paper's inverse-free PIF-SLP.

    Options:
        schedule: "learned" begins with a trained rho and tau for each iteration. The paper's rule is used after the
            schedule ends or fails, and for a load or constellation that no schedule was trained for.
        precision: the precision of the two products with the channel. "single" is faster, and its answer is still
            certified in double precision. It refuses a tolerance between 0 and 1e-6.
        units: the antennas are split among this many processor units, and threads work on them within one slot.
            With ``message_bits``, these units send the messages, and one thread does their work.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.PSLPLA(rho=0.1).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = adaptive = True
    schedule: Literal["paper", "learned"] = "paper"
    precision: Literal["double", "single"] = dataclasses.field(default="double", repr=False)
    units: Annotated[int, Field(ge=1, le=1024)] | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        trained_with = {"scaling": "rows", "topology": "decentralized", "beta": 1.0, "proximal": "paper"}
        for name, value in trained_with.items():
            if self.schedule == "learned" and getattr(self, name) != value:
                raise InputError(f"schedule='learned' was trained with {name}={value!r}, not {getattr(self, name)!r}.")
        if self.proximal == "theorem" and self.is_on_units:
            raise InputError("proximal='theorem' needs units=1 and precision='double'.")
        if self.precision == "single" and self.message_bits:
            raise InputError("message_bits needs precision='double'.")
        if self.precision == "single" and 0 < self.tolerance < LEAST_SINGLE_TOLERANCE:
            raise InputError(
                f"tolerance = {self.tolerance:g}: precision='single' cannot reach less than {LEAST_SINGLE_TOLERANCE:g}."
            )

    @property
    def is_on_units(self) -> bool:
        """Whether the kernel of the processor units runs this scheme, one slot after another."""
        return (self.units or 1) > 1 or self.precision == "single"

    def unit_entries(self, antennas: int) -> tuple[np.ndarray, np.ndarray]:
        if self.units is None:
            return super().unit_entries(antennas)
        return np.arange(2 * antennas).reshape(2, -1).T.ravel(), 2 * even_cuts(antennas, self.units)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if (self.units or 1) > problem.antennas:
            raise InputError(
                f"units = {self.units}: each unit needs an antenna, and there are only {problem.antennas}."
            )

    def _exactly(self, problem: Problem) -> Solution:
        if not self.is_on_units:
            return super()._exactly(problem)
        settings = self.settings(problem, len(self.split(problem.antennas)[1]) - 1)
        first_antennas = even_cuts(problem.antennas, self.units or 1)
        dtype = np.float32 if self.precision == "single" else np.float64
        return solve_on_units(problem, settings, first_antennas, dtype, self.trace_length)

    def settings(self, problem: Problem, blocks: int) -> "kernels.pslp_rules.Settings":
        schedule = schedules.learned_schedule(problem) if self.schedule == "learned" else schedules.NONE
        return super().settings(problem, blocks)._replace(schedule=schedule)


class PSLPLC(Constant):
    """PSLP with the prox-linear term and constant weights.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.PSLPLC(blocks=2).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True
