"""What a precoder returns."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from slplink.core.context import named_arrays
from slplink.core.problem import Problem, power
from slplink.errors import InputError, PrecoderError
from slplink.support.arrays import as_array, filled, times_real


class Status(StrEnum):
    """The outcome of a slot.

    x is sent as it is, whatever the status. The built-in schemes set x to zero for the statuses from INFEASIBLE to
    ERROR. MaxMargin also does so for NO_MARGIN on a convex set.

    >>> import slplink
    >>> twins = slplink.Problem([[1, 0], [1, 0]], [1, -1], slplink.PSK(2))  # one channel, opposite symbols
    >>> print(slplink.ActiveSet().precode(twins).status == slplink.Status.INFEASIBLE)
    True
    """

    SOLVED = "solved"
    ITERATION_LIMIT = "iteration limit"
    UNCERTIFIED = "uncertified"  # the scheme stopped, but its answer fails the optimality check
    INFEASIBLE = "infeasible"
    SINGULAR = "singular channel"
    DIVERGED = "diverged"
    ERROR = "error"  # the scheme raised an exception, or returned NaN or a wrong shape
    NO_MARGIN = "no margin"  # the best signal found leaves a user on the wrong side of a boundary, even without noise
    OVER_BUDGET = "over budget"  # the target takes more power than the budget, so x is scaled down to it
    NO_TARGET = "no fitting target"  # no SINR target makes the scheme spend the budget, so the nearest x is rescaled
    LEAKS = "ACLR too low"  # the frame misses the floor that the scheme was given for its ACLR


TRACE_COLUMNS = ("primal_gap", "dual_gap", "power", "violation")
STATUS_TEXT = "U24"
"""The array type of statuses, with room for a scheme's custom status texts."""
_SOLVED = np.array(Status.SOLVED)


class FilledGain(NamedTuple):
    array: np.ndarray  # the very array that became ``Solution.gain``
    derived: np.ndarray  # [..., K or 1]: its values at that time, or NaN in the slots where the scheme stated them


