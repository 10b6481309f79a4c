"""Which parts of a label are formulas, when the user has asked for them to be typeset."""

import functools
import re
import warnings
from typing import NamedTuple

from slplink.report.plots import Plot
from slplink.support.call_syntax import FORMULA, with_backslashes

MAX_FORMULA = 300
"""The most characters in a formula."""
_BREAKS_LATEX = re.compile(r"[^ -~]|(?<!\\)[%#&]|\^\^|\\text\w*\s*\{[^}]*(?<!\\)[_^]")
"""What Matplotlib may accept in a formula, and pdflatex does not."""


SYNONYMS = {r"\le": r"\leq", r"\ge": r"\geq", r"\bm": r"\boldsymbol"}
"""Common commands, each with a synonym that both Matplotlib and LaTeX know."""


class Part(NamedTuple):
    text: str  # without its dollar signs
    is_formula: bool = False


def parts(label: str, typeset: bool) -> list[Part]:
    r"""Split a label into text and formulas. If one formula cannot be typeset, the whole label stays text.

    >>> parts(r"ZF, $\rho=1$", typeset=True)
    [Part(text='ZF, ', is_formula=False), Part(text='\\rho=1', is_formula=True)]
    """
    if not typeset or broken(label):
        return [Part(label)]
    pieces = FORMULA.split(with_backslashes(label))  # text and formulas alternate
    found = []
    for place, piece in enumerate(pieces):
        found.append(Part(_usual(piece), is_formula=True) if place % 2 else Part(piece.replace(r"\$", "$")))
    return [part for part in found if part.text]


def broken(label: str) -> list[str]:
    """Return the formulas of a label that cannot be typeset."""
    return [formula for formula in FORMULA.findall(with_backslashes(label)) if _fault(formula)]


def complaints(plots: list[Plot]) -> list[str]:
    """Return a sentence for each formula of a figure that was to be typeset, and cannot be."""
    labels = []
    for plot in plots:
        if plot.typeset:
            labels += [plot.title, plot.x_label, plot.y_label, *plot.categories, *(each.name for each in plot.series)]
    found = dict.fromkeys(formula for label in labels for formula in broken(label))
    return [f"The formula ${each}$ cannot be typeset ({_fault(each)}), so its label stays text." for each in found]


def _usual(formula: str) -> str:
    return re.sub(r"\\[A-Za-z]+", lambda command: SYNONYMS.get(command[0], command[0]), formula)


@functools.cache
def _fault(formula: str) -> str | None:
    """Return the reason why a formula cannot be typeset, or None if it can.

    Matplotlib's parser checks the formulas for LaTeX too. This is safe, since it accepts no command that reads a file.
    """
    from matplotlib.mathtext import MathTextParser  # slow to import

    if len(formula) > MAX_FORMULA:
        return f"it has over {MAX_FORMULA} characters"
    if found := _BREAKS_LATEX.search(formula):
        return f"LaTeX does not take {found[0]} there"
    try:
        with warnings.catch_warnings(action="ignore"):
            MathTextParser("path").parse(f"${_usual(formula)}$")
    except Exception as error:  # the parser raises several kinds
        command = re.search(r"Unknown symbol: (\\\w+)", str(error))
        return f"{command[1]} is not known" if command else "its braces or arguments do not fit"
    return None
