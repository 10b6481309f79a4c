"""What a paired comparison needs of a row: its sums in a few dozen batches of realizations.

Every row puts a realization into the same batch. So two rows' batches show how the rows vary together.
"""

from typing import Any

import numpy as np

from slplink.evaluation.columns import RATES, Estimates
from slplink.evaluation.groups import SIZES, GroupSums, group_sums
from slplink.evaluation.rates import RATE_SUMS, best_rate_sum
from slplink.evaluation.weighted_sums import WEIGHTS

BATCHES = 32
BATCHED = {"bit_errors", "symbol_errors", "block_errors", "message_bit_errors", "ber_expected", "power", *RATE_SUMS}
"""The sums that are kept for each batch, beside those of further metrics."""
STORED_DIGITS = 5


def batch_sums(first: int, count: int, values: dict[str, Any], weights: np.ndarray | None) -> GroupSums:
    """Sum the values of ``count`` consecutive realizations by batch.

    A realization's batch is its index modulo ``BATCHES``.
    """
    if weights is not None:
        values = {name: weights * each for name, each in values.items()} | {WEIGHTS: weights}
    return group_sums((first + np.arange(count)) % BATCHES, values)


def pairing(estimates: Estimates, batches: GroupSums, further: dict[str, str]) -> dict[str, Any] | None:
    """For each column, return each batch's share of the error of the mean.

    Return None if some realizations are in no batch.

    The groups of a file's drops take the place of the batches, since only those are independent. ``further`` gives the
    name of the sum for each further metric.
    """
    by_drops = np.count_nonzero(estimates.groups.get(SIZES, [])) > 1
    sums, count = estimates.groups if by_drops else batches, estimates.realizations
    sizes = np.array(sums.get(SIZES, []))
    if sizes.sum() != count or np.count_nonzero(sizes) < 2:
        return None
    shares, weights = {}, np.array(sums.get(WEIGHTS, sizes))
    for column, (name, factor) in (
        _linear_columns(estimates) | {key: (name, 1.0) for key, name in further.items()}
    ).items():
        totals = np.array(sums.get(name, []))
        if len(totals) == len(sizes) and np.isfinite(totals).all():
            errors = factor * (totals - weights * totals.sum() / weights.sum()) / weights.sum()
            shares[column] = [float(f"{error:.{STORED_DIGITS}g}") for error in errors] if errors.any() else []
    return {"by": "drop" if by_drops else "index", "batches": int(np.count_nonzero(sizes)), "errors": shares}


def _linear_columns(estimates: Estimates) -> dict[str, tuple[str, float]]:
    """For each column, return the sum on which it depends, and by how much it changes if that sum's mean rises by 1."""
    sums = estimates.sums
    columns = {
        name: (events, 1 / sums[trials].mean)
        for name, (events, trials) in RATES.items()
        if events in BATCHED & sums.keys()
    }
    columns["ber_expected"] = ("ber_expected", 1.0)
    if sums["power"].mean > 0:
        columns["power_db"] = ("power", 10 / np.log(10) / sums["power"].mean)
    if "bler" in columns:
        columns["goodput"] = ("block_errors", -estimates.message_rate * columns["bler"][1])
    if best := best_rate_sum(sums):
        columns["rate"] = (best, 1.0)
    return columns
