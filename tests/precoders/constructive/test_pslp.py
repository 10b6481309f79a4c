"""PSLP and its relatives against a transcription of the paper."""

import numpy as np
import pytest
import textbook
from helpers import distance, random_problem

from slplink import InputError, Status, make_precoder

FORMS = [("SA", "svd"), ("SA", "inversion"), ("SC", "svd"), ("SC", "inversion"), ("LA", None), ("LC", None)]
OWN = [[11, 0, 5], [1], [2, 3, 4, 6, 10], [9, 7, 8]]
PARTITIONS = [
    *(({"blocks": count}, np.array_split(np.arange(12), count)) for count in (1, 5, 12)),
    ({"partition": "antenna"}, [[n, n + 6] for n in range(6)]),
    ({"partition": OWN}, OWN),
]


@pytest.mark.parametrize(
    ("modulation", "scaling", "beta"), [("qpsk", "none", 1), ("8psk", "rows", 0.7), ("bpsk", "none", 1.2)]
)
@pytest.mark.parametrize("topology", ["centralized", "decentralized"])
@pytest.mark.parametrize(("form", "update"), FORMS)
def test_every_form_follows_the_paper_iterate_by_iterate(form, update, topology, modulation, scaling, beta):
    slot = random_problem(4, 6, modulation, unequal=True)
    A, b = textbook.constraints(slot) if scaling == "none" else textbook.scaled(*textbook.constraints(slot))
    options = {"topology": topology, "scaling": scaling, "beta": beta, "tolerance": 0}
    options |= ({"update": update} if update else {}) | ({"safeguard": False} if form[1] == "C" else {})
    for split, blocks in PARTITIONS:
        for step, expected in enumerate(textbook.pslp(A, b, blocks, form, topology == "centralized", 20, beta=beta), 1):
            solution = make_precoder(f"PSLP-{form}", max_iterations=step, **options, **split).precode(slot)
            if solution.status == Status.DIVERGED:
                assert np.linalg.norm(expected) > 1e12
                break
            np.testing.assert_allclose(solution.x, expected, atol=1e-9 * np.linalg.norm(expected))


def test_the_topologies_differ():
    slot = random_problem(12, 16)
    a, b = (make_precoder("PSLP-LA", topology=name).precode(slot).x for name in ("centralized", "decentralized"))
    assert 1e-6 < distance(a, b) < 0.1


@pytest.mark.parametrize(
    ("name", "options", "plain"),
    [
        ("GS-ADMM", {}, {"sequential": True}),
        ("Jacobian-ADMM", {}, {}),
        ("Jacobian-ADMM", {"relaxation": 0.3}, {"alpha": 0.3}),
        ("PJ-ALM", {}, {"tau": 3}),
        ("PJ-ALM", {"tau": 1.5}, {"tau": 1.5}),
    ],
)
def test_the_admm_family_follows_the_paper(name, options, plain):
    slot = random_problem(4, 6, "8psk")
    x = make_precoder(name, partition=OWN, max_iterations=9, tolerance=0, **options).precode(slot).x
    assert distance(x, textbook.admm(*textbook.scaled(*textbook.constraints(slot)), OWN, 9, **plain)) < 1e-9


def test_alm_minimises_jointly():
    slot = random_problem(5, 6)
    x = make_precoder("ALM", max_iterations=3, scaling="none").precode(slot).x
    assert distance(x, textbook.alm(*textbook.constraints(slot), 3)) < 1e-6


@pytest.mark.parametrize("form", ["SA", "SC", "LA", "LC"])
@pytest.mark.parametrize("options", [{}, {"proximal": "theorem", "topology": "centralized"}])
def test_every_block_count_converges(form, options):
    problem = random_problem(6, 8, batch=(4,))
    for blocks in range(1, 17):
        assert make_precoder(f"PSLP-{form}", blocks=blocks, **options).precode(problem).ok.all()


@pytest.mark.parametrize(("name", "options"), [("Jacobian-ADMM", {}), ("PSLP-LC", {"blocks": 1, "safeguard": False})])
def test_divergence_is_a_status(name, options):
    solution = make_precoder(name, **options).precode(random_problem(28, 32))
    assert solution.status == Status.DIVERGED
    assert not solution.x.any()


@pytest.mark.parametrize("name", ["PSLP-LA", "EGPA", "GS-ADMM"])
def test_a_trace_shows_each_iterate_and_changes_nothing(name):
    problem = random_problem(28, 32, batch=(3,))
    plain, traced = (make_precoder(name, trace=trace).precode(problem) for trace in (False, True))
    assert plain.trace is None
    assert (plain.x == traced.x).all()
    assert traced.trace.shape == (3, plain.iterations.max(), 4)
    np.testing.assert_allclose(traced.trace[:, -1, 2], plain.power)
    before, after = (make_precoder(name, max_iterations=n, tolerance=0).precode(problem.slot((0,))) for n in (13, 14))
    expected = [distance(before.x, after.x), after.power, max(problem.slot((0,)).violation(after.x), 0)]
    np.testing.assert_allclose(traced.trace[0, 13, [0, 2, 3]], expected, atol=1e-12)


def test_an_early_stop_is_not_ok():
    slot = random_problem(28, 32)
    assert make_precoder("PSLP-LA", max_iterations=15).precode(slot).status == Status.ITERATION_LIMIT
    assert make_precoder("PSLP-LA", stop="iterate-gap", tolerance=0.2).precode(slot).status == Status.UNCERTIFIED


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"blocks": 9}, "at most 8 blocks"),
        ({"partition": [[0, 1], [1]]}, "once"),
        ({"partition": "antenna", "blocks": 5}, "at most 4"),
    ],
)
def test_bad_partitions_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        make_precoder("PSLP-SA", **options).precode(random_problem(2, 4))
