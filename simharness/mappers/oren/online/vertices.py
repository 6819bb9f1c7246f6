"""Vertices that hold learnt values, and are shared between the octants around them."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.core.memory import CACHE_LINE, aligned
from simharness.mappers.oren.octree import (
    NONE,
    ROOT_LEVEL,
    Octree,
    child_index,
    group_at,
    lattice_offset,
    layers,
    root_of,
)

LATTICE = 27
VALUES = 8
DISTANCE, GRADIENT, FEATURES, SEEDED_WITH = 0, 1, 4, 7  # the columns of `Vertices.values`
MISSING = 0  # no octant uses vertex 0, so that even a damaged lattice leads to memory that exists


class Vertices(NamedTuple):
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
    return Vertices(
        np.zeros((0, LATTICE), np.int32), value_table(1), np.zeros((1, 4), np.int32), np.ones(1, np.int64)
    )


def value_table(rows: int, earlier: Array | None = None) -> Array:
    """(rows, 8) float32, in which no row straddles two cache lines. It is `earlier`, then zeros."""
    table = aligned(np.zeros(rows * VALUES + CACHE_LINE, np.float32)).reshape(rows, VALUES)
    if earlier is not None:
        table[: len(earlier)] = earlier
    return table


def with_more_room(vertices: Vertices) -> Vertices:
    rows = int(1.25 * len(vertices.values)) + 4096
    vertices.places.resize((rows, 4), refcheck=False)
    return vertices._replace(values=value_table(rows, vertices.values))


@kernel
def add_vertices(tree: Octree, vertices: Vertices, cells: Array, first: int, sparse_levels: int) -> int:
    """Give vertices to the octants over leaf cells (L, 3), and from `sparse_levels` up to their siblings.

    It begins at cell `first`, and returns the one at which the vertices ran out of room, or their count.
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
    """Vertices from a map file's two tables. Their positions follow from the tree."""
    places, steps = np.full((len(values), 4), NONE, np.int32), np.indices((3, 3, 3)).reshape(3, -1).T
    for level, (cells, groups) in zip(range(ROOT_LEVEL, -1, -1), layers(tree), strict=False):
        places[lattice[groups], :3] = 2 * cells[:, None] + steps << level
    used = np.array([len(values)], np.int64)
    return Vertices(np.array(lattice, np.int32, order="C"), value_table(len(values), values), places, used)
