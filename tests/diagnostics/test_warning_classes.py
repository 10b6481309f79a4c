"""Users filter a run's warnings by their classes."""

import importlib.metadata
import warnings
from pathlib import Path

import copies
import numpy as np
import pytest
from helpers import simulate, warnings_of

import slplink

LOSS = {"precoders": "ZF", "snr_db": 10, "path_loss_db": 60}


class Wiener(copies.MMSE):
    homogeneous = True


class Ignoring(copies.ZF):
    def __init__(self, size=1):
        self.size = size


class Overstating(copies.ZF):
    def solve(self, slot):
        return slplink.Solution(super().solve(slot), gain=2)


@pytest.mark.parametrize(
    ("category", "keys"),
    [
        (slplink.LevelWarning, LOSS),
        (slplink.ChannelWarning, {"precoders": "ZF", "channel": np.eye(3, 4)}),
        (slplink.GainWarning, {"precoders": [Overstating], "modulation": "16qam"}),
        (slplink.PartWarning, {"precoders": [Wiener], "snr_db": [0, 20]}),
        (slplink.ResultsWarning, {"precoders": [Ignoring], "sweep": {"size": [1, 2]}}),
    ],
)
def test_a_warning_keeps_its_class_when_the_run_is_resumed(cli, category, keys):
    for more in ({}, {"resume": True}):
        with warnings.catch_warnings(record=True) as caught:
            simulate(out="run", **keys | more)
        assert [each.category for each in caught if issubclass(each.category, slplink.SlplinkWarning)] == [category]


def test_a_filter_for_its_class_hides_a_warning_or_raises_it_once_the_results_are_saved(cli):
    with warnings.catch_warnings(record=True, action="ignore", category=slplink.LevelWarning) as caught:
        assert "path_loss_db" in warnings_of(simulate(**LOSS))
    assert not caught
    with warnings.catch_warnings(action="error", category=slplink.SlplinkWarning), pytest.raises(slplink.LevelWarning):
        simulate(**LOSS, out="run")
    assert Path("run/results.csv").exists()


@pytest.mark.parametrize("action", ["ignore", "error", "once"])
def test_a_filter_for_all_warnings_does_not_reach_those_of_a_run(action):
    with warnings.catch_warnings(record=True, action=action) as caught:
        simulate(**LOSS)
        simulate(**LOSS)
    assert [each.category for each in caught] == [slplink.LevelWarning] * 2


def test_a_link_that_is_used_alone_warns_too():
    class Claiming(copies.MatchedFilter):
        homogeneous = True

        def solve(self, slot):
            return slot.channel.conj().T @ slot.symbols

    qpsk, channel = slplink.PSK(4), slplink.RayleighChannel(users=3, antennas=8)
    link = slplink.Link(slplink.Transmitter(qpsk, Claiming()), channel, slplink.Receiver(qpsk))
    with pytest.warns(slplink.PartWarning, match="do not scale"):
        list(link.send(link.draw(range(20), seed=1), [0, 10]))


def test_the_version_is_that_of_the_install():
    assert slplink.__version__ == importlib.metadata.version("slplink")
