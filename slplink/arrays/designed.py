"""The built-in arrays. Each is designed for the least power of zero forcing."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from slplink.arrays.base import Array
from slplink.arrays.known import KnownChannels, best_columns
from slplink.channels.geometric import POSITIONS
from slplink.channels.models import Size
from slplink.core.analog import MATRIX
from slplink.core.problem import power
from slplink.errors import InputError
from slplink.solvers import kernels
from slplink.support.arrays import frozen
from slplink.support.options import options

FINEST_TURN_BITS, PHASE_SWEEPS, POWER_STEPS = 5, 2, 4
LEAST_DISTANCE = 0.5
"""In wavelengths. Nearer antennas would be coupled, which no channel model here describes."""
ROUNDING = 1e-6


@options
class WithChains(Array):
    """An array with fewer RF chains than antennas.

    Options:
        chains: their number. By default there is one for each stream.
    """

    chains: Size | None = None

    def chain_count(self, streams: int, antennas: int) -> int:
        if self.chains and self.chains > antennas:
            raise InputError(f"{type(self).__name__} has chains = {self.chains}, but only {antennas} antennas.")
        return self.chains or min(streams, antennas)


@options
class Hybrid(WithChains):
    """Phase shifters between the RF chains and the antennas. One analogue matrix serves all subcarriers.

    Each chain starts in phase with one stream, and the phases are then improved one by one. On a flat channel, two
    chains for each stream with exact phases do all that a fully digital array does.

    Options:
        chains: the number of RF chains. By default there is one for each stream.
        connection: with "full", each chain feeds all antennas. With "partial", it feeds its own block of them.
        phase_bits: the resolution of the phase shifters. By default their phases are exact.

    >>> import slplink
    >>> keys = {"precoders": "ZF", "users": 2, "antennas": 8, "sinr_db": 0, "realizations": 8}  # F is [Nt, chains]
    >>> digital, hybrid = slplink.run(array=["fixed", slplink.Hybrid(chains=4)], **keys).rows
    >>> round(hybrid["power_db"] - digital["power_db"], 3) == 0
    True
    """

    connection: Literal["full", "partial"] = "full"
    phase_bits: Annotated[int, Field(ge=1, le=16)] | None = None

    def design(self, known: KnownChannels) -> Mapping[str, Any]:
        channel = known.for_search(known.channel)
        streams, antennas = channel.shape[-2:]
        chains = self.chain_count(streams, antennas)
        angles = _starting_angles(_strongest_directions(channel), chains, self.connection == "full")
        columns = np.ascontiguousarray(np.exp(1j * self._rounded(angles)) * self._connections(chains, antennas))
        bits = min(self.phase_bits or FINEST_TURN_BITS, FINEST_TURN_BITS)
        turns = np.exp(1j * np.pi * np.r_[1, np.outer(0.5 ** np.arange(1, bits), [1, -1]).ravel()])
        kernels.arrays.turn_phases(frozen(channel), frozen(turns), PHASE_SWEEPS, columns)
        return {MATRIX: columns.mT}

    def check_design(self, design: Mapping[str, np.ndarray], context: Mapping[str, np.ndarray]) -> None:
        if (matrix := design.get(MATRIX)) is None:
            return
        size = np.abs(matrix).max(axis=-2, keepdims=True)
        allowed = size * np.exp(1j * self._rounded(np.angle(matrix))) * self._connections(*matrix.shape[:-3:-1]).T
        if (np.abs(matrix - allowed) > ROUNDING * size).any():
            raise InputError(f"extras[{MATRIX!r}] must hold only the phases and the connections of {self!r}.")

    def _rounded(self, angles: np.ndarray) -> np.ndarray:
        step = 2 * np.pi / 2 ** (self.phase_bits or 0)
        return step * np.rint(angles / step) if self.phase_bits else angles

    def _connections(self, chains: int, antennas: int) -> np.ndarray:
        """Return ``[chains, Nt]``."""
        feeds_all = self.connection == "full"
        return feeds_all | (np.arange(antennas) * chains // antennas == np.arange(chains)[:, None])


def _strongest_directions(channel: np.ndarray) -> np.ndarray:
    """Return the signal ``[R, K, Nt]`` that gives each stream the most power over all subcarriers."""
    by_stream, directions = channel.swapaxes(1, 2), channel[:, channel.shape[1] // 2].conj()
    for _ in range(POWER_STEPS if channel.shape[1] > 1 else 0):
        directions = (by_stream.conj().mT @ (by_stream @ directions[..., None]))[..., 0]
    return directions


def _starting_angles(directions: np.ndarray, chains: int, feeds_all: bool) -> np.ndarray:
    """The streams get the chains in turn. Any direction is the sum of two vectors whose entries have one modulus."""
    streams, antennas = directions.shape[1:]
    rounds, stream = np.divmod(np.arange(chains), streams)
    angles, sizes = np.angle(directions)[:, stream], np.abs(directions)[:, stream]
    if not feeds_all or chains <= streams:
        return angles
    signs = np.where(rounds == 0, stream + streams < chains, -1.0 * (rounds == 1))
    split = np.arccos(sizes / np.maximum(sizes.max(axis=-1, keepdims=True), np.finfo(float).tiny))
    ramps = 2 * np.pi * np.maximum(rounds - 1, 0)[:, None] * np.arange(antennas) / antennas  # new directions
    return angles + signs[:, None] * split + ramps


class Selection(WithChains):
    """Switches that connect each RF chain to one antenna.

    It starts from the strongest antennas, and then exchanges one antenna after another for a better one.

    Options:
        chains: the number of antennas that send. By default there is one for each stream.

    >>> import slplink
    >>> keys = {"precoders": "ZF", "users": 2, "sinr_db": 0, "realizations": 8}  # x stays [Nt]
    >>> slplink.run(array=slplink.Selection(chains=3), antennas=8, **keys).rows[0]["array"]
    'Selection(chains=3)'
    """

    def design(self, known: KnownChannels) -> Mapping[str, Any]:
        pool = known.for_search(known.channel).mT
        count, _, antennas, streams = pool.shape
        chains, numbers = self.chain_count(streams, antennas), np.arange(antennas)
        strongest = np.argsort(-power(pool).sum(axis=1), kind="stable")[:, :chains]
        chosen = best_columns(pool, np.tile(numbers, (chains, 1)), np.tile(numbers, (count, 1)), 1.0, strongest)
        return {MATRIX: numbers[:, None] == np.sort(chosen)[:, None]}

    def check_design(self, design: Mapping[str, np.ndarray], context: Mapping[str, np.ndarray]) -> None:
        if MATRIX in design and any((np.count_nonzero(design[MATRIX], axis=axis) > 1).any() for axis in (-1, -2)):
            raise InputError(f"extras[{MATRIX!r}] must connect each chain to one antenna, which no other chain has.")


@options
class Movable(Array):
    """Antennas that each move along the array, and stay half a wavelength apart. It needs the channel Geometric.

    Options:
        travel: the length of the interval around its place in which an antenna may move, in wavelengths.
        step: the largest distance between two positions that are tried, in wavelengths.

    >>> import slplink
    >>> keys = {"precoders": "ZF", "users": 2, "antennas": 3, "sinr_db": 0, "realizations": 8}  # positions are [Nt]
    >>> fixed, moved = slplink.run(array=["fixed", "Movable"], channel="Geometric(spacing=1)", **keys).rows
    >>> moved["power_db"] < fixed["power_db"]
    True
    """

    travel: Annotated[float, Field(ge=0, le=20)] = 0.5
    step: Annotated[float, Field(ge=0.01)] = 0.05

    def design(self, known: KnownChannels) -> Mapping[str, Any]:
        if POSITIONS not in known.context:
            raise InputError(f"Movable needs a channel whose context holds {POSITIONS!r}, such as Geometric.")
        if (np.diff(np.sort(known.context[POSITIONS])) < LEAST_DISTANCE - ROUNDING).any():
            raise InputError("Movable keeps its antennas half a wavelength apart: give a spacing of 0.5 or more.")
        shifts = self.travel * np.linspace(-0.5, 0.5, 2 * math.ceil(self.travel / 2 / self.step - ROUNDING) + 1)
        return known.best_for_each_antenna(POSITIONS, known.context[POSITIONS] + shifts[:, None, None], LEAST_DISTANCE)

    def check_design(self, design: Mapping[str, np.ndarray], context: Mapping[str, np.ndarray]) -> None:
        if (positions := design.get(POSITIONS)) is None:
            return
        is_far = (np.abs(positions - context[POSITIONS]) > self.travel / 2 + ROUNDING).any(axis=-1)
        is_crowded = (np.diff(np.sort(positions)) < LEAST_DISTANCE - ROUNDING).any(axis=-1)
        if ((is_far | is_crowded) & positions.any(axis=-1)).any():  # a failed slot has zeros
            raise InputError(
                f"extras[{POSITIONS!r}] must keep each antenna within {self.travel / 2:g} of its place, and the "
                "antennas half a wavelength apart."
            )
