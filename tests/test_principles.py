"""Over random settings: a user's copy of a part scores as the built-in does, and the shortcut as the long way."""

import copies
import numpy as np
import pytest
from helpers import column, simulate

import slplink

COUNTS = ("realizations", "bit_errors", "symbol_errors", "outages", "failures", "block_errors", "message_bit_errors")
TWINS = [("ZF", copies.ZF), ("ZF", copies.BlockZF), ("ZF", copies.BatchZF), ("ActiveSet", copies.Optimum)]
TWINS += [("PSLP-LA", copies.PSLP)]
TWINS_UNDER_A_BUDGET = [("MRT", copies.MatchedFilter), ("MMSE", copies.MMSE)]


def settings(seed):
    """The seed's lowest bits cross the main choices, and the rest is drawn."""
    rng = np.random.default_rng(seed)
    budget, qam, coded = seed % 2, seed // 2 % 2, seed // 4 % 4 == 1
    users = int(rng.integers(1, 5))
    keys = {
        "users": users,
        "antennas": users + int(rng.integers(1, 3)),
        "modulation": str(rng.choice(["16qam", "64qam"] if qam else ["bpsk", "qpsk", "8psk"])),
        "snr_db" if budget else "sinr_db": sorted(
            rng.choice(range(-4, 11), rng.integers(1, 4), replace=False).tolist()
        ),
        "block_length": 24 if coded else int(rng.choice([1, 2, 7])),
        "code_rate": 0.5 if coded else None,
        "csi_error": float(rng.choice([0, 0.02])),
        "noise_variance": float(rng.choice([1, 0.25])),
        "realizations": 4 if coded else 20,
        "seed": seed,
    }
    if coded:  # decoding is slow
        keys["snr_db" if budget else "sinr_db"] = [7 if qam else 1]
    if budget and not qam:
        keys["budget"] = str(rng.choice(["slot", "block"]))
    twins = TWINS + TWINS_UNDER_A_BUDGET * budget
    return keys, twins[3:] if coded else twins


def assert_alike(ours, theirs, expected_ber=True):
    assert not theirs.faults and not theirs.record["notes"]
    assert sum(column(ours, "bit_errors")) > 0
    for name in COUNTS:
        assert column(theirs, name) == column(ours, name), name
    for name in ("power_db", "violation_mean", *["ber_expected"] * expected_ber):
        found, expected = (np.array(column(each, name), float) for each in (theirs, ours))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("seed", range(16))
def test_copies_score_as_the_built_in_parts(seed):
    keys, twins = settings(seed)
    built_in = {str(number): name for number, (name, _) in enumerate(twins)}
    ours = simulate(built_in, **keys)
    assert_alike(ours, simulate([copy for _, copy in twins], **keys))

    parts = {"channel": copies.Channel, "transmitter": copies.Transmitter, "receiver": copies.Receiver}
    parts |= {"evaluator": copies.Evaluator, "modulation": copies.constellation(keys["modulation"])}
    one = list(parts)[seed % len(parts)]
    for replaced in ({one: parts[one]}, parts):
        theirs = simulate(built_in, **keys | replaced)
        assert_alike(ours, theirs, expected_ber=not replaced.keys() & {"channel", "receiver"})
    assert column(theirs, "own_ber") == pytest.approx(column(ours, "ber"))


@pytest.mark.parametrize("seed", range(16, 28))
def test_the_shortcut_and_the_long_way_agree(seed):
    keys, _ = settings(seed)
    classes = [slplink.ZF, slplink.RZF, slplink.MRT, slplink.ISCF, slplink.ActiveSet, slplink.PSLPSA]
    undeclared = [type(f"Plain{cls.__name__}", (cls,), {}) for cls in classes]
    assert all(cls.homogeneous for cls in classes) and not any(cls.homogeneous for cls in undeclared)
    keys["sweep"] = {"power": ["target", "matched"], "rho": [0.06, 0.2]}
    ours, theirs = simulate(classes, **keys), simulate(undeclared, **keys)
    assert_alike(ours, theirs)
    assert column(ours, "iterations") == column(theirs, "iterations")


@pytest.mark.slow
def test_copies_score_as_the_built_in_parts_on_two_workers():
    keys, twins = settings(3)
    keys |= {"realizations": 600, "block_length": 2}
    ours = simulate({str(number): name for number, (name, _) in enumerate(twins)}, **keys)
    parts = {"channel": copies.Channel, "transmitter": copies.Transmitter, "receiver": copies.Receiver}
    assert_alike(ours, simulate([copy for _, copy in twins], workers=2, **keys | parts), expected_ber=False)
