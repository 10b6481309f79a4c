"""How each column is named, scaled and rounded wherever it is shown."""

import re
from typing import Any, NamedTuple

Rows = list[dict[str, Any]]


class Quantity(NamedTuple):
    title: str  # on an axis
    heading: str  # in a table
    format: str = "g"
    log: bool = False


QUANTITIES = {
    "sinr_db": Quantity("SINR target (dB)", "SINR (dB)"),
    "snr_db": Quantity("Power budget over noise (dB)", "SNR (dB)"),
    "ebno_db": Quantity("Eb/N0 (dB)", "Eb/N0 (dB)", ".4g"),
    "users": Quantity("Number of users", "Users"),
    "antennas": Quantity("Number of antennas", "Antennas"),
    "modulation": Quantity("Modulation", "Modulation"),
    "channel": Quantity("Channel model", "Channel"),
    "front_end": Quantity("Front end", "Front end"),
    "backoff_db": Quantity("Back-off (dB)", "Back-off (dB)"),
    "block_length": Quantity("Coherence block (slots)", "Block"),
    "csi_error": Quantity("Variance of the channel error", "CSI error", log=True),
    "code_rate": Quantity("Code rate", "Rate"),
    "blocks": Quantity("Number of blocks", "Blocks", log=True),
    "max_iterations": Quantity("Iterations allowed", "Limit"),
    "iteration": Quantity("Iteration", "Iteration"),
    "ber": Quantity("Uncoded bit error rate", "BER", ".2e", True),
    "ber_expected": Quantity("Expected bit error rate", "Expected", ".2e", True),
    "ser": Quantity("Symbol error rate", "SER", ".2e", True),
    "coded_ber": Quantity("Coded bit error rate", "Coded BER", ".2e", True),
    "bler": Quantity("Block error rate", "BLER", ".2e", True),
    "outage": Quantity("Share of points outside their region", "Outage", ".3g"),
    "ok_fraction": Quantity("Share of slots solved", "Solved", ".3f"),
    "power_db": Quantity("Transmit power (dB)", "Power (dB)", ".2f"),
    "power_geometric_db": Quantity("Geometric mean power (dB)", "Geom. (dB)", ".2f"),
    "power_feasible_db": Quantity("Power scaled up to feasibility (dB)", "Feasible (dB)", ".2f"),
    "margin": Quantity("Mean worst margin", "Margin", ".3f"),
    "margin_bound": Quantity("Upper bound on the margin", "Bound", ".3f"),
    "papr_db": Quantity("Peak-to-average power ratio (dB)", "PAPR (dB)", ".2f"),
    "violation": Quantity("Relative constraint violation", "Violation", ".1e", True),
    "violation_mean": Quantity("Relative constraint violation", "Violation", ".1e", True),
    "violation_max": Quantity("Largest constraint violation", "Violation", ".1e", True),
    "primal_gap": Quantity("Primal iterate gap", "Primal gap", ".1e", True),
    "dual_gap": Quantity("Dual iterate gap", "Dual gap", ".1e", True),
    "iterations": Quantity("Mean number of iterations", "Iter.", ".1f"),
    "paper_iterations": Quantity("Iterations in the paper", "Paper (iter.)", ".1f"),
    "paper_time_ms": Quantity("Time in the paper (ms)", "Paper (ms)", ".1f", True),
    "time_ms": Quantity("Time per slot (ms)", "ms/slot", ".3g", True),
    "failures": Quantity("Slots not solved", "Fail.", ".0f"),
    "realizations": Quantity("Realizations", "Realiz.", ".0f"),
    "stop_reason": Quantity("Reason for stopping", "Stop"),
    "unit_flops": Quantity("Flops per unit and iteration", "Flops", ".3g", True),
    "coordination_bits": Quantity("Bits exchanged per iteration", "Bits sent", ".3g", True),
    "elements": Quantity("Number of reflecting elements", "Elements"),
    "angle_deg": Quantity("Angle from broadside (degrees)", "Angle"),
    "beampattern": Quantity("Gain over one antenna", "Gain", ".3g"),
    "pattern_error": Quantity("Mean squared pattern error", "Pattern error", ".3f"),
    "user": Quantity("User", "User"),
    "user_ber": Quantity("Uncoded bit error rate of each user", "BER", ".2e", True),
    "label": Quantity("Precoder", "Precoder"),
}


def quantity(column: str) -> Quantity:
    return QUANTITIES.get(column, Quantity(column, column, ".4g"))


def show(row: dict[str, Any], column: str) -> str:
    """A cell as text. A rate with no events is shown as its upper bound."""
    value = row.get(column)
    if column == "modulation" and re.fullmatch(r"[bq]psk|\d+(a?psk|qam)", str(value)):
        return re.sub(r"(\d+)", r"\1-", str(value).upper())
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if value == 0 and quantity(column).log and row.get(f"{column}_high"):
        return f"<{row[f'{column}_high']:.1e}"
    return format(value, quantity(column).format)


def table_columns(rows: list[dict[str, Any]], swept: list[str], scenario: dict[str, Any]) -> list[str]:
    """The columns worth a reader's eye: what varies, the main measures, and what the figures show."""
    drawn = [panel.get("y", "ber") for panel in scenario.get("figures", [])]
    by_margin = "front_end" in scenario or any(row.get("margin_bound") for row in rows)
    signal = ["margin", "margin_bound", "papr_db"] if by_margin else ["violation_max"]
    main = [
        "ber",
        "ber_expected",
        "bler",
        "power_db",
        "pattern_error",
        *signal,
        "iterations",
        *scenario.get("published", {}),
    ]
    stops = ["realizations", "stop_reason"] if any(row["stop_reason"] != "realizations" for row in rows) else []
    wanted = dict.fromkeys(["label", *(swept or ["sinr_db", "snr_db"]), *main, *drawn, "time_ms", "failures", *stops])
    return [column for column in wanted if any(row.get(column) is not None for row in rows)]
