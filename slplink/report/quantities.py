"""How each column is named, scaled and rounded wherever it is shown."""

import re
from typing import Any, NamedTuple

from slplink.evaluation.columns import MOST_DOUBT, expected_upper_end

Rows = list[dict[str, Any]]
ERROR_RATES = ("ber", "ber_expected", "ser", "coded_ber", "bler", "user_ber")
BETTER_IF_HIGHER = ("rate", "gaussian_rate", "goodput", "margin", "ok_fraction", "aclr_db", "user_aclr_db")
BETTER_IF_LOWER = (
    *ERROR_RATES,
    "outage",
    "power_db",
    "power_geometric_db",
    "power_feasible_db",
    "group_power_db",
    "exchanged_bits",
    "time_ms",
    "iterations",
    "waveform_papr_db",
)
NOTABLE_FAILURES = 0.02
"""The share of failed slots that is worth marking, relative to the BER.

A failed slot gets about half of its bits wrong, so a smaller share of failed slots causes under 1% of the errors.
"""
SLOT_BUDGET_NOTE = "a budget for each slot"
ROUNDING_VIOLATION = 1e-9
"""A smaller violation is rounding, and is shown as 0."""
SPECTRUM_LIMITS_DB = (-80.0, 10.0)
"""Without these limits, a signal that emits nothing out of band would flatten all the other curves."""


class Quantity(NamedTuple):
    title: str  # on an axis
    heading: str  # in a table
    format: str = "g"
    log: bool = False
    ends_at_zero: bool = False  # whether a curve ends at its last value above zero, as a CCDF does
    widest_limits: tuple[float, float] | None = None  # the limits of the y axis, if a value falls below them


