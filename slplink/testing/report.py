"""The findings from testing a precoder."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

AGREEMENT = 1e-5
"""How closely, relative to |x|, two answers that should be equal must agree."""
SINGLE_PRECISION_AGREEMENT = 1e-3


class Finding(NamedTuple):
    topic: str
    passed: bool | None  # None marks a measurement that cannot pass or fail
    text: str


@dataclass
class Report:
    """A report that prints as plain text, and is true if the scheme keeps the contract."""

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


def agreement(topic: str, x: np.ndarray, first: np.ndarray, good: str, bad: str) -> Finding:
    """Check whether an answer is the same as the first one."""
    difference = np.abs(x - first).max() / (np.abs(first).max() or 1)
    single = np.array_equal(first, first.astype(np.complex64))
    agree = bool(difference <= (SINGLE_PRECISION_AGREEMENT if single else AGREEMENT))
    return Finding(topic, agree, good if agree else f"{bad} (by {difference:.1e} of the largest entry).")
