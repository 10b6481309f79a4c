"""Each built-in scenario against results/reference, statistically.

The rerun has a seed of its own, so nothing rests on a library drawing the same numbers. Times are not compared.
"""

import numpy as np
import pytest
from helpers import ROOT

import slplink
from slplink.scenario.files import built_in

REALIZATIONS = 64
SIGMAS = 5  # some 3,000 comparisons, on skewed values
# Each column, the transform that evens out its spread, and the slack for rounding on other hardware.
COLUMNS = {
    **dict.fromkeys(("ber", "ser", "coded_ber", "bler", "outage", "ok_fraction"), (lambda p: np.arcsin(np.sqrt(p)), 0)),
    "ber_expected": (np.sqrt, 1e-9),
    "power_db": (float, 0.01),
    "iterations": (np.log1p, 0.01),
}


def tolerance(column, old, new):
    """For the difference of two rows. A short run may have missed the rare values that the reference saw."""
    transform, slack = COLUMNS[column]

    def error(row):
        ends = row.get(f"{column}_low"), row.get(f"{column}_high")
        return 0 if None in ends else (transform(ends[1]) - transform(ends[0])) / 3.92

    scaled = error(old) * np.sqrt(old["realizations"] / new["realizations"])
    return slack + SIGMAS * np.hypot(error(old), max(scaled, error(new)))


@pytest.mark.regression
@pytest.mark.parametrize("name", built_in())
def test_scenario_agrees_with_its_reference(name, full):
    reference = slplink.Results.load(ROOT / "results/reference" / name)
    rerun = slplink.run(name, seed=2, workers=1, quiet=True, **({} if full else {"realizations": REALIZATIONS}))
    assert not rerun.faults
    differences = []
    for old, new in zip(reference.rows, rerun.rows, strict=True):
        identity = {key: old[key] for key in ("precoder", "users", "antennas", "modulation", *reference.swept)}
        assert identity.items() <= new.items(), "the scenario has changed: renew its reference"
        assert [new.get(key) for key in ("unit_flops", "coordination_bits")] == [
            old.get(key) for key in ("unit_flops", "coordination_bits")
        ]
        if old["users"] >= old["antennas"] and old["power_geometric_db"] and new["power_geometric_db"]:
            spread_db = 10  # of one slot's power, at the most, near the edge of feasibility
            allowed = SIGMAS * spread_db * np.hypot(old["ok_slots"] ** -0.5, new["ok_slots"] ** -0.5)
            assert new["power_geometric_db"] == pytest.approx(old["power_geometric_db"], abs=allowed)
        for column, (transform, _) in COLUMNS.items():
            heavy_tailed = column == "power_db" and old["users"] >= old["antennas"]
            if old.get(column) is None or heavy_tailed:
                continue
            if new.get(column) is None:
                differences.append(f"{identity}: {column} was {old[column]:.4g} and is absent ({new['statuses']})")
            elif not abs(transform(new[column]) - transform(old[column])) <= tolerance(column, old, new):
                differences.append(f"{identity}: {column} was {old[column]:.4g} and is {new[column]:.4g}")
    assert not differences, "\n".join(differences[:12])

    for old, new in zip(reference.record["traces"], rerun.record["traces"], strict=True):
        for column in ("primal_gap", "dual_gap", "power", "violation"):  # means without intervals, so loosely
            ratio = np.log((np.array(new[column][:40]) + 1e-6) / (np.array(old[column][:40]) + 1e-6))
            assert np.median(np.abs(ratio)) < 0.35 or reference.rows[old["row"]]["statuses"].startswith("diverged")
    for old, new in zip(reference.record["points"], rerun.record["points"], strict=True):
        assert np.abs(new["real"]).mean() == pytest.approx(np.abs(old["real"]).mean(), rel=0.08)


@pytest.mark.regression
def test_iteration_counts_agree_with_an_independent_prototype():
    """Its means over 1,500 realizations, with the paper's equations to the letter and with unit rows."""
    prototype = {"none": {"SA": 87, "LA": 97, "SC": 229, "LC": 222}, "rows": {"SA": 63, "LA": 64, "SC": 212, "LC": 205}}
    for row in slplink.Results.load(ROOT / "results/reference/iterations_table").rows:
        assert row["iterations"] == pytest.approx(prototype[row["scaling"]][row["label"][:2]], rel=0.05)
