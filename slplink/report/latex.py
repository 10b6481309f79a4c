"""Text for LaTeX, and results as a booktabs table."""

import re
from typing import Any

from slplink.report import formulas
from slplink.report.plots import FAILED_MARK
from slplink.report.quantities import Rows, quantity, show

ROWS_PER_TABLE = 48
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "\u2013": "--",
    "\u2014": "---",
    "\u2212": "$-$",
    "°": r"$^\circ$",
    "²": "$^2$",
    FAILED_MARK: r"$^\dagger$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_ESCAPES |= {chr(0x3B1 + n): f"$\\{name}$" if name != "o" else "o" for n, name in enumerate(_GREEK.split())}
_SYMBOLS = {"≈": "approx", "≤": "leq", "≥": "geq", "≠": "neq", "±": "pm", "∞": "infty", "→": "to", "\u00b5": "mu"}
_SYMBOLS |= {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi"}
_SYMBOLS |= {"Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega"}
_ESCAPES |= {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()}


def escape(label: str, typeset: bool = False) -> str:
    """Text that pdflatex prints as it is, except for the formulas that the user wants typeset."""
    pieces = formulas.parts(label, typeset)
    return "".join(f"{{${part.text}$}}" if part.is_formula else "".join(map(_character, part.text)) for part in pieces)


def _character(character: str) -> str:
    """One that pdflatex has no glyph for is shown by its code point."""
    printable = " " <= character <= "~" or "\xc0" <= character <= "\xff"
    return _ESCAPES.get(character, character if printable else f"U+{ord(character):04X}")


def tables(rows: Rows, columns: list[str], typeset: bool = False) -> list[str]:
    """``tabular`` environments of at most a page each."""
    pages = [rows[start : start + ROWS_PER_TABLE] for start in range(0, len(rows), ROWS_PER_TABLE)]
    return [_table(page, columns, typeset) for page in pages]


def _table(rows: Rows, columns: list[str], typeset: bool) -> str:
    alignment = "l" + "r" * (len(columns) - 1)
    headings = [escape(quantity(column).heading, typeset) for column in columns]
    lines = [f"\\begin{{tabular}}{{{alignment}}}", r"\toprule", _row(headings), r"\midrule"]
    for row in rows:
        cells = [_cell(row, column, typeset) for column in columns]
        if row["failures"]:
            cells[0] += escape(FAILED_MARK)
        lines.append(_row(cells))
    lines.append(r"\bottomrule")
    if any(row["failures"] for row in rows):
        note = escape(f"{FAILED_MARK} Some slots were not solved. They count in the row's means.")
        lines.append(_row([f"\\multicolumn{{{len(columns)}}}{{l}}{{{note}}}"]))
    return "\n".join([*lines, r"\end{tabular}", ""])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(row: dict[str, Any], column: str, typeset: bool) -> str:
    text = show(row, column)
    if isinstance(row.get(column), str | bool) or not text:
        return escape(text, typeset)
    with_power_of_ten = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
    return f"${with_power_of_ten}$"


def page(table_files: list[str]) -> str:
    """A document that shows the exports, and how to include them."""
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
