"""Cells as cubes: how large they may be, and the mesh around a set of them."""

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError

MIN_RESOLUTION_M, MAX_RESOLUTION_M = 0.005, 100.0


def as_cell_size(resolution: float) -> float:
    """Return `resolution` as a cell's side in metres. Raises InputError unless it is from 0.005 to 100."""
    size = as_positive(resolution, "resolution")
    if not MIN_RESOLUTION_M <= size <= MAX_RESOLUTION_M:
        raise InputError(
            f"resolution must be from {MIN_RESOLUTION_M} to {MAX_RESOLUTION_M:g} m, not {resolution}"
        )
    return size


def outer_faces(cells: Array) -> tuple[Array, Array]:
    """Mesh the outside of `cells`, (N, 3) integers: integer corners (V, 3), and outward triangles (F, 3)."""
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
