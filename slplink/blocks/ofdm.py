"""Any scheme in the place of Sionna's ``RZFPrecoder``."""

from pathlib import Path
from typing import Any

import numpy as np

from slplink import backend
from slplink.blocks.arguments import Tensor, as_constellation, ops
from slplink.blocks.grid_parts import Layout
from slplink.blocks.resource_grid import Budget, GridPrecoder
from slplink.core.power_limit import PowerLimit, make_power_limit
from slplink.errors import ChannelWarning, FailedSlotsWarning, InputError, PartWarning, UnsupportedError, warn
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import make_front_end
from slplink.planning.choices import choose
from slplink.precoders.base import Precoder

NAME = "blocks.OFDMPrecoder"
phy = backend.phy()
Block: Any = phy.Block


class OFDMPrecoder(Block):
    """Precodes an OFDM resource grid, with the inputs, outputs and mean power of Sionna's ``RZFPrecoder``.

    Args:
        resource_grid, stream_management: Sionna's, for one transmitter. Each receive antenna has its own stream.
        constellation: Sionna's, slplink's, or a name.
        scheme: as in ``slplink.run``: a name with options, a ``Precoder`` or its class.
        return_effective_channel: whether to return ``h_effective`` too.
        budget: what shares one gain: a "slot" (one resource element), a "block" (the symbols of a subcarrier),
            or the whole "grid". A scheme with ``solve_frame`` always has one gain for the grid.
        front_end: as in ``slplink.run``. It acts on the grid's time samples, so its emission reaches the guards.
        power_limit: what the budget limits, as a ``slplink.PowerLimit`` or its class. By default it is the total power.
        options: of Sionna's blocks, such as ``precision``.

    Inputs:
        x: ``[batch, 1, streams, symbols, fft_size]``, from ``ResourceGridMapper``.
        h: ``[batch, rx, rx antennas, 1, tx antennas, symbols, fft_size]``.
        alpha: the noise variance, for the pilots and for the schemes that use it. One number.

    Outputs, without gradients:
        x_precoded: ``[batch, 1, tx antennas, symbols, fft_size]``.
        h_effective: ``[batch, rx, rx antennas, 1, streams, symbols, effective subcarriers]``, if asked for.

    Attributes:
        slots, failures: how many data elements it has precoded, and how many of them were not ``ok``.

    >>> import numpy as np
    >>> from sionna.phy import channel, mapping, mimo, ofdm
    >>> from slplink import blocks
    >>> grid = ofdm.ResourceGrid(2, 12, 30e3, 1, 3)  # 2 symbols, 12 subcarriers, 3 streams
    >>> precoder = blocks.OFDMPrecoder(grid, mimo.StreamManagement(np.ones((3, 1), int), 3), "qpsk")
    >>> x = ofdm.ResourceGridMapper(grid)(mapping.QAMSource(2)([5, 1, 3, 24]))
    >>> h = channel.GenerateOFDMChannel(channel.RayleighBlockFading(3, 1, 1, 4), grid)(5)
    >>> tuple(precoder(x, h).shape)
    (5, 1, 4, 2, 12)
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        constellation: Any,
        scheme: Any = "ActiveSet",
        return_effective_channel: bool = False,
        budget: Budget = "block",
        front_end: Any = "ideal",
        power_limit: PowerLimit | type[PowerLimit] = PowerLimit,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self._grid = _read_grid(resource_grid, stream_management)
        self._choice = choose(scheme, Precoder, Path())
        self._front_end_choice = choose("ideal" if front_end is None else front_end, FrontEnd, Path())
        precoder, hardware = self._choice.build(), make_front_end(self._front_end_choice.build())
        parts = self._grid, as_constellation(constellation), precoder
        self._precode = GridPrecoder(*parts, budget, hardware, make_power_limit(power_limit), return_effective_channel)
        self._return_effective_channel = return_effective_channel
        self.slots = self.failures = 0

    def call(self, x: Tensor, h: Tensor, alpha: Any = 0.0) -> Tensor | tuple[Tensor, Tensor]:
        self._check_shapes(tuple(x.shape), tuple(h.shape))
        batch, _, streams, symbols, fft_size = x.shape
        shapes = [[batch, 1, h.shape[4], symbols, fft_size]]
        if self._return_effective_channel:
            shapes.append([batch, *h.shape[1:4], streams, symbols, len(self._grid.subcarriers)])
        outputs = ops.call_numpy(self._run, [ops.as_complex(x), h, ops.tensor(alpha)], shapes, NAME)
        return tuple(outputs) if self._return_effective_channel else outputs[0]

    def _run(self, x: np.ndarray, h: np.ndarray, alpha: np.ndarray) -> list[np.ndarray]:
        self._check_shapes(x.shape, h.shape)
        if not 0 <= alpha.min() == alpha.max() < np.inf:
            raise UnsupportedError(f"{NAME} takes one alpha for the whole call: the noise variance, or 0.")
        channel = h.reshape(len(h), self._grid.streams, *h.shape[4:])
        with self._choice.context(), self._front_end_choice.context():
            sent = self._precode(x[:, 0], channel, float(alpha.max()))
        self.slots += sent.slots
        self.failures += sent.failures.total()
        if sent.failures:
            reasons = ", ".join(sorted(sent.failures))
            warn(
                FailedSlotsWarning.text(
                    f"{NAME}: some slots are not ok ({reasons}). The block's attribute `failures` counts them."
                )
            )
        if sent.pathless:
            warn(ChannelWarning.text(f"{NAME}: a user whose channel is zero gets nothing. The others are served."))
        for warning in dict.fromkeys(sent.warnings):
            warn(PartWarning.text(f"{NAME}: {warning}"))
        if sent.effective_channel is None:
            return [sent.x[:, None]]
        return [sent.x[:, None], sent.effective_channel.reshape(*h.shape[:4], *sent.effective_channel.shape[2:])]

    def _check_shapes(self, x: tuple[int | None, ...], h: tuple[int | None, ...]) -> None:
        grid = self._grid
        symbols = len(grid.pilots)
        batch = x[0] if x else None
        if not _fits(x, (None, 1, grid.streams, symbols, grid.fft_size)):
            raise InputError(f"x has shape {x}; the grid's is [batch, 1, {grid.streams}, {symbols}, {grid.fft_size}].")
        receivers = (grid.streams // grid.streams_per_receiver, grid.streams_per_receiver)
        if not any(_fits(h, (batch, *receivers, 1, None, length, grid.fft_size)) for length in (symbols, 1)):
            raise InputError(
                f"h has shape {h}; expected [{batch or 'batch'}, {receivers[0]}, {receivers[1]}, 1, antennas, "
                f"{symbols}, {grid.fft_size}], with one receive antenna for each stream."
            )


def _fits(shape: tuple[int | None, ...], expected: tuple[int | None, ...]) -> bool:
    """Return whether a shape matches the expected one. None stands for any size."""
    return len(shape) == len(expected) and all(None in (a, b) or a == b for a, b in zip(shape, expected, strict=True))


def _read_grid(resource_grid: Any, streams: Any) -> Layout:
    if not isinstance(resource_grid, phy.ofdm.ResourceGrid) or not isinstance(streams, phy.mimo.StreamManagement):
        raise InputError(f"{NAME} takes Sionna's ResourceGrid and StreamManagement, and then the constellation.")
    if (transmitters := max(resource_grid.num_tx, streams.num_tx)) > 1:
        raise UnsupportedError(
            f"{NAME} serves one transmitter, not {transmitters}: each would have to know the others' symbols."
        )
    count = int(resource_grid.num_streams_per_tx)
    if streams.num_streams_per_tx != count or streams.num_rx * streams.num_streams_per_rx != count:
        raise InputError(
            f"the resource grid has {count} streams, but the stream management has {streams.num_streams_per_tx} "
            f"for {streams.num_rx} receivers."
        )
    pilots = ops.array(resource_grid.pilot_pattern.mask)[0] != 0
    if (pilots != pilots[0]).any():
        raise UnsupportedError(f"{NAME} needs the same pilot mask for all streams, since it precodes them together.")
    subcarriers = np.asarray(resource_grid.effective_subcarrier_ind)
    return Layout(int(resource_grid.fft_size), subcarriers, pilots[0], count, int(streams.num_streams_per_rx))
