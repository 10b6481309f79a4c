"""The learned schedules of PSLP-LA. ``examples/learn_schedules.py`` writes the file that holds them."""

import functools
import json
from pathlib import Path

import numpy as np

from slplink.core.problem import Problem
from slplink.modulation.constellations import standard

FILE = Path(__file__).with_suffix(".json")
NONE = np.zeros((0, 2))


def learned_schedule(problem: Problem) -> np.ndarray:
    """Return rho and tau for each iteration, ``[iterations, 2]``.

    The array is empty for a problem that no schedule was trained for.
    """
    constellation = standard(problem.constellation)
    load = problem.users / problem.antennas
    for entry in _entries():
        lowest, highest = entry["loads"]
        if constellation and entry["modulation"] == constellation.name and lowest < load <= highest:
            return np.column_stack([entry["rho"], entry["tau"]])
    return NONE


@functools.cache
def _entries() -> list[dict]:
    return json.loads(FILE.read_text(encoding="utf-8"))
