"""The semi-sparse octree: its arrays, and how octants and their shared vertices are found and made.

All lengths are in leaves, measured from the map's anchor. A hash table of roots lets the map grow in any
direction. A *group* is an octant that has been split: it holds its eight children and the 3×3×3 lattice
of their vertices. Child `c` lies at offset (c >> 2 & 1, c >> 1 & 1, c & 1). A group of `level` L has
children of side 2^L, so the children of level 0 are the leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel

ROOT_LEVEL = 6
ROOT_SHIFT = ROOT_LEVEL + 1  # a root's side is 128 leaves, so there are 8 layers of octants
NONE = -1
FAR = 1000.0  # the distance reported while no surface is known

VALUES = 7  # per vertex: distance, gradient (3), features (3)
# Values are int16 multiples of these. Vertices are most of the map, and this halves them.
DISTANCE_UNIT, UNIT = 1 / 128, 1 / 4096
OWNED = 27  # column of `Octree.lattice`: a bit for each vertex that this group made, and keeps seeded
REACH, OWN_REACH = 6, 7  # columns of `Octree.boxes`
ROOTS, GROUPS, VERTICES, SURFELS, FREED = range(5)  # entries of `Octree.counts`

# Bits of a surfel's flags.
ALIVE, ORIENTED, CHANGED, HIT = 1, 2, 4, 8

SURFEL = np.dtype(
    [(name, "f4") for name in ("x", "y", "z")]
    + [(name, "i1") for name in ("nx", "ny", "nz", "radius", "flags")],
    align=True,
)
"""The surface in a leaf: a disc, or a small ball if its radius is 0. Normal and radius are in 127ths."""

EVIDENCE = np.dtype(
    [(name, "f4") for name in ("x", "y", "z", "weight", "points", "reviewed")]
    + [(name, "i1") for name in ("front_x", "front_y", "front_z", "back_x", "back_y", "back_z", "odds")],
    align=True,
)
"""What a surfel is fitted to: the running mean of its points, and directions from which they were seen."""


class Octree(NamedTuple):
    roots: Array
    """(2^k, 4) int32, open addressing: a root's x, y, z in root sides, and its group or NONE."""
    children: Array
    """(G, 8) int32: a group, or at level 0 a surfel. An empty octant holds `as_probe(surfel)`."""
    lattice: Array
    """(G, 28) int32: vertex 9x + 3y + z or NONE, then OWNED."""
    boxes: Array
    """(G, 8) float32: two corners around the surfels below; then how far from its surfel any vertex is,
    over the whole subtree (REACH) and in the group itself (OWN_REACH)."""
    values: Array
    """(V, 7) int16: see `in_units`."""
    sites: Array
    """(V,) int32: the surfel nearest to each vertex."""
    surfels: Array
    evidence: Array
    freed: Array
    """int32 indices of removed surfels, for reuse."""
    counts: Array


def empty_octree() -> Octree:
    return Octree(
        root_table(np.empty((0, 4), np.int32)),  # compiles it now, not when a timed frame enlarges the table
        np.zeros((0, 8), np.int32),
        np.zeros((0, 28), np.int32),
        np.zeros((0, 8), np.float32),
        np.zeros((0, VALUES), np.int16),
        np.zeros(0, np.int32),
        np.zeros(0, SURFEL),
        np.zeros(0, EVIDENCE),
        np.zeros(0, np.int32),
        np.zeros(5, np.int64),
    )


