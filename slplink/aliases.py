"""Import paths of earlier releases, which keep working."""

import importlib
import sys

MOVED = {
    "slplink.link.channels": "slplink.channels.models",
    "slplink.link.urban": "slplink.channels.urban",
    "slplink.simulation.faults": "slplink.storage.faults",
}
"""Each module that defined a public name, and where that name is now."""


def install() -> None:
    for old, new in MOVED.items():
        package, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(importlib.import_module(package), name, sys.modules[old])
