"""Checks of a wideband link."""

from collections.abc import Iterator

import numpy as np

from slplink import backend
from slplink.channels.models import Channel
from slplink.channels.multipath import MultipathChannel, SelectiveChannel
from slplink.channels.responses import DELAY_ROUNDING
from slplink.core.frames import Frame, frame_of
from slplink.core.known_gain import LEAST_SLOTS, Blocks, expected_points, turns
from slplink.core.problem import MAX_VIOLATION, misses
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError, PartWarning
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.hardware.sets import nearest_waveform
from slplink.link.draw import Draw
from slplink.link.outcome import Outcome
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.precoders.transmitted import Transmitted
from slplink.support.parts import is_built_in

MOST_LATE_SHARE = 1e-3
"""The largest share of a channel's power that may arrive later than is declared, or later than is simulated."""
FEW_TURNS, CLEAR_DIFFERENCE = 0.25, 0.05
"""If a larger share of the subcarriers is turned, by more radians than this from their mean, that is no chance."""
BEYOND_THE_EDGE = 1.02
"""A waveform reaches the edge of a set if this multiple of it leaves the set."""


def wideband_notes(model: Channel, label: str, grid: Subcarriers, has_default_prefix: bool) -> Iterator[str]:
    """Yield what a reader of a wideband run should know before the run starts."""
    if grid.adjacent_bins is None:
        yield (
            f"aclr_db is empty: the adjacent bands of {grid.count} subcarriers need an fft_size of "
            f"{grid.fft_size_for_aclr} or more, not {grid.fft_size}. With so little oversampling, "
            "waveform_papr_db also misses peaks between the samples, and distortion folds back into the band."
        )
    if not isinstance(model, SelectiveChannel):
        yield f"{label} is a flat channel, so all subcarriers share it. Taps, TDL and CDL vary over frequency."
    elif (delay := model.delay_in_samples(grid)) is None:
        if has_default_prefix:
            yield f"The channel's longest delay is not known, so cyclic_prefix is the usual {grid.prefix} samples."
    elif delay > grid.prefix + DELAY_ROUNDING and model.has_paths:
        yield "Where cyclic_prefix is shorter than the channel, the interference between OFDM symbols is simulated."


def refuse_late_paths(model: Channel, draw: Draw, has_default_prefix: bool) -> None:
    """Refuse paths that are later than a user's model has declared, and those that reach beyond the next symbol."""
    band, response, name = draw.grid.band, draw.channels.response, type(model).__name__
    if response is None or not draw.has_late_paths:
        return
    if response.late_share(band, band.fft_size) > MOST_LATE_SHARE:
        raise InputError(
            f"paths of {name} arrive more than an OFDM symbol late. Use a smaller subcarrier_spacing_khz. For a model "
            "of your own, check delay_unit."
        )
    is_declared = isinstance(model, MultipathChannel) and model.has_last_path and model.longest_delay is not None
    if is_declared and has_default_prefix and response.late_share(band) > MOST_LATE_SHARE:
        raise InputError(
            f"paths of {name} arrive later than its longest_delay, from which the default prefix follows. Correct "
            "longest_delay or delay_unit, or give cyclic_prefix."
        )


def undeclared_frame_fit(precoder: Precoder, outcome: Outcome) -> Iterator[str]:
    """Yield a warning on a user's scheme for frames that keeps to the front end's set, and does not say so."""
    scheme, frames, sent = innermost(precoder), outcome.problem, outcome.solution.samples
    if is_built_in(scheme) or scheme.fits_front_end or outcome.pilot_slots or not is_limited(outcome.front_end):
        return
    if frames.has_analog_matrix:  # the samples are no longer those of the front end
        return
    assert sent is not None
    frame = frame_of(frames, 0)
    with backend.seeded(np.random.SeedSequence(0)):
        asked = precoder.precode_frame(frame).x
    if is_on_edge_of_set(frame, asked) and not np.allclose(asked, sent[0], rtol=1e-3, atol=0):
        yield PartWarning.text(
            f"{type(scheme).__name__}'s samples already fit the front end, but they were scaled to the budget and "
            "passed through again. Unless you mean that, declare fits_front_end = True."
        )


def fits(frame: Frame, samples: np.ndarray) -> bool:
    """Return whether the front end can send these samples within the frame's budget."""
    assert frame.sample_budget is not None
    slack = 10 * ROUNDING * np.sqrt(frame.sample_budget / frame.antennas)
    return np.allclose(nearest_waveform(frame.front_end, samples, frame.sample_budget), samples, rtol=0, atol=slack)


def is_on_edge_of_set(frame: Frame, samples: np.ndarray) -> bool:
    assert frame.sample_budget is not None
    larger = BEYOND_THE_EDGE * samples / np.sqrt(frame.sample_budget / frame.antennas)
    leaves = np.abs(frame.front_end.checked(frame.front_end.project, larger) - larger).max() > ROUNDING
    return bool(leaves) and fits(frame, samples)


def refuse_turned_subcarriers(precoder: Precoder, outcome: Outcome) -> None:
    """Refuse a user's scheme that turns each subcarrier by its own phase, if the frame is too short to show that."""
    frames, scheme = outcome.problem.take([0]), innermost(precoder)
    if is_built_in(scheme) or not frames.band.is_wideband or outcome.draw.grid.length >= LEAST_SLOTS:
        return
    is_exact = (misses(outcome.margins[0], frames.pinned[0]) <= MAX_VIOLATION).all()
    if is_exact or outcome.folded or outcome.pilot_slots or frames.channel.shape[1] == 1:
        return
    shape = (1, LEAST_SLOTS * frames.band.count, frames.users)
    longer = frames.with_indices(frames.constellation.random_indices(np.random.default_rng(0), shape))
    with backend.seeded(np.random.SeedSequence(0)):
        sent = Transmitted(precoder).precode(longer)
    found = turns(Blocks.of(longer, expected_points(longer, sent)))
    if np.mean((found != 1) & (np.abs(found - found.mean(axis=1)) > CLEAR_DIFFERENCE)) > FEW_TURNS:
        raise InputError(
            f"the points of {type(scheme).__name__} arrive with another phase on each subcarrier. The receivers need a "
            f"block_length of {LEAST_SLOTS} or more to learn those phases."
        )
