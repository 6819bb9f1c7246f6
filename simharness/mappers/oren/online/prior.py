"""The online model's prior: vertices that hold learnt values, and gradient-augmented interpolation of them.

    prior(v) = Σ w_k (d_k + gain × g_k · (v - v_k))      features(v) = Σ w_k f_k

Corner k of the octant around v lies at v_k, and holds a distance d_k, a gradient g_k and features f_k. The
weights w_k are trilinear, and the paper's gain is 1. Both sums are linear in the vertices, so one vector of
eight factors for each corner serves the forward and the backward pass. Points are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import (
    Lanes,
    gather,
    lane_of,
    load,
    load_ints,
    multiply_add,
    numbers,
    store,
    total,
    where,
)
from simharness.core.memory import CACHE_LINE, aligned
from simharness.mappers.oren.octree import (
    NONE,
    ROOT_LEVEL,
    Octree,
    child_index,
    child_of,
    group_at,
    lattice_offset,
    layers,
    root_of,
)

# The vertices, each of which is shared between the octants around it.

LATTICE = 27
VALUES = 8
DISTANCE, GRADIENT, FEATURES, SEEDED_WITH = 0, 1, 4, 7  # the columns of `Vertices.values`
MISSING = 0  # no octant uses vertex 0, so that even a damaged lattice leads to memory that exists


class Vertices(NamedTuple):
    """The V vertices of an octree of G groups."""

    lattice: Array
    """(G, 27) int32: vertex 9x + 3y + z of each group, or MISSING."""
    values: Array
    """(V, 8) float32: the distance in metres, its gradient and three features. The last column is not learnt:
    it is the distance that the vertex was last seeded with."""
    places: Array
    """(V, 4) int32: each one's position in leaves, and a surfel near it or NONE."""
    used: Array
    """Its one entry counts the vertices."""


def empty_vertices() -> Vertices:
    """Vertices for an empty octree. Only the `MISSING` one exists."""
    return Vertices(
        np.zeros((0, LATTICE), np.int32), value_table(1), np.zeros((1, 4), np.int32), np.ones(1, np.int64)
    )


def value_table(rows: int, earlier: Array | None = None) -> Array:
    """A float32 table of `rows` rows of 8, none of which straddles two cache lines.

    It starts with a copy of `earlier`, if that is given, and the rest is zero.
    """
    table = aligned(np.zeros(rows * VALUES + CACHE_LINE, np.float32)).reshape(rows, VALUES)
    if earlier is not None:
        table[: len(earlier)] = earlier
    return table


def with_more_capacity(vertices: Vertices) -> Vertices:
    """Return `vertices` with about a quarter more rows for values and places."""
    rows = int(1.25 * len(vertices.values)) + 4096
    vertices.places.resize((rows, 4), refcheck=False)
    return vertices._replace(values=value_table(rows, vertices.values))


@kernel
def add_vertices(tree: Octree, vertices: Vertices, cells: Array, first: int, sparse_levels: int) -> int:
    """Give vertices to every octant over some leaf cells.

    Args:
        tree: The octree.
        vertices: The vertices, which are added to in place.
        cells: The leaf cells, (L, 3).
        first: The row of `cells` to start or resume at.
        sparse_levels: From this level up, an octant's siblings get vertices too.

    Returns:
        The number of cells, or the row at which the vertices ran out of capacity.
    """
    for leaf in range(first, len(cells)):
        before = vertices.used[0]
        if before + (ROOT_LEVEL + 1) * LATTICE > len(vertices.values):
            return leaf
        x, y, z = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2]
        group = root_of(tree.roots, x, y, z)
        for level in range(ROOT_LEVEL, -1, -1):
            child, corner = child_index(x, y, z, level), ~((2 << level) - 1)
            for sibling in range(NONE, 8):
                if sibling in (NONE, child) or level >= sparse_levels:
                    _add_octant(tree, vertices, group, level, x & corner, y & corner, z & corner, sibling)
            group = max(int64(tree.children[group, child]), NONE)
            if group == NONE:
                break
        for vertex in range(before, vertices.used[0]):
            vertices.places[vertex, 3] = group  # the leaf's surfel, if there is a leaf
    return len(cells)


