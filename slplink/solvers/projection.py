"""The nearest signal that meets the constraints: the inner step of joint designs."""

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem, propagate
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.solvers.pivoting import nearest
from slplink.support.arrays import finite

MAX_CONDITION = 1e12
"""The largest condition number of a weight. Above it, the change of variables would lose too much accuracy."""


def project(
    problem: Problem, reference: ArrayLike, weight: ArrayLike | None = None, *, start: Solution | None = None
) -> Solution:
    """Return the exact minimiser of $(x - r)^H W (x - r)$, with each user's point in its constructive region.

    The slots of a coherence block share one factorisation, unless their weights differ. The power budget and the
    front end are ignored. For a slot with no feasible x, the signal is zero and the status gives the reason.

    Args:
        problem: the slots, with ``batch_shape`` in front of each shape below.
        reference: r, ``[..., Nt]``. Its leading axes broadcast to the problem's ``batch_shape``.
        weight: W, which is a positive number, a positive diagonal ``[Nt]``, or Hermitian positive definite matrices
            ``[..., Nt, Nt]``. By default the identity.
        start: an earlier answer for the same slots. It saves time if few constraints have changed from tight to
            slack or back, and never changes the answer.

    Returns:
        A solution whose multipliers l satisfy 2 W (x - r) = A'l.

    >>> import slplink
    >>> problem = slplink.Problem([[1, 0], [0, 1]], [1, -1], slplink.PSK(2))
    >>> slplink.project(problem, [3 + 1j, 0.5]).x
    array([ 3.+1.j, -1.+0.j])
    """
    if not isinstance(problem, Problem):
        raise InputError(f"project takes a slplink.Problem, not {type(problem).__name__}.")
    reference = _reference(problem, reference)
    multipliers = None if start is None else _multipliers(problem, start)
    if weight is None:
        return nearest(problem, reference, multipliers)
    # With W = F^H F, the distance is the Euclidean distance between Fx and Fr.
    weight = finite("weight", weight, complex)
    if weight.ndim < 2:
        factor = _diagonal_factor(problem, weight)
        solution = nearest(problem.with_channel(problem.channel / factor), reference * factor, multipliers)
        solution.x = solution.x / factor
    else:
        factor = _factor(problem, weight)
        inverse = np.linalg.inv(factor)
        solution = nearest(problem.with_channel(problem.channel @ inverse), propagate(factor, reference), multipliers)
        solution.x = propagate(inverse, solution.x)
    return solution


def _reference(problem: Problem, given: ArrayLike) -> np.ndarray:
    reference = finite("reference", given, complex)
    shape = (*problem.batch_shape, problem.antennas)
    if reference.shape == shape:
        return reference
    if reference.shape[-1:] not in ((), shape[-1:]) or not _broadcasts(reference.shape, shape):
        raise InputError(f"reference has shape {reference.shape}; expected {shape}, one entry per antenna.")
    return np.broadcast_to(reference, shape)


def _multipliers(problem: Problem, start: Solution) -> np.ndarray:
    shape = (*problem.batch_shape, 2 * problem.users)
    if not isinstance(start, Solution) or start.multipliers is None:
        raise InputError("start must be a Solution with multipliers, such as an earlier answer of project.")
    if start.multipliers.shape != shape:
        raise InputError(f"start has multipliers of shape {start.multipliers.shape}; expected {shape}.")
    return start.multipliers


def _diagonal_factor(problem: Problem, weight: np.ndarray) -> np.ndarray:
    if weight.shape not in ((), (problem.antennas,)):
        raise InputError(f"weight has shape {weight.shape}: a diagonal needs one entry per antenna.")
    if weight.imag.any() or not weight.real.min() * MAX_CONDITION > max(weight.real.max(), 0):
        raise InputError(f"weight must be positive, and its entries within a factor of {MAX_CONDITION:g}.")
    return np.sqrt(weight.real)


def _factor(problem: Problem, weight: np.ndarray) -> np.ndarray:
    square = (problem.antennas, problem.antennas)
    if weight.shape[-2:] != square or not _broadcasts(weight.shape[:-2], problem.batch_shape):
        raise InputError(
            f"weight has shape {weight.shape}: give one diagonal, or matrices {square} whose leading axes "
            f"broadcast to {problem.batch_shape}."
        )
    size = np.abs(weight).max(axis=(-2, -1), keepdims=True)
    if (np.abs(weight - weight.conj().mT) > 1e-6 * size).any():  # allows for single precision
        raise InputError("weight must be Hermitian.")
    refusal = InputError("weight must be positive definite: add a small multiple of the identity.")
    try:
        factor = np.linalg.cholesky(weight, upper=True)
    except np.linalg.LinAlgError:
        raise refusal from None
    if (factor.diagonal(axis1=-2, axis2=-1).real ** 2 * MAX_CONDITION < size[..., 0]).any():
        raise refusal
    return factor


def _broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return len(shape) <= len(to) and all(size in (1, full) for size, full in zip(shape[::-1], to[::-1], strict=False))
