"""A run goes on only with the parts that began it."""

import functools
import json
import threading
from pathlib import Path

import copies
import numpy as np
import pytest
from frameworks import Network, only_sionna_1, variable
from helpers import column, counts, gaussian, simulate, warnings_of

import slplink
from slplink import InputError
from slplink.planning.digests import Digester, same


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Drawing takes most of a tiny run's time."""
    blank = type("Blank", (), {"savefig": lambda *_, **__: None})()
    monkeypatch.setattr("slplink.report.results._draw", lambda _: blank)


def begin(precoders, **keys):
    return simulate(precoders, **{"out": "run", "realizations": 10} | keys)


def resume(precoders, **keys):
    return simulate(precoders, **{"out": "run", "realizations": 30, "resume": True} | keys)


class Weighted(copies.ZF):
    weights = 1

    def solve(self, slot):
        return self.weights * super().solve(slot)


def weighted(weights):
    scheme = Weighted()
    scheme.weights = np.full(4, weights)
    return scheme


def test_other_weights_are_refused_unless_forced(cli):
    begin([weighted(1.0)])
    before = Path("run/checkpoint.json").read_text()
    with pytest.raises(InputError, match=r"the state of Weighted has changed.*--force-resume"):
        resume([weighted(-1.0)])
    assert Path("run/checkpoint.json").read_text() == before
    assert counts(resume([weighted(1.0)])) == counts(simulate([weighted(1.0)], realizations=30))
    assert "Resumed by force" in warnings_of(resume([weighted(-1.0)], resume=False, force_resume=True))
    assert "Resumed by force" in warnings_of(resume([weighted(-1.0)], realizations=40))


@pytest.mark.parametrize("name", ["iterations", "power"])
def test_the_first_chunk_may_take_other_iterations_but_not_another_power(cli, name):
    begin([Weighted])
    stored = json.loads(Path("run/checkpoint.json").read_text())
    for totals in stored["witnesses"].values():
        totals[name] = totals.get(name, 0) + 1
    Path("run/checkpoint.json").write_text(json.dumps(stored))
    if name == "power":
        with pytest.raises(InputError, match="no longer give the same sums"):
            resume([Weighted])
    else:
        assert counts(resume([Weighted])) == counts(simulate([Weighted], realizations=30))


NOTEBOOK = """
import functools, numpy as np, slplink
SCALE, TABLE = 1, np.array([1.0])

@functools.cache
def offset():
    return 0

def enclosing(turn=1):
    return lambda x: turn * x

class Mine(slplink.ZF):
    level = 1
    rotate = staticmethod(enclosing())

    def __init__(self, size=1):
        super().__init__()

    @property
    def sign(self):
        return +1

    @functools.cached_property
    def spare(self):
        return "a"

    @classmethod
    def other(cls):
        return "b"

    def solve(self, slot, *, boost=1):
        return self.rotate(super().solve(slot)) * boost * SCALE * TABLE[0] * self.level * self.sign + offset()
"""


def defined(source):
    scope = {"__name__": "notebook"}
    exec(source, scope)
    return scope["Mine"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("size=1", "size=2"),
        ("boost=1", "boost=2"),
        ("turn=1", "turn=1j"),
        ('"a"', '"c"'),
        ('"b"', '"c"'),
        ("level = 1", "level = 2"),
        ("TABLE = 1,", "TABLE = 2,"),
        ("[1.0]", "[1.1]"),
        ("return 0", "return 1"),
        ("return +1", "return -1"),
        ("slplink.ZF", "slplink.RZF"),
    ],
)
def test_any_change_to_a_class_without_a_file_is_seen(cli, old, new):
    begin([defined(NOTEBOOK)])
    with pytest.raises(InputError, match="the source of Mine has changed"):
        resume([defined(NOTEBOOK.replace(old, new))])
    assert column(resume([defined(f"\n{NOTEBOOK}")]), "realizations") == [30, 30]


