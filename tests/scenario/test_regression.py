"""Each built-in scenario against results/reference, statistically.

No tolerance assumes that a library draws the same numbers as for the reference, unless the rerun shows that it did.
Times are not compared.
"""

import tomllib
import warnings

import numpy as np
import pytest
from helpers import ROOT

import slplink
from slplink.scenario.files import built_in

REALIZATIONS = 64
SEED = 2
SIGMAS = 5  # some 3,000 comparisons, on skewed values
POWER_SIGMAS = 4  # a few hundred distinct comparisons, on nearly normal values
INTERVAL_SIGMAS = 3.92  # the width of a 95% interval
# Each column, the transform that evens out its spread, and the slack for rounding on other hardware.
COLUMNS = {
    **dict.fromkeys(("ber", "ser", "coded_ber", "bler", "outage", "ok_fraction"), (lambda p: np.arcsin(np.sqrt(p)), 0)),
    "ber_expected": (np.sqrt, 1e-9),
    "iterations": (np.log1p, 0.01),
    "margin": (float, 1e-6),
    "rate": (float, 0.01),
    "pattern_error": (float, 1e-4),
    **dict.fromkeys(("waveform_papr_db", "aclr_db", "user_aclr_db"), (float, 0.02)),
}
POWERS = ("power_db", "power_geometric_db", "power_feasible_db")
POWER_SLACK_DB = 0.01
POWER_LIMIT_DB = 0.5  # every row must have a power that is held this tightly, but see power_limit_db
PAPR_TOLERANCE_DB, BOUND_TOLERANCE = 0.4, 0.05  # these columns have no intervals
# Near the edge of feasibility a slot's power spreads by 9 dB, so the error of the reference alone exceeds the limit.
# The overload scenario therefore repeats the reference's draws, and what may differ is the solver's accuracy.
REFERENCE_DRAWS = {"seed": 1, "realizations": 2000}
REPEATED_USERS = [32, 36, 40, 44]
REPEATED_TOLERANCE_DB = 0.1

MORE_REALIZATIONS = {
    "amplifier": 256,
    "atlas": 8,
    "baselines": 256,
    "baselines_by_load": 256,
    "ber_vs_csi_error": 512,
    "ber_vs_iterations": 160,
    "block_level": 96,
    "cell_free": 256,
    "constellation": 256,
    "fronthaul": 96,
    "deep_ber": 16_384,
    "low_ber": 200_000,
    "ofdm_ber": 32,
    "ofdm_one_bit": 4,
    "ofdm_papr": 24,
    "overload": 128,
    "power_vs_channel": 256,
    "qam_ber_vs_sinr": 96,
    "ris_power": 128,
    "spectral_efficiency": 32,
}
THEOREM_1 = "PSLP-LC(trace=true, tolerance=0, max_iterations=200, proximal=theorem, label='PSLP-LC, Theorem 1')"
STOPPED_EARLY = [f"{form}(max_iterations=35, label='{form}, 35 iterations')" for form in ("PSLP-SA", "PSLP-LA")]
RANDOM_PHASES = "RIS-SLP(phases=random, label='Random phases')"
FAST_CHANNELS = [
    "Rayleigh",
    "Kronecker(correlation=0.9, label='Kronecker 0.9')",
    "Rician(k_factor_db=10, label='Rician 10 dB')",
]
# Further, longer runs of the rows that are cheap and whose power spreads widely. Their rows replace the first run's.
LONGER = {
    "admm_family": [{"realizations": 128, "precoders": [THEOREM_1]}],
    "ber_vs_sinr": [{"realizations": 256, "precoders": ["SCF"]}],
    "block_level": [{"realizations": 256, "precoders": ["ZF"]}],
    "overload": [{**REFERENCE_DRAWS, "users": REPEATED_USERS}],
    "power_vs_channel": [{"realizations": 2048, "channel": FAST_CHANNELS}],
    "power_vs_sinr": [{"realizations": 256, "precoders": ["ZF", "RZF", "SCF"]}],
    "power_vs_users": [
        {"realizations": 128, "users": [100, 104, 108], "precoders": ["ZF", "SCF"]},
        {"realizations": 192, "users": [112, 116], "precoders": ["ZF", "RZF", "SCF", "ISCF", *STOPPED_EARLY]},
        {"realizations": 384, "users": [120], "precoders": ["ZF", "RZF", "SCF", "ISCF", *STOPPED_EARLY]},
    ],
    "ris_power": [
        {"realizations": 384, "precoders": ["ActiveSet(label='No surface')", RANDOM_PHASES, "RIS-ZF"]},
    ],
}
QUICK = ("ber_vs_sinr", "one_bit", "constellation")
SLOW = {name: pytest.mark.slow for name in built_in() if name not in QUICK}
# These two simulate the same systems, so the precoders that they share are rerun only in the second.
TWIN, ORIGINAL = "time_vs_users", "power_vs_users"


