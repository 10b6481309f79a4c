"""The precoding problem, and the checks of an answer that need no solver."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.context import EMPTY, LINK_GAINS, Context, as_context, mapped
from slplink.core.power_groups import GroupLimit, Groups, group_sizes
from slplink.core.power_limit import KEEP_TARGET, SPEND_BUDGET, PowerLimit
from slplink.core.subcarriers import FLAT, Subcarriers
from slplink.errors import InputError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, is_limited, make_front_end
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import AMBIGUOUS_AXES, as_array, common_batch_shape, finite, frozen, lacks_an_axis, scalar

MAX_VIOLATION = 0.01
MAX_GAP_DB = 0.1
"""An optimising scheme calls a slot solved only within these two limits."""
MAX_POWER_RATIO = 1e18
"""A slot that needs this many times the power of its hardest single constraint counts as infeasible."""
LEAST_GAIN = 1e-20
"""If a linear map delivers less than this share of the targets, they lie outside the channel's range."""
TILE = 128
"""The most slots of a coherence block in one matrix product.

The rounding of BLAS depends on the shape of the matrices, so each thread takes whole tiles.
"""
DesignedChannel = Callable[[np.ndarray, Mapping[str, np.ndarray], Mapping[str, np.ndarray]], np.ndarray]
"""From a channel, its context and a scheme's extras to the channel after the design. All have as many leading axes."""


