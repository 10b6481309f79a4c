"""The vector code on other processors than this one."""

import os
import platform
import subprocess
import sys

import pytest
from helpers import ROOT
from numba.core import codegen

pytestmark = pytest.mark.slow
TESTS = [f"tests/solvers/test_{name}.py" for name in ("vectors", "lanes", "interior_point", "frame_descent")]
TESTS += ["tests/receivers/test_demapping.py", "tests/evaluation/test_expected.py"]
AVX2 = "+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+avx,+avx2,+fma"
FOR_ARM = """
import re
import llvmlite.binding as llvm
import numpy as np
import slplink
from slplink.evaluation.expected_ber import expected_bit_errors
from slplink.solvers import kernels

qpsk = slplink.PSK(4)
problem = slplink.Problem(np.eye(2), qpsk.points[None, :2], qpsk)
for scheme in (slplink.ActiveSet(), slplink.ZF(), slplink.IPM(solver="compiled")):
    scheme.precode(problem)
slplink.CIOFDM().precode_frame(slplink.Frame([np.eye(2)], problem.symbols[None], qpsk, power_budget=1))
slplink.Receiver(qpsk).llr(qpsk.points, 1.0)
expected_bit_errors(qpsk, np.arange(4), qpsk.points, np.ones(1))

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
for kernel in (
    kernels.lane_active_set.solve, kernels.lane_linear.invert_channel, kernels.interior_point.solve,
    kernels.frame_descent.descend, kernels.demapper.llr, kernels.expected_errors.of_each_symbol,
):
    (text,) = kernel.inspect_llvm().values()
    # For x86, LLVM has already given Numba's counting of references an instruction of its own. It becomes a call.
    module = llvm.parse_assembly(text.replace("llvm.x86.atomic", "atomic").replace(" immarg", ""))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    print(len(re.findall(r"fml[as]\\s+v\\d+\\.(2d|4s)", machine.emit_assembly(module))))
"""


def python(*arguments, **variables):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"} | variables
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("features", ["", AVX2], ids=["generic", "avx2"])
def test_the_kernels_pass_their_tests(features):
    if features and not (platform.machine() == "x86_64" and "+avx2" in codegen.get_host_cpu_features()):
        pytest.skip("this processor lacks AVX2")
    assert " passed" in python("-m", "pytest", "-q", "-m", "not slow", *TESTS, NUMBA_CPU_FEATURES=features)


def test_the_vector_code_compiles_to_the_vector_instructions_of_arm(tmp_path):
    counts = python("-c", FOR_ARM, NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert len(counts) == 6 and all(int(count) > 10 for count in counts)
