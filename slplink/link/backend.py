"""The one door to Sionna and TensorFlow. They load on first use, without their start-up messages."""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.constellations import Constellation


@functools.cache
def phy() -> Any:
    """The module ``sionna.phy``."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with _held_stderr():
        first = "tensorflow" not in sys.modules
        import tensorflow as tf

        if first:  # the blocks used here are small: workers, not threads, bring the parallelism
            tf.config.threading.set_intra_op_parallelism_threads(1)
            tf.config.threading.set_inter_op_parallelism_threads(1)
            tf.config.set_visible_devices([], "GPU")
            tf.get_logger().setLevel("ERROR")
        import sionna.phy

        sionna.phy.config.tf_rng.normal([1])  # the first operation has messages of its own
    return sionna.phy


def tensorflow() -> Any:
    phy()
    return sys.modules["tensorflow"]


def tensor(value: Any) -> Any:
    """A tensor that keeps double precision."""
    return tensorflow().constant(np.asarray(value))


def reseed(seed: np.random.SeedSequence) -> np.random.Generator:
    """Set the generator that all Sionna blocks share, and return a NumPy one from the same seed."""
    phy().config.tf_rng.reset(seed.generate_state(3, np.uint64).view(np.int64))
    return np.random.default_rng(seed)


def sionna_constellation(constellation: Constellation) -> Any:
    bits, points = constellation.bits_per_symbol, tensor(constellation.points)
    return phy().mapping.Constellation("custom", bits, points=points, precision="double")


@contextlib.contextmanager
def _held_stderr() -> Iterator[None]:
    """Hold back all that is written to standard error, C++ logging included, unless something fails."""
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "wb") as real:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            real.write(held.read())
            raise
        finally:
            os.dup2(real.fileno(), 2)
