"""Trying a precoder against the contract of ``Precoder``."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slplink.constellations import make_constellation
from slplink.errors import InputError, UnsupportedError
from slplink.precoders.active_set import ActiveSet
from slplink.precoders.base import Precoder, checked
from slplink.precoders.registry import make_precoder
from slplink.problem import MAX_GAP_DB, MAX_SIZE, MAX_VIOLATION, Problem
from slplink.simulation.guard import own_traceback
from slplink.solution import Solution

AGREEMENT = 1e-5
"""How closely, relative to |x|, two answers that should be equal must agree."""


class Finding(NamedTuple):
    topic: str
    passed: bool | None  # None: a measurement, with nothing promised
    text: str


@dataclass
class Report:
    """Prints as plain words, and is true if no promise was broken."""

    name: str
    findings: list[Finding]

    @property
    def passed(self) -> bool:
        return all(finding.passed is not False for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        marks = {True: "ok", False: "FAIL", None: "note"}
        lines = [f"  {marks[passed]:<5}{topic}: {text}" for topic, passed, text in self.findings]
        return "\n".join([f"{self.name} {'keeps' if self.passed else 'BREAKS'} the contract.", *lines])


def check_precoder(
    precoder: Precoder | type[Precoder] | str, users: int = 6, antennas: int = 8, modulation: str = "qpsk"
) -> Report:
    """Try a scheme on three Rayleigh channels with four slots each. In a test, ``assert check_precoder(...)``."""
    scheme = (
        make_precoder(precoder) if isinstance(precoder, str) else precoder() if isinstance(precoder, type) else precoder
    )
    if not isinstance(scheme, Precoder):
        raise InputError(f"{scheme!r} is not a slplink.Precoder.")
    if not 1 <= min(users, antennas) <= max(users, antennas) <= MAX_SIZE:
        raise InputError(f"{users} users, {antennas} antennas: each must be 1 to {MAX_SIZE}.")
    rng, constellation = np.random.default_rng(0), make_constellation(modulation)
    channel = rng.normal(size=(3, 1, users, antennas, 2)) @ [1, 1j] / np.sqrt(2)
    problem = Problem(channel, rng.choice(constellation.points, (3, 4, users)), constellation, 7.0, 0.5)
    try:
        scheme.check(problem)
    except UnsupportedError:
        scheme.check(problem := problem.with_target(7.0, power_budget=10.0))
    report = Report(type(scheme).__name__, [])
    try:
        for finding in _findings(scheme, problem):
            report.findings.append(finding)
    except Exception as error:
        topic = "inputs left untouched" if "read-only" in str(error) else "shapes and finiteness"
        hint = "it writes to the slot's arrays; copy them first.\n" if "read-only" in str(error) else ""
        report.findings.append(Finding(topic, False, hint + own_traceback(error)))
    return report


def _findings(scheme: Precoder, problem: Problem) -> Iterator[Finding]:
    def solve(problem: Problem) -> Solution:
        return checked(scheme, problem, scheme.precode(problem))

    def compare(topic: str, x: np.ndarray, good: str, bad: str) -> Finding:
        difference = np.abs(x - first).max() / (np.abs(first).max() or 1)
        agree = bool(difference <= AGREEMENT)
        return Finding(topic, agree, good if agree else f"{bad} (by {difference:.1e} of the largest entry).")

    original = copy.deepcopy(problem)
    solution = solve(problem)
    first = solution.x.copy()
    yield Finding("shapes and finiteness", True, "one finite entry per antenna in every slot.")
    changed = [name for name, value in vars(original).items() if not np.array_equal(value, getattr(problem, name))]
    yield Finding("inputs left untouched", not changed, f"it changed {', '.join(changed)}." if changed else "yes.")
    problem = original
    yield compare("determinism", solve(problem).x, "a second call agrees.", "a second call differs")
    backwards = list(np.ndindex(problem.batch_shape))[::-1]  # in another order, to expose state kept between slots
    singly = np.reshape([solve(problem.slot(index)).x for index in backwards][::-1], first.shape)
    yield compare("batched against per-slot", singly, "they agree.", "a slot alone gets another answer")
    louder = solve(problem.with_target(problem.sinr_db + 20, problem.power_budget)).x / 10
    scaling = compare(
        "homogeneity", louder, "declared, and x scales with the target.", "declared, but x does not scale"
    )
    if scheme.homogeneous:
        yield scaling
    else:
        hint = (
            "x scales with the target: homogeneous = True may speed up sweeps." if scaling.passed else "not declared."
        )
        yield Finding("homogeneity", None, hint)
    yield from _quality(scheme, problem, first, solution.ok)


def _quality(scheme: Precoder, problem: Problem, x: np.ndarray, ok: np.ndarray) -> Iterator[Finding]:
    optimum = ActiveSet().precode(problem)
    yield Finding("status", None, f"{ok.sum()} of {ok.size} slots are ok.")
    if not ok.any():
        return
    violation = problem.violation(x)[ok].max()
    kept = bool(violation <= MAX_VIOLATION) if scheme.optimal else None
    yield Finding("constraint violation", kept, f"{max(violation, 0):.2%} at the worst.")
    if (both := ok & optimum.ok & x.any(axis=-1)).any():
        gap = 10 * np.log10(Solution(x).power[both] / optimum.power[both])
        caveat = " Power means little while constraints are missed." if violation > MAX_VIOLATION else ""
        kept = bool(gap.max() <= MAX_GAP_DB) if scheme.optimal else None
        yield Finding(
            "gap to the optimum", kept, f"{gap.mean():+.2f} dB on average, {gap.max():+.2f} dB at most.{caveat}"
        )
