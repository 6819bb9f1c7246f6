"""A scan's rays. As in OctoMap's discretised insertion, one goes to the centre of each end cell."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.mappers.cells.hashing import add_key, table_of

FLOAT32_REACH_M = 4096.0
NUDGE = np.array([1.1e-5, 1.7e-5, 2.3e-5])  # cells; keeps rays from a round position off cell edges


class Rays(NamedTuple):
    """A scan's rays, from one origin to the centres of their end cells. Cell `i` spans `i` to `i + 1`."""

    origin: Array
    """(3,): the sensor's position, in cells."""
    ends: Array
    """(N, 3) int64, distinct."""
    hits: int
    """The first `hits` rays end on a surface. The others met nothing, and clear their last cell too."""


def discretise(origin: Array, hits: Array, misses: Array, resolution: float) -> Rays:
    """One ray to each cell in which a scan's rays end. A cell with both a hit and the end of a miss is a hit.

    Args:
        origin: The sensor's position, (3,) in metres in the world frame.
        hits: The world points at which rays met a surface, (N, 3).
        misses: The far ends of the rays that met nothing, (M, 3).
        resolution: A cell's side, in metres.
    """
    ends, hit_count = _distinct_cells(hits, misses, 1 / resolution)
    return Rays(origin * (1 / resolution) + NUDGE, ends, hit_count)


@inner
def _cell_of(coordinate: float, per_metre: float) -> int:
    """OctoMap rounds points to float32, which decides the cell of a wall that lies on a boundary."""
    rounded = float(np.float32(coordinate)) if abs(coordinate) < FLOAT32_REACH_M else coordinate
    return math.floor(rounded * per_metre)


@kernel
def _distinct_cells(hits: Array, misses: Array, per_metre: float) -> tuple[Array, int]:
    """The cells of both sets of points, each once, and how many of them hold a hit; those come first."""
    cells = np.empty(3 * (len(hits) + len(misses) + 1), np.int64)
    first_miss = _list_cells(hits, per_metre, cells, int64(1))
    listed = _list_cells(misses, per_metre, cells, first_miss)
    table, filled, hit_count = table_of(cells, int64(1), listed), int64(1), 0
    for i in range(1, listed):
        filled += add_key(table, cells, filled, cells[3 * i], cells[3 * i + 1], cells[3 * i + 2]) == filled
        hit_count = filled - 1 if i < first_miss else hit_count
    return cells[3 : 3 * filled].reshape(-1, 3), hit_count


@inner
def _list_cells(points: Array, per_metre: float, cells: Array, row: int) -> int:
    """Write from `row` on, and return the next. Most pixels share the last one's cell, and are left out."""
    a = b = c = 1 << 62
    for i in range(len(points)):
        x, y = _cell_of(points[i, 0], per_metre), _cell_of(points[i, 1], per_metre)
        z = _cell_of(points[i, 2], per_metre)
        cells[np.uint64(3 * row)], cells[np.uint64(3 * row + 1)], cells[np.uint64(3 * row + 2)] = x, y, z
        row, a, b, c = row + ((x ^ a | y ^ b | z ^ c) != 0), x, y, z
    return row