QUANTITIES = {
    "sinr_db": Quantity("SINR target (dB)", "SINR (dB)"),
    "snr_db": Quantity("Power budget over noise (dB)", "SNR (dB)"),
    "ebno_db": Quantity("Eb/N0 (dB)", "Eb/N0 (dB)", ".4g"),
    "users": Quantity("Number of users", "Users"),
    "antennas": Quantity("Number of antennas", "Antennas"),
    "modulation": Quantity("Modulation", "Modulation"),
    "channel": Quantity("Channel model", "Channel"),
    "front_end": Quantity("Front end", "Front end"),
    "array": Quantity("Array", "Array"),
    "combiner": Quantity("Combiner", "Combiner"),
    "receive_antennas": Quantity("Antennas of each user", "Rx antennas"),
    "streams": Quantity("Streams of each user", "Streams"),
    "chains": Quantity("Number of RF chains", "Chains"),
    "travel": Quantity("Travel of each antenna (wavelengths)", "Travel"),
    "backoff_db": Quantity("Back-off (dB)", "Back-off (dB)"),
    "block_length": Quantity("Coherence block (slots)", "Block"),
    "csi_error": Quantity("Variance of the channel error", "CSI error", log=True),
    "code_rate": Quantity("Code rate", "Code rate"),
    "receiver_gain": Quantity("Receivers' gain", "Gain"),
    "pilots": Quantity("Pilots in a block", "Pilots"),
    "doppler": Quantity("Normalized Doppler frequency", "Doppler", log=True),
    "subcarriers": Quantity("Number of subcarriers", "Subcarriers"),
    "fft_size": Quantity("FFT size", "FFT size"),
    "cyclic_prefix": Quantity("Cyclic prefix (samples)", "Prefix"),
    "channel_bandwidth_mhz": Quantity("Channel bandwidth (MHz)", "Bandwidth (MHz)"),
    "subcarrier_spacing_khz": Quantity("Subcarrier spacing (kHz)", "Spacing (kHz)"),
    "blocks": Quantity("Number of blocks", "Blocks", log=True),
    "max_iterations": Quantity("Iterations allowed", "Limit"),
    "iteration": Quantity("Iteration", "Iteration"),
    "ber": Quantity("Uncoded bit error rate", "BER", ".2e", True),
    "ber_expected": Quantity("Expected bit error rate", "Expected", ".2e", True),
    "ser": Quantity("Symbol error rate", "SER", ".2e", True),
    "coded_ber": Quantity("Coded bit error rate", "Coded BER", ".2e", True),
    "bler": Quantity("Block error rate", "BLER", ".2e", True),
    "rate": Quantity("Achievable rate (bit/symbol/user)", "Rate", ".3f"),
    "user_rate": Quantity("Achievable rate (bit/symbol)", "Rate", ".3f"),
    "goodput": Quantity("Goodput (bit/symbol/user)", "Goodput", ".3f"),
    "outage": Quantity("Share of points outside their region", "Outage", ".3g"),
    "ok_fraction": Quantity("Share of slots solved", "Solved", ".3f"),
    "power_db": Quantity("Transmit power (dB)", "Power (dB)", ".2f"),
    "power_geometric_db": Quantity("Geometric mean power (dB)", "Geom. (dB)", ".2f"),
    "power_feasible_db": Quantity("Power scaled up to feasibility (dB)", "Feasible (dB)", ".2f"),
    "group_power_db": Quantity("Hottest group's power times the groups (dB)", "Hottest (dB)", ".2f"),
    "power_groups": Quantity("Groups of antennas", "Groups"),
    "units": Quantity("Number of units", "Units"),
    "option_message_bits": Quantity("Bits for each number", "Message bits"),
    "exchanged_bits": Quantity("Bits exchanged per slot", "Bits/slot", ".3g", True),
    "margin": Quantity("Mean worst margin", "Margin", ".3f"),
    "margin_bound": Quantity("Upper bound on the margin", "Bound", ".3f"),
    "papr_db": Quantity("Peak-to-average power ratio (dB)", "PAPR (dB)", ".2f"),
    "waveform_papr_db": Quantity("Mean PAPR of the waveform (dB)", "PAPR in time (dB)", ".2f"),
    "papr_threshold_db": Quantity("PAPR threshold (dB)", "Threshold (dB)"),
    "papr_ccdf": Quantity("Probability of a higher PAPR", "CCDF", ".2e", True, ends_at_zero=True),
    "aclr_db": Quantity("ACLR at the antennas (dB)", "ACLR (dB)", ".1f"),
    "user_aclr_db": Quantity("ACLR at the users (dB)", "Users' ACLR (dB)", ".1f"),
    "subcarrier": Quantity("Frequency (subcarrier spacings)", "Subcarrier"),
    "spectrum": Quantity("Spectrum at the antennas (dB)", "Spectrum (dB)", ".1f", widest_limits=SPECTRUM_LIMITS_DB),
    "user_spectrum": Quantity("Spectrum at the users (dB)", "Spectrum (dB)", ".1f", widest_limits=SPECTRUM_LIMITS_DB),
    "violation": Quantity("Relative constraint violation", "Violation", ".1e", True),
    "violation_mean": Quantity("Relative constraint violation", "Violation", ".1e", True),
    "violation_max": Quantity("Largest constraint violation", "Violation", ".1e", True),
    "primal_gap": Quantity("Primal iterate gap", "Primal gap", ".1e", True),
    "dual_gap": Quantity("Dual iterate gap", "Dual gap", ".1e", True),
    "iterations": Quantity("Mean number of iterations", "Iter.", ".1f"),
    "paper_iterations": Quantity("Iterations in the paper", "Paper (iter.)", ".1f"),
    "paper_time_ms": Quantity("Time in the paper (ms)", "Paper (ms)", ".1f", True),
    "design_time_ms": Quantity("Time per slot for the design (ms)", "Design (ms/slot)", ".3g", True),
    "time_ms": Quantity("Time per slot (ms)", "ms/slot", ".3g", True),
    "failures": Quantity("Slots not solved", "Fail.", ".0f"),
    "realizations": Quantity("Realizations", "Realiz.", ".0f"),
    "sampling": Quantity("Sampling", "Sampling"),
    "effective_draws": Quantity("Effective number of draws", "Eff. draws", ".0f"),
    "stop_reason": Quantity("Reason for stopping", "Stop"),
    "unit_flops": Quantity("Flops per unit and iteration", "Flops", ".3g", True),
    "coordination_bits": Quantity("Bits exchanged per iteration", "Bits sent", ".3g", True),
    "elements": Quantity("Number of reflecting elements", "Elements"),
    "angle_deg": Quantity("Angle from broadside (degrees)", "Angle"),
    "beampattern": Quantity("Gain over one antenna", "Gain", ".3g"),
    "pattern_error": Quantity("Mean squared pattern error", "Pattern error", ".3f"),
    "user": Quantity("User", "User"),
    "user_ber": Quantity("Uncoded bit error rate of each user", "BER", ".2e", True),
    "budget": Quantity("Budget for each", "Budget for each"),
    "capacity": Quantity("Sum capacity (bit/symbol/user)", "Capacity", ".3f"),
    "capacity_gap": Quantity("Uncertainty of the capacity (bit)", "Gap", ".1e", True),
    "gaussian_rate": Quantity("Gaussian rate (bit/symbol/user)", "Gaussian rate", ".3f"),
    "load": Quantity("Users per antenna", "Load"),
    "label": Quantity("Precoder", "Precoder"),
}


