"""The compiled measures of an outcome, against their definitions in NumPy."""

import numpy as np
import pytest

import slplink
from slplink.evaluation.measures import measure


@pytest.mark.parametrize("modulation", ["8psk", "64qam"])
def test_each_realization_has_the_measures_of_their_definitions(modulation):
    constellation, channel = (
        slplink.make_constellation(modulation),
        slplink.RayleighChannel(users=3, antennas=5, csi_error=0.05),
    )
    transmitter = slplink.Transmitter(constellation, slplink.ActiveSet())
    (outcome,) = slplink.Link(transmitter, channel, slplink.Receiver(constellation), block_length=4).run(40, 3)
    wrong, squares = outcome.detected != outcome.draw.bits, abs(outcome.solution.x) ** 2
    miss = np.where(outcome.draw.problem.pinned, abs(1 - outcome.margins), 1 - outcome.margins)
    expected = {
        "bit_errors": wrong.sum(axis=(1, 2, 3)),
        "symbol_errors": wrong.any(axis=3).sum(axis=(1, 2)),
        "power": squares.sum(axis=2).mean(axis=1),
        "peak_ratio": (squares.max(axis=2) / squares.mean(axis=2)).sum(axis=1),
        "outages": (miss.reshape(40, 4, 3, 2) > 0.01).any(axis=3).sum(axis=(1, 2)),
        "violation": miss.max(axis=2).mean(axis=1),
    }
    measured = measure(outcome)
    for name, values in expected.items():
        np.testing.assert_allclose(measured[name], values, rtol=1e-12, err_msg=name)