class SpreadEvaluator(slplink.Evaluator):
    """Adds what it takes to know the spread of the two powers that have no interval in the results."""

    def metrics(self, outcome):
        ok, power = outcome.solution.ok, outcome.solution.power
        # The mean over a realization's ok slots, and 0 if it has none.
        level_db = 10 * np.log10(np.where(ok, power, 1)).sum(axis=1) / ok.sum(axis=1).clip(1)
        smallest_margin = outcome.margins.min(axis=-1).clip(1e-9, 1)
        return {
            "served": ok.any(axis=1),
            "level_db": level_db,
            "level_db_squared": level_db**2,
            "feasible": (power / smallest_margin**2).mean(axis=1),
        }


def load_reference(name):
    return slplink.Results.load(ROOT / "results/reference" / name)


def scenario_keys(name):
    return tomllib.loads((ROOT / "scenarios" / f"{name}.toml").read_text(encoding="utf-8"))


def run(name, **keys):
    results = slplink.run(name, evaluator=SpreadEvaluator, workers=1, quiet=True, **{"seed": SEED, **keys})
    assert not results.faults
    return results


def by_identity(rows, swept):
    """The rows, each under a text that says which one it is."""
    keys = dict.fromkeys(("precoder", "users", "antennas", "modulation", "sinr_db", *swept))
    return {", ".join(f"{key}={row[key]}" for key in keys): row for row in rows}


def standard_error(row, column, transform=float):
    ends = row.get(f"{column}_low"), row.get(f"{column}_high")
    return 0 if None in ends else (transform(ends[1]) - transform(ends[0])) / INTERVAL_SIGMAS


def error_of_difference(column, old, new, transform=float):
    """From the intervals of two rows. A short run may have missed the rare values that the reference saw."""
    old_error, new_error = standard_error(old, column, transform), standard_error(new, column, transform)
    scaled = old_error * np.sqrt(old["realizations"] / new["realizations"])
    return np.hypot(old_error, max(scaled, new_error))


def power_tolerances(old, new):
    """In dB, for each power of the reference's row that independent draws can be held to."""
    tolerances = {}
    # The reference's standard error is the rerun's, scaled to its number of realizations.
    with_reference = np.sqrt(1 + new["realizations"] / old["realizations"])
    served = new["served"] * new["realizations"]
    if old["power_geometric_db"] is not None and served >= 30:  # fewer do not tell the spread
        variance = new["level_db_squared"] / new["served"] - (new["level_db"] / new["served"]) ** 2
        tolerances["power_geometric_db"] = POWER_SIGMAS * np.sqrt(max(variance, 0) / served) * with_reference
    # With no antenna to spare a few slots decide the arithmetic means, which then have no standard error.
    if old["power_db"] is not None and old["users"] < old["antennas"]:
        error = error_of_difference("power_db", old, new)
        tolerances["power_db"] = POWER_SIGMAS * error
        # The same happens to the feasible power, P / (1 - violation)^2, as the violation nears 1, and beside a
        # budget, which only rare slots exceed.
        capped = old["sinr_db"] is not None and old.get("snr_db") is not None
        if old["power_feasible_db"] is not None and old["violation_max"] < 0.8 and not capped:
            feasible_error = 10 / np.log(10) * standard_error(new, "feasible") / new["feasible"] * with_reference
            tolerances["power_feasible_db"] = SIGMAS * max(error, feasible_error)  # it is skewed
    elif old["power_db"] is not None and old["sinr_db"] is None:  # a budget that is spent bounds the power at any load
        tolerances["power_db"] = POWER_SIGMAS * error_of_difference("power_db", old, new)
    return {column: POWER_SLACK_DB + tolerance for column, tolerance in tolerances.items()}


