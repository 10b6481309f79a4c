"""Checkpoints of release 0.2.0, whose fingerprints knew each of slplink's classes by the module that held it."""

from pathlib import Path
from typing import Any

from slplink.compat.import_paths import MOVED_AFTER_0_2
from slplink.planning.digests import Digester
from slplink.planning.plan import Plan
from slplink.storage.fingerprints import fingerprints

_OLD_MODULES = {f"slplink.{new}": f"slplink.{old}" for old, moved in MOVED_AFTER_0_2.items() for new in moved}


class _DigesterOfModules(Digester):
    def home(self, cls: type) -> str:
        return _OLD_MODULES.get(cls.__module__, str(cls.__module__))


def upgrade(checkpoint: dict[str, Any], plan: Plan, folder: Path) -> dict[str, Any]:
    """For the parts that have not changed, replace each stored digest by the digest that is computed today."""
    today = fingerprints(plan)
    renewed: dict[str, str] = {}
    for name, fingerprint in fingerprints(plan, _DigesterOfModules).items():
        renewed |= {digest: today[name][kind] for kind, digest in fingerprint.items()}
    for accepted in checkpoint["fingerprints"].values():
        accepted[:] = [{kind: renewed.get(digest, digest) for kind, digest in each.items()} for each in accepted]
    return checkpoint | {"warnings": dict.fromkeys(checkpoint["warnings"], "SlplinkWarning")}
