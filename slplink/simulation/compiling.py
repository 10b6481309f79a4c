"""Filling the cache of kernels before a run, so that the workers do not each compile them.

Numba compiles on one thread. So the missing kernels are handed to other processes, one for each core, while Sionna
loads.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

import numpy as np

from slplink.arrays.base import Array
from slplink.arrays.combiners import Coordinated
from slplink.arrays.designed import Hybrid, Selection
from slplink.arrays.known import KnownChannels
from slplink.coding.layered import decode_zeros
from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.errors import UnsupportedError
from slplink.evaluation.expected_ber import expected_bit_errors
from slplink.modulation.constellations import PSK, QAM
from slplink.planning.plan import Plan
from slplink.precoders.base import Precoder
from slplink.precoders.batched import Compiled, FramePrecoder
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.constructive.active_set import CIMMSE, ActiveSet
from slplink.precoders.constructive.ipm import IPM
from slplink.precoders.constructive.pslp import PSLPLA
from slplink.precoders.linear.closed_form import Linear
from slplink.receivers.demapping import exact_llr, nearest_labels
from slplink.receivers.estimation import Estimate, from_data, near_start
from slplink.simulation import memory, worker_pool
from slplink.simulation.executors import Executor
from slplink.solvers import kernels
from slplink.solvers.batch_layout import LANE_ENTRIES, LANE_USERS, LONG_BLOCK
from slplink.solvers.pivoting import SINGLE_SLOT_USERS, WARM_USERS
from slplink.solvers.processor_units import usable_cores
from slplink.solvers.projection import project
from slplink.support.arrays import frozen

Call = Callable[[], Any]


def compile_kernels(plan: Plan, executor: Executor) -> None:
    """Compile the kernels that the plan will need. A kernel that is overlooked here is compiled on its first use."""
    calls = [call for call in _small_calls(plan) if kernels.jit.first_missing(call)]
    if calls and plan.scenario.workers != 1 and usable_cores() > 1:
        kernels.jit.announce_compiling()
        count = min(
            len(calls), usable_cores(), plan.scenario.workers or max(memory.free_bytes() // memory.WORKER_BYTES, 1)
        )
        with contextlib.suppress(BrokenExecutor, OSError):
            _compile_in_other_processes(calls, count, executor.prepare)
    for call in calls:  # this compiles whatever the other processes could not
        call()


def _compile_in_other_processes(calls: list[Call], count: int, meanwhile: Call) -> None:
    """Compile the missing kernels in ``count`` processes.

    A call shows only its first missing kernel, so the calls are tried again whenever a kernel is ready.
    """
    processes = worker_pool.plain_processes(count)
    futures: dict[Any, Any] = {}  # by kernel
    try:
        while True:
            running = [future for future in futures.values() if not future.done()]
            for missing in map(kernels.jit.first_missing, calls):
                if missing and missing not in futures:
                    futures[missing] = processes.submit(missing.compile)
                    running.append(futures[missing])
            if not running:
                return
            meanwhile()
            wait(running, return_when=FIRST_COMPLETED)
    finally:
        processes.shutdown(kill_workers=True)


def _small_calls(plan: Plan) -> Iterator[Call]:
    """Yield quick calls that use the same kernels as the run."""
    problem = Problem(np.eye(2, LANE_ENTRIES), [1, 1], PSK(2), power_budget=1)  # too wide for the lanes
    is_small = any(system["users"] <= LANE_USERS for system in plan.systems)
    problems = [problem, *[Problem(np.eye(2), [[1, 1]], PSK(2), power_budget=1)] * is_small]
    used = {parent for case in plan.cases for parent in case.choice.cls.__mro__}
    for cls in (each for each in SCHEMES.values() if each in used):
        if issubclass(cls, FramePrecoder) and plan.scenario.subcarriers:
            for front_end in ("1bit", "envelope"):  # each has a projection of its own
                yield functools.partial(_precode_frame, cls(), front_end)
            continue
        if not issubclass(cls, Compiled):  # any kernel that it needs is that of project
            yield from (functools.partial(project, each, 0) for each in problems)
            continue
        scheme = cls(power="matched") if issubclass(cls, Linear) else cls()  # matching needs ActiveSet's kernel too
        for each in problems:
            yield functools.partial(_precode, scheme, each.with_front_end("1bit") if cls.fits_front_end else each)
    for choice in plan.scenario.precoders:
        if choice.cls is PSLPLA and (scheme := choice.build()).is_on_units:
            yield functools.partial(_precode, PSLPLA(precision=scheme.precision, units=min(scheme.units, 2)), problem)
        if choice.cls is IPM and (scheme := choice.build()).solver == "compiled":
            yield functools.partial(_precode, scheme, problem)
    if ActiveSet in used and any(system["users"] >= SINGLE_SLOT_USERS for system in plan.systems):
        qpsk = PSK(4)
        large = Problem(np.eye(SINGLE_SLOT_USERS), qpsk.points[[0] * SINGLE_SLOT_USERS], qpsk)
        yield functools.partial(_precode, ActiveSet(), large)
    is_warm = any(system["users"] >= WARM_USERS and system["block_length"] >= LONG_BLOCK for system in plan.systems)
    if is_warm and used & {ActiveSet, CIMMSE}:
        block = Problem(np.eye(WARM_USERS), np.full((LONG_BLOCK, WARM_USERS), PSK(4).points[0]), PSK(4))
        yield functools.partial(_precode, ActiveSet(), block)
    yield _measure
    if any("qam" in str(system["modulation"]).lower() for system in plan.systems):
        yield functools.partial(nearest_labels, QAM(16), np.ones(1, complex))
    if plan.scenario.array or plan.scenario.receive_antennas:
        yield from (functools.partial(_design, array) for array in (Hybrid(), Selection()))
        yield functools.partial(Coordinated().design, np.ones((1, 1, 1)), 1)
    if "pilots" in (plan.scenario.receiver_gain or []):
        yield functools.partial(near_start, np.ones((1, 1, 1), complex), Estimate(*np.ones((2, 1, 1, 1))), PSK(2), 1.0)
    if plan.scenario.receiver_gain:
        yield functools.partial(from_data, np.ones((1, 1, 1), complex), PSK(2), False, 1.0)
    if plan.scenario.code_rate or "rate" in (plan.scenario.metrics or []):
        yield functools.partial(exact_llr, PSK(2), np.ones(1), np.ones(1))
    if plan.scenario.code_rate and not plan.scenario.decoder:
        yield decode_zeros


def _measure() -> None:
    bits, table = frozen(np.zeros((1, 1, 1), bool)), frozen(np.ones((1, 2)))
    kernels.measures.count_errors(bits, bits)
    kernels.measures.power_and_peak(frozen(np.ones((1, 1), complex)))
    kernels.measures.worst_misses(table, frozen(np.zeros((1, 1), int)), frozen(table > 0), table)
    expected_bit_errors(PSK(2), np.zeros((1, 1), int), np.ones((1, 1)), np.ones(1))
    nearest_labels(PSK(2), np.ones(1, complex))


def _design(array: Array) -> None:
    array.design(KnownChannels(np.ones((1, 1, 1, 1), complex), {}, np.ones(1), lambda _: np.ones(0)))


def _precode(scheme: Precoder, problem: Problem) -> None:
    with contextlib.suppress(UnsupportedError):
        scheme.precode(problem)


def _precode_frame(scheme: Precoder, front_end: str) -> None:
    with contextlib.suppress(UnsupportedError):
        scheme.precode_frame(Frame([np.eye(2)], np.ones((1, 1, 2)), PSK(2), power_budget=1, front_end=front_end))
