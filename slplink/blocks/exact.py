"""The exact optimum as a differentiable function of the channel."""

from typing import Any

import numpy as np

from slplink.blocks.arguments import Tensor, as_constellation, as_slots, batch_shape, ops
from slplink.core.problem import Problem
from slplink.errors import FailedSlotsWarning, warn
from slplink.precoders.constructive.active_set import ActiveSet
from slplink.solvers.sensitivity import channel_gradient

NAME = "blocks.optimum"


@ops.untraced
def optimum(channel: Any, symbols: Any, constellation: Any, threads: int = 1) -> Tensor:
    r"""Return the x of least power, ``[..., Nt]``, whose margins at 0 dB are all met. It has a gradient in the channel.

    For an SINR target, multiply $x$ by $\sqrt{\mathrm{SINR} \cdot \sigma^2}$. A slot that has no solution gets x = 0
    and no gradient, with a warning.

    Args:
        channel, symbols: ``[..., K, Nt]`` and ``[..., K]``. Leading axes broadcast.
        constellation: Sionna's, slplink's, or a name.
        threads: the cores that the solver may use.

    >>> import numpy as np
    >>> from slplink import blocks
    >>> np.asarray(blocks.optimum(2 * np.eye(2), [1, -1], "bpsk")).real
    array([ 0.5, -0.5])
    """
    constellation = as_constellation(constellation)
    solver = ActiveSet(threads=threads)
    channel, symbols = as_slots(channel, symbols)
    x_shape = [*batch_shape(channel.shape[:-2], symbols.shape[:-1], NAME), channel.shape[-1]]

    def solve(H: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
        solution = solver.precode(Problem(H, s, constellation))
        if not solution.ok.all():
            reasons = ", ".join(np.unique(solution.status[~solution.ok]))
            warn(FailedSlotsWarning.text(f"{NAME} returns x = 0 for slots without a solution ({reasons})."))
        return [solution.x * solution.ok[..., None]]

    def differentiate(H: np.ndarray, s: np.ndarray, x_gradient: np.ndarray) -> list[np.ndarray]:
        problem = Problem(H, s, constellation)
        solution = solver.precode(problem)  # again: an x in single precision cannot tell which rows are tight
        return [channel_gradient(problem, solution.x * solution.ok[..., None], x_gradient)]

    def forward(H: Tensor) -> Tensor:
        return ops.call_numpy(solve, [H, symbols], [x_shape], NAME)[0]

    def backward(H: Tensor, x_gradient: Tensor) -> Tensor:
        return ops.call_numpy(differentiate, [H, symbols, x_gradient], [list(H.shape)], NAME)[0]

    symbols = ops.no_gradient(symbols)
    return ops.with_gradient(forward, backward, channel)
