"""The laws of the design, on random crossings of features. They need no reference values.

SLPLINK_CROSSINGS sets the number of crossings for each law, and SLPLINK_FIRST the first seed.
"""

import itertools

import numpy as np
import pytest
from crossings import EachAntenna, LimitedAntennas, crossing, for_each_crossing, rows_of
from helpers import gaussian

import slplink
from slplink.core.power_groups import GroupLimit
from slplink.modulation.folding import fold
from slplink.modulation.mixed import side_by_side

COUNTS = ("bit_errors", "symbol_errors", "block_errors")
SLOT_BY_SLOT = ["ZF", "ActiveSet", "OptimalLinear", "MMSE", "SLNR", "MinBER", "CI-MMSE", "THP", "VP", "BD"]


def is_at_most(row, other, name="ber"):
    """Within the sampling error of both rows, taken generously, since thousands of crossings must hold."""
    error = np.hypot(row[name] - row[f"{name}_low"], other[f"{name}_high"] - other[name])
    return row[name] <= other[name] + 2 * error


def assert_same_counts(rows, slack=0.0):
    for name in COUNTS:
        counts = [row.get(name, 0) for row in rows]
        assert np.ptp(counts) <= slack * (max(counts) + 50), (name, counts)


def ways_to_write(name):
    cls = type(slplink.make_precoder(name))

    class Inheriting(cls):
        def solve(self, slot):
            return super().solve(slot)

    class Wrapping(slplink.Precoder):
        receiver = cls.receiver
        check = cls().check

    class BySlot(Wrapping):
        def solve(self, slot):
            return cls().precode(slot)

    class ByBlock(Wrapping):
        def solve_block(self, block):
            return cls().precode(block)

    class Whole(Wrapping):
        def precode(self, problem):
            return cls().precode(problem)

    class Unstated(Wrapping):
        def solve_block(self, block):
            return cls().precode(block).x * (1 if block.power_budget is None or block.capped else 7)

    class ByFrame(Wrapping):
        check = slplink.Precoder.check

        def solve_frame(self, frame):
            return frame.to_time(cls().precode(frame.by_subcarrier()).x.swapaxes(0, 1))

    return [name, Inheriting, BySlot, ByBlock, Whole], Unstated, ByFrame


@for_each_crossing
def test_the_same_signal_gives_the_same_counts(seed):
    keys = crossing(seed, SLOT_BY_SLOT)
    keys["realizations"] //= 4
    alike, unstated, by_frame = ways_to_write(keys["precoders"])
    rows = rows_of(keys, precoders=alike)
    assert_same_counts(rows, slack=0.02 * (keys["front_end"] in ("1bit", "envelope")))  # a sample of 0 has any phase
    is_folded, is_short = keys["precoders"] in ("THP", "VP"), keys["block_length"] < 8
    has_combiners = keys["precoders"] == "BD" and "receive_antennas" in keys  # x alone does not hold them
    if not has_combiners and not (
        is_folded and (is_short or keys["receiver_gain"] == "pilots")
    ):  # they must state their gain
        others = [unstated, *[by_frame] * ("subcarriers" in keys and keys["receiver_gain"] != "pilots")]
        for row in rows_of(keys, precoders=others):
            assert is_at_most(row, rows[0]) and is_at_most(rows[0], row), row["precoder"]