class Problem:
    r"""Symbol slots to precode: minimise $\|x\|^2$ with each entry of $Hx$ in its constructive region.

    With x written as ``[Re x; Im x]`` the constraints are ``A x >= b``, two rows per user. The
    region's apex is ``amplitude * symbol``, where the amplitude is $\sqrt{\mathrm{SINR} \cdot \sigma^2}$.

    Args:
        channel: H, ``[..., K, Nt]``, in $y = Hx + n$.
        symbols: ``[..., K]``, values of ``constellation.points``. Leading axes broadcast against
            the channel's, so ``[K, Nt]`` with ``[L, K]`` is a coherence block.
        constellation: such as ``slplink.PSK(4)``.
        sinr_db, noise_variance: scalars, or one per user.
        power_budget: P, for schemes that balance the SINR under a budget, or that respect it as well as the target.
        power_groups: a number of equal groups of antennas, or their sizes. Each of the G groups has the budget P / G.
        error_variance: the variance of each entry of the true channel around ``channel``, for robust schemes. It is
            one value, or one per user. If the context holds "link_gains", ``[..., K, Nt]``, it is a share of each.
        front_end: the transmitter's limit under that budget: a name such as "1bit", or a ``FrontEnd``.
        context: side information by name. Each array starts with the channel's leading axes, and is cut as the
            channel is: a slot or a block holds its own part.

    Attributes:
        users, antennas, batch_shape: K, Nt, and the leading axes of the slots: ``()`` for one, ``(L,)`` for a block.
        amplitude: ``[K]``.
        indices: ``[..., K]``, the places of the symbols in ``constellation.points``.
        band: the subcarriers. It matters only in the problem of a wideband link, whose batch shape is ``[R, L F]``.
            The channel is then ``[R, F, K, Nt]``, and it repeats in each of the L OFDM symbols.

    The arrays are read-only views, so that no scheme can change what the next one sees.

    >>> import slplink
    >>> problem = slplink.Problem([[1, 0], [0, 1]], [1, -1], slplink.PSK(2), sinr_db=20)
    >>> print(problem.A.shape, problem.b, problem.violation([10, -7.5]))
    (4, 4) [10. 10. 10. 10.] 0.25
    """

    _axes_are_named = False  # as those of a ``Frame`` are
    band: Subcarriers = FLAT
    overall_gain: np.ndarray | float = 1.0  # a link sets it to the mean of |h|^2 over all realizations
    designed_channel: DesignedChannel | None = None  # a link sets it, if its channel depends on a scheme's design
    has_analog_matrix = False  # true in a link's problem, if ``core.analog`` stands between a scheme and the antennas
    has_joint_receivers = False  # a link sets it, if its receivers learn from the pilots how their streams are mixed
    _pilot_slots: tuple[int, ...] = ()  # along the last batch axis, in a block that ``with_pilots`` has made

    def __init__(
        self,
        channel: ArrayLike,
        symbols: ArrayLike,
        constellation: Constellation,
        sinr_db: ArrayLike = 0.0,
        noise_variance: ArrayLike = 1.0,
        *,
        power_budget: float | None = None,
        power_groups: Groups = 1,
        error_variance: ArrayLike = 0.0,
        front_end: str | FrontEnd = IDEAL,
        context: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(constellation, Constellation):
            raise InputError(f"constellation must be one such as slplink.PSK(4), not {constellation!r}.")
        self.constellation = constellation
        self.channel = finite("channel", channel, complex)
        given = finite("symbols", symbols, complex)
        self.batch_shape = common_batch_shape(self.channel.shape, given.shape)
        if not self._axes_are_named and lacks_an_axis(self.channel.shape[:-2], given.shape[:-1]):
            raise InputError(f"channel has shape {self.channel.shape} and symbols {given.shape}: {AMBIGUOUS_AXES}")
        self.users, self.antennas = self.channel.shape[-2:]
        self.indices = frozen(constellation.nearest(given))
        self.symbols = frozen(constellation.points[self.indices])
        if (stray := np.abs(given - self.symbols) > 1e-5).any():  # allows for single precision
            raise InputError(f"symbols: {given[stray][0]:.6g} is not a point of {constellation!r}.")
        self.noise_variance = self._per_user("noise_variance", noise_variance, 1e-100, 1e100)
        error = self._per_user("error_variance", error_variance, 0.0, 1e300)
        self.given_error = error if error.ndim else float(error)
        self.context = EMPTY if context is None else as_context("context", context, self.channel.shape[:-2])
        self._budget_rule: PowerLimit = SPEND_BUDGET
        if type(power_groups) is not int or power_groups != 1:
            self._budget_rule = GroupLimit(sizes=group_sizes(power_groups, self.antennas))
        self._before_front_end = False
        self.front_end = front_end if front_end is IDEAL else make_front_end(front_end)
        self._set_target(sinr_db, power_budget)

    def __copy__(self) -> Self:
        """Return a shallow copy of the problem.

        This is several times faster than the default. That matters because a scheme may get a copy for each slot.
        """
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__.copy()
        return other

    def with_target(self, sinr_db: ArrayLike, power_budget: float | None = None) -> Self:
        """Return the same slots with another target."""
        other = copy.copy(self)
        if power_budget is None and self.before_front_end:  # a scheme's own step towards its answer
            other.front_end = IDEAL
        other._set_target(sinr_db, power_budget)
        return other

    def with_front_end(self, front_end: str | FrontEnd) -> Self:
        """Return the same slots behind another front end."""
        other = copy.copy(self)
        other.front_end = make_front_end(front_end)
        other._set_target(self.sinr_db, self.power_budget)
        return other

    def with_power_rule(self, rule: PowerLimit, before_front_end: bool = False) -> Self:
        """Return the same slots, with another ``PowerLimit`` for the budget."""
        other = copy.copy(self)
        other._budget_rule, other._before_front_end = rule, before_front_end
        return other

    def with_channel(self, channel: np.ndarray) -> Self:
        """Return the same slots on other channels, whose leading axes broadcast to ``batch_shape``."""
        other = copy.copy(self)
        channel = as_array(channel)
        old_axes = self.channel.shape[:-2]
        axes = channel.shape[:-2]
        other.channel = frozen(channel)
        other.antennas = channel.shape[-1]
        if self.context and axes != old_axes:
            axes = np.broadcast_shapes(axes, old_axes)
            other.channel = frozen(np.broadcast_to(channel, axes + channel.shape[-2:]))
            other.context = mapped(self.context, lambda each: np.broadcast_to(each, axes + each.shape[len(old_axes) :]))
        return other

    def with_design(self, extras: Mapping[str, np.ndarray]) -> Self:
        """Return the same slots on the channel that the transmitter expects after the design in a solution's extras."""
        if self.designed_channel is None or not extras:
            return self
        other, axes = copy.copy(self), len(self.batch_shape)
        context = mapped(self.context, lambda array: self._aligned(array, axes))
        other.channel = frozen(self.designed_channel(self._aligned(self.channel, axes), context, extras))
        other.designed_channel, other.has_analog_matrix = None, False
        gains = {LINK_GAINS: context[LINK_GAINS]} if LINK_GAINS in context else EMPTY
        other.context = mapped(gains, lambda array: np.broadcast_to(array, other.channel.shape[:-2] + array.shape[-2:]))
        return other

    def flattened(self) -> Self:
        """Return the slots of a wideband link as those of a flat link. Each gets its subcarrier's channel."""
        if not self.band.is_wideband:
            return self
        other = copy.copy(self)
        other.band = FLAT
        if self.channel.shape[1] > 1:
            other.channel = frozen(in_each_slot(self.channel, self.batch_shape[1]))
            other.context = mapped(self.context, lambda array: in_each_slot(array, self.batch_shape[1]))
        return other

    def with_indices(self, indices: np.ndarray) -> Self:
        """Return the same channels with other symbols, which are given by their places in ``constellation.points``."""
        return self._cut(None, indices)

    def with_pilots(self, slots: tuple[int, ...], indices: np.ndarray) -> Self:
        """Return the blocks with pilot symbols inserted.

        ``indices`` holds the pilots, ``[..., pilots, K]``. ``slots`` holds their positions along the last batch axis,
        in rising order.
        """
        before = np.array(slots) - np.arange(len(slots))
        other = self._cut(None, np.insert(self.slot_indices, before, indices, axis=-2))
        other._pilot_slots = slots
        return other

    @property
    def pilot_slots(self) -> tuple[int, ...]:
        """The places along the last batch axis whose symbols the receivers know."""
        return self._pilot_slots

    def slot(self, index: tuple[int, ...]) -> Self:
        """Return the single slot at an index into ``batch_shape``."""
        return self.flattened()._cut(lambda array: _spread(array, self.batch_shape)[index], self.slot_indices[index])

    @property
    def slots(self) -> int:
        """The number of slots."""
        return math.prod(self.batch_shape)

    @property
    def power_rule(self) -> PowerLimit:
        """The ``PowerLimit`` by which a run scales the answer. By default it spends the budget, if there is one."""
        if self.power_budget is not None:
            return self._budget_rule
        return self._budget_rule.applied("keep") if isinstance(self._budget_rule, GroupLimit) else KEEP_TARGET

    @property
    def power_groups(self) -> tuple[int, ...]:
        """The sizes of the G groups of neighbouring antennas that each have the budget P / G. Usually G is 1."""
        sizes = self._budget_rule.sizes if isinstance(self._budget_rule, GroupLimit) else ()
        return sizes if sum(sizes) == self.antennas else (self.antennas,)  # ``with_channel`` may change the antennas

    @property
    def mean_gain(self) -> np.ndarray | float:
        """The mean of $|h|^2$: one value, or ``[K]``. With "link_gains" it has the channel's leading axes too."""
        return self.context[LINK_GAINS].mean(axis=-1) if self._has_link_gains else self.overall_gain

    @property
    def error_variance(self) -> np.ndarray | float:
        """The variance of the error in an entry of a user's row, on average over the row. See ``mean_gain``."""
        return self.given_error * self.mean_gain if self._has_link_gains else self.given_error

    @property
    def _has_link_gains(self) -> bool:
        return self.context is not EMPTY and LINK_GAINS in self.context

    @property
    def before_front_end(self) -> bool:
        """True in the problem that a scheme is given. Its caller will apply the power limit and the front end."""
        return self._before_front_end

    @property
    def noise_with_error(self) -> np.ndarray:
        """The noise variance, plus the interference that the channel error causes if the budget is spent."""
        return self.noise_variance + self.error_variance * (self.power_budget or 0) * self.front_end.mean_power

    @property
    def capped(self) -> bool:
        """Whether the target holds, with the budget as a limit. Otherwise a run spends the whole budget."""
        return self._budget_rule.mode == "cap"

    @property
    def shared_budget(self) -> bool:
        """Whether the slots of a coherence block share the power budget and one scale."""
        return self._budget_rule.shared_by != "slot" and self._budget_rule.mode != "keep"

    @property
    def shares_budget(self) -> bool:
        """Whether ``shared_budget`` holds, and a block has several slots."""
        return self.shared_budget and bool(self.batch_shape) and self.batch_shape[-1] > 1

    @property
    def slot_indices(self) -> np.ndarray:
        """The array ``indices``, broadcast to all the axes of ``batch_shape``."""
        shape = (*self.batch_shape, self.users)
        return self.indices if self.indices.shape == shape else np.broadcast_to(self.indices, shape)

    @property
    def channels_shape(self) -> tuple[int, ...]:
        """``batch_shape``, with 1 for each axis along which the slots share their channel."""
        sizes = (1,) * (len(self.batch_shape) + 2 - self.channel.ndim) + self.channel.shape[:-2]
        return self.batch_shape if self.band.is_wideband and sizes[-1] > 1 else sizes

    @property
    def blocks_shape(self) -> tuple[int, ...]:
        """``batch_shape`` without its last axis, if the slots along that axis share their channel."""
        shared = self.channel.ndim == 2 or self.channel.shape[-3] == 1
        return self.batch_shape[:-1] if shared else self.batch_shape

    def block(self, index: tuple[int, ...]) -> Self:
        """Return the coherence block at an index into ``blocks_shape``.

        Its ``channel`` is ``[K, Nt]``, and its ``symbols`` are ``[L, K]``.
        """
        indices = self.slot_indices[index].reshape(-1, self.users)
        first_slot = index + (0,) * (len(self.batch_shape) - len(index))
        return self.flattened()._cut(lambda array: _spread(array, self.batch_shape)[first_slot], indices)

    def pieces(self, blocks: bool = False) -> Iterator[Self]:
        """Yield each ``slot``, or each ``block``, in turn.

        This is much faster than calling those methods one by one.
        """
        flat, outer = self.flattened(), self.blocks_shape if blocks else self.batch_shape
        inner = (self.slots // math.prod(outer),) if blocks and self.slots else ()
        channel = _spread(flat._aligned(flat.channel, len(outer)), outer)
        context = {name: _spread(flat._aligned(array, len(outer)), outer) for name, array in flat.context.items()}
        indices = frozen(self.slot_indices.reshape(-1, *inner, self.users))
        symbols = frozen(self.constellation.points[indices])
        for index, own_indices, own_symbols in zip(np.ndindex(outer), indices, symbols, strict=False):
            piece = flat.__copy__()
            piece.batch_shape = inner
            if self._pilot_slots and not inner:
                piece._pilot_slots = ()
            piece.channel = channel[index]
            piece.indices, piece.symbols = own_indices, own_symbols
            if context:
                piece.context = Context({name: array[index] for name, array in context.items()})
            yield piece

    def take(self, positions: np.ndarray | list[int]) -> Self:
        """Return the slots at these positions along the first batch axis."""
        return self.part(0, positions)

    def part(self, axis: int, positions: slice | np.ndarray | list[int]) -> Self:
        """Return the slots at some positions of one batch axis."""
        where = (slice(None),) * axis + (positions,)
        shared = self.channels_shape[axis] == 1
        whole = self.flattened() if axis else self  # a part of a frame is no frame
        return whole._cut(None if shared else lambda array: array[where], self.slot_indices[where])

    def slots_at(self, positions: np.ndarray) -> Self:
        """Return the slots at these positions of the flattened batch, each with its own copy of the channel."""
        shape = self.batch_shape or (1,)
        where = np.unravel_index(positions, shape)
        indices = np.broadcast_to(self.indices, (*shape, self.users))[where]
        flat = self.flattened()
        return flat._cut(lambda array: _spread(array if self.batch_shape else array[None], shape)[where], indices)

    @property
    def normals(self) -> np.ndarray:
        """The normals of the constraints, ``[..., K, 2]``. Row (k, j) of Ax is ``Re(conj(normals[k, j]) (Hx)_k)``."""
        return self.constellation.normals.take(self.indices, axis=0)  # several times faster than indexing

    @property
    def b(self) -> np.ndarray:
        r"""The right-hand side of $Ax \ge b$, ``[..., 2K]``. All its entries are positive."""
        return _rows(self.constellation.offsets.take(self.indices, axis=0)) * self.amplitude.repeat(2)

    @property
    def pinned(self) -> np.ndarray:
        """Which rows are equalities, ``[..., 2K]``. These are the inner coordinates of QAM."""
        return _rows(self.constellation.pinned.take(self.indices, axis=0))

    @property
    def leverage(self) -> np.ndarray:
        """The ratio of b to the target point's distance from its decision boundary, ``[..., 2K]``. For PSK it is 1."""
        return _rows((self.constellation.offsets / self.constellation.clearances).take(self.indices, axis=0))

    @property
    def A(self) -> np.ndarray:
        """The matrix of the constraints, ``[..., 2K, 2Nt]``, which is built on each use.

        For PSK it is the paper's A times sin(pi/M).
        """
        rows = self.normals.conj()[..., None] * self.flattened().channel[..., None, :]
        rows = rows.reshape(*self.batch_shape, 2 * self.users, self.antennas)
        return np.concatenate([rows.real, -rows.imag], axis=-1)

    def received(self, x: np.ndarray) -> np.ndarray:
        """Return Hx, ``[..., K]``.

        These are the noiseless points that signals ``[..., Nt]`` give on the problem's channel.
        """
        return propagate(self.channel, x)

    def margins(self, x: ArrayLike) -> np.ndarray:
        """Return Ax / b, ``[..., 2K]``. A constraint is met exactly at 1."""
        return self.margins_at(self.received(as_array(x)))

    def margins_at(self, received: np.ndarray) -> np.ndarray:
        """Return the margins Ax / b, from noiseless received points of shape ``[..., K]``."""
        return self.reached_at(received) / self.b

    def reached_at(self, received: np.ndarray) -> np.ndarray:
        """Return Ax, ``[..., 2K]``, from the noiseless received points."""
        first, second = (side.take(self.indices) * as_array(received) for side in self.constellation.normals.T.conj())
        reached = np.empty((*first.shape[:-1], 2 * first.shape[-1]))
        reached[..., 0::2], reached[..., 1::2] = first.real, second.real
        return reached

    def violation(self, x: ArrayLike) -> np.ndarray:
        """Return the largest (b - Ax) / b of each slot.

        For an equality, a deviation in either direction is a violation.
        """
        return misses(self.margins(x), self.pinned).max(axis=-1)

    def worst_margin(self, x: ArrayLike, gain: ArrayLike | None = None, phase: ArrayLike | None = None) -> np.ndarray:
        """Return each slot's least distance from a decision boundary, relative to that of a target point.

        For PSK that is the least Ax / b. QAM's boundaries move with the receivers' ``gain``, ``[...]`` or ``[..., K]``.
        None stands for a gain of 1. ``phase`` is that of a ``Solution``.
        """
        gain = as_array(1.0 if gain is None else gain, float)
        if phase is not None:
            x = as_array(x) * np.exp(-1j * as_array(phase))[..., None]
        user_gain = gain if gain.ndim > len(self.batch_shape) else gain[..., None]
        if self.constellation.irregular:
            received = self.received(as_array(x)) / self.amplitude
            return self.constellation.safety(self.indices, received, user_gain).min(axis=-1)
        return self.worst_margin_of(self.margins(x), user_gain)

    def worst_margin_of(self, margins: np.ndarray, user_gain: np.ndarray) -> np.ndarray:
        """Compute ``worst_margin`` from Ax / b and a gain of shape ``[..., K]`` or ``[..., 1]``.

        For an irregular constellation it uses the regions' ``clearances``, which end inside the true boundaries.
        """
        gain = user_gain.repeat(2, axis=-1) if user_gain.shape[-1] > 1 else user_gain
        return (gain * (1 - self.leverage * misses(margins / gain, self.pinned))).min(axis=-1)

    def power_bound(self, multipliers: ArrayLike) -> np.ndarray:
        r"""Return $(b^T \lambda)^2 / \|A^T \lambda\|^2$.

        For any multipliers l, ``[..., 2K]``, this is a lower bound on the power of the optimum.
        """
        multipliers = as_array(multipliers)
        weights = np.where(self.pinned, multipliers, np.maximum(multipliers, 0))
        per_user = (weights.reshape(*weights.shape[:-1], self.users, 2) * self.normals).sum(axis=-1)
        pull = power(propagate(self.channel.swapaxes(-1, -2), per_user.conj()))
        reward = np.maximum((weights * self.b).sum(axis=-1), 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(reward > 0, reward**2 / pull, 0.0)

    def duality_gap_db(self, x: ArrayLike, multipliers: ArrayLike) -> np.ndarray:
        """Return an upper bound on how far the power of x lies above that of the optimum, in dB."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(power(as_array(x)) / self.power_bound(multipliers))

    def certifies(self, x: ArrayLike, multipliers: ArrayLike) -> np.ndarray:
        """Return whether x provably lies within ``MAX_VIOLATION`` and ``MAX_GAP_DB`` of the optimum."""
        return (self.violation(x) <= MAX_VIOLATION) & (self.duality_gap_db(x, multipliers) <= MAX_GAP_DB)

    def __repr__(self) -> str:
        return f"<Problem: {self.users} x {self.antennas}, {self.constellation!r}, batch {self.batch_shape}>"

    def _aligned(self, array: np.ndarray, axes: int) -> np.ndarray:
        """Reshape the channel, or an array of its context, so that it has ``axes`` leading axes.

        An axis along which the slots share the array has the size 1.
        """
        own = self.channel.ndim - 2
        sizes = (1,) * (len(self.batch_shape) - own) + array.shape[:own]
        return array.reshape(sizes[:axes] + array.shape[own:])

    def _cut(self, cut: Callable[[np.ndarray], np.ndarray] | None, indices: np.ndarray) -> Self:
        """Return the problem of the slots whose symbols have these indices.

        ``cut`` selects their part of the channel and of the context. If it is None, both are kept whole.
        """
        other = copy.copy(self)
        axes, other.batch_shape = len(self.batch_shape), indices.shape[:-1]
        other.indices = frozen(indices)
        if self._pilot_slots and other.batch_shape[-1:] != self.batch_shape[-1:]:  # it is no longer a whole block
            other._pilot_slots = ()
        other.symbols = frozen(self.constellation.points[indices])
        if cut:
            other.channel = frozen(cut(self._aligned(self.channel, axes)))
            other.context = mapped(self.context, lambda array: cut(self._aligned(array, axes)))
        return other

    def _set_target(self, sinr_db: ArrayLike, power_budget: float | None) -> None:
        if power_budget is None and is_limited(self.front_end):
            raise InputError(f"the front end {self.front_end!r} needs a power budget: give the Problem a power_budget.")
        self.sinr_db = self._per_user("sinr_db", sinr_db, -300, 300)
        self.power_budget = None if power_budget is None else scalar("power_budget", power_budget, 1e-200)
        if power_budget is not None and self._budget_rule.mode == "keep":  # it has only named the groups
            self._budget_rule = self._budget_rule.applied("spend", "slot")
        amplitude = 10 ** (self.sinr_db / 20) * np.sqrt(self.noise_variance)
        self.amplitude = frozen(np.full(self.users, amplitude))

    def _per_user(self, name: str, value: ArrayLike, low: float, high: float) -> np.ndarray:
        if type(value) in (int, float) and low <= value <= high:  # type: ignore[operator]
            return frozen(np.array(value, float))
        array = finite(name, value, float)
        if array.shape not in ((), (1,), (self.users,)):
            raise InputError(f"{name} has shape {array.shape}: give one value, or {self.users}, one per user.")
        if (outside := (array < low) | (array > high)).any():
            raise InputError(f"{name} = {array[outside][0]:g}: must lie between {low:g} and {high:g}.")
        return array


def propagate(channel: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return Hx for ``[..., K, Nt]`` and ``[..., Nt]``, or for frames, ``[R, F, K, Nt]`` and ``[R, L F, Nt]``.

    A coherence block takes one matrix product for each tile, and a frame takes one for each subcarrier.
    """
    if (channel.ndim, x.ndim) == (4, 3) and 1 < channel.shape[1] < x.shape[1]:
        by_subcarrier = x.reshape(len(x), -1, channel.shape[1], x.shape[-1]).swapaxes(1, 2)
        return (by_subcarrier @ channel.mT).swapaxes(1, 2).reshape(len(x), x.shape[1], -1)
    if channel.ndim > 2 and (channel.shape[-3] != 1 or x.ndim == 1):
        return (channel @ x[..., None])[..., 0]
    transposed = (channel if channel.ndim == 2 else channel[..., 0, :, :]).swapaxes(-1, -2)
    if x.ndim == 1 or x.shape[-2] <= TILE:
        return x @ transposed
    tiles = [x[..., first : first + TILE, :] @ transposed for first in range(0, x.shape[-2], TILE)]
    return np.concatenate(tiles, axis=-2)


def heard(problem: Problem, y: np.ndarray) -> np.ndarray:
    """Return the part of the points that the receivers read: for a real constellation, the real part."""
    is_real = problem.constellation.of_each_stream("is_real")
    return np.where(is_real, y.real, y).astype(complex) if np.any(is_real) else y


def misses(margins: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Return the relative violation of each constraint, from Ax / b."""
    return np.where(pinned, np.abs(1 - margins), 1 - margins)


def power(x: ArrayLike) -> np.ndarray:
    """Return |x|^2 over the last axis."""
    return np.vecdot(x, x).real


def in_each_slot(array: np.ndarray, slots: int) -> np.ndarray:
    """Repeat the values of a frame's subcarriers, ``[R, F, ...]``, for each OFDM symbol."""
    return array[:, np.arange(slots) % array.shape[1]]


def _spread(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array with its leading axes broadcast to this shape."""
    return np.broadcast_to(array, shape + array.shape[len(shape) :])


def _rows(pairs: np.ndarray) -> np.ndarray:
    return pairs.reshape(*pairs.shape[:-2], 2 * pairs.shape[-2])
