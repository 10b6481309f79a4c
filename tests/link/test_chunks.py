"""The cutting of realizations, and the compiled blocks that draw and detect them."""

import itertools

import numpy as np
import pytest
from frameworks import array, tensor
from helpers import column, gaussian, simulate

import slplink
from slplink import PSK, ZF, Link, RayleighChannel, Receiver, Transmitter, backend
from slplink.link.chunks import Chunks


def link_of(**options):
    return Link(Transmitter(PSK(4), ZF()), RayleighChannel(users=2, antennas=2), Receiver(PSK(4)), **options)


@pytest.mark.parametrize(
    ("system", "sizes"),
    [
        ((8, 8, 1), [256] * 8 + [1024] * 2 + [2048] * 2 + [4096] * 4),
        ((16, 16, 8), [256] * 8 + [512] * 8),
        ((112, 128, 1), [64] * 16),
        ((4096, 4096, 1), [1] * 16),
    ],
)
def test_the_chunks_of_each_system(system, sizes):
    chunks = Chunks.of_system(*system)
    found = list(itertools.islice(chunks.split(range(10**9)), 16))
    assert [len(chunk) for chunk in found] == sizes
    assert all(chunks.around(chunk[0]) == chunks.around(chunk[-1]) == chunk for chunk in found)
    assert [chunks.number(chunk[-1]) for chunk in found] == [chunk.start // sizes[0] for chunk in found]


def test_checks_fall_on_the_ends_of_chunks_and_thin_out():
    chunks, checks = Chunks.of_system(8, 8, 1), [0]
    while checks[-1] < 2**24:
        checks.append(chunks.next_check(checks[-1]))
    assert all(chunks.around(check).start == check == chunks.next_check(check - 1) for check in checks[1:])
    assert np.diff(checks)[-33:].tolist() == [2**17] + [2**18] * 32


def test_a_realization_depends_on_its_index_alone_and_none_repeats():
    link = link_of()
    whole, part = link.draw(range(2048, 3072), 1), link.draw(range(2500, 2510), 1)
    assert np.array_equal(whole.channel[452:462], part.channel) and np.array_equal(whole.noise[452:462], part.noise)
    channels = np.concatenate([outcome.draw.channel for outcome in link.run(13_000, 0)])
    assert len(np.unique(channels[:, 0, 0, 0])) == 13_000


@pytest.mark.slow
def test_traces_of_large_chunks_are_taken_in_parts():
    keys = {"realizations": 3000, "sinr_db": 0, "users": 2}
    plain, traced = (simulate(f"EGPA(trace={trace}, max_iterations=100000)", **keys) for trace in ("false", "true"))
    assert not traced.faults
    for name in ("bit_errors", "iterations", "power_db"):
        assert column(traced, name) == pytest.approx(column(plain, name), rel=1e-12)


def test_the_compiled_draws_are_those_of_sionnas_blocks():
    phy, double = backend.phy(), {"precision": "double"}
    with backend.seeded(np.random.SeedSequence(4)):
        ours = backend.random_bits((5, 3, 7)), backend.flat_fading(9, 2, 3), backend.gaussian_noise((6, 1, 5), 0.3)
    with backend.seeded(np.random.SeedSequence(4)):
        theirs = (
            phy.mapping.BinarySource()([5, 3, 7]),
            phy.channel.GenerateFlatFadingChannel(3, 2, **double)(9),
            phy.channel.AWGN(**double)(tensor(np.zeros((6, 1, 5), complex)), tensor(np.array(0.3))),
        )
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, array(other), rtol=1e-14)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "64psk", "16qam", "64qam", "256qam"])
@pytest.mark.parametrize("shape", [(), (0, 3), (2, 35_001)])
def test_detection_finds_the_label_of_the_nearest_point(name, shape):
    constellation, y = slplink.make_constellation(name), np.asarray(gaussian(np.random.default_rng(0), *shape)).T
    nearest = np.abs(y[..., None] - constellation.points).argmin(axis=-1)
    bits = Receiver(constellation).detect(y)
    assert bits.dtype == bool and np.array_equal(bits @ 2 ** np.arange(constellation.bits_per_symbol)[::-1], nearest)