@dataclass(eq=False)
class Solution:
    """Transmit signals for a problem's slots.

    Attributes:
        x: ``[..., Nt]``.
        iterations, status: ``[...]``; one value stands for all slots.
        trace: ``[..., T, 4]`` or None: ``TRACE_COLUMNS`` after each iteration. A slot that stopped
            before T repeats its last row.
        gain: what receivers are told: user k's point arrives near ``gain * amplitude[k] * symbols[k]``.
            One value, ``[...]`` for each slot, or ``[..., K]`` for each user. None states no gain. A link then
            takes 1 under an SINR target, and derives the gain from x under a power budget.
        untimed_seconds: work that serves the comparison and is not charged to the scheme.
        filled_gain: None, or what slplink has filled into ``gain``. Any other gain is stated. A scheme must not set it.
        margin_bound: ``[...]`` or None: no signal that the front end can send has a larger ``problem.worst_margin``.
            In a block that shares its budget, that holds for the slot's share of the power and for the common gain.
        phase: ``[...]`` or None: with a stated gain, the phase rotation of a slot's points, in radians. Receivers
            are told this rotation, and undo it. It serves front ends that cannot rotate x.
        multipliers: l, ``[..., 2K]``, or None from a scheme that has none. At the optimum 2 [Re x; Im x] = A'l.
            They are zero in a silent slot.
        exchanged_bits: ``[...]`` or None: all bits that a distributed scheme's units send to each other for the slot.
        extras: a design's other results by name, for ``Channel.matrix`` and the evaluator. Each array starts with
            the axes of the slots, where a size of 1 stands for all: a block's phases are ``[1, N]``.
        samples: in the outcome of a wideband link, what the antennas sent in time, ``[R, L, fft_size, Nt]``, without
            the prefix. x then holds the part on the used subcarriers. A scheme must not set it.

    >>> import slplink
    >>> solution = slplink.Solution([[3, 4j], [0, 0]], status=["solved", "infeasible"])
    >>> print(solution.power, solution.ok)
    [25.  0.] [ True False]
    """

    x: np.ndarray
    iterations: Any = 0
    status: Any = Status.SOLVED
    trace: np.ndarray | None = None
    gain: Any = None
    untimed_seconds: float = 0.0
    _: KW_ONLY
    margin_bound: Any = None
    phase: Any = None
    multipliers: Any = None
    exchanged_bits: Any = None
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    samples: np.ndarray | None = field(default=None, repr=False)
    filled_gain: FilledGain | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.x = as_array(self.x, complex)
        shape = self.x.shape[:-1]
        self.iterations = filled(shape, as_array(self.iterations), int)
        self.status = filled(shape, self.status, STATUS_TEXT)
        self.trace = None if self.trace is None else as_array(self.trace, float)
        was_filled = self.filled_gain if self.filled_gain and self.filled_gain.array is self.gain else None
        self.gain = None if self.gain is None else _gain(self.gain, shape)
        self.filled_gain = was_filled and was_filled._replace(array=self.gain)  # ``dataclasses.replace`` hands it on
        self.margin_bound = None if self.margin_bound is None else filled(shape, as_array(self.margin_bound), float)
        self.phase = None if self.phase is None else filled(shape, as_array(self.phase), float)
        if self.exchanged_bits is not None:
            self.exchanged_bits = filled(shape, as_array(self.exchanged_bits), float)
        if self.multipliers is not None:
            self.multipliers = _multipliers(self.multipliers, shape)
        self.extras = _extras(self.extras, shape) if self.extras is not None and len(self.extras) else {}

    @property
    def user_gain(self) -> np.ndarray:
        """``gain`` with an axis for the users, ``[..., K]`` or ``[..., 1]``. Without a gain it is 1."""
        slots, gain = self.x.shape[:-1], 1.0 if self.gain is None else self.gain
        if type(gain) is not np.ndarray or gain.dtype != float or slots not in (gain.shape, gain.shape[:-1]):
            gain = _gain(gain, slots)  # it was assigned later, in any form that the constructor takes
        return gain if gain.ndim > len(slots) else gain[..., None]

    @property
    def gain_stated(self) -> np.ndarray:
        """True in the slots for which the scheme has stated the gain."""
        if self.filled_gain is None or self.filled_gain.array is not self.gain:
            return filled(self.x.shape[:-1], self.gain is not None, bool)
        return np.asarray((self.user_gain != self.filled_gain.derived).any(axis=-1))

    @property
    def ok(self) -> np.ndarray:
        """True where the scheme delivered what it promises."""
        return np.asarray(self.status == _SOLVED)

    @property
    def power(self) -> np.ndarray:
        r"""The transmit power $\|x\|^2$ of each slot."""
        return power(self.x)

    def scaled(self, factor: float) -> Self:
        """Return a homogeneous scheme's solution for an amplitude that is larger by a factor."""
        other = self.amplified(factor)
        other.gain, other.filled_gain = self.gain, self.filled_gain  # they are relative to the target amplitude
        other.margin_bound = self.margin_bound
        return other

    def amplified(self, factor: np.ndarray | float) -> Self:
        """Return the solution after an amplifier, with one factor or one for each slot. The gain grows with x."""
        other = copy.copy(self)
        factor = as_array(factor)
        other.x = times_real(self.x, factor[..., None])
        other.fill_gain(self.user_gain * factor[..., None], self.gain_stated)
        if self.margin_bound is not None:
            other.margin_bound = np.asarray(self.margin_bound * factor)
        if self.multipliers is not None:
            other.multipliers = self.multipliers * factor[..., None]
        if self.samples is not None:  # a frame has one factor
            other.samples = self.samples * factor[..., None, None]
        if self.trace is not None:
            other.trace = self.trace.copy()
            other.trace[..., TRACE_COLUMNS.index("power")] *= factor[..., None] ** 2
        return other

    def part(self, rows: slice | np.ndarray, axis: int = 0) -> Self:
        """Return the slots at some positions of one batch axis."""
        other, where = copy.copy(self), (slice(None),) * axis + (rows,)
        for name in ("x", "iterations", "status", "trace", "margin_bound", "phase", "multipliers", "exchanged_bits"):
            if (array := getattr(self, name)) is not None:
                setattr(other, name, array[where])
        if self.gain is not None:
            other.fill_gain(self.user_gain[where], self.gain_stated[where])
        if self.samples is not None and axis == 0:
            other.samples = self.samples[rows]
        other.extras = {name: each if each.shape[axis] == 1 else each[where] for name, each in self.extras.items()}
        return other

    def state_gain(self, gain: np.ndarray, usable: np.ndarray) -> None:
        """State the gain in the slots where it is usable. In the other slots it will be derived."""
        self.gain = None
        self.fill_gain(np.where(usable, gain, 1.0)[..., None], as_array(usable))

    def fill_gain(self, user_gain: np.ndarray, stated: np.ndarray) -> None:
        """Set the gain of every slot, ``[..., K or 1]``. It counts as the scheme's own where ``stated`` is true."""
        has_user_axis = user_gain.shape[-1] > 1 or np.ndim(self.gain) == user_gain.ndim
        self.gain = user_gain if has_user_axis else user_gain[..., 0]
        self.filled_gain = FilledGain(self.gain, np.where(stated[..., None], np.nan, user_gain))

    def silence(self, where: np.ndarray | tuple[int, ...], status: Status | np.ndarray) -> None:
        """Send nothing in the chosen slots, and say why."""
        self.x[where] = 0
        self.status[where] = status
        if self.multipliers is not None:
            self.multipliers[where] = 0

    @classmethod
    def collect(cls, problem: Problem, solve: Callable[[Problem], "Solution"]) -> Self:
        """Solve a whole problem, one slot after another."""
        return cls.join(problem, [solve(slot) for slot in problem.pieces()])

    @classmethod
    def join(cls, problem: Problem, pieces: Sequence["Solution"]) -> Self:
        """Return the solution of a whole problem from those of its slots, or of its blocks, in order."""

        def gather(arrays: list[np.ndarray], *tail: int) -> np.ndarray:
            return np.reshape(arrays, problem.batch_shape + tail)

        whole = cls.combined(problem, pieces, gather)
        whole.extras = {name: _joined_extra(problem, pieces, each) for name, each in extra_arrays(pieces).items()}
        if problem.designed_channel and whole.extras:
            refuse_missing_design(problem, whole, pieces)
        return whole

    @classmethod
    def combined(cls, problem: Problem, pieces: Sequence["Solution"], gather: Callable[..., np.ndarray]) -> Self:
        """Return the pieces as one solution, without extras.

        ``gather(arrays, *tail)`` joins arrays that end in these axes.
        """
        whole = cls(
            gather([piece.x for piece in pieces], problem.antennas),
            gather([piece.iterations for piece in pieces]),
            gather([piece.status for piece in pieces]),
            untimed_seconds=sum(piece.untimed_seconds for piece in pieces),
        )
        if any(piece.gain is not None for piece in pieces):
            gains = [piece.user_gain for piece in pieces]
            if (width := max(gain.shape[-1] for gain in gains)) > 1:
                gains = [np.broadcast_to(gain, (*gain.shape[:-1], width)) for gain in gains]
            whole.fill_gain(gather(gains, width), gather([piece.gain_stated for piece in pieces]))
        if length := max((piece.trace.shape[-2] for piece in pieces if piece.trace is not None), default=0):
            whole.trace = gather([hold(piece.trace_or_zeros(), length) for piece in pieces], length, len(TRACE_COLUMNS))
        for name, absent in (("margin_bound", np.nan), ("phase", 0.0), ("multipliers", 0.0), ("exchanged_bits", 0.0)):
            arrays = [getattr(piece, name) for piece in pieces]
            if any(array is not None for array in arrays):
                arrays = _completed(pieces, arrays, absent)
                setattr(whole, name, gather(arrays, *arrays[0].shape[pieces[0].status.ndim :]))
        return whole

    def turned_back(self, received: np.ndarray) -> np.ndarray:
        """Return points, ``[..., K]``, as receivers see them after undoing ``phase``."""
        return received if self.phase is None else received * np.exp(-1j * self.phase)[..., None]

    def trace_or_zeros(self) -> np.ndarray:
        """Return ``trace``, or one row of zeros for each slot if there is none."""
        return np.zeros((*self.status.shape, 1, len(TRACE_COLUMNS))) if self.trace is None else self.trace


