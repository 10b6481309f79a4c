"""The dependencies, without Sionna and TensorFlow if SLPLINK_SIONNA=keep.

An extra could only add to them, and pip would replace a user's Sionna 2 with the Sionna 1 that is asked for.
"""

import os
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        choice = os.environ.get("SLPLINK_SIONNA", "").strip().lower()
        if choice not in ("", "keep"):
            raise ValueError(f"SLPLINK_SIONNA={choice}: set it to keep, to leave your Sionna as it is, or unset it.")
        metadata["dependencies"] = self.config["dependencies"] + ([] if choice else self.config["sionna"])
