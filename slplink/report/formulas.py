"""Which parts of a label are formulas, when the user has asked for them to be typeset."""

import functools
import re
import warnings
from typing import NamedTuple

from slplink.calls import FORMULA, with_backslashes
from slplink.report.plots import Plot

MAX_FORMULA = 300
"""Characters."""
_BREAKS_LATEX = re.compile(r"[^ -~]|(?<!\\)[%#&]|\^\^")
"""What Matplotlib may accept in a formula, and pdflatex does not."""


class Part(NamedTuple):
    text: str  # without its dollar signs
    is_formula: bool = False


def parts(label: str, typeset: bool) -> list[Part]:
    r"""A label in pieces. If one of its formulas is broken, the whole of it stays text.

    >>> parts(r"ZF, $\rho=1$", typeset=True)
    [Part(text='ZF, ', is_formula=False), Part(text='\\rho=1', is_formula=True)]
    """
    if not typeset or broken(label):
        return [Part(label)]
    pieces = FORMULA.split(with_backslashes(label))  # text and formulas alternate
    found = [Part(piece, True) if odd % 2 else Part(piece.replace(r"\$", "$")) for odd, piece in enumerate(pieces)]
    return [part for part in found if part.text]


def broken(label: str) -> list[str]:
    """The formulas of a label that cannot be typeset."""
    return [formula for formula in FORMULA.findall(with_backslashes(label)) if not _parses(formula)]


def complaints(plots: list[Plot]) -> list[str]:
    """A sentence for each formula of a figure that was to be typeset, and cannot be."""
    labels = []
    for plot in plots:
        if plot.typeset:
            labels += [plot.title, plot.x_label, plot.y_label, *plot.categories, *(each.name for each in plot.series)]
    found = dict.fromkeys(formula for label in labels for formula in broken(label))
    return [f"The formula ${formula}$ cannot be typeset, so its label is shown as text." for formula in found]


@functools.cache
def _parses(formula: str) -> bool:
    """Matplotlib judges for LaTeX too. It knows no command that reads a file or defines a macro."""
    from matplotlib.mathtext import MathTextParser  # slow to import

    if len(formula) > MAX_FORMULA or _BREAKS_LATEX.search(formula):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            MathTextParser("path").parse(f"${formula}$")
    except Exception:  # the parser raises several kinds
        return False
    return True
