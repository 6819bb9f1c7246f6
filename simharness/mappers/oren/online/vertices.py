"""Vertices that hold values, and are shared between the octants around them. Lengths are in leaves."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.mappers.oren.octree import (
    NONE,
    ROOT_LEVEL,
    Octree,
    child_index,
    group_at,
    lattice_offset,
    make_room,
    root_of,
)

LATTICE = 27
VALUES = 7  # per vertex: distance, gradient (3), features (3)
# Values are int16 multiples of these. Vertices are most of the map, and this halves them.
DISTANCE_UNIT, UNIT = 1 / 128, 1 / 4096


class Vertices(NamedTuple):
    lattice: Array
    """(G, 27) int32: vertex 9x + 3y + z of each group, or NONE."""
    values: Array
    """(V, 7) int16: see `in_units`."""
    sites: Array
    """(V,) int32: the surfel that each was seeded from, if a file's values were; else NONE."""
    used: Array
    """Its one entry counts the vertices."""


def empty_vertices() -> Vertices:
    return Vertices(
        np.zeros((0, LATTICE), np.int32),
        np.zeros((0, VALUES), np.int16),
        np.zeros(0, np.int32),
        np.zeros(1, np.int64),
    )


@inner
def in_units(value: float, column: int, rounding: float) -> int:
    """A vertex value as it is stored. `rounding` is a half, or uniform noise so that small steps add up."""
    return min(max(math.floor(value / (UNIT if column else DISTANCE_UNIT) + rounding), -32_767), 32_767)


def add_vertices(tree: Octree, vertices: Vertices, cells: Array, sparse_levels: int) -> None:
    """Give vertices to the octants down to each leaf, and above `sparse_levels` to their siblings."""
    groups, done = len(vertices.lattice), 0
    make_room(len(tree.children), vertices.lattice, spare=1)
    vertices.lattice[groups:] = NONE
    while (done := _add_vertices(tree, vertices, cells, done, sparse_levels)) < len(cells):
        make_room(vertices.used[0], vertices.values, vertices.sites)


@kernel
def _add_vertices(tree: Octree, vertices: Vertices, cells: Array, first: int, sparse_levels: int) -> int:
    """Returns the leaf at which the vertices ran out of room, or their count."""
    for leaf in range(first, len(cells)):
        if vertices.used[0] + (ROOT_LEVEL + 1) * LATTICE > len(vertices.values):
            return leaf
        x, y, z = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2]
        group = root_of(tree.roots, x, y, z)
        for level in range(ROOT_LEVEL, -1, -1):
            child, corner = child_index(x, y, z, level), ~((2 << level) - 1)
            for sibling in range(NONE, 8):
                if sibling in (NONE, child) or level >= sparse_levels:
                    _add_octant(tree, vertices, group, level, x & corner, y & corner, z & corner, sibling)
            group = int64(tree.children[group, child])
    return len(cells)


@inner
def _shared_vertex(roots: Array, children: Array, lattice: Array, x: int, y: int, z: int) -> int:
    """The vertex at a lattice point, if any group touching that point has made it, else NONE."""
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
            if lattice[group, at] != NONE:
                return lattice[group, at]
    return NONE


@inner
def _add_octant(
    tree: Octree, vertices: Vertices, group: int, level: int, x: int, y: int, z: int, child: int
) -> None:
    """Give vertices to one child of a group, or with NONE to the whole. (x, y, z) is its lower corner."""
    for corner in range(8):
        at = lattice_offset(corner if child == NONE else child) + lattice_offset(corner)
        if vertices.lattice[group, at] != NONE:
            continue
        i, j, k = x + (at // 9 << level), y + (at // 3 % 3 << level), z + (at % 3 << level)
        vertex = _shared_vertex(tree.roots, tree.children, vertices.lattice, i, j, k)
        if vertex == NONE:
            vertex = vertices.used[0]
            vertices.used[0] += 1
            vertices.sites[vertex] = NONE
        vertices.lattice[group, at] = vertex