def extra_arrays(pieces: Sequence[Solution]) -> dict[str, list[np.ndarray]]:
    """Return the extras of each piece, with the same shape in all pieces.

    If a piece lacks an extra, as a failed piece does, it gets zeros.
    """
    found = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.extras):
        arrays = _completed(pieces, [piece.extras.get(name) for piece in pieces], 0)
        if len({array.shape[piece.status.ndim :] for piece, array in zip(pieces, arrays, strict=True)}) > 1:
            raise PrecoderError(f"extras[{name!r}] has another shape in some slots than in others.")
        found[name] = arrays
    return found


def refuse_missing_design(problem: Problem, whole: Solution, pieces: Sequence[Solution]) -> None:
    """Refuse pieces that send without the design of the others, unless the zeros that they get mean no design."""
    for name, array in whole.extras.items():
        lacks = np.array([name not in piece.extras and piece.x.any() for piece in pieces])
        if not lacks.any():
            continue
        with_zeros = problem.with_design(whole.extras | {name: np.zeros_like(array)}).received(whole.x)
        if np.allclose(with_zeros, problem.with_design(whole.extras).received(whole.x), atol=0):
            continue  # it is no part of the design
        found, undesigned = (y.reshape(len(pieces), -1)[lacks] for y in (with_zeros, problem.received(whole.x)))
        if not np.allclose(found, undesigned, atol=0):
            raise PrecoderError(
                f"the scheme returns extras[{name!r}] only for some slots, and the channel depends on it. Return it "
                "every time. Where nothing is designed, give the value that leaves the channel as it is."
            )


