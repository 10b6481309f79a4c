"""A user's program, run by test_guest.py in a fresh process. Its argument says who imports the framework first."""

import os
import random
import sys
import warnings

import numpy as np

import slplink

ON_TORCH = slplink.backend.installed().generation == 2


class Dithered(slplink.ZF):
    def solve(self, slot):
        return super().solve(slot) + np.random.normal(scale=0.01) + random.gauss(0, 0.01)  # noqa: NPY002


def run():
    keys = {"users": 2, "antennas": 2, "realizations": 9, "workers": 1, "quiet": True}
    slplink.run(precoders="ZF", block_length=24, code_rate=0.5, sinr_db=3, **keys)
    slplink.dataset(5, users=2, antennas=2)
    return slplink.run(precoders=Dithered, **keys).rows[0]["power_db"]


def configure():
    """Before Sionna's import. The second CPU stands for a GPU: a device that slplink neither uses nor hides."""
    if ON_TORCH:
        import torch

        torch.set_num_threads(3)
        torch.manual_seed(5)
    else:
        import tensorflow as tf

        tf.config.threading.set_intra_op_parallelism_threads(3)
        (cpu,) = tf.config.list_physical_devices("CPU")
        tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
        tf.config.set_visible_devices = None  # without a GPU, hiding them all would leave no trace
        tf.random.set_seed(5)


def framework_state():
    if ON_TORCH:
        import torch

        return torch.get_num_threads(), torch.get_default_device(), torch.get_default_dtype(), torch.is_grad_enabled()
    import tensorflow as tf

    threads = tf.config.threading.get_intra_op_parallelism_threads()
    return threads, tf.config.threading.get_inter_op_parallelism_threads(), tf.config.list_logical_devices()


def framework_draw():
    framework = sys.modules["torch" if ON_TORCH else "tensorflow"]
    return float(framework.rand([]) if ON_TORCH else framework.random.uniform([]))


def observe(between):
    import threadpoolctl
    from sionna.phy import config, mapping

    config.seed = 3
    np.random.seed(3), random.seed(3)  # noqa: NPY002
    between()
    draws = mapping.BinarySource()([64]).numpy().tolist(), config.np_rng.random(), config.py_rng.random()
    draws += np.random.random(), random.random(), framework_draw() if ON_TORCH else None  # noqa: NPY002
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    settings = config.precision, getattr(config, "device", None), list(warnings.filters), sys.path[:], dict(os.environ)
    return draws, pools, settings, framework_state()


if sys.argv[1] == "user":
    configure()
    expected = framework_state(), framework_draw()
    (sys.modules["torch"].manual_seed if ON_TORCH else sys.modules["tensorflow"].random.set_seed)(5)
    first = run()
    assert (framework_state(), framework_draw()) == expected
else:
    state = random.getstate()
    first = run()
    str(slplink.run(precoders="ZF", users=2, antennas=2, realizations=9))  # a table and a progress bar
    assert random.getstate() == state
    assert "TF_CPP_MIN_LOG_LEVEL" not in os.environ
    assert framework_state()[0] == (int(os.environ["OMP_NUM_THREADS"]) if ON_TORCH else 0)

assert observe(lambda: None) == observe(run)
assert run() == first

import numba  # noqa: E402

scope = {}
exec("def twice(x): return 2 * x", scope)
assert numba.njit(scope["twice"])(2) == 4
