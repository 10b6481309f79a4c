"""Units that send few bits, against plain transcriptions and against counts by hand."""

import numpy as np
import pytest
from helpers import column, distance, gaussian, random_problem, simulate

import slplink
from slplink.solvers.quantiser import best_quantiser, quantised

FORMS = ["PSLP-LA", "PSLP-SA", "PSLP-LC", "PSLP-SC"]
MAX_STEPS = {1: (1.596, 0.3634), 2: (0.9957, 0.1188), 3: (0.5860, 0.03744), 4: (0.3352, 0.01154)}
"""The steps and the errors of the best uniform quantisers, from Max (1960)."""
QPSK = slplink.PSK(4)


@pytest.mark.parametrize("bits", MAX_STEPS)
def test_the_quantiser_is_the_best_uniform_one(bits):
    assert best_quantiser(bits)[1:] == pytest.approx(MAX_STEPS[bits], rel=1e-3)
    numbers = 1e-30 * np.random.default_rng(0).normal(size=100_000)
    received = quantised(numbers, bits)
    assert len(np.unique(received)) == 2**bits
    assert np.mean((received - numbers) ** 2) * 1e60 == pytest.approx(MAX_STEPS[bits][1], rel=0.03)


def test_the_iterates_are_those_of_a_plain_transcription():
    slot, rho = random_problem(6, 8, "8psk"), 0.06
    scale = np.sqrt(128) / np.linalg.norm(slot.A, axis=1)
    A, b, units = slot.A * scale[:, None], slot.b * scale, np.split(np.arange(16), 4)
    tau = np.repeat([4 * rho * np.linalg.norm(A[:, unit], 2) ** 2 for unit in units], 4)
    x, lam, z = np.zeros(16), np.zeros(12), np.zeros((4, 12))
    for _ in range(25):
        x += (A.T @ np.maximum(lam + rho * (b - z.sum(axis=0)), 0) - 2 * x) / (2 + tau)
        z += quantised(np.array([A[:, unit] @ x[unit] for unit in units]) - z, 2)
        lam = np.maximum(lam + rho * (b - z.sum(axis=0)), 0)
    found = slplink.PSLPLC(blocks=4, proximal="theorem", message_bits=2, max_iterations=25).precode(slot)
    np.testing.assert_allclose(found.x, x[:8] + 1j * x[8:], rtol=1e-5)


@pytest.mark.parametrize("topology", ["decentralized", "centralized"])
@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam"])
@pytest.mark.parametrize("name", FORMS)
def test_a_slot_is_solved_only_if_the_true_signal_passes_the_certificate(name, modulation, topology):
    rng, constellation = np.random.default_rng(0), slplink.make_constellation(modulation)
    problem = slplink.Problem(gaussian(rng, 10, 1, 8, 12), rng.choice(constellation.points, (10, 3, 8)), constellation)
    for bits in (1, 2, 12):
        found = slplink.make_precoder(name, blocks=4, topology=topology, message_bits=bits).precode(problem)
        assert problem.certifies(found.x, found.multipliers)[found.ok].all() and (bits == 1 or found.ok.all())


def test_two_bits_take_under_one_and_a_half_times_the_iterations_at_the_papers_size():
    rng = np.random.default_rng(0)
    problem = slplink.Problem(gaussian(rng, 20, 112, 128), rng.choice(QPSK.points, (20, 112)), QPSK, 10)
    exact, short = (slplink.PSLPLA(blocks=16, partition="antenna", message_bits=b).precode(problem) for b in (None, 2))
    for found in (short, slplink.PSLPLA(units=16, message_bits=2).precode(problem)):
        assert problem.certifies(found.x, found.multipliers).all()
        assert found.iterations.mean() < 1.5 * exact.iterations.mean()


@pytest.mark.parametrize("grid", [{"block_length": 5}, {"block_length": 5, "subcarriers": 2}], ids=str)
def test_the_column_counts_all_bits_of_a_slot(grid):
    schemes = ["PSLP-LA(units=2)", "PSLP-LA(units=2, message_bits=3, max_iterations=4)", "SendChannel(units=2)"]
    schemes += ["SendChannel(units=2, message_bits=3)", "SendGram(units=2, message_bits=3)", "LocalMMSE", "ZF"]
    rows = simulate(schemes, snr_db=10, **grid).rows
    norms, exact = 3 * 64 / 5, rows[0]["iterations"] * (6 + 4) * 64
    of_each_unit = [exact + norms, 4 * (6 * 3 + 5 * 32) + norms, 12 * 64 / 5, (12 * 3 + 32) / 5, (9 * 3 + 96) / 5, 0]
    assert [row["exchanged_bits"] / 2 for row in rows[:-1]] == pytest.approx(of_each_unit)
    assert rows[-1].get("exchanged_bits") is None


@pytest.mark.parametrize("scheme", [slplink.SendChannel, slplink.SendGram])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_an_exchange_tends_to_exact_slp_by_6_db_for_each_bit(scheme, modulation):
    rng, constellation = np.random.default_rng(0), slplink.make_constellation(modulation)
    gains = 10 ** rng.uniform(-6, 0, (50, 1, 6, 3)).repeat(4, axis=-1)
    H, symbols = np.sqrt(gains) * gaussian(rng, *gains.shape), rng.choice(constellation.points, (50, 2, 6))
    problem = slplink.Problem(H, symbols, constellation, power_groups=3, context={"link_gains": gains})
    best = slplink.ActiveSet().precode(problem).x
    found = [scheme(message_bits=bits).precode(problem).x for bits in (8, 12, None)]
    coarse, fine = (np.median(np.linalg.norm(x - best, axis=-1) / np.linalg.norm(best, axis=-1)) for x in found[:2])
    assert coarse < 0.05 and 8 < coarse / fine < 24 and distance(found[2], best) < 1e-5


def test_a_local_unit_reads_only_its_own_columns_and_alone_is_slnr():
    problem = random_problem(3, 6, "qpsk").with_target(0, 10)
    other = problem.with_channel(problem.channel * [1, 1, 1, 2j, -3, 1])
    first, second = (slplink.LocalMMSE(units=2).precode(each).x for each in (problem, other))
    assert (first[:3] == second[:3]).all() and not np.allclose(first, second)
    assert len({*column(simulate(["SLNR", "LocalMMSE(units=1)"], snr_db=5, block_length=16), "bit_errors")}) == 1
