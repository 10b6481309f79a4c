"""The dependencies, without Sionna and TensorFlow if SLPLINK_SIONNA=keep.

That variable works only in a clone. The way that works everywhere is in ``slplink_install.py``.
"""

import os
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

OTHER_WAY = "Install with --no-deps instead, and then run python -m slplink_install."


def _keeps_sionna() -> bool:
    choice = os.environ.get("SLPLINK_SIONNA", "").strip().lower()
    if choice not in ("", "keep"):
        raise ValueError(f"SLPLINK_SIONNA={choice}: set it to keep, to leave your Sionna as it is, or unset it.")
    return bool(choice)


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        metadata["dependencies"] = self.config["dependencies"] + ([] if _keeps_sionna() else self.config["sionna"])


class RefuseIgnoredChoice(BuildHookInterface):
    """An sdist's dependencies are fixed. The build stops before an installer can replace the user's Sionna."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not _keeps_sionna():
            return
        if self.target_name == "sdist":
            raise ValueError("an sdist must not be built with SLPLINK_SIONNA=keep: it would lack Sionna for everyone.")
        if any(each.startswith("sionna") for each in self.metadata.core.dependencies):
            raise ValueError(f"SLPLINK_SIONNA=keep cannot work from an sdist. {OTHER_WAY}")