@for_each_crossing
def test_one_tap_is_flat(seed):
    flat = {"subcarriers": None, "front_end": "ideal", "doppler": None, "csi_error": 0, "channel": "Rayleigh"}
    keys = crossing(seed, block_length=48, budget=None, realizations=200, **flat)
    if keys["receiver_gain"] == "pilots":
        keys["pilots"] = 8
    length = 48 if keys["receiver_gain"] == "pilots" else [8, 48][seed % 2]
    grid = (
        {"subcarriers": 4, "block_length": 12, "pilots": 2}
        if "pilots" in keys
        else {"subcarriers": length, "block_length": 48 // length}
    )
    (row,), (wideband,) = rows_of(keys), rows_of(keys, channel="Taps(count=1)", **grid)
    for name in ("ber", *["bler"] * ("code_rate" in keys)):
        assert is_at_most(row, wideband, name) and is_at_most(wideband, row, name)


class ToldLeastSquares(slplink.Evaluator):
    """The BER of receivers that are told each user's least-squares gain on each subcarrier."""

    def metrics(self, outcome):
        problem, bits = outcome.problem, outcome.draw.bits
        shape = (len(bits), -1, problem.band.count, problem.users)
        y, noisy, s = (each.reshape(shape) for each in (outcome.received, outcome.noisy, problem.symbols))
        if outcome.folded:
            s = y - fold(y - s, problem.constellation.modulo_period)
        gain = np.sum(y * s.conj(), axis=1, keepdims=True).real / np.sum(np.abs(s) ** 2, axis=1, keepdims=True)
        receiver, groups = slplink.ModuloReceiver if outcome.folded else slplink.Receiver, problem.constellation.groups
        points = noisy / np.where(gain > 0, gain, 1)
        parts = (receiver(constellation).detect(points[..., streams]) for constellation, streams, _ in groups)
        detected = side_by_side(groups, parts, axis=3).reshape(bits.shape)
        ours, theirs = ((each != bits).mean(axis=(1, 2, 3)) for each in (outcome.detected, detected))
        return {"excess": ours - 1.05 * theirs}  # its fit to each subcarrier also takes up some interference


@for_each_crossing
def test_knowing_is_best(seed):
    keys = crossing(seed, block_length=24, receiver_gain=["known", "pilots", "blind"], budget=None, realizations=100)
    known, *estimating = rows_of(keys, evaluator=ToldLeastSquares)
    assert known["excess_low"] <= 2 * (known["excess"] - known["excess_low"]) + 1e-12
    for row in estimating:
        assert is_at_most(known, row), row["receiver_gain"]
        assert "code_rate" not in keys or is_at_most(row, known, "goodput")


def sum_capacity(channel, budget):
    """An upper bound, by concavity, after some steps on the powers of the dual uplink. The channel is [..., K, Nt]."""
    gram, users = channel @ channel.conj().mT, channel.shape[-2]
    powers = np.broadcast_to(budget[..., None] / users, gram.shape[:-1])
    for _ in range(30):
        matrix = np.eye(users) + gram * powers[..., None, :]
        slopes = np.linalg.solve(matrix, gram).diagonal(axis1=-2, axis2=-1).real
        bound = np.linalg.slogdet(matrix)[1] + budget * slopes.max(axis=-1) - np.vecdot(powers, slopes)
        powers = powers * slopes * (budget / np.maximum(np.vecdot(powers, slopes), 1e-300))[..., None]
    return bound / np.log(2)


class Capacity(slplink.Evaluator):
    def metrics(self, outcome):
        problem, draw = outcome.problem, outcome.draw
        channel, users = draw.channels.matrix(draw.designs.for_channel), draw.streams.users
        channel = np.broadcast_to(channel, (*draw.channel.shape[:2], *channel.shape[2:]))
        if draw.streams.user_antennas > 1:  # the bound of users that all cooperate
            channel = np.linalg.svd(channel, compute_uv=False)[..., None] * np.eye(min(channel.shape[2:]))
        spent = outcome.solution.power.reshape(len(channel), -1, channel.shape[1]).mean(axis=1)
        return {"bound": sum_capacity(channel, spent / problem.noise_variance).mean(axis=1) / users}


@for_each_crossing
def test_no_rate_passes_the_capacity(seed):
    keys = crossing(seed, block_length=[8, 16][seed % 2], receiver=None, doppler=None, realizations=200)
    for level in keys.keys() & {"snr_db", "sinr_db"}:
        keys[level] = keys[level] and keys[level] - 8  # where the rate comes nearest to the capacity
    is_plain = "snr_db" in keys and isinstance(keys["channel"], str) and not keys.keys() & {"budget", "power_groups"}
    (row,) = rows_of(keys, metrics=["rate", *["capacity", "gaussian_rate"] * is_plain], evaluator=Capacity)
    assert not is_plain or max(row["rate_low"], row["gaussian_rate"] or 0) <= row["capacity_high"]
    assert row["rate_low"] <= row["bound_high"] and row.get("goodput_low", 0) <= row["bound_high"]


@for_each_crossing
def test_units_do_not_matter(seed):
    keys = crossing(seed)
    losses = np.array(keys.get("path_loss_db", [0] * keys["users"])) + 40.0
    weaker = {"path_loss_db": losses.tolist(), "snr_db": keys["snr_db"] + 40 if "snr_db" in keys else None}
    rows = [*rows_of(keys), *rows_of(keys, noise_variance=1e-4 * keys["noise_variance"]), *rows_of(keys, **weaker)]
    iterates = str(keys["precoders"]).partition("(")[0] in (
        "PSLP-LA",
        "CI-OFDM",
        "SQUID",
        "C2PO",
        "MaxMargin",
        "WMMSE",
        "MinBER",
    )  # so rounding tells
    if iterates or keys["receiver_gain"] == "blind":
        assert all(is_at_most(row, other) for row in rows for other in rows)
    else:
        assert_same_counts(rows, slack=0.02)


@for_each_crossing
def test_more_power_does_not_hurt(seed):
    keys = crossing(seed, sinr_db=None, doppler=None, cyclic_prefix=None, front_end="ideal")
    rows = rows_of(keys, snr_db=[keys["snr_db"] + step for step in (0, 6, 15, 40)])
    for weaker, stronger in itertools.pairwise(rows):
        for name in ("ber", *["bler"] * ("code_rate" in keys)):
            assert is_at_most(stronger, weaker, name), (name, stronger["snr_db"])


class Loads(slplink.Evaluator):
    """Each load as a share of its limit."""

    def metrics(self, outcome):
        solution, problem, slots = outcome.solution, outcome.problem, outcome.draw.grid.slots
        x = solution.x if solution.samples is None else solution.samples.reshape(len(solution.x), -1, problem.antennas)
        pilots = outcome.pilot_energy * (solution.samples is None)
        powers, share = np.abs(x) ** 2 / problem.power_budget, problem.band.sample_power(1.0) / problem.antennas
        loads = [(powers.sum(axis=(1, 2)) + pilots / problem.power_budget) / slots]
        if isinstance(problem.power_rule, EachAntenna):
            loads.append(powers.sum(axis=1).max(axis=-1) * problem.antennas / slots)
        if isinstance(problem.power_rule, GroupLimit):
            sizes = problem.power_groups
            of_groups = np.add.reduceat(powers, np.cumsum([0, *sizes[:-1]]), axis=-1) * len(sizes)
            loads.append(
                of_groups.sum(axis=1).max(axis=-1) / slots if problem.shared_budget else of_groups.max(axis=(1, 2))
            )
        if not problem.shared_budget:
            loads.append(powers.sum(axis=-1).max(axis=1))
        matrix = outcome.draw.designs.matrix
        if matrix is not None:  # the share of the signal that the chains can form
            formed = x @ (matrix @ np.linalg.pinv(matrix))[:, 0].mT
            loads.append(
                powers.sum(axis=(1, 2)) / (np.sum(np.abs(formed) ** 2, axis=(1, 2)) / problem.power_budget + 1e-30)
            )
        elif not isinstance(problem.front_end, type(slplink.make_front_end("ideal"))):
            loads.append(powers.max(axis=(1, 2)) / share)
        return {"beyond": np.max(loads, axis=0) > 1 + 1e-5}


@for_each_crossing
def test_no_limit_is_passed(seed):
    own_limit = {"transmitter": LimitedAntennas, "front_end": "ideal"} if seed % 4 == 0 else {}
    (row,) = rows_of(crossing(seed, snr_db=10.0, **own_limit), evaluator=Loads)
    assert row["beyond"] == 0


class Signal(slplink.Evaluator):
    def metrics(self, outcome):
        return {"signal": outcome.solution.x.real.sum(axis=(1, 2))}


def misinformed(turn):
    class Misinformed(slplink.Channel):
        """The transmitter gets the same estimate, whatever the true channel."""

        def draw(self, realizations, rng):
            self.told = gaussian(rng, len(realizations), self.rows, self.antennas)
            return self.told + turn * gaussian(rng, *self.told.shape)

        def estimate(self, channel):
            return np.repeat(self.told, len(channel) // len(self.told), axis=0)

    return Misinformed


@for_each_crossing
def test_what_the_transmitter_does_not_know_does_not_help_it(seed):
    keys = crossing(seed, channel="Rayleigh", csi_error=0)
    rows = [rows_of(keys, channel=misinformed(turn), evaluator=Signal)[0] for turn in (0, 0.3, -0.3j)]
    assert [row["signal"] for row in rows] == pytest.approx([rows[0]["signal"]] * 3)
