"""Polygons as triangles. Concave ones keep their outline, so that a doorway cut in a wall stays open."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.shape import NO_FACES
from simharness.formats.limits import MAX_CONCAVE_CORNERS, MAX_TRIANGLES, check_count


def as_indices(values: Array, vertex_count: int) -> Array:
    """`values` as int64, each the index of a vertex."""
    if values.size and not (values.min() >= 0 and values.max() < vertex_count):
        raise InputError(f"a face refers to a vertex that is not among its {vertex_count:,}")
    indices = values.astype(np.int64)
    if values.dtype.kind == "f" and (indices != values).any():
        raise InputError("a face's vertex index is not a whole number")
    return indices


def triangulate(vertices: Array, sizes: Array, corners: Array) -> Array:
    """Triangles, (F, 3), of polygons whose `sizes` vertex indices follow one another in `corners`."""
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
    """Triangles of a strip, all facing the same way."""
    triangles = np.stack([corners[:-2], corners[1:-1], corners[2:]], axis=1)
    triangles[1::2] = triangles[1::2, ::-1]
    return triangles


def bridge_holes(vertices: Array, outline: Array, holes: list[Array]) -> Array:
    """One loop of indices that runs out to each hole from the nearest corner, around it and back."""
    check_count(len(outline) + sum(map(len, holes)), MAX_CONCAVE_CORNERS, "corners in one polygon")
    normal = _normals(vertices[outline])
    holes = [hole[::-1] if _normals(vertices[hole]) @ normal > 0 else hole for hole in holes if len(hole) > 2]
    while holes:
        inner = np.concatenate(holes)
        offsets = vertices[inner][None] - vertices[outline][:, None]
        gaps = np.where(_opens_towards(vertices[outline], offsets, normal), (offsets**2).sum(axis=2), np.inf)
        corner, nearest = np.unravel_index(gaps.argmin(), gaps.shape)
        hole = holes.pop(next(i for i, hole in enumerate(holes) if inner[nearest] in hole))
        hole = np.roll(hole, -int((hole == inner[nearest]).argmax()))
        outline = np.concatenate([outline[: corner + 1], hole, hole[:1], outline[corner:]])
    return outline


def _opens_towards(loop: Array, offsets: Array, normal: Array) -> Array:
    """Whether each of `offsets`, (n, m, 3), leaves its corner of `loop`, (n, 3), into the polygon."""
    before, after = loop - np.roll(loop, 1, axis=0), np.roll(loop, -1, axis=0) - loop
    left = [np.cross(edge[:, None], offsets) @ normal > 0 for edge in (before, after)]
    return np.where((np.cross(before, after) @ normal > 0)[:, None], left[0] & left[1], left[0] | left[1])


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
    clipped = [loop[_clip_ears(vertices[loop])] for loop in polygons[folded]]
    return [fan(polygons[~folded]), *clipped]


def _clip_ears(points: Array) -> Array:
    """Triangles, as indices into `points`, of one concave polygon."""
    check_count(len(points), MAX_CONCAVE_CORNERS, "corners in one polygon", "export it triangulated")
    normal = _normals(points)
    axis = int(np.abs(normal).argmax())
    local = points - points[0]
    flat = local[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * local[:, (axis + 2) % 3]
    left, triangles, at, tried = list(range(len(points))), [], 0, 0
    while len(left) > 3 and tried < len(left):
        ear = [left[(at + step) % len(left)] for step in (-1, 0, 1)]
        if _is_ear(flat[ear], flat[left]):
            triangles.append(ear)
            left.remove(ear[1])
            tried = 0
        else:
            tried += 1
        at = (at + 1) % len(left)
    # Only an outline that crosses itself has more than a triangle left.
    return np.concatenate([np.array(triangles, np.int64).reshape(-1, 3), fan(np.array(left))])


def _is_ear(ear: Array, others: Array) -> bool:
    """Whether a corner turns left and holds no other corner. Points are complex numbers."""
    a, b, c = ear
    if ((b - a).conjugate() * (c - a)).imag <= 0:
        return False
    inside = (others != a) & (others != b) & (others != c)
    for start, end in ((a, b), (b, c), (c, a)):
        inside &= ((end - start).conjugate() * (others - start)).imag >= -1e-12 * abs(end - start) ** 2
    return not inside.any()
