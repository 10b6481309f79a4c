"""Checks for signs that the array in a channel file has been misinterpreted."""

from collections.abc import Iterator

import numpy as np

from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.files.layout import labelled_axes
from slplink.channels.normalization import with_unit_gains
from slplink.errors import ChannelWarning

SINGULAR = 1e5
"""The condition number of a matrix that is singular but for rounding in single precision, with equal gains."""
TRIED_MATRICES, MOST_TRIED_SIZE = 9, 256


def channel_file_warnings(stored: ChannelSet) -> Iterator[str]:
    """Yield warnings for a run, and for ``slplink inspect``."""
    name = stored.file.name
    axes = stored.layout.axes
    if stored.survey.real:
        yield ChannelWarning.text(
            f"The channels in {name} have no imaginary parts. If the imaginary parts are stored separately, name them "
            "with channel_variable = REAL,IMAG, an axis of parts, or a header such as re,im."
        )
    if suspect := stored.paths_suspect:
        yield ChannelWarning.text(
            f"Axis {suspect.axis + 1} of {name} may hold the paths or taps of an impulse response, since "
            f"{suspect.evidence}. Each is simulated as a channel of its own. To sum them, name that axis paths in "
            "channel_axes."
        )
    if not (stored.layout.given or stored.pool) and _mostly_singular(stored):
        yield ChannelWarning.text(
            f"Read as {','.join(axes)}, most matrices of {name} are singular. That happens if subcarriers or symbols "
            "are taken for users or antennas. If this order of the axes is right, give it as channel_axes."
        )
    labels = labelled_axes(stored.shown)
    if any({label, axis} == {"users", "antennas"} for label, axis in zip(labels, axes, strict=False)):
        yield ChannelWarning.text(
            f"{name} calls its axes {','.join(stored.shown.labels)}, but is read as {','.join(axes)}."
        )


def _mostly_singular(stored: ChannelSet) -> bool:
    if min(stored.users, stored.antennas) > MOST_TRIED_SIZE:
        return False
    usable = np.flatnonzero(stored.survey.usable)
    matrices = stored.take(usable[np.linspace(0, len(usable) - 1, TRIED_MATRICES).astype(int)])
    matrices = matrices[..., : stored.antennas]  # a wideband entry holds further subcarriers or paths
    return bool(np.median(np.linalg.cond(with_unit_gains(matrices))) > SINGULAR)
