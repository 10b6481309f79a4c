"""Who wins in each setting, and by how much: every scheme against the best baselines, and against the capacity."""

import math
import statistics
from typing import Any, NamedTuple

from slplink.errors import InputError
from slplink.evaluation.columns import with_interval
from slplink.report.curve_names import scheme_names
from slplink.report.envelope import ADAPTED, best_rows
from slplink.report.quantities import ERROR_RATES, Rows
from slplink.report.read_offs import Reading, ReadOffs

ABSENT = (math.nan,) * 3
WINS, LOSES, TIES, OPEN = "wins", "loses", "ties", "open"


class Entrant(NamedTuple):
    """One scheme's curve in one setting."""

    name: str
    rows: Rows
    reading: Reading
    score: float  # lower is better; it orders the curves that do not cross the target


def verdict(read_offs: ReadOffs, y: str, at: float) -> Rows:
    """Return a row for each setting and scheme. For a rate, each scheme takes its best modulation at each level."""
    if not any("kind" in row for row in read_offs.rows):
        raise InputError("a verdict needs a run with the key baselines, such as the scenario atlas.")
    if y not in ERROR_RATES:
        read_offs = _envelope(read_offs, y)
    names = scheme_names(read_offs.rows)
    settings: dict[tuple[tuple[str, Any], ...], list[Entrant]] = {}
    for cells, rows, reading in read_offs.readings(y, at):
        score = (rows[-1 if reading.is_out_of_reach else 0].get(y) or 0) * (1 if y in ERROR_RATES else -1)
        settings.setdefault(tuple(cells.items()), []).append(Entrant(names[rows[0]["precoder"]], rows, reading, score))
    has_bound = y not in ERROR_RATES and any(row.get("capacity") is not None for row in read_offs.rows)
    bounds = read_offs.readings("capacity", at) if has_bound else ()
    capacities = {id(rows[0]): reading for _, rows, reading in bounds}
    table = []
    for setting, entrants in settings.items():
        rivals = entrants + _without_option(setting, settings)
        table += [
            dict(setting) | _standing(read_offs, each, rivals, capacities.get(id(each.rows[0]))) for each in entrants
        ]
    return table


def _without_option(cells: tuple[tuple[str, Any], ...], settings: dict[Any, list[Entrant]]) -> list[Entrant]:
    """Return the curves of the schemes that lack a swept option. They compete at each of its values."""
    return [
        entrant
        for others, entrants in settings.items()
        if others != cells and all(theirs in (None, ours) for (_, ours), (_, theirs) in zip(cells, others, strict=True))
        for entrant in entrants
    ]


def _standing(
    read_offs: ReadOffs, entrant: Entrant, entrants: list[Entrant], capacity: Reading | None
) -> dict[str, Any]:
    first, reading = entrant.rows[0], entrant.reading
    others = [each for each in entrants if each is not entrant and each.rows[0]["kind"] != "new"]
    linear = _best([each for each in entrants if each.rows[0]["kind"] == "linear"])
    rival = _best([each for each in others if each.rows[0]["receiver"] == first["receiver"]])

    def gain_over(other: Entrant | None) -> tuple[float, ...]:
        if other is entrant and not math.isnan(reading.level):
            return 0.0, 0.0, 0.0
        return read_offs.gain(reading, other.reading)[0] if other else ABSENT

    lead = gain_over(rival)
    times = [row["time_ms"] for row in entrant.rows if row.get("time_ms") is not None]
    return {
        **{"label": entrant.name, "family": first["family"], "kind": first["kind"], "level_db": reading.level},
        **{"best_linear": linear and linear.name, **with_interval("gain_db", *gain_over(linear))},
        **{"rival": rival and rival.name, **with_interval("lead_db", *lead), "result": _result(reading, rival, lead)},
        **with_interval("distance_db", *(read_offs.gain(capacity, reading)[0] if capacity else ABSENT)),
        "time_ms": statistics.fmean(times) if times else math.nan,
        "note": "; ".join([*reading.notes, *_notes_on(rival)]),
    }


def _notes_on(rival: Entrant | None) -> list[str]:
    return (
        [f"{rival.name}: {note}" for note in rival.reading.notes] if rival else ["no other baseline has this receiver"]
    )


def _best(entrants: list[Entrant]) -> Entrant | None:
    """Return the entrant that needs the least. One that has met the target before its first point needs the least."""

    def need(entrant: Entrant) -> float:
        level = entrant.reading.level
        return level if not math.isnan(level) else math.inf if entrant.reading.is_out_of_reach else -math.inf

    return min(entrants, key=lambda entrant: (need(entrant), entrant.score), default=None)


def _result(reading: Reading, rival: Entrant | None, lead: tuple[float, ...]) -> str:
    gain, low, high = lead
    if not math.isnan(gain):
        return WINS if low > 0 else LOSES if high < 0 else TIES if low <= 0 <= high else OPEN
    if rival is None:
        return OPEN
    return WINS if _is_ahead(reading, rival.reading) else LOSES if _is_ahead(rival.reading, reading) else OPEN


def _is_ahead(first: Reading, second: Reading) -> bool:
    """Whether the first curve surely meets the target at a level at which the second surely misses it."""
    return first.surely_met <= second.surely_missed


def _envelope(read_offs: ReadOffs, y: str) -> ReadOffs:
    over = [column for column in ADAPTED if column in read_offs.swept]
    numbers = best_rows(read_offs.rows, read_offs.swept, y, over)
    return part_of(read_offs, numbers, [column for column in read_offs.swept if column not in over])


def part_of(read_offs: ReadOffs, numbers: list[int], swept: list[str]) -> ReadOffs:
    pairings = {
        place: read_offs.pairings[number] for place, number in enumerate(numbers) if number in read_offs.pairings
    }
    return ReadOffs([read_offs.rows[number] for number in numbers], swept, pairings)
