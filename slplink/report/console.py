"""The table and the progress bar in a terminal."""

import contextlib
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

from slplink.report.quantities import quantity, show, table_columns

LOG_EVERY = 15.0
"""Seconds between progress lines when the output is not a terminal."""


def as_text(rows: list[dict[str, Any]], swept: list[str], scenario: dict[str, Any]) -> str:
    """The results as a table that is as wide as it needs to be, so that no number is ever cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table, columns = (
        Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1)),
        table_columns(rows, swept, scenario),
    )
    for column in columns:
        table.add_column(Text(quantity(column).heading), justify="left" if column == "label" else "right")
    for row, following in zip(rows, [*rows[1:], {}], strict=False):
        table.add_row(
            *(Text(show(row, column)) for column in columns), end_section=row["label"] != following.get("label")
        )
    console = Console(width=10_000, color_system=None)
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines()).strip("\n") or "No results."


@contextlib.contextmanager
def progress(name: str, start: float, quiet: bool) -> Iterator[Callable[[float], None]]:
    """A function to call with the share done. A log file gets a line now and then instead of a bar."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    live = console.is_terminal or console.is_jupyter
    bar = bars.Progress(*columns, bars.TextColumn("{task.fields[left]}"), console=console)
    with bar if live and not quiet else contextlib.nullcontext():
        task = bar.add_task(name, total=1, completed=start, left="starting")  # type: ignore[arg-type]
        logged = time.monotonic()
        marks = [(logged, start)]

        def update(done: float) -> None:
            nonlocal logged
            now = time.monotonic()
            marks.extend([(now, done)] * (len(marks) < 6))
            # Chunks arrive in bursts, so use the mean rate; after a few of them, without the start-up.
            then, before = marks[1 if len(marks) == 6 else 0]
            seconds = min((now - then) * (1 - done) / max(done - before, 1e-15), 1e9)
            left = f"{timedelta(seconds=round(seconds))} remaining"
            bar.update(task, completed=done, left=left)
            if not (quiet or live) and now > logged + LOG_EVERY:
                console.print(f"{name}: {done:.0%}, {left}", markup=False, highlight=False)
                logged = now

        yield update