def power_limit_db(name, row, same_draws, full):
    """The most that the tolerance of a row's best-known power may be. These are all the exceptions."""
    if row["channel"] in ("UMi", "UMa") and not full:
        return 1.0  # the limit takes about 1,000 urban channels of each kind, and Sionna draws them slowly
    if name == "overload" and row["users"] not in REPEATED_USERS and not full:
        return np.inf  # only the reference's draws will do, and these rows are too slow to repeat
    if name == "overload" and not same_draws:
        warnings.warn("overload did not solve the reference's slots, so its powers are held loosely.", stacklevel=1)
        return np.inf
    return POWER_LIMIT_DB


def repeated_rows(pairs):
    """The identities of the rows that are seen to have had the reference's draws.

    Which slots are feasible depends on the draws, not on the power, and other draws would hardly match in every row.
    """
    candidates = {
        identity: (old, new) for identity, (old, new) in pairs.items() if old["realizations"] == new["realizations"]
    }
    telling = any(0 < old["ok_fraction"] < 0.99 for old, _ in candidates.values())
    matching = all(old["ok_slots"] == new["ok_slots"] for old, new in candidates.values())
    return set(candidates) if telling and matching else set()


def differences(old, new, tolerances_db):
    """A sentence for each column that has moved too far."""
    checks = [(column, float, tolerance) for column, tolerance in tolerances_db.items()]
    for column, (transform, slack) in COLUMNS.items():
        if column == "ber_expected" and new.get(column) is None:  # a short run leaves a rare value empty
            continue
        if old.get(column) is not None:
            checks.append((column, transform, slack + SIGMAS * error_of_difference(column, old, new, transform)))
    if old.get("front_end", "ideal") != "ideal":
        checks += [("papr_db", float, PAPR_TOLERANCE_DB)]
        checks += [("margin_bound", np.log, BOUND_TOLERANCE)] if old["margin_bound"] else []
    for column, transform, tolerance in checks:
        if new.get(column) is None:
            yield f"{column} was {old[column]:.4g} and is absent ({new['statuses']})"
        elif not abs(transform(new[column]) - transform(old[column])) <= tolerance:
            yield f"{column} was {old[column]:.4g} and is {new[column]:.4g}"
    for column in ("unit_flops", "coordination_bits"):
        if new.get(column) != old.get(column):
            yield f"{column} was {old.get(column)} and is {new.get(column)}"


def rerun_and_pair(name, reference, full):
    """The rerun, and the reference's row with the new one under each identity."""
    keys = {"realizations": MORE_REALIZATIONS.get(name, REALIZATIONS)}
    if full:
        keys = REFERENCE_DRAWS if name == "overload" else {}
    old_rows = reference.rows
    if name == TWIN:
        shared = scenario_keys(ORIGINAL)["precoders"]
        keys["precoders"] = [precoder for precoder in scenario_keys(TWIN)["precoders"] if precoder not in shared]
        old_rows = [row for row in old_rows if row["precoder"] not in shared]
    rerun = run(name, **keys)
    old, new = by_identity(old_rows, reference.swept), by_identity(rerun.rows, reference.swept)
    assert list(old) == list(new), "the scenario has changed: renew its reference"
    if name in LONGER and not full:
        for longer_keys in LONGER[name]:
            new |= by_identity(run(name, **longer_keys).rows, reference.swept)
        assert list(old) == list(new), "LONGER names a row that the scenario does not have"
    return rerun, {identity: (old[identity], new[identity]) for identity in old}


