"""SQUID and C2PO against their equations, and all 1-bit schemes against the public codes' error rates."""

import numpy as np
import pytest
import textbook_limited as plain
from helpers import limited_problem, simulate, slots

import slplink

# BER at 0, 5 and 10 dB over 2,000 trials of the authors' MATLAB code, github.com/quantizedmassivemimo/1bit_precoding.
PUBLIC = {
    (16, 128, "qpsk"): {
        "MRT": (0.0529, 0.0219, 0.0133),
        "ZF": (0.0333, 0.00505, 0.00103),
        "SQUID": (0.0222, 0.00031, 0),
        "C2PO": (0.0218, 0.00045, 0),
    },
    (16, 128, "16qam"): {
        "MRT": (0.187, 0.145, 0.129),
        "ZF": (0.162, 0.0964, 0.0645),
        "SQUID": (0.150, 0.0482, 0.0057),
        "C2PO": (0.139, 0.0473, 0.0074),
    },
    (8, 64, "8psk"): {
        "MRT": (0.136, 0.0915, 0.0748),
        "ZF": (0.112, 0.0527, 0.0299),
        "SQUID": (0.0938, 0.0204, 0.0012),
        "C2PO": (0.0951, 0.0264, 0.0043),
    },
}
PUBLIC_TRIALS, TRIALS = 2000, 600


def unit_gain(problem):
    return problem.with_channel(problem.channel / np.sqrt(np.mean(abs(problem.channel) ** 2, (1, 2), keepdims=True)))


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_squid_and_c2po_follow_their_equations(modulation):
    problem = unit_gain(limited_problem(4, 32, modulation, "1bit"))
    squid, c2po = slplink.SQUID().precode(problem), slplink.C2PO(tau=1 / 32).precode(problem)
    for index, slot in slots(problem):
        x, beta = plain.squid(slot)
        assert np.allclose(squid.x[index], x) and squid.gain[index] == pytest.approx(1 / beta)
        assert np.allclose(c2po.x[index], plain.c2po(slot, 1 / 32))
        beta = np.vdot(slot.symbols, slot.symbols) / np.vdot(slot.symbols, slot.channel @ c2po.x[index])
        assert c2po.gain[index] * np.exp(1j * c2po.phase[index]) == pytest.approx(1 / beta)


@pytest.mark.parametrize("scheme", [slplink.SQUID, slplink.C2PO])
def test_a_block_gives_what_its_slots_give_and_path_loss_changes_nothing(scheme):
    block = limited_problem(4, 16, "8psk", "8-phase", (2, 131))
    block = block.with_channel(block.channel[:, :1])
    singly = scheme().precode(block.slots_at(np.arange(block.slots))).x
    many = limited_problem(8, 32, "qpsk", "1bit", (300,))
    weak = block.with_channel(block.channel * 1e-6).with_target(0, block.power_budget * 1e12)
    assert np.allclose(scheme().precode(block).x.reshape(singly.shape), singly)
    assert np.array_equal(scheme(threads=2).precode(many).phase, scheme().precode(many).phase)
    assert np.allclose(scheme().precode(weak).x.reshape(singly.shape), singly * 1e6)


@pytest.mark.parametrize("scheme", [slplink.SQUID, slplink.C2PO])
def test_a_common_target_changes_only_the_unit_of_the_gain(scheme):
    problem = limited_problem(4, 16, "16qam", "1bit")
    usual, higher = scheme().precode(problem), scheme().precode(problem.with_target(20, problem.power_budget))
    assert np.allclose(usual.x, higher.x) and np.allclose(usual.gain, 10 * higher.gain)
    turned = usual.x * np.exp(-1j * (0 if usual.phase is None else usual.phase[:, None]))
    assert np.allclose(problem.worst_margin(usual.x, usual.gain, usual.phase), problem.worst_margin(turned, usual.gain))


def agrees(ber, public, system, trials=TRIALS):
    """Within four standard errors of both runs. Errors come in small clumps, which doubles a count's variance."""
    bits = system[0] * slplink.make_constellation(system[2]).bits_per_symbol
    return abs(ber - public) <= 4 * np.sqrt(2 * max(ber, public) / bits * (1 / PUBLIC_TRIALS + 0.5 / trials))


def run(system, precoders, **keys):
    keys = {"front_end": "1bit", "snr_db": [0, 5, 10], "realizations": TRIALS, "block_length": 1} | keys
    return simulate(precoders, **dict(zip(("users", "antennas", "modulation"), system, strict=True)), **keys).rows


@pytest.mark.parametrize("system", PUBLIC, ids=str)
def test_error_rates_agree_with_the_public_code(system):
    """The public receivers of ZF and MRT know only the mean gain, as ours do in a long block."""
    linear = {"block_length": 16, "realizations": TRIALS // 4} if system[2] == "16qam" else {}
    published = ["SQUID", f"C2PO(tau={2**-7})"]
    for row in run(system, published) + run(system, ["MRT", "ZF"], **linear):
        public = PUBLIC[system][row["precoder"].partition("(")[0]][int(row["snr_db"] / 5)]
        assert agrees(row["ber_expected"] or row["ber"], public, system), (row["precoder"], row["snr_db"])


def test_receivers_undo_the_phase_that_a_scheme_states():
    class Turned(slplink.Precoder):
        def solve(self, slot):
            x = np.linalg.pinv(slot.channel) @ (slot.amplitude * slot.symbols)
            return slplink.Solution(1j * x, gain=1, phase=np.pi / 2)

    class WithoutGain(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(np.ones(slot.antennas), phase=1)

    for keys in ({"sinr_db": 6}, {"snr_db": 6, "front_end": "1bit"}):
        turned, usual = simulate([Turned, "ZF"], **keys).rows
        assert turned["bit_errors"] == usual["bit_errors"] and turned["margin"] == pytest.approx(usual["margin"])
    with pytest.raises(slplink.PrecoderError, match="without a gain"):
        WithoutGain().precode(limited_problem(2, 4, "qpsk", "1bit"))


def test_c3po_and_msm_agree_with_the_reference_values():
    system = 16, 128, "qpsk"
    for rows, reference in (
        (run(system, ["C2PO"], front_end="8-phase", snr_db=[0, 5]), (0.0126, 0.000125)),
        (run((16, 128, "16qam"), ["C2PO(steps=9)"], front_end="8-phase"), (0.121, 0.034, 0.0025)),
        (run(system, ["MSM"], snr_db=[0, 5]), (0.0217, 0.00034)),
    ):
        assert all(agrees(row["ber_expected"], value, system) for row, value in zip(rows, reference, strict=True))


@pytest.mark.parametrize(
    ("system", "front_end", "snr_db", "most"),
    [
        ((8, 64, "8psk"), "1bit", 10, 6e-4),
        ((16, 128, "16qam"), "1bit", 10, 4e-3),
        ((16, 128, "qpsk"), "1bit", 5, 2.6e-4),
        ((16, 128, "qpsk"), "envelope", 5, 3.2e-5),
    ],
)
def test_max_margin_reaches_its_error_rates(system, front_end, snr_db, most):
    (row,) = run(system, ["MaxMargin"], front_end=front_end, snr_db=snr_db, realizations=1500)
    assert row["ber_expected"] < most and row["failures"] == 0


def test_c3po_gives_the_public_error_rate_with_the_public_number_of_steps():
    system, keys = (16, 128, "16qam"), {"front_end": "8-phase", "snr_db": 10}
    nine, usual = (row["ber_expected"] for row in run(system, ["C2PO(steps=9)", "C2PO"], **keys))
    assert agrees(nine, 0.0025, system) and usual < 0.75 * nine
