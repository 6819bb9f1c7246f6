"""Polygons as triangles. Concave ones keep their outline, so that a doorway cut in a wall stays open.

Those go to earcut. Convex ones are split here, all at once, since a mesh may have millions.
"""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.shape import NO_FACES
from simharness.formats.limits import MAX_CONCAVE_CORNERS, MAX_TRIANGLES, check_count


def as_indices(values: Array, vertex_count: int) -> Array:
    """Return `values` as int64, or raise `InputError` unless each is an index below `vertex_count`."""
    if values.size and not (values.min() >= 0 and values.max() < vertex_count):
        raise InputError(f"a face refers to a vertex that is not among its {vertex_count:,}")
    indices = values.astype(np.int64)
    if values.dtype.kind == "f" and (indices != values).any():
        raise InputError("a face's vertex index is not a whole number")
    return indices


def triangulate(vertices: Array, sizes: Array, corners: Array) -> Array:
    """Split polygons into triangles, (F, 3), or raise `InputError` if they are malformed.

    `corners` holds the polygons' indices into `vertices`, (V, 3), one polygon after another, and `sizes` how
    many each has.
    """
    if sizes.min(initial=0) < 0 or sizes.sum() != len(corners):
        raise InputError("its faces list fewer or more vertices than they declare")
    check_count(int(np.maximum(sizes - 2, 0).sum()), MAX_TRIANGLES, "triangles")
    corners = as_indices(corners, len(vertices))
    if (sizes == 3).all():
        return corners.reshape(-1, 3)
    starts, triangles = np.cumsum(sizes) - sizes, [NO_FACES]
    for size in np.unique(sizes[sizes >= 3]):
        polygons = corners[starts[sizes == size, None] + np.arange(size)]
        for batch in np.array_split(polygons, 1 + polygons.size // 500_000):
            triangles += _split_alike(vertices, batch)
    return np.concatenate(triangles)


def fan(corners: Array) -> Array:
    """Triangles around the first of `corners`, (..., n)."""
    middle = np.arange(1, corners.shape[-1] - 1)
    return corners[..., np.stack([0 * middle, middle, middle + 1], axis=1)].reshape(-1, 3)


def strip(corners: Array) -> Array:
    """Return the triangles, (n - 2, 3), of a strip of n `corners`, all facing the same way."""
    triangles = np.stack([corners[:-2], corners[1:-1], corners[2:]], axis=1)
    triangles[1::2] = triangles[1::2, ::-1]
    return triangles


def with_holes(vertices: Array, outline: Array, holes: list[Array]) -> Array:
    """Return the triangles, (F, 3), of a flat polygon with holes. They face as its outline does.

    `outline` and each of `holes` is a loop of indices into `vertices`, (V, 3).
    """
    import mapbox_earcut

    loops = [outline, *(hole for hole in holes if len(hole) > 2)]
    corners = np.concatenate(loops)
    check_count(len(corners), MAX_CONCAVE_CORNERS, "corners in one polygon", "export it triangulated")
    if len(outline) < 3 or not np.isfinite(points := vertices[corners] - vertices[outline[0]]).all():
        return NO_FACES
    normal = _normals(points[: len(outline)])
    flat = np.ascontiguousarray(np.delete(points, np.abs(normal).argmax(), axis=1), float)
    ends = np.cumsum([len(loop) for loop in loops], dtype=np.uint32)
    triangles = mapbox_earcut.triangulate_float64(flat, ends).reshape(-1, 3)
    return corners[triangles if _normals(points[triangles]).sum(axis=0) @ normal >= 0 else triangles[:, ::-1]]


def _normals(points: Array) -> Array:
    spokes = points - points[..., :1, :]
    return np.cross(spokes[..., 1:-1, :], spokes[..., 2:, :]).sum(axis=-2)


def _split_alike(vertices: Array, polygons: Array) -> list[Array]:
    """Triangles of polygons that all have n corners, (P, n)."""
    spokes = vertices[polygons[:, 1:]] - vertices[polygons[:, :1]]
    blades = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = blades.sum(axis=1)
    folded = (np.einsum("pij,pj->pi", blades, normals) < -1e-9 * (normals**2).sum(axis=1)[:, None]).any(
        axis=1
    )
    if polygons.shape[1] == 4:  # the other diagonal
        return [fan(polygons[~folded]), fan(np.roll(polygons[folded], 1, axis=1))]
    clipped = [with_holes(vertices, loop, []) for loop in polygons[folded]]
    return [fan(polygons[~folded]), *clipped]
