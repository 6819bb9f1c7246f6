"""What a set of occupied cells offers as a map: distances, gradients, an extent and a mesh."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.field import NativeField
from simharness.mappers.base import Mapper
from simharness.mappers.cells.cubes import as_cell_size, outer_faces
from simharness.mappers.cells.nearest import directions, distance_function, search_context
from simharness.mappers.cells.tree import CellTree


class CellMap(Mapper, NativeField):
    """The base of the occupancy mappers, which answers queries from their set of occupied cells.

    A surface is as likely to be anywhere in its cell, so distances are to the centres of occupied cells. They
    are never negative, and unknown space counts as free.

    Args:
        resolution: A cell's side, in metres. Cell `i` spans `i` to `i + 1` times this, as in OctoMap.
    """

    def __init__(self, resolution: float) -> None:
        self.resolution = as_cell_size(resolution)
        self._occupied = CellTree()

    @property
    def extent(self) -> Array | None:
        """A box around the occupied cells, as two corners (2, 3) in metres; None if there are none."""
        box = self._occupied.box()
        return None if box is None else (box + np.array([[0], [1]])) * self.resolution

    def gradient(self, points: ArrayLike) -> Array:
        """Unit vectors, (N, 3), from the nearest occupied centres to `points`, (N, 3); zero on a centre."""
        _, context = self._native()
        return directions(as_points(points), context.ctypes.data)

    def occupied_centres(self) -> Array:
        """The centres of the occupied cells, (N, 3) in metres in the world frame."""
        return (self._occupied.cells() + 0.5) * self.resolution

    def mesh(self, resolution: float | None = None, bounds: Array | None = None) -> tuple[Array, Array]:
        """The outer faces of the occupied cells in `bounds`. A coarser `resolution` merges cells first."""
        cells = self._occupied.cells()
        if bounds is not None:
            low, high = as_bounds(bounds) / self.resolution - 0.5
            cells = cells[((cells >= low) & (cells <= high)).all(axis=1)]
        merged = (
            1
            if resolution is None
            else max(round(as_positive(resolution, "resolution") / self.resolution), 1)
        )
        corners, faces = outer_faces(cells // merged)
        return corners * (merged * self.resolution), faces

    def _native(self) -> tuple[int, Array]:
        return distance_function(), search_context(self._occupied, self.resolution)
