"""What a scenario's file says of its own system does not stay when a flag changes that system."""

import pytest

from slplink import InputError
from slplink.scenario.files import load


@pytest.mark.parametrize(
    ("flags", "keeps_limits", "keeps_published"),
    [
        ({"realizations": 8, "seed": 2, "workers": 1, "modulation": "qpsk"}, True, True),
        ({"sinr_db": 3}, False, True),
        ({"users": 4, "antennas": 16}, False, False),
        ({"csi_error": 0.1}, False, False),
        ({"modulation": "8psk"}, False, False),
    ],
)
def test_axis_limits_and_published_values(flags, keeps_limits, keeps_published):
    assert any(panel.y_limits for panel in load("convergence", flags).figures) == keeps_limits
    assert bool(load("iterations_table", flags).published) == keeps_published


def test_limits_that_come_with_the_change_stay():
    assert load("baselines", {"users": 4, "figures": [{"y_limits": (1e-3, 1)}]}).figures[0].y_limits == (1e-3, 1)


def test_a_modulation_for_each_user_is_not_taken_for_a_sweep():
    with pytest.raises(InputError, match="qpsk is named twice"):
        load(None, {"modulation": ["qpsk", "QPSK", "16qam"]})
