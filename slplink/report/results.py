"""A run's results, in memory and on disk."""

import contextlib
import csv
import io
import math
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from slplink.errors import InputError, ResultsWarning, warn
from slplink.planning.keys import LEVEL_KEYS, OPTIONAL_SYSTEM_KEYS, SYSTEM_KEYS
from slplink.planning.panel import parse_panel
from slplink.planning.places import moved
from slplink.report import console, formulas, latex
from slplink.report.envelope import ADAPTED, best_rows
from slplink.report.panels import Source, make_plots, missing_panels
from slplink.report.plots import Plot
from slplink.report.quantities import Rows, has_target
from slplink.report.read_offs import ReadOffs
from slplink.report.selection import as_stored, chosen, matches
from slplink.report.tables import paper_columns
from slplink.report.verdict import verdict
from slplink.report.verdict_views import verdict_sections
from slplink.storage.checkpoint_results import results_in
from slplink.storage.folder import CHECKPOINT, FIGURES, RUN, TABLES, record_in, save_results
from slplink.storage.migrations import CORRECTED, LAST_CORRECTION, is_checkpoint, read_run
from slplink.storage.records import as_json, damage_reported
from slplink.support.paths import expanded
from slplink.support.terminal import quoted

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FIRST_COLUMNS = (
    *("precoder", "users", "antennas", "modulation", "sinr_db", "realizations", "bits", "bit_errors", "ber"),
    *("ber_low", "ber_high", "power_db", "violation_max", "iterations", "time_ms", "failures"),
)
OWNER_COLUMNS = ("precoder", "label", "family", "modulation", "sinr_db")
SIDE_TABLES = ("traces", "points", "curves")
"""The tables that have several rows for one of the results."""
BY_ROW = (*SIDE_TABLES, "pairing")
"""The lists of ``run.json`` whose items each give the number of their row."""


