"""Finished runs as files for a paper."""

import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from slplink.report import latex
from slplink.report.plots import Rows
from slplink.report.quantities import table_columns
from slplink.report.results import Results, columns_of
from slplink.storage.records import make_folder, write


def export(results: Results, folder: Path, x: str | None = None, y: str | None = None) -> list[Path]:
    """Write the column-width PDF, the pgfplots source, the table, a page that shows them, and the .mat."""
    figure = io.BytesIO()
    results.plot(x, y, column=True).savefig(figure, format="pdf")
    tables = latex.tables(results.rows, table_columns(results.rows, results.swept, results.scenario))
    names = [f"table{f'_{number}' if number > 1 else ''}" for number in range(1, len(tables) + 1)]
    files: dict[str, str | bytes] = {
        "figure_column.pdf": figure.getvalue(),
        "figure.tex": latex.pgfplots(results.plots(x, y)),
        **{f"{name}.tex": table for name, table in zip(names, tables, strict=True)},
        "preview.tex": latex.page(names),
        "results.mat": as_mat(results),
    }
    make_folder(folder)
    for name, content in files.items():
        write(folder / name, content)
    return [folder / name for name in files]


def as_mat(results: Results) -> bytes:
    """A struct of columns for each table, and ``curves`` with one such struct for each label."""
    data: dict[str, Any] = {
        name: _struct(rows) for name in ("results", "traces", "points") if (rows := results.table(name))
    }
    if points := results.table("curves"):  # "curves" itself holds the results by label
        data["curve_metrics"] = _struct(points)
    groups: dict[tuple[str, ...], Rows] = {}
    for row in results.rows:
        groups.setdefault((row["label"], row.get("run", ""), row["precoder"]), []).append(row)
    names = _identifiers([f"{label} {run}" for label, run, _ in groups])
    data["curves"] = dict(zip(names, map(_struct, groups.values()), strict=True))
    content = io.BytesIO()
    scipy.io.savemat(content, data, long_field_names=True, oned_as="column")
    return content.getvalue()


def _struct(rows: Rows) -> dict[str, np.ndarray]:
    def column(name: str) -> np.ndarray:
        values = [row.get(name) for row in rows]
        if any(isinstance(value, str) for value in values):
            return np.array(["" if value is None else str(value) for value in values], object)
        return np.array(values, float)  # an absent value is NaN

    names = columns_of(rows)
    return dict(zip(_identifiers(names), map(column, names), strict=True))


def _identifiers(names: list[str]) -> list[str]:
    """Distinct names that MATLAB accepts."""
    taken: dict[str, None] = {}
    numbers: dict[str, Iterator[int]] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:55]
        stem = candidate = stem if stem[:1].isalpha() else f"x{stem}"
        while candidate in taken:
            candidate = f"{stem}_{next(numbers.setdefault(stem, itertools.count(2)))}"
        taken[candidate] = None
    return list(taken)
