"""The keys of a scenario: their defaults, their limits, and the ways that people write them."""

import pytest

from slplink import InputError
from slplink.planning.plan import Plan
from slplink.planning.scenario import Scenario
from slplink.planning.spelling import tidy
from slplink.support.call_syntax import parse_call
from slplink.support.number_syntax import number, numbers, split_calls


def parse(**keys):
    return Scenario.parse(tidy(keys))


def test_the_defaults_are_the_manuals():
    record = Plan(parse()).scenario.record(None)
    expected = {"users": [112], "antennas": [128], "modulation": ["qpsk"], "sinr_db": [0, 2, 4, 6, 8, 10, 12]}
    expected |= {"noise_variance": [1], "block_length": [1], "csi_error": [0], "channel": ["Rayleigh"]}
    expected |= {"realizations": 2000, "seed": 1, "samples": 0, "precoders": ["ZF", "PSLP-LA", "ActiveSet"]}
    assert expected.items() <= record.items()
    assert not any(getattr(parse(), key) for key in ("resume", "force_resume", "overwrite", "quiet"))


@pytest.mark.parametrize(
    ("key", "allowed", "refused"),
    [
        ("users", [1, 4096], [0, 4097]),
        ("sinr_db", [-200, 200], [-200.5, 200.5]),
        ("noise_variance", [1e-60, 1e60], [0.9e-60, 1.1e60]),
        ("code_rate", [0.01, 0.99], [0, 1]),
        ("csi_error", [0, 0.99], [-0.01, 1]),
        ("realizations", [1, 10**12], [0, 10**12 + 1]),
        ("seed", [0], [-1]),
        ("samples", [0, 20_000], [-1, 20_001]),
        ("workers", [1, 1024], [0, 1025]),
        ("figures", [[{}] * 12], [[{}] * 13]),
        ("modulation", ["bpsk"], [[]]),
        ("precoders", ["ZF"], [[], [{"label": "A"}], "mine.py", "ZF, ZF"]),
        ("out", ["a"], [3]),
    ],
)
def test_each_limit_holds_on_both_sides(key, allowed, refused):
    for value in allowed:
        assert getattr(parse(**{key: value}), key) is not None
    for value in refused:
        with pytest.raises(InputError, match=key):
            parse(**{key: value})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"resume": True, "overwrite": True}, "not both"),
        ({"budget": "block"}, "needs snr_db"),
        ({"channel_variable": "H"}, "need a channel_file"),
        ({"channel_axes": "users,antennas"}, "need a channel_file"),
        ({"channel": "UMi", "channel_file": "h.npy"}, "not both"),
        ({"sweep": 3}, "must be a table"),
        ({"users": 2, "sweep": {"Users": 3}}, "set twice"),
        ({"sweep": {"EGPA.rho": 1}}, "unknown precoder to sweep"),
        ({"precoders": [{"name": "ZF", "power": "loud"}]}, "power = 'loud'"),
        ({"precoders": "ZF", "users": "1:100", "antennas": "101:200", "sinr_db": [1, 2]}, "20,000 rows"),
    ],
)
def test_keys_that_do_not_go_together(keys, cause):
    with pytest.raises(InputError, match=cause):
        Plan(parse(**keys))


@pytest.mark.parametrize(("text", "seconds"), [(90, 90), ("2 s", 2), ("10m", 600), ("1.5 min", 90), ("2h", 7200)])
def test_times(text, seconds):
    assert parse(max_time=text).max_time == seconds


def test_numbers_and_calls_as_people_type_them():
    assert numbers("[1 : 3; 1/4, \u22125 2e1]") == [1, 2, 3, 0.25, -5, 20]
    assert len(numbers("1:10000")) == 10_000
    for text, cause in (
        ("0:10000", "10,001 points"),
        ("1:10000, 0", "over 10,000"),
        ("", "at least"),
        ("1:2:3:4", "is not"),
    ):
        with pytest.raises(InputError, match=cause):
            numbers(text)
    assert split_calls("ZF, A(x=1, y='),'),") == ["ZF", "A(x=1, y='),')"]
    assert parse_call("A(label='a\u2013b\u2019s', x=\u22121)") == ("A", {"label": "a\u2013b\u2019s", "x": -1})
    assert parse_call("A(label=\u201cB\u201d, on=false, off=None)") == ("A", {"label": "B", "on": False, "off": None})
    for text in ("A(1)", "A(x=)", "A(x=1, x=2)", "A(**x)", "A(x=1)(y=2)"):
        with pytest.raises(InputError, match="is not of the form"):
            parse_call(text)


def test_a_record_leaves_out_the_keys_that_are_not_set():
    assert None not in parse().record(None).values()


def test_a_number_too_large_to_count_stays_a_float():
    assert [type(number(value)) for value in (9e18, 1e19)] == [int, float]
