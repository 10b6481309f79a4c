"""A ledger as the record that ``run.json`` holds."""

import os
import platform
from pathlib import Path
from typing import Any

import numpy as np

from slplink import backend
from slplink.evaluation.evaluator import SIGNAL_COLUMNS
from slplink.planning.plan import Plan, Row
from slplink.precoders.threads import native_pools
from slplink.simulation.ledger import Ledger
from slplink.solution import TRACE_COLUMNS
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.fingerprints import libraries


def summarise(checkpoint: Checkpoint, ledger: Ledger, status: str, seconds: float, workers: int) -> dict[str, Any]:
    """``status`` is "running", "finished", "interrupted" or "failed". Rows that have no result are left out."""
    plan = checkpoint.plan
    rows: list[dict[str, Any]] = []
    traces, points, curves = [], [], []
    for row, evaluator, reason in zip(plan.rows, ledger.evaluators, ledger.reasons, strict=True):
        if not evaluator.realizations or evaluator.only_errors:
            continue
        if evaluator.trace is not None:
            mean = evaluator.trace / evaluator.sums["slots"].total
            traces.append({"row": len(rows), **_columns(TRACE_COLUMNS, mean)})
        if evaluator.points:
            points.append({"row": len(rows), **_columns(("real", "imag", "sent"), np.array(evaluator.points))})
        case = plan.cases[row.case]
        curves += [{"row": len(rows), **columns} for columns in evaluator.curves(plan.distinct[case.system]).values()]
        rows.append(
            {
                **row.cells,
                **({} if "ebno_db" in row.cells else {"ebno_db": row.ebno_db}),
                **_without(evaluator.summary(plan.distinct[case.system]), [*row.cells, *case.columns]),
                **case.columns,
                **_published(plan, row),
                "stop_reason": reason or ("time" if status == "finished" else "interrupted"),
                "label": case.choice.label,
                "family": case.choice.family,
            }
        )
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
        "rows": rows,
        "traces": traces,
        "points": points,
        "curves": curves,
    }


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.processor()
    )
    blas = {
        " ".join(str(pool.get(key)) for key in ("internal_api", "version", "architecture"))
        for pool in native_pools().select(user_api="blas").info()
    }
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted(blas),
    }


def _without(summary: dict[str, Any], taken: list[str]) -> dict[str, Any]:
    """A user's option or description named "margin" keeps its column."""
    dropped = {f"{name}{end}" for name in SIGNAL_COLUMNS if name in taken for end in ("", "_low", "_high")}
    return {name: value for name, value in summary.items() if name not in dropped}


def _swept(plan: Plan) -> list[str]:
    """The columns that tell one precoder's rows apart, the likeliest x axis first."""
    names = dict.fromkeys([plan.scenario.level_key, *list(plan.rows[0].cells)[1:]])
    if plan.scenario.ebno_db:  # this level follows from it
        del names["snr_db" if plan.scenario.balances else "sinr_db"]
    return [name for name in names if len({row.cells[name] for row in plan.rows} - {None}) > 1]


def _published(plan: Plan, row: Row) -> dict[str, float | None]:
    scenario, label = plan.scenario, plan.cases[row.case].choice.label
    return {
        column: table.get(label, {}).get(row.cells[scenario.level_key]) for column, table in scenario.published.items()
    }


def _columns(names: tuple[str, ...], values: np.ndarray) -> dict[str, list[float]]:
    return {name: [float(f"{value:.6g}") for value in column] for name, column in zip(names, values.T, strict=True)}
