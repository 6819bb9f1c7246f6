"""Finding where a field is zero without sampling all of space."""

import numpy as np

from simharness.core.arrays import Array, as_bounds, as_positive
from simharness.core.field import Field

CHILDREN = np.indices((2, 2, 2)).reshape(3, -1).T
SLOPE_ALLOWANCE = 1.25  # a learned field can be a little steeper than a true distance
ON_SURFACE = 0.4  # in cells; a vertex farther from zero marks a flip of sign behind a surface
TILE = 48  # cells per side given to marching cubes at once


def nodes_near_surface(field: Field, resolution: float, bounds: Array, band: float) -> tuple[Array, Array]:
    """Find the lattice nodes that are near a field's surface.

    Blocks of nodes are halved only while the surface can be near them. An unknown distance rules nothing out,
    since a truncated field gives it just behind a surface too.

    Args:
        field: A 3D field.
        resolution: The lattice's spacing, in metres. Node `i` lies at `i × resolution`.
        bounds: The (2, 3) box to search, in metres.
        band: The largest absolute distance to keep, in metres.

    Returns:
        The nodes' (N, 3) integer indices and their (N,) distances.
    """
    low, high = np.ceil(bounds[0] / resolution).astype(int), np.floor(bounds[1] / resolution).astype(int)
    size = 1 << int((high - low + 1).max(initial=1)).bit_length()
    corners, distances = low[None], np.zeros(1)
    while size > 1:
        size //= 2
        corners = (corners[:, None] + CHILDREN * size).reshape(-1, 3)
        corners = corners[(corners <= high).all(axis=1)]
        distances = field.distance((corners + (size - 1) / 2) * resolution)
        near = np.abs(distances) <= band + SLOPE_ALLOWANCE * (size - 1) / 2 * np.sqrt(3) * resolution
        near = near | ~field.knows(distances) if size > 1 else near & field.knows(distances)
        if size <= 8:  # farther out, a rough field cannot be trusted to rule a block out
            corners, distances = corners[near], distances[near]
    return corners, distances


def zero_level_mesh(field: Field, resolution: float, bounds: Array | None) -> tuple[Array, Array]:
    """Mesh the surface of `field` by marching cubes, and return (V, 3) vertices and (F, 3) triangles.

    Cells have a side of `resolution` metres, and cover the (2, 3) box `bounds`. None gives an empty mesh.
    """
    from skimage.measure import marching_cubes

    resolution = as_positive(resolution, "resolution")
    vertices, faces, count = [np.empty((0, 3))], [np.empty((0, 3), int)], 0
    if bounds is None:
        return vertices[0], faces[0]
    low, high = np.floor(as_bounds(bounds) / resolution).astype(int)
    tiles = np.indices((high - low) // TILE + 1).reshape(3, -1).T * TILE + low
    for corner in tiles:
        box = (
            np.stack([corner, np.minimum(corner + TILE, high + 1)]) + np.array([[-0.25], [0.25]])
        ) * resolution
        nodes, distances = nodes_near_surface(field, resolution, box, 1.8 * resolution)
        volume, known = _dense_tile(nodes - corner, distances, resolution)
        try:
            points, triangles, _, _ = marching_cubes(volume, 0.0, mask=known, allow_degenerate=False)
        except (ValueError, RuntimeError):  # how scikit-image says that a tile has no surface
            continue
        points = (points.astype(np.float64) + corner) * resolution
        on_surface = np.abs(field.distance(points)) <= ON_SURFACE * resolution
        used, triangles = np.unique(triangles[on_surface[triangles].all(axis=1)], return_inverse=True)
        vertices.append(points[used])
        faces.append(triangles.reshape(-1, 3) + count)
        count += len(used)
    return np.concatenate(vertices), np.concatenate(faces)


def _dense_tile(nodes: Array, distances: Array, resolution: float) -> tuple[Array, Array]:
    """Node values, and the cells to mesh, marked at their upper corner as scikit-image expects."""
    volume = np.full((TILE + 1,) * 3, np.nan, np.float32)
    volume[tuple(nodes.T)] = distances
    corners = np.stack([volume[a : TILE + a, b : TILE + b, c : TILE + c] for a, b, c in CHILDREN])
    known = np.zeros(volume.shape, bool)
    # A larger spread than a distance can have across a cell is a flip of sign, not a surface.
    known[1:, 1:, 1:] = np.ptp(corners, axis=0) <= SLOPE_ALLOWANCE * np.sqrt(3) * resolution
    return np.nan_to_num(volume, nan=resolution), known
