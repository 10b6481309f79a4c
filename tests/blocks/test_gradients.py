"""``optimum``, ``margins`` and ``violations``: values against the textbook, gradients against finite differences."""

from threading import get_ident

import numpy as np
import pytest
import textbook
from frameworks import array, gradients, in_graph, only_sionna_1, tensor, variable
from helpers import distance, gaussian, random_problem, slots

import slplink
from slplink import InputError, UnsupportedError, blocks
from slplink.backend import phy

MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam"]


def finite_differences(function, point, weights, step=1e-6):
    found = np.zeros(point.shape, complex)
    for index in np.ndindex(point.shape):
        for direction in (1, 1j):
            shift = np.zeros(point.shape, complex)
            shift[index] = step * direction
            change = function(point + shift) - function(point - shift)
            found[index] += direction * np.vdot(weights, change).real / (2 * step)
    return found


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_optimum_is_that_of_another_solver(modulation):
    problem = random_problem(4, 5, modulation, batch=(3,)).with_target(0)
    x = array(blocks.optimum(tensor(problem.channel), tensor(problem.symbols), modulation))
    for index, slot in slots(problem):
        assert distance(x[index], textbook.stated_optimum(slot)) < 1e-6


def test_threads_reach_the_solver_and_change_no_bit(monkeypatch):
    problem, solve, workers = random_problem(8, 8, batch=(2048,)), slplink.ActiveSet.solve_batch, set()
    one = array(blocks.optimum(problem.channel, problem.symbols, "qpsk"))
    monkeypatch.setattr(slplink.ActiveSet, "solve_batch", lambda *args: workers.add(get_ident()) or solve(*args))
    two = array(blocks.optimum(problem.channel, problem.symbols, "qpsk", threads=2))
    assert np.array_equal(one, two) and workers - {get_ident()}


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("channels", [(3,), (), (2, 1)], ids=["slots", "one block", "blocks"])
def test_the_gradient_of_the_optimum_matches_finite_differences(modulation, channels):
    rng, constellation = np.random.default_rng(1), slplink.make_constellation(modulation)
    batch = np.broadcast_shapes(channels, (3,))
    H, s, weights = (
        gaussian(rng, *channels, 4, 4),
        rng.choice(constellation.points, (*batch, 4)),
        gaussian(rng, *batch, 4),
    )
    channel = variable(H)
    (gradient,) = gradients(lambda: blocks.optimum(channel, s, modulation), [channel], weights)
    expected = finite_differences(lambda H: array(blocks.optimum(H, s, modulation)), H, weights)
    assert distance(gradient, expected) < 1e-5


def test_the_gradient_holds_with_more_users_than_antennas_and_is_zero_without_a_solution():
    problem = random_problem(7, 4, batch=(12,), seed=3).with_target(0)
    feasible = np.array([textbook.optimum(slot) is not None for _, slot in slots(problem)])
    assert 0 < feasible.sum() < 12
    channel, weights = variable(problem.channel), gaussian(np.random.default_rng(0), 12, 4)
    with pytest.warns(UserWarning, match=r"x = 0 for slots without a solution \(infeasible\)"):
        x = array(blocks.optimum(channel, problem.symbols, "qpsk"))
        (gradient,) = gradients(lambda: blocks.optimum(channel, problem.symbols, "qpsk"), [channel], weights)
    assert not x[~feasible].any() and not gradient[~feasible].any()
    solved = problem.take(np.flatnonzero(feasible))

    def optimum(H):
        return array(blocks.optimum(H, solved.symbols, "qpsk"))

    assert distance(gradient[feasible], finite_differences(optimum, solved.channel, weights[feasible], 1e-7)) < 1e-5


def test_the_gradient_does_not_depend_on_the_size_of_the_pieces(monkeypatch):
    problem, weights = random_problem(3, 4, "16qam", batch=(7,)), gaussian(np.random.default_rng(0), 7, 4)
    channel = variable(problem.channel[0])
    (whole,) = gradients(lambda: blocks.optimum(channel, problem.symbols, "16qam"), [channel], weights)
    monkeypatch.setattr("slplink.solvers.sensitivity.ENTRIES_AT_ONCE", 100)
    (pieced,) = gradients(lambda: blocks.optimum(channel, problem.symbols, "16qam"), [channel], weights)
    assert distance(pieced, whole) < 1e-12


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_margins_are_the_papers_rows(modulation):
    slot, x = random_problem(3, 4, modulation).with_target(0), gaussian(np.random.default_rng(5), 4)
    A, b = textbook.constraints(slot)
    expected = (A @ np.r_[x.real, x.imag] / b).reshape(3, 2)
    found = array(blocks.margins(slot.channel, slot.symbols, x, modulation)).reshape(3, 2)
    np.testing.assert_allclose(np.sort(found), np.sort(expected))


