"""A front end's set inside the kernels. Amplitudes are in units of sqrt(P / Nt)."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.slots import energy

DISC, CIRCLE, GRID, POINTS, OWN = range(5)
"""What one antenna can send. With OWN, a Python function projects the whole signal."""
FAR = 1e7
"""A point this many times the set's size away projects onto the set's farthest point in its direction."""
POWER_STEPS = 40
POWER_TOLERANCE = 1e-6


class Limits(NamedTuple):
    """The signals whose entries an antenna can send, and whose mean of |x|^2 is at most ``mean_power``."""

    mean_power: float
    kind: int
    convex: bool
    reach: float  # the radius of a DISC or a CIRCLE, or the outermost level of a GRID
    step: float  # between the levels of a GRID
    points: np.ndarray  # of POINTS
    corners: np.ndarray  # of the convex hull of POINTS, or of an OWN set that is not convex; counterclockwise
    outward: np.ndarray  # the unit normal of the edge from each corner to the next
    outermost: bool  # whether all values that an antenna can send have the same amplitude
    callback: int  # with OWN: the address of a C function that projects the signal it is given, in place
    group_starts: np.ndarray  # if not empty, the only limits are equal shares of the power for these groups


@intrinsic
def _call(_context: Any, address: Any, signal: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, values[1]).data
        function = builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t]).as_pointer())
        builder.call(function, [builder.bitcast(data, cgutils.voidptr_t)])
        return context.get_dummy_value()

    return types.void(address, signal), generate


@rule
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@rule
def times(factor: float, z: complex) -> complex:
    """Return factor z. Numba's own product would treat the real factor as a complex number."""
    return complex(factor * z.real, factor * z.imag)


@rule
def inner(a: complex, b: complex) -> float:
    """Return Re(conj(a) b)."""
    return a.real * b.real + a.imag * b.imag


@rule
def onto_polygon(limits: Limits, z: complex) -> complex:
    """Project z onto the convex polygon of ``limits.corners``.

    The nearest point lies on the edge for which z is farthest outside the edge's line.
    """
    corners, chosen, farthest = limits.corners, 0, -np.inf
    for i in range(len(corners)):
        beyond = inner(limits.outward[i], z - corners[i])
        chosen, farthest = (i if beyond > farthest else chosen), max(beyond, farthest)
    start = corners[chosen]
    edge = corners[chosen + 1 if chosen + 1 < len(corners) else 0] - start
    foot = start + times(min(max(inner(edge, z - start) / squared(edge), 0.0), 1.0), edge)
    return z if farthest <= 0 and len(corners) > 2 else foot


@rule
def nearest_level(limits: Limits, value: float) -> float:
    """Return the nearest odd multiple of step / 2, up to the reach."""
    return min(max((np.floor(value / limits.step) + 0.5) * limits.step, -limits.reach), limits.reach)


@rule
def nearest_point(points: np.ndarray, z: complex, other_than: complex) -> complex:
    nearest, least = points[0], np.inf
    for point in points:
        distance = inner(point, point - 2 * z)
        if distance < least and point != other_than:
            nearest, least = point, distance
    return nearest


@rule
def onto_entries(limits: Limits, scale: float, v: np.ndarray, x: np.ndarray, relaxed: bool) -> None:
    """x = the values nearest to scale v that the antennas can send or, if ``relaxed``, in their convex hull."""
    reach = limits.reach
    if limits.kind == DISC or (limits.kind == CIRCLE and relaxed):
        for n in range(len(x)):
            x[n] = times(min(scale, reach / np.sqrt(squared(v[n]) + 1e-300)), v[n])
    elif limits.kind == CIRCLE:
        for n in range(len(x)):
            x[n] = times(reach / np.sqrt(squared(v[n])), v[n]) if squared(v[n]) > 0 else reach
    elif limits.kind == GRID and relaxed:
        for n in range(len(x)):
            x[n] = complex(min(max(scale * v[n].real, -reach), reach), min(max(scale * v[n].imag, -reach), reach))
    elif limits.kind == GRID:
        for n in range(len(x)):
            x[n] = complex(nearest_level(limits, scale * v[n].real), nearest_level(limits, scale * v[n].imag))
    elif relaxed and not limits.convex:
        for n in range(len(x)):
            x[n] = onto_polygon(limits, times(scale, v[n]))
    elif limits.kind == POINTS:
        for n in range(len(x)):
            x[n] = nearest_point(limits.points, times(scale, v[n]), np.inf)
    else:
        for n in range(len(x)):
            x[n] = times(scale, v[n])
        _call(limits.callback, x)


@rule
def onto_groups(starts: np.ndarray, budget: float, v: np.ndarray, x: np.ndarray) -> None:
    """Scale down each group of antennas that exceeds its share of the budget."""
    share = budget / (len(starts) - 1)
    for g in range(len(starts) - 1):
        scale = min(np.sqrt(share / (energy(v[starts[g] : starts[g + 1]]) + 1e-300)), 1.0)
        for n in range(starts[g], starts[g + 1]):
            x[n] = times(scale, v[n])


@rule
def onto_set(limits: Limits, v: np.ndarray, x: np.ndarray, relaxed: bool) -> float:
    """Apply ``onto_entries`` with the largest scale up to 1 that meets the power limit, and return that scale.

    A multiplier on the power acts as such a scale, so for a convex set this is the projection.
    """
    budget = limits.mean_power * len(x)
    if len(limits.group_starts):
        onto_groups(limits.group_starts, budget, v, x)
        return 1.0
    low, low_power, high = 0.0, 0.0, 1.0  # a bracket on the squared scale
    trial, last = 1.0, False
    rounding = 5e-7 if limits.kind == OWN else 1e-12  # a custom projection may work in single precision
    for step in range(POWER_STEPS):
        onto_entries(limits, np.sqrt(trial), v, x, relaxed)
        if limits.outermost or last:
            break
        power = energy(x)
        if power > budget * (1 + rounding):
            high, guess = trial, budget / energy(v) if step == 0 else 0.0
        elif step == 0 or power >= budget * (1 - POWER_TOLERANCE):
            break
        else:  # under clipping the secant from below stays below, and converges fast
            guess = trial + (budget - power) * (trial - low) / (power - low_power)
            low, low_power = trial, power
        last = step == POWER_STEPS - 2 or low > high * (1 - POWER_TOLERANCE)
        if last:
            trial = low
        elif low < guess < high:
            trial = guess
        else:
            trial = np.sqrt(low * high) if low > 0 else high / 4
    return np.sqrt(trial)


@rule
def support(limits: Limits, c: np.ndarray, far: np.ndarray, x: np.ndarray) -> float:
    """Return an upper bound on Re(c^H x) over the set. ``far`` and ``x`` are overwritten.

    For any s, the entries nearest to s c maximise Re(c^H x) - |x|^2 / 2s. Adding the budget over 2s gives the bound.
    """
    if len(limits.group_starts):
        total, starts = 0.0, limits.group_starts
        for g in range(len(starts) - 1):
            total += np.sqrt(energy(c[starts[g] : starts[g + 1]]) * limits.mean_power * len(c) / (len(starts) - 1))
        return total
    size = np.sqrt(energy(c) / len(c))
    if not size > 0:
        return 0.0
    for n in range(len(c)):
        far[n] = times(FAR / size, c[n])
    relaxed = limits.kind != OWN  # the corners of an OWN set are only samples
    s = onto_set(limits, far, x, relaxed) * FAR / size
    total = 0.0
    for n in range(len(c)):
        total += inner(c[n], x[n])
    return total + (limits.mean_power * len(x) - energy(x)) / (2 * s)
