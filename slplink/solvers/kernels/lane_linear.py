"""What ``linear`` does, for one small slot in each lane."""

import numpy as np

from slplink.core.problem import LEAST_GAIN
from slplink.solvers.kernels import lanes
from slplink.solvers.kernels.jit import kernel
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch
from slplink.solvers.kernels.vector_arrays import lanes_to_rows, new_vectors, rows_to_lanes
from slplink.solvers.kernels.vectors import LANES, in_lane, inner


@kernel
def invert_channel(batch: Batch, out: Answers, ridge: np.ndarray, allowed_miss: float, fit: np.ndarray) -> None:
    K, N = batch.channels.shape[1:]
    group, ridges = lanes.new_group(K, N), new_vectors((K,), np.float64)
    targets, u, x = (
        new_vectors((K, 1), np.complex128),
        new_vectors((K,), np.complex128),
        new_vectors((N,), np.complex128),
    )
    H, W = group.H, group.W
    regular = True
    for number in range(lanes.count_groups(batch)):
        if lanes.load_group(batch, number, group):
            rows_to_lanes(ridge, group.channels, ridges)
            lanes.gram(H, W)
            for k in range(K):
                W[k, k] += ridges[k]
            regular = lanes.factor(W)
        lanes.load_targets(batch, group, targets)
        for k in range(K):
            u[k] = targets[k, 0]
        lanes.solve_factored(W, u)
        lanes.adjoint(H, u, x)
        solved, match, size = regular, 0.0, 0.0
        for k in range(K):
            y, target = lanes.received(H, k, x), targets[k, 0]
            solved &= inner(y - target, y - target) <= allowed_miss**2 * inner(target, target)
            match, size = match + inner(target, y), size + inner(target, target)
        lanes_to_rows(out.x, group.slots, x)
        solved, gain = solved & (match > LEAST_GAIN * size) & (match < np.inf), match / size
        for lane in range(LANES):
            if in_lane(solved, lane):
                out.status.flat[group.slots[lane]], fit.flat[group.slots[lane]] = SOLVED, in_lane(gain, lane)
