"""Points and occupied cells as the triangles of a solid."""

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.limits import MAX_TRIANGLES, MAX_VOXELS, check_count

MIN_VOXEL_M, MAX_VOXEL_M = 0.1, 2.0
_NEIGHBOURS = 8  # a cell as wide as the way to this neighbour is seldom empty on a scanned surface
_BITS = 21  # of each coordinate in a packed key
_MASK = (1 << _BITS) - 1


def cloud_surface(points: Array) -> tuple[Array, Array]:
    """Boxes around finite `points`, in metres, large enough to join into surfaces: vertices and faces."""
    size = voxel_size(points)
    corners, faces = cell_surface(_cells(points, size))
    return (corners - 0.5) * size, faces


def voxel_size(points: Array) -> float:
    """Return the side, in metres, of the voxels that join `points`, (N, 3), into surfaces.

    It is the median distance to a point's eighth neighbour, rounded up to 5 cm and kept from 0.1 to 2 m.
    """
    from scipy.spatial import KDTree

    # Thinning stops the crowd of points beside a scanner from outvoting the rest.
    step = MIN_VOXEL_M / 2
    thinned = _cells(points, step) * step
    if len(thinned) <= _NEIGHBOURS:
        return MIN_VOXEL_M
    tree = KDTree(thinned, leafsize=64, balanced_tree=False, compact_nodes=False)
    sample = thinned[np.random.default_rng(0).integers(len(thinned), size=5000)]
    spacing = np.median(tree.query(sample, [_NEIGHBOURS])[0])
    return float(np.clip(np.ceil(spacing / step - 1e-3) * step, MIN_VOXEL_M, MAX_VOXEL_M))


def _cells(points: Array, size: float) -> Array:
    """The distinct cells that hold `points`. Cell i is centred on i × size."""
    low = np.floor(points.min(axis=0) / size + 0.5).astype(np.int64)
    keys = _pack(*(np.floor(points[:, axis] / size + 0.5).astype(np.int64) - low[axis] for axis in range(3)))
    keys.sort()
    return np.stack(_unpack(keys[np.diff(keys, prepend=-1) > 0]), axis=1) + low


def cell_surface(cells: Array) -> tuple[Array, Array]:
    """Return the outer surface of distinct unit `cells`, (N, 3), as integer vertices and triangles.

    Cell i spans i to i + 1. Faces between two cells are dropped, and the rest merged into rectangles. Too
    many cells or triangles raise `InputError`.
    """
    check_count(len(cells), MAX_VOXELS, "occupied voxels", "crop it, or check env.units")
    low = cells.min(axis=0)
    quads, count = [], 0
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        keys = np.sort(_pack(*(cells[:, i] - low[i] for i in (u, v, axis))))
        for side, ends in enumerate(_runs(keys)):
            along_u, along_v, level = _unpack(keys[ends])
            rectangles = _rectangles(level + side, along_u, along_v)
            count += 2 * len(rectangles)
            check_count(count, MAX_TRIANGLES, "triangles", "crop it, or check env.units")
            corners = np.roll(rectangles, axis, axis=2)
            quads.append(_pack(*np.moveaxis(corners if side else corners[:, ::-1], 2, 0)))
    keys, indices = np.unique(np.concatenate(quads), return_inverse=True)
    return np.stack(_unpack(keys), axis=1) + low, indices.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _rectangles(level: Array, u: Array, v: Array) -> Array:
    """Unit squares joined along v, then equal strips joined along u: corners (R, 4, 3) as level, u, v."""
    keys = np.sort(_pack(level, u, v))
    first, last = _runs(keys)
    (level, u, v), length = _unpack(keys[first]), last - first + 1
    keys = _pack(level, v, u)
    order = np.lexsort((keys, length))
    first, last = (order[ends] for ends in _runs(keys[order], length[order]))
    level, u0, u1, v0, v1 = level[first], u[first], u[last] + 1, v[first], v[first] + length[first]
    return np.array([[level, u0, v0], [level, u1, v0], [level, u1, v1], [level, u0, v1]]).transpose(2, 0, 1)


def _runs(keys: Array, group: Array | None = None) -> tuple[Array, Array]:
    """Where each run of consecutive keys of one group begins and ends."""
    broken = np.diff(keys) != 1
    if group is not None:
        broken |= np.diff(group) != 0
    breaks = np.flatnonzero(broken)
    return np.append(0, breaks + 1), np.append(breaks, len(keys) - 1)


def _pack(a: Array, b: Array, c: Array) -> Array:
    return a << 2 * _BITS | b << _BITS | c


def _unpack(keys: Array) -> tuple[Array, Array, Array]:
    return keys >> 2 * _BITS, keys >> _BITS & _MASK, keys & _MASK
