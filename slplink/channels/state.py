"""The channels of R realizations: as they are, as the transmitter knows them, and as they change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slplink.channels.ageing import Ageing
from slplink.channels.responses import Response
from slplink.core.context import EMPTY, Context, mapped
from slplink.core.problem import DesignedChannel, propagate
from slplink.support.arrays import frozen

Design = Mapping[str, np.ndarray]
"""The extras of a solution, each ``[R, L or 1, ...]``."""


@dataclass(frozen=True)
class ChannelState:
    """What a channel model has drawn.

    Attributes:
        channel: the true H before any design, ``[R, F, K, Nt]``. On a flat link F is 1.
        estimate: H as the transmitter knows it. F is also 1 if one design and one estimate serve all subcarriers.
        context, estimated_context: the same for the side information, ``[R, 1, ...]``.
        response: on a wideband link, the true H at any frequency.
        ageing: how the true channel changes within a block, if it does.
        designed: applies a design, if the channel depends on one.
        user_rows: the arrays of the context that have been scaled with H, or that age with it. None if H has
            been neither scaled nor aged.
        link_gains: the mean of |h|^2 on each link, ``[R, 1, K, Nt]``, if the model states it.
    """

    channel: np.ndarray
    estimate: np.ndarray
    context: Context
    estimated_context: Context
    response: Response | None = None
    ageing: Ageing | None = None
    designed: DesignedChannel | None = None
    user_rows: tuple[str, ...] | None = None
    link_gains: np.ndarray | None = None

    def matrix(self, design: Design, channel: np.ndarray | None = None, rows: Context = EMPTY) -> np.ndarray:
        """Return the true channel after a design. Another H, and other arrays for the context, may be given."""
        channel = self.channel if channel is None else channel
        return self.designed(channel, {**self.context, **rows}, design) if self.designed and design else channel

    def known_matrix(self, design: Design) -> np.ndarray:
        """Return the channel that the transmitter expects after a design."""
        return (
            self.designed(self.estimate, self.estimated_context, design) if self.designed and design else self.estimate
        )

    def received(self, x: np.ndarray, design: Design) -> np.ndarray:
        """Return the noiseless points, ``[R, L F, K]``, that signals ``[R, L F, Nt]`` give.

        This holds on a flat link. A wideband channel that ages or has late paths needs ``received_in_time``.
        """
        y, ageing = propagate(self.matrix(design), x), self.ageing
        if not ageing:
            return y
        slots = np.arange(x.shape[1])[:, None]
        return ageing.mixed(y, slots, lambda number: propagate(self.matrix(design, *ageing.wave(number)), x))

    def scaled(self, amplitudes: np.ndarray, user_rows: tuple[str, ...]) -> Self:
        """Return the state with each user's rows multiplied by its amplitude, ``[R, K]`` or ``[K]``."""

        def scale(array: np.ndarray) -> np.ndarray:
            return frozen(array * amplitudes.reshape(-1, 1, amplitudes.shape[-1], *[1] * (array.ndim - 3)))

        def in_rows(context: Mapping[str, np.ndarray]) -> Context:
            return Context({name: scale(array) if name in user_rows else array for name, array in context.items()})

        ageing = self.ageing and Ageing(self.ageing.doppler, scale(self.ageing.waves), in_rows(self.ageing.row_waves))
        response = self.response and self.response.scaled(amplitudes)
        gains = None if self.link_gains is None else scale(scale(self.link_gains))
        scaled = self._changed(scale, in_rows)
        return replace(scaled, response=response, ageing=ageing, user_rows=user_rows, link_gains=gains)

    def part(self, rows: slice) -> Self:
        """Return some consecutive realizations."""
        some = self._changed(lambda array: array[rows], lambda context: mapped(context, lambda array: array[rows]))
        response, ageing = self.response and self.response.part(rows), self.ageing and self.ageing.part(rows)
        gains = None if self.link_gains is None else self.link_gains[rows]
        return replace(some, response=response, ageing=ageing, link_gains=gains)

    def _changed(
        self, of_channel: Callable[[np.ndarray], np.ndarray], of_context: Callable[[Context], Context]
    ) -> Self:
        channel = of_channel(self.channel)
        estimate = channel if self.estimate is self.channel else of_channel(self.estimate)
        context, known = of_context(self.context), of_context(self.estimated_context)
        return replace(self, channel=channel, estimate=estimate, context=context, estimated_context=known)
