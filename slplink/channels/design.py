"""A channel that depends on a scheme's design, such as the phases of a reflecting surface."""

import functools
from collections.abc import Mapping

import numpy as np

from slplink.channels.models import Channel
from slplink.core.context import Context
from slplink.core.problem import DesignedChannel, in_each_slot
from slplink.errors import InputError
from slplink.support import returned_arrays
from slplink.support.parts import overrides


def design_of(model: Channel) -> DesignedChannel | None:
    """Return the function that applies a design to the model's channels, or None if they depend on no design."""
    return functools.partial(_designed, model) if overrides(model, Channel, "apply_design") else None


class _Extras(dict[str, np.ndarray]):
    def __missing__(self, name: str) -> np.ndarray:
        raise InputError(
            f"apply_design reads extras[{name!r}], but a scheme returns only {', '.join(self)}. If that scheme has no "
            f"design, begin apply_design with: if {name!r} not in extras: return channel"
        )


def _designed(
    model: Channel, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Call ``apply_design`` with the same two leading axes on every array, also for a single slot or block."""
    axes = channel.ndim - 2
    given = np.max([array.shape[:axes] for array in (channel, *context.values(), *extras.values())], axis=0)
    leading = (1,) * (2 - axes) + tuple(map(int, given))

    def spread(array: np.ndarray) -> np.ndarray:
        array = array[(None,) * (2 - axes)]
        if 1 < array.shape[1] < leading[1]:  # it has a value for each subcarrier
            array = in_each_slot(array, leading[1])
        return np.broadcast_to(array, leading + array.shape[2:])

    context, extras = ({name: spread(array) for name, array in each.items()} for each in (context, extras))
    matrices = model.apply_design(spread(channel), Context(context), _Extras(extras))
    return returned_arrays.values(model, "apply_design", matrices, leading + channel.shape[-2:])[(0,) * (2 - axes)]
