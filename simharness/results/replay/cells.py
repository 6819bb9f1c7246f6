"""Surfaces as cubes, which a browser and NumPy can both draw without a graphics card."""

from collections.abc import Callable

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.seen import SeenSpace

MAX_WORLD_CELLS, MAX_CELLS = 200_000, 110_000  # the second is a map's; both keep report.html under 15 MB
MAP_BAND = 0.7  # a grid measures to the centres of its cells, and its walls must not look holed
COARSEST = 4  # cells a side of the blocks that are ruled out first
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
_BESIDE = np.vstack([np.eye(3), -np.eye(3)])


def surface_cells(
    distance: Callable[[Array], Array],
    box: Array,
    size: float,
    band: float = 0.52,
    most: int = MAX_WORLD_CELLS,
) -> tuple[float, Array]:
    """A size from `size` up, and the cells of that size, (N, 3), within `band` cells of a surface."""
    size = max(size, float(np.cbrt(np.ptp(box, axis=0).prod() / 2e7)))
    while True:
        low, high = np.rint(box / size).astype(np.int64)
        side = COARSEST
        cells = low + side * np.indices((high - low) // side + 1).reshape(3, -1).T
        while side > 1:
            cells = cells[np.abs(distance((cells + (side - 1) / 2) * size)) < 0.9 * side * size]
            side //= 2
            cells = (cells[:, None] + side * _CORNERS).reshape(-1, 3)
        cells = cells[(cells <= high).all(axis=1)]
        cells = cells[np.abs(distance(cells * size)) < band * size]
        if len(cells) <= most:
            return size, cells
        size *= 1.02 * np.sqrt(len(cells) / most)


def map_cells(mapper: Field, seen: SeenSpace | None, box: Array, size: float) -> tuple[float, Array]:
    """The same for a finished map, but for what it guesses of space that was never seen."""
    size, cells = surface_cells(mapper.distance, box, size, MAP_BAND, MAX_CELLS)
    is_known = mapper.knows(mapper.distance(cells * size))
    if seen is not None:
        is_known &= np.any([seen.contains((cells + step) * size) for step in _BESIDE], axis=0)
    return size, cells[is_known]


def merged(size: float, cells: Array, spans: Array) -> tuple[float, Array, Array]:
    """A map's history within `MAX_CELLS`: a larger cell is there from the first of its parts to the last."""
    factor, fine, times = 1.0, cells, spans
    while len(cells) > MAX_CELLS:
        cells, owner = np.unique(np.rint(fine / factor).astype(np.int64), axis=0, return_inverse=True)
        spans = np.tile([np.inf, -np.inf], (len(cells), 1))
        np.minimum.at(spans[:, 0], owner.ravel(), times[:, 0])
        np.maximum.at(spans[:, 1], owner.ravel(), times[:, 1])
        if len(cells) > MAX_CELLS:
            factor *= 1.3
    return size * factor, cells, spans
