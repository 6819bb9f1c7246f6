"""The octree of surfels that both models share: its arrays, how octants are found and made, and its storage.

All lengths are in leaves, which means in multiples of a leaf's side, and positions are measured from the
map's anchor. A hash table of roots lets the map grow in any direction.

A *group* is an octant that has been split into eight children. Child `c` lies at offset (c >> 2 & 1, c >> 1 &
1, c & 1). A group of `level` L has children of side 2^L, so the children of level 0 are the leaves. The
children's vertices form the group's 3×3×3 *lattice*, which each model keeps in its own way. A *leaf cell* is
the integer position of a leaf's lower corner, whether or not that leaf exists.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.mappers.storage import stored, within

ROOT_LEVEL = 6
ROOT_SHIFT = ROOT_LEVEL + 1  # a root's side is 128 leaves, so there are 8 layers of octants
NONE = -1
FAR = 1000.0  # the distance reported while no surface is known

REACH = 6  # column of `Octree.boxes`
ROOTS, GROUPS, SURFELS, FREED = range(4)  # entries of `Octree.counts`

# Bits of a surfel's flags.
ALIVE, ORIENTED, HIT = 1, 2, 8

DISC = ("nx", "ny", "nz", "radius", "flags")
SHAPE = (
    *("points", "noise", "crowd"),
    *("thin_x", "thin_y", "thin_z", "thickness"),
    *("long_x", "long_y", "long_z", "length"),
    *("width", "lopsided", "roughness", "bulge"),
)
SURFEL = np.dtype([(name, "f4") for name in "xyz"] + [(name, "i1") for name in DISC + SHAPE])
"""The surface in a leaf, in eight 32-bit words: a disc, or a small ball if its radius is 0.

The centre is in leaves. The bytes, other than the flags, count 127ths. The `SHAPE` fields are further inputs
of the seeded decoder: the box that the leaf's own points fill, and how the surfel lies among its neighbours.
"""

SPREAD = ("xx", "xy", "xz", "yy", "yz", "zz")
SPREAD_UNIT = 2.0**-16
EVIDENCE = np.dtype(
    [(name, "f4") for name in ("x", "y", "z", "weight", "points", "reviewed")]
    + [(name, "i2") for name in SPREAD]
    + [(name, "i1") for name in ("front_x", "front_y", "front_z", "back_x", "back_y", "back_z", "odds")],
    align=True,
)
"""What a surfel is fitted to: the mean and covariance of its points, and directions they were seen from."""


class Octree(NamedTuple):
    """The octree's arrays, for G groups and S surfels. Each has unused rows beyond its entry in `counts`."""

    roots: Array
    """(2^k, 4) int32, open addressing: a root's x, y, z in root sides, and its group or NONE."""
    children: Array
    """(G, 8) int32: a group, or at level 0 a surfel. An empty octant is negative."""
    boxes: Array
    """(G, 8) float32: the lower and upper corner of a box around the centres of the surfels below a group.

    The next column is `REACH`, which is infinite on the path to a group that is not yet seeded. Otherwise a
    root's is the farthest that any vertex in it is from its surfel.
    """
    surfels: Array
    """(S,) records of type `SURFEL`."""
    evidence: Array
    """(S,) records of type `EVIDENCE`, one for each surfel."""
    freed: Array
    """int32 indices of removed surfels, for reuse."""
    counts: Array
    """(4,) int64: how many roots, groups, surfels and entries of `freed` are in use."""


def empty_octree() -> Octree:
    """An octree with no roots."""
    return Octree(
        root_table(np.empty((0, 4), np.int32)),  # compiles it now, not when a timed frame enlarges the table
        np.zeros((0, 8), np.int32),
        np.zeros((0, 8), np.float32),
        np.zeros(0, SURFEL),
        np.zeros(0, EVIDENCE),
        np.zeros(0, np.int32),
        np.zeros(4, np.int64),
    )


