"""The tables of ``run.json``, from each row's sums and from what the plan says of the row."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from slplink.core.solution import TRACE_COLUMNS
from slplink.evaluation.columns import expected_upper_end, without_unfounded
from slplink.evaluation.evaluator import SIGNAL_COLUMNS, Evaluator
from slplink.planning.cases import Row
from slplink.planning.choices import Choice
from slplink.planning.plan import Plan
from slplink.precoders.linear.beamformers import Beamformer
from slplink.precoders.linear.closed_form import Linear

POINT_COLUMNS = ("real", "imag", "sent")
STORED_DIGITS = 6
"""The digits with which traces and received points are stored.

There are many of them, and they are only used for figures.
"""


@dataclass
class RowHead:
    """All that a row's results need beside its sums. A checkpoint stores it, and so opens without any other file.

    Attributes:
        settings: the columns that say which row it is.
        described: the columns from ``Precoder.describe``.
        label, family: those of its precoder.
        distinct: how many independent realizations the channel holds, if that is finite.
        stop_reason: the column of that name.
        summary: what a user's evaluator makes of the sums, if it has a ``summary`` of its own.
    """

    settings: dict[str, Any]
    described: dict[str, float]
    label: str
    family: str
    distinct: int | None
    stop_reason: str
    summary: dict[str, Any] | None = None

    @classmethod
    def of(cls, plan: Plan, row: Row, stop_reason: str) -> Self:
        case = plan.cases[row.case]
        settings = dict(row.cells)
        settings.setdefault("ebno_db", row.ebno_db)
        if (band := plan.grids[case.system].band).is_wideband:
            settings |= {"fft_size": band.fft_size, "cyclic_prefix": band.prefix}
            settings.setdefault("subcarrier_spacing_khz", band.spacing_hz / 1e3)
        if plan.scenario.baselines:
            settings |= _standing(case.choice, plan.scenario.baselines)
        return cls(
            settings, case.columns, case.choice.label, case.choice.family, plan.distinct[case.system], stop_reason
        )


def _standing(choice: Choice, baselines: list[str]) -> dict[str, str]:
    """Return the columns that say with which schemes a scheme competes, and whether it is one of the baselines."""
    folds = getattr(choice.cls.receiver, "folds", False)
    kind = "modulo" if folds else "linear" if issubclass(choice.cls, Linear | Beamformer) else "SLP"
    return {"receiver": "modulo" if folds else "ordinary", "kind": kind if choice.name in baselines else "new"}


def result_tables(
    scenario: Mapping[str, Any], rows: Iterable[tuple[RowHead, Evaluator]], is_raw: bool = False
) -> dict[str, list[Any]]:
    """Return the tables of rows, traces, points, curves and pairing. Rows that have no result are left out.

    Each entry of the last four tables gives the number of its row. ``is_raw`` keeps the values that rest on too
    little, so that an old checkpoint gives the rows that were stored beside it.
    """
    results: list[dict[str, Any]] = []
    traces, points, curves, pairings = [], [], [], []
    for head, evaluator in rows:
        if not evaluator.realizations or evaluator.only_errors:
            continue
        number = len(results)
        if evaluator.trace is not None:
            mean = evaluator.trace / evaluator.sums["slots"].total
            traces.append({"row": number, **_columns(TRACE_COLUMNS, mean)})
        if evaluator.points:
            points.append({"row": number, **_columns(POINT_COLUMNS, np.array(evaluator.points))})
        for columns in evaluator.curves(head.distinct).values():
            curves.append({"row": number, **columns})
        if pairing := evaluator.pairing():
            pairings.append({"row": number, **pairing})
        results.append(_result_row(scenario, head, evaluator, is_raw))
    return {"rows": results, "traces": traces, "points": points, "curves": curves, "pairing": pairings}


def swept_columns(scenario: Mapping[str, Any], cells: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the columns that tell one precoder's rows apart, the likeliest x axis first."""
    names = dict.fromkeys([_level_key(scenario), *(name for row in cells for name in row if name != "precoder")])
    if scenario.get("load"):  # the users follow from it
        names.pop("users", None)
    if scenario.get("ebno_db"):  # this level follows from it
        names.pop("snr_db" if scenario["ebno_of"] == "budget" else "sinr_db", None)
    return [name for name in names if len({row.get(name) for row in cells} - {None}) > 1]


def _level_key(scenario: Mapping[str, Any]) -> str:
    return next((key for key in ("ebno_db", "sinr_db") if scenario.get(key)), "snr_db")


def _result_row(scenario: Mapping[str, Any], head: RowHead, evaluator: Evaluator, is_raw: bool) -> dict[str, Any]:
    """Return a row's settings and what was measured there, in the order of the columns."""
    # A user's option or description may have the name of a signal column, such as "margin". It replaces that column.
    taken = (head.settings | head.described).keys() & SIGNAL_COLUMNS
    measured = dict(head.summary or (evaluator.raw_columns if is_raw else evaluator.summary)(head.distinct))
    if "ber_expected" in measured:  # the settings may widen its interval
        measured["ber_expected_high"] = expected_upper_end(head.settings | measured)
    measured = measured if is_raw else without_unfounded(measured)
    return {
        **head.settings,
        **budget_cell(scenario, head.settings),
        **{name: value for name, value in measured.items() if re.sub("_(low|high)$", "", name) not in taken},
        **head.described,
        **_published(scenario, head),
        "stop_reason": head.stop_reason,
        "label": scenario.get("labels", {}).get(head.settings["precoder"], head.label),
        "family": head.family,
    }


def budget_cell(scenario: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the column that says that each slot of a block has a budget of its own."""
    return {"budget": "slot"} if scenario.get("budget") == "slot" and settings["block_length"] > 1 else {}


def _published(scenario: Mapping[str, Any], head: RowHead) -> dict[str, float | None]:
    """Return the values that the scenario quotes for a row's scheme and level, by column."""
    level = head.settings[_level_key(scenario)]
    quoted = {column: table.get(head.label, {}) for column, table in scenario["published"].items()}
    return {column: {float(at): value for at, value in each.items()}.get(level) for column, each in quoted.items()}


def _columns(names: tuple[str, ...], values: np.ndarray) -> dict[str, list[float]]:
    """Return the columns of ``[n, len(names)]`` by name, rounded for storing."""
    rounded = [[float(f"{value:.{STORED_DIGITS}g}") for value in column] for column in values.T]
    return dict(zip(names, rounded, strict=True))
