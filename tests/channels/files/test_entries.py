"""How a large array is cut into reads."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import gaussian

from slplink.channels.files import entries
from slplink.channels.files.variable import in_memory, shape_of

DATA = gaussian(np.random.default_rng(0), 10, 12, 2, 3)
AXES = ("realizations", "realizations", "users", "antennas")


@pytest.fixture
def opened(monkeypatch):
    """Entries that are not held in memory, and the boxes that were read for them."""
    for limit, size in {"HELD_NUMBERS": DATA.size - 1, "TILE_NUMBERS": 6 * 24, "MAX_TILE_NUMBERS": 6 * 30}.items():
        monkeypatch.setattr(entries, limit, size)

    def call(array=DATA, **storage):
        plain, reads = in_memory("H", array), []
        counted = replace(plain, read=lambda box: reads.append(shape_of(box)[:2]) or plain.read(box), **storage)
        return entries.Entries([counted], AXES), reads

    return call


@pytest.mark.parametrize(
    ("order", "chunk", "tile"),
    [
        ("C", (), (2, 12)),
        ("F", (), (10, 2)),
        ("C", (3, 4, 1, 1), (3, 8)),
        ("C", (5, 6, 2, 3), (5, 6)),
        ("C", (7, 11, 2, 3), (4, 6)),
    ],
)
def test_tiles_follow_the_disk_and_cover_the_grid_once(opened, order, chunk, tile):
    grid, _ = opened(np.asarray(DATA, order=order), chunk=chunk)
    seen = np.zeros(DATA.shape[:2], int)
    for box in grid.tiles():
        seen[box] += 1
        np.testing.assert_array_equal(grid.box(box), DATA[box])
    assert shape_of(next(grid.tiles())) == tile
    assert (seen == 1).all()


@pytest.mark.parametrize(("chunk", "boxes"), [((), [(1, 1)] * 3), ((5, 6, 2, 3), [(2, 3), (1, 1)])])
def test_entries_that_are_stored_together_are_read_together(opened, chunk, boxes):
    grid, reads = opened(chunk=chunk)
    flat = np.array([[119, 1], [15, 1]])
    np.testing.assert_array_equal(grid.at(flat), DATA.reshape(120, 2, 3)[flat])
    assert reads == boxes


def test_a_small_array_is_read_once(opened):
    grid, reads = opened(DATA[:9])
    grid.at(np.arange(50))
    assert reads == [(9, 12)]
