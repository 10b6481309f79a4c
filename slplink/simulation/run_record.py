"""A run's state as the record that ``run.json`` holds."""

import os
import platform
import re
from pathlib import Path
from typing import Any

from slplink import backend
from slplink.solvers import accelerate
from slplink.solvers.threads import native_pools
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.result_tables import result_tables


def summarise(checkpoint: Checkpoint, seconds: float, workers: int) -> dict[str, Any]:
    """Return the record of a run."""
    description = checkpoint.description()
    return description | {
        "seed": checkpoint.plan.scenario.seed,
        "backend": backend.installed().title,
        "hardware": {**hardware(), "workers": workers},
        "seconds": round(seconds, 1),
        "notes": description["notes"] + checkpoint.warnings,
        **result_tables(description["scenario"], checkpoint.begun_rows()),
    }


def hardware() -> dict[str, Any]:
    """Return what a reader needs to know of this machine to judge the times."""
    blas_pools = native_pools().select(user_api="blas").info()
    blas = {f"{pool.get('internal_api')} {pool.get('version')} {pool.get('architecture')}" for pool in blas_pools}
    if accelerate.is_used():
        blas.add("accelerate")
    return {
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted(blas),
    }


def _cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*:(.*)", info.read_text()) if info.exists() else None
    return found[1].strip() if found else platform.processor()
