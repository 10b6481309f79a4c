"""The 95% interval of a weighted sum of cells, from how their rows vary together on the shared draws."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from slplink.evaluation.columns import RATES
from slplink.evaluation.intervals import TAIL
from slplink.evaluation.pairing import BATCHES

UNSEEN_EVENTS = 1.0
"""Two counts that agree in every batch could still differ by chance. Each is given the variance of this many events."""


class Term(NamedTuple):
    """A cell of the results, its weight in the sum, and its row's entry under "pairing" in ``run.json``."""

    row: dict[str, Any]
    column: str
    weight: float
    pairing: dict[str, Any] | None


def paired_half_width(terms: Sequence[Term]) -> float | None:
    """Return half the width of the paired interval.

    Return None if some row has no batches, or has batches of another kind than the others.

    The batches give the spread. A row's own interval may be wider than its batches show, since it allows for bad
    channels that were not drawn, or for a small file. The result is then widened by the same factor.
    """
    pairings = [term.pairing for term in terms if term.pairing and term.column in term.pairing["errors"]]
    if len(pairings) < len(terms) or len({each["by"] for each in pairings}) > 1:
        return None
    errors = np.zeros(
        (
            len(terms),
            max(BATCHES, *(len(each["errors"][term.column]) for each, term in zip(pairings, terms, strict=True))),
        )
    )
    for line, term, pairing in zip(errors, terms, pairings, strict=True):
        shares = pairing["errors"][term.column]
        line[: len(shares)] = term.weight * np.array(shares)
    batches = min(each["batches"] for each in pairings)
    factor = float(scipy.special.stdtrit(batches - 1, 1 - TAIL)) * math.sqrt(batches / (batches - 1))
    by_batches = factor * np.linalg.norm(errors, axis=1)
    stated = np.array([abs(term.weight) * _own_half_width(term) for term in terms])
    varies = by_batches > 1e-9 * stated
    widening = max(math.hypot(*stated[varies]) / math.hypot(*by_batches[varies]), 1) if varies.any() else 1
    unseen = [factor * term.weight * _one_event(term) * UNSEEN_EVENTS for term in terms]
    return math.hypot(widening * factor * np.linalg.norm(errors.sum(axis=0)), *unseen, *(2 * stated[~varies]))


def unpaired_interval(difference: float, first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, float]:
    """Return the interval of the difference of two independent terms, each given as (value, low, high)."""
    (a, a_low, a_high), (b, b_low, b_high) = first, second
    return difference - math.hypot(a - a_low, b_high - b), difference + math.hypot(a_high - a, b - b_low)


def ends(row: dict[str, Any], column: str) -> tuple[float, float]:
    """Return the ends of a cell's own interval, or NaN where it has none."""
    low, high = (row.get(f"{column}_{end}") for end in ("low", "high"))
    return math.nan if low is None else low, math.nan if high is None else high


def _own_half_width(term: Term) -> float:
    low, high = ends(term.row, term.column)
    return (high - low) / 2 if high >= low else 0.0


def _one_event(term: Term) -> float:
    """Return by how much one more event would change a cell, if it is the rate of counted events."""
    row = term.row
    if row.get("sampling") == "importance":  # an event has the mean weight of those that were counted
        column = "bler" if term.column == "goodput" else term.column
        if column in RATES and row[RATES[column][0]]:
            row = row | {RATES[column][1]: row[RATES[column][0]] / row[column]}
    if term.column == "goodput" and row.get("bler") is not None and row["bler"] < 1:
        return row["goodput"] / (1 - row["bler"]) / row["codewords"]
    return 1 / row[RATES[term.column][1]] if term.column in RATES else 0.0


def difference_of(first: Term, second: Term) -> tuple[float, float, float, bool]:
    """Return the first cell minus the second, the ends of its interval, and whether that interval is paired.

    The terms have the weights 1 and -1. If the column has no intervals, the ends are NaN.
    """
    a, b = ((term.row[term.column], *ends(term.row, term.column)) for term in (first, second))
    difference, half_width = a[0] - b[0], paired_half_width([first, second])
    if half_width is None:
        return difference, *unpaired_interval(difference, a, b), False
    return difference, difference - half_width, difference + half_width, True
