"""Sionna's blocks as the chain uses them, the same for Sionna 1 and 2. Inputs and outputs are NumPy arrays."""

import contextlib
import functools
import math
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from slplink.backend.loading import framework, held_stderr, phy, running_framework
from slplink.errors import InputError
from slplink.modulation.constellations import Constellation

DETECTED_PIECES = (2**12, 2**14, 2**16)
DETECTED_DISTANCES = 2**19
"""The most distances in one call for hard decisions.

Hard decisions are so fast that the overhead of a call matters. Within this limit, each call uses the smallest size in
``DETECTED_PIECES`` that holds its symbols.
"""
ENCODED_BITS = 2**16
"""The most bits that one call of the encoder produces."""


@contextlib.contextmanager
def on_cpu() -> Iterator[None]:
    """Run the operations in this context on the CPU, since a GPU draws different numbers from the same seed."""
    with running_framework().on_cpu():
        yield


@contextlib.contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[np.random.Generator]:
    """Seed the global generators of Sionna, NumPy and Python, and restore their states afterwards.

    The context yields a separate NumPy generator from the same seed.
    """
    running_framework()
    config = phy().config
    legacy: Any = np.random  # the functions that share one global state
    pythons = (random, config.py_rng)
    python_states = [each.getstate() for each in pythons]
    numpy_state = legacy.get_state(legacy=False)
    array_state = config.np_rng.bit_generator.state
    words = seed.generate_state(9, np.uint64)  # the first three are for the tensors
    array_words = words[3:5]
    numpy_words = words[5:7]
    python_words = words[7:]
    try:
        config.np_rng.bit_generator.state = np.random.PCG64(array_words).state
        legacy.seed(numpy_words.view(np.uint32))
        for each, word in zip(pythons, python_words, strict=True):
            each.seed(int(word))
        with seeded_tensors(seed):
            yield np.random.default_rng(seed)
    finally:
        config.np_rng.bit_generator.state = array_state
        legacy.set_state(numpy_state)
        for each, state in zip(pythons, python_states, strict=True):
            each.setstate(state)


def seeded_tensors(seed: np.random.SeedSequence) -> contextlib.AbstractContextManager[None]:
    """Seed only what ``random_bits`` and ``gaussian_noise`` need. This takes far less time than ``seeded``."""
    return running_framework().seeded(seed.generate_state(3, np.uint64))


@on_cpu()
def random_bits(shape: tuple[int, ...]) -> np.ndarray:
    count = np.array(math.prod(shape))
    bits = _source()(count)
    return bits.numpy().astype(bool).reshape(shape)


@on_cpu()
def gaussian_noise(shape: tuple[int, ...], variance: float) -> np.ndarray:
    """Draw independent CN(0, variance) values."""
    silence = np.zeros(math.prod(shape), complex)
    noise = _awgn()(silence, np.array(variance, float))
    return noise.numpy().reshape(shape)


@on_cpu()
def flat_fading(count: int, users: int, antennas: int, correlation: Any = None) -> np.ndarray:
    """Draw Rayleigh channels, ``[count, K, Nt]``. ``correlation`` is a Sionna model, as from ``kronecker_model``."""
    entries = _fading()(np.array(count * users * antennas))
    return correlated(entries.numpy().reshape(count, users, antennas), correlation)


@on_cpu()
def correlated(channel: np.ndarray, correlation: Any) -> np.ndarray:
    """Apply the correlation of a Sionna model, if there is one, to independent entries, ``[count, K, Nt]``."""
    if correlation is None:
        return channel
    return framework().array(correlation(_tensor(channel)))


@on_cpu()
def kronecker_model(*ends: Sequence[tuple[float, int]]) -> Any:
    """Return Sionna's model of a correlation that falls exponentially with distance, at the transmitter and the users.

    Each end is a Kronecker product of such correlations. Each of those is given by its base and its size.
    """

    def matrix(factors: Sequence[tuple[float, int]]) -> Any:
        if not any(base for base, _ in factors):
            return None
        each = (phy().channel.exp_corr_mat(_tensor(complex(base)), size, precision="double") for base, size in factors)
        return _tensor(functools.reduce(np.kron, map(framework().array, each)))

    return phy().channel.KroneckerModel(*map(matrix, ends), precision="double")


@on_cpu()
def map_bits(constellation: Constellation, bits: np.ndarray) -> np.ndarray:
    """Map bits, ``[..., bits per symbol]``, to constellation points, ``[...]``."""
    rows = np.array(bits, bool).reshape(-1, constellation.bits_per_symbol)
    return _mapper(constellation)(rows).numpy().reshape(bits.shape[:-1])


