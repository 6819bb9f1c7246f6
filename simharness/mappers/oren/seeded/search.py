"""Finds the sites of those vertices of a group that have none: it is new, or their surfels have gone."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64
from simharness.core.lanes import (
    WIDTH,
    Lanes,
    bits,
    largest,
    load,
    load_ints,
    lowest,
    numbers,
    store,
    where,
)
from simharness.core.memory import on_stack
from simharness.mappers.oren.nearest import nearest_surfel, squared_to, squares_to_box
from simharness.mappers.oren.octree import NONE, ROOT_LEVEL, Octree, child_of, group_at, lattice_offset
from simharness.mappers.oren.seeded.seeds import (
    PLACES,
    PROBES,
    as_floats,
    packet_places,
    packet_words,
    packets,
    squares_to,
)

LARGEST_TOGETHER = 2  # above this level a group's vertices are too far apart to share one search
FARTHEST = 64  # nor do they if their surfels are this far: it would be taken through too many
# A packet that is being searched for is five runs of lanes on the stack.
X, Y, Z, SQUARES, SITES, PACKET = range(0, 6 * WIDTH, WIDTH)


@inlined
def _lanes_of(lost: int, packet: int) -> Lanes:
    return ((lost >> WIDTH * packet & 0xFF) >> numbers() & 1) == 1


@inlined
def _offer(found: Array, count: int, surfels: Array, surfel: int) -> None:
    it = surfels[np.uint64(surfel)]
    for at in range(0, count * PACKET, PACKET):
        squares = squares_to(load(found, at + X), load(found, at + Y), load(found, at + Z), it.x, it.y, it.z)
        least = load(found, at + SQUARES)
        store(found, at + SQUARES, where(squares < least, squares, least))
        store(found, at + SITES, where(squares < least, surfel, load_ints(found, at + SITES)))


@inlined
def _may_hold_nearer(found: Array, count: int, boxes: Array, group: int) -> bool:
    box, nearer = boxes[np.uint64(group)], 0
    for at in range(0, count * PACKET, PACKET):
        x, y, z = load(found, at + X), load(found, at + Y), load(found, at + Z)
        nearer |= bits(squares_to_box(box, x, y, z) < load(found, at + SQUARES))
    return nearer != 0


@inlined
def _search_around(tree: Octree, found: Array, count: int, x: int, y: int, z: int, side: int) -> None:
    """Offer every surfel that could be nearer to a lane, all of which lie in that cube."""
    children, stack, reach = tree.children, on_stack(64, np.int64), 0.0
    for at in range(0, count * PACKET, PACKET):
        reach = max(reach, largest(load(found, at + SQUARES)))
    margin, level = math.ceil(math.sqrt(reach)), 0
    while level < ROOT_LEVEL and 2 << level < side + 2 * margin:
        level += 1
    shift = level + 1
    for i in range(x - margin >> shift, (x + side + margin >> shift) + 1):
        for j in range(y - margin >> shift, (y + side + margin >> shift) + 1):
            for k in range(z - margin >> shift, (z + side + margin >> shift) + 1):
                start = group_at(tree.roots, children, i << shift, j << shift, k << shift, level)
                stack[0], top = start << 3 | level, int64(start != NONE)
                while top:
                    top -= 1
                    group, height = stack[top] >> 3, stack[top] & 7
                    if not _may_hold_nearer(found, count, tree.boxes, group):
                        continue
                    present = bits(load_ints(children, 8 * group) > NONE)
                    while present:
                        child, present = child_of(children, group, lowest(present)), present & present - 1
                        if height:
                            stack[top], top = child << 3 | height - 1, top + 1
                        else:
                            _offer(found, count, tree.surfels, child)


@inner
def _one_by_one(tree: Octree, words: Array, row: int, level: int, x: int, y: int, z: int, lost: int) -> None:
    hint, side = int64(NONE), 1 << level
    while lost:
        lane, lost = lowest(lost), lost & lost - 1
        sites, squares = packet_words(row, lane // WIDTH)
        a, b, c = x + PLACES[0, lane] * side, y + PLACES[1, lane] * side, z + PLACES[2, lane] * side
        known = int64(words[sites + lane % WIDTH])
        hint = words[sites + lane % WIDTH] = nearest_surfel(tree, a, b, c, hint if known == NONE else known)
        square = np.inf if hint == NONE else squared_to(tree.surfels, hint, a, b, c)
        as_floats(words)[squares + lane % WIDTH] = square


@inner
def find_sites(
    tree: Octree,
    words: Array,
    row: int,
    level: int,
    x: int,
    y: int,
    z: int,
    lost: int,
    above: int,
    child: int,
) -> None:
    """For the lanes that have a bit in `lost`. The group is a `child` of the one whose row is `above`.

    The sites of that child's corners and centre are the first guesses.
    """
    if not above or words[above + PROBES + child] == NONE:
        _one_by_one(tree, words, row, level, x, y, z, lost)
        return
    found, count = on_stack(200, np.float32), int64(0)
    for packet in range(packets(level)):
        if lost >> WIDTH * packet & 0xFF:
            at, (sites, squares) = count * PACKET, packet_words(row, packet)
            a, b, c = packet_places(packet, level, x, y, z)
            store(found, at + X, a)
            store(found, at + Y, b)
            store(found, at + Z, c)
            store(found, at + SQUARES, where(_lanes_of(lost, packet), load(words, squares), 0))
            store(found, at + SITES, load_ints(words, sites))
            count += 1
    for corner in range(9):
        word = lattice_offset(child) + lattice_offset(corner) if corner < 8 else PROBES + child
        if words[above + word] != NONE:
            _offer(found, count, tree.surfels, int64(words[above + word]))
    together = level <= LARGEST_TOGETHER and as_floats(words)[above + PROBES + WIDTH + child] < FARTHEST**2
    if together:
        _search_around(tree, found, count, x, y, z, 2 << level)
    at = 0
    for packet in range(packets(level)):
        if lost >> WIDTH * packet & 0xFF:
            (sites, squares), searched = packet_words(row, packet), _lanes_of(lost, packet)
            store(words, sites, load_ints(found, at + SITES))
            store(words, squares, where(searched, load(found, at + SQUARES), load(words, squares)))
            at += PACKET
    if not together:
        _one_by_one(tree, words, row, level, x, y, z, lost)
