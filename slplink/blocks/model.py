"""A trained network as a precoder."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from slplink.blocks.arguments import ops
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError, PrecoderError
from slplink.precoders.batched import BatchPrecoder

ENTRIES_AT_ONCE = 2**22
"""The most channel entries in one call of the model. Each slot has its own copy of the channel there."""


class ModelPrecoder(BatchPrecoder):
    """A Keras or PyTorch model, or any function of tensors, as a batched scheme.

    ``model(channel, symbols)`` gets complex tensors ``[B, K, Nt]`` and ``[B, K]``, and returns x at 0 dB, complex,
    ``[B, Nt]``. This x is scaled to the target. The model runs in inference mode, and is not changed.

    Args:
        model: anything that can be called in this way.
        precision: of the tensors, "single" or "double".

    >>> import slplink
    >>> scheme = slplink.blocks.ModelPrecoder(lambda channel, symbols: symbols)
    >>> scheme.precode(slplink.Problem([[1, 0], [0, 1]], [1, -1], slplink.PSK(2), sinr_db=20)).x.real
    array([ 10., -10.])
    """

    homogeneous = True

    def __init__(self, model: Callable[[Any, Any], Any], precision: Literal["single", "double"] = "single") -> None:
        if not callable(model) or isinstance(model, type):
            raise InputError(f"ModelPrecoder takes a model that is called with (channel, symbols), not {model!r}.")
        if precision not in ("single", "double"):
            raise InputError(f"precision = {precision!r}: must be 'single' or 'double'.")
        self.model, self.precision = model, precision

    def solve_batch(self, problem: Problem) -> Solution:
        # A user with a higher target is a user with a weaker channel.
        amplitude = problem.amplitude.max()
        weights = (amplitude / problem.amplitude)[:, None]
        x = np.zeros((math.prod(problem.batch_shape), problem.antennas), complex)
        size = max(1, ENTRIES_AT_ONCE // (problem.users * problem.antennas))
        for start in range(0, len(x), size):
            where = np.arange(start, min(start + size, len(x)))
            slots = problem.slots_at(where)
            x[where] = self._answer(slots.channel * weights, slots.symbols)
        return Solution(amplitude * x.reshape(*problem.batch_shape, problem.antennas))

    def _answer(self, channel: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        dtype = np.complex64 if self.precision == "single" else np.complex128
        inputs = [ops.beside(self.model, ops.tensor(each.astype(dtype))) for each in (channel, symbols)]
        with ops.inference(self.model):
            x = ops.array(self.model(*inputs))
        expected = (len(channel), channel.shape[-1])
        if x.shape != expected or x.dtype.kind != "c":
            raise PrecoderError(f"the model returned {x.dtype} of shape {x.shape}; expected complex, {expected}.")
        return x

    @property
    def _shown_as(self) -> dict[str, str]:
        return {"model": getattr(self.model, "__name__", type(self.model).__name__).strip("<>")}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown_as['model']})"
