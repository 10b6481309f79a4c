"""Beampatterns of a half-wavelength linear array, and their distance from a desired one."""

import functools
import itertools
from collections.abc import Sequence
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from slplink.core.curve import Curve
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.errors import InputError, UnsupportedError, unknown
from slplink.support.arrays import as_array, finite, frozen
from slplink.support.number_syntax import Number, Sweep

ANGLES_DEG = frozen(np.arange(-90.0, 91.0))
"""The angles at which every pattern is sampled, measured from broadside."""
DESIRED_PATTERN = "desired_pattern"
"""The key of the desired pattern, ``[..., 181]``, in a problem's context."""
DEFAULT_BEAMS_DEG, DEFAULT_WIDTH_DEG = (-40.0, 0.0, 40.0), 10.0
MIRRORED_ANGLES = "mirrored_angles"
"""A problem's context has this key if its desired pattern, and the results, use the a^H x convention."""
BeamConvention = Literal["hermitian", "transpose"]
"""Whether the field towards theta is a(theta)^H x or a(theta)^T x. Each pattern is the other's mirror image."""
PATTERNS_AT_ONCE = 2**13
"""The most beampatterns that are held in memory. Each has 181 complex values."""


class SensingKeys(BaseModel):
    """The keys that sensing adds to a scenario."""

    model_config = ConfigDict(defer_build=True)
    beams_deg: Sweep[Annotated[float, Field(ge=-90, le=90)]] | None = Field(
        None,
        description="the directions of the radar's beams. With this key, the run measures each scheme's beampattern",
    )
    beam_width_deg: Number[Annotated[float, Field(ge=1, le=180)]] | None = Field(
        None, description="the width of those beams (10)"
    )
    beam_convention: BeamConvention | None = Field(
        None, description="the field at an angle: a^T x as in Sionna (transpose, the default), or a^H x (hermitian)"
    )

    def sensing_context(self) -> dict[str, np.ndarray]:
        for key in ("beam_width_deg", "beam_convention"):
            if getattr(self, key) and not self.beams_deg:
                raise InputError(f"{key} needs beams_deg.")
        if not self.beams_deg:
            return {}
        desired = beams(self.beams_deg, self.beam_width_deg or DEFAULT_WIDTH_DEG)
        if self.beam_convention == "hermitian":
            return {DESIRED_PATTERN: desired, MIRRORED_ANGLES: np.array(True)}
        return {DESIRED_PATTERN: desired}


def beams(centres_deg: Sequence[float] = DEFAULT_BEAMS_DEG, width_deg: float = DEFAULT_WIDTH_DEG) -> np.ndarray:
    """Return a desired pattern, ``[181]``: 1 within half the width of a centre, and 0 elsewhere.

    Args:
        centres_deg: the directions from broadside, -90 to 90. Entry i of the pattern is the angle i - 90 degrees.
        width_deg: the width of each beam.

    >>> import slplink
    >>> slplink.beams([30], width_deg=4).nonzero()[0] - 90
    array([28, 29, 30, 31, 32])
    """
    centres = finite("centres_deg", centres_deg, float).reshape(-1)
    width_deg = as_array(width_deg).item()
    if not len(centres) or np.abs(centres).max() > 90 or not 1 <= width_deg <= 180:
        raise InputError("beams need centres from -90 to 90 degrees, and a width from 1 to 180.")
    return (np.abs(ANGLES_DEG[:, None] - centres) <= width_deg / 2).any(axis=1).astype(float)


@functools.lru_cache(maxsize=8)
def steering(antennas: int) -> np.ndarray:
    """Return the signal that points at each angle, ``[181, Nt]``. Its entry n is exp(-j pi n sin theta)."""
    return frozen(np.exp(-1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), np.arange(antennas))))


def beampattern(x: ArrayLike, convention: BeamConvention = "transpose") -> np.ndarray:
    r"""Return $|a(\theta)^T x|^2 / \|x\|^2$, ``[..., 181]``.

    This is the gain relative to a single antenna that sends the same power. A silent slot has the gain 0.

    Args:
        x: ``[..., Nt]``, on a linear array with half-wavelength spacing. Entry i of the answer is the angle
            i - 90 degrees.
        convention: "transpose" suits channels whose row for a user at the angle $\theta$ is $a(\theta)^T$, as in Sionna
            and in all built-in models. If that row is $a(\theta)^H$, "hermitian" gives $|a(\theta)^H x|^2 / \|x\|^2$.

    >>> import slplink
    >>> print(slplink.beampattern([1, 1, 1, 1])[90])  # at broadside
    4.0
    """
    if convention not in get_args(BeamConvention):
        raise unknown("convention", str(convention), get_args(BeamConvention))
    x = as_array(x, complex)
    vectors = steering(x.shape[-1])
    field = x @ (vectors.conj() if convention == "transpose" else vectors).T
    spent = power(x)[..., None]
    return (field.real**2 + field.imag**2) / np.where(spent > 0, spent, 1)


def pattern_error(pattern: np.ndarray, desired: np.ndarray) -> np.ndarray:
    """Return the mean over the angles of (alpha desired - pattern)^2, at the best alpha of each pattern."""
    alpha = np.vecdot(pattern, desired) / np.vecdot(desired, desired)
    return np.mean((alpha[..., None] * desired - pattern) ** 2, axis=-1)


def desired_pattern(problem: Problem) -> np.ndarray:
    """Return the desired pattern from the problem's context, with the channel's leading axes.

    It is in the convention of ``beampattern``. If there is none, return ``beams()``.
    """
    if DESIRED_PATTERN not in problem.context:
        return beams()
    desired = problem.context[DESIRED_PATTERN]
    on_grid = desired.shape[problem.channel.ndim - 2 :] == ANGLES_DEG.shape and desired.dtype.kind != "c"
    if not on_grid or (desired < 0).any() or not desired.any(axis=-1).all():
        raise UnsupportedError(
            f"context[{DESIRED_PATTERN!r}] must hold {len(ANGLES_DEG)} powers for each channel, one for each degree "
            "from -90 to 90. No power may be negative, and at least one must be positive."
        )
    return desired[..., :: -1 if MIRRORED_ANGLES in problem.context else 1].astype(float)


def sensing_metrics(problem: Problem, solution: Solution) -> dict[str, np.ndarray | Curve]:
    """Return the mean pattern and the mean error of each realization.

    The error of a silent slot is undefined, so a realization with such a slot has NaN as its mean error.
    """
    if DESIRED_PATTERN not in problem.context:
        return {}
    x, desired = solution.x, desired_pattern(problem)
    count, length = x.shape[:2]
    patterns, errors = np.zeros((count, len(ANGLES_DEG))), np.zeros(count)
    step = max(PATTERNS_AT_ONCE // length, 1)
    for first, first_slot in itertools.product(range(0, count, step), range(0, length, PATTERNS_AT_ONCE)):
        blocks = slice(first, first + step)
        signals = x[blocks, first_slot : first_slot + PATTERNS_AT_ONCE]
        pattern = beampattern(signals)
        patterns[blocks] += pattern.sum(axis=1)
        errors[blocks] += np.where(signals.any(axis=-1), pattern_error(pattern, desired[blocks]), np.nan).sum(axis=1)
    if MIRRORED_ANGLES in problem.context:
        patterns = patterns[:, ::-1]
    return {"beampattern": Curve("angle_deg", ANGLES_DEG, patterns / length), "pattern_error": errors / length}
