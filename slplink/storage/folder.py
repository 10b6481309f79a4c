"""A run's folder: what it already holds, and what goes when the run is replaced."""

import contextlib
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from slplink.errors import InputError
from slplink.storage.lock import claim
from slplink.storage.migrations import read_run
from slplink.storage.open_files import refuse_if_held, remove
from slplink.storage.own_files import ADVICE, LIST_NAME, Content, OwnFiles, digest

CHECKPOINT, RUN = "checkpoint.json", "run.json"
TABLES = {"results": "results.csv", "traces": "trace.csv", "points": "points.csv", "curves": "curves.csv"}
FIGURES = ("figure.png", "figure.pdf")
RESULT_FILES = (*TABLES.values(), *FIGURES, RUN)
"""The files that are made from a run's sums."""
FAILED_SLOTS = "failed_[0-9]*_*.npz"
EXPORT_FOLDER, OVERLAY_FOLDER = "paper", "overlay"
EXPORT, COMPARISON = "an export", "a comparison"
EXPORTED_FIGURE = "figure_column.pdf"


def run_files(folder: Path) -> OwnFiles:
    """Return the writer of a run's results. The checkpoint needs none, since ``stored_run`` guards it."""
    return OwnFiles(folder, "a run", advice="Move it away and resume, or pass --overwrite to replace the whole run.")


def export_files(folder: Path, run_folder: Path, kind: str = EXPORT) -> OwnFiles:
    """Return the writer of a run's exports. It knows the run by its place, so it follows a run that is repeated."""
    run, here = run_folder.resolve(), folder.resolve()
    try:
        places = os.path.relpath(run, here), os.path.relpath(here, run)  # the second differs for a copy of the export
    except ValueError:  # on another drive
        places = str(run), str(here)
    return OwnFiles(folder, kind, digest(" ".join(Path(place).as_posix() for place in places)))


def record_in(folder: Path) -> Path:
    """Return a folder's ``run.json``, or its checkpoint if it has only that."""
    only_checkpoint = (folder / CHECKPOINT).exists() and not (folder / RUN).exists()
    return folder / (CHECKPOINT if only_checkpoint else RUN)


def stored_run(folder: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """Return the checkpoint to resume from, if there is one.

    Refuse a folder that already holds a run, unless ``resume`` or ``overwrite`` is set.
    """
    present = [name for name in (*RESULT_FILES, CHECKPOINT) if (folder / name).exists()]
    if overwrite or not present:
        return None
    if CHECKPOINT not in present:
        raise InputError(
            f"{folder} holds {', '.join(present)}, but no checkpoint: choose another --out, or pass --overwrite."
        )
    if resume or TABLES["results"] not in present:
        try:
            record = read_run(folder / CHECKPOINT)
        except InputError as error:
            raise InputError(f"{error} To replace it, pass --overwrite.") from None
        if not record.get("rows") and not record.get("faults"):  # it was stopped before its first chunk
            return None
        if resume:
            return record
    raise InputError(
        f"{folder} already holds a run: pass --resume to continue or extend it, --overwrite to replace it, "
        "or another --out."
    )


def save_results(folder: Path, files: Mapping[str, Content], identity: str, overwrite: bool) -> list[str]:
    """Write results that are saved apart from a run. ``identity`` stands for their scenario and their rows.

    Return a sentence on each export of a replaced run that is kept.
    """
    saved, remarks = OwnFiles(folder, "saved results", digest(identity)), []
    has_checkpoint = (folder / CHECKPOINT).exists()
    with claim(folder) if has_checkpoint else contextlib.nullcontext():
        if has_checkpoint and saved.holds(RUN, files[RUN]):  # these are the results of that very run
            saved = run_files(folder)
        elif overwrite and folder.is_dir():
            refuse_if_held(folder / name for name in (CHECKPOINT, *RESULT_FILES))
            remarks = remove_results(folder)
            remove([folder / CHECKPOINT])
        elif has_checkpoint:
            raise InputError(f"{folder} holds the {RUN} and the {CHECKPOINT} of another run. {ADVICE}")
        saved.write(files, overwrite)
    return remarks


def remove_results(folder: Path) -> list[str]:
    """Delete all of a run except its checkpoint, with its exports. Return a sentence on each export that is kept.

    A file that only has the name of a run's file stays, until the new run needs that name.
    """
    files = [*(folder / name for name in RESULT_FILES), *folder.glob(FAILED_SLOTS)]
    listed = run_files(folder).listed()
    remove([path for path in files if path.name in listed or RUN not in listed])
    kept = sorted(filter(_is_unlisted_export, folder.iterdir()))
    for place in sorted((path.parent for path in folder.rglob(LIST_NAME)), reverse=True):
        for kind in (EXPORT, COMPARISON):
            exports = export_files(place, folder, kind)
            kept += exports.remove_unedited(exports.recorded())
        for emptied in itertools.takewhile(lambda path: path != folder, (place, *place.parents)):
            with contextlib.suppress(OSError):  # it holds other files too
                emptied.rmdir()
    return [f"{path} shows the run that was replaced. It is kept, since it may hold your edits." for path in kept]


def _is_unlisted_export(place: Path) -> bool:
    is_export = (place / EXPORTED_FIGURE).exists() and not (place / RUN).exists()
    return is_export and not export_files(place, place.parent).recorded()