@inner
def _shared_vertex(roots: Array, children: Array, lattice: Array, x: int, y: int, z: int) -> int:
    """The vertex at a lattice point, if any group touching that point has made it, else MISSING."""
    bits = x | y | z
    top = 0  # the coarsest level whose lattice has this point
    while top < ROOT_LEVEL and not bits >> top & 1:
        top += 1
    for side in range(8):
        dx, dy, dz = side >> 2 & 1, side >> 1 & 1, side & 1
        # Along an axis where it is mid-group even at that level, one side is enough: finer groups that
        # have the point descend from a group of level `top`, which then has it too.
        if (dx & x >> top | dy & y >> top | dz & z >> top) & 1:
            continue
        i, j, k = x - dx, y - dy, z - dz
        group = group_at(roots, children, i, j, k, top)
        if group != NONE:
            corner = ~((2 << top) - 1)
            at = (x - (i & corner) >> top) * 9 + (y - (j & corner) >> top) * 3 + (z - (k & corner) >> top)
            if lattice[group, at] != MISSING:
                return lattice[group, at]
    return MISSING


@inner
def _add_octant(
    tree: Octree, vertices: Vertices, group: int, level: int, x: int, y: int, z: int, child: int
) -> None:
    """Give vertices to one child of a group, or with NONE to the whole. (x, y, z) is its lower corner."""
    for corner in range(8):
        at = lattice_offset(corner if child == NONE else child) + lattice_offset(corner)
        if vertices.lattice[group, at] != MISSING:
            continue
        i, j, k = x + (at // 9 << level), y + (at // 3 % 3 << level), z + (at % 3 << level)
        vertex = _shared_vertex(tree.roots, tree.children, vertices.lattice, i, j, k)
        if vertex == MISSING:
            vertex = vertices.used[0]
            vertices.used[0] += 1
            vertices.places[vertex, 0], vertices.places[vertex, 1], vertices.places[vertex, 2] = i, j, k
        vertices.lattice[group, at] = vertex


def vertices_of(tree: Octree, lattice: Array, values: Array) -> Vertices:
    """Rebuild the vertices from a map file's `lattice` and `values`. Their positions follow from `tree`."""
    places, steps = np.full((len(values), 4), NONE, np.int32), np.indices((3, 3, 3)).reshape(3, -1).T
    for level, (cells, groups) in zip(range(ROOT_LEVEL, -1, -1), layers(tree), strict=False):
        places[lattice[groups], :3] = 2 * cells[:, None] + steps << level
    used = np.array([len(values)], np.int64)
    return Vertices(np.array(lattice, np.int32, order="C"), value_table(len(values), values), places, used)


# Interpolation in the smallest octant around a point, and its adjoint.

_CORNERS = np.zeros((8, VALUES), np.float32)
_CORNERS[:, 1:4] = np.indices((2, 2, 2)).reshape(3, -1).T
_CORNER_ENTRIES = (_CORNERS[:, 1:4] @ [9, 3, 1]).astype(np.int32)
_PLAIN = np.array([1, 0, 0, 0, 1, 1, 1, 0], np.float32)  # the values that are interpolated as they are


class Shape(NamedTuple):
    """The octree's structure: what interpolation needs of a map besides its vertices' values."""

    roots: Array
    children: Array
    lattice: Array
    """`Vertices.lattice`, flattened."""
    sparse_levels: int
    """Below this level, an octant exists only where there is surface."""
    resolution: float
    """A leaf's side, in metres."""
    gain: float


class Octant(NamedTuple):
    """The octant around a point, as `locate` finds it."""

    first: int
    """The entry of the flattened lattice that holds its lowest corner, or NONE outside every root."""
    stride: int
    """1 if it is a child of its group, and 2 if it is the whole group."""
    level: int
    """Its side is 2^level leaves."""
    i: int
    j: int
    k: int
    """The leaf cell that it was found from."""


@inlined
def locate(shape: Shape, x: float, y: float, z: float) -> Octant:
    """The smallest octant of `shape` around the point (`x`, `y`, `z`).

    In a sparse layer that lacks the child, that is the parent.
    """
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    group, level = root_of(shape.roots, i, j, k), int64(ROOT_LEVEL)
    if group == NONE:
        return Octant(int64(NONE), int64(1), level, i, j, k)
    return _descend(shape, group, level, i, j, k)


@inlined
def _descend(shape: Shape, group: int, level: int, i: int, j: int, k: int) -> Octant:
    below = child_of(shape.children, group, child_index(i, j, k, level))
    while level > 0 and below >= 0:
        group, level = below, level - 1
        below = child_of(shape.children, group, child_index(i, j, k, level))
    if below < 0 and level < shape.sparse_levels:
        return Octant(LATTICE * group, int64(2), level + 1, i, j, k)
    return Octant(LATTICE * group + lattice_offset(child_index(i, j, k, level)), int64(1), level, i, j, k)


@inlined
def locate_near(shape: Shape, known: Octant, x: float, y: float, z: float) -> Octant:
    """As `locate` for `shape` and (`x`, `y`, `z`), but quicker if the point is in the `known` octant's group.

    There is then no descent from the root. A point outside every root keeps the known octant, which is then
    extrapolated.
    """
    i, j, k, level = math.floor(x), math.floor(y), math.floor(z), known.level + 1 - known.stride
    moved = ((i ^ known.i) | (j ^ known.j) | (k ^ known.k)) >> level
    if 0 <= moved <= 1:
        return _descend(shape, known.first // LATTICE, level, i, j, k) if moved else known
    found = locate(shape, x, y, z)
    return known if found.first == NONE else found


@inlined
def corners_of(shape: Shape, at: Octant) -> Lanes:
    """The indices of the eight vertices of the octant `at` in `shape`."""
    return gather(shape.lattice, load_ints(_CORNER_ENTRIES, 0), at.stride, at.first)


@inlined
def local_position(at: Octant, x: float, y: float, z: float) -> tuple[np.float32, np.float32, np.float32]:
    """The coordinates of the point (`x`, `y`, `z`) in the octant `at`, which run from 0 to 1 inside it."""
    low, scale = -1 << at.level, 1 / (1 << at.level)
    u, v, w = (x - (at.i & low)) * scale, (y - (at.j & low)) * scale, (z - (at.k & low)) * scale
    return np.float32(u), np.float32(v), np.float32(w)


@inlined
def _factors(corner: int, scale_m: np.float32, u: np.float32, v: np.float32, w: np.float32) -> Lanes:
    """The factor on each of a corner's eight values at (u, v, w). `scale_m` is from `gradient_scale`."""
    one, lane = np.float32(1), numbers()
    weight = (u if corner & 4 else one - u) * (v if corner & 2 else one - v) * (w if corner & 1 else one - w)
    place = where(lane == 1, u, where(lane == 2, v, where(lane == 3, w, 0.0)))
    return multiply_add(place - load(_CORNERS, VALUES * corner), scale_m, load(_PLAIN, 0)) * weight


@inlined
def gradient_scale(shape: Shape, at: Octant) -> np.float32:
    """The gain of `shape` times the side of the octant `at`, in metres."""
    return np.float32(shape.gain * shape.resolution * (1 << at.level))


@inlined
def interpolate(
    values: Array,
    corners: Array,
    scale_m: np.float32,
    u: np.float32,
    v: np.float32,
    w: np.float32,
    out: Array,
) -> None:
    """Interpolate the prior and the features in one octant.

    Args:
        values: The vertices' values, (V, 8).
        corners: The octant's eight vertices.
        scale_m: The octant's `gradient_scale`.
        u: The point's `local_position` along x.
        v: The same along y.
        w: The same along z.
        out: Receives the prior in metres, then the three features.
    """
    sums = load(values, VALUES * int64(corners[0])) * _factors(0, scale_m, u, v, w)
    for corner in range(1, 8):
        sums = multiply_add(
            load(values, VALUES * int64(corners[corner])), _factors(corner, scale_m, u, v, w), sums
        )
    out[0] = total(where(numbers() < 4, sums, 0.0))
    out[1], out[2], out[3] = lane_of(sums, 4), lane_of(sums, 5), lane_of(sums, 6)


@inlined
def distribute(
    by_values: Array,
    corners: Array,
    scale_m: np.float32,
    u: np.float32,
    v: np.float32,
    w: np.float32,
    by: Array,
) -> None:
    """The adjoint of `interpolate`, whose `corners`, `scale_m`, `u`, `v` and `w` it takes.

    From `by`, the loss's derivatives by the four results, it adds to `by_values`, (V, 8), the derivatives by
    the vertices' values.
    """
    lane = numbers()
    slopes = where(lane < 4, by[0], where(lane == 4, by[1], where(lane == 5, by[2], by[3])))
    for corner in range(8):
        at = VALUES * int64(corners[corner])
        store(by_values, at, multiply_add(slopes, _factors(corner, scale_m, u, v, w), load(by_values, at)))
