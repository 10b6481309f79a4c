"""The headlines and tables of the page "When is SLP the better choice?", and of the README, against the stored runs."""

import functools

import pytest
from helpers import ROOT

import slplink

SLP, VP, THP = "SLP (CI-MMSE)", "VP (modulo receiver)", "THP (modulo receiver)"
NAMES = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}
LOADS = {0.5: "1/2", 0.875: "7/8", 1: "1"}


@functools.cache
def reference(name):
    return slplink.Results.load(ROOT / "results/reference" / name)


@functools.cache
def verdict(y, at):
    return reference("atlas").verdict(y, at)


def cells(label, where="csi_error == 0", y="ber", at=0.01, column="gain_db"):
    return verdict(y, at).query(f"label == {label!r} and {where}")[column]


def span(values):
    return f"{values.min():z.1f} to {values.max():z.1f} dB"


def entry(row):
    return f"{row['gain_db']:+z.2f} ± {(row['gain_db_high'] - row['gain_db_low']) / 2:.2f}"


def assert_says(page, *passages):
    text = (ROOT / page).read_text(encoding="utf-8")
    missing = [passage for passage in passages if passage not in text]
    assert not missing, f"put this into {page}:\n" + "\n".join(missing)


def slp_gain_at(load):
    return cells(SLP, f"csi_error == 0 and load == {load}")


def test_the_headlines_at_an_equal_ber():
    with_error = cells(SLP, "csi_error > 0 and antennas == 32 and load == 0.875 and modulation == '16qam'").item()
    assert_says(
        "docs/verdict.md",
        f"At full load, SLP saves {span(slp_gain_at(1))}",
        f"At a load of 7/8, it saves at most {slp_gain_at(0.875).max():.1f} dB",
        f"at half load at most {slp_gain_at(0.5).max():.1f} dB",
        f"At a BER of 0.1, SLP saves at most {cells(SLP, at=0.1).max():.1f} dB",
        f"Vector perturbation saves {span(cells(VP))}",
        f"from {slp_gain_at(0.875).iloc[4]:.1f} dB to {with_error:.1f} dB",
    )
    assert set(verdict("ber", 0.01).query("csi_error == 0")["best_linear"]) == {"MinBER"}
    drowned = verdict("ber", 0.01).query("csi_error > 0 and load == 1 and modulation == '16qam' and kind != 'modulo'")
    assert len(drowned) == 10 and drowned["level_db"].isna().all()
    for modulo in (THP, VP):
        assert (
            cells(modulo, "csi_error == 0 and load > 0.5").array > cells(SLP, "csi_error == 0 and load > 0.5").array
        ).all()
    assert (cells(VP).array > cells(SLP).array).all()


def test_the_headlines_at_an_equal_rate():
    rate = {"y": "rate", "at": 3}
    over_mmse = [
        (cells(SLP, y="rate", at=at).array - cells("MMSE", y="rate", at=at).array).to_numpy() for at in (3, 4.5)
    ]
    assert_says(
        "docs/verdict.md",
        f"SLP needs {span(-cells(SLP, **rate))} more power than the best linear precoder",
        f"saves up to {over_mmse[0].max():.1f} dB at 3 bits, and up to {over_mmse[1].max():.1f} dB at 4.5 bits",
        f"stays {span(cells(VP, column='distance_db', **rate))} from the capacity",
        f"SLP stays {span(cells(SLP, column='distance_db', **rate))} from it",
    )
    for label in (SLP, "SLP (ActiveSet)"):
        assert (cells(label, "csi_error >= 0", column="gain_db_high", **rate) < 0).all()


def test_the_headline_of_the_readme():
    assert_says(
        "README.md",
        f"SLP saves {span(slp_gain_at(1))} at full load, and at most {slp_gain_at(0.5).max():.1f} dB at half load",
    )
    assert (cells(VP).array > cells(SLP).array).all() and (cells(SLP, y="rate", at=3) < 0).all()


