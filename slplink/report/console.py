"""The table and the progress bar."""

import contextlib
import importlib
import random
import time
from collections.abc import Callable, Container, Iterator
from datetime import timedelta
from typing import Any

from slplink.report import notebook
from slplink.report.tables import Section, failure_reasons, terminal_sections
from slplink.support.terminal import printable

LOG_EVERY = 15.0
"""Seconds between progress lines when the output is not a terminal."""
NOTEBOOK_EVERY = 0.25
"""Seconds between updates in a notebook. Jupyter drops the output of a cell that sends too many messages."""
SETTLING_MARKS = 6
Show = Callable[[float, str], None]
"""A function that shows the completed share of the run and the remaining time."""


def as_text(rows: list[dict[str, Any]], swept: list[str], scenario: dict[str, Any], sections: list[Section]) -> str:
    """Return the results as one table, or as several with their titles. The given sections replace the usual ones."""
    if not rows:
        return "No results."
    sections = sections or terminal_sections(rows, swept, scenario)
    paragraphs = [f"{printable(title)}\n{cells_as_text(cells, gaps)}".lstrip("\n") for title, cells, gaps in sections]
    if reasons := failure_reasons(rows):
        paragraphs.append("\n".join(map(printable, reasons)))
    return "\n\n".join(paragraphs)


def cells_as_text(lines: list[list[str]], gaps: Container[int] = ()) -> str:
    """Lay out headings and rows as a table that is as wide as it needs to be, so that no number is ever cut."""
    _load_rich()
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    headings, *rows = lines
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    for heading in headings:
        table.add_column(Text(printable(heading)), justify="left" if heading in ("Precoder", "Note") else "right")
    for number, row in enumerate(rows):
        table.add_row(*(Text(printable(cell)) for cell in row), end_section=number in gaps)
    console = Console(width=10_000, color_system=None)
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines()).strip("\n")


@contextlib.contextmanager
def progress(name: str, start: float, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Provide a function that takes the share of the run that is done."""
    marks = [(time.monotonic(), start)]

    def time_left(done: float) -> str:
        now = time.monotonic()
        if len(marks) < SETTLING_MARKS:
            marks.append((now, done))
        # Chunks arrive in bursts, so use the mean rate. After a few chunks, leave out the start-up time.
        then, before = marks[1 if len(marks) == SETTLING_MARKS else 0]
        seconds = min((now - then) * (1 - done) / max(done - before, 1e-15), 1e9)
        return f"{timedelta(seconds=round(seconds))} remaining"

    if quiet:
        yield lambda done: None
        return
    with _display(name, start) as display:
        yield lambda done: display(done, time_left(done))


@contextlib.contextmanager
def _display(name: str, start: float) -> Iterator[Show]:
    """Show a bar in a notebook or a terminal. In a log file, write a line at regular intervals instead."""
    _load_rich()
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if notebook.in_notebook():
        line = notebook.ProgressBar(name)
        line.show(start, "starting")
        yield _at_most_every(NOTEBOOK_EVERY, line.show, also_the_end=True)
    elif console.is_terminal:
        columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
        with bars.Progress(*columns, bars.TextColumn("{task.fields[left]}"), console=console) as bar:
            task = bar.add_task(name, total=1, completed=start, left="starting")  # type: ignore[arg-type]
            yield lambda done, left: bar.update(task, completed=done, left=left)
    else:
        yield _at_most_every(LOG_EVERY, lambda done, left: console.out(f"{name}: {done:.0%}, {left}", highlight=False))


def _load_rich() -> None:
    """Import rich and restore the state of Python's random generator.

    The first import draws from that generator, which the user may have seeded.
    """
    state = random.getstate()
    importlib.import_module("rich.style")
    random.setstate(state)


def _at_most_every(seconds: float, display: Show, also_the_end: bool = False) -> Show:
    due = time.monotonic() + seconds

    def show_if_due(done: float, left: str) -> None:
        nonlocal due
        if time.monotonic() > due or (also_the_end and done >= 1):
            display(done, left)
            due = time.monotonic() + seconds

    return show_if_due
