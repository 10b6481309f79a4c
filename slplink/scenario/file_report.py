"""What ``slplink inspect`` says of a channel file."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slplink.channels.files.channel import file_channel
from slplink.channels.files.channel_set import ChannelFile, ChannelSet
from slplink.channels.files.layout import AxisQuestionError, choose_axes, guess_axes
from slplink.channels.files.paths_axis import paths_question
from slplink.channels.files.variable import Variable
from slplink.channels.files.variable_choice import candidates, choose_variables
from slplink.channels.normalization import with_unit_gains
from slplink.diagnostics.channel_files import channel_file_warnings
from slplink.diagnostics.plans import FAR_FROM_ONE_DB
from slplink.errors import InputError

MAX_VARIABLES = 50
SAMPLE_MATRICES, SAMPLE_NUMBERS = 500, 2**22
"""The most matrices, and the most numbers, that are drawn for the percentiles."""
POOL_USERS = 4
"""The number of users that are drawn from a pool, unless ``--users`` is given."""


def inspection(file: ChannelFile) -> Iterator[str]:
    """Yield the lines of the report. Where a run would ask a question, the report says so and uses a guess."""
    found = file.variables()
    yield f"{file.name} holds:"
    yield from (f"  {variable}" for variable in found[:MAX_VARIABLES])
    if len(found) > MAX_VARIABLES:
        yield f"  and {len(found) - MAX_VARIABLES} more"
    with file.reading():
        parts, why = _channel_or_guess(file, found)
        yield f"\nChannel: {','.join(part.name for part in parts)} ({why})"
        stored, why = _read_or_guess(file, parts, found)
        sizes = ", ".join(f"{size} {name}" for size, name in zip(parts[0].shape, stored.layout.stated, strict=True))
        yield f"Axes: {sizes} ({why})"
    yield from _findings(stored)


def _channel_or_guess(file: ChannelFile, found: list[Variable]) -> tuple[list[Variable], str]:
    """Return the channel's variables, with the reason for the choice.

    A name that the user gave is never replaced by a guess.
    """
    try:
        parts = choose_variables(found, file.variable)
    except InputError:
        if file.variable or not candidates(found):
            raise
        return candidates(found)[0], "A GUESS: a run would ask for --channel-variable"
    return parts, "as given" if file.variable else "the one that fits"


def _read_or_guess(file: ChannelFile, parts: list[Variable], found: list[Variable]) -> tuple[ChannelSet, str]:
    """Return the channels, with the reason for their axes.

    Axes or sizes that the user gave are never replaced by a guess.
    """
    try:
        why = choose_axes(parts, file.axes, file.users, file.antennas).reason
        read_as = file
    except InputError as question:
        if file.axes or file.users or file.antennas:
            raise
        why = f"A GUESS: users and antennas may be swapped.\n  A run asks: {question}"
        read_as = replace(file, axes=guess_axes(parts[0]))
    try:
        stored = ChannelSet(read_as, parts, found)
        if stored.paths_suspect and read_as is not file:  # it only warns, since the guess counts as given
            raise paths_question(parts[0], stored.layout, stored.paths_suspect)
    except AxisQuestionError as question:
        if file.axes:
            raise
        guessed = ChannelSet(replace(file, axes=question.guess), parts)
        return guessed, f"A GUESS: {question.meaning}.\n  A run asks: {question}"
    return stored, why


def _findings(stored: ChannelSet) -> Iterator[str]:
    survey = stored.survey
    gain_db = 10 * math.log10(survey.gain)
    if stored.bins and stored.bins_axis is not None:
        yield f"Used bins on axis {stored.bins_axis + 1}: {stored.bins}"
    elif "subcarriers" in stored.layout.axes:
        yield "Used bins: all, since none was found to be empty"
    yield f"Usable: {stored.size}"
    yield f"Skipped: {survey.not_finite} for NaN or infinite values, {survey.blocked} for a row of zeros"
    yield stored.independence
    advice = ". With --snr-db, pass --channel-normalize." if abs(gain_db) > FAR_FROM_ONE_DB else ""
    yield f"Mean gain: {survey.gain:.3g} ({gain_db:.1f} dB){advice}"
    channels = _sample(stored)
    yield f"\nIn {len(channels)} drawn at random, of {channels.shape[1]} users:    5%   median      95%"
    quantities = {
        "a user's gain in dB": 10 * np.log10(np.mean(np.abs(channels) ** 2, axis=-1)),
        "condition number": np.linalg.cond(channels),
        "the same, with equal gains": np.linalg.cond(with_unit_gains(channels)),
    }
    for name, values in quantities.items():
        percentiles = np.quantile(values, (0.05, 0.5, 0.95), method="nearest")
        cells = "".join(f" {value:>8.4g}" for value in percentiles)
        yield f"  {name:<30}{cells}"
    yield from (f"Warning: {warning}" for warning in channel_file_warnings(stored))


def _sample(stored: ChannelSet) -> np.ndarray:
    users = stored.users // stored.user_antennas
    if stored.pool:
        users = stored.file.users or min(POOL_USERS, stored.antennas, stored.positions.most_at_once)
    numbers_each = max(users * stored.antennas, 1)
    affordable = max(SAMPLE_NUMBERS // numbers_each, 1)
    count = min(SAMPLE_MATRICES, stored.survey.count, affordable)
    model = file_channel(stored, seed=1, user_antennas=stored.user_antennas, users=users, antennas=stored.antennas)
    return model.draw(range(count), np.random.default_rng(1))
