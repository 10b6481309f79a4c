"""The memory that is free, and the memory that a worker needs."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

from slplink.planning.plan import Plan

WORKER_BYTES = 1_300_000_000
"""A worker takes 1.1 GB in the main job, most of it for Sionna's framework. The rest is a reserve."""
BYTES_PER_ENTRY = 100
"""The link holds about six complex arrays of the size of a chunk's largest array."""
OWN_GROUPS, GROUPS_FOLDER = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_GROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""For versions 2 and 1 of Linux's control groups: the limit, the use, and the part of that use that can be freed."""


def free_bytes() -> int:
    """Return the memory that new processes may take. A container or a batch system may allow less than is free."""
    return min([psutil.virtual_memory().available, *_free_in_groups()])


def bytes_of_worker(plan: Plan) -> int:
    """Return the memory that a worker needs for the largest system of a plan."""
    needs = []
    for number, system in enumerate(plan.systems):
        grid, chunk = plan.grids[number], plan.chunks[number].largest
        rows = system["users"] * (system["receive_antennas"] or 1)
        channel = rows * system["antennas"] * grid.band.count
        signal = system["block_length"] * max(rows, system["antennas"]) * grid.band.fft_size
        needs.append(BYTES_PER_ENTRY * chunk * max(channel, signal) + plan.draw_bytes[number])
    return WORKER_BYTES + max(needs)


def _free_in_groups() -> Iterator[int]:
    """Yield the bytes that are free in each control group of this process, and in each group above it."""
    lines = OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else []
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _GROUP_FILES:
            continue
        limit, use, cached = _GROUP_FILES[controller]
        group = Path(name.lstrip("/"))
        for folder in (GROUPS_FOLDER / controller / each for each in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # the group is not visible, or its limit is "max"
                free = int((folder / limit).read_text())
                with contextlib.suppress(OSError):
                    free -= int((folder / use).read_text())
                    free += sum(map(int, re.findall(rf"(?m)^{cached} (\d+)", (folder / "memory.stat").read_text())))
                yield max(free, 0)
