"""Running PSLP-LA on several threads that work on the same slot, or with its products in single precision."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout
from slplink.support.arrays import aligned


def solve_on_units(
    problem: Problem,
    settings: "kernels.pslp_rules.Settings",
    first_antennas: np.ndarray,
    dtype: type,
    trace_length: int,
) -> Solution:
    """Solve on processor units.

    ``first_antennas`` holds the first antenna of each unit, and then the end of the last unit's antennas.
    """
    layout = BatchLayout(problem)
    two_entries = kernels.pslp_rules.Blocks(np.arange(2), np.arange(3), np.arange(3))
    state = kernels.pslp_rules.new_state(1, problem.users, two_entries, shared=True)
    units = kernels.units.new_units(problem.users, 2 * first_antennas, dtype)
    task = kernels.units.Task(
        channels=layout.batch.channels.view(float),
        channel=np.zeros(1, np.int64),
        inverse_norms=np.empty(problem.users),
        message=aligned((kernels.units.WEIGHTS + 2 * problem.users,)),
    )
    with _helping_threads(units, task):
        return layout.run(kernels.pslp_units.solve, settings, state, units, task, trace_length=trace_length, duals=True)


@contextlib.contextmanager
def _helping_threads(units: "kernels.units.Units", task: "kernels.units.Task") -> Iterator[None]:
    """Start a thread for each unit except the first. The total number of threads is limited to the usable cores."""
    threads = min(len(units.flags), usable_cores())
    helpers = []
    try:
        for number in range(1, threads):
            helper = threading.Thread(
                target=kernels.units.help_leader, args=(units, task, number, threads), daemon=True
            )
            helper.start()
            helpers.append(helper)
        yield
    finally:
        units.flags[:, 0] = kernels.units.DISMISSED
        for helper in helpers:
            helper.join()


def usable_cores() -> int:
    """Return the number of cores on which this process may run now."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _cores_of_machine()
    return min(allowed, _cores_of_machine())


@functools.cache
def _cores_of_machine() -> int:
    from loky import cpu_count  # it knows a container's limit

    return cpu_count()
