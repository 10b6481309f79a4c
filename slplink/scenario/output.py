"""Writing a run's results to its folder, without losing a file of the user's."""

from pathlib import Path

from slplink.errors import InputError
from slplink.planning.scenario import Scenario
from slplink.report.results import Results, as_csv
from slplink.storage.folder import CHECKPOINT, FIGURES, RESULT_FILES, RUN, TABLES, run_files
from slplink.storage.open_files import refuse_if_held
from slplink.storage.own_files import digest
from slplink.storage.records import damage_reported, read_record


def refuse_to_replace(scenario: Scenario, folder: Path) -> None:
    """Find out before a run, and before anything is deleted, whether its results may and can be replaced."""
    refuse_if_held(folder / name for name in (CHECKPOINT, *RESULT_FILES))
    if scenario.overwrite:
        return
    files = run_files(folder)
    if not files.recorded():
        files.note(_unedited_files(folder))
    if scenario.source and scenario.source.resolve() == (folder / RUN).resolve():  # the run takes up its edits
        files.note({RUN: scenario.source.read_bytes()})
    files.refuse_others(RESULT_FILES)


def _unedited_files(folder: Path) -> dict[str, bytes]:
    """Return the files that fit a folder's ``run.json``. This serves a run that has no list of its files.

    A table fits if ``run.json`` gives the same table. A figure fits if Matplotlib was the last to write it.
    """
    present = {name: (folder / name).read_bytes() for name in RESULT_FILES if (folder / name).is_file()}
    fitting = [name for name in FIGURES if b"Matplotlib" in present.get(name, b"")]
    try:
        with damage_reported(folder / RUN):
            results = Results(read_record(folder / RUN))
            tables = {name: digest(as_csv(results.table(table))) for table, name in TABLES.items()}
        fitting += [RUN, *(name for name in tables if name in present and digest(present[name]) == tables[name])]
    except InputError:  # without it, no table can be compared
        pass
    return {name: present[name] for name in fitting}
