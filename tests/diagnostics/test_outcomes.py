"""When a scale counts as misjudged."""

import numpy as np
import pytest
from helpers import gaussian, random_problem

import slplink
from slplink.diagnostics.outcomes import misjudged_scale


@pytest.mark.parametrize(
    ("modulation", "interference", "tolerated", "remarked"),
    [("16qam", 0, 1.015, 1.025), ("16qam", 0.07, 1.05, 1.12), ("16qam", 0.25, 1.1, 1.3), ("qpsk", 0, 1.11, 1.13)],
)
def test_the_slack_grows_with_the_interference(modulation, interference, tolerated, remarked):
    problem = random_problem(4, 4, modulation, batch=(2000,), unequal=True)
    points = problem.symbols + interference * gaussian(np.random.default_rng(1), 2000, 4)
    points[::7] = 0  # slots that failed
    for power in (1, -1):
        assert misjudged_scale(problem, tolerated**power * points) is None
        assert misjudged_scale(problem, remarked**power * points) == pytest.approx(remarked**power, rel=0.1)
    assert misjudged_scale(problem, 0 * points) is None


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_points_pushed_outward_are_not_misjudged(modulation):
    problem = random_problem(8, 8, modulation, batch=(200,))
    y = (problem.channel @ slplink.ActiveSet().precode(problem).x[..., None])[..., 0] / problem.amplitude
    assert misjudged_scale(problem, y) is None
    assert misjudged_scale(problem, 2 * y) == pytest.approx(2)
