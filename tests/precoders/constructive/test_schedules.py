"""PSLP-LA with the learned schedules."""

import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, random_problem

import slplink
from slplink import PSLPLA, InputError
from slplink.precoders.constructive import schedules

PAPER, LEARNED = PSLPLA(), PSLPLA(schedule="learned")


def gap_db(solution, problem):
    return np.abs(10 * np.log10(solution.power / slplink.ActiveSet().precode(problem).power)).max()


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_it_is_the_papers_iteration_with_other_constants(modulation):
    slot = random_problem(28, 32, modulation, unequal=True)
    A, b = textbook.scaled(*textbook.constraints(slot))
    iterates = textbook.scheduled_pslp(A, b, schedules.learned_schedule(slot))
    assert len(iterates) > 40
    for step, expected in enumerate(iterates, 1):
        assert distance(PSLPLA(schedule="learned", tolerance=0, max_iterations=step).precode(slot).x, expected) < 1e-9


def test_it_halves_the_iterations_at_the_papers_size():
    problem = random_problem(112, 128, batch=(100,))
    paper, learned = PAPER.precode(problem), LEARNED.precode(problem)
    assert learned.ok.all() and learned.iterations.mean() <= 0.5 * paper.iterations.mean()
    assert gap_db(learned, problem) < 0.1 and problem.violation(learned.x).max() <= 0.01


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("users", [16, 44, 56])
def test_every_schedule_saves_iterations_at_another_size(modulation, users):
    problem = random_problem(users, 64, modulation, batch=(30,))
    paper, learned = PAPER.precode(problem), LEARNED.precode(problem)
    assert learned.ok.all() and learned.iterations.mean() < 0.8 * paper.iterations.mean()
    assert gap_db(learned, problem) < 0.1


@pytest.mark.parametrize(("users", "modulation"), [(20, "qpsk"), (2, "qpsk"), (15, "bpsk"), (15, "64qam")])
def test_outside_its_training_it_is_the_papers_rule(users, modulation):
    problem = random_problem(users, 20, modulation, batch=(4,))
    assert np.array_equal(LEARNED.precode(problem).x, PAPER.precode(problem).x)


def test_a_load_on_a_border_takes_the_lower_schedule():
    lengths = [len(schedules.learned_schedule(random_problem(users, 20))) for users in (3, 8, 9, 15, 16, 19)]
    assert lengths == [20, 20, 32, 32, 44, 44]


def test_the_papers_rule_finishes_what_the_schedule_leaves():
    problem = random_problem(28, 32, batch=(10,))
    solution = PSLPLA(schedule="learned", tolerance=1e-8).precode(problem)
    assert solution.ok.all() and solution.iterations.min() > 44
    assert distance(solution.x, slplink.ActiveSet().precode(problem).x) < 1e-4


def test_on_a_channel_that_does_not_suit_it_little_is_lost():
    problem = random_problem(24, 32, batch=(20,))
    problem = problem.with_channel(problem.channel + 2 * gaussian(np.random.default_rng(1), 20, 1, 32))
    paper, learned = PAPER.precode(problem), LEARNED.precode(problem)
    assert paper.ok.all() and learned.ok.all()
    assert (learned.iterations - paper.iterations).max() <= 10
    assert np.array_equal(learned.x, paper.x)  # it started afresh


@pytest.mark.parametrize("option", [{"scaling": "none"}, {"topology": "centralized"}, {"beta": 0.5}])
def test_options_that_it_was_not_trained_with_are_refused(option):
    with pytest.raises(InputError, match=f"was trained with {next(iter(option))}="):
        PSLPLA(schedule="learned", **option)
