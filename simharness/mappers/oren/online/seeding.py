"""Starts vertices from the geometry: the distance to the nearest surfel, and its gradient.

Training moves a vertex by millimetres a step, so one that starts at zero is wrong for hundreds of frames.
The same holds when a nearer surface comes into view, or one is carved away. All vertices are therefore looked
at again in turn, and seeded afresh if their geometry has changed. No training can fit a ridge inside a large
octant, so empty octants are split where their samples show them to be wrong.
"""

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.core.lanes import store
from simharness.core.memory import claim, on_stack
from simharness.mappers.oren.octree import (
    ALIVE,
    GROUPS,
    NONE,
    ROOT_LEVEL,
    Octree,
    child_index,
    child_of,
    lattice_offset,
    new_group,
    reserve,
    root_of,
    surfel_at,
)
from simharness.mappers.oren.online.prior import (
    DISTANCE,
    GRADIENT,
    LATTICE,
    SEEDED_WITH,
    Shape,
    Vertices,
    corners_of,
    gradient_scale,
    interpolate,
    local_position,
    locate,
)
from simharness.mappers.oren.queries import distance_to, nearest_surfel, squared_to

CHANGED = 0.5  # leaves; a smaller change of distance is left to training
RUN = 256
LOWEST_SPLIT = 2  # the level of the smallest empty octants that are split
SLACK = 0.01  # the tolerance for splitting grows by this share of the distance


def seed(tree: Octree, vertices: Vertices, begin: int, end: int, resolution: float, are_new: bool) -> None:
    """Set a range of vertices to the distance and gradient of their nearest surfels.

    Args:
        tree: The octree.
        vertices: The vertices, which are changed in place.
        begin: The first vertex of the range.
        end: One past its last.
        resolution: A leaf's side, in metres.
        are_new: Whether to seed them all. Otherwise only those are seeded whose distance has changed by
            `CHANGED` leaves since they last were.
    """
    tolerance = -1.0 if are_new else CHANGED * resolution
    work = tree, vertices, begin, end, resolution, tolerance
    second_core.share(_seed_runs, *work, worth_it=end - begin > 4 * RUN)


@kernel
def _seed_runs(
    tree: Octree,
    vertices: Vertices,
    begin: int,
    end: int,
    resolution: float,
    tolerance: float,
    counter: Array,
) -> None:
    while True:
        first = begin + RUN * claim(counter)
        if first >= end:
            return
        for vertex in range(first, min(first + RUN, end)):
            place, values = vertices.places[vertex], vertices.values[vertex]
            x, y, z, hint = np.float64(place[0]), np.float64(place[1]), np.float64(place[2]), int64(place[3])
            is_usable = hint != NONE and tree.surfels[hint].flags & ALIVE != 0
            surfel = nearest_surfel(tree, x, y, z, hint if is_usable else int64(NONE))
            _seed_from(tree.surfels, surfel, place, values, resolution, tolerance)


@inner
def _seed_from(
    surfels: Array, surfel: int, place: Array, values: Array, resolution: float, tolerance: float
) -> None:
    x, y, z, place[3] = np.float64(place[0]), np.float64(place[1]), np.float64(place[2]), surfel
    distance, gx, gy, gz = distance_to(surfels, surfel, x, y, z)
    if abs(resolution * distance - values[SEEDED_WITH]) > tolerance:
        values[DISTANCE] = values[SEEDED_WITH] = resolution * distance
        values[GRADIENT], values[GRADIENT + 1], values[GRADIENT + 2] = gx, gy, gz


@kernel
def seed_from_leaves(tree: Octree, vertices: Vertices, cells: Array, resolution: float) -> None:
    """Reseed the corners of the octants over new leaves, where a new surfel is nearer than their last.

    These vertices must not wait for their turn to be reviewed.

    Args:
        tree: The octree.
        vertices: The vertices, which are changed in place.
        cells: The leaf cells of the new or moved surfels, (L, 3).
        resolution: A leaf's side, in metres.
    """
    for leaf in range(len(cells)):
        i, j, k = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2]
        group, surfel = root_of(tree.roots, i, j, k), surfel_at(tree.roots, tree.children, i, j, k)
        for level in range(ROOT_LEVEL if surfel != NONE else -1, -1, -1):
            child = child_index(i, j, k, level)
            for corner in range(8):
                vertex = vertices.lattice[group, lattice_offset(child) + lattice_offset(corner)]
                place, values = vertices.places[vertex], vertices.values[vertex]
                square = squared_to(tree.surfels, surfel, place[0], place[1], place[2])
                if square * resolution**2 < values[SEEDED_WITH] ** 2:
                    _seed_from(tree.surfels, surfel, place, values, resolution, CHANGED * resolution)
            group = child_of(tree.children, group, child)


def split(
    tree: Octree, shape: Shape, values: Array, samples: Array, targets: Array, tolerance: float
) -> Array:
    """Split the empty octants whose prior misses the target of a free sample.

    Args:
        tree: The octree, which is changed in place.
        shape: Its structure, for interpolation.
        values: The vertices' values, (V, 8).
        samples: The free samples, (N, 3) in leaves.
        targets: Their targets, (N,) in metres.
        tolerance: The error that is allowed, in metres. It grows by `SLACK` times the target.

    Returns:
        A leaf cell in each new group, (M, 3). These groups have no vertices yet.
    """
    wrong = _inaccurate_octants(shape, values, samples, targets, tolerance)
    parents, children, cells = wrong[:, 0], wrong[:, 1], wrong[:, 2:]
    first = np.unique(8 * parents + children, return_index=True)[1]
    reserve(tree.counts[GROUPS] + len(first), tree.children, tree.boxes)
    _split_each(tree, parents[first], children[first])
    return cells[first]


@kernel
def _inaccurate_octants(
    shape: Shape, values: Array, samples: Array, targets: Array, tolerance: float
) -> Array:
    """For each sample whose prior is too far out: its octant's group and child, and a leaf cell there."""
    wrong, count = np.empty((len(samples), 5), np.int64), 0
    corners, prior = on_stack(8, np.int32), on_stack(4, np.float32)
    for n in range(len(samples)):
        x, y, z = samples[n, 0], samples[n, 1], samples[n, 2]
        at = locate(shape, x, y, z)
        if at.level < max(LOWEST_SPLIT, shape.sparse_levels + 1):
            continue
        store(corners, 0, corners_of(shape, at))
        u, v, w = local_position(at, x, y, z)
        interpolate(values, corners, gradient_scale(shape, at), u, v, w, prior)
        wrong[count, 0], wrong[count, 1] = at.first // LATTICE, child_index(at.i, at.j, at.k, at.level)
        wrong[count, 2], wrong[count, 3], wrong[count, 4] = at.i, at.j, at.k
        count += abs(prior[0] - targets[n]) > tolerance + SLACK * targets[n]
    return wrong[:count]


@kernel
def _split_each(tree: Octree, parents: Array, children: Array) -> None:
    for n in range(len(parents)):
        tree.children[parents[n], children[n]] = new_group(tree)
