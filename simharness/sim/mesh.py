"""Preparing a world's triangles for the camera, the LiDAR and the physics."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.errors import InputError


def checked_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Array]:
    """Return `vertices` as (V, 3) float64 and `faces` as (F, 3) int32, which compiled code can index safely.

    Raises:
        InputError: If a shape is wrong, there is no face, or an index is out of range.
    """
    vertices, faces = as_points(vertices, name="vertices"), np.asarray(faces)
    if faces.ndim != 2 or faces.shape[1] != 3 or faces.dtype.kind not in "iu" or len(faces) == 0:
        raise InputError(f"faces must be integers of shape (F, 3), not {faces.dtype} of shape {faces.shape}")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"faces must index the {len(vertices)} vertices")
    return vertices, faces.astype(np.int32, order="C")


def clustered(vertices: Array, faces: Array, run: int) -> tuple[Array, Array]:
    """Sort a mesh's triangles in k-d tree order, which keeps neighbours together.

    Args:
        vertices: The mesh's vertices, (V, 3).
        faces: Its triangles, (F, 3).
        run: The number of consecutive triangles in each cluster.

    Returns:
        The sorted faces, and the lower and upper corner of each cluster, (C, 2, 3).
    """
    from scipy.spatial import cKDTree

    centres = (vertices[faces[:, 0]] + vertices[faces[:, 1]] + vertices[faces[:, 2]]) / 3
    faces = faces[cKDTree(centres, leafsize=max(run // 4, 1), compact_nodes=False).indices]
    corners, starts = vertices[faces.ravel()], np.arange(0, faces.size, 3 * run)
    return faces, np.stack(
        [np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)], axis=1
    )
