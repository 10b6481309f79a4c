"""Jobs sized by measured time, and workers that start only when they pay and stay for the next run."""

import itertools
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import SMALL, counts, simulate

import slplink
from slplink.planning.plan import Plan
from slplink.scenario.files import load
from slplink.simulation import executor_choice, runner, worker_pool
from slplink.simulation.executors import Executor, WorkerDiedError
from slplink.simulation.run_state import RunState
from slplink.simulation.task_times import TaskTimes
from slplink.simulation.worker import Task, TaskResult
from slplink.storage.checkpoint import Checkpoint

LONG = {"precoders": "ZF", "users": 2, "antennas": 2, "sinr_db": [0, 4, 6], "realizations": 300_001}


def new_run_state(**keys):
    return RunState(Checkpoint(None, Plan(load(None, SMALL | keys)), None))


class Batching(Executor):
    """In this process, with jobs of a given length, and a worker that dies on any job with a given realization."""

    def __init__(self, plan, seconds, window=3, fatal=None):
        super().__init__(plan)
        self.seconds, self.size, self.fatal, self.jobs = seconds, window, fatal, []

    window = property(lambda self: self.size)
    job_seconds = property(lambda self: self.seconds)

    def result(self, job, timeout):
        self.jobs.append(job)
        if any(self.fatal in task.realizations and task.rows for task in job if self.fatal):
            raise WorkerDiedError
        return super().result(job, timeout)


def finish(keys, *settings, **more):
    run_state = new_run_state(**keys)
    list(runner.simulate(run_state, executor := Batching(run_state.plan, *settings, **more)))
    sums = [each.sums for each in run_state.evaluators]
    return [(each["slots"].n, each["bit_errors"].total) for each in sums], run_state.reasons, executor.jobs


@pytest.mark.parametrize("rule", [{}, {"target_errors": 20_000}, {"target_width": 0.03}])
def test_the_size_of_jobs_changes_no_count(rule):
    *single, many = finish(LONG | rule, 0.0, 1)
    *batched, few = finish(LONG | rule, 100.0)
    assert single == batched and len(few) < len(many) / 2
    assert ("realizations" in single[1]) == (not rule)


@pytest.mark.parametrize("rule", [{}, {"sinr_db": [0, 4, 11], "target_errors": 400, "realizations": 1e8}])
def test_progress_is_the_share_of_the_work_even_if_most_rows_stop_at_once(rule):
    run_state = new_run_state(**LONG | rule)
    steps = runner.simulate(run_state, Executor(run_state.plan))
    shown, work = zip(
        *[(run_state.progress, sum(e.realizations for e in run_state.evaluators)) for _ in steps], strict=True
    )
    assert shown == pytest.approx([each / work[-1] for each in work], abs=0.1) and shown[-1] == 1


def test_a_crash_stops_a_scheme_at_its_chunk_whatever_the_job():
    (row, *_), reasons, _ = finish(LONG, 100.0, fatal=50_000)
    assert (row[0], reasons) == (49_152, ["failed"] * 3)


def measured(run_state, seconds_each):
    (task,) = run_state.next_job(100)
    states = Executor(run_state.plan).result([task], 0)[0].states
    run_state.absorb(task, TaskResult(states, seconds=seconds_each * len(task.realizations)))
    return run_state


def test_a_job_takes_the_time_asked_for_once_that_is_known(monkeypatch):
    run_state = measured(new_run_state(**LONG), 1e-4)
    job = run_state.next_job(10)
    assert [task.realizations.start for task in job] == [256, *(task.realizations.stop for task in job[:-1])]
    assert job[-1].realizations == range(8192, 102_400)  # the first chunks come one by one
    assert run_state.seconds_left(2) == pytest.approx(29.9745)
    monkeypatch.setattr("slplink.simulation.run_state.time", SimpleNamespace(monotonic=lambda: 100.0))
    run_state.deadline = 105.0
    assert run_state.seconds_left(2) == 10
    assert measured(new_run_state(**LONG, target_errors=10**6), 1e-4).seconds_left(2) == pytest.approx(0.0256)


def test_work_that_may_be_slower_than_what_was_measured_goes_out_as_one_chunk():
    run_state = measured(new_run_state(**LONG | {"precoders": ["ZF", "MRT"]}), 1e-4)
    run_state.start_over({"MRT"})
    assert run_state.next_job(10) == [Task(range(256), (3, 4, 5), frozenset({"MRT"}))]


def test_the_pace_of_some_rows_says_nothing_about_others():
    pace = TaskTimes()
    pace.note(0, Task(range(100), (0, 1)), 2.0)
    assert [pace.of(0, Task(range(0), rows)) for rows in ((1,), (1, 2))] == [0.02, float("inf")]


def test_a_run_that_ended_between_two_checks_goes_on_to_the_next(cli):
    keys = LONG | {"sinr_db": 0, "target_errors": 400}
    first = simulate(**keys | {"realizations": 700, "out": "run"}).rows[0]
    assert (first["realizations"], first["stop_reason"]) == (700, "errors")
    assert counts(simulate(**keys, out="run", resume=True)) == counts(simulate(**keys))


