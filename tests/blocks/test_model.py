import os

import numpy as np
import pytest
from frameworks import Network, array, only_sionna_1, only_sionna_2
from helpers import column, counts, distance, random_problem, simulate

import slplink
from slplink import InputError, PrecoderError, blocks

MIXING = np.eye(3) + np.arange(9).reshape(3, 3) / 32


class InNumPy(slplink.Precoder):
    def solve(self, slot):
        return slot.channel.conj().T @ (slot.amplitude * slot.symbols @ MIXING)


@pytest.mark.slow
def test_a_network_scores_as_its_equation_on_workers_and_after_a_resume(cli):
    network, keys = Network(MIXING), {"snr_db": [0, 10], "block_length": 2}
    expected = simulate({"mine": InNumPy}, realizations=600, **keys)
    simulate({"mine": blocks.ModelPrecoder(network)}, realizations=256, out="run", **keys)
    keys |= {"realizations": 600, "out": "run", "resume": True}
    with pytest.raises(InputError, match="has changed"):
        simulate({"mine": blocks.ModelPrecoder(Network(MIXING.T))}, **keys)
    resumed = simulate({"mine": blocks.ModelPrecoder(Network(MIXING))}, workers=2, **keys)
    assert column(resumed, "bit_errors") == column(expected, "bit_errors") and not resumed.faults


@pytest.mark.slow
def test_an_unfolded_layer_is_a_scheme_on_workers():
    layer = blocks.UnfoldedPSLP(3, tau=[10, 20, 30])
    scheme = blocks.ModelPrecoder(lambda channel, symbols: layer(channel, symbols, "qpsk"))
    here, there = (simulate(scheme, realizations=300, workers=workers) for workers in (1, 2))
    assert counts(here) == counts(there) and not there.faults


def test_models_are_labelled_by_their_names():
    def matched(channel, symbols):
        return np.einsum("bkn,bk->bn", array(channel).conj(), array(symbols))

    results = simulate([blocks.ModelPrecoder(Network(MIXING)), blocks.ModelPrecoder(matched)], sinr_db=0)
    assert column(results, "label") == ["ModelPrecoder(model=Network)", "ModelPrecoder(model=matched)"]


def test_each_users_target_is_met_in_pieces_and_in_double_precision(monkeypatch):
    monkeypatch.setattr("slplink.blocks.model.ENTRIES_AT_ONCE", 50)
    problem = random_problem(3, 4, "16qam", batch=(5, 2), unequal=True)
    scheme = blocks.ModelPrecoder(lambda channel, symbols: blocks.optimum(channel, symbols, "16qam"), "double")
    assert distance(scheme.precode(problem).x, slplink.ActiveSet().precode(problem).x) < 1e-10


def test_a_network_is_left_in_training():
    network = Network(MIXING)
    blocks.ModelPrecoder(network).precode(random_problem(3, 4))
    assert getattr(network.dropout, "training", True) and getattr(network, "trainable", True)


@only_sionna_2
def test_a_modules_mode_does_not_stop_a_resume(cli):
    network = Network(MIXING)
    simulate(blocks.ModelPrecoder(network), out="run")
    resumed = simulate(blocks.ModelPrecoder(network.eval()), out="run", resume=True, realizations=100)
    assert column(resumed, "realizations") == [100, 100]


@pytest.mark.slow
def test_an_attribute_that_was_set_later_reaches_the_workers_and_the_fingerprint(cli):
    class Turned(Network):
        def __call__(self, channel, symbols):
            return self.sign * super().__call__(channel, symbols)

    network, keys = Turned(np.eye(3)), {"realizations": 300, "sinr_db": 10, "out": "run"}
    network.sign = -1
    assert simulate(blocks.ModelPrecoder(network), workers=2, **keys).rows[0]["ber"] > 0.8
    network.sign = 1
    with pytest.raises(InputError, match="has changed"):
        simulate(blocks.ModelPrecoder(network), resume=True, **keys)


@pytest.mark.slow
@only_sionna_1
def test_a_fitted_keras_model_in_a_traced_function_reaches_the_workers_and_is_resumed(cli):
    import keras
    import tensorflow as tf

    def trained():
        inputs = keras.Input((3,))
        model = keras.Model(inputs, keras.Sequential([keras.layers.Dense(3, use_bias=False)])(inputs) + inputs)
        model.compile("adam", "mse", metrics=["mae"])
        model.fit(np.eye(3), np.eye(3), verbose=0)
        model.set_weights([MIXING - np.eye(3)])

        @tf.function
        def network(channel, symbols):
            mixed = tf.complex(model(tf.math.real(symbols)), model(tf.math.imag(symbols)))
            return tf.linalg.matvec(channel, mixed, adjoint_a=True)

        return blocks.ModelPrecoder(network)

    simulate(scheme := trained(), realizations=100, out="run")
    simulate(scheme, realizations=200, out="run", resume=True)
    ours = simulate(trained(), realizations=600, workers=2, out="run", resume=True)
    assert column(ours, "bit_errors") == column(simulate(InNumPy, realizations=600), "bit_errors")


@pytest.mark.slow
def test_an_object_that_a_worker_cannot_rebuild_is_refused():
    class Fragile(InNumPy):
        def __setstate__(self, state):
            if state["home"] != os.getpid():
                raise KeyError("not here")
            vars(self).update(state)

    scheme = Fragile()
    scheme.home = os.getpid()
    with pytest.raises(InputError, match=r"cannot be rebuilt in a worker \(KeyError: 'not here'\)"):
        simulate(scheme, realizations=600, workers=2)


@pytest.mark.parametrize("answer", [np.ones((1, 4)), np.ones((1, 3), complex)])
def test_an_answer_of_another_type_or_shape_is_refused(answer):
    with pytest.raises(PrecoderError, match=r"expected complex, \(1, 4\)"):
        blocks.ModelPrecoder(lambda channel, symbols: answer).precode(random_problem(3, 4))


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="called with"):
        blocks.ModelPrecoder(Network)
    with pytest.raises(InputError, match="'single' or 'double'"):
        blocks.ModelPrecoder(print, "half")
