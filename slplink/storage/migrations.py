"""Turning the records that earlier releases stored into today's. Only data are changed, and no behaviour is kept."""

import json
from pathlib import Path
from typing import Any

from slplink.errors import InputError
from slplink.planning.choices import path_options
from slplink.planning.places import CHOICE_KEYS
from slplink.storage.fingerprints import CHANNEL_FILE
from slplink.storage.records import damage_reported, read_record
from slplink.storage.result_tables import budget_cell
from slplink.support.call_syntax import parse_call
from slplink.support.paths import shortened, without_folders

REVISION = 7
"""The revision of the records. It rises when their layout changes, and when a correction changes a result."""
LAST_CORRECTION = 7
"""A run of a lower revision may have numbers that have since been corrected."""
FIRST_WITHOUT_UNFOUNDED = 7
"""From this revision on, the results leave out an expected BER that rests on too little."""
CORRECTED = "was stored before slplink corrected some of its results: docs/changelog.md says what to simulate again."
PLACE_KEYS = ("file", "paths", "channel_file")
"""The entries that say where a file is. They get today's form when the record is written again."""
Record = dict[str, Any]


def read_run(path: Path) -> Record:
    """Read a ``run.json`` or a checkpoint of any release, in today's layout. It keeps the number of its revision."""
    record = read_record(path)
    with damage_reported(path):
        revision = record.setdefault("revision", _unstated_revision(record))
        if revision > REVISION:
            raise InputError(f"{path}: a later slplink wrote it. Upgrade your installation of slplink.")
        if revision == REVISION:
            return record
        for key in ("begun_by", "rules_of_0_1"):
            record["scenario"].pop(key, None)
        _state_earlier_defaults(record)
        return _without_absolute_paths(_with_todays_entries(record) if is_checkpoint(record) else record)


def is_checkpoint(record: Record) -> bool:
    """Return whether a record holds sums, by the keys of their rows, and not a list of results."""
    return isinstance(record.get("rows"), dict)


def _unstated_revision(record: Record) -> int:
    """Return the revision of a ``run.json`` from before those stated one, or of a checkpoint of release 0.1.0."""
    if "pairing" in record:  # release 0.3.0 added this table
        return 5
    return 2 if "backend" in record else 1


def _state_earlier_defaults(record: Record) -> None:
    """Write into the scenario those defaults that have changed, so that it still says what was simulated."""
    scenario = record["scenario"]
    if scenario.get("beams_deg"):
        scenario.setdefault("beam_convention", "hermitian")
    if scenario.get("code_rate"):
        scenario.setdefault("decoder", "sionna")
    has_budget = scenario.get("snr_db") or scenario.get("ebno_of") == "budget"
    is_psk = all(
        str(name).lower().endswith("psk") and "apsk" not in str(name).lower() for name in scenario["modulation"]
    )
    shares_anyway = scenario.get("subcarriers") or scenario.get("receiver_gain") or max(scenario["block_length"]) == 1
    if has_budget and is_psk and not shares_anyway:
        scenario.setdefault("budget", "slot")
    for row in () if is_checkpoint(record) else record["rows"]:
        row |= budget_cell(scenario, row)


def _with_todays_entries(checkpoint: Record) -> Record:
    """Add the entries that an old checkpoint lacks, and drop the fingerprints that are computed differently today."""
    checkpoint = {"libraries": {}, "long_way": [], "witnesses": {}, "warnings": []} | checkpoint
    if isinstance(checkpoint["warnings"], list):
        checkpoint["warnings"] = dict.fromkeys(checkpoint["warnings"], "SlplinkWarning")
    of_file = checkpoint["fingerprints"].get(CHANNEL_FILE)
    checkpoint["fingerprints"] = {CHANNEL_FILE: of_file} if isinstance(of_file, list) else {}
    return checkpoint


def _without_absolute_paths(record: Record) -> Record:
    """Give each part the name that it would get today, and cut the paths in all messages."""
    names = {}
    for key in CHOICE_KEYS:
        entries = [entry for entry in record["scenario"].get(key, []) if isinstance(entry, dict)]
        old_names = [entry["name"] for entry in entries]
        for entry, name in zip(entries, old_names, strict=True):
            names[name] = shortened(name, old_names)
            if "file" in entry and (paths := path_options(parse_call(name)[1])):
                entry["paths"] = paths

    def renamed(value: Any) -> Any:
        if isinstance(value, dict):
            return {renamed(key): item if key in PLACE_KEYS else renamed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [*map(renamed, value)]
        return names.get(value) or without_folders(value) if isinstance(value, str) else value

    by_row = {key: record.pop(key) for key in ("rows", "witnesses")} if is_checkpoint(record) else {}
    for key, table in by_row.items():
        by_row[key] = {json.dumps(renamed(json.loads(cells)), sort_keys=True): sums for cells, sums in table.items()}
    return renamed(record) | by_row
