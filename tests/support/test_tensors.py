"""Every public function takes any tensor, and gives what it gives for the same numbers in NumPy."""

import numpy as np
import pytest
from frameworks import ON_TORCH, only_sionna_2, tensor, variable
from helpers import counts, gaussian, simulate

import slplink
from slplink.support.arrays import as_array

QPSK = slplink.PSK(4)
RNG = np.random.default_rng(0)
H, S, X = gaussian(RNG, 3, 4), QPSK.points[:3], gaussian(RNG, 4)
PROBLEM = slplink.Problem(H, S, QPSK)
BITS = RNG.integers(2, size=(1, 3, 24)).astype(float)


def awkward(values):
    """A tensor that NumPy refuses: it has a gradient and, in PyTorch, a conjugation that is still to be done."""
    values = np.asarray(np.asarray(values) * 1.0)
    return variable(values.conj()).conj() if ON_TORCH else variable(values)


CALLS = {
    "Problem": lambda t: slplink.Problem(t(H), t(S), QPSK, t([1, 2, 3]), t(2), power_budget=t(3)).b,
    "context": lambda t: slplink.Problem(H, S, QPSK, context={"a": t(X)}).context["a"],
    "a list of rows": lambda t: slplink.Problem([t(row) for row in H], S, QPSK).channel,
    "with_channel": lambda t: PROBLEM.with_channel(t(2 * H)).channel,
    "with_target": lambda t: PROBLEM.with_target(t(3), t(2)).b,
    "margins": lambda t: PROBLEM.margins(t(X)),
    "margins_at": lambda t: PROBLEM.margins_at(t(S)),
    "worst_margin": lambda t: PROBLEM.worst_margin(t(X), t(2), t(0.1)),
    "duality_gap_db": lambda t: PROBLEM.duality_gap_db(t(X), t(np.ones(6))),
    "Solution": lambda t: slplink.Solution(t(X), gain=t(2), multipliers=t(np.ones(6)), phase=t(1)).turned_back(S),
    "project": lambda t: slplink.project(PROBLEM, t(X), t(np.arange(1, 5))).x,
    "beampattern": lambda t: slplink.beampattern(t(X)),
    "beams": lambda t: slplink.beams(t([10, 40]), t(4)),
    "send": lambda t: slplink.Peak().send(t(X), t(1)),
    "nearest": lambda t: slplink.DAC().nearest(t(X), t(1)),
    "allows": lambda t: slplink.Peak().allows(t(X), t(100)),
    "project of a front end": lambda t: [each.project(t(X)) for each in (slplink.DAC(), slplink.Envelope())],
    "distort": lambda t: [each.distort(t(X)) for each in (slplink.Rapp(), slplink.Peak(), slplink.Phases())],
    "from_points": lambda t: slplink.Constellation.from_points(t(np.array([-3, -1, 1, 3]) + 0j)).points,
    "the nearest point": lambda t: QPSK.nearest(t(X)),
    "detect": lambda t: slplink.Receiver(QPSK).detect(t(X)),
    "encode": lambda t: slplink.LDPC(48, 0.5).encode(t(BITS)),
    "decode": lambda t: slplink.LDPC(48, 0.5).decode(t(np.arange(48) % 5 - 2)),
    "map": lambda t: slplink.Transmitter(QPSK, slplink.ZF()).map(t(BITS.reshape(-1, 2))),
    "apply": lambda t: slplink.RayleighChannel(users=3, antennas=4).apply(t(H), t(X)),
    "blocks": lambda t: as_array(slplink.blocks.margins(t(H), t(S), t(X), "qpsk")),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_function_takes_tensors(name):
    assert np.array_equal(CALLS[name](awkward), CALLS[name](lambda values: np.asarray(values) * 1.0))


def test_a_run_takes_tensors_as_keys_and_from_its_parts():
    def results(convert):
        class Scheme(slplink.Precoder):
            def solve(self, slot):
                return convert(slot.channel.conj().T @ slot.symbols)

        class Model(slplink.Channel):
            def draw(self, realizations, rng):
                return convert(gaussian(rng, len(realizations), 3, 4))

        keys = {"snr_db": convert([0, 6]), "path_loss_db": convert([0, 1, 2]), "noise_variance": convert(2)}
        return [row["bit_errors"] for row in simulate(Scheme, channel=Model, **keys).rows]

    assert results(awkward) == results(np.asarray)
    assert counts(simulate("ZF", channel=awkward(H))) == counts(simulate("ZF", channel=H))


@only_sionna_2
@pytest.mark.filterwarnings("ignore:ComplexHalf")
def test_pytorchs_other_kinds():

    values = np.array([[1.5, 0], [0, -2]])
    plain = tensor(values)
    for each in (plain.bfloat16(), plain.chalf(), plain.to_sparse(), (-1j * plain).conj().imag, (plain + 0j).mH):
        assert np.array_equal(as_array(each), values)


def test_sparse_and_ragged_tensors():
    if ON_TORCH:
        kinds = [tensor(H).to_sparse()]
    else:
        import tensorflow as tf

        kinds = [tf.sparse.from_dense(H), tf.RaggedTensor.from_tensor(H)]
    for each in kinds:
        assert np.allclose(as_array(slplink.blocks.margins(each, S, X, "qpsk")), PROBLEM.margins(X))
        assert counts(simulate("ZF", channel=each)) == counts(simulate("ZF", channel=H))
