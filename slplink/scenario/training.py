"""``slplink.dataset``: solved problems to train on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slplink.core.problem import Problem
from slplink.errors import InputError, unknown
from slplink.link.chain import Link
from slplink.planning.plan import Plan
from slplink.planning.user_files import read_afresh
from slplink.precoders.constructive.active_set import ActiveSet
from slplink.scenario import files

KEYS = (
    *("users", "antennas", "modulation", "sinr_db", "noise_variance", "seed", "sinr_offset_db", "path_loss_db"),
    *("channel", "channel_file", "channel_variable", "channel_axes", "channel_normalize"),
)
MAX_ENTRIES = 2**28
"""The largest number of entries in all channels together. That many entries take 4 GiB."""


@dataclass(frozen=True, repr=False)
class Dataset:
    """R slots, each on a channel of its own, with their exact optima.

    Attributes:
        problem: the slots, for a scheme's ``precode`` or for checks such as ``violation``.
        channel, symbols: ``[R, K, Nt]`` and ``[R, K]``.
        x: the optima, ``[R, Nt]``.
        multipliers: l, ``[R, 2K]``, with 2 [Re x; Im x] = A'l.
        ok: ``[R]``: False where a slot has no solution. Its x and multipliers are then zero.
    """

    problem: Problem
    channel: np.ndarray
    symbols: np.ndarray
    x: np.ndarray
    multipliers: np.ndarray
    ok: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"<Dataset: {self.problem!r}, {int(self.ok.sum())} solved>"


def dataset(realizations: int = 2000, *, held_out: bool = False, **keys: Any) -> Dataset:
    """Draw problems for supervised training. They never share their random streams with a run, even with the same seed.

    Args:
        realizations: R, the number of slots.
        keys: as in ``slplink.run``, one value each: ``users``, ``antennas``, ``modulation``, ``sinr_db`` (0),
            ``sinr_offset_db``, ``path_loss_db``, ``noise_variance``, ``seed``, and
            ``channel`` or ``channel_file`` with its options.
        held_out: your promise that no run will test on these channels. A file, an array or a model that ignores its
            ``rng`` cannot give other channels, and is refused unless this is True.

    Returns:
        An object with ``channel``, ``[R, K, Nt]``; ``symbols``, ``[R, K]``; the optima ``x``, ``[R, Nt]``; their
        ``multipliers``, ``[R, 2K]``; ``ok``, ``[R]``; and the same slots as a ``problem``.

    >>> import slplink
    >>> data = slplink.dataset(100, users=3, antennas=4, modulation="16qam")
    >>> data.channel.shape, data.symbols.shape, data.x.shape, data.multipliers.shape
    ((100, 3, 4), (100, 3), (100, 4), (100, 6))
    """
    if strange := sorted(keys.keys() - set(KEYS)):
        raise unknown("key for a dataset", strange[0], KEYS)
    read_afresh()
    plan = Plan(files.load(None, {"precoders": "ActiveSet", "sinr_db": 0, "realizations": realizations} | keys))
    if len(plan.rows) > 1:
        raise InputError("a dataset has one setting: give one value for each key, and call dataset for each setting.")
    link = plan.link(plan.cases[0])
    count = plan.scenario.realizations
    seed = plan.scenario.seed
    if count > (most := MAX_ENTRIES // (link.channel.users * link.channel.antennas)):
        raise InputError(f"realizations = {count:,}: at most {most:,} fit a dataset at this size. Use several seeds.")
    with plan.systems[0]["channel"].context():
        channel, symbols = _draw(replace(link, for_training=True), count, seed)
        if not held_out and (plan.file or link.channel.distinct or _a_run_draws(link, channel, seed)):
            raise InputError(
                "a run on this channel would test on the dataset's own matrices. Split them into a part for training "
                "and one for testing, and pass held_out=True with the first."
            )
    problem = link.aim(link.problem(channel.copy(), symbols), plan.rows[0].level, balance=False)
    solution = ActiveSet().precode(problem)
    x = solution.x * solution.ok[:, None]
    return Dataset(problem, channel, symbols, x, solution.multipliers * solution.ok[:, None], solution.ok)


def _draw(link: Link, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    users, antennas = link.channel.users, link.channel.antennas
    channel = np.empty((count, users, antennas), complex)
    symbols = np.empty((count, users), complex)
    for chunk in link.chunks.split(range(count)):
        problem = link.draw(chunk, seed).problem
        start = chunk.start
        stop = chunk.stop
        channel[start:stop], symbols[start:stop] = problem.channel[:, 0], problem.symbols[:, 0]
    return channel, symbols


def _a_run_draws(link: Link, channel: np.ndarray, seed: int) -> bool:
    """Return whether a run's first chunk holds one of these matrices, as when a model picks them from a table."""
    tested = {matrix.tobytes() for matrix in _draw(link, link.chunk_size, seed)[0] if matrix.any()}
    return any(matrix.tobytes() in tested for matrix in channel)
