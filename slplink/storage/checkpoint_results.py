"""The results in a checkpoint. They are read without the run's other files, and no code of a user is run."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.groups import SIZES
from slplink.evaluation.stopping import StoppingRules
from slplink.link.wideband import BandKeys
from slplink.planning.choices import label_and_family
from slplink.planning.keys import OPTIONAL_SYSTEM_KEYS, SYSTEM_KEYS
from slplink.planning.plan import Plan
from slplink.planning.scenario import Scenario
from slplink.storage.migrations import FIRST_WITHOUT_UNFOUNDED, Record
from slplink.storage.result_tables import RowHead, result_tables, swept_columns


def results_in(checkpoint: Record, folder: Path) -> Record:
    """Return the record that ``run.json`` would hold, except for the hardware and the run time."""
    scenario = checkpoint["scenario"]
    evaluators = [Evaluator().restore(state) for state in checkpoint["rows"].values()]
    if "heads" not in checkpoint:
        checkpoint = checkpoint | _rebuilt_heads(checkpoint, evaluators, folder)
    heads = [RowHead(**head) for head in checkpoint["heads"]]
    return {
        **{key: checkpoint[key] for key in ("format_version", "revision", "status", "scenario", "swept", "libraries")},
        "seed": scenario["seed"],
        "notes": [*checkpoint["notes"], *checkpoint["warnings"]],
        "faults": checkpoint["faults"],
        **result_tables(
            scenario, zip(heads, evaluators, strict=True), checkpoint["revision"] < FIRST_WITHOUT_UNFOUNDED
        ),
    }


def _rebuilt_heads(checkpoint: Record, evaluators: list[Evaluator], folder: Path) -> Record:
    """Return the entries that a checkpoint lacks if it holds only the keys of its rows, and their sums."""
    scenario = checkpoint["scenario"]
    plan = _plan_of_built_in_parts(scenario, folder)
    described = {row.key: plan.cases[row.case].columns for row in plan.rows} if plan else {}
    rules = StoppingRules(*map(scenario.get, StoppingRules._fields))
    all_cells = _cells_in_order(scenario, [json.loads(key) for key in checkpoint["rows"]])
    heads = []
    for key, cells, evaluator in zip(checkpoint["rows"], all_cells, evaluators, strict=True):
        distinct = _distinct(scenario, plan, cells, evaluator)
        reason = rules.met_by(evaluator, distinct) or "interrupted"
        label, family = label_and_family(cells["precoder"])
        heads.append(RowHead(_settings(cells, evaluator), described.get(key, {}), label, family, distinct, reason))
    finished = heads and all(head.stop_reason != "interrupted" for head in heads)
    return {
        "status": "finished" if finished else "interrupted",
        "swept": swept_columns(scenario, all_cells),
        "notes": [],
        "heads": [vars(head) for head in heads],
    }


def _plan_of_built_in_parts(stored: Record, folder: Path) -> Plan | None:
    """Return the run's plan without the user's parts, or None if it cannot be made, as when its file is gone."""
    keys = {key: value for key, value in stored.items() if key != "own_parts"}
    for key, stand_in in {
        "precoders": "MRT",
        "front_end": "ideal",
        "modulation": "qpsk",
        "channel": "Rayleigh",
    }.items():
        if key in keys:
            keys[key] = [entry for entry in keys[key] if isinstance(entry, str)] or stand_in
    try:
        scenario = Scenario.parse(keys, {"channel_file": folder})
        scenario.optional_sweeps.update(scenario.sweep)
        return None if scenario.names_files else Plan(scenario)
    except InputError:
        return None


def _cells_in_order(scenario: Record, stated: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the cells of each row in the order of the columns, with those that the key of a row leaves out."""
    levels = [key for key in ("snr_db", "ebno_db") if any(key in cells for cells in stated)]
    optional = [key for key in OPTIONAL_SYSTEM_KEYS if key in scenario]
    columns = ["precoder", *SYSTEM_KEYS, "sinr_db", *levels, "front_end", *optional]
    columns += [name for cells in stated for name in cells]
    return [dict.fromkeys(columns) | {"front_end": "ideal"} | cells for cells in stated]


def _settings(cells: dict[str, Any], evaluator: Evaluator) -> dict[str, Any]:
    """Return a row's cells with its Eb/N0 and its grid, which follow from the bits and the slots that were counted."""
    means = {name: moments.mean for name, moments in evaluator.sums.items()}
    slots, prefix_slots = means["slots"] + means.get("pilot_slots", 0), means.get("prefix_slots", 0)
    bits = means.get("message_bits", means["bits"]) / (slots + prefix_slots)  # of all users, in one slot
    level, sharing = (cells["snr_db"], 1) if cells["sinr_db"] is None else (cells["sinr_db"], cells["users"])
    settings = cells | {"ebno_db": cells.get("ebno_db", level - 10 * math.log10(bits / sharing))}
    if cells.get("subcarriers"):
        grid = BandKeys.of(cells).layout()
        settings |= {"fft_size": grid.fft_size, "cyclic_prefix": round(grid.fft_size * prefix_slots / slots)}
        settings.setdefault("subcarrier_spacing_khz", grid.spacing_hz / 1e3)
    return settings


def _distinct(scenario: Record, plan: Plan | None, cells: dict[str, Any], evaluator: Evaluator) -> int | None:
    """Return the independent realizations of a file. Without the file, the fewest that it can have held are taken."""
    if "channel_file" not in scenario:
        return None
    for number, distinct in plan.distinct.items() if plan else ():
        if plan and plan.systems[number]["users"] == cells["users"]:
            return distinct
    return max(int(np.count_nonzero(evaluator.groups.get(SIZES, []))), 1)
