"""A run's folder: who may write to it, and what it already holds."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from slplink.errors import InputError
from slplink.storage.records import make_folder, read_record

CHECKPOINT = "checkpoint.json"
OUTPUTS = (CHECKPOINT, "run.json", "results.csv", "trace.csv", "points.csv", "figure.png", "figure.pdf")


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The system frees the lock however the process ends."""
    make_folder(folder)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"another run is using {folder}: wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def stored_run(folder: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """The checkpoint to go on from, if any. Refuses to lose a run unasked."""
    if overwrite or not any((folder / name).exists() for name in OUTPUTS):
        return None
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} holds results but no checkpoint: choose another --out, or pass --overwrite.")
    record = read_record(folder / CHECKPOINT) if resume or not (folder / "results.csv").exists() else None
    if record and not record.get("rows") and not record.get("faults"):  # it was refused before its first chunk
        return None
    if not resume:
        raise InputError(
            f"{folder} already holds a run: pass --resume to continue or extend it, --overwrite to replace it, "
            "or another --out."
        )
    return record
