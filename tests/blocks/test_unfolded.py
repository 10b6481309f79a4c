import copy
import pickle

import numpy as np
import pytest
import textbook
from frameworks import array, gradients, in_graph, only_sionna_1, only_sionna_2, tensor, trainable
from helpers import distance, gaussian, random_problem, slots

from slplink import InputError, blocks

RHO, TAU = np.array([0.0625, 0.125, 0.03125, 0.25]), np.array([8.0, 32.0, 4.0, 16.0])


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_it_is_the_papers_iteration_with_its_own_rho_and_tau_in_each(modulation):
    problem = random_problem(4, 6, modulation, batch=(2,)).with_target(0)
    x = array(blocks.UnfoldedPSLP(4, RHO, TAU)(problem.channel, problem.symbols, modulation))
    for index, slot in slots(problem):
        expected = textbook.scheduled_pslp(*textbook.scaled(*textbook.constraints(slot)), zip(RHO, TAU, strict=True))
        assert distance(x[index], expected[-1]) < 1e-6  # the parameters have single precision


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_it_converges_to_the_optimum_and_its_multipliers_certify_that(modulation):
    slot = random_problem(3, 6, modulation).with_target(0)
    *_, (x, multipliers) = blocks.UnfoldedPSLP(150).iterates(slot.channel, slot.symbols, modulation)
    assert distance(array(x), textbook.stated_optimum(slot)) < 1e-3
    assert slot.duality_gap_db(array(x), array(multipliers)) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_the_gradients_of_its_parameters_match_finite_differences(modulation):
    problem, weights = random_problem(3, 4, modulation, batch=(2,)), gaussian(np.random.default_rng(1), 2, 4)
    layer, given = blocks.UnfoldedPSLP(4, RHO, TAU), (tensor(problem.channel), tensor(problem.symbols), modulation)
    found = np.array(gradients(lambda: layer(*given), trainable(layer), weights))
    logarithms = np.array([array(each) for each in trainable(layer)], float)

    def loss(logarithms):
        layer = blocks.UnfoldedPSLP(4)
        vars(layer).update(log_rho=tensor(logarithms[0]), log_tau=tensor(logarithms[1]))  # in double precision
        return np.vdot(weights, array(layer(*given))).real

    shifts = 1e-6 * np.eye(8).reshape(8, 2, 4)
    expected = [(loss(logarithms + shift) - loss(logarithms - shift)) / 2e-6 for shift in shifts]
    assert distance(found.ravel(), expected) < 1e-5


def test_a_graph_gives_the_same_answer_in_single_precision():
    problem, layer = random_problem(3, 4, batch=(5,)), blocks.UnfoldedPSLP(4, RHO, TAU)
    H, s = (tensor(each.astype(np.complex64)) for each in (problem.channel, problem.symbols))
    x = array(in_graph(lambda H, s: layer(H, s, "qpsk"))(H, s))
    assert x.dtype == np.complex64
    assert distance(x, array(layer(problem.channel, problem.symbols, "qpsk"))) < 1e-5


@only_sionna_1
def test_xla_compiles_it():
    import tensorflow as tf

    problem, layer = random_problem(3, 4, "16qam", batch=(5,)), blocks.UnfoldedPSLP(4, RHO, TAU)
    given = tensor(problem.channel), tensor(problem.symbols), "16qam"
    assert distance(tf.function(layer, jit_compile=True)(*given), layer(*given)) < 1e-9


@only_sionna_2
def test_it_stays_on_the_device_of_its_inputs():
    problem = random_problem(3, 4, batch=(5,))
    x = blocks.UnfoldedPSLP(2).to("meta")(tensor(problem.channel, device="meta"), problem.symbols, "qpsk")
    assert (x.device.type, x.shape) == ("meta", (5, 4))


@pytest.mark.parametrize(
    "options", [{"iterations": 0}, {"iterations": 2.5}, {"iterations": 10_001}, {"rho": 0}, {"tau": [1, 2]}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        blocks.UnfoldedPSLP(**options)


def test_a_copy_has_the_same_parameters():
    problem, layer = random_problem(3, 4), blocks.UnfoldedPSLP(4, RHO, TAU)
    given = problem.channel, problem.symbols, "qpsk"
    for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        assert np.array_equal(array(twin(*given)), array(layer(*given)))


@only_sionna_1
def test_it_serves_in_a_functional_keras_model():
    import keras

    problem, layer = random_problem(3, 4, batch=(5,)), blocks.UnfoldedPSLP(4, RHO, TAU)
    inputs = [keras.Input(shape, dtype="complex128") for shape in ((3, 4), (3,))]
    x = keras.Model(inputs, layer(*inputs, "qpsk"))([tensor(problem.channel), tensor(problem.symbols)])
    assert distance(array(x), array(layer(problem.channel, problem.symbols, "qpsk"))) < 1e-12


def test_a_user_without_a_channel_is_left_out():
    problem, layer = random_problem(3, 4), blocks.UnfoldedPSLP(4, RHO, TAU)
    x = layer(problem.channel * [[0], [1], [1]], problem.symbols, "qpsk")
    assert distance(array(x), array(layer(problem.channel[1:], problem.symbols[1:], "qpsk"))) < 1e-12
