"""The tables of the page "When is SLP the better choice?" are those of the reference runs."""

import math

import pytest
from helpers import ROOT

import slplink

SETTINGS = {"users": str, "modulation": {"qpsk": "QPSK", "16qam": "16-QAM"}.get, "receiver_gain": str}
TABLES = {
    "baselines_by_load": ("CI-MMSE", "ZF MMSE OptimalLinear THP VP", "ber", (0.1, 0.01, 0.001), None),
    "baselines": ("ActiveSet", "ZF OptimalLinear THP VP", "ber", (0.1, 0.001), "power_db"),
    "spectral_efficiency": ("CI-MMSE", "ZF MMSE WMMSE THP VP", "rate", (1.5, 3, 4.5), None),
    "practical_receiver": ("CI-MMSE", "MMSE VP", "ber", (0.01,), None),
}


def entry(row):
    gain, half_width = row["gain_db"], (row["gain_db_high"] - row["gain_db_low"]) / 2
    return "" if math.isnan(gain) else f"{gain:+z.2f} ± {half_width:.2f}"


def table(name):
    scheme, others, y, targets, x = TABLES[name]
    results = slplink.Results.load(ROOT / "results/reference" / name)
    results = results.best(y) if y == "rate" else results
    by_target = []
    for at in targets:
        columns = [results.compare(scheme, other, y, at, x=x).to_dict("records") for other in others.split()]
        by_target.append([line(rows, [str(at)] * (len(targets) > 1)) for rows in zip(*columns, strict=True)])
    return "\n".join(text for lines in zip(*by_target, strict=True) for text in lines)


def line(rows, target):
    settings = [show(rows[0][column]) for column, show in SETTINGS.items() if column in rows[0]]
    return f"| {' | '.join([*settings, *target, *map(entry, rows)])} |"


@pytest.mark.parametrize("name", TABLES)
def test_the_page_shows_what_the_reference_gives(name):
    expected = table(name)
    assert expected in (ROOT / "docs/verdict.md").read_text(encoding="utf-8"), f"put this into the page:\n{expected}"
