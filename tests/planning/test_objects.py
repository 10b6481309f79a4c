"""The object given is the object used."""

import pathlib
import sys
from pathlib import Path

import copies
import numpy as np
import pytest
from helpers import column, gaussian, simulate

import slplink
from slplink import InputError
from slplink.planning.choices import Choice, choose
from slplink.planning.user_files import is_installed, users_location
from slplink.support.number_syntax import numbers


class Learned(copies.ZF):
    def __init__(self, boost_db=0.0):
        self.boost_db, self.factor, self.weights = boost_db, 10 ** (boost_db / 20), np.zeros(4)

    def solve(self, slot):
        return self.factor * self.weights * super().solve(slot)


def trained(scheme):
    scheme.weights = np.ones(4)
    return scheme


def test_a_sweep_keeps_an_instances_weights_and_renews_what_follows_from_the_option():
    scheme = trained(Learned())
    results, plain = simulate([scheme], sinr_db=0, sweep={"boost_db": [0, 6]}), simulate("ZF")
    assert column(results, "bit_errors") == column(plain, "bit_errors")
    assert column(results, "power_db") == pytest.approx(column(plain, "power_db"))
    assert (scheme.boost_db, scheme.factor) == (0, 1)


def test_a_sweep_that_would_lose_state_is_refused():
    class Renamed(Learned):
        def __init__(self, start, boost_db=0.0):
            super().__init__(boost_db)
            self.weights = start

    class Hidden(Learned):
        def __init__(self, boost_db=0.0, slope=0):
            super().__init__(slope * boost_db)
            self.boost_db, self.steep = boost_db, slope > 0

    tuned = Learned()
    tuned.factor = 3
    for scheme, cause in (
        (tuned, "'factor' differs from"),
        (Renamed(np.ones(4)), r"\(start\)"),
        (Hidden(slope=1), "slope"),
    ):
        with pytest.raises(InputError, match=f"boost_db cannot be varied.*{cause}"):
            simulate([scheme], sweep={"boost_db": [0, 6]})


def test_weights_stay_out_of_labels_and_addresses_out_of_names():
    class Net(copies.ZF):
        def __init__(self, weights, model, size):
            self.weights, self.model, self.size = weights, model, size

    row = simulate([Net(np.eye(3), object(), 2)]).rows[0]
    assert row["label"] == "Net(weights=..., model=..., size=2)" and "0x" not in row["precoder"]


class Measured(slplink.Channel):
    def __init__(self, data):
        super().__init__(users=data.shape[1], antennas=data.shape[2])
        self.table = data

    def draw(self, realizations, rng):
        return self.table[realizations]


def test_a_channel_object_keeps_its_data():
    data = gaussian(np.random.default_rng(0), 256, 2, 5)
    channels = {"near": Measured(data), "far": Measured(data)}
    channels["far"].table = data / 10
    results = simulate("ZF", channel=channels, users=None, antennas=None, sinr_db=0)
    assert column(results, "channel") == ["near", "far"] and column(results, "antennas") == [5, 5]
    assert np.diff(column(results, "power_db")) == pytest.approx(20)
    swept = simulate("ZF", channel=channels["near"], users=2, antennas=5, sinr_db=0, csi_error=[0, 0.1])
    assert column(swept, "outage")[0] == 0 < column(swept, "outage")[1]


def test_a_channels_presets_hold_and_stay_its_own():
    class Poor(slplink.KroneckerChannel):
        correlation, csi_error = 0.9, 0.1

    stated = simulate("ZF", channel="Kronecker(correlation=0.9)", csi_error=0.1)
    assert column(simulate("ZF", channel=Poor), "power_db") == column(stated, "power_db")
    with pytest.raises(InputError, match="the other channels do not"):
        simulate("ZF", channel=[Poor, "Rayleigh"])
    with pytest.raises(InputError, match="A is named twice"):
        simulate("ZF", channel=["Rayleigh(label=A)", "Rician(label=A)"])


def test_options_and_descriptions_leave_our_columns_alone():
    class Mine(copies.ZF):
        def __init__(self, ber=0):
            self.ber = ber

        def describe(self, problem):
            return {"power_db" if self.ber > 5 else "flops": 7}

    results = simulate([Mine], sinr_db=0, sweep={"ber": [1, 2]})
    assert (column(results, "option_ber"), column(results, "flops")) == ([1, 2], [7, 7])
    with pytest.raises(InputError, match="describes 'power_db'"):
        simulate([Mine(9)])


