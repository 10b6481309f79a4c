"""The back end on Sionna 1 and TensorFlow."""

import contextlib
import functools
import os
import random
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.constellations import Constellation

DEMAPPED_DISTANCES = 2**15
"""From symbols to points, in one call of the demapper."""
_own_process = False


def claim_process() -> None:
    """Say that this process is slplink's own: a worker, or the command. A user's keeps its threads and devices."""
    global _own_process
    _own_process = True


@functools.cache
def phy() -> Any:
    """The module ``sionna.phy``."""
    with _quiet_start():
        configurable = _own_process and "tensorflow" not in sys.modules
        import tensorflow as tf

        if configurable:  # the blocks used here are small: workers, not threads, bring the parallelism
            tf.config.threading.set_intra_op_parallelism_threads(1)
            tf.config.threading.set_inter_op_parallelism_threads(1)
            tf.config.set_visible_devices([], "GPU")
            tf.get_logger().setLevel("ERROR")
        import sionna.phy

        tf.zeros([1]).numpy()  # the first operation has messages of its own
    return sionna.phy


def load() -> None:
    """Import the framework now, without its start-up messages, and not in the middle of timed work."""
    phy()


def on_cpu() -> contextlib.AbstractContextManager[None]:
    """A context whose operations stay on the CPU, which draws other numbers from a seed than a GPU does."""
    return _tensorflow().device("CPU")


@contextlib.contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[np.random.Generator]:
    """Seed the global generators of Sionna, NumPy and Python, and put them back afterwards.

    It yields a NumPy generator of its own from the same seed.
    """
    config = phy().config
    legacy: Any = np.random  # the functions that share one global state
    pythons = (random, config.py_rng)
    python_states, numpy_state = [each.getstate() for each in pythons], legacy.get_state(legacy=False)
    tensor_state, array_state = config.tf_rng.state.numpy(), config.np_rng.bit_generator.state
    words = seed.generate_state(9, np.uint64)
    try:
        config.tf_rng.reset(words[:3].view(np.int64))
        config.np_rng.bit_generator.state = np.random.PCG64(words[3:5]).state
        legacy.seed(words[5:7].view(np.uint32))
        for each, word in zip(pythons, words[7:], strict=True):
            each.seed(int(word))
        yield np.random.default_rng(seed)
    finally:
        config.tf_rng.reset(tensor_state)
        config.np_rng.bit_generator.state = array_state
        legacy.set_state(numpy_state)
        for each, state in zip(pythons, python_states, strict=True):
            each.setstate(state)


def random_bits(shape: tuple[int, ...]) -> np.ndarray:
    return phy().mapping.BinarySource()(list(shape)).numpy().astype(bool)


def gaussian_noise(shape: tuple[int, ...], variance: float) -> np.ndarray:
    """Independent CN(0, variance) values."""
    block = phy().channel.AWGN(precision="double")
    return block(np.zeros(shape, complex), _tensor(float(variance))).numpy()


def flat_fading(count: int, users: int, antennas: int, correlation: Any = None) -> np.ndarray:
    """Rayleigh channels, ``[count, K, Nt]``. ``correlation`` is a Sionna model, as from ``kronecker_model``."""
    block = phy().channel.GenerateFlatFadingChannel(antennas, users, correlation, precision="double")
    return np.asarray(block(count))


def kronecker_model(users: int, antennas: int, user_correlation: float, antenna_correlation: float) -> Any:
    """Sionna's model of a correlation that falls exponentially with the distance, on both sides."""

    def matrix(base: float, size: int) -> Any:
        return phy().channel.exp_corr_mat(_tensor(complex(base)), size, precision="double") if base else None

    return phy().channel.KroneckerModel(matrix(antenna_correlation, antennas), matrix(user_correlation, users))


def urban_drop(model_name: str, count: int, users: int, antennas: int, carrier: float) -> np.ndarray:
    """TR 38.901 channels at the carrier (in Hz), ``[count, K, Nt]``, without path loss or shadowing."""
    tr38901 = phy().channel.tr38901
    arrays = {
        side: tr38901.PanelArray(1, columns, "single", "V", pattern, carrier, precision="single")
        for side, columns, pattern in (("ut_array", 1, "omni"), ("bs_array", antennas, "38.901"))
    }
    model = getattr(tr38901, model_name)(
        carrier,
        "low",
        **arrays,
        direction="downlink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        precision="single",
    )
    topology = phy().channel.gen_single_sector_topology(count, users, model_name.lower(), precision="single")
    try:
        model.set_topology(*topology)
        paths, _ = model(1, 1.0)  # [R, K, 1, 1, Nt, paths, 1]; at the carrier the paths simply add
    except _tensorflow().errors.ResourceExhaustedError as error:
        raise MemoryError(f"{model_name} with {users} users x {antennas} antennas") from error
    return paths.numpy().sum(axis=-2).reshape(count, users, antennas)