def _completed(pieces: Sequence[Solution], arrays: list[Any], absent: float) -> list[np.ndarray]:
    """Return the pieces' arrays. Each None is replaced by an array that is filled with ``absent``."""
    pairs = list(zip(pieces, arrays, strict=True))
    tail = next(array.shape[piece.status.ndim :] for piece, array in pairs if array is not None)
    return [np.full(piece.status.shape + tail, absent) if array is None else array for piece, array in pairs]


def _joined_extra(problem: Problem, pieces: Sequence[Solution], arrays: list[np.ndarray]) -> np.ndarray:
    """Join one extra of all pieces into the problem's batch shape.

    The last of those axes has size 1 if the slots of each block share the value.
    """
    slots = pieces[0].status.shape
    tail = arrays[0].shape[len(slots) :]
    whole = np.reshape([np.broadcast_to(array, slots + tail) for array in arrays], problem.batch_shape + tail)
    by_block = slots and slots[-1] > 1 and slots[-1] == problem.batch_shape[-1]
    if by_block and all(array.shape[len(slots) - 1] == 1 or not array.any() for array in arrays):
        return whole.take([0], axis=len(problem.batch_shape) - 1)
    return whole


def hold(trace: np.ndarray, length: int) -> np.ndarray:
    """Return a trace, ``[..., T, 4]``, lengthened by repeating its last row."""
    trace = np.asarray(trace)
    return trace[..., np.minimum(np.arange(length), trace.shape[-2] - 1), :]


def _gain(given: Any, slots: tuple[int, ...]) -> np.ndarray:
    """Return a stated gain with the shape of the slots, and a last axis for the users if it has one."""
    gain = as_array(given)
    if gain.dtype.kind == "c":
        if (np.abs(gain.imag) > 1e-5 * np.abs(gain.real)).any():  # allows for rounding in single precision
            raise PrecoderError("the gain is complex, but receivers do not correct a phase: rotate x instead.")
        gain = gain.real
    if gain.ndim == 0 or gain.shape == slots:
        return filled(slots, gain, float)
    shape = (*slots, gain.shape[-1]) if gain.ndim > len(slots) else slots
    fits = gain.ndim == len(shape) and all(size in (1, full) for size, full in zip(gain.shape, shape, strict=True))
    if not fits:
        raise PrecoderError(
            f"the gain has shape {gain.shape}: give one number, or the shape {slots} for one gain in each slot. Add a "
            "last axis for one gain per user. An axis of size 1 is broadcast."
        )
    return filled(shape, gain, float)


def _multipliers(given: Any, slots: tuple[int, ...]) -> np.ndarray:
    multipliers = as_array(given)
    if multipliers.dtype.kind not in "iuf" or multipliers.ndim == 0 or multipliers.shape[:-1] != slots:
        raise PrecoderError(f"the multipliers must be real numbers, of shape {slots} and one more axis of size 2K.")
    return multipliers.astype(float, copy=False)


def _extras(given: Any, slots: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Check the extras and return copies of them, since the scheme may use its arrays again."""
    try:
        extras = named_arrays("extras", given)
    except InputError as error:
        raise PrecoderError(str(error)) from None
    for name, array in extras.items():
        if array.ndim < len(slots) or any(
            size not in (1, full) for size, full in zip(array.shape, slots, strict=False)
        ):
            raise PrecoderError(
                f"extras[{name!r}] has shape {array.shape}, but must start with the axes of the slots, {slots}. An "
                "axis of size 1 is broadcast: for one value in a whole block, give value[None]."
            )
    return extras
