"""Small systems side by side: against the general kernels, and with any neighbours in the other lanes."""

import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, random_problem

import slplink
from slplink.solvers import batch_layout, pivoting

SCHEMES = ["ActiveSet", "SCF", "ISCF", "ZF", "RZF", "MMSE", "CI-MMSE"]
MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "16apsk"]


def in_general(monkeypatch, call, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(batch_layout, "LANE_ENTRIES", 0)
        return call(*arguments)


def blocks(users, antennas, modulation, channels, length, condition=None):
    rng, constellation = np.random.default_rng([users, antennas]), slplink.make_constellation(modulation)
    channel = gaussian(rng, channels, 1, users, antennas)
    if condition:
        left, _, right = np.linalg.svd(channel, full_matrices=False)
        channel = left * np.geomspace(1, 1 / condition, users) @ right
    symbols = rng.choice(constellation.points, (channels, length, users))
    return slplink.Problem(channel, symbols, constellation, rng.uniform(0, 9, users), power_budget=30)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_lanes_answer_as_the_general_kernels_do(name, modulation, monkeypatch):
    scheme = slplink.make_precoder(name)
    for shape in ((1, 1, 3, 1), (3, 5, 19, 3), (7, 7, 9, 1), (8, 8, 1, 21), (13, 17, 8, 2), (24, 27, 2, 1)):
        problem = blocks(*shape[:2], modulation, *shape[2:])
        ours, general = scheme.precode(problem), in_general(monkeypatch, scheme.precode, problem)
        assert ours.ok.all() and general.ok.all() and distance(ours.x, general.x) < 1e-9
        if ours.multipliers is not None:
            np.testing.assert_allclose(ours.multipliers, general.multipliers, atol=1e-8 * general.multipliers.max())


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize(("users", "antennas"), [(5, 7), (9, 9), (9, 8)])
def test_the_lanes_solve_nearly_all_slots_themselves(modulation, users, antennas, monkeypatch):
    """Otherwise a fault in them would only cost time, since the general kernel takes over."""
    problem, reference = (
        blocks(users, antennas, modulation, 203, 1),
        gaussian(np.random.default_rng(0), 203, 1, antennas),
    )
    feasible, left = slplink.ActiveSet().precode(problem).ok, []
    monkeypatch.setattr(pivoting, "_solve_failed_slots", lambda batch, out, *_: left.append(out.status > 0))
    slplink.ActiveSet().precode(problem)
    slplink.project(problem, reference, start=slplink.project(problem, reference))
    assert len(left) == 3 and all(each[feasible].mean() < (0.1 if users <= antennas else 0.25) for each in left)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_slot_gets_the_same_bits_in_any_lane_and_the_same_status_alone(name):
    problem, scheme = blocks(5, 6, "16qam", 27, 3), slplink.make_precoder(name)
    channel = problem.channel.copy()
    channel[3, 0, 1], channel[10], channel[17, 0, 2], channel[26] = channel[3, 0, 0], 0, 0, 1e70 * channel[26]
    problem = problem.with_channel(channel)
    whole = scheme.precode(problem)
    assert not whole.ok[10].any() and whole.ok[[2, 4, 9, 11]].all()
    for rows in (np.arange(27)[::-1], np.array([3]), np.arange(4, 15)):
        part = scheme.precode(problem.take(rows))
        assert np.array_equal(part.x, whole.x[rows]) and np.array_equal(part.status, whole.status[rows])
    for index in np.ndindex(problem.batch_shape):
        alone = scheme.precode(problem.slot(index))
        assert alone.status == whole.status[index]
        np.testing.assert_allclose(alone.x, whole.x[index], atol=1e-8 * np.abs(alone.x).max())


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
def test_an_ill_conditioned_channel_is_solved_as_exactly_as_by_the_general_kernel(modulation, condition, monkeypatch):
    problem, precode = blocks(8, 8, modulation, 24, 1, condition), slplink.ActiveSet().precode
    ours, general = precode(problem), in_general(monkeypatch, precode, problem)
    assert ours.ok.all() and problem.violation(ours.x).max() <= max(1e-8, 10 * problem.violation(general.x).max())
    np.testing.assert_allclose(ours.power, general.power, rtol=1e-7)


def test_the_optimum_is_that_of_the_textbook():
    problem = random_problem(7, 9, "16qam", batch=(11,), unequal=True)
    assert (
        distance(slplink.ActiveSet().precode(problem).x, [textbook.stated_optimum(slot) for slot in problem.pieces()])
        < 1e-3
    )


@pytest.mark.parametrize("length", [129, 260, 400])
def test_threads_do_not_give_the_end_of_a_block_to_another_method(length):
    problem = blocks(20, 24, "qpsk", 1, length)
    assert np.array_equal(slplink.ActiveSet().precode(problem).x, slplink.ActiveSet(threads=4).precode(problem).x)


@pytest.mark.parametrize("scheme", [slplink.RZF(), slplink.MMSE(), slplink.MRT(), slplink.CIMMSE()], ids=repr)
@pytest.mark.parametrize("batch", [(), (9,)])
def test_opposite_symbols_on_one_channel_are_not_served_with_rounding_errors(scheme, batch, monkeypatch):
    channel, symbols = np.array([[1, 2j, 0.3]] * 2) * (0.3 + 0.7j), np.broadcast_to([1, -1], (*batch, 2))
    problem = slplink.Problem(channel, symbols, slplink.PSK(2), 5, power_budget=100)
    for solution in (scheme.precode(problem), in_general(monkeypatch, scheme.precode, problem)):
        assert (solution.status == "singular channel").all() and not solution.x.any()


def test_the_lanes_are_loaded_before_a_transmitter_starts_its_clock(monkeypatch):
    kernel, sizes = pivoting.kernels.lane_active_set.solve, []
    monkeypatch.setattr(
        pivoting.kernels.lane_active_set,
        "solve",
        lambda batch, *more: sizes.append(len(batch.channels)) or kernel(batch, *more),
    )
    slplink.Transmitter(slplink.PSK(4), slplink.ActiveSet()).precode(blocks(3, 4, "qpsk", 5, 2))
    assert sizes == [1, 5]
