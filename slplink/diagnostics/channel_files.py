"""Signs that an array is not what it was taken for."""

from collections.abc import Iterator

from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.files.layout import labelled_axes
from slplink.errors import ChannelWarning


def channel_file_warnings(stored: ChannelSet) -> Iterator[str]:
    """Warnings for a run, and for ``slplink inspect``."""
    name = stored.file.name
    axes = stored.layout.axes
    if stored.survey.real:
        yield ChannelWarning.text(
            f"The channels in {name} have no imaginary parts. If those are stored apart, name them with "
            "channel_variable = REAL,IMAG, an axis of parts, or a header such as re,im."
        )
    if suspect := stored.paths_suspect:
        yield ChannelWarning.text(
            f"Axis {suspect.axis + 1} of {name} may hold the paths or taps of an impulse response, since "
            f"{suspect.evidence}. Each is simulated as a channel of its own. Call it paths in channel_axes to sum them."
        )
    labels = labelled_axes(stored.shown)
    if any({label, axis} == {"users", "antennas"} for label, axis in zip(labels, axes, strict=False)):
        yield ChannelWarning.text(
            f"{name} calls its axes {','.join(stored.shown.labels)}, but is read as {','.join(axes)}."
        )
