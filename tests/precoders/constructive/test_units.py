"""PSLP-LA on several threads within one slot, and in single precision."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import textbook
from helpers import counts, distance, random_problem, simulate, slots

from slplink import PSLPLA, InputError
from slplink.solvers import kernels, processor_units


@pytest.mark.parametrize(("options", "accuracy"), [({"units": 2}, 1e-9), ({"units": 5, "precision": "single"}, 1e-5)])
@pytest.mark.parametrize("topology", ["centralized", "decentralized"])
def test_it_follows_the_paper_iterate_by_iterate(options, accuracy, topology):
    slot = random_problem(5, 7, "8psk", unequal=True)
    A, b = textbook.scaled(*textbook.constraints(slot))
    blocks = np.array_split(np.arange(14), 7)
    for step, expected in enumerate(textbook.pslp(A, b, blocks, "LA", topology == "centralized", 25), 1):
        x = PSLPLA(blocks=7, topology=topology, tolerance=0, max_iterations=step, **options).precode(slot).x
        np.testing.assert_allclose(x, expected, atol=accuracy * np.linalg.norm(expected))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("options", [{"trace": True}, {"schedule": "learned"}, {"scaling": "none"}])
def test_the_units_give_the_answer_of_one(modulation, options):
    problem = random_problem(13, 19, modulation, (3, 4), unequal=True)
    blocks = problem.with_channel(problem.channel[:, :1])
    one, three = (PSLPLA(units=count, **options).precode(blocks) for count in (1, 3))
    assert np.array_equal(one.iterations, three.iterations) and np.array_equal(one.status, three.status)
    assert distance(three.x, one.x) < 1e-9 and distance(three.multipliers, one.multipliers) < 1e-9
    if "trace" in options:  # without the dual gap, which is rounding over rounding where the multipliers vanish
        assert distance(three.trace[..., [0, 2, 3]], one.trace[..., [0, 2, 3]]) < 1e-9


def test_a_schedule_that_goes_astray_starts_again_on_every_unit():
    problem = random_problem(24, 32, batch=(4,))
    alike = problem.with_channel(problem.channel + 3)
    one, two = (PSLPLA(schedule="learned", units=count, trace=True).precode(alike) for count in (1, 2))
    assert (one.trace[..., 1:, 2] == 0).any(), "no slot has started again"
    assert distance(two.x, one.x) < 1e-8


@pytest.mark.parametrize("scale", [1e-40, 1, 1e40])
def test_an_answer_in_single_precision_keeps_its_promise(scale):
    problem = random_problem(28, 32, batch=(8,), unequal=True)
    scaled = problem.with_channel(scale * problem.channel)
    solution = PSLPLA(precision="single", schedule="learned").precode(scaled)
    assert solution.ok.all() and scaled.violation(solution.x).max() <= 0.01
    for index, slot in slots(problem):
        assert solution.power[index] * scale**2 <= 10**0.01 * np.linalg.norm(textbook.optimum(slot)) ** 2


def test_the_certificate_is_not_taken_from_single_precision(monkeypatch):
    """The units are given a channel that is 10% too strong, so that their own measure of the margins is wrong."""
    problem, real_task = random_problem(6, 8, batch=(5,)), kernels.units.Task

    def wrong_task(channels, **others):
        stronger = 1.1 * channels
        stronger.flags.writeable = False
        return real_task(channels=stronger, **others)

    monkeypatch.setattr(kernels.units, "Task", wrong_task)
    solution = PSLPLA(precision="single", max_iterations=300).precode(problem)
    assert problem.violation(solution.x).min() > 0.01 and not solution.ok.any()


def test_no_bit_depends_on_the_cores_and_no_thread_is_left(monkeypatch):
    """With 8 threads, and 4 such calls at once, the threads outnumber the cores of a small machine by far."""
    problem, scheme, before = random_problem(28, 32, batch=(20,)), PSLPLA(units=8), threading.active_count()
    monkeypatch.setattr(processor_units, "usable_cores", lambda: 1)
    alone = scheme.precode(problem).x
    for cores in (2, 3, 8):
        monkeypatch.setattr(processor_units, "usable_cores", lambda cores=cores: cores)
        with ThreadPoolExecutor(4) as pool:
            assert all(np.array_equal(each.x, alone) for each in pool.map(scheme.precode, [problem] * 4))
    assert threading.active_count() <= before


def test_a_run_has_the_counts_of_one_unit():
    one, two = (list(counts(simulate([f"PSLP-LA(units={count})"])).values()) for count in (1, 2))
    assert one == two


def test_what_cannot_work_is_refused_by_name():
    with pytest.raises(InputError, match="each unit needs an antenna, and there are only 4"):
        PSLPLA(units=5).precode(random_problem(3, 4))
    with pytest.raises(InputError, match="proximal='theorem' needs units=1"):
        PSLPLA(precision="single", proximal="theorem")
    with pytest.raises(InputError, match="cannot reach less than 1e-06"):
        PSLPLA(precision="single", tolerance=1e-9)
