"""Text for LaTeX, and results as a booktabs table."""

import functools
import re
from typing import TYPE_CHECKING, Any

from pylatexenc import latexencode

from slplink.errors import InputError
from slplink.report import formulas
from slplink.report.plots import FAILED_MARK
from slplink.report.quantities import Rows, has_failures, is_unfounded, quantity, show, upper_end
from slplink.report.read_off_tables import as_cells

if TYPE_CHECKING:
    import pandas

ROWS_PER_TABLE = 48
_HAS_GLYPH = re.compile(
    "[ -~\xa0-\u0148\u014c-\u017e"  # the Latin alphabets
    "\u0391-\u03c9"  # Greek
    "\u2010-\u2026\u2070-\u208e"  # punctuation, superscripts and subscripts
    "\u2212€←→∈√∞≈≠≤≥]"
)
"""The characters that pdflatex can set with its usual fonts. Any other is shown by its code point."""
_IN_TABLES = {
    **{"[": "{[}", "]": "{]}", "*": "{*}", "|": r"\textbar", FAILED_MARK: r"$^\dagger$"},
    **{"\n": " ", "\r": " ", "\t": " ", "\x7f": "U+007F"},
}
"""What the library leaves out. At the start of a table's row, LaTeX would read a bracket or a star as an option."""


def escape(label: str, typeset: bool = False) -> str:
    """Return text that pdflatex prints as it is, except for the formulas that the user wants typeset."""
    pieces = formulas.parts(label, typeset)
    return "".join(
        f"{{${part.text}$}}" if part.is_formula else _encoder().unicode_to_latex(part.text) for part in pieces
    )


@functools.cache
def _encoder() -> latexencode.UnicodeToLatexEncoder:
    known = latexencode.get_builtin_uni2latex_dict()
    macros = {code: macro for code, macro in known.items() if _HAS_GLYPH.match(chr(code))}
    rule = latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, macros | str.maketrans(_IN_TABLES))
    return latexencode.UnicodeToLatexEncoder(
        conversion_rules=[rule],
        replacement_latex_protection="braces",
        unknown_char_policy=lambda character: f"U+{ord(character):04X}",
        unknown_char_warning=False,
    )


def tables(rows: Rows, columns: list[str], typeset: bool = False) -> list[str]:
    """Return ``tabular`` environments of at most one page each. A column's intervals, if any, follow that column."""
    pages = [rows[start : start + ROWS_PER_TABLE] for start in range(0, len(rows), ROWS_PER_TABLE)]
    return [_table(page, columns, typeset) for page in pages]


def latex_table(table: "pandas.DataFrame", typeset: bool = False) -> str:
    r"""Return a table of ``Results.required`` or ``Results.compare`` as a LaTeX ``tabular``. It needs booktabs.

    Args:
        table: as those methods return it, or with some of its rows or columns dropped.
        typeset: whether text between dollar signs in a label is a formula.

    >>> import slplink
    >>> results = slplink.run(precoders="ZF", users=2, antennas=4, sinr_db="0:2:12", realizations=50)
    >>> print(slplink.latex_table(results.required("ber_expected", 1e-3)))
    \begin{tabular}{lrr}
    \toprule
    \multicolumn{3}{l}{Level for ber\_expected = 0.001} \\
    Precoder & Level (dB) & 95\% interval \\
    \midrule
    ZF & $9.80$ & $9.80$ to $9.80$ \\
    \bottomrule
    \end{tabular}
    <BLANKLINE>
    """
    if not hasattr(table, "to_dict") or not len(table):
        raise InputError("latex_table takes a table of Results.required or Results.compare, with at least one row.")
    headings, *lines = as_cells(table.to_dict("records"))
    is_text = [heading in ("Precoder", "Note") for heading in headings]
    start = [f"\\begin{{tabular}}{{{''.join('l' if text else 'r' for text in is_text)}}}", r"\toprule"]
    body = [
        _row([escape(cell, typeset) if text else _numbers_set(cell) for cell, text in zip(line, is_text, strict=True)])
        for line in lines
    ]
    head = _row([escape(heading) for heading in headings])
    if title := getattr(table, "attrs", {}).get("title"):
        start.append(_row([f"\\multicolumn{{{len(headings)}}}{{l}}{{{escape(title, typeset)}}}"]))
    return "\n".join([*start, head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def _numbers_set(cell: str) -> str:
    """Set each word that is a number as a formula, and the other words as text."""
    words = cell.split(" ")
    return " ".join(_formula(word) if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", word) else escape(word) for word in words)


def _table(rows: Rows, columns: list[str], typeset: bool) -> str:
    with_interval = {column for column in columns if any(row.get(f"{column}_high") is not None for row in rows)}
    headings = []
    for column in columns:
        headings += [escape(quantity(column).heading, typeset), *[escape("95% interval")] * (column in with_interval)]
    alignment = "l" + "r" * (len(headings) - 1)
    lines = [f"\\begin{{tabular}}{{{alignment}}}", r"\toprule", _row(headings), r"\midrule"]
    for row in rows:
        cells = []
        for column in columns:
            cells += [_cell(row, column, typeset), *([_interval(row, column)] if column in with_interval else [])]
        if has_failures(row):
            cells[0] += escape(FAILED_MARK)
        lines.append(_row(cells))
    lines.append(r"\bottomrule")
    if any(has_failures(row) for row in rows):
        note = escape(f"{FAILED_MARK} Some slots were not solved. They count in the row's means.")
        lines.append(_row([f"\\multicolumn{{{len(headings)}}}{{l}}{{{note}}}"]))
    return "\n".join([*lines, r"\end{tabular}", ""])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(row: dict[str, Any], column: str, typeset: bool) -> str:
    text = show(row, column)
    if isinstance(row.get(column), str | bool) or not text:
        return escape(text, typeset)
    return _formula(text)


def _interval(row: dict[str, Any], column: str) -> str:
    """Return a cell's interval, or an empty text if the cell itself shows only an upper bound.

    The two ends of a rate share their power of ten.
    """
    low, high = row.get(f"{column}_low"), upper_end(row, column)
    if low is None or high is None or is_unfounded(row, column):
        return ""
    number_format = quantity(column).format
    if not number_format.endswith("e") or not row[column]:
        return f"$[{_formula(format(low, number_format))[1:-1]}, {_formula(format(high, number_format))[1:-1]}]$"
    exponent = int(format(row[column], number_format).partition("e")[2])
    ends = ", ".join(format(end / 10.0**exponent, number_format.replace("e", "f")) for end in (low, high))
    return f"$[{ends}]\\times10^{{{exponent}}}$"


def _formula(number: str) -> str:
    with_power_of_ten = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", number)
    return f"${with_power_of_ten}$"


def page(table_files: list[str]) -> str:
    """Return a document that shows the exports, and how to include them."""
    lines = [
        r"\documentclass[twocolumn]{article}",
        r"\usepackage[T1]{fontenc}",
        r"\usepackage[margin=18mm]{geometry}",
        r"\usepackage{times,amsmath,amssymb,booktabs,pgfplots}",
        r"\pgfplotsset{compat=1.16}",
        r"\usetikzlibrary{patterns}",
        r"\begin{document}",
        r"\begin{center}\input{figure}\end{center}",
        r"\onecolumn",
        *(f"\\begin{{center}}\\footnotesize\\input{{{name}}}\\end{{center}}" for name in table_files),
        r"\end{document}",
    ]
    return "\n".join([*lines, ""])
