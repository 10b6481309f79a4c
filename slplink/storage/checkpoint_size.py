"""Refusing a run whose sums would be too large to store, before it begins."""

from slplink.errors import InputError
from slplink.evaluation.pairing import BATCHED, BATCHES
from slplink.evaluation.rates import RATE_SUMS
from slplink.evaluation.waveforms import PAPR_THRESHOLDS_DB, SPECTRA, SPECTRUM_POINTS
from slplink.planning.plan import Plan
from slplink.storage import records

NUMBER_BYTES, POINT_BYTES, ROW_BYTES = 22, 60, 4000
"""The text of a number with all its digits, of a received point, and of what every row holds."""
PLAIN_NUMBERS, WEIGHTED_NUMBERS = 3.5, 8
"""A sum is three numbers and a short count. Importance sampling adds this many numbers, with their name."""
USUAL_SUMS = 12
"""About this many sums of a row are also kept for each drop of a file."""
UNSAVED_FACTOR = 4
"""A run that is not saved may have this many times more sums. They take about ten times their text in memory."""


def refuse_large_sums(plan: Plan) -> None:
    """Refuse a run by the size that its checkpoint will reach. Traces and users' curves are not known beforehand."""
    scenario = plan.scenario
    size = sum(_row_bytes(plan, plan.system(row)) for row in range(len(plan.rows)))
    limit = records.MAX_JSON_BYTES * (1 if scenario.out else UNSAVED_FACTOR)
    if size > limit:
        costly = {"samples": scenario.samples, "users, since the rate is kept for each user": scenario.metrics}
        fewer = ", or fewer ".join(["rows", *(name for name, is_set in costly.items() if is_set)])
        raise InputError(
            f"the sums of these {len(plan.rows):,} rows would take about {size / 2**20:,.0f} MiB, and the limit is "
            f"{limit / 2**20:,.0f} MiB. Ask for fewer {fewer}."
        )


def _row_bytes(plan: Plan, number: int) -> float:
    scenario, system, grid = plan.scenario, plan.systems[number], plan.grids[number]
    rate_sums = len(RATE_SUMS) if scenario.metrics else 0
    curve_points = rate_sums * system["users"]
    if grid.band.is_wideband:
        curve_points += len(PAPR_THRESHOLDS_DB) + len(SPECTRA) * min(grid.band.fft_size, SPECTRUM_POINTS)
    batches = min(scenario.realizations, BATCHES)
    drops = min(plan.distinct[number] or 0, batches) if plan.file else 0
    in_each_sum = PLAIN_NUMBERS + drops + (WEIGHTED_NUMBERS if scenario.sampling else 0)
    batched = (len(BATCHED) - len(RATE_SUMS)) // 2 + rate_sums  # half of these are counts, which are short
    numbers = (curve_points + rate_sums + USUAL_SUMS) * in_each_sum + batched * batches
    symbols = scenario.realizations * grid.slots * system["users"]
    return ROW_BYTES + NUMBER_BYTES * numbers + POINT_BYTES * min(scenario.samples, symbols)