@on_cpu()
def nearest_points(points: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the index of the point that is nearest to each value. The number of points must be a power of two."""
    piece = next((size for size in DETECTED_PIECES if size >= y.size), DETECTED_PIECES[-1])
    piece = min(piece, max(DETECTED_DISTANCES // len(points), 1))
    demapper = _symbol_demapper(tuple(points.tolist()), piece)
    return _in_pieces(demapper, piece, y.ravel()).reshape(y.shape)


def _in_pieces(block: Any, piece: int, *inputs: np.ndarray) -> np.ndarray:
    """Call a block on pieces of the inputs, and return its output with a row for each entry.

    Pieces of one size stay in the cache, and need only one graph.
    """
    size = len(inputs[0])
    filling = -size % piece if size else piece  # an empty input also takes one piece, to give the output its width
    padded = [np.concatenate([each, np.ones((filling, *each.shape[1:]), each.dtype)]) for each in inputs]
    pieces = ([each[start : start + piece] for each in padded] for start in range(0, size + filling, piece))
    outputs = [block(*arguments).numpy().reshape(piece, -1) for arguments in pieces]
    return np.concatenate(outputs)[:size]


class LDPCCodec:
    """The encoder and decoder of the 5G LDPC code with k message bits in n, and its bit interleaver."""

    @on_cpu()
    def __init__(self, k: int, n: int, iterations: int, bits_per_symbol: int | None = None) -> None:
        ldpc = phy().fec.ldpc
        self._encoder = ldpc.LDPC5GEncoder(k, n, num_bits_per_symbol=bits_per_symbol, precision="single")
        self._k, self._n, self._iterations = k, n, iterations

    @functools.cached_property
    def _encode_words(self) -> tuple[Any, int]:
        """The compiled encoder, and the number of words that it takes."""
        words = max(ENCODED_BITS // self._n, 1)
        return _compiled(self._encoder, np.zeros((words, self._k), np.float32)), words

    @functools.cached_property
    def _decoder(self) -> Any:
        # For speed the decoder prunes the checks of the parity bits that are not sent. If pruning is on and
        # there is no such check, it drops the whole matrix.
        encoder = self._encoder
        parity_bits = encoder.n_ldpc - encoder.k_ldpc
        punctured_message_bits = 2 * encoder.z
        sent_parity_bits = self._n - (self._k - punctured_message_bits)
        prune = bool(sent_parity_bits < parity_bits)
        decoder = phy().fec.ldpc.LDPC5GDecoder(encoder, num_iter=self._iterations, prune_pcm=prune, precision="single")
        return framework().compiled_for_rows(decoder, self._n)

    def parity_checks(self) -> tuple[Any, int, int]:
        """Return the parity-check matrix (sparse, CSR), the lifting size Z, and the message length with filler bits."""
        return self._encoder.pcm.tocsr(), int(self._encoder.z), int(self._encoder.k_ldpc)

    @on_cpu()
    def encode(self, message: np.ndarray) -> np.ndarray:
        """Encode messages, ``[..., k]``, into codewords, ``[..., n]``."""
        if message.shape[-1:] != (self._k,):
            raise InputError(f"a message has {self._k} bits, and these have the shape {message.shape}.")
        codewords = _in_pieces(*self._encode_words, message.reshape(-1, self._k).astype(np.float32))
        return codewords.astype(bool).reshape(*message.shape[:-1], self._n)

    @on_cpu()
    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode ``[words, n]`` values of log P(1)/P(0) to ``[words, k]`` bits."""
        return self._decoder(llr.astype(np.float32)).numpy().astype(bool)


# Each block is built and compiled once, for flat arrays of any length. Random numbers come in the same order as for
# the array's own shape.


@functools.cache
def _source() -> Any:
    block = phy().mapping.BinarySource(precision="single")
    return framework().compiled_for_any_length(lambda count: block([count]), np.array(1))


@functools.cache
def _awgn() -> Any:
    block = phy().channel.AWGN(precision="double")
    return framework().compiled_for_any_length(block, np.zeros(1, complex), np.array(1.0))


@functools.cache
def _fading() -> Any:
    block = phy().channel.GenerateFlatFadingChannel(1, 1, precision="double")
    return framework().compiled_for_any_length(block, np.array(1))


@functools.lru_cache(maxsize=64)
def _mapper(constellation: Constellation) -> Any:
    block = phy().mapping.Mapper(constellation=_constellation(constellation.points), precision="double")
    return framework().compiled_for_any_length(block, np.zeros((1, constellation.bits_per_symbol), bool))


@functools.lru_cache(maxsize=64)
def _symbol_demapper(points: tuple[complex, ...], piece: int) -> Any:
    array = np.array(points)
    block = phy().mapping.SymbolDemapper(constellation=_constellation(array), hard_out=True, precision="double")
    ops = framework()
    noise_variance = _tensor(1.0)  # hard decisions do not depend on it
    return _compiled(lambda y: block(ops.as_complex(y), noise_variance), np.zeros(piece, array.dtype))


def _compiled(block: Any, *examples: np.ndarray) -> Any:
    compiled = framework().compiled_for_one_shape(block, *examples)
    with held_stderr():  # before TensorFlow 2.21, XLA announces itself
        compiled(*examples)
    return compiled


def _constellation(points: np.ndarray) -> Any:
    bits = len(points).bit_length() - 1
    return phy().mapping.Constellation("custom", bits, points=_tensor(points.astype(complex)), precision="double")


def _tensor(value: Any) -> Any:
    """Return a tensor that keeps double precision."""
    return framework().tensor(np.asarray(value))
