"""Users' machines. Windows, macOS and the GPU are mocks of their documented behaviour."""

import ctypes
import os
import subprocess
import sys
import threading
import types
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest
from frameworks import only_sionna_1, only_sionna_2
from helpers import COMMAND, SMALL_FLAGS, counts, random_problem, simulate, warnings_of

import slplink
from slplink import backend
from slplink.backend import loading
from slplink.planning.plan import Plan
from slplink.scenario.files import load
from slplink.simulation import executor_choice, memory, worker_pool
from slplink.simulation.run_state import RunState
from slplink.solvers import accelerate
from slplink.solvers.kernels import jit, lapack
from slplink.storage import checkpoint, open_files
from slplink.support import terminal

RUN = ["ber_vs_sinr", *SMALL_FLAGS, "--precoders", "ZF", "--realizations", 600, "--workers", 1]


def python(code, **variables):
    result = subprocess.run([sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


# TensorFlow and PyTorch.


@pytest.mark.slow
@only_sionna_1
def test_a_keras_that_cannot_be_loaded_stops_only_the_trainable_layer():
    code = """
import sys
sys.modules["tf_keras"] = None
import slplink
from slplink import blocks
for workers in (1, 2):
    results = slplink.run(precoders="ZF", users=2, antennas=2, sinr_db=0, realizations=600, workers=workers)
    print(results.rows[0]["realizations"], results.faults)
try:
    blocks.UnfoldedPSLP()
except slplink.UnsupportedError as error:
    print(error)
"""
    first, second, refusal = python(code, TF_USE_LEGACY_KERAS="1").splitlines()
    assert first == second == "600 {}" and "TF_USE_LEGACY_KERAS" in refusal


@only_sionna_1
def test_threads_and_devices_can_be_set_after_importing_the_blocks():
    code = """
from slplink import blocks
import tensorflow as tf
tf.config.threading.set_intra_op_parallelism_threads(3)
(cpu,) = tf.config.list_physical_devices("CPU")
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
print(len(tf.config.list_logical_devices()))
"""
    assert python(code) == "2\n"


def test_a_framework_that_cannot_be_loaded_on_a_worker_is_no_crash_of_the_scheme(tmp_path):
    (tmp_path / f"{backend.installed().framework}.py").write_text("raise ImportError('libfoo.so is missing')")
    words = [*COMMAND, *map(str, RUN[:-1]), "2"]
    result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and "cannot be loaded (ImportError: libfoo.so is missing)" in result.stderr
    assert "crash" not in result.stderr and "Traceback" not in result.stderr


@only_sionna_2
def test_a_block_that_was_built_on_a_gpu_is_seeded(monkeypatch):
    import torch

    config = backend.phy().config
    sionnas, pytorchs = torch.Generator(), torch.Generator()  # they stand for those of cuda:0
    monkeypatch.setattr(type(config), "available_devices", ["cpu", "cuda:0"])
    monkeypatch.setitem(config._torch_rngs, "cuda:0", sionnas)
    monkeypatch.setattr(torch.cuda, "default_generators", (pytorchs,))

    class OnGpu(slplink.Channel):
        def draw(self, realizations, rng):
            shape = (len(realizations), self.users, self.antennas)
            parts = [torch.randn(shape, generator=each) for each in (config.torch_rng("cuda:0"), pytorchs)]
            assert not torch.equal(*parts)
            return torch.complex(*parts) / 2**0.5

    before = [each.get_state() for each in (sionnas, pytorchs)]
    first, again, other = (counts(simulate("ZF", channel=OnGpu, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert all(map(torch.equal, before, [each.get_state() for each in (sionnas, pytorchs)]))


# Memory and processors.


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """``machine(free, groups)`` gives the default workers of the main job on 16 threads. Sizes are in GB."""

    def workers(free, groups=None, own="0::/", **keys):
        monkeypatch.setattr("loky.cpu_count", lambda: 16)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=int(free * 1e9)))
        monkeypatch.setattr(worker_pool, "kept_size", lambda: 0)
        monkeypatch.setattr(memory, "GROUPS_FOLDER", tmp_path)
        monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
        for name, text in {"own": own, **(groups or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        plan = Plan(load("ber_vs_sinr", {"precoders": "ZF", "realizations": 10**6} | keys))
        monkeypatch.setattr(
            executor_choice, "_on_workers", lambda _, wanted, __: types.SimpleNamespace(workers=wanted, job_seconds=1)
        )
        return executor_choice.choose_executor(RunState(checkpoint.Checkpoint(None, plan, None))).workers

    return workers


def test_the_default_workers_fit_into_the_free_memory(machine):
    assert [machine(free) for free in (64, 7, 0.5)] == [16, 5, 1]
    assert machine(7, workers=12) == 12
    assert machine(12, channel="UMi", users=512, antennas=512) == 2


def test_the_limit_of_a_container_or_of_a_batch_job_counts_too(machine):
    job = {"slurm/job/memory.max": 6 * 10**9, "slurm/job/memory.current": 3 * 10**9, "slurm/job/step/memory.max": "max"}
    assert machine(64, job, "0::/slurm/job/step") == 2
    assert machine(64, job | {"slurm/job/memory.stat": "anon 1\ninactive_file 2000000000"}, "0::/slurm/job/step") == 3
    version_1 = {"memory/memory.limit_in_bytes": 7 * 10**9, "memory/memory.usage_in_bytes": 10**9}
    assert machine(64, version_1, "5:cpu:/\n4:memory:/docker/unseen") == 4


def test_each_kind_of_processor_has_its_own_folder_of_kernels(monkeypatch, tmp_path):
    def folder(name, features):
        monkeypatch.setattr(jit.llvmlite.binding, "get_host_cpu_name", lambda: name)
        monkeypatch.setattr(jit.codegen, "get_host_cpu_features", lambda: features)
        return jit._cache_folder()

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kinds = [("znver3", "+avx2"), ("skylake", "+avx2"), ("skylake", "+avx2,+avx512f"), ("znver3", "+avx2")]
    first, second, third, first_again = (folder(*kind) for kind in kinds)
    assert len({first, second, third}) == 3 and first == first_again


# Windows.


@pytest.fixture
def hold(monkeypatch):
    """``hold(name, times)`` makes so many attempts to replace or delete a file fail, as if a program had it open."""
    held = {}
    monkeypatch.setattr(open_files.patiently, "sleep", lambda _: None)

    def guarded(function, position):
        def call(*paths, **keys):
            name = Path(paths[position]).name
            if held.get(name, 0) > 0 and Path(paths[position]).exists():
                held[name] -= 1
                raise PermissionError(13, "The process cannot access the file")
            return function(*paths, **keys)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace, 1))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink, 0))
    return held


def files():
    return {path.name: path.read_bytes() for path in Path("run").iterdir()}


@pytest.mark.parametrize("attempts", [1, open_files.ATTEMPTS], ids=["briefly", "for a whole save"])
def test_a_scanner_that_holds_the_checkpoint_does_not_end_the_run(cli, hold, monkeypatch, attempts):
    monkeypatch.setattr(checkpoint, "SAVING_SHARE", np.inf)
    hold.update({"checkpoint.json": attempts, "run.json": 2})
    assert cli(*RUN)[0] == 0
    assert hold == {"checkpoint.json": 0, "run.json": 0}
    assert {row["realizations"] for row in slplink.Results.load("run").rows} == {600}


def test_a_table_that_is_open_in_a_spreadsheet_is_refused_before_anything_is_lost(cli, refusal, hold, monkeypatch):
    cli(*RUN)
    before = files()
    hold["results.csv"] = np.inf
    assert "results.csv: The process cannot access the file. If another" in refusal(*RUN, "--overwrite")
    assert files() == before

    def open_unless_held(path, mode="r", *more, open=Path.open, **keys):
        if path.name == "figure.pdf" and mode not in ("r", "rb"):
            raise PermissionError(13, "Permission denied")
        return open(path, mode, *more, **keys)

    hold.clear()
    monkeypatch.setattr(Path, "open", open_unless_held)
    for flag in ("--overwrite", "--resume"):
        assert "figure.pdf" in refusal(*RUN, flag)
    assert files() == before


def test_a_table_that_is_opened_during_the_run_costs_no_other_file(cli, hold):
    cli(*RUN)
    before = files()
    hold["results.csv"] = np.inf
    status, _, err = cli(*RUN, "--resume", "--realizations", 900)
    assert status == 1 and "close it there" in err and "--resume" in err
    assert [name for name, content in files().items() if content == before[name]] in (
        ["results.csv", ".lock"],
        [".lock", "results.csv"],
    )


def test_a_worker_leaves_with_its_parent_although_getppid_still_names_it(monkeypatch):
    """The watcher's pauses are replaced by the steps of this test. The parent is killed in the third."""
    pauses, exits = [], []
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:

        def pause(seconds):
            pauses.append(seconds)
            assert len(pauses) <= 3, "the worker has outlived its parent"
            if len(pauses) == 3:
                parent.kill()
                parent.wait()

        ending = types.SimpleNamespace(_exit=exits.append, getppid=lambda: parent.pid)
        monkeypatch.setattr(worker_pool, "time", types.SimpleNamespace(sleep=pause))
        monkeypatch.setattr(worker_pool, "os", ending)
        worker_pool._watch(parent.pid)
    assert (len(pauses), exits) == (3, [1])


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_the_consoles_descriptor_is_left_alone_on_windows(monkeypatch, platform):
    monkeypatch.setattr(loading, "sys", types.SimpleNamespace(platform=platform))
    before = os.fstat(2)
    with loading.held_stderr():
        during = os.fstat(2)
    assert os.path.samestat(before, during) == (platform == "win32")


def test_a_printed_command_is_quoted_for_the_shell_of_windows(monkeypatch):
    paths = [r"results\ber\checkpoint.json", r"C:\My runs\checkpoint.json", r"R&D\it's"]
    assert terminal.quoted(paths[1]) == f"'{paths[1]}'"
    monkeypatch.setattr(terminal, "sys", types.SimpleNamespace(platform="win32"))
    assert [terminal.quoted(path) for path in paths] == [paths[0], f'"{paths[1]}"', f'"{paths[2]}"']


# Apple silicon.


class Accelerate(threading.local):
    """That of macOS 15, where each thread has its own setting."""

    setting = 0

    def BLASGetThreading(self):
        return self.setting

    def BLASSetThreading(self, setting):
        self.setting = setting


@pytest.fixture
def on_a_mac(monkeypatch):
    def use(library):
        monkeypatch.setattr(accelerate, "is_used", lambda: True)
        monkeypatch.setattr(accelerate, "ctypes", types.SimpleNamespace(CDLL=lambda _: library))
        accelerate._library_with_thread_setting.cache_clear()

    monkeypatch.delenv(accelerate.THREADS_VARIABLE, raising=False)
    yield use
    accelerate._library_with_thread_setting.cache_clear()


def test_accelerate_is_held_to_one_thread_while_a_scheme_is_timed(on_a_mac):
    on_a_mac(library := Accelerate())
    seen = []

    class Watching(slplink.ZF):
        def solve_batch(self, problem):
            seen.append(library.setting)
            return super().solve_batch(problem)

    assert "Accelerate" not in warnings_of(simulate(Watching))
    Watching(threads=2).precode(random_problem(16, 16, batch=(512,)))
    assert set(seen) == {accelerate.SINGLE_THREADED} and library.setting == 0


def test_an_older_macos_gets_a_warning_unless_the_variable_is_set(on_a_mac, monkeypatch):
    on_a_mac(object())
    assert "VECLIB_MAXIMUM_THREADS=1" in warnings_of(simulate("ZF"))
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "1")
    assert "Accelerate" not in warnings_of(simulate("ZF"))