def reserve(used: int, *arrays: Array, extra: int = 1024) -> None:
    """Grow `arrays` to have at least `extra` rows after the `used` ones. Resizing in place avoids a copy."""
    for array in arrays:
        if len(array) < used + extra:
            array.resize((used + 4 * extra + used // 64, *array.shape[1:]), refcheck=False)


def with_capacity(tree: Octree) -> Octree:
    """Return `tree` grown so that `has_capacity` holds. All but its table of roots grows in place."""
    reserve(tree.counts[GROUPS], tree.children, tree.boxes)
    reserve(tree.counts[SURFELS], tree.surfels, tree.evidence, tree.freed)
    if 4 * tree.counts[ROOTS] < len(tree.roots):
        return tree
    return tree._replace(roots=root_table(tree.roots[tree.roots[:, 3] != NONE]))


def layers(tree: Octree) -> Iterator[tuple[Array, Array]]:
    """Yield each level's groups of `tree`, from the roots down, and last its leaves.

    A layer is a pair: positions (N, 3) in multiples of the layer's own side, and indices (N,) of groups, or
    in the last layer of surfels.
    """
    roots = tree.roots[tree.roots[:, 3] != NONE].astype(np.int64)
    cells, below, offsets = roots[:, :3], roots[:, 3], np.indices((2, 2, 2)).reshape(3, -1).T
    for _ in range(ROOT_LEVEL + 1):
        yield cells, below
        parents, children = np.nonzero(tree.children[below] >= 0)
        cells, below = 2 * cells[parents] + offsets[children], tree.children[below[parents], children]
    yield cells, below.astype(np.int64)


def all_leaves(tree: Octree) -> tuple[Array, Array]:
    """The leaf cell, (S, 3), and the index, (S,), of every live surfel of `tree`."""
    return [*layers(tree)][-1]


@inlined
def has_capacity(tree: Octree) -> bool:
    """Whether one more leaf would fit in `tree`, with all its ancestors."""
    counts = tree.counts
    return (
        counts[GROUPS] + 8 <= len(tree.children)
        and counts[SURFELS] < len(tree.surfels)
        and 4 * counts[ROOTS] < len(tree.roots)
    )


@kernel
def root_table(rows: Array) -> Array:
    """A hash table for `Octree.roots` that holds `rows`, (R, 4), and is less than an eighth full."""
    size = 64
    while size <= 8 * len(rows):
        size *= 2
    table = np.full((size, 4), NONE, np.int32)
    for row in range(len(rows)):
        slot = root_slot(table, int64(rows[row, 0]), int64(rows[row, 1]), int64(rows[row, 2]))
        for column in range(4):
            table[slot, column] = rows[row, column]
    return table


@inlined
def hash_cell(x: int, y: int, z: int) -> int:
    """A hash of the integers `x`, `y` and `z`. It may be negative."""
    return (x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9) >> 32


@inlined
def root_slot(roots: Array, x: int, y: int, z: int) -> int:
    """The slot of the table `roots` that holds, or would hold, the root at (`x`, `y`, `z`) in root sides."""
    slot = hash_cell(x, y, z) & (len(roots) - 1)
    while roots[slot, 3] != NONE and (roots[slot, 0] != x or roots[slot, 1] != y or roots[slot, 2] != z):
        slot = (slot + 1) & (len(roots) - 1)
    return slot


@inlined
def root_of(roots: Array, x: int, y: int, z: int) -> int:
    """The group in the table `roots` that covers the leaf cell (`x`, `y`, `z`), or NONE."""
    return int64(roots[root_slot(roots, x >> ROOT_SHIFT, y >> ROOT_SHIFT, z >> ROOT_SHIFT), 3])


@inlined
def child_index(x: int, y: int, z: int, level: int) -> int:
    """Which child, 0 to 7, of a group of this `level` covers the leaf cell (`x`, `y`, `z`)."""
    return (x >> level & 1) << 2 | (y >> level & 1) << 1 | (z >> level & 1)


@inlined
def child_of(children: Array, group: int, index: int) -> int:
    """The entry of `children` for child `index` of `group`.

    Unsigned indices avoid Numba's check for negative ones, which would lengthen every descent.
    """
    return int64(children[np.uint64(group), np.uint64(index)])


@inlined
def lattice_offset(corner: int) -> int:
    """The offset in a group's flattened lattice of a step to `corner`, 0 to 7, along each axis.

    It leads from the group's first vertex to that of a child, and likewise from there to the child's corners.
    """
    return (corner >> 2 & 1) * 9 + (corner >> 1 & 1) * 3 + (corner & 1)


@inlined
def group_at(roots: Array, children: Array, x: int, y: int, z: int, level: int) -> int:
    """The group of this `level` over the leaf cell (`x`, `y`, `z`), or NONE.

    `roots` and `children` are those of the `Octree`.
    """
    return group_below(children, root_of(roots, x, y, z), int64(ROOT_LEVEL), x, y, z, level)


@inlined
def group_below(children: Array, group: int, top: int, x: int, y: int, z: int, level: int) -> int:
    """The group of this `level` over the leaf cell (`x`, `y`, `z`), or NONE.

    The descent through `children` starts at `group`, which is of level `top` and covers that cell, or is
    NONE.
    """
    for above in range(top, level, -1):
        if group < 0:
            break
        group = child_of(children, group, child_index(x, y, z, above))
    return max(group, NONE)


@inlined
def child_corner(x: int, y: int, z: int, level: int, child: int) -> tuple[int, int, int]:
    """The lower corner of a `child` of the group of this `level` whose lower corner is (`x`, `y`, `z`)."""
    return x + (child >> 2 << level), y + ((child >> 1 & 1) << level), z + ((child & 1) << level)


@inlined
def root_corner(roots: Array, slot: int) -> tuple[int, int, int]:
    """The lower corner, in leaves, of the root in this `slot` of the table `roots`."""
    return roots[slot, 0] << ROOT_SHIFT, roots[slot, 1] << ROOT_SHIFT, roots[slot, 2] << ROOT_SHIFT


@inlined
def surfel_at(roots: Array, children: Array, x: int, y: int, z: int) -> int:
    """The surfel in the leaf cell (`x`, `y`, `z`), or NONE. `roots` and `children` are the `Octree`'s."""
    group = group_at(roots, children, x, y, z, int64(0))
    return NONE if group == NONE else child_of(children, group, child_index(x, y, z, 0))


@inlined
def new_group(tree: Octree) -> int:
    """Add a group with no children to `tree`, which must have the capacity, and return its index."""
    group = tree.counts[GROUPS]
    tree.counts[GROUPS] += 1
    for child in range(8):
        tree.children[group, child] = NONE
        tree.boxes[group, child] = np.inf if child < 3 else -np.inf if child < REACH else 0.0
    return group


@inner
def add_leaf(tree: Octree, x: int, y: int, z: int) -> int:
    """Make the groups of `tree` down to the leaf cell (`x`, `y`, `z`), and return the one of level 0.

    If the group of level 1 is new, the path to it is marked with an infinite `REACH`, so that it gets seeded.
    """
    slot = root_slot(tree.roots, x >> ROOT_SHIFT, y >> ROOT_SHIFT, z >> ROOT_SHIFT)
    if tree.roots[slot, 3] == NONE:
        tree.roots[slot, 0], tree.roots[slot, 1] = x >> ROOT_SHIFT, y >> ROOT_SHIFT
        tree.roots[slot, 2], tree.roots[slot, 3] = z >> ROOT_SHIFT, new_group(tree)
        tree.counts[ROOTS] += 1
    group = int64(tree.roots[slot, 3])
    needs_lattice = group_below(tree.children, group, int64(ROOT_LEVEL), x, y, z, int64(1)) == NONE
    for level in range(ROOT_LEVEL, 0, -1):
        child = child_index(x, y, z, level)
        if needs_lattice:
            tree.boxes[group, REACH] = np.inf
        if child_of(tree.children, group, child) < 0:
            tree.children[group, child] = new_group(tree)
        group = child_of(tree.children, group, child)
    return group


# The tree as the plain arrays of a map file, and back.

MAX_LEAVES = 1 << 20


def to_arrays(tree: Octree) -> dict[str, Array]:
    """The rows of `tree` that are in use, as named arrays for a map file."""
    groups, surfels = tree.counts[[GROUPS, SURFELS]]
    return {
        "roots": tree.roots[tree.roots[:, 3] != NONE],
        **{name: getattr(tree, name)[:groups] for name in ("children", "boxes")},
        **{f"surfel_{name}": tree.surfels[name][:surfels] for name in SURFEL.names or ()},
        **{f"evidence_{name}": tree.evidence[name][:surfels] for name in EVIDENCE.names or ()},
    }


def from_arrays(arrays: dict[str, Array], has_shapes: bool) -> Octree:
    """Rebuild the octree from a map file.

    Args:
        arrays: The file's arrays, as `to_arrays` names them.
        has_shapes: Whether the surfels' shapes and covariances must be there. A file that stores its
            vertices' values need not have them, since only the seeded model reads them.

    Raises:
        ValueError: If an array has the wrong type, shape or values, or the links do not form a tree.
    """
    roots, children = (
        stored(arrays, "roots", np.int32, None, 4),
        stored(arrays, "children", np.int32, None, 8),
    )
    boxes, count = (
        stored(arrays, "boxes", np.float32, len(children), 8, finite=False),
        len(arrays["surfel_x"]),
    )
    surfels, evidence = np.zeros(count, SURFEL), np.zeros(count, EVIDENCE)
    for prefix, records in (("surfel", surfels), ("evidence", evidence)):
        for name in records.dtype.names or ():
            if has_shapes or name not in SHAPE + SPREAD or f"{prefix}_{name}" in arrays:
                records[name] = stored(arrays, f"{prefix}_{name}", records.dtype[name].type, count)
    _check_links(roots, children, surfels)
    if not all(
        within(records[axis], -MAX_LEAVES, MAX_LEAVES) for records in (surfels, evidence) for axis in "xyz"
    ):
        raise ValueError("its surfels lie beyond any map")
    dead = np.flatnonzero(surfels["flags"] & ALIVE == 0)
    freed = np.zeros(count, np.int32)
    freed[: len(dead)] = dead
    counts = np.array([len(roots), len(children), count, len(dead)], np.int64)
    children, boxes = (np.require(table, requirements="O") for table in (children, boxes))
    return Octree(root_table(roots), children, boxes, surfels, evidence, freed, counts)


def _check_links(roots: Array, children: Array, surfels: Array) -> None:
    """Compiled code follows these indices unchecked, so they must form a tree and stay in range."""
    sound = within(children, -1 - len(surfels), max(len(children), len(surfels)))
    sound &= within(roots[:, :3], -(1 << 20), 1 << 20) and len(np.unique(roots[:, :3], axis=0)) == len(roots)
    below, visits = roots[:, 3], np.zeros(len(children), int)
    for level in range(ROOT_LEVEL, -1, -1):
        sound = sound and within(below, 0, len(children)) and len(below) <= len(children)
        if sound:
            visits += np.bincount(below, minlength=len(children))
            below = children[below]
            sound, below = bool(level or (below >= NONE).all()), below[below >= 0]
    sound = sound and (visits == 1).all() and within(below, 0, len(surfels))
    if not sound or (np.bincount(below, minlength=len(surfels)) != surfels["flags"] & ALIVE).any():
        raise ValueError("its octree is not consistent")