def quantity(column: str) -> Quantity:
    return QUANTITIES.get(column, Quantity(column, column, ".4g"))


def upper_end(row: dict[str, Any], column: str) -> float | None:
    """Return the upper end of a cell's interval.

    If the interval of the expected BER is too wide to state, that of the counted BER is used.
    """
    if column == "ber_expected":
        is_measured = row.get(column) is not None  # stored results may lack the wider end
        return expected_upper_end(row) or (row.get("ber_high") if is_measured else None)
    return row.get(f"{column}_high")


def is_unfounded(row: dict[str, Any], column: str) -> bool:
    """Return whether an error rate has too few errors or channels to be drawn as a line or printed as a number."""
    value, high = row.get(column), upper_end(row, column)
    return column in ERROR_RATES and high is not None and high > MOST_DOUBT * (value or 0)


def has_value(row: dict[str, Any], column: str) -> bool:
    """Return whether a cell holds a value, or has been emptied in favour of its upper bound."""
    return row.get(column) is not None or is_unfounded(row, column)


def has_target(rows: Rows) -> bool:
    return any(row.get("sinr_db") is not None for row in rows)


def comparable(column: Any, rows: Rows) -> Any:
    """Return the column to show for this one. If one row's mean power is infinite, all rows show the geometric mean."""
    return "power_geometric_db" if column == "power_db" and any(row.get("power_mean") for row in rows) else column


def has_failures(row: dict[str, Any]) -> bool:
    """Return whether a row is marked for its slots that are not ok.

    Importance sampling draws nearly singular channels on purpose. They are marked only if they matter to the BER.
    """
    if row.get("sampling") == "importance" and row.get("failures"):
        return 1 - row["ok_fraction"] >= NOTABLE_FAILURES * row["ber"]
    return bool(row.get("failures"))


def show(row: dict[str, Any], column: str) -> str:
    """Return a cell as text. An error rate with too few errors or channels is shown as its upper bound."""
    value = row.get(column)
    if column == "modulation" and re.fullmatch(r"[bq]psk|\d+(a?psk|qam)", str(value)):
        return re.sub(r"(\d+)", r"\1-", str(value).upper())
    if is_unfounded(row, column):
        return f"<{upper_end(row, column):.1e}"
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if column.startswith("violation") and abs(value) < ROUNDING_VIOLATION:
        return "0"
    return format(value, quantity(column).format)
