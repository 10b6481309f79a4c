"""Random crossings of all features, with built-in parts and users' own, for the suite of laws."""

import os
import re

import copies
import numpy as np
import pytest
from helpers import simulate

import slplink

COUNT, FIRST = (int(os.environ.get(f"SLPLINK_{name}", default)) for name, default in (("CROSSINGS", 12), ("FIRST", 0)))
for_each_crossing = pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))


class UnitColumns(slplink.Precoder):
    def solve_block(self, block):
        beams = np.linalg.pinv(block.channel)
        norms = np.linalg.norm(beams, axis=0)
        return (block.amplitude * block.symbols) @ (beams * norms.mean() / norms).T


class UnitSlots(copies.ZF):
    def solve(self, slot):
        x = super().solve(slot)
        return x / np.linalg.norm(x) if slot.power_budget and not slot.capped else x


class Drifting(slplink.RayleighChannel):
    def apply(self, channel, x):
        return super().apply(channel, x) * 0.8 * np.exp(0.2j)


class EachAntenna(slplink.PowerLimit):
    def load(self, x):
        return x.shape[-1] * np.abs(x) ** 2


class LimitedAntennas(slplink.Transmitter):
    power_limit = EachAntenna


class Halves(slplink.Array):
    def design(self, known):
        return known.best({"matrix": half} for half in np.hsplit(np.eye(known.channel.shape[-1]), 2))


class FirstAntennas(slplink.Combiner):
    def design(self, channel, streams):
        return np.broadcast_to(3 * np.eye(channel.shape[-2], streams), (*channel.shape[:-1], streams))


ANY_LEVEL = ["ZF", "RZF", "MRT", "OptimalLinear", "ActiveSet", "PSLP-LA", "THP", "VP", UnitColumns, UnitSlots]
ANY_LEVEL += ["PSLP-LA(message_bits=3)", "SendChannel(message_bits=6)", "SendGram(message_bits=8)"]
ANY_LEVEL += ["IPM(solver=compiled)"]
BUDGET_ALONE = [
    "MMSE",
    "SLNR",
    "MinBER",
    "WMMSE",
    "CI-MMSE",
    "MaxMargin",
    "LocalMMSE",
    copies.MMSE,
    copies.MatchedFilter,
]
CONSTANT_ENVELOPE = ["SQUID", "C2PO", "MaxMargin"]
FRAMES = ["ClipFilter", "CI-OFDM"]


