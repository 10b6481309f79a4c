"""What comes out of the chain."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.power_groups import GroupLimit
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, is_limited
from slplink.link.draw import Draw
from slplink.link.emission import Emission

_ARRAYS = (
    *("received", "noise_variance", "margins", "detected", "decoded", "apex", "decoder_variance"),
    *("gain_error", "pilot_energy", "noisy_points"),
)
"""The fields of an outcome that may have an axis for the realizations."""


@dataclass(frozen=True)
class Outcome:
    r"""The result of sending a draw with one precoder at one SINR or SNR.

    On a wideband link, L counts the slots of all subcarriers, OFDM symbol after OFDM symbol. The channel is then
    ``[R, F, K, Nt]``, and ``solution.samples`` holds the time samples.

    Attributes:
        draw: what was drawn: the true ``channel``, ``[R, 1, K, Nt]``, the ``bits``, ``[R, L, K, bits per symbol]``, the
            ``message`` and the ``noise``.
        solution, seconds: what the antennas sent, with x as ``[R, L, Nt]``, and the precoder's time.
        received: ``[R, L, K]``, noiseless, in the constellation's units.
        noise_variance: in the same units: ``[R, L, 1]``, or ``[R, L, K]`` if the users' units differ.
        decoder_variance: what ``Receiver.decode`` was told. On a coded link it includes interference and distortion.
        margins: ``[R, L, 2K]``, Ax / b on the true channel.
        detected, decoded: the receiver's estimates of ``draw.bits`` and, with a code, ``draw.message``.
        nearest_point: whether the expected BER applies: the labels of the nearest point, in Gaussian noise.
        apex: ``[R, L, 1]`` or 1: where the regions start, as a multiple of the nominal points.
        front_end: the one that the signal passed.
        power_rule: the ``PowerLimit`` by which the budget was applied, or which names the groups of antennas.
        capped: whether the problem had a budget as well as the target.
        level_db, power_budget: the SINR target and None, or the SNR and the budget, or with ``capped`` the SINR
            target and the budget.
        folded: whether the receivers fold the points.
        has_margins: False if the margins mean nothing: for folded points, or if users may be switched off.
        is_impaired: whether anything but the scheme and Gaussian noise may cause errors, as a channel error may.
        gain_error: ``[R, L, K]``: the gain that the receivers have estimated, divided by the gain that they would be
            told. It is 1 if they are told.
        pilot_energy: ``[R]``: the sum of $\|x\|^2$ over a block's pilots. All other arrays hold the L slots of data
            alone.
        emission: on a wideband link, each antenna's ``papr_db`` in time, the ``spectrum`` and the ``user_spectrum``.
        noisy_points, demap: what ``noisy`` and ``llr`` give, where the link has made the outcome.
        train: gives the signal that the transmitter would send for another problem.

    >>> import slplink
    >>> qpsk = slplink.PSK(4)
    >>> channel = slplink.RayleighChannel(users=2, antennas=4)
    >>> link = slplink.Link(slplink.Transmitter(qpsk, slplink.ZF()), channel, slplink.Receiver(qpsk), block_length=5)
    >>> (outcome,) = link.run(realizations=3, sinr_db=30)
    >>> print(outcome.received.shape, (outcome.detected == outcome.draw.bits).all())
    (3, 5, 2) True
    """

    draw: Draw
    solution: Solution
    seconds: float
    received: np.ndarray
    noise_variance: np.ndarray
    margins: np.ndarray
    detected: np.ndarray
    decoded: np.ndarray | None
    nearest_point: bool
    apex: np.ndarray | float = 1.0
    level_db: ArrayLike = 0.0
    power_budget: float | None = None
    front_end: FrontEnd = IDEAL
    capped: bool = False
    power_rule: PowerLimit | None = None
    decoder_variance: np.ndarray | None = None
    _: KW_ONLY
    folded: bool = False
    has_margins: bool = True
    is_impaired: bool = False
    gain_error: np.ndarray | float = 1.0
    pilot_energy: np.ndarray | float = 0.0
    emission: Emission | None = field(default=None, repr=False)
    noisy_points: np.ndarray | None = field(default=None, repr=False)
    demap: Callable[[], np.ndarray] | None = field(default=None, repr=False)
    train: Callable[[Problem], Solution] | None = field(default=None, repr=False)

    def part(self, rows: slice) -> "Outcome":
        """Return the outcome of some consecutive realizations, with their share of the time."""
        draw = self.draw.part(rows)
        arrays: dict[str, Any] = {name: value[rows] for name in _ARRAYS if np.ndim(value := getattr(self, name))}
        arrays["emission"] = self.emission and self.emission.part(rows)
        seconds = self.seconds * len(draw) / len(self.draw)
        demap = functools.partial(_llr_of_part, self, rows)
        return replace(self, draw=draw, solution=self.solution.part(rows), seconds=seconds, demap=demap, **arrays)

    @property
    def balanced(self) -> bool:
        """Whether the budget was spent on the largest margin, with no target."""
        return self.power_budget is not None and not self.capped

    @property
    def problem(self) -> Problem:
        """The problem that the precoder was given, at this outcome's SINR target or power budget."""
        rule = self.power_rule or PowerLimit("cap" if self.capped else "spend")
        sinr_db = 0.0 if self.balanced else self.level_db
        return aimed(self.draw.problem, sinr_db, self.power_budget, rule, self.front_end)

    @property
    def noisy(self) -> np.ndarray:
        """The points that the receivers got, ``[R, L, K]``, in the constellation's units.

        With PSK, whose decisions need no gain, the demapper gets them rescaled to each user's measured gain.
        """
        if self.noisy_points is not None:
            return self.noisy_points
        return self.received + self.draw.noise * np.sqrt(self.noise_variance / self.draw.problem.noise_variance)

    @functools.cached_property
    def llr(self) -> np.ndarray:
        """The receivers' log P(1)/P(0) of each bit of ``draw.bits``, as a decoder gets them. Computed on first use."""
        if self.demap is None:
            raise InputError("this outcome has no LLRs, since it does not come from a Link.")
        return self.demap()

    @property
    def pilot_slots(self) -> int:
        """How many slots of each block carry pilots."""
        return len(self.draw.grid.pilot_places)

    @property
    def prefix_slots(self) -> float:
        """The time that the cyclic prefixes of a frame take, in slots."""
        return self.draw.grid.slots * (self.draw.grid.band.stretch - 1)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the functions, which hold the whole link. LLRs that have been read are kept."""
        return vars(self) | {"demap": None, "train": None}


def _llr_of_part(outcome: Outcome, rows: slice) -> np.ndarray:
    return outcome.llr[rows]


def aimed(problem: Problem, sinr_db: ArrayLike, budget: float | None, rule: PowerLimit, front_end: FrontEnd) -> Problem:
    """Return a draw's problem at an SINR target, with a budget and its rule if there is one.

    The users keep their offsets.
    """
    level = problem.with_target(sinr_db, budget)
    if problem.sinr_db.any():
        level = level.with_target(level.sinr_db + problem.sinr_db, budget)
    if budget is not None or isinstance(rule, GroupLimit):
        level = level.with_power_rule(rule)
    return level.with_front_end(front_end) if is_limited(front_end) else level
