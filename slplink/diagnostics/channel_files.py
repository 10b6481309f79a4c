"""Signs that an array is not what it was taken for."""

from collections.abc import Iterator

import numpy as np

from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.files.dependence import averaged
from slplink.channels.files.layout import SIONNA, labelled_axes
from slplink.errors import ChannelWarning

SIONNA_PATHS, QUADRIGA_PATHS = 5, 2
"""The axis on which each has the paths of an impulse response."""
PATH_SPREAD_DB = 6
"""The mean gain of a frequency response changes by less from one OFDM symbol to another."""


def channel_file_warnings(stored: ChannelSet) -> Iterator[str]:
    """Warnings for a run, and for ``slplink inspect``."""
    name = stored.file.name
    axes = stored.layout.axes
    if stored.survey.real:
        yield ChannelWarning.text(
            f"The channels in {name} have no imaginary parts. If those are stored apart, name them with "
            "channel_variable = REAL,IMAG, an axis of parts, or a header such as re,im."
        )
    if (axis := _paths_axis(stored)) is not None:
        yield ChannelWarning.text(
            f"Axis {axis + 1} of {name} seems to hold the paths of an impulse response, and each is simulated as a "
            "channel of its own. Call it paths in channel_axes to sum them, or save a frequency response."
        )
    labels = labelled_axes(stored.shown)
    if any({label, axis} == {"users", "antennas"} for label, axis in zip(labels, axes, strict=False)):
        yield ChannelWarning.text(
            f"{name} calls its axes {','.join(stored.shown.labels)}, but is read as {','.join(axes)}."
        )


def _paths_axis(stored: ChannelSet) -> int | None:
    grid = stored.entries.grid
    if stored.variable.endswith("coeff") and QUADRIGA_PATHS in grid:
        return QUADRIGA_PATHS
    if len(stored.layout.axes) != len(SIONNA) or SIONNA_PATHS not in grid:
        return None
    others = [place for place, axis in enumerate(grid) if axis != SIONNA_PATHS]
    first_user_db = averaged(stored.survey.signatures[..., 0], others)
    found = first_user_db[np.isfinite(first_user_db)]
    return SIONNA_PATHS if len(found) and np.ptp(found) > PATH_SPREAD_DB else None