def crossing(seed, schemes=None, **fixed):
    """Return the keys of a run with one scheme. ``fixed`` sets some of them, and the others are drawn to suit those."""
    rng, keys = np.random.default_rng(seed), dict(fixed)

    def draw(key, *choices):
        value = choices[rng.integers(len(choices))]
        return keys.setdefault(key, value)

    users = draw("users", 1, 2, 2, 3, 4)
    draw("antennas", *(users + spare for spare in (0, 1, 2, 4)))
    modulation = draw("modulation", "bpsk", "qpsk", "qpsk", "8psk", "16qam", "16qam", "64qam", "16apsk")
    level = {"bpsk": 0, "qpsk": 3, "8psk": 8, "64qam": 15}.get(modulation, 10) + float(rng.integers(-2, 6))
    has_budget, has_target = [(True, False), (True, False), (True, False), (False, True), (True, True)][rng.integers(5)]
    has_target = draw("sinr_db", level if has_target else None) is not None
    has_budget = draw("snr_db", level + 3 * has_target if has_budget or not has_target else None) is not None
    is_wideband = draw("subcarriers", None, None, 6)
    length = draw("block_length", *((1, 3, 12) if is_wideband else (1, 4, 16, 16, 40)))
    slots = length * (is_wideband or 1)
    front_end = draw("front_end", *["ideal"] * 5, *["peak", "Rapp(backoff_db=2)", "1bit", "envelope"] * has_budget)
    own_channels = [copies.Channel, Drifting]
    channel = draw(
        "channel", *(["Taps(count=3)"] * 3 if is_wideband else own_channels), "Rayleigh", "Kronecker", "Rician"
    )
    has_spatial_keys = "modulation" not in fixed and channel not in own_channels and seed % 2
    if has_spatial_keys:
        _draw_spatial_keys(draw, keys, "channel" not in fixed)
    draw("csi_error", 0, 0, 0.03)
    may_age = (length > 1 or is_wideband) and channel not in own_channels
    draw("doppler", None, None, (0.01 if is_wideband else 0.002) if may_age else None)
    if is_wideband:
        draw("cyclic_prefix", None, None, 1)
        draw("used_subcarriers", None, None, ["-4:-2", "0", "2:3"])
    draw("path_loss_db", None, None, [0, 3, 1, 6][:users])
    draw("sinr_offset_db", None, None, None, [0, 2, -1, 1][:users])
    draw("noise_variance", 1, 1, 0.25)
    draw("receiver_gain", *["known"] * 3, *["pilots"] * (length > 8), *["blind"] * (length > 8))
    draw(
        "budget",
        *[None] * 3,
        *["slot"] * (has_budget and not is_wideband and not re.search("apsk|qam", keys["modulation"])),
    )
    draw("code_rate", None, None, None, 0.5 if slots >= 36 else None)
    draw("receiver", None, None, None, copies.Receiver)
    draw("transmitter", None, None, None, copies.Transmitter, LimitedAntennas if front_end == "ideal" else None)
    usable = ANY_LEVEL + BUDGET_ALONE * (has_budget and not has_target) + FRAMES * bool(is_wideband and has_budget)
    usable += ["BD", *["BD(regularized=true)", "WMMSE"] * (has_budget and not has_target)] * has_spatial_keys
    usable += CONSTANT_ENVELOPE * (front_end in ("1bit", "envelope") and not is_wideband)
    scheme = draw("precoders", *(each for each in usable if schemes is None or each in schemes))
    if scheme in ("THP", "VP"):
        keys |= {"receiver": None, "budget": None}
    if "transmitter" not in fixed and seed % 3 == 0:
        _draw_groups(draw, keys, "channel" not in fixed)
    keys.setdefault("realizations", max(1600 // slots, 24))
    return {key: value for key, value in keys.items() if value is not None or key == "sinr_db"} | {"seed": seed}


def _draw_spatial_keys(draw, keys, may_change_channel):
    """Several antennas for each user, a designed array, and a modulation for each user."""
    users, spare = keys["users"], keys["antennas"] - keys["users"]
    user_antennas = draw("receive_antennas", None, 2, 2, 3 if users < 3 else 2)
    combiner = draw("combiner", *([None, "dominant", "bd", "none", FirstAntennas] if user_antennas else [None]))
    streams = user_antennas if combiner == "none" else draw("streams", *[None, 2][: 2 if user_antennas else 1]) or 1
    chains = users * (user_antennas if combiner == "bd" else streams) + spare
    hybrid = [f"Hybrid(chains={chains}{more})" for more in ("", ", phase_bits=2", ", connection=partial")]
    array = draw(
        "array", None, None, *hybrid, f"Selection(chains={chains})", Halves, "Movable" * may_change_channel or None
    )
    keys["antennas"] = chains * (1 if array in (None, "Movable") else 2)
    if array == "Movable":
        keys["channel"] = "Geometric(paths=8, spacing=1)"
    other = draw("other_modulation", None, None, "bpsk", "qpsk", "16qam")
    if keys.pop("other_modulation") and users > 1:
        keys["modulation"] = "+".join([keys["modulation"], other, keys["modulation"], other][:users])


def _draw_groups(draw, keys, may_change_channel):
    """Groups of antennas with their own budgets, and links with their own gains."""
    antennas = keys["antennas"]
    uneven = [[1, antennas - 1]] * (antennas > 1 and keys["front_end"] == "ideal")
    draw("power_groups", antennas, 2 - antennas % 2, *uneven)
    keys["transmitter"] = None if keys["transmitter"] is LimitedAntennas else keys["transmitter"]
    if may_change_channel and keys["channel"] in ("Rayleigh", "Kronecker", "Rician"):
        keys["channel"] = f"CellFree(access_points={2 - antennas % 2}, side_m=100, noise_dbm=-87)"


def rows_of(keys, **changed):
    """Run a crossing. One that is refused by name holds every law."""
    try:
        results = simulate(**keys | changed)
    except slplink.InputError as refusal:
        pytest.skip(f"refused: {refusal}")
    assert not results.faults
    return results.rows