@pytest.mark.slow
def test_workers_start_with_accelerates_variable():
    class Reporting(slplink.ZF):
        def solve_batch(self, problem):
            solution = super().solve_batch(problem)
            solution.iterations[...] = int(os.environ.get("VECLIB_MAXIMUM_THREADS", 7))
            return solution

    assert simulate(Reporting, realizations=600, workers=2).rows[0]["iterations"] == 1


def test_the_kernels_can_call_a_lapack_with_integers_of_64_bits(monkeypatch):
    """NumPy's wheels for Linux bring such a one."""
    libraries = [ctypes.CDLL(str(path)) for path in Path(np.__file__).parents[1].glob("numpy.libs/*openblas64*")]
    if not libraries:
        pytest.skip("needs NumPy's own OpenBLAS")
    address = ctypes.cast(libraries[0].scipy_dposv_64_, ctypes.c_void_p).value
    monkeypatch.setattr(lapack, "get_cython_function_address", lambda *_: address)
    solve = lapack._bind("lapack", "dposv_64")
    call = numba.njit(lambda n, Q, z: solve((np.uint8(ord("L")), n, 1, Q, n, z, n, 0)))
    Q, z = np.array([[4.0, 1], [1, 3]]), np.array([5.0, 4])
    assert call(2, Q.copy(), z) == 0 and z == pytest.approx([1, 1])
    assert call(2, Q - 3 * np.eye(2), z) == 2
