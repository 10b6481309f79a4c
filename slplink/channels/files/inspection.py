"""What ``slplink inspect`` says of a channel file."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slplink.channels.files.channel import file_channel
from slplink.channels.files.choice import candidates, choose_variables
from slplink.channels.files.layout import choose_axes, guess_axes
from slplink.channels.files.stored import ChannelFile, ChannelSet
from slplink.channels.files.suspicions import suspicions
from slplink.channels.gain import FAR_FROM_ONE_DB, unit_rows
from slplink.errors import InputError

MAX_VARIABLES = 50
SAMPLE_MATRICES, SAMPLE_NUMBERS = 500, 2**22
"""The most that are drawn for the percentiles."""
POOL_USERS = 4
"""Drawn from a pool, if the user names no number."""


def inspection(file: ChannelFile) -> Iterator[str]:
    """The lines of the report. Where a run would ask, it says so, and goes on with a guess."""
    found = file.variables()
    yield f"{file.name} holds:"
    yield from (f"  {variable}" for variable in found[:MAX_VARIABLES])
    if len(found) > MAX_VARIABLES:
        yield f"  and {len(found) - MAX_VARIABLES} more"
    with file.reading():
        try:
            parts, why = choose_variables(found, file.variable), "as given" if file.variable else "the one that fits"
        except InputError:
            if file.variable or not candidates(found):
                raise
            parts, why = candidates(found)[0], "A GUESS: a run would ask for --channel-variable"
        yield f"\nChannel: {','.join(part.name for part in parts)} ({why})"
        try:
            axes, why = choose_axes(parts, file.axes, file.users, file.antennas)
        except InputError as question:
            if file.axes or file.users or file.antennas:
                raise
            axes, why = guess_axes(parts[0]), f"A GUESS: users and antennas may be swapped.\n  A run asks: {question}"
        yield f"Axes: {', '.join(f'{size} {name}' for size, name in zip(parts[0].shape, axes, strict=True))} ({why})"
        stored = ChannelSet(replace(file, axes=axes), parts)
    yield from _findings(stored)


def _findings(stored: ChannelSet) -> Iterator[str]:
    survey, gain_db = stored.survey, 10 * math.log10(stored.survey.gain)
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
        "the same, with equal gains": np.linalg.cond(unit_rows(channels)),
    }
    for name, values in quantities.items():
        percentiles = np.quantile(values, (0.05, 0.5, 0.95), method="nearest")
        yield f"  {name:<30}{''.join(f' {value:>8.4g}' for value in percentiles)}"
    yield from (f"Warning: {warning}" for warning in suspicions(stored))


def _sample(stored: ChannelSet) -> np.ndarray:
    users = stored.users
    if stored.pool:
        users = stored.file.users or min(POOL_USERS, stored.antennas, stored.positions.most_at_once)
    count = min(SAMPLE_MATRICES, stored.survey.count, max(SAMPLE_NUMBERS // max(users * stored.antennas, 1), 1))
    return file_channel(stored, 1, users=users, antennas=stored.antennas).draw(range(count), np.random.default_rng(1))
