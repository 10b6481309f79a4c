"""Refusing a scheme's design if the link cannot simulate it correctly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slplink.channels.models import Channel
from slplink.channels.side_information import wanted_by
from slplink.channels.state import ChannelState, Design
from slplink.core.context import Context
from slplink.core.problem import Problem, propagate
from slplink.core.solution import Solution
from slplink.designs.built_in import acting_extras
from slplink.errors import InputError
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.link.draw import Draw
from slplink.link.refused_pairs import Feature, refuse_pairs
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.support.parts import overrides


def refuse_hidden_design(model: Channel, precoder: Precoder, draw: Draw, problem: Problem, solution: Solution) -> None:
    """The link cannot see a design that acts in ``apply``. So nothing that needs the designed channel may be used."""
    if "extras" not in wanted_by(model.apply):
        return
    is_derived = not problem.power_rule.keeps_target and (solution.x.any(axis=-1) & ~solution.gain_stated).any()
    is_distorted = is_limited(problem.front_end) and not innermost(precoder).fits_front_end
    refuse_pairs(
        {
            Feature.EXTRAS_IN_APPLY: type(model).__name__,
            Feature.PILOTS: draw.grid.pilots,
            Feature.CHANNEL_ERROR: model.csi_error or overrides(model, Channel, "estimate"),
            Feature.DERIVED_GAIN: is_derived or is_distorted,
        }
    )


def refuse_ignored_design(
    model: Channel, draw: Draw, solution: Solution, received: Callable[[Solution], np.ndarray]
) -> None:
    """Refuse a channel that offers the context of a built-in design, and then ignores the design."""
    for name in acting_extras(draw.problem.context, solution.extras) if solution.x.any() else []:
        turned = replace(solution, extras=solution.extras | {name: -solution.extras[name]})
        if np.array_equal(received(solution), received(turned)):
            raise InputError(
                f"{type(model).__name__} ignores extras[{name!r}], on which the scheme relies. Derive the channel "
                "from slplink.RISChannel, or give it an apply_design(self, channel, context, extras) that uses them."
            )


def refuse_nonlinear_design(model: Channel, channels: ChannelState, design: Design) -> None:
    """The link scales and ages H and the users' rows of the context. The designed channel must change as they do."""
    if channels.designed is None or channels.user_rows is None:
        return
    amplitudes = np.arange(2.0, model.users + 2)
    whole = channels.matrix(design)
    pairs = [(channels.scaled(amplitudes, channels.user_rows).matrix(design), whole * amplitudes[:, None])]
    if channels.ageing:
        wave, rows = channels.ageing.wave(0)
        wave = wave.reshape(*wave.shape[:4], -1)[..., 0]  # one path is enough
        summed_rows = Context({name: channels.context[name] + 1j * array for name, array in rows.items()})
        summed = channels.matrix(design, channels.channel + 1j * wave, summed_rows)
        pairs.append((summed, whole + 1j * channels.matrix(design, wave, rows)))
    if not all(_agree(*pair) for pair in pairs):
        name = type(model).__name__
        raise InputError(
            f"path_loss_db, channel_normalize and doppler need {name}.apply_design to be linear in H and in the arrays "
            f"of {name}.user_rows. List there the arrays that hold each user's complex path gains."
        )


def design_of_frames(channels: ChannelState, solution: Solution) -> Design:
    """Return the one design of each frame, ``[R, 1, ...]``, or refuse a design that changes within a frame."""
    if channels.designed is None or all(array.shape[1] == 1 for array in solution.extras.values()):
        return solution.extras
    x = solution.x
    first_sent = np.arange(len(x))[:, None], x.any(axis=-1).argmax(axis=1)[:, None]
    design = {
        name: np.broadcast_to(array, x.shape[:2] + array.shape[2:])[first_sent]
        for name, array in solution.extras.items()
    }
    if not _agree(*(propagate(channels.matrix(each), x) for each in (design, solution.extras))):
        raise InputError(
            "a scheme's design changes within a frame, but it acts on all subcarriers of the waveform at once. Return "
            "one design from solve_frame or, if the subcarriers share their channel, from solve_block."
        )
    return design


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= 10 * ROUNDING * np.abs(expected).max())
