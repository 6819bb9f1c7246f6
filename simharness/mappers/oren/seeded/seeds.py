"""Each vertex's *site*: its nearest surfel, from which its distance, gradient and features are worked out.

A group above level 0 has a row of 32-bit words, read in packets of eight lanes:

    0   the sites of its lattice, 9x + 3y + z; lanes 27 to 31 repeat the middle one
    32  their squared distances
    64  its probes: the sites of its children's centres. This and the rest only above level 1.
    72  their squared distances
    80  each child's reach: the farthest that any vertex below it is from its site

Neighbouring groups each keep their own copy of the vertices between them. Lengths are in leaves.
"""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64, kernel, pointer
from simharness.core.lanes import WIDTH, Lanes, gather, load, load_ints, numbers, store, to_floats
from simharness.mappers.oren.octree import (
    GROUPS,
    NONE,
    REACH,
    ROOT_LEVEL,
    Octree,
    child_of,
    lattice_offset,
    reserve,
)

LATTICE_PACKETS = 4
PROBES, REACHES = 64, 80
SHORT_ROW, LONG_ROW = 64, 88
ROW, UNCHECKED = 0, 1  # columns of `Seeds.groups`

_CORNERS = np.indices((2, 2, 2)).reshape(3, -1)
_LATTICE = np.indices((3, 3, 3)).reshape(3, -1)[:, [*range(27), *[13] * 5]]
PLACES = np.hstack([_LATTICE, _CORNERS + 0.5]).astype(np.float32)
"""(3, 40): where each lane is, in children's sides from the group's lower corner."""
CORNER_LANES = (np.array([9, 3, 1]) @ _CORNERS).astype(np.int32)
UNIT_CORNERS = _CORNERS.astype(np.float32)


class Seeds(NamedTuple):
    """The sites of the vertices of an octree of G groups."""

    groups: Array
    """(G, 2) int32: where a group's row starts, or 0; and a bit for each child that may need splitting."""
    words: Array
    """int32: the groups' rows, one after another."""
    used: Array
    """Its one entry counts the words in use. Row 0 is left unused."""


def empty_seeds() -> Seeds:
    """Seeds for an empty octree."""
    return Seeds(np.zeros((0, 2), np.int32), np.zeros(0, np.int32), np.array([SHORT_ROW]))


def grow(seeds: Seeds, tree: Octree) -> None:
    """Enlarge `seeds` in place, to have an entry for every group of `tree` and capacity for more rows."""
    reserve(len(tree.children), seeds.groups, extra=1)
    reserve(seeds.used[0], seeds.words, extra=256 * LONG_ROW)


@inlined
def packets(level: int) -> int:
    """How many packets of sites a group of this `level` has."""
    return LATTICE_PACKETS + (level > 1)


@inlined
def packet_words(row: int, packet: int) -> tuple[int, int]:
    """The words at which a `packet` of the `row` keeps its sites, and their squared distances."""
    if packet == LATTICE_PACKETS:
        return row + PROBES, row + PROBES + WIDTH
    return row + WIDTH * packet, row + WIDTH * (packet + LATTICE_PACKETS)


@inlined
def packet_places(packet: int, level: int, x: int, y: int, z: int) -> tuple[Lanes, Lanes, Lanes]:
    """Where a `packet`'s eight lanes are, in the group of this `level` with lower corner (`x`, `y`, `z`)."""
    side, first, lanes = 1 << level, WIDTH * packet, PLACES.shape[1]
    return (
        load(PLACES, first) * side + x,
        load(PLACES, first + lanes) * side + y,
        load(PLACES, first + 2 * lanes) * side + z,
    )


@inlined
def unit_corners() -> tuple[Lanes, Lanes, Lanes]:
    """The x, y and z of the unit cube's eight corners."""
    return load(UNIT_CORNERS, 0), load(UNIT_CORNERS, WIDTH), load(UNIT_CORNERS, 2 * WIDTH)


@inlined
def corner_sites(words: Array, row: int, child: int) -> Lanes:
    """The sites of the eight corners of a `child` of the group whose row starts at `row` in `words`."""
    return gather(words, load_ints(CORNER_LANES, 0), 1, row + lattice_offset(child))


@inlined
def squares_to(x: Lanes, y: Lanes, z: Lanes, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """The squared distances between the points (`x`, `y`, `z`) and (`a`, `b`, `c`), lane by lane."""
    dx, dy, dz = x - a, y - b, z - c
    return dx * dx + dy * dy + dz * dz


@inlined
def as_floats(words: Array) -> Array:
    """The memory of `words` as float32, for the entries that hold distances."""
    return pointer(words.ctypes.data, np.float32)


@inlined
def add_row(seeds: Seeds, group: int, level: int) -> int:
    """Give `group`, of this `level`, a row of `seeds` in which no vertex has a site, and return its start."""
    row = seeds.used[0]
    seeds.used[0] += LONG_ROW if level > 1 else SHORT_ROW
    seeds.groups[group, ROW], seeds.groups[group, UNCHECKED] = row, 0
    nothing = numbers() * 0
    for packet in range(packets(level)):
        sites, squares = packet_words(row, packet)
        store(seeds.words, sites, nothing + NONE)
        store(seeds.words, squares, to_floats(nothing) + np.inf)
    if level > 1:
        store(seeds.words, row + REACHES, to_floats(nothing))
    return row


@kernel
def add_rows(tree: Octree, seeds: Seeds) -> bool:
    """Give a row of `seeds` to each new group of `tree`, by following the paths that `add_leaf` marked.

    The marks move from the tree into the rows. Returns False if the rows ran out of capacity first.
    """
    visits = np.empty((tree.counts[GROUPS], 2), np.int32)
    count = 0
    for slot in range(len(tree.roots)):
        if tree.roots[slot, 3] != NONE and tree.boxes[tree.roots[slot, 3], REACH] == np.inf:
            visits[count, 0], visits[count, 1] = tree.roots[slot, 3], ROOT_LEVEL
            count += 1
    roots, done = count, 0
    while done < count:
        group, level = int64(visits[done, 0]), int64(visits[done, 1])
        if seeds.used[0] + LONG_ROW > len(seeds.words):
            return False
        row = seeds.groups[group, ROW] or add_row(seeds, group, level)
        for index in range(8 if level > 1 else 0):
            child = child_of(tree.children, group, index)
            if child >= 0 and tree.boxes[child, REACH] == np.inf:
                as_floats(seeds.words)[row + REACHES + index] = np.inf
                visits[count, 0], visits[count, 1] = child, level - 1
                count += 1
        done += 1
    for visit in range(roots, count):
        tree.boxes[visits[visit, 0], REACH] = 0
    return True


def site_words(tree: Octree, seeds: Seeds) -> Array:
    """The indices in the words of `seeds`, (N, 27), of the sites of each group of `tree` above level 0.

    The groups are in the order of their indices.
    """
    rows = seeds.groups[: tree.counts[GROUPS], ROW]
    return rows[rows > 0, None] + np.arange(27, dtype=np.int32)
