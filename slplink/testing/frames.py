"""Testing a scheme's ``solve_frame``."""

from collections.abc import Iterator

import numpy as np

from slplink.channels.responses import PathResponse
from slplink.core.frames import frame_of, on_band
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.subcarriers import Subcarriers
from slplink.diagnostics.wideband import fits, is_on_edge_of_set
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.link import sweep
from slplink.link.emission import Emission
from slplink.link.wideband import MAX_FRAME_ENTRIES
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.methods import receiver_of
from slplink.precoders.transmitted import Transmitted
from slplink.testing.report import Finding, agreement

FRAMES, TAPS, OVERSAMPLING = 2, 3, 4
BUDGET, NOISE_VARIANCE, STEP_DB = 10.0, 0.5, 20
WRONG_SHARE = 0.4
"""If this share of the noiseless margins is zero or negative, the signal is probably on the wrong subcarriers."""


def sample_frames(
    users: int, antennas: int, constellation: Constellation, length: int, subcarriers: int, fft_size: int | None
) -> Problem:
    grid = Subcarriers.centred(subcarriers, OVERSAMPLING * subcarriers if fft_size is None else fft_size)
    if max(length * grid.fft_size, grid.count * users) * max(users, antennas) > MAX_FRAME_ENTRIES:
        raise InputError("the frame is too large: use fewer subcarriers, OFDM symbols or antennas.")
    rng = np.random.default_rng(0)
    taps = rng.normal(size=(FRAMES, users, antennas, TAPS, 2)) @ [1, 1j] / np.sqrt(2 * TAPS)
    channel = PathResponse(taps, np.arange(TAPS).reshape(1, 1, 1, -1) / grid.fft_size).at(grid.frequencies)
    symbols = constellation.points[constellation.random_indices(rng, (FRAMES, length * grid.count, users))]
    problem = Problem(channel[:, :1], symbols, constellation, 0.0, NOISE_VARIANCE, power_budget=BUDGET)
    return on_band(problem, channel, grid).with_power_rule(PowerLimit("spend", "block"))


def served_frames(scheme: Precoder, frames: Problem, front_end: str | FrontEnd | None) -> Problem:
    """Return the frames with the given front end, or else with the first default front end that the scheme accepts."""
    usual = ("1bit", "envelope", "Peak(backoff_db=3)") if scheme.fits_front_end else ("ideal",)
    refusals = []
    for choice in usual if front_end is None else (front_end,):
        limited = frames.with_front_end(choice)
        limited.front_end.try_out(limited.antennas)
        try:
            scheme.check(frame_of(limited, 0))
        except UnsupportedError as error:
            refusals.append(error)
        else:
            return limited
    raise refusals[0]


def frame_findings(scheme: Precoder, frames: Problem) -> Iterator[Finding]:
    frame = frame_of(frames, 0)
    first = scheme.precode_frame(frame).x
    yield Finding("frame: shapes and finiteness", True, f"finite time samples of shape {first.shape}.")
    scheme.precode_frame(frame_of(frames, 1))  # this exposes state that is kept between calls
    again = scheme.precode_frame(frame).x
    yield agreement("frame: determinism", again, first, "a second call agrees.", "a second call differs")
    if scheme.fits_front_end:
        is_inside = fits(frame, first)
        place = "lie in" if is_inside else "leave"
        text = f"the samples {place} the set of {frame.front_end!r}, at the mean power frame.sample_budget."
        yield Finding("frame: front end", is_inside, text)
    elif is_on_edge_of_set(frame, first):
        yield Finding("frame: front end", None, "the samples fit already: declare fits_front_end = True.")
    sent = Transmitted(scheme).precode(frames)
    if scheme.homogeneous:
        yield _homogeneity(scheme, frames, sent)
    yield Finding("frame: status", None, f"{sent.ok.sum()} of {sent.ok.size} slots are ok.")
    if not receiver_of(scheme).folds:
        yield _on_points(frames, sent)
    yield _on_waveform(frames, sent)


def _homogeneity(scheme: Precoder, frames: Problem, sent: Solution) -> Finding:
    factor = 10 ** (STEP_DB / 20)
    moved = Transmitted(scheme).precode(frames.with_target(0.0, BUDGET * factor**2))
    holds = sweep.agree(sent.amplified(factor), moved, slice(None))
    return Finding(
        "frame: homogeneity",
        holds,
        "it is declared, and it held in this check." if holds else "x depends on the budget.",
    )


def _on_points(frames: Problem, sent: Solution) -> Finding:
    wrong = float(np.mean(frames.margins(sent.x) <= 0))
    text = f"{wrong:.1%} of the margins are zero or negative without noise."
    if wrong >= WRONG_SHARE:
        return Finding("frame: points", False, f"{text} Is x on the right bins? frame.to_time(x) puts it there.")
    return Finding("frame: points", None, text)


def _on_waveform(frames: Problem, sent: Solution) -> Finding:
    assert sent.samples is not None
    flat = PathResponse.flat(frames.channel[:, 0])  # only the measures at the antennas are reported
    emission = Emission.of(frames.band, sent.samples, frames.received(sent.x), flat.at)
    sending = emission.papr_db[~np.isnan(emission.papr_db)]
    papr = f"a mean PAPR of {sending.mean():.1f} dB" if len(sending) else "silence"
    share = 1 - np.mean(1 / emission.total_over_in_band)
    return Finding("frame: waveform", None, f"{papr}, with {share:.1%} of the energy out of band.")
