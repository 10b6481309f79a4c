"""A lock that keeps a second run out of a folder, and that ends when the first run ends."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from slplink.errors import InputError
from slplink.storage.records import make_folder

LEASE_SECONDS = 10.0
"""Without ``flock``, a run holds a lease, and counts as dead if it has not renewed it for this long."""
WAIT_SECONDS = 12.0
"""A second run waits this long for a lease to run out."""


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
    except OSError:  # many cluster file systems lack flock. The library's own fallback would outlive a killed job.
        return filelock.SoftFileLease(folder / ".lease", lease_duration=LEASE_SECONDS).acquire(timeout=WAIT_SECONDS)