@pytest.mark.regression
@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in built_in()])
def test_scenario_agrees_with_its_reference(name, full):
    reference = load_reference(name)
    rerun, pairs = rerun_and_pair(name, reference, full)
    repeated = repeated_rows(pairs) if name == "overload" else set()
    moved, loose = [], []
    for identity, (old, new) in pairs.items():
        same_draws = identity in repeated
        powers = [column for column in POWERS if old[column] is not None]
        tolerances = dict.fromkeys(powers, REPEATED_TOLERANCE_DB) if same_draws else power_tolerances(old, new)
        moved += [f"{identity}: {difference}" for difference in differences(old, new, tolerances)]
        tightest = min(tolerances.values(), default=np.inf)
        if powers and not tightest <= power_limit_db(name, old, same_draws, full):
            loose.append(f"{identity}: the power could move by {tightest:.2f} dB unnoticed; run more realizations")
    assert not moved, "\n".join(moved[:12])
    assert not loose, "\n".join(loose[:12])

    for old, new in zip(reference.record["traces"], rerun.record["traces"], strict=True):
        for column in ("primal_gap", "dual_gap", "power", "violation"):  # means without intervals, so loosely
            ratio = np.log((np.array(new[column][:40]) + 1e-6) / (np.array(old[column][:40]) + 1e-6))
            assert np.median(np.abs(ratio)) < 0.35 or reference.rows[old["row"]]["statuses"].startswith("diverged")
    for old, new in zip(reference.record["points"], rerun.record["points"], strict=True):
        assert np.abs(new["real"]).mean() == pytest.approx(np.abs(old["real"]).mean(), rel=0.08)


@pytest.mark.regression
def test_rows_that_are_rerun_once_are_the_same_in_both_scenarios():
    twin, original = scenario_keys(TWIN), scenario_keys(ORIGINAL)
    differing = {key for key in twin | original if twin.get(key) != original.get(key)}
    assert differing <= {"description", "precoders", "labels", "figures"}
    twin_rows, original_rows = (by_identity(load_reference(name).rows, []) for name in (TWIN, ORIGINAL))
    assert {row["precoder"] for row in twin_rows.values()} == set(twin["precoders"])
    for identity, row in twin_rows.items():
        if row["precoder"] in original["precoders"]:
            for column in (*COLUMNS, *POWERS, "unit_flops", "coordination_bits"):
                assert row.get(column) == pytest.approx(original_rows[identity].get(column)), (identity, column)


@pytest.mark.regression
def test_iteration_counts_agree_with_an_independent_prototype():
    """Its means over 1,500 realizations, with the paper's equations to the letter and with unit rows."""
    prototype = {"none": {"SA": 87, "LA": 97, "SC": 229, "LC": 222}, "rows": {"SA": 63, "LA": 64, "SC": 212, "LC": 205}}
    rounding = 0.5  # of the prototype's means
    rows = run("iterations_table", realizations=REALIZATIONS, sinr_db=10).rows
    assert len(rows) == 12  # two scalings of four forms, SA and SC with both updates
    for row in rows:
        expected = prototype[row["scaling"]][row["label"][:2]]
        # The prototype's counts are taken to spread as ours do.
        error = standard_error(row, "iterations") * np.sqrt(1 + row["realizations"] / 1500)
        tolerance = rounding + SIGMAS * error
        assert row["iterations"] == pytest.approx(expected, abs=tolerance), (row["label"], row["scaling"])
        assert tolerance < 0.08 * expected, "the counts spread too widely for this test to mean much"
