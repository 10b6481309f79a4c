"""What the design of an array may read, and two ways to search for a design."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.analog import MATRIX
from slplink.core.problem import power
from slplink.errors import InputError
from slplink.solvers import kernels
from slplink.support.arrays import as_array, frozen

MOST_SUBCARRIERS = 16
"""A search looks at no more subcarriers than this. They are evenly spread over the band."""
RIDGE = 1e-9
SWEEPS = 4


@dataclass(frozen=True)
class KnownChannels:
    """The channels of R blocks, as the transmitter knows them. Each block gets a design of its own.

    Attributes:
        channel: ``[R, F, K, Nt]``, before the design, with a row for each stream. On a flat link F is 1.
        context: the channel's side information, with any estimation error. Each array is ``[R, ...]``.
        amplitude: ``[K]``, the streams' target amplitudes, but for a common factor.
        channel_after: returns the ``channel`` that a design would give. A design is what ``Array.design`` returns.

    >>> import numpy as np, slplink
    >>> class BetterHalf(slplink.Array):
    ...     def design(self, known):  # known.channel is [R, F, K, Nt]
    ...         return known.best({"matrix": half} for half in np.hsplit(np.eye(8), 2))
    >>> results = slplink.run(array=BetterHalf, precoders="ZF", users=2, antennas=8, sinr_db=0, realizations=8)
    >>> results.rows[0]["array"]
    'BetterHalf'
    """

    channel: np.ndarray
    context: Mapping[str, np.ndarray]
    amplitude: np.ndarray
    channel_after: Callable[[Mapping[str, Any]], np.ndarray]

    def power(self, design: Mapping[str, Any]) -> np.ndarray:
        """Return the mean power that zero forcing would need after a design, ``[R]``, but for a common factor."""
        H = self.for_search(self.channel_after(design))
        inverse = np.linalg.inv(H @ H.conj().mT + RIDGE * np.eye(H.shape[-2]))
        return np.einsum("rfkk->r", inverse).real / H.shape[1] / self._gains[:, 0, 0, 0]

    def best(self, candidates: Iterable[Mapping[str, ArrayLike]]) -> dict[str, np.ndarray]:
        """Return the design that gives each block the least ``power``. A candidate has no axis for the blocks."""
        designs = [{name: as_array(value) for name, value in each.items()} for each in candidates]
        if not designs:
            raise InputError("best needs at least one candidate.")
        powers = np.array([self.power(self._for_all_blocks(design)) for design in designs])
        stacks = {name: np.stack([design[name] for design in designs]) for name in designs[0]}
        if MATRIX not in stacks:
            _refuse_without_effect(stacks, powers)
        return {name: stack[powers.argmin(axis=0)] for name, stack in stacks.items()}

    def best_for_each_antenna(self, name: str, values: ArrayLike, least_distance: float = 0.0) -> dict[str, np.ndarray]:
        """Choose a number for each antenna, such as its position or its angle, for a low ``power``.

        An antenna's number must change only that antenna's column of H. The antennas start at their middle values, and
        each in turn then takes its best value.

        Args:
            name: the name under which the channel's ``apply_design`` reads the numbers, ``[..., Nt]``.
            values: what the antennas may take, as ``[points]``, ``[points, Nt]`` or ``[points, R, Nt]``.
            least_distance: by which the numbers of any two antennas must differ.
        """
        count, antennas, values = len(self.channel), self.channel.shape[-1], as_array(values, float)
        values = np.broadcast_to(
            values.reshape(len(values), *[1] * (3 - values.ndim), *values.shape[1:]), (len(values), count, antennas)
        )
        columns = [self.for_search(self.channel_after({name: each})).mT for each in values]
        _refuse_without_effect({name: values}, columns)
        pool = np.concatenate(columns, axis=2)
        options = np.arange(pool.shape[2]).reshape(-1, antennas).T
        places = values.swapaxes(0, 1).reshape(count, -1)
        start = np.tile(options[:, len(values) // 2], (count, 1))
        if (np.diff(np.sort(np.take_along_axis(places, start, axis=1))) < least_distance * (1 - 1e-9)).any():
            raise InputError(f"{name}: the antennas' middle values lie less than {least_distance:g} apart.")
        return {name: np.take_along_axis(places, best_columns(pool, options, places, least_distance, start), axis=1)}

    def for_search(self, channel: np.ndarray) -> np.ndarray:
        """Return a few subcarriers, with each row divided by its target, at a mean gain near 1."""
        some = np.linspace(0, channel.shape[1] - 1, min(channel.shape[1], MOST_SUBCARRIERS)).round().astype(int)
        return channel[:, some] * (1 / (self.amplitude[:, None] * np.sqrt(self._gains)))

    @functools.cached_property
    def _gains(self) -> np.ndarray:
        gains = np.mean(power(self.channel) / self.amplitude**2, axis=(1, 2)) / self.channel.shape[-1]
        return np.where(gains > 0, gains, 1)[:, None, None, None]

    def _for_all_blocks(self, design: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.broadcast_to(value, (len(self.channel), *value.shape)) for name, value in design.items()}


def _refuse_without_effect(candidates: Mapping[str, np.ndarray], results: Sequence[np.ndarray] | np.ndarray) -> None:
    """Different candidates must give different channels. Otherwise a name is probably misspelt."""
    varying = [name for name, values in candidates.items() if (values != values[0]).any()]
    if varying and all(np.array_equal(result, results[0]) for result in results):
        raise InputError(f"the array designs {varying[0]!r}, but the channel's apply_design does not read it.")


def best_columns(
    pool: np.ndarray, options: np.ndarray, places: np.ndarray, least_distance: float, start: np.ndarray
) -> np.ndarray:
    """Call ``kernels.arrays.choose_columns``, and return the chosen indices."""
    chosen, pool, places = np.array(start, np.int64, order="C"), frozen(pool.astype(complex)), frozen(places * 1.0)
    kernels.arrays.choose_columns(pool, frozen(options), places, least_distance * (1 - 1e-9), SWEEPS, chosen)
    return chosen