def map_bits(constellation: Constellation, bits: np.ndarray) -> np.ndarray:
    """``[..., bits per symbol]`` to points, ``[...]``."""
    mapper = phy().mapping.Mapper(constellation=_constellation(constellation), precision="double")
    return mapper(bits.ravel()).numpy().reshape(bits.shape[:-1])


def demap(method: str, constellation: Constellation, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """log P(1)/P(0) of each bit, ``[..., bits per symbol]``. ``method`` is "app" or "maxlog"."""
    demapper, piece = _demapper(method, constellation)
    llr = np.empty((y.size, constellation.bits_per_symbol))
    # Pieces of one size stay in the cache, and need one compiled graph.
    values, variances = np.zeros((2, -(-y.size // piece) * piece), complex)
    values[: y.size], variances[: y.size] = y.ravel(), np.broadcast_to(noise_variance, y.shape).ravel()
    for start in range(0, y.size, piece):
        part = slice(start, start + piece)
        llr[part] = demapper(values[part], variances[part].real).numpy().reshape(piece, -1)[: y.size - start]
    return llr.reshape(*y.shape, -1)


class LDPCCodec:
    """The encoder and decoder of the 5G LDPC code with k message bits in n, and its bit interleaver."""

    def __init__(self, k: int, n: int, iterations: int, bits_per_symbol: int | None = None) -> None:
        ldpc = phy().fec.ldpc
        self._encoder = ldpc.LDPC5GEncoder(k, n, num_bits_per_symbol=bits_per_symbol, precision="single")
        # For speed the decoder prunes the checks of the parity bits that are not sent. Asked to prune none, it
        # drops the whole matrix.
        parity_bits = self._encoder.n_ldpc - self._encoder.k_ldpc
        punctured_message_bits = 2 * self._encoder.z
        sent_parity_bits = n - (k - punctured_message_bits)
        prune = bool(sent_parity_bits < parity_bits)
        decoder = ldpc.LDPC5GDecoder(self._encoder, num_iter=iterations, prune_pcm=prune, precision="single")
        tf = _tensorflow()
        self._decoder = tf.function(decoder, autograph=False, input_signature=[tf.TensorSpec([None, n], tf.float32)])

    def encode(self, message: np.ndarray) -> np.ndarray:
        """``[..., k]`` to ``[..., n]``."""
        return self._encoder(message.astype(np.float32)).numpy().astype(bool)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """``[words, n]`` values of log P(1)/P(0) to ``[words, k]`` bits."""
        return self._decoder(llr.astype(np.float32)).numpy().astype(bool)


@functools.cache
def _demapper(method: str, constellation: Constellation) -> tuple[Any, int]:
    block = phy().mapping.Demapper(method, constellation=_constellation(constellation), precision="double")
    compiled = _tensorflow().function(block, jit_compile=True, autograph=False)
    piece = max(256, DEMAPPED_DISTANCES // constellation.order)
    with _held_stderr():  # before TensorFlow 2.21, XLA announces itself
        compiled(np.zeros(piece, complex), np.ones(piece))
    return compiled, piece


def _constellation(constellation: Constellation) -> Any:
    bits, points = constellation.bits_per_symbol, _tensor(constellation.points)
    return phy().mapping.Constellation("custom", bits, points=points, precision="double")


def _tensorflow() -> Any:
    phy()
    return sys.modules["tensorflow"]


def _tensor(value: Any) -> Any:
    """A tensor that keeps double precision."""
    return _tensorflow().constant(np.asarray(value))


@contextlib.contextmanager
def _quiet_start() -> Iterator[None]:
    """For importing TensorFlow, which prints messages and sets warning filters."""
    unset = "TF_CPP_MIN_LOG_LEVEL" not in os.environ
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        with _held_stderr(), warnings.catch_warnings():
            yield
    finally:
        if unset:
            os.environ.pop("TF_CPP_MIN_LOG_LEVEL", None)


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
