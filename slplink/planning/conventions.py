"""The choices in a run that a stored run may have made differently."""

from typing import Any

from slplink.channels.files.channel import file_channel
from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.models import Channel
from slplink.core.solution import Solution


class Conventions:
    """Today's choices. ``slplink.compat`` gives a plan other ones if it continues or repeats an older run."""

    def file_channel(self, channels: ChannelSet, seed: int, **size: Any) -> Channel:
        """Return the model that draws from a file."""
        return file_channel(channels, seed, **size)

    def adjust(self, precoder_name: str, solution: Solution) -> None:
        """Change a scheme's answer in place, before the power rule is applied."""

    def allows_for_unseen_channels(self, target_width: float) -> bool:
        """Return whether the interval that stops a row accounts for a bad channel that has not been drawn."""
        return True
