"""A run's state as the record that ``run.json`` holds."""

import os
import platform
import re
from pathlib import Path
from typing import Any

import numpy as np

from slplink import backend
from slplink.core.solution import TRACE_COLUMNS
from slplink.evaluation.columns import expected_upper_end
from slplink.evaluation.evaluator import SIGNAL_COLUMNS, Evaluator
from slplink.planning.plan import Plan, Row
from slplink.simulation.run_state import RunState
from slplink.solvers import accelerate
from slplink.solvers.threads import native_pools
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import libraries

POINT_COLUMNS = ("real", "imag", "sent")
STORED_DIGITS = 6
"""The digits with which traces and received points are stored.

There are many of them, and they are only used for figures.
"""


def summarise(checkpoint: Checkpoint, run_state: RunState, status: str, seconds: float, workers: int) -> dict[str, Any]:
    """Return the record of a run. Rows that have no result are left out.

    ``status`` is "running", "finished", "interrupted" or "failed".
    """
    plan = checkpoint.plan
    tables = _tables(plan, run_state, status)
    return {
        "format_version": plan.scenario.format_version,
        "status": status,
        "seed": plan.scenario.seed,
        "scenario": plan.scenario.record(checkpoint.folder),
        "swept": _swept(plan),
        "backend": backend.installed().title,
        "libraries": libraries(),
        "hardware": {**hardware(), "workers": workers},
        "seconds": round(seconds, 1),
        "notes": plan.notes + checkpoint.warnings,
        "faults": checkpoint.faults,
        **tables,
    }


def _tables(plan: Plan, run_state: RunState, status: str) -> dict[str, list[dict[str, Any]]]:
    """Return the tables of rows, traces, points, curves and pairing.

    Each entry of the last four tables gives the number of its row.
    """
    unfinished = "time" if status == "finished" else "interrupted"
    rows: list[dict[str, Any]] = []
    traces, points, curves, pairings = [], [], [], []
    for row, evaluator, reason in zip(plan.rows, run_state.evaluators, run_state.reasons, strict=True):
        if not evaluator.realizations or evaluator.only_errors:
            continue
        number = len(rows)
        if evaluator.trace is not None:
            mean = evaluator.trace / evaluator.sums["slots"].total
            traces.append({"row": number, **_columns(TRACE_COLUMNS, mean)})
        if evaluator.points:
            points.append({"row": number, **_columns(POINT_COLUMNS, np.array(evaluator.points))})
        distinct = plan.distinct[plan.cases[row.case].system]
        for columns in evaluator.curves(distinct).values():
            curves.append({"row": number, **columns})
        if pairing := evaluator.pairing():
            pairings.append({"row": number, **pairing})
        rows.append(_result_row(plan, row, evaluator, reason or unfinished))
    return {"rows": rows, "traces": traces, "points": points, "curves": curves, "pairing": pairings}


def _result_row(plan: Plan, row: Row, evaluator: Evaluator, stop_reason: str) -> dict[str, Any]:
    """Return a row's settings and what was measured there, in the order of the columns."""
    case = plan.cases[row.case]
    settings = dict(row.cells)
    settings.setdefault("ebno_db", row.ebno_db)
    if grid := plan.grids[case.system]:
        settings |= {"fft_size": grid.fft_size, "cyclic_prefix": grid.prefix}
        settings.setdefault("subcarrier_spacing_khz", grid.spacing_hz / 1e3)
    # A user's option or description may have the name of a signal column, such as "margin". It replaces that column.
    taken = (row.cells | case.columns).keys() & SIGNAL_COLUMNS
    measured = evaluator.summary(plan.distinct[case.system])
    if "ber_expected" in measured:
        measured["ber_expected_high"] = expected_upper_end(settings | measured)
    return {
        **settings,
        **{name: value for name, value in measured.items() if re.sub("_(low|high)$", "", name) not in taken},
        **case.columns,
        **_published(plan, row),
        "stop_reason": stop_reason,
        "label": (plan.scenario.labels or {}).get(case.choice.name, case.choice.label),
        "family": case.choice.family,
    }


def hardware() -> dict[str, Any]:
    """Return what a reader needs to know of this machine to judge the times."""
    blas_pools = native_pools().select(user_api="blas").info()
    blas = {f"{pool.get('internal_api')} {pool.get('version')} {pool.get('architecture')}" for pool in blas_pools}
    if accelerate.is_used():
        blas.add("accelerate")
    return {
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted(blas),
    }


def _cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*:(.*)", info.read_text()) if info.exists() else None
    return found[1].strip() if found else platform.processor()


def _swept(plan: Plan) -> list[str]:
    """Return the columns that tell one precoder's rows apart, the likeliest x axis first."""
    _precoder, *settings = plan.rows[0].cells
    names = dict.fromkeys([plan.scenario.level_key, *settings])
    if plan.scenario.ebno_db:  # this level follows from it
        del names["snr_db" if plan.scenario.balances else "sinr_db"]
    return [name for name in names if len({row.cells[name] for row in plan.rows} - {None}) > 1]


def _published(plan: Plan, row: Row) -> dict[str, float | None]:
    """Return the values that the scenario quotes for a row's scheme and level, by column."""
    label, level = plan.cases[row.case].choice.label, row.cells[plan.scenario.level_key]
    return {column: table.get(label, {}).get(level) for column, table in plan.scenario.published.items()}


def _columns(names: tuple[str, ...], values: np.ndarray) -> dict[str, list[float]]:
    """Return the columns of ``[n, len(names)]`` by name, rounded for storing."""
    rounded = [[float(f"{value:.{STORED_DIGITS}g}") for value in column] for column in values.T]
    return dict(zip(names, rounded, strict=True))
