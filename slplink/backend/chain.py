"""Sionna's blocks as the chain uses them, the same for both Sionnas. NumPy arrays go in and come out."""

import contextlib
import functools
import inspect
import random
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from slplink.backend.loading import framework, held_stderr, phy
from slplink.constellations import Constellation

DEMAPPED_DISTANCES = 2**15
"""From symbols to points, in one call of the demapper."""
TR_38901_VERSION = "16.1"
"""The only one that Sionna 1 has. Sionna 2 would take a later one."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def on_cpu() -> contextlib.AbstractContextManager[None]:
    """A context whose operations stay on the CPU, which draws other numbers from a seed than a GPU does."""
    return framework().on_cpu()


def _cpu_only(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with on_cpu():
            return function(*args, **kwargs)

    return call


@contextlib.contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[np.random.Generator]:
    """Seed the global generators of Sionna, NumPy and Python, and put them back afterwards.

    It yields a NumPy generator of its own from the same seed.
    """
    config = phy().config
    legacy: Any = np.random  # the functions that share one global state
    pythons = (random, config.py_rng)
    python_states, numpy_state = [each.getstate() for each in pythons], legacy.get_state(legacy=False)
    array_state = config.np_rng.bit_generator.state
    words = seed.generate_state(9, np.uint64)
    try:
        config.np_rng.bit_generator.state = np.random.PCG64(words[3:5]).state
        legacy.seed(words[5:7].view(np.uint32))
        for each, word in zip(pythons, words[7:], strict=True):
            each.seed(int(word))
        with framework().seeded(words[:3]):
            yield np.random.default_rng(seed)
    finally:
        config.np_rng.bit_generator.state = array_state
        legacy.set_state(numpy_state)
        for each, state in zip(pythons, python_states, strict=True):
            each.setstate(state)


@_cpu_only
def random_bits(shape: tuple[int, ...]) -> np.ndarray:
    return phy().mapping.BinarySource(precision="single")(list(shape)).numpy().astype(bool)


@_cpu_only
def gaussian_noise(shape: tuple[int, ...], variance: float) -> np.ndarray:
    """Independent CN(0, variance) values."""
    block = phy().channel.AWGN(precision="double")
    return block(_tensor(np.zeros(shape, complex)), _tensor(float(variance))).numpy()


@_cpu_only
def flat_fading(count: int, users: int, antennas: int, correlation: Any = None) -> np.ndarray:
    """Rayleigh channels, ``[count, K, Nt]``. ``correlation`` is a Sionna model, as from ``kronecker_model``."""
    block = phy().channel.GenerateFlatFadingChannel(antennas, users, correlation, precision="double")
    return framework().array(block(count))


@_cpu_only
def kronecker_model(users: int, antennas: int, user_correlation: float, antenna_correlation: float) -> Any:
    """Sionna's model of a correlation that falls exponentially with the distance, on both sides."""

    def matrix(base: float, size: int) -> Any:
        return phy().channel.exp_corr_mat(_tensor(complex(base)), size, precision="double") if base else None

    matrices = matrix(antenna_correlation, antennas), matrix(user_correlation, users)
    return phy().channel.KroneckerModel(*matrices, precision="double")


@_cpu_only
def urban_drop(model_name: str, count: int, users: int, antennas: int, carrier: float) -> np.ndarray:
    """TR 38.901 channels at the carrier (in Hz), ``[count, K, Nt]``, without path loss or shadowing."""
    tr38901 = phy().channel.tr38901
    arrays = {
        side: tr38901.PanelArray(1, columns, "single", "V", pattern, carrier, precision="single")
        for side, columns, pattern in (("ut_array", 1, "omni"), ("bs_array", antennas, "38.901"))
    }
    model_class = getattr(tr38901, model_name)
    has_versions = "spec_version" in inspect.signature(model_class).parameters
    model = model_class(
        carrier,
        "low",
        **arrays,
        direction="downlink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        precision="single",
        **({"spec_version": TR_38901_VERSION} if has_versions else {}),
    )
    topology = phy().channel.gen_single_sector_topology(count, users, model_name.lower(), precision="single")
    try:
        model.set_topology(*topology)
        paths, _ = model(1, 1.0)  # [R, K, 1, 1, Nt, paths, 1]; at the carrier the paths simply add
    except Exception as error:
        if framework().is_out_of_memory(error):
            raise MemoryError(f"{model_name} with {users} users x {antennas} antennas") from error
        raise
    return framework().array(paths).sum(axis=-2).reshape(count, users, antennas)


@_cpu_only
def map_bits(constellation: Constellation, bits: np.ndarray) -> np.ndarray:
    """``[..., bits per symbol]`` to points, ``[...]``."""
    mapper = phy().mapping.Mapper(constellation=_constellation(constellation), precision="double")
    return mapper(_tensor(bits.ravel())).numpy().reshape(bits.shape[:-1])


@_cpu_only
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

    @_cpu_only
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
        self._decoder = framework().compiled_for_rows(decoder, n)

    @_cpu_only
    def encode(self, message: np.ndarray) -> np.ndarray:
        """``[..., k]`` to ``[..., n]``."""
        return self._encoder(message.astype(np.float32)).numpy().astype(bool)

    @_cpu_only
    def decode(self, llr: np.ndarray) -> np.ndarray:
        """``[words, n]`` values of log P(1)/P(0) to ``[words, k]`` bits."""
        return self._decoder(llr.astype(np.float32)).numpy().astype(bool)


@functools.cache
def _demapper(method: str, constellation: Constellation) -> tuple[Any, int]:
    block = phy().mapping.Demapper(method, constellation=_constellation(constellation), precision="double")
    compiled = framework().compiled_for_one_shape(block)
    piece = max(256, DEMAPPED_DISTANCES // constellation.order)
    with held_stderr():  # before TensorFlow 2.21, XLA announces itself
        compiled(np.zeros(piece, complex), np.ones(piece))
    return compiled, piece


def _constellation(constellation: Constellation) -> Any:
    bits, points = constellation.bits_per_symbol, _tensor(constellation.points)
    return phy().mapping.Constellation("custom", bits, points=points, precision="double")


def _tensor(value: Any) -> Any:
    """A tensor that keeps double precision."""
    return framework().tensor(np.asarray(value))
