"""From a scenario to its rows."""

import json
from pathlib import Path

import pytest

import slplink
from slplink.planning.plan import Plan
from slplink.scenario import files


@pytest.mark.parametrize("name", files.built_in())
def test_a_built_in_scenario_reads_back_from_its_record(name):
    plan = Plan(files.load(name, {}))
    again = Plan(files.load(None, json.loads(json.dumps(plan.scenario.record(None)))))
    assert [row.key for row in again.rows] == [row.key for row in plan.rows]
    assert not [note for note in plan.notes if "predistorted" not in note and "aclr_db is empty" not in note]


def test_other_precoders_may_leave_a_built_in_sweep_idle():
    assert len(Plan(files.load("ber_vs_iterations", {"precoders": "ZF"})).rows) == 1


def test_a_channel_object_brings_its_own_size():
    channel = slplink.RicianChannel(users=2, antennas=3, csi_error=0.1)
    (system,) = Plan(files.load(None, {"channel": channel})).systems
    assert (system["users"], system["antennas"], system["csi_error"]) == (2, 3, 0.1)
    with pytest.raises(slplink.InputError, match="sets users"):
        slplink.run(channel=channel, users=4)


def test_a_sweep_skips_the_values_that_do_not_fit():
    plan = Plan(files.load("overhead", {"users": 3, "antennas": 4}))
    assert {row.cells["blocks"] for row in plan.rows} == {4, 8}
    assert "at most 8 blocks" in plan.notes[0]


@pytest.mark.parametrize(
    ("modulation", "given", "budget"), [("16qam", None, "block"), ("8psk", None, "block"), ("8psk", "slot", "slot")]
)
def test_a_block_shares_its_budget_by_default(modulation, given, budget):
    plan = Plan(files.load(None, {"modulation": modulation, "snr_db": 0, "block_length": 4, "budget": given}))
    assert plan.link(plan.cases[0]).transmitter.budget == budget and not plan.notes


@pytest.mark.parametrize("keys", [("SQUID.steps", "steps"), ("steps", "SQUID.steps"), ("SQUID.steps", "squid.steps")])
def test_a_list_that_another_would_replace_is_refused(keys):
    sweep = dict(zip(keys, ([1, 5], [2, 9]), strict=True))
    with pytest.raises(slplink.InputError, match=f"{keys[0]} and {keys[1]} both set steps of SQUID"):
        slplink.run(precoders="SQUID", snr_db=0, front_end="1bit", sweep=sweep)


def test_a_scheme_may_have_its_own_list_and_a_flag_may_replace_that_of_a_file(cli, refusal):
    small = {"users": 2, "antennas": 4, "snr_db": 0, "front_end": "1bit", "realizations": 2, "quiet": True}
    results = slplink.run(precoders=["SQUID", "C2PO"], sweep={"steps": [2, 9], "SQUID.steps": [1, 5]}, **small)
    assert [row["steps"] for row in results.rows] == [1, 5, 2, 9]
    Path("s.toml").write_text('precoders = "SQUID"\nsweep.SQUID.steps = [1, 5]')
    slplink.run("s.toml", sweep={"steps": [2, 9]}, out="run", **small)
    assert [row["steps"] for row in slplink.run("run/run.json", quiet=True).rows] == [2, 9]
    assert "steps is given twice" in refusal("s.toml", "--sweep", "steps=1,5", "steps=2,9")