def test_helpers_and_data_files_are_watched(cli, in_process):
    Path("mine.py").write_text(
        "import helper, slplink\nclass Mine(slplink.ZF):\n  def solve(self, slot):\n"
        "    return super().solve(slot) * helper.gain() * float(open('gain.txt').read())"
    )
    Path("helper.py").write_text("def gain(): return 1")
    Path("gain.txt").write_text("1")
    begin("mine.py:Mine")
    Path("gain.txt").write_text("1.001")
    with pytest.raises(InputError, match=r"no longer give the same sums for mine\.py:Mine"):
        resume("mine.py:Mine")
    Path("gain.txt").write_text("1")
    Path("mine.py").write_text("# A comment changes nothing.\n" + Path("mine.py").read_text())
    assert column(resume("mine.py:Mine"), "realizations") == [30, 30]
    Path("helper.py").write_text("def gain(): return 2")
    with pytest.raises(InputError, match=r"the source of mine\.py:Mine"):
        resume("mine.py:Mine")


@pytest.mark.parametrize(
    ("statement", "changed"),
    [
        ("import rare", "rare.py"),
        ("from rare import deeper", "deeper.py"),
        ("import tools.rare", "tools/rare.py"),
        ("import importlib; importlib.import_module(f'ra{slot}')", "rare.py"),
        ("import runpy; runpy.run_path('tools/rare.py')", "tools/rare.py"),
        ("import sys; sys.path.insert(0, 'tools'); import far", "tools/far.py"),
    ],
)
def test_a_helper_that_only_later_slots_import_is_watched(cli, in_process, statement, changed):
    Path("mine.py").write_text(
        "import slplink\nclass Mine(slplink.ZF):\n  def solve(self, slot):\n"
        f"    if abs(slot.channel[0, 0]) > 9:\n      {statement}\n    return super().solve(slot)"
    )
    Path("tools").mkdir()
    for name, text in {
        "rare.py": "import deeper",
        "deeper.py": "1 / 0",
        "tools/rare.py": "",
        "tools/far.py": "",
    }.items():
        Path(name).write_text(text)
    begin("mine.py:Mine")
    Path(changed).write_text("# A comment changes nothing.\n" + Path(changed).read_text())
    assert column(resume("mine.py:Mine"), "realizations") == [30, 30]
    Path(changed).write_text("sign = -1")
    with pytest.raises(InputError, match=r"the source of mine\.py:Mine"):
        resume("mine.py:Mine")


def part(base, **members):
    return type("Mine", (base,), members)


def with_table(seed):
    channel = part(slplink.Channel, draw=lambda self, indices, rng: self.table[indices])(users=3, antennas=4)
    channel.table = gaussian(np.random.default_rng(seed), 256, 3, 4)
    return channel


def turned(angle):
    qpsk, turn = slplink.PSK(4), np.exp(1j * angle)
    return slplink.Constellation("mine", turn * qpsk.points, turn * qpsk.normals, qpsk.pinned)


@pytest.mark.parametrize(
    ("key", "make", "name"),
    [
        ("channel", with_table, r"state of Mine\(.*\)"),
        ("modulation", turned, "the constellation mine"),
        ("receiver", lambda n: part(slplink.Receiver, threshold=n), "the receiver"),
        ("transmitter", lambda n: part(slplink.Transmitter, backoff=n), "the transmitter"),
        ("evaluator", lambda n: part(slplink.Evaluator, limit=n), "the evaluator"),
    ],
)
def test_every_part_is_watched_and_none_is_replaced_by_its_name(cli, refusal, key, make, name):
    begin("ZF", **{key: make(1)})
    with pytest.raises(InputError, match=f"{name} has changed"):
        resume("ZF", **{key: make(2)})
    assert column(resume("ZF", **{key: make(1)}), "realizations") == [30, 30]
    assert "was given as a Python object" in refusal("run/run.json", "--out", "again")


def test_a_users_class_named_like_ours_is_not_rerun_as_ours(cli, refusal):
    begin([copies.ZF, slplink.PSLPLA(rho=0.1)])
    assert "ZF was given as a Python object" in refusal("run/run.json", "--out", "again")
    with pytest.raises(InputError, match="ZF was your own object"):
        resume(["ZF"])
    assert json.loads(Path("run/run.json").read_text())["scenario"]["precoders"][1] == "PSLP-LA(rho=0.1)"


