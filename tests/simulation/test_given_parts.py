"""The part that runs is the one that the user gave, and it sees what the run counts."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import column, limited_problem, simulate, warnings_of

import slplink


@pytest.mark.slow
def test_kept_workers_forget_a_class_attribute_that_was_removed():
    """In a process of its own, where nothing else decides whether the workers are kept."""
    script = """
import sys, numpy as np, slplink
from slplink.simulation import worker_pool

class Mine(slplink.Precoder):
    ridge = 5
    def solve(self, slot):
        sys.kept_alive = type(self)  # as any cache would, or the garbage collector may hide the fault
        H = slot.channel
        return H.conj().T @ np.linalg.solve(H @ H.conj().T + getattr(self, "ridge", 0) * np.eye(3), 3 * slot.symbols)

def errors(workers):
    keys = dict(users=3, antennas=4, sinr_db=8, realizations=3000, quiet=True)
    return slplink.run(precoders=Mine, workers=workers, **keys).rows[0]["bit_errors"]

with_ridge = errors(2)
del Mine.ridge
assert worker_pool.kept_size() == 2
assert errors(2) == errors(1) < with_ridge
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("values", [[-1, -0.9, 0.9, 1], [0.7, -0.7, 0], [-0.2, 0.5, 0.9, 1.1], [-0.3, 0.3]])
@pytest.mark.parametrize("scheme", ["MaxMargin", "MixedInteger"])
def test_a_converter_with_its_own_levels_is_solved_as_the_same_set_of_points(values, scheme):
    class Converter(slplink.DAC):
        levels = np.array(values) / np.sqrt(2)

    class Listed(slplink.FrontEnd):
        points = np.add.outer(Converter.levels, 1j * Converter.levels).ravel()

    margins = []
    for front_end in (Converter(), Listed()):
        problem = limited_problem(2, 8 if scheme == "MaxMargin" else 3, "qpsk", front_end, batch=(12,))
        solution = slplink.make_precoder(scheme).precode(problem)
        assert Listed().allows(solution.x, 10).all()
        margins.append(problem.worst_margin(solution.x).mean())
    assert margins[0] == pytest.approx(margins[1], rel=0.01)
    with pytest.raises(slplink.UnsupportedError, match="constant envelope"):  # it still says bits = 1
        slplink.SQUID().precode(problem.with_front_end(Converter()))


def test_too_many_uneven_levels_are_refused():
    class Fine(slplink.DAC):
        levels = np.linspace(-1, 1, 100) ** 3

    with pytest.raises(slplink.UnsupportedError, match="up to 64 uneven levels, and Fine has 100"):
        slplink.MaxMargin().precode(limited_problem(2, 4, "qpsk", Fine()))


class NoApply(slplink.Channel):
    def draw(self, realizations, rng):
        return slplink.RISChannel(users=self.users, antennas=self.antennas, elements=4).draw(realizations, rng)


class NoExtras(NoApply):
    def apply(self, channel, x):
        return super().apply(channel, x)


class IgnoredExtras(NoApply):
    def apply(self, channel, x, **side_information):
        return super().apply(channel, x)


@pytest.mark.parametrize("channel", [NoApply, NoExtras, IgnoredExtras])
def test_a_channel_that_drops_the_phases_of_the_surface_is_refused(channel):
    with pytest.raises(slplink.InputError, match=rf"{channel.__name__} ignores extras\['phases'\]"):
        simulate("RIS-SLP", channel=channel, realizations=4)
    assert simulate("ZF", channel=channel, realizations=4).rows  # which does not use the surface


@pytest.mark.parametrize("realizations", [1, 2, 3, 300, 1000])
def test_an_evaluator_sees_each_realization_once_for_each_row(realizations):
    seen = []

    class Counting(slplink.Evaluator):
        def metrics(self, outcome):
            seen.extend(range(outcome.draw.first, outcome.draw.first + len(outcome.draw)))
            return {"own_power": outcome.solution.power.mean(axis=1)}

    keys = {"realizations": realizations, "snr_db": [0, 6], "block_length": 3, "samples": 20}
    results, plain = simulate("PSLP-LA", evaluator=Counting, **keys), simulate("PSLP-LA", **keys)
    assert sorted(seen) == sorted([*range(realizations)] * 2)
    assert results.table("points") == plain.table("points")
    for name in ("bit_errors", "ber_expected", "iterations", "margin", "power_db"):
        assert column(results, name) == pytest.approx(column(plain, name))


def test_what_a_channel_does_to_the_scale_is_learnt_unless_the_block_is_short():
    class Weaker(slplink.RayleighChannel):
        def apply(self, channel, x):
            return super().apply(channel, x) / 2

    class Estimating(slplink.Receiver):
        def detect(self, y):
            return super().detect(y / np.sqrt(np.mean(np.abs(y) ** 2, axis=1, keepdims=True)))

    keys = {"modulation": "16qam", "block_length": 100, "snr_db": 30, "channel": Weaker}
    assert not warnings_of(simulate("ZF", receiver=Estimating, **keys))
    assert simulate("ZF", **keys | {"snr_db": None, "sinr_db": 40, "block_length": 16}).rows[0]["ber"] == 0
    assert simulate("ZF", modulation="16qam", channel=Weaker, sinr_db=40).rows[0]["ber"] == 0
    assert "to learn what Weaker.apply does" in warnings_of(simulate("ZF", **keys | {"block_length": 4}))


@pytest.mark.parametrize("values", [[np.nan, 1], [1j, -1j], [0.5, 0.5], [[-0.5, 0.5]], []])
def test_levels_that_are_no_levels_are_refused(values):
    class Converter(slplink.DAC):
        levels = values

    with pytest.raises(slplink.InputError, match=r"Converter\.levels must be a flat list"):
        simulate("ZF", snr_db=0, front_end=Converter)