SCHEME = """
import numpy as np
import slplink
{top}

class Mine(slplink.Precoder):
    def solve(self, slot):
        {inner}
        return helper.GAIN * np.linalg.pinv(slot.channel) @ slot.symbols
"""


@pytest.mark.parametrize(
    ("top", "inner", "where"),
    [
        ("import helper", "", "helper.py"),
        ("", "import helper", "helper.py"),
        ("from lib import helper", "", "lib/helper.py"),
        ("import sys; sys.path.append(__file__[:-9] + 'lib')", "import helper", "lib/helper.py"),
    ],
)
def test_each_file_gets_the_helper_beside_it_as_it_is_now(cli, in_process, top, inner, where):
    def write(folder, gain):
        Path(folder, "lib").mkdir(parents=True, exist_ok=True)
        Path(folder, "scheme.py").write_text(SCHEME.format(top=top, inner=inner))
        Path(folder, where).write_text(f"GAIN = {gain}")

    def step_db():
        return np.diff(column(simulate(["v1/scheme.py:Mine", "v2/scheme.py:Mine"], sinr_db=0), "power_db"))

    path = sys.path[:]
    write("v1", 1), write("v2", 10)
    assert step_db() == pytest.approx(20)
    write("v2", ".1")
    assert step_db() == pytest.approx(-20)
    assert sys.path == path and not {"helper", "lib"} & sys.modules.keys()


def test_a_channels_helper_and_a_schemes_stay_apart_from_each_other_and_from_the_users(cli, in_process, monkeypatch):
    channel = """import slplink
class Mine(slplink.RayleighChannel):
    def apply(self, channel, x):
        import helper
        return helper.GAIN * super().apply(channel, x)
"""
    for folder, text, gain in (
        ("a", SCHEME.format(top="", inner="import helper"), 4),
        ("b", channel, 0.25),
        ("c", "", 9),
    ):
        Path(folder).mkdir()
        Path(folder, "part.py").write_text(text)
        Path(folder, "helper.py").write_text(f"GAIN = {gain}")
    monkeypatch.syspath_prepend("c")
    monkeypatch.setitem(sys.modules, "helper", users := __import__("helper"))
    try:
        results = simulate("a/part.py:Mine", channel="b/part.py:Mine", sinr_db=0, realizations=300)
        assert results.rows[0]["violation_mean"] == pytest.approx(0, abs=1e-9) and sys.modules["helper"] is users
    finally:
        monkeypatch.undo()
        del sys.modules["helper"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5e-12:1e-12:4.5e-12", [1.5e-12, 2.5e-12, 3.5e-12, 4.5e-12]),
        ("1e-20:1e-20:3e-20", [1e-20, 2e-20, 3e-20]),
        ("1e-15:0.5:1", [1e-15, 0.5, 1]),
        ("-0.3:0.1:0.1", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("1/3:-1/3:-1/3", [0.333333333333, 0, -0.333333333333]),
        ("10000000000001:10000000000002", [10**13 + 1, 10**13 + 2]),
        ("4:1:4", [4]),
    ],
)
def test_a_range_keeps_its_digits_at_any_scale(text, values):
    assert numbers(text) == values


def test_a_range_too_fine_for_its_digits_is_refused():
    with pytest.raises(InputError, match="too fine"):
        numbers("1:1e-13:1.000000000001")


def test_installed_modules_are_told_from_a_users():
    assert not any(map(users_location, (sys, pathlib, np, slplink, slplink.testing, None)))
    assert users_location(copies) == copies.__file__
    assert is_installed("/another/environment/site-packages/lab.py")


def test_a_file_in_another_code_page_runs_and_a_misspelt_option_is_named(cli):
    Path("mine.py").write_bytes(f"# Größe\n{SCHEME.format(top='', inner='')}".encode("cp1252"))
    assert choose("mine.py:Mine", slplink.Precoder, Path()).cls.__name__ == "Mine"
    with pytest.raises(InputError, match="Did you mean 'boost_db'"):
        Choice("Learned", "", Learned, {"boost": 1}).build()
    with pytest.raises(InputError, match="cannot be built: TypeError"):
        Choice("Learned", "", Learned, {"boost_db": "loud"}).build()
