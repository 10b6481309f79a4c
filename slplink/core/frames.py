"""Problems on OFDM frames: the one frame that a scheme gets, and the frames that a link sends.

A link holds R frames as one ``Problem``. The L F slots of a frame stand in one row, OFDM symbol after OFDM symbol. So
the power limit, the gain, the receivers and the measures treat a frame as they treat a coherence block.
"""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.context import Context, mapped
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.subcarriers import FLAT, Subcarriers
from slplink.errors import InputError
from slplink.hardware.front_ends import IDEAL
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import as_array, frozen

Kind = TypeVar("Kind", bound=Problem)


class Frame(Problem):
    """L OFDM symbols on one channel. It is the ``Problem`` of their L F slots, and knows the transform to time.

    The transform is unitary. Under a budget P, an OFDM symbol may have the energy F P, on average over the frame.

    Args:
        channel: ``[F, K, Nt]``, from the lowest subcarrier to the highest.
        symbols: ``[L, F, K]``.
        constellation: such as ``slplink.QAM(16)``.
        fft_size: the number N of time samples. The default is the smallest power of two above F.
        others: the other arguments of ``Problem``, such as ``power_budget`` and ``front_end``.

    Attributes:
        grid: the subcarriers, with their ``frequencies`` and their ``bins`` in the transform.
        pilot_symbols: the numbers of the OFDM symbols that carry pilots. They should arrive at their exact points.

    >>> import numpy as np, slplink
    >>> frame = slplink.Frame(np.ones((4, 1, 2)), np.ones((3, 4, 1)), slplink.PSK(2), fft_size=8, power_budget=10)
    >>> samples = frame.to_time(np.ones((3, 4, 2)))  # from [L, F, Nt] to [L, N, Nt]
    >>> print(samples.shape, frame.bins, frame.sample_budget)
    (3, 8, 2) [6 7 1 2] 5.0
    """

    _axes_are_named = True
    pilot_symbols: tuple[int, ...] = ()

    def __init__(
        self,
        channel: ArrayLike,
        symbols: ArrayLike,
        constellation: Constellation,
        fft_size: int | None = None,
        **others: Any,
    ) -> None:
        super().__init__(channel, symbols, constellation, **others)
        if self.channel.ndim != 3 or self.symbols.ndim != 3 or self.symbols.shape[1] != len(self.channel):
            raise InputError(
                f"a frame needs a channel [F, K, Nt] and symbols [L, F, K], not the shapes {self.channel.shape} "
                f"and {self.symbols.shape}."
            )
        self.grid = Subcarriers.centred(len(self.channel), fft_size)

    @property
    def subcarriers(self) -> int:
        """The number F of used subcarriers."""
        return self.grid.count

    @property
    def fft_size(self) -> int:
        """The size N of the transform."""
        return self.grid.fft_size

    @property
    def bins(self) -> np.ndarray:
        """The positions of the subcarriers in the output of ``np.fft.fft``, ``[F]``."""
        return self.grid.bins

    @property
    def sample_budget(self) -> float | None:
        """The limit $P F / N$ on the mean of $|x|^2$ over the time samples, or None without a budget."""
        return None if self.power_budget is None else self.grid.sample_power(self.power_budget)

    def to_time(self, x: ArrayLike) -> np.ndarray:
        """Transform from the subcarriers, ``[L, F, Nt]``, to the time samples, ``[L, N, Nt]``."""
        return self.grid.to_time(as_array(x))

    def from_time(self, samples: ArrayLike) -> np.ndarray:
        """Transform from the time samples, ``[L, N, Nt]``, to the subcarriers, ``[L, F, Nt]``."""
        return self.grid.from_time(as_array(samples))

    def by_subcarrier(self) -> Problem:
        """Return the same slots as F coherence blocks, ``[F, L]``, without the front end."""
        context = mapped(self.context, lambda array: array[:, None])
        return _flat_blocks(self, self.channel[:, None], self.indices.swapaxes(0, 1), context, self.pilot_symbols)


