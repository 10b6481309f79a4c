"""Finished runs as files for a paper."""

import io
from pathlib import Path

from slplink.report import latex, pgfplots
from slplink.report.matlab import as_mat
from slplink.report.plots import Plot
from slplink.report.results import Results
from slplink.report.tables import paper_columns
from slplink.storage.folder import EXPORTED_FIGURE, export_files


def export(
    results: Results, plots: list[Plot], folder: Path, columns: list[str] | None = None, overwrite: bool = False
) -> list[Path]:
    """Write the column-width PDF, the pgfplots source, the table, a page that shows them, and the .mat."""
    from slplink.report.figures import draw  # Matplotlib is slow to import

    figure = io.BytesIO()
    draw(plots, column=True).savefig(figure, format="pdf")
    columns = paper_columns(results.rows, results.settings, results.scenario, columns)
    tables = {
        "table" if number == 1 else f"table_{number}": table
        for number, table in enumerate(latex.tables(results.rows, columns, plots[0].typeset), 1)
    }
    files: dict[str, str | bytes] = {
        EXPORTED_FIGURE: figure.getvalue(),
        "figure.tex": pgfplots.source(plots),
        **{f"{name}.tex": table for name, table in tables.items()},
        "preview.tex": latex.page(list(tables)),
        "results.mat": as_mat(results, plots),
    }
    exports = export_files(folder, results.folder)
    exports.write(files, overwrite)
    exports.remove_unedited(name for name in exports.recorded(any_source=True) if name not in files)  # further tables
    return [folder / name for name in files]