def with_room(tree: Octree) -> Octree:
    """Grow whatever `has_room` finds short. Arrays are resized in place, which avoids copying them."""
    tables = {
        GROUPS: (tree.children, tree.lattice, tree.boxes),
        VERTICES: (tree.values, tree.sites),
        SURFELS: (tree.surfels, tree.evidence, tree.freed),
    }
    for count, arrays in tables.items():
        used = int(tree.counts[count])
        if len(arrays[0]) < used + 1024:
            for array in arrays:
                array.resize((used + 4096 + used // 64, *array.shape[1:]), refcheck=False)
    if 4 * tree.counts[ROOTS] < len(tree.roots):
        return tree
    return tree._replace(roots=root_table(tree.roots[tree.roots[:, 3] != NONE]))


@inner
def in_units(value: float, column: int, rounding: float) -> int:
    """A vertex value as it is stored. `rounding` is a half, or uniform noise so that small steps add up."""
    return min(max(math.floor(value / (UNIT if column else DISTANCE_UNIT) + rounding), -32_767), 32_767)


@inner
def has_room(tree: Octree) -> bool:
    """Whether one more leaf, with all its ancestors, or eight more groups would fit."""
    counts = tree.counts
    return (
        counts[GROUPS] + 8 <= len(tree.children)
        and counts[VERTICES] + 8 * 27 <= len(tree.values)
        and counts[SURFELS] < len(tree.surfels)
        and 4 * counts[ROOTS] < len(tree.roots)
    )


@kernel
def root_table(rows: Array) -> Array:
    size = 64
    while size <= 8 * len(rows):
        size *= 2
    table = np.full((size, 4), NONE, np.int32)
    for row in range(len(rows)):
        slot = root_slot(table, int64(rows[row, 0]), int64(rows[row, 1]), int64(rows[row, 2]))
        for column in range(4):
            table[slot, column] = rows[row, column]
    return table


@inner
def hash_cell(x: int, y: int, z: int) -> int:
    return (x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9) >> 32


@inner
def root_slot(roots: Array, x: int, y: int, z: int) -> int:
    """The slot that holds a root, or would."""
    slot = hash_cell(x, y, z) & (len(roots) - 1)
    while roots[slot, 3] != NONE and (roots[slot, 0] != x or roots[slot, 1] != y or roots[slot, 2] != z):
        slot = (slot + 1) & (len(roots) - 1)
    return slot


@inner
def root_of(roots: Array, x: int, y: int, z: int) -> int:
    """The root group over leaf cell (x, y, z), or NONE."""
    return int64(roots[root_slot(roots, x >> ROOT_SHIFT, y >> ROOT_SHIFT, z >> ROOT_SHIFT), 3])


@inner
def child_index(x: int, y: int, z: int, level: int) -> int:
    return (x >> level & 1) << 2 | (y >> level & 1) << 1 | (z >> level & 1)


@inner
def lattice_offset(corner: int) -> int:
    """How far into a group's lattice a child's first vertex is, and likewise a corner from that."""
    return (corner >> 2 & 1) * 9 + (corner >> 1 & 1) * 3 + (corner & 1)


@inner
def as_probe(surfel: int) -> int:
    """Encodes the surfel nearest to an empty octant's centre as a negative number, and decodes it."""
    return -2 - surfel


@inner
def group_at(roots: Array, children: Array, x: int, y: int, z: int, level: int) -> int:
    """The group of a level over a leaf cell, or NONE."""
    group = root_of(roots, x, y, z)
    for above in range(ROOT_LEVEL, level, -1):
        if group < 0:
            break
        group = children[group, child_index(x, y, z, above)]
    return max(group, NONE)


@inner
def leaf_group(roots: Array, children: Array, x: int, y: int, z: int) -> int:
    return group_at(roots, children, x, y, z, int64(0))


@inner
def child_corner(x: int, y: int, z: int, level: int, child: int) -> tuple[int, int, int]:
    """A child's lower corner, from its group's."""
    return x + (child >> 2 << level), y + ((child >> 1 & 1) << level), z + ((child & 1) << level)


@inner
def surfel_at(roots: Array, children: Array, x: int, y: int, z: int) -> int:
    group = leaf_group(roots, children, x, y, z)
    return NONE if group == NONE else children[group, child_index(x, y, z, 0)]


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
def add_octant(tree: Octree, group: int, level: int, x: int, y: int, z: int, child: int) -> None:
    """Give vertices to one child of a group, or with NONE to the whole. (x, y, z) is its lower corner."""
    for corner in range(8):
        at = lattice_offset(corner if child == NONE else child) + lattice_offset(corner)
        if tree.lattice[group, at] != NONE:
            continue
        i, j, k = x + (at // 9 << level), y + (at // 3 % 3 << level), z + (at % 3 << level)
        vertex = _shared_vertex(tree.roots, tree.children, tree.lattice, i, j, k)
        if vertex == NONE:
            vertex = tree.counts[VERTICES]
            tree.counts[VERTICES] += 1
            tree.sites[vertex] = NONE
            tree.lattice[group, OWNED] |= 1 << at
        tree.lattice[group, at] = vertex


@inner
def new_group(tree: Octree) -> int:
    """A group with no children and no vertices. Its infinite reach marks it as not yet seeded."""
    group = tree.counts[GROUPS]
    tree.counts[GROUPS] += 1
    for child in range(8):
        tree.children[group, child] = NONE
        tree.boxes[group, child] = -np.inf if 3 <= child < 6 else np.inf
    for at in range(27):
        tree.lattice[group, at] = NONE
    return group


@inner
def add_leaf(tree: Octree, x: int, y: int, z: int, sparse_levels: int) -> int:
    """Make the octants down to a leaf cell and return its group. Levels below `sparse_levels` are sparse."""
    slot = root_slot(tree.roots, x >> ROOT_SHIFT, y >> ROOT_SHIFT, z >> ROOT_SHIFT)
    if tree.roots[slot, 3] == NONE:
        tree.roots[slot, 0], tree.roots[slot, 1] = x >> ROOT_SHIFT, y >> ROOT_SHIFT
        tree.roots[slot, 2], tree.roots[slot, 3] = z >> ROOT_SHIFT, new_group(tree)
        tree.counts[ROOTS] += 1
    group = int64(tree.roots[slot, 3])
    for level in range(ROOT_LEVEL, -1, -1):
        child, corner = child_index(x, y, z, level), ~((2 << level) - 1)
        tree.boxes[group, REACH] = np.inf
        if tree.children[group, child] < 0:
            for sibling in range(NONE, 8):
                if sibling in (NONE, child) or level >= sparse_levels:
                    add_octant(tree, group, level, x & corner, y & corner, z & corner, sibling)
            if level > 0:
                tree.children[group, child] = new_group(tree)
        if level > 0:
            group = tree.children[group, child]
    return group
