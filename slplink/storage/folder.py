"""What a run's folder already holds."""

from pathlib import Path
from typing import Any

from slplink.errors import InputError
from slplink.storage.records import read_record

CHECKPOINT = "checkpoint.json"
OUTPUTS = (CHECKPOINT, "run.json", "results.csv", "trace.csv", "points.csv", "curves.csv", "figure.png", "figure.pdf")


def stored_run(folder: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """Return the checkpoint to resume from, if there is one.

    Refuse a folder that already holds a run, unless ``resume`` or ``overwrite`` is set.
    """
    if overwrite or not any((folder / name).exists() for name in OUTPUTS):
        return None
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} holds results but no checkpoint: choose another --out, or pass --overwrite.")
    may_be_empty = not (folder / "results.csv").exists()
    record = read_record(folder / CHECKPOINT) if resume or may_be_empty else None
    if record and not record.get("rows") and not record.get("faults"):  # it was refused before its first chunk
        return None
    if not resume:
        raise InputError(
            f"{folder} already holds a run: pass --resume to continue or extend it, --overwrite to replace it, "
            "or another --out."
        )
    return record
