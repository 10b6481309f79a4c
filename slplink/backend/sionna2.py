"""The code that is specific to Sionna 2 and PyTorch. ``sionna1`` defines the same names, and documents them."""

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from slplink.support.arrays import as_array

Tensor = Any
TWISTER_WORDS = 624
TWISTER_OFFSET = 3
"""Where the Mersenne Twister starts in a generator's state, in 64-bit words. A seed and two counters come before it."""

# The process.


def use_one_cpu_thread() -> None:
    torch.set_num_threads(1)


def import_sionna() -> None:
    """Import Sionna and restore PyTorch's generators.

    The first import reseeds them, and the user may have seeded them before.
    """
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        importlib.import_module("sionna.phy")


def start_runtime() -> None:
    """PyTorch needs no start."""


@contextlib.contextmanager
def on_cpu() -> Iterator[None]:
    config = importlib.import_module("sionna.phy").config
    device = config.device
    config.device = "cpu"
    try:
        # The context slows every operation, so it is entered only if needed.
        already_there = torch.get_default_device().type == "cpu"
        with contextlib.nullcontext() if already_there else torch.device("cpu"):
            yield
    finally:
        config.device = device


@contextlib.contextmanager
def seeded(words: np.ndarray) -> Iterator[None]:
    config = importlib.import_module("sionna.phy").config
    of_cpu = [config.torch_rng("cpu"), torch.default_generator]
    # A block keeps the device on which it was built, and a user's channel may have built one on a GPU.
    of_gpus = [config.torch_rng(device) for device in config.available_devices if device != "cpu"]
    of_gpus += torch.cuda.default_generators
    states = [(generator, generator.get_state()) for generator in of_cpu + of_gpus]
    keys = np.random.SeedSequence(words).generate_state(2 * TWISTER_WORDS).reshape(2, -1)
    try:
        for generator, key in zip(of_cpu, keys, strict=True):
            _set_twister(generator, key)
        for number, generator in enumerate(of_gpus):  # they keep all 64 bits of a seed
            generator.manual_seed(np.random.SeedSequence(words, spawn_key=[number]).generate_state(1, np.uint64).item())
        yield
    finally:
        for generator, state in states:
            generator.set_state(state)


def _set_twister(generator: Any, key: np.ndarray) -> None:
    """Set the generator's whole state.

    ``manual_seed`` keeps only 32 bits of a seed, so some chunks of a long run would repeat each other.
    """
    state = generator.manual_seed(0).get_state()
    state.numpy().view(np.uint64)[TWISTER_OFFSET : TWISTER_OFFSET + TWISTER_WORDS] = key
    generator.set_state(state)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, RuntimeError) and "allocate memory" in str(error)


def compiled_for_one_shape(block: Callable[..., Tensor], *examples: np.ndarray) -> Callable[..., Tensor]:
    """Wrap the block without compiling it, since torch.compile would need a C++ compiler and many seconds."""
    return lambda *arrays: block(*map(torch.from_numpy, arrays))


def compiled_for_any_length(block: Callable[..., Tensor], *examples: np.ndarray) -> Callable[..., Tensor]:
    return compiled_for_one_shape(block, *examples)


def compiled_for_rows(block: Callable[..., Tensor], length: int) -> Callable[..., Tensor]:
    return block


# Tensors.

real, imag, conj, exp, where, relu = torch.real, torch.imag, torch.conj, torch.exp, torch.where, torch.relu


def tensor(value: Any) -> Tensor:
    return value.to_dense() if torch.is_tensor(value) else torch.from_numpy(np.array(as_array(value), order="C"))


def array(value: Any) -> np.ndarray:
    return as_array(value)


def is_concrete(value: Tensor) -> bool:
    return not value.is_meta


def outside_graphs() -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext()


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:  # disabling the compiler earlier would import it, which takes seconds
        if torch.compiler.is_compiling():
            return torch.compiler.disable(function)(*args, **kwargs)
        return function(*args, **kwargs)

    return call


def as_complex(value: Any, like: Tensor | None = None) -> Tensor:
    value = tensor(value)
    like = value if like is None else like
    single = like.dtype in (torch.float32, torch.complex64)
    return value.to(like.device, torch.complex64 if single else torch.complex128)


def as_real(value: Any, like: Tensor) -> Tensor:
    return tensor(value).to(like.device, like.dtype.to_real())


def total(value: Tensor) -> Tensor:
    return value.sum(dim=-1)


def argmin(value: Tensor) -> Tensor:
    return value.argmin(dim=-1)


def take(value: Tensor, indices: Any) -> Tensor:
    return value[..., indices]


def interleave(first: Tensor, second: Tensor) -> Tensor:
    return torch.stack([first, second], dim=-1).flatten(-2)


def product(matrix: Tensor, vector: Tensor, adjoint: bool = False) -> Tensor:
    # Unlike matmul, einsum does not copy a matrix that many vectors share.
    if adjoint:
        return torch.einsum("...kn,...k->...n", matrix, vector.conj()).conj().resolve_conj()
    return torch.einsum("...kn,...n->...k", matrix, vector)


def no_gradient(value: Tensor) -> Tensor:
    return value.detach()


# NumPy code inside a tensor program.


@untraced
def call_numpy(
    function: Callable[..., Any], inputs: list[Tensor], shapes: list[list[int | None]], name: str
) -> list[Tensor]:
    first = inputs[0]
    outputs = function(*map(array, inputs))
    return [torch.from_numpy(np.asarray(each)).to(first.device, first.dtype) for each in outputs]


def with_gradient(
    forward: Callable[[Tensor], Tensor], backward: Callable[[Tensor, Tensor], Tensor], value: Tensor
) -> Tensor:
    return _GivenGradient.apply(value, forward, backward)


class _GivenGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, value: Tensor, forward: Callable[..., Tensor], backward: Callable[..., Tensor]) -> Tensor:
        context.save_for_backward(value)
        context.rule = backward
        return forward(value)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.rule(*context.saved_tensors, gradient), None, None


# Networks.


class Layer(torch.nn.Module):
    def parameter(self, name: str, values: np.ndarray) -> Tensor:
        return torch.nn.Parameter(torch.tensor(values, dtype=torch.get_default_dtype()))


def layer_class() -> type:
    return Layer


def storable(*arguments: str) -> Callable[[Any], Any]:
    return lambda cls: cls


def beside(model: Any, value: Tensor) -> Tensor:
    parameter = next(model.parameters(), None) if isinstance(model, torch.nn.Module) else None
    return value if parameter is None else value.to(parameter.device)


@contextlib.contextmanager
def inference(model: Any) -> Iterator[None]:
    """Run a model without gradients, without dropout, and without updating the statistics of batch normalisation."""
    modes = {part: part.training for part in model.modules()} if isinstance(model, torch.nn.Module) else {}
    try:
        for part in modes:
            part.training = False
        with torch.no_grad():
            yield
    finally:
        for part, mode in modes.items():
            part.training = mode
