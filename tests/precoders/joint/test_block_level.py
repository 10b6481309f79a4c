import numpy as np
import pytest
import textbook_designs
from helpers import distance, gaussian

import slplink


def blocks(users, antennas, length, modulation="qpsk", count=1, sinr_db=10):
    rng, constellation = np.random.default_rng(length), slplink.make_constellation(modulation)
    symbols = rng.choice(constellation.points, (count, length, users))
    return slplink.Problem(gaussian(rng, count, 1, users, antennas), symbols, constellation, sinr_db)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("length", [3, 6, 20])
def test_it_is_the_stated_optimum_and_one_matrix(modulation, length):
    block = blocks(4, 5, length, modulation, sinr_db=[3, 9, 6, 12]).block((0,))
    solution = slplink.CIBLP().precode(block)
    assert solution.ok.all()
    assert distance(solution.x, textbook_designs.block_level(block)) < 1e-5
    assert distance(block.symbols @ np.linalg.lstsq(block.symbols, solution.x)[0], solution.x) < 1e-9
    # Strong duality: the power is half of b'l.
    assert np.sum(block.b * solution.multipliers) / 2 == pytest.approx(solution.power.sum(), rel=1e-6)


def test_a_short_block_of_dependent_symbols_is_not_taken_for_independent():
    block = blocks(4, 4, 2).block((0,))
    symbols = np.array([block.symbols[0], 1j * block.symbols[0], block.symbols[1]])
    block = slplink.Problem(block.channel, symbols, block.constellation)
    assert distance(slplink.CIBLP().precode(block).x, textbook_designs.block_level(block)) < 1e-5


@pytest.mark.parametrize(("antennas", "length", "prototype_db"), [(12, 16, 0.9), (12, 24, 1.9), (16, 48, 1.03)])
def test_its_gap_to_slp_is_that_of_an_independent_prototype(antennas, length, prototype_db):
    problem = blocks(12, antennas, length, count=40)
    schemes = slplink.ActiveSet(), slplink.CIBLP(), slplink.ZF()
    slp, blp, zf = (10 * np.log10(scheme.precode(problem).power.mean(axis=1)) for scheme in schemes)
    assert (slp <= blp).all()
    assert (blp <= zf).all()
    assert np.mean(blp - slp) == pytest.approx(prototype_db, abs=4 * np.std(blp - slp) / np.sqrt(40))


def test_a_singular_channel_is_silent_and_too_many_users_are_refused():
    block = blocks(3, 4, 8).block((0,))
    solution = slplink.CIBLP().precode(block.with_channel(block.channel[[0, 1, 1]]))
    assert set(solution.status) == {"singular channel"}
    assert not solution.x.any()
    with pytest.raises(slplink.UnsupportedError, match="at most 45 users"):
        slplink.CIBLP().precode(blocks(46, 46, 47))
