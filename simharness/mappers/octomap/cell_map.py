"""What a set of occupied cells offers as a map: distances, gradients, an extent and a mesh."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.mappers.base import Mapper
from simharness.mappers.octomap.cell_tree import CellTree
from simharness.mappers.octomap.nearest import directions, distance_function, search_context

MIN_RESOLUTION_M, MAX_RESOLUTION_M = 0.005, 100.0


def as_cell_size(resolution: float) -> float:
    size = as_positive(resolution, "resolution")
    if not MIN_RESOLUTION_M <= size <= MAX_RESOLUTION_M:
        raise InputError(
            f"resolution must be from {MIN_RESOLUTION_M} to {MAX_RESOLUTION_M:g} m, not {resolution}"
        )
    return size


class CellMap(Mapper, NativeField):
    """Cell `i` spans `i` to `i + 1` times the resolution, as in OctoMap.

    A surface is as likely to be anywhere in its cell, so distances are to the centres of occupied cells.
    They are never negative, and unknown space counts as free.
    """

    def __init__(self, resolution: float) -> None:
        self.resolution = as_cell_size(resolution)
        self._occupied = CellTree()

    @property
    def extent(self) -> Array | None:
        box = self._occupied.box()
        return None if box is None else (box + np.array([[0], [1]])) * self.resolution

    def gradient(self, points: ArrayLike) -> Array:
        _, context = self._native()
        return directions(as_points(points), context.ctypes.data)

    def occupied_centres(self) -> Array:
        """(N, 3), in the world."""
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


def outer_faces(cells: Array) -> tuple[Array, Array]:
    """Integer corners (V, 3), and triangles (F, 3) that face away from the cells."""
    if not len(cells):
        return np.empty((0, 3), int), np.empty((0, 3), int)
    # Numbering only the coordinates in use lets one integer name a cell, however far apart they lie.
    ticks = [np.unique(np.unique(column)[:, None] + [-1, 0, 1]) for column in cells.T]
    shape = [len(axis) for axis in ticks]
    keys = np.unique(
        np.ravel_multi_index([np.searchsorted(t, c) for t, c in zip(ticks, cells.T, strict=True)], shape)
    )
    strides, quads = np.array([shape[1] * shape[2], shape[2], 1]), []
    for axis in range(3):
        out, u, v = np.roll(strides, -axis)
        for step, outline in ((out, [out, out + u, out + u + v, out + v]), (-out, [0, v, u + v, u])):
            quads.append(keys[~np.isin(keys + step, keys, assume_unique=True), None] + outline)
    used, corners = np.unique(np.concatenate(quads), return_inverse=True)
    vertices = [axis[index] for axis, index in zip(ticks, np.unravel_index(used, shape), strict=True)]
    return np.stack(vertices, axis=1), corners.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