def test_the_headline_on_time():
    where = "csi_error == 0 and antennas == 32 and load == 1 and modulation == '16qam'"
    mmse, slp, thp, vp = (cells(label, where, column="time_ms").item() for label in ("MMSE", SLP, THP, VP))
    assert_says(
        "docs/verdict.md",
        f"CI-MMSE takes {slp / mmse:.0f} times as long as MMSE, THP {thp / mmse:.0f} times, and vector perturbation "
        f"about {round(vp / mmse, -1):.0f} times",
    )


def test_the_table_at_an_equal_ber():
    lines = []
    for (antennas, modulation), group in (
        verdict("ber", 0.01).query("csi_error == 0").groupby(["antennas", "modulation"], sort=False)
    ):
        entries = [entry(row) for label in (SLP, VP) for _, row in group[group["label"] == label].iterrows()]
        lines.append(f"| {antennas} | {NAMES[modulation]} | {' | '.join(entries)} |")
    assert_says("docs/verdict.md", "\n".join(lines))


def test_the_table_of_distances_from_the_capacity():
    lines = []
    for (antennas, load), group in verdict("rate", 3).query("csi_error == 0").groupby(["antennas", "load"]):
        distances = group.set_index("label").loc[["MMSE", "MinBER", "WMMSE", SLP, THP, VP], "distance_db"]
        lines.append(f"| {antennas} | {LOADS[load]} | {' | '.join(f'{each:.1f}' for each in distances)} |")
    assert_says("docs/verdict.md", "\n".join(lines))


@pytest.mark.parametrize(
    ("name", "scheme", "others", "at", "setting"),
    [
        ("baselines", "ActiveSet", "ZF OptimalLinear THP VP", 0.001, "modulation"),
        ("practical_receiver", "CI-MMSE", "MMSE VP", 0.01, "receiver_gain"),
    ],
)
def test_the_tables_of_other_scenarios(name, scheme, others, at, setting):
    columns = [reference(name).compare(scheme, other, "ber", at).to_dict("records") for other in others.split()]
    lines = [
        f"| {NAMES.get(rows[0][setting], rows[0][setting])} | {' | '.join(map(entry, rows))} |"
        for rows in zip(*columns, strict=True)
    ]
    assert_says("docs/verdict.md", "\n".join(lines))


@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("movable", "array != ''"),
        ("mimo_users", "antennas == 4 and streams == 1"),
        ("hybrid", "array in ('Fully digital', 'Phases of 2 bits')"),
    ],
)
def test_the_table_of_designed_arrays(name, where):
    without, designed = reference(name).compare("CI-MMSE", "MinBER", "ber", 0.01).query(where).to_dict("records")
    assert_says("docs/verdict.md", f"| {entry(without)} | {entry(designed)} |")


def test_the_gain_with_a_stream_for_each_antenna():
    gains = reference("mimo_users").compare("CI-MMSE", "MinBER", "ber", 0.01).query("antennas == 8 and streams == 2")
    dominant, coordinated = gains.to_dict("records")
    assert_says("docs/verdict.md", f"it saves {entry(dominant)} dB")
    assert coordinated["gain_db"] < 0.2


def test_the_table_of_exchanged_bits():
    rows, lines = reference("fronthaul").to_dataframe(), []
    for (units, length), group in rows.groupby(["units", "block_length"]):
        best = rows.query(f"label == 'One processor' and block_length == {length}")["power_db"].item()
        bits = group[group["power_feasible_db"] < best + 0.15].groupby("label")["exchanged_bits"].min()
        labels = ("PSLP-LA, 2 bits", "Channels", "Gram matrices")
        entries = [f"{bits[label] / 1000:,.0f}" if label in bits else "not with 12 bits" for label in labels]
        lines.append(f"| {128 / units:.0f} | {length} | {' | '.join(entries)} |")
    assert_says("docs/paper.md", "\n".join(lines))
