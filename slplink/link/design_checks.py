"""Refusing a scheme's design if the link cannot simulate it correctly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slplink.channels.models import Channel
from slplink.channels.side_information import wanted_by
from slplink.channels.state import ChannelState, Design
from slplink.core.combining import COMBINERS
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


def refuse_unfit_design(
    model: Channel,
    precoder: Precoder,
    draw: Draw,
    problem: Problem,
    solution: Solution,
    received: Callable[[Solution], np.ndarray],
) -> None:
    """Check the design of the array and that of a scheme. ``received`` gives the true points of a solution."""
    designs, extras = draw.designs, solution.extras
    if extras:
        designs.designers.array.check_design(extras, draw.channels.context)
    if COMBINERS in extras and designs.combiners is None and draw.streams.user_antennas > 1:
        raise InputError(f"a scheme returns extras[{COMBINERS!r}], but with combiner = none the users do not combine.")
    if not (design := designs.of_channel(extras)):
        return
    _refuse_hidden_design(model, precoder, draw, problem, solution)
    if draw.first == 0:
        _refuse_nonlinear_design(model, draw.channels, design)
        _refuse_ignored_design(model, draw, solution, received)
        _refuse_ignored_array(model, draw)


def _refuse_ignored_array(model: Channel, draw: Draw) -> None:
    """An array that gives different blocks different designs must change their channels."""
    channels, design = draw.channels, dict(draw.designs.for_channel)
    for name, array in design.items():
        other = design | {name: np.roll(array, 1, axis=0)}
        if (array != other[name]).any() and np.array_equal(channels.matrix(design), channels.matrix(other)):
            raise InputError(f"the array designs {name!r}, but {type(model).__name__}.apply_design does not read it.")


def _refuse_hidden_design(model: Channel, precoder: Precoder, draw: Draw, problem: Problem, solution: Solution) -> None:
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


def _refuse_ignored_design(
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


def _refuse_nonlinear_design(model: Channel, channels: ChannelState, design: Design) -> None:
    """The link scales and ages H and the users' rows of the context. The designed channel must change as they do."""
    if channels.designed is None or channels.user_rows is None:
        return
    amplitudes = np.arange(2.0, model.rows + 2)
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


def design_of_frames(draw: Draw, solution: Solution) -> Design:
    """Return the one design of each frame's channel, ``[R, 1, ...]``, or refuse one that changes within a frame."""
    channels, extras, x = draw.channels, draw.designs.of_channel(solution.extras), solution.x
    if channels.designed is None or all(array.shape[1] == 1 for array in extras.values()):
        return extras
    first_sent = np.arange(len(x))[:, None], x.any(axis=-1).argmax(axis=1)[:, None]
    design = {name: np.broadcast_to(array, x.shape[:2] + array.shape[2:])[first_sent] for name, array in extras.items()}
    if not _agree(*(propagate(channels.matrix(each), x) for each in (design, extras))):
        raise InputError(
            "a scheme's design changes within a frame, but it acts on all subcarriers of the waveform at once. Return "
            "one design from solve_frame or, if the subcarriers share their channel, from solve_block."
        )
    return design


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= 10 * ROUNDING * np.abs(expected).max())
