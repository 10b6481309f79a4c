"""A run's results, in memory and on disk."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from slplink.errors import InputError
from slplink.planning.keys import LEVEL_KEYS, SYSTEM_KEYS
from slplink.report import console
from slplink.report.plots import Plot, Rows, make_plots
from slplink.storage.records import make_folder, read_record, write, write_record

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FIRST_COLUMNS = (
    *("precoder", "users", "antennas", "modulation", "sinr_db", "realizations", "bits", "bit_errors", "ber"),
    *("ber_low", "ber_high", "power_db", "violation_max", "iterations", "time_ms", "failures"),
)
SIDE_TABLES = {"traces": "trace.csv", "points": "points.csv", "curves": "curves.csv"}
"""The tables that have several rows for one of the results, and their files."""


class Results:
    """A row for each precoder and sweep point. ``record`` is what ``run.json`` holds."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        self.rows: Rows = record["rows"]
        self.scenario: dict[str, Any] = record["scenario"]
        self.swept: list[str] = record["swept"]
        self.faults: dict[str, dict[str, Any]] = record["faults"]

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """The results in a run's folder, or in its ``run.json``."""
        file = Path(path) / "run.json" if Path(path).is_dir() else Path(path)
        try:
            results = cls(read_record(file))
            if results.rows:
                results.plots()  # any damage shows here, not halfway through an export
        except (KeyError, IndexError, TypeError, AttributeError) as error:
            raise InputError(f"{file}: not a run's results, or damaged ({error!r}).") from None
        if not results.rows:
            raise InputError(f"{file} has no results yet: finish the run with slplink {file} --resume.")
        return results

    @classmethod
    def overlay(cls, runs: dict[str, "Results"]) -> Self:
        """Several runs as one, with the first one's figures. A column ``run`` holds their names."""
        if len({run.rows[0]["sinr_db"] is None for run in runs.values() if run.rows}) > 1:
            raise InputError("runs against an SINR target and against a power budget have no axis in common.")
        record: dict[str, Any] = {**next(iter(runs.values())).record, "rows": [], "faults": {}} | {
            table: [] for table in SIDE_TABLES
        }
        for name, run in runs.items():
            for table in SIDE_TABLES:
                items = run.record.get(table, [])
                record[table] += [{**item, "row": item["row"] + len(record["rows"])} for item in items]
            record["rows"] += [{**row, "run": f"{name}, {row['run']}" if "run" in row else name} for row in run.rows]
        swept = dict.fromkeys(name for run in runs.values() for name in run.swept if name != "run")
        return cls({**record, "swept": [*swept, "run"]})

    def table(self, name: str = "results") -> Rows:
        """The rows of "results", or a row for each iteration ("traces"), received point ("points") or point of a
        metric that is a curve ("curves")."""
        if name == "results":
            return self.rows
        if name not in SIDE_TABLES:
            raise InputError(f"no table is named {name!r}: choose results, traces, points or curves.")
        rows = []
        for item in self.record.get(name, []):
            owner, columns = (self.rows[item["row"]], {key: value for key, value in item.items() if key != "row"})
            cells = {
                key: owner.get(key) for key in ("precoder", "label", "family", "modulation", "sinr_db", *self.swept)
            }
            if name == "curves":  # a panel may choose among them by any setting
                cells |= {key: owner[key] for key in (*SYSTEM_KEYS, *LEVEL_KEYS, "front_end") if key in owner}
            for step, values in enumerate(zip(*columns.values(), strict=True), 1):
                row = {**cells, **dict(zip(columns, values, strict=True))}
                if name == "traces":
                    power = row.pop("power")
                    row |= {"iteration": step, "power_db": 10 * math.log10(power) if power else None}
                rows.append(row)
        return rows

    def to_dataframe(self, table: str = "results") -> "pandas.DataFrame":
        import pandas  # slow to import

        rows = self.table(table)
        return pandas.DataFrame(rows, columns=columns_of(rows))

    def plots(self, x: str | None = None, y: str | None = None) -> list[Plot]:
        """The scenario's panels, or one panel of the given columns."""
        curves = dict.fromkeys(list(item)[2] for item in self.record.get("curves", []))  # after the row and the axis
        usual = self.scenario.get("figures") or [{}, *({"y": name} for name in curves)]
        panels = [{"x": x, "y": y or "ber"}] if x or y else usual
        return make_plots(self.table, self.swept, panels, strict=bool(x or y))

    def plot(self, x: str | None = None, y: str | None = None, *, column: bool = False) -> "Figure":
        """A Matplotlib figure; with ``column``, at the width of an IEEE column."""
        from slplink.report.figures import draw  # Matplotlib is slow to import

        return draw(self.plots(x, y), column)

    def save(self, folder: str | Path) -> None:
        """Write ``run.json``, the CSV tables and the figure."""
        folder = Path(folder)
        make_folder(folder)
        write_record(folder / "run.json", self.record)
        for table, name in ({"results": "results.csv"} | SIDE_TABLES).items():
            if rows := self.table(table):
                write(folder / name, as_csv(rows))
        if self.rows:
            figure = self.plot()
            for kind in ("png", "pdf"):
                content = io.BytesIO()
                figure.savefig(content, format=kind)
                write(folder / f"figure.{kind}", content.getvalue())

    def __repr__(self) -> str:
        return console.as_text(self.rows, self.swept, self.scenario)


def columns_of(rows: Iterable[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    return list(dict.fromkeys([*FIRST_COLUMNS, *names]) if "ber" in names else names)


def as_csv(rows: Rows) -> str:
    """An empty cell is a value that does not exist. Text that looks like a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return f"{value:.10g}" if isinstance(value, float) else value

    text, columns = io.StringIO(), columns_of(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()
