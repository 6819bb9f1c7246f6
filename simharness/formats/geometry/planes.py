"""Infinite planes, such as Gazebo's ground, cut to the size of what stands on them."""

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.shape import Shape

MARGIN_M = 2.0
MAX_MARGIN_M = 100.0
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], bool)


def with_planes(shape: Shape, points: Array | None = None) -> tuple[Array, Array]:
    """The vertices and faces of `shape`, followed by two triangles for each of its planes.

    A plane keeps its size, but reaches under the shape and any `points`, and `MAX_MARGIN_M` beyond at most.
    """
    if not len(shape.planes):
        return shape.vertices, shape.faces
    held = shape.vertices if points is None else np.vstack([shape.vertices, points])
    vertices = [shape.vertices]
    for centre, *edges in shape.planes:
        half = np.linalg.norm(edges - centre, axis=1)
        axes = (edges - centre) / half[:, None]
        feet = (held - centre) @ np.linalg.pinv(axes) if len(held) else np.zeros((1, 2))
        first, last = feet.min(axis=0), feet.max(axis=0)
        low = np.where(first < -half - 1e-6, first - MARGIN_M, np.maximum(-half, first - MAX_MARGIN_M))
        high = np.where(last > half + 1e-6, last + MARGIN_M, np.minimum(half, last + MAX_MARGIN_M))
        vertices.append(centre + np.where(_CORNERS, high, low) @ axes)
    faces = len(shape.vertices) + 4 * np.arange(len(shape.planes))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return np.vstack(vertices), np.vstack([shape.faces, *faces])