def test_rows_that_lag_catch_up_and_then_share_their_draws(cli):
    simulate(**LONG | {"realizations": 20_000, "out": "run"})
    stored = slplink.storage.records.read_record(Path("run/checkpoint.json"))
    run_state = RunState(Checkpoint(Path("run"), Plan(load(None, SMALL | LONG | {"precoders": ["ZF", "MRT"]})), stored))
    list(runner.simulate(run_state, executor := Batching(run_state.plan, 100.0)))
    assert {len(task.rows) for task in itertools.chain(*executor.jobs) if task.realizations.stop > 20_480} == {6}


class Where(slplink.Evaluator):
    def metrics(self, outcome):
        return {"process": [os.getpid()] * len(outcome.draw)}


def process_of(precoders="ZF", **keys):
    """Its mean over the realizations."""
    return simulate(precoders, evaluator=Where, **keys).rows[0]["process"]


@pytest.fixture
def two_cores(monkeypatch, cli):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    worker_pool.release()


@pytest.mark.slow
@pytest.mark.usefixtures("two_cores")
def test_workers_start_only_for_a_run_that_repays_them_and_then_stay(monkeypatch):
    keys = {"workers": None, "realizations": 5000}
    monkeypatch.setattr(executor_choice, "START_SECONDS", 600.0)
    here = simulate("ZF", evaluator=Where, **keys)
    assert (here.rows[0]["process"], here.record["hardware"]["workers"], worker_pool.kept_size()) == (os.getpid(), 1, 0)

    monkeypatch.setattr(executor_choice, "START_SECONDS", 1e-6)
    monkeypatch.setattr(executor_choice, "_least_seconds", lambda run_state: 0.0)
    moved = simulate("ZF", evaluator=Where, **keys)
    assert counts(moved) == counts(here) and moved.rows[0]["process"] != os.getpid()
    assert (moved.record["hardware"]["workers"], worker_pool.kept_size()) == (2, 2)

    monkeypatch.setattr(executor_choice, "START_SECONDS", 600.0)
    monkeypatch.setattr(worker_pool.Pool, "__init__", None)  # no new ones
    assert process_of(**keys) != os.getpid()
    assert counts(simulate("ZF", **keys | {"seed": 2})) == counts(simulate("ZF", realizations=5000, seed=2))


def test_a_large_run_goes_to_workers_at_once():
    def least(scenario, **keys):
        return executor_choice._least_seconds(RunState(Checkpoint(None, Plan(load(scenario, keys)), None)))

    assert least("ber_vs_sinr") > executor_choice.START_SECONDS
    assert least("ber_vs_sinr", users=8, antennas=8) < executor_choice.START_SECONDS / 2
    assert least("ber_vs_sinr", target_errors=10) == 0


@pytest.mark.usefixtures("two_cores")
def test_what_cannot_be_sent_to_workers_runs_here_unless_they_were_asked_for(monkeypatch):
    monkeypatch.setattr(executor_choice, "START_SECONDS", 0.0)
    with Path("log").open("w") as log:
        (scheme := slplink.ZF()).log = log
        assert process_of([scheme], workers=None, realizations=600) == os.getpid()
        with pytest.raises(slplink.InputError, match="cannot be sent to workers"):
            process_of([scheme], workers=2, realizations=600)


SCHEME = """
import slplink

class Mine(slplink.ZF):
    def solve(self, slot):
        import {module}
        return {module}.SIZE * super().solve(slot)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("two_cores")
def test_a_kept_worker_never_runs_stale_code(monkeypatch):
    def run(module, size):
        Path("mine.py").write_text(SCHEME.format(module=Path(module).stem))
        Path(module).write_text(f"SIZE = {size}")
        row = simulate("mine.py:Mine", evaluator=Where).rows[0]
        return row["process"], row["power_db"]

    (first, plain), (second, louder) = run("beside.py", 1), run("beside.py", 10)
    assert first == second and louder == pytest.approx(plain + 20)
    Path("project").mkdir()
    monkeypatch.syspath_prepend(Path.cwd())  # which new workers would inherit
    monkeypatch.chdir("project")
    third, _ = run("../distant.py", 1)
    assert third != second and worker_pool.kept_size() == 0  # it has imported a module that Python would not read again


@pytest.mark.usefixtures("two_cores")
def test_workers_are_kept_only_for_the_same_folder_environment_and_path(monkeypatch):
    Path("other").mkdir()
    worker_pool.Pool(1).keep()
    changes = {"chdir": ["other"], "setenv": ["MY_SETTING", "1"], "syspath_prepend": ["other"]}
    for change, arguments in changes.items():
        assert worker_pool.kept_size() == 1
        with monkeypatch.context() as patch:
            getattr(patch, change)(*arguments)
            assert worker_pool.kept_size() == 0, change
    worker_pool.release()


@pytest.mark.slow
@pytest.mark.usefixtures("two_cores")
def test_idle_workers_end_and_a_run_leaves_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr(worker_pool, "IDLE_SECONDS", 0.5)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.ZF): pass")
    worker = Path("/proc", str(round(process_of("mine.py:Mine"))))
    assert not list(tmp_path.glob("slplink-plan-*"))
    deadline = time.monotonic() + 30
    while worker.exists() or worker_pool.kept_size():
        assert time.monotonic() < deadline
        time.sleep(0.05)
