"""Sums over groups, against the textbook's variance of a ratio from a cluster sample."""

import numpy as np
import pytest

from slplink.evaluation.groups import between_groups, group_sums, merged_groups
from slplink.evaluation.intervals import Moments, spanning

GROUPS, VALUES = np.array([0, 0, 1, 3, 3, 3]), np.array([1.0, 2, 7, 0, 1, 1])


def test_merged_sums_are_those_of_all_the_values():
    first, second = (group_sums(GROUPS[part], {"x": VALUES[part]}) for part in (slice(3), slice(3, 6)))
    assert (
        merged_groups(first, second)
        == merged_groups(second, first)
        == {"realizations": [2, 1, 0, 3], "x": [3, 7, 0, 2]}
    )


def test_unequal_groups_count_by_their_residuals():
    residuals = np.array([3 - 2 * 2, 7 - 1 * 2, 2 - 3 * 2])
    assert between_groups(group_sums(GROUPS, {"x": VALUES}), "x") == pytest.approx((3, 12, residuals @ residuals, 7))
    assert between_groups(group_sums(GROUPS[:3], {"x": VALUES[:3]}), "x").n == 2


def test_one_group_or_no_events_show_no_spread():
    assert between_groups(group_sums(GROUPS[3:], {"x": VALUES[3:]}), "x") is None
    assert between_groups(group_sums(GROUPS, {"x": 0 * VALUES}), "x") is None
    assert between_groups(group_sums(GROUPS, {"x": VALUES}), "y") is None


def test_scaling_and_spanning():
    assert Moments(2, 4, 2, 3).scaled(3) == (2, 12, 18, 9)
    assert spanning([(1, 3), (2, 4)]) == (1, 4)
    assert spanning([(1, 3), (None, None)]) == (None, None)
