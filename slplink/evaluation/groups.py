"""Sums over groups of realizations that depend on each other, as those from one drop of a file do."""

import operator
from typing import Any

import numpy as np

from slplink.evaluation.intervals import Moments

GroupSums = dict[str, list[float]]
"""For each quantity, its total in each group. ``SIZES`` has the numbers of realizations."""
SIZES, REPEATS = "realizations", "repeats"


def group_sums(groups: np.ndarray, values: dict[str, Any]) -> GroupSums:
    """Sum values of shape ``[R]`` over the realizations of each group."""
    return {name: np.bincount(groups, each).tolist() for name, each in ({SIZES: None} | values).items()}


def merged_groups(first: GroupSums, second: GroupSums) -> GroupSums:
    def add(a: list[float], b: list[float]) -> list[float]:
        shorter, longer = sorted((a, b), key=len)
        return [*map(operator.add, shorter, longer), *longer[len(shorter) :]]

    if not first or not second:
        return first or second
    return {name: add(first.get(name, []), second.get(name, [])) for name in first | second}


def dependent_groups(sums: GroupSums, distinct: int | None) -> tuple[GroupSums, int | None]:
    """Return the groups that the intervals must allow for, and the most realizations that are independent.

    Groups of equal channels count only once a channel has been repeated. One fixed channel is a model of its own.
    """
    if REPEATS not in sums:
        return sums, distinct
    if not any(sums[REPEATS]) or np.count_nonzero(sums[SIZES]) == 1:
        return {}, distinct
    return sums, int(np.count_nonzero(sums[SIZES]))


def between_groups(sums: GroupSums, name: str) -> Moments | None:
    """Return the moments of the groups' totals, as if the groups were equally large.

    Return None if the totals are missing or all zero, or if there are fewer than two groups.
    """
    if name not in sums:
        return None
    sizes, totals = np.array(sums[SIZES]), np.array(sums[name])
    if len(totals) != len(sizes) or np.count_nonzero(sizes) < 2 or not totals.any():
        return None
    residuals = totals - sizes * totals.sum() / sizes.sum()
    return Moments(int(np.count_nonzero(sizes)), float(totals.sum()), float(residuals @ residuals), float(totals.max()))