def test_an_inner_coordinate_of_qam_misses_on_either_side():
    s, x = np.array([1 + 3j, -3 - 1j]) / np.sqrt(10), np.array([1.5 + 6j, -1.5 - 0.75j]) / np.sqrt(10)
    np.testing.assert_allclose(array(blocks.margins(np.eye(2), s, x, "16qam")), [1.5, 2, 0.5, 0.75])
    np.testing.assert_allclose(array(blocks.violations(np.eye(2), s, x, "16qam")), [0.5, 0, 0.5, 0.25])


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("block", [blocks.margins, blocks.violations])
def test_the_gradients_of_margins_match_finite_differences(block, modulation):
    rng, problem = np.random.default_rng(2), random_problem(2, 3, modulation, batch=(2,))
    H, s, x, weights = problem.channel, problem.symbols, gaussian(rng, 2, 3), rng.normal(size=(2, 4))
    variables = [variable(H), variable(x)]
    in_H, in_x = gradients(lambda: block(variables[0], s, variables[1], modulation), variables, weights)
    assert distance(in_H, finite_differences(lambda H: array(block(H, s, x, modulation)), H, weights)) < 1e-5
    assert distance(in_x, finite_differences(lambda x: array(block(H, s, x, modulation)), x, weights)) < 1e-5


def test_single_precision_stays_single_and_a_graph_gives_the_same_gradient():
    problem, weights = random_problem(3, 4, "16qam", batch=(5,)), gaussian(np.random.default_rng(0), 5, 4)
    constellation, symbols = phy().mapping.Constellation("qam", 4), tensor(problem.symbols.astype(np.complex64))
    exact, single = variable(problem.channel), variable(problem.channel.astype(np.complex64))
    (expected,) = gradients(lambda: blocks.optimum(exact, problem.symbols, "16qam"), [exact], weights)
    compiled = in_graph(lambda channel, symbols: blocks.optimum(channel, symbols, constellation))
    (gradient,) = gradients(lambda: compiled(single, symbols), [single], weights.astype(np.complex64))
    assert gradient.dtype == array(compiled(single, symbols)).dtype == np.complex64
    assert distance(gradient, expected) < 1e-4
    margins = in_graph(lambda x: blocks.margins(single, symbols, x, constellation))(compiled(single, symbols))
    assert array(margins).dtype == np.float32 and array(margins).min() == pytest.approx(1, abs=1e-4)


@only_sionna_1
def test_xla_compiles_margins_and_refuses_the_solver():
    import tensorflow as tf

    problem = random_problem(2, 3, batch=(4,)).with_target(0)
    H, s, x = tensor(problem.channel), tensor(problem.symbols), tensor(gaussian(np.random.default_rng(0), 4, 3))
    margins = tf.function(blocks.margins, jit_compile=True)
    np.testing.assert_allclose(margins(H, s, x, "qpsk"), problem.margins(x))
    assert np.isnan(margins(H, 2 * s, x, "qpsk")).all()  # a graph cannot refuse
    with pytest.raises(Exception, match="XLA cannot compile"):  # AutoGraph wraps the error
        tf.function(blocks.optimum, jit_compile=True)(H, s, "qpsk")


def test_sionnas_constellations_are_known_by_their_points():
    turned = np.exp(2j * np.pi * np.arange(8) / 8 + 0.1j)
    for constellation in (("qam", 2), ("qam", 6), ("pam", 1), ("custom", 3, tensor(turned.astype(np.complex64)))):
        given = phy().mapping.Constellation(*constellation)
        s = array(given())[:2].astype(np.complex64)
        np.testing.assert_allclose(array(blocks.optimum(np.eye(2), s, given)), s, atol=1e-6)
    with pytest.raises(UnsupportedError, match="'pam' constellation of 4 points"):
        blocks.optimum(np.eye(2), [1, 1], phy().mapping.Constellation("pam", 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 3)), [1, 1, 1], np.ones(3), "bpsk"), r"expected \[\.\.\., users, antennas\]"),
        ((np.ones((5, 2, 3)), np.ones((5, 4, 2)), np.ones(3), "bpsk"), r"give channel\[:, None\]"),
        ((np.ones((2, 3)), [1, 1], np.ones(2), "bpsk"), r"x must be \[\.\.\., antennas\]"),
        ((np.ones((2, 3)), np.ones((4, 2)), np.ones((5, 3)), "bpsk"), "do not broadcast"),
        ((np.ones((2, 3)), [1, 1], np.ones(3), "qpsk"), "is not a point of"),
        ((np.ones((2, 3)), [1, 1], np.ones(3), 4), "constellation must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        blocks.margins(*arguments)


def test_a_missing_axis_is_refused_also_if_the_batch_equals_the_block_length():
    problem = random_problem(2, 3, batch=(4, 4))
    channels, symbols, x = problem.channel[:, 0], problem.symbols, np.ones((4, 4, 3))
    for call in (
        lambda: blocks.optimum(channels, symbols, "qpsk"),
        lambda: blocks.margins(channels, symbols[0], x, "qpsk"),
        lambda: slplink.Problem(channels, symbols, problem.constellation),
    ):
        with pytest.raises(InputError, match=r"channel\[:, None\]"):
            call()
    assert array(blocks.optimum(channels[:, None], symbols, "qpsk")).shape == (4, 4, 3)
    assert slplink.Frame(channels, symbols, problem.constellation).subcarriers == 4