@pytest.mark.parametrize("library", ["cvxpy", "numpy", "python"])
def test_another_library_version_is_named_only_if_it_changes_the_first_chunk(cli, library):
    begin(["ZF", weighted(1.0)])
    record = json.loads(Path("run/checkpoint.json").read_text())
    record["libraries"][library] = "0.1"
    record["fingerprints"]["Weighted"] = [{"source": "other bytecode", "state": "the same"}]
    Path("run/checkpoint.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=rf"same sums for Weighted \({library} was 0.1 and is now"):
        resume(["ZF", weighted(2.0)])
    assert not warnings_of(resume(["ZF", weighted(1.0)]))
    Path("run/checkpoint.json").write_text(json.dumps(record | {"revision": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        resume("ZF", force_resume=True)


def test_neither_a_filled_cache_nor_a_lock_prevents_resuming(cli):
    class Caching(copies.ZF):
        def __init__(self):
            self.seen = []

        def solve(self, slot):
            self.seen.append(1)
            return super().solve(slot)

    begin([scheme := Caching()])
    assert column(resume([scheme]), "realizations") == [30, 30]
    assert column(resume([Caching()], realizations=40), "realizations") == [40, 40]
    scheme.seen, scheme.lock = [], threading.Lock()
    begin([scheme], overwrite=True)
    assert column(resume([scheme]), "realizations") == [30, 30]


def test_a_scheme_without_sums_may_be_mended(cli):
    assert begin(["ZF", part(slplink.Precoder, solve=lambda self, slot: 1 / 0)]).faults
    mended = resume(["ZF", part(slplink.Precoder, solve=lambda self, slot: copies.ZF().solve(slot))])
    assert not mended.faults and column(mended, "realizations") == [30] * 4


def test_digests_tell_values_apart_and_survive_rebuilding():
    def values():
        loop = [1]
        loop.append(loop)
        arrays = np.zeros(2), np.zeros((1, 2)), np.zeros(2, int), np.array([{}, 1]), np.array([{}, 2]), np.float64(2)
        callables = (
            np.sin,
            np.cos,
            np.linalg.inv,
            functools.partial(max, 1),
            functools.partial(max, 2),
            weighted(1).solve,
        )
        others = np.random.default_rng(1), np.random.default_rng(2), weighted(2).solve, Path("a"), np, json, copies
        return [1, 1.0, "1", None, [1], (1,), {1}, {2}, {1: 2}, {1: 3}, loop, *arrays, *callables, *others]

    digester = Digester()
    assert len(set(map(digester.digest, values()))) == len(values()) and not digester.opaque
    assert all(map(same, values(), values()))
    assert not same(threading.Lock(), threading.Lock())


def test_networks_count_by_their_weights():
    assert same(Network(np.eye(2)), Network(np.eye(2))) and not same(Network(np.eye(2)), Network(np.ones((2, 2))))
    assert same(variable([1.0]), variable([1.0])) and not same(variable([1.0]), variable([2.0]))


@only_sionna_1
def test_a_keras_layer_counts_by_its_settings_and_not_by_its_name():
    import keras

    def model(activation):
        return keras.Sequential([keras.Input((2,)), keras.layers.Dense(2, activation, kernel_initializer="ones")])

    assert same(model("relu"), model("relu")) and not same(model("relu"), model("tanh"))


def test_a_receiver_that_was_left_out_is_asked_for_again(cli):
    class Mine(slplink.Receiver):
        pass

    simulate("ZF", receiver=Mine, out="run")
    with pytest.raises(slplink.InputError, match="the receiver was your own object, and must be given again"):
        simulate("ZF", out="run", resume=True)


def test_a_helper_in_a_neighbouring_folder_is_watched(cli, in_process):
    Path("project").mkdir()
    Path("library").mkdir()
    Path("project/mine.py").write_text(
        "import slplink, sys\nclass Mine(slplink.ZF):\n  def solve(self, slot):\n    if abs(slot.channel[0, 0]) > 9:\n"
        "      sys.path.insert(0, 'library'); import far\n    return super().solve(slot)"
    )
    Path("library/far.py").write_text("sign = 1")
    begin("project/mine.py:Mine")
    Path("library/far.py").write_text("sign = -1")
    with pytest.raises(InputError, match="the source of"):
        resume("project/mine.py:Mine")
