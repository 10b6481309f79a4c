"""A lock that keeps a second run out of a folder, and that ends when the first run ends."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from slplink.errors import InputError
from slplink.storage.records import make_folder

HEARTBEAT_SECONDS, LEASE_SECONDS = 0.5, 10.0
"""Without ``flock``: how often the owner renews its lease, and how long after its last renewal it counts as dead."""


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs. The lock is released when the process ends, even after a crash."""
    make_folder(folder)
    try:
        held = _acquire(folder)
    except filelock.Timeout:
        raise InputError(f"another run is using {folder}: wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    with held:
        yield


def _acquire(folder: Path) -> filelock.AcquireReturnProxy:
    try:
        return filelock.FileLock(folder / ".lock", fallback_to_soft=False).acquire(timeout=0)
    except filelock.Timeout:
        raise
    except OSError:  # many network and cluster file systems lack flock
        path = folder / ".lease"
    lease = filelock.SoftFileLease(path, lease_duration=LEASE_SECONDS, heartbeat_interval=HEARTBEAT_SECONDS)
    renewed = _last_renewal(path)
    # A renewal shows that the owner lives, so the refusal need not wait for the lease to run out.
    return lease.acquire(timeout=2 * LEASE_SECONDS, cancel_check=lambda: _last_renewal(path) not in (renewed, None))


def _last_renewal(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return None
