import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, simulate

import slplink
from slplink import InputError

SIZE = {"users": 3, "antennas": 4}


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_optima_and_multipliers_meet_the_conditions_of_optimality(modulation):
    data = slplink.dataset(6, modulation=modulation, sinr_db=7, noise_variance=0.5, **SIZE)
    assert len(data) == 6 and data.ok.all()
    for index, (x, multipliers) in enumerate(zip(data.x, data.multipliers, strict=True)):
        constellation = slplink.make_constellation(modulation)
        slot = slplink.Problem(data.channel[index], data.symbols[index], constellation, 7, 0.5)
        assert distance(x, textbook.stated_optimum(slot)) < 1e-6
        assert distance(slot.A.T @ multipliers, 2 * np.r_[x.real, x.imag]) < 1e-9
        assert multipliers[~slot.pinned].min(initial=0) >= 0
        assert multipliers @ slot.b == pytest.approx(2 * np.vdot(x, x).real)  # so slack rows have none


def test_slots_without_a_solution_are_marked_and_zero():
    data = slplink.dataset(20, users=7, antennas=4)
    assert data.ok.tolist() == [textbook.optimum(data.problem.slot((index,))) is not None for index in range(20)]
    assert 0 < data.ok.sum() < 20 and not data.x[~data.ok].any() and not data.multipliers[~data.ok].any()


@pytest.mark.parametrize("channel", ["Rayleigh", "Rician", "Kronecker"])
def test_no_run_tests_on_its_draws(channel):
    tested = set()

    class Spy(slplink.ZF):
        def precode(self, problem):
            tested.update(problem.channel.ravel().tolist())
            return super().precode(problem)

    for seed in range(3):
        simulate(Spy, channel=channel, seed=seed, realizations=300)
    sets = [slplink.dataset(300, channel=channel, seed=seed, **SIZE).channel for seed in (0, 1, 1)]
    assert len(tested) >= 3 * sets[0].size and tested.isdisjoint(np.ravel(sets).tolist())
    assert np.array_equal(sets[1], sets[2]) and len(np.unique(sets)) == 2 * sets[0].size


TABLE = gaussian(np.random.default_rng(0), 50, 3, 4)


class FromTable(slplink.Channel):
    def draw(self, realizations, rng):
        return rng.choice(TABLE, len(realizations))


@pytest.mark.parametrize("channel", [TABLE, FromTable], ids=["array", "model"])
def test_given_matrices_need_the_users_word_that_they_are_held_out(channel):
    with pytest.raises(InputError, match="held_out=True"):
        slplink.dataset(20, channel=channel, **SIZE)
    assert len(slplink.dataset(20, channel=channel, held_out=True, **SIZE)) == 20


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"snr_db": 3}, "unknown key for a dataset"),
        ({"sinr_db": [0, 3]}, "one value for each key"),
        ({"realizations": 2**28 // 12 + 1}, "at most 22,369,621"),
        ({"realizations": 0}, "realizations"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        slplink.dataset(**SIZE | keys)
