"""Our compiled demapper against Sionna's."""

import numpy as np
import pytest
from helpers import gaussian

import slplink
from slplink import backend
from slplink.backend.loading import framework, phy

NAMES = ["bpsk", "qpsk", "8psk", "32psk", "16qam", "64qam", "256qam", "16apsk", "32apsk"]


def sionnas_llr(constellation, y, variance):
    tensor, mapping = framework().tensor, phy().mapping
    with backend.on_cpu():
        points = mapping.Constellation(
            "custom", constellation.bits_per_symbol, points=tensor(constellation.points), precision="double"
        )
        llr = mapping.Demapper("app", constellation=points, precision="double")(tensor(y), tensor(variance))
    return framework().array(llr).reshape(*y.shape, -1)


@pytest.mark.parametrize("name", NAMES)
def test_the_llrs_are_sionnas_from_the_lowest_snr_to_the_highest(name):
    constellation, rng = slplink.make_constellation(name), np.random.default_rng(0)
    y, variance = gaussian(rng, 7, 13), np.geomspace(1e-6, 1e4, 7 * 13).reshape(7, 13)
    ours = slplink.Receiver(constellation).llr(y, variance)
    np.testing.assert_allclose(ours, sionnas_llr(constellation, y, variance), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_a_decision_is_for_the_nearest_point(name):
    constellation, y = slplink.make_constellation(name), gaussian(np.random.default_rng(0), 31, 9) * [*[1] * 8, 1e3]
    nearest = np.abs(y[..., None] - constellation.points).argmin(axis=-1)
    assert np.array_equal(slplink.Receiver(constellation).detect(y), constellation.bits[nearest])
    assert np.array_equal(constellation.nearest(y), nearest)


@pytest.mark.parametrize("name", ["8psk", "16qam"])
@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 0, 3), (2, 3)])
def test_any_shape_and_precision_is_taken(name, shape):
    receiver = slplink.Receiver(constellation := slplink.make_constellation(name))
    y, expected = np.full(shape, constellation.points[5], np.complex64), (*shape, constellation.bits_per_symbol)
    for bits in (receiver.detect(y), receiver.llr(y, 0.01) > 0):
        assert bits.shape == expected and (bits == constellation.bits[5]).all()