def on_band(problem: Problem, channel: np.ndarray, band: Subcarriers) -> Problem:
    """Return a problem of the batch shape ``[R, L F]`` as frames, on the channel ``[R, F or 1, K, Nt]``."""
    frames = copy.copy(problem)
    frames.channel, frames.band = frozen(channel), band
    return frames


def frame_of(frames: Problem, number: int) -> Frame:
    """Return one of a link's frames."""
    count = frames.band.count
    channel = np.broadcast_to(frames.channel[number], (count, frames.users, frames.antennas))
    context = mapped(frames.context, lambda array: np.broadcast_to(array[number], (count, *array.shape[2:])))
    frame = rearranged(Frame, frames, channel, frames.slot_indices[number].reshape(-1, count, frames.users), context)
    frame.grid, frame.band = frames.band, FLAT
    frame.pilot_symbols = tuple(slot // count for slot in frames.pilot_slots[::count])
    return frame


def first_symbol(frames: Problem) -> Problem:
    """Return the first OFDM symbol of the first frame."""
    first = frames.part(0, slice(1))
    return rearranged(Problem, first, first.channel, first.indices[:, : frames.band.count], first.context)


def coherence_blocks(frames: Problem) -> Problem:
    """Return a link's slots as the blocks that share a channel. On a wideband link those are the subcarriers."""
    if not frames.band.is_wideband:
        return frames
    realizations, count, users, antennas = frames.channel.shape
    channel = frames.channel.reshape(-1, 1, users, antennas)
    indices = frames.slot_indices.reshape(realizations, -1, count, users).swapaxes(1, 2)
    context = mapped(
        frames.context, lambda array: array.repeat(count // array.shape[1], axis=1).reshape(-1, 1, *array.shape[2:])
    )
    pilots = tuple(slot // count for slot in frames.pilot_slots[::count])
    return _flat_blocks(frames, channel, indices.reshape(len(channel), -1, users), context, pilots)


def gathered(frames: Problem, answer: Solution) -> Solution:
    """Convert a solution of ``coherence_blocks(frames)`` into a solution of the frames."""
    if not frames.band.is_wideband:
        return answer

    def in_rows(array: np.ndarray) -> np.ndarray:
        tail = array.shape[2:]
        by_frame = np.broadcast_to(array, answer.status.shape + tail).reshape(*frames.channel.shape[:2], -1, *tail)
        return by_frame.swapaxes(1, 2).copy().reshape(*frames.batch_shape, *tail)

    whole = copy.copy(answer)
    for name in ("x", "iterations", "status", "trace", "multipliers", "exchanged_bits"):
        if (array := getattr(answer, name)) is not None:
            setattr(whole, name, in_rows(array))
    if answer.gain is not None:
        whole.fill_gain(in_rows(answer.user_gain), in_rows(answer.gain_stated))
    if frames.channel.shape[1] > 1:  # otherwise each frame was one block
        whole.extras = {name: in_rows(array) for name, array in answer.extras.items()}
    whole.margin_bound = None  # it holds only for the power that each subcarrier was given
    return whole


def _flat_blocks(
    frames: Problem, channel: np.ndarray, indices: np.ndarray, context: Context, pilots: tuple[int, ...]
) -> Problem:
    """Return the frames' slots as flat blocks without a front end.

    The front end acts later, in time. Only its back-off concerns the subcarriers.
    """
    blocks = rearranged(Problem, frames, channel, indices, context)
    blocks.band, blocks.front_end, blocks._pilot_slots = FLAT, IDEAL, pilots
    if frames.power_budget is not None:
        blocks.power_budget = frames.power_budget * frames.front_end.mean_power
    return blocks


def rearranged(cls: type[Kind], problem: Problem, channel: np.ndarray, indices: np.ndarray, context: Context) -> Kind:
    """Return a problem of another class, with the same target, budget and front end, for these channels and symbols."""
    other = object.__new__(cls)
    vars(other).update(vars(problem))
    other.channel, other.indices, other.context = frozen(channel), frozen(indices), context
    other.symbols = frozen(problem.constellation.points[other.indices])
    other.batch_shape = indices.shape[:-1]
    other._pilot_slots = ()
    return other