class Results:
    """What ``slplink.run`` returns: a row for each precoder and sweep point. It prints as a table.

    Args:
        record: what ``run.json`` holds.

    Attributes:
        rows: a dictionary for each row, from column to value.
        scenario: the keys of the run.
        swept: the columns that tell one precoder's rows apart.
        faults: by precoder, the first exception that it raised.
        folder: where the paths in the scenario start.

    >>> import slplink
    >>> results = slplink.run(precoders=["ZF", "ActiveSet"], users=4, antennas=6, sinr_db="0:5:10", realizations=50)
    >>> results.to_dataframe()[["label", "sinr_db", "ber"]].shape
    (6, 3)
    >>> [axes.get_ylabel() for axes in results.plot().axes]
    ['Uncoded bit error rate', 'Transmit power (dB)']
    """

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        self.rows: Rows = record["rows"]
        self.scenario: dict[str, Any] = record["scenario"]
        self.swept: list[str] = record["swept"]
        self.faults: dict[str, dict[str, Any]] = record["faults"]
        self.folder = Path.cwd()

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Load the results in a run's folder, in its ``run.json`` or in its checkpoint."""
        file = record_in(expanded(path)) if expanded(path).is_dir() else expanded(path)
        if file.suffix.lower() == ".csv":
            raise InputError(f"{file} is only a table of a run. Give the run's folder, or its run.json.")
        record = read_run(file)
        if record.get("rows") == [] and file.with_name(CHECKPOINT).exists():  # the run was killed, or is still going
            record = read_run(file := file.with_name(CHECKPOINT))
        with damage_reported(file):
            results = cls(results_in(record, file.parent) if is_checkpoint(record) else record)
            if results.rows:
                results.plots()  # any damage shows here, not halfway through an export
        if not results.rows:
            raise InputError(f"{file} has no results yet: finish the run with slplink {quoted(file)} --resume.")
        if record["revision"] < LAST_CORRECTION:
            warn(ResultsWarning.text(f"{file} {CORRECTED}"))
        results.folder = file.parent.resolve()
        return results

    def _with(self, record: dict[str, Any]) -> Self:
        """Return other results of the same run."""
        results = type(self)(record)
        results.folder = self.folder
        return results

    @classmethod
    def overlay(cls, runs: dict[str, "Results"]) -> Self:
        """Join several runs into one, with the figures of the first run. A column ``run`` holds their names."""
        if len({has_target(run.rows) for run in runs.values() if run.rows}) > 1:
            raise InputError("runs against an SINR target and against a power budget have no axis in common.")
        first = next(iter(runs.values()))
        record: dict[str, Any] = first.record | {"rows": [], "faults": {}} | {table: [] for table in BY_ROW}
        for name, run in runs.items():
            rows_before = len(record["rows"])
            for table in BY_ROW:
                record[table] += [item | {"row": rows_before + item["row"]} for item in run.record.get(table, [])]
            for row in run.rows:
                record["rows"].append(row | {"run": f"{name}, {row['run']}" if "run" in row else name})
        swept = dict.fromkeys(name for run in runs.values() for name in run.swept if name != "run")
        joined = cls({**record, "swept": [*swept, "run"]})
        joined.folder = first.folder
        return joined

    def table(self, name: str = "results") -> Rows:
        """Return the rows of the table "results", "traces", "points" or "curves".

        "traces" has a row for each iteration, "points" for each received point, and "curves" for each point of a metric
        that is a curve.
        """
        return self._table(name, ())

    def _table(self, name: str, more: tuple[str, ...] = ("failures", "budget")) -> Rows:
        if name == "results":
            return self.rows
        if name not in SIDE_TABLES:
            raise InputError(f"no table is named {name!r}: choose results, traces, points or curves.")
        return [row for item in self.record.get(name, []) for row in self._side_rows(name, item, more)]

    def _side_rows(self, table: str, item: dict[str, Any], more: tuple[str, ...]) -> Rows:
        """Return the rows of a side table that belong to one row of the results.

        Each has the cells that identify that row of the results, and its cells in the columns ``more``.
        """
        owner = self.rows[item["row"]]
        cells = {key: owner.get(key) for key in (*OWNER_COLUMNS, *self.swept, *more)}
        if table == "curves":  # a panel may choose among them by any setting
            cells |= {
                key: owner[key]
                for key in (*SYSTEM_KEYS, *OPTIONAL_SYSTEM_KEYS, *LEVEL_KEYS, "front_end")
                if key in owner
            }
        columns = {key: values for key, values in item.items() if key != "row"}
        rows = [cells | dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        if table == "traces":
            for iteration, row in enumerate(rows, 1):
                power = row.pop("power")
                row |= {"iteration": iteration, "power_db": 10 * math.log10(power) if power else None}
        return rows

    def to_dataframe(self, table: str = "results") -> "pandas.DataFrame":
        """Return one of the tables that ``table`` names, as a pandas DataFrame."""
        return _data_frame(self.table(table))

    def select(self, where: Mapping[str, Any]) -> Self:
        """Return the results with only some of their rows.

        Args:
            where: for some columns, the value that a row must have, or a list of the values that it may have.
                A value may be spelled as tables show it, such as "8-PSK", or be an interval such as "0:6".
        """
        where = as_stored(self.rows, where)
        chosen(self.rows, where)
        return self._with(self._record_of([number for number, row in enumerate(self.rows) if matches(row, where)]))

    def _record_of(self, numbers: list[int]) -> dict[str, Any]:
        """Return the record of these rows alone."""
        places = {number: place for place, number in enumerate(numbers)}
        record = self.record | {"rows": [self.rows[number] for number in numbers]}
        for table in BY_ROW:
            items = self.record.get(table, [])
            record[table] = [item | {"row": places[item["row"]]} for item in items if item["row"] in places]
        return record

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """Return the rows as LaTeX tables for booktabs, with the 95% interval beside each column that has one.

        Args:
            columns: the measures to show. By default they are the error rates, the power and what the figure shows.
        """
        wanted = [columns] if isinstance(columns, str) else None if columns is None else list(columns)
        shown = paper_columns(self.rows, self.settings, self.scenario, wanted)
        return "\n".join(latex.tables(self.rows, shown, self.scenario.get("typeset", False)))

    def best(self, y: str = "rate", over: str | Sequence[str] | None = None, *, lowest: bool | None = None) -> Self:
        """Return the envelope: for each scheme and level, only the row with the best y.

        Args:
            y: a column, such as "rate" or "goodput".
            over: the columns among whose values to choose. By default the modulation and the code rate.
            lowest: for a metric of yours, whether the lowest value is the best.
        """
        over = ADAPTED if over is None else [over] if isinstance(over, str) else over
        record = self._record_of(best_rows(self.rows, self.swept, y, over, lowest))
        record["swept"] = [column for column in self.swept if column not in over]
        record["chosen"] = [*self.record.get("chosen", []), *(column for column in self.swept if column in over)]
        record["scenario"] = self.scenario | {"figures": [{"y": y}]}
        return self._with(record)

    def required(self, y: str = "ber", at: float = 1e-3, *, x: str | None = None) -> "pandas.DataFrame":
        """For each curve, return the level at which it reaches a target, as ``level_db`` with its 95% interval.

        It is NaN where the target does not lie between two measured points. The column ``note`` then says why.

        Args:
            y: "ber", "ber_expected", "ser", "coded_ber", "bler", "rate" or "goodput".
            at: the target.
            x: "power_db" or "ebno_db" gives that instead of the level that was swept.
        """
        return _data_frame(self._read_offs(x).required(y, at, x), title=f"{x or 'Level'} for {y} = {at}")

    def compare(
        self, first: str, second: str, y: str = "ber", at: float | None = None, *, x: str | None = None
    ) -> "pandas.DataFrame":
        """Compare two schemes on their shared draws, with a 95% interval.

        Args:
            first, second: their names or labels.
            y: a column.
            at: a target for y. The answer is then ``gain_db``, which is positive if the first needs less. Without
                one, it is the ``difference`` of y at each point: the first's minus the second's.
            x: as for ``required``. Along an SINR target, the default is the transmit power.
        """
        if at is None and x is not None:
            raise InputError("x needs a target: give at.")
        if at is None:
            return _data_frame(self._read_offs(x).differences(first, second, y), title=f"{y}: {first} minus {second}")
        x = x or self._read_offs(x).usual_gain_axis
        title = f"Gain of {first} over {second}{f' in {x}' if x else ''} at {y} = {at}"
        return _data_frame(self._read_offs(x).gains(first, second, y, at, x), title=title)

    def verdict(self, y: str = "ber", at: float = 0.01) -> "pandas.DataFrame":
        """For each setting and scheme of a run with ``baselines``, return how it stands against the best of them.

        ``gain_db`` is the power that it saves over the ``best_linear`` baseline. ``lead_db`` is what it saves over its
        ``rival``, the best other baseline with the same receiver. For a rate, ``distance_db`` is the power that it
        needs beyond the capacity, and each scheme takes its best modulation.

        Args:
            y, at: the target, as for ``required``.
        """
        return _data_frame(verdict(self._read_offs(None), y, at), title=f"Verdict at {y} = {at}")

    def _read_offs(self, x: str | None) -> ReadOffs:
        if x in LEVEL_KEYS and x not in self.swept and self.record.get("chosen"):
            raise InputError(
                f"{x} jumps where the best row changes, so it cannot be read off an envelope: leave x out."
            )
        if not self.rows:
            raise InputError("there are no results to read from.")
        return ReadOffs(self.rows, self.swept, self._source.pairings)

    @property
    def settings(self) -> list[str]:
        """The columns that a table shows to say which row is which: those that were swept, or chosen by ``best``."""
        return [*self.swept, *self.record.get("chosen", [])]

    def plots(
        self, x: str | None = None, y: str | None = None, *, typeset: bool | None = None, **panel: Any
    ) -> list[Plot]:
        """Return what ``plot`` would draw, as plain data: a ``Plot`` for each panel.

        The arguments are those of ``plot``.
        """
        where = as_stored(self.rows, panel.pop("where", None) or {})
        own = parse_panel({"x": x, "y": y} | panel)
        panels = [own] if own else self.scenario.get("figures") or self._usual_panels()
        filtered = [each | {"figure_where": where} for each in panels]
        plots = make_plots(self._source, filtered, None if own else {"figure_where": where})
        for plot in plots:
            plot.typeset = self.scenario.get("typeset", False) if typeset is None else typeset
        return plots

    def figure_warnings(self) -> list[str]:
        """Return a warning for each panel and each formula of the scenario's figure that cannot be shown."""
        missing = missing_panels(self._source, self.scenario.get("figures", []))
        return missing + (formulas.complaints(self.plots()) if self.scenario.get("typeset") else [])

    @property
    def _source(self) -> Source:
        return Source(self._table, self.swept, {item["row"]: item for item in self.record.get("pairing", [])})

    def _usual_panels(self) -> list[dict[str, Any]]:
        """Return the default panels: the BER, the power unless a budget fixes it, and further metrics and curves."""
        columns = ["ber"] if self.rows and not has_target(self.rows) else ["ber", "power_db"]
        metrics = self.scenario.get("metrics", [])
        columns += [name for name in metrics if name != "capacity" or len(metrics) == 1]  # a rate's panel shows it
        curves = [list(item)[2] for item in self.record.get("curves", [])]  # after the row and the axis
        columns += [name for name in curves if name != "user_rate"]  # it would be a curve for every row
        return [{"y": column} for column in dict.fromkeys(columns)]

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        column: bool = False,
        typeset: bool | None = None,
        **panel: Any,
    ) -> "Figure":
        """Draw a Matplotlib figure of the scenario's panels, or of one panel of the given columns.

        Args:
            x: a column, or "iteration" for traces. By default, the first key that was swept.
            y: a column, or a metric that is a curve.
            column: whether to draw at the width of an IEEE column, 3.5 inches.
            typeset: whether text between dollar signs is a formula. By default, as the scenario says.
            panel: ``where`` keeps only some rows, as in ``select``. The other keys of a scenario's panel make the
                figure a single panel: ``relative_to``, ``title``, ``x_title``, ``y_title``, ``x_log``, ``y_log``,
                ``y_limits``, ``kind``, ``at`` and ``best_over``.
        """
        plots = self.plots(x, y, typeset=typeset, **panel)
        for complaint in formulas.complaints(plots):
            warn(ResultsWarning.text(complaint))
        return _draw(plots, column)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write ``run.json``, the CSV tables and the figure.

        Args:
            folder: where to write. Earlier results of the same scenario are replaced, unless they were edited.
            overwrite: whether to replace other files of these names too, and any other run in the folder.
        """
        folder = expanded(folder)
        names = [[row.get(column) for column in ("precoder", *self.settings)] for row in self.rows]
        identity = repr((moved(self.scenario, self.folder, folder), names))
        for remark in save_results(folder, dict(self.files(folder)), identity, overwrite):
            warn(ResultsWarning.text(remark))

    def files(self, folder: Path) -> Iterator[tuple[str, str | bytes]]:
        """Yield the name and the content of each file that ``save`` would write into a folder."""
        for table, name in TABLES.items():
            if rows := self.table(table):
                yield name, as_csv(rows)
        record = self.record | {"scenario": moved(self.scenario, self.folder, folder)}
        yield RUN, as_json(record, folder / RUN, indent=1)
        if self.rows:
            figure = _draw(self.plots())
            for name in FIGURES:
                content = io.BytesIO()
                figure.savefig(content, format=name.partition(".")[2])
                yield name, content.getvalue()

    def __repr__(self) -> str:
        sections = []
        with contextlib.suppress(InputError):  # without baselines or curves, there is no verdict
            sections = verdict_sections(self._read_offs(None), self.scenario.get("figures", []))
        return console.as_text(self.rows, self.settings, self.scenario, sections)


def _data_frame(rows: Rows, **attributes: Any) -> "pandas.DataFrame":
    import pandas  # slow to import

    frame = pandas.DataFrame(rows, columns=columns_of(rows))
    frame.attrs.update(attributes.items())
    return frame


def _draw(plots: list[Plot], column: bool = False) -> "Figure":
    from slplink.report.figures import draw  # Matplotlib is slow to import

    return draw(plots, column)


def columns_of(rows: Iterable[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    return list(dict.fromkeys([*FIRST_COLUMNS, *names]) if "ber" in names else names)


def as_csv(rows: Rows) -> str:
    """Return the rows as CSV.

    An empty cell is a value that does not exist. Text that looks like a formula gets a leading apostrophe.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return f"{value:.10g}" if isinstance(value, float) else value

    columns = columns_of(rows)
    lines: list[str] = []
    # The writer quotes only the line breaks that are in its own terminator, so that must hold both kinds.
    writer = csv.writer(types.SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)
