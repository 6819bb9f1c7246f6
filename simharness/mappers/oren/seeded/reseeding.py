"""Keeps each vertex's site its nearest surfel, as surfels appear, move and go.

One descent carries the frame's changed surfels down the tree, dropping those that cannot be nearest to
anything in a subtree, so the work follows what changed and not the size of the map. A vertex that is left
without a site gets one from a nearest-neighbour search. Lengths are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import (
    WIDTH,
    Lanes,
    bits,
    largest,
    load,
    load_ints,
    lowest,
    maximum,
    numbers,
    root,
    size,
    store,
    where,
)
from simharness.core.memory import claim, on_stack
from simharness.mappers.oren.octree import (
    NONE,
    REACH,
    ROOT_LEVEL,
    Octree,
    child_corner,
    child_of,
    group_at,
    lattice_offset,
    root_corner,
)
from simharness.mappers.oren.queries import nearest_surfel, squared_to, squares_to_box
from simharness.mappers.oren.seeded.prior import centres
from simharness.mappers.oren.seeded.seeds import (
    CORNER_LANES,
    LATTICE_PACKETS,
    PLACES,
    PROBES,
    REACHES,
    ROW,
    UNCHECKED,
    Seeds,
    as_floats,
    packet_places,
    packet_words,
    packets,
    squares_to,
)

# The search for vertices that have no site, because their group is new or their surfels have gone.

LARGEST_TOGETHER = 2  # above this level a group's vertices are too far apart to share one search
FARTHEST = 64  # nor do they share one if their surfels are this far, as it would visit too many
# A packet that is being searched for is five runs of lanes on the stack.
X, Y, Z, SQUARES, SITES, PACKET = range(0, 6 * WIDTH, WIDTH)


@inlined
def _lanes_of(lost: int, packet: int) -> Lanes:
    return ((lost >> WIDTH * packet & 0xFF) >> numbers() & 1) == 1


@inlined
def _offer_surfel(found: Array, count: int, surfels: Array, surfel: int) -> None:
    """Make `surfel` the site of every lane, in `count` packets of `found`, to which it is nearer."""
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
                            _offer_surfel(found, count, tree.surfels, child)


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
    """Search for the nearest surfels of some vertices of the group whose lower corner is (`x`, `y`, `z`).

    The first guesses are the sites that the parent holds for this group's corners and centre.

    Args:
        tree: The octree.
        words: `Seeds.words`, which receives the sites and their squared distances.
        row: Where the group's row starts in `words`.
        level: The group's level.
        lost: A bit for each lane of the row that needs a site.
        above: Where the parent's row starts, or 0 for a root.
        child: Which child of its parent the group is.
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
            _offer_surfel(found, count, tree.surfels, int64(words[above + word]))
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


# The descent that offers a frame's changed surfels to the vertices.

CANDIDATE = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("slack", "f4"), ("surfel", "i4")])
"""A changed surfel. It is carried to wherever it is within `slack` of being nearest."""
ROUNDING, REMOVED_SLACK = 0.02, 2.5  # a site drifts from being nearest by little more than a leaf's diagonal
MANY_CANDIDATES, MANY_GROUPS = 2000, 500  # so many are worth a second core
CHILD_LANES = np.array([sum(1 << int(lane) for lane in CORNER_LANES + first) for first in CORNER_LANES])
CHILD_LANES |= 1 << WIDTH * LATTICE_PACKETS + np.arange(8)


class Carried(NamedTuple):
    """The candidates of the groups on the way down. Each has a range of `indices`, the removed ones first."""

    candidates: Array
    removed: int
    indices: Array
    wanted_by: Array
    """For each entry of `indices`, a bit for each child that it matters to."""


@kernel
def _as_candidates(surfels: Array, removed: Array, changed: Array, moves: Array) -> Array:
    candidates = np.empty(len(removed) + len(changed), CANDIDATE)
    for at in range(len(candidates)):
        made, other = candidates[at], at - len(removed)
        made.surfel = removed[at] if other < 0 else changed[other]
        made.slack = REMOVED_SLACK if other < 0 else moves[other] + ROUNDING
        made.x, made.y, made.z = surfels[made.surfel].x, surfels[made.surfel].y, surfels[made.surfel].z
    return candidates


@inlined
def _offer_candidates(
    words: Array, row: int, level: int, x: int, y: int, z: int, carried: Carried, begin: int, end: int
) -> tuple[int, int]:
    """Give each vertex of a group any nearer candidate.

    Returns a bit for each lane that changed, and a bit for each that had no site or whose site was removed.
    """
    candidates, indices, live = carried.candidates, carried.indices, begin
    while live < end and indices[live] < carried.removed:
        live += 1
    changed = lost = 0
    for packet in range(packets(level)):
        (a, b, c), (sites_at, squares_at) = packet_places(packet, level, x, y, z), packet_words(row, packet)
        sites = before = load_ints(words, sites_at)
        for at in range(np.uint64(begin), np.uint64(live)):
            sites = where(sites == candidates[indices[at]].surfel, NONE, sites)
        lost |= bits(sites == NONE) << WIDTH * packet
        least = where(sites == NONE, np.inf, load(words, squares_at))
        for at in range(np.uint64(live), np.uint64(end)):
            it = candidates[indices[at]]
            squares = squares_to(a, b, c, it.x, it.y, it.z)
            taken = (squares < least) | (sites == it.surfel)
            least, sites = where(taken, squares, least), where(taken, it.surfel, sites)
        store(words, sites_at, sites)
        store(words, squares_at, least)
        changed |= (0xFF ^ bits(sites == before)) << WIDTH * packet
    return changed | lost, lost


@inlined
def _share_out(
    tree: Octree,
    words: Array,
    group: int,
    row: int,
    level: int,
    x: int,
    y: int,
    z: int,
    carried: Carried,
    begin: int,
    end: int,
) -> int:
    """Fill in `wanted_by`, and return a bit for each child that must be visited.

    A candidate is of no use to a child that it is beyond the reach of, or that lies wholly on the probe's
    side of the plane halfway between the two.
    """
    present = bits(load_ints(tree.children, WIDTH * group) > NONE)
    if not present:
        return 0
    half, (a, b, c) = np.float32(1 << level - 1), packet_places(int64(LATTICE_PACKETS), level, x, y, z)
    probes, reaches = load_ints(words, row + PROBES), load(words, row + REACHES)
    px, py, pz = centres(tree.surfels, maximum(probes, 0))
    to_probe = where(probes == NONE, np.inf, squares_to(a, b, c, px, py, pz))
    per_slack = 2 * (root(to_probe) + 1.74 * half) + REMOVED_SLACK
    visited = bits(reaches == np.inf)
    for at in range(np.uint64(begin), np.uint64(end)):
        it = carried.candidates[carried.indices[at]]
        dx, dy, dz = size(a - it.x), size(b - it.y), size(c - it.z)
        gx, gy, gz = maximum(dx - half, 0), maximum(dy - half, 0), maximum(dz - half, 0)
        within, apart = reaches + it.slack, size(px - it.x) + size(py - it.y) + size(pz - it.z)
        is_near = gx * gx + gy * gy + gz * gz <= within * within
        competes = dx * dx + dy * dy + dz * dz <= to_probe + apart * (half + half) + per_slack * it.slack
        carried.wanted_by[at] = wanted = bits(is_near & competes)
        visited |= wanted
    return visited & present


@inlined
def _reach_of(words: Array, row: int, level: int) -> float:
    """The farthest that any vertex in or below a group is from its site. Children's must be known already."""
    squares = load(words, packet_words(row, 0)[1])
    for packet in range(1, packets(level)):
        squares = maximum(squares, load(words, packet_words(row, packet)[1]))
    return max(math.sqrt(largest(squares)), largest(load(words, row + REACHES)) if level > 1 else 0.0)


@inner
def _reseed_root(tree: Octree, seeds: Seeds, slot: int, carried: Carried, count: int, path: Array) -> None:
    """Depth first. Row L of `path` holds the open group of level L, and the children left to visit."""
    words, indices = seeds.words, carried.indices
    group, level, begin, end, above, child = (
        int64(tree.roots[slot, 3]),
        int64(ROOT_LEVEL),
        int64(0),
        count,
        int64(0),
        int64(0),
    )
    x, y, z = root_corner(tree.roots, slot)
    while True:
        row = int64(seeds.groups[group, ROW])
        changed, lost = _offer_candidates(words, row, level, x, y, z, carried, begin, end)
        if lost:
            find_sites(tree, words, row, level, x, y, z, lost, above, child)
        left = 0
        if level > 1:
            seeds.groups[group, UNCHECKED] |= _children_at(changed)
            left = _share_out(tree, words, group, row, level, x, y, z, carried, begin, end)
        while not left:
            reach = _reach_of(words, row, level)
            if level == ROOT_LEVEL:
                tree.boxes[group, REACH] = reach
                return
            level += 1
            it = path[level]
            group, row, left, x, y, z, begin, end = it[0], it[1], it[2], it[3], it[4], it[5], it[6], it[7]
            as_floats(words)[row + REACHES + lowest(left)] = reach
            left &= left - 1
        it = path[level]
        it[0], it[1], it[2], it[3], it[4], it[5], it[6], it[7] = group, row, left, x, y, z, begin, end
        child, last = lowest(left), np.uint64(end)
        for at in range(np.uint64(begin), np.uint64(end)):
            indices[last] = indices[at]
            last += np.uint64(carried.wanted_by[at] >> child & 1)
        x, y, z = child_corner(x, y, z, level, child)
        group, level, begin, end, above = (
            child_of(tree.children, group, child),
            level - 1,
            end,
            int64(last),
            row,
        )


@inlined
def _children_at(lanes: int) -> int:
    """From a bit for each lane, a bit for each child that has a corner or its centre among them."""
    children = 0
    for child in range(8):
        children |= (lanes & CHILD_LANES[child] != 0) << child
    return children


def reseed(
    tree: Octree, seeds: Seeds, removed: Array, changed: Array, moves: Array, new_groups: int = 0
) -> None:
    """Bring the vertices' sites up to date with changes to the surfels, and seed any new groups.

    Args:
        tree: The octree.
        seeds: The sites, which are changed in place.
        removed: The indices of the surfels that have gone.
        changed: The indices of those that are new or have moved.
        moves: How far each of `changed` moved, in leaves.
        new_groups: About how many groups are new. It only helps to decide whether to use a second core.
    """
    candidates = _as_candidates(tree.surfels, removed, changed, moves)
    work = tree, seeds, candidates, len(removed)
    is_much = len(candidates) > MANY_CANDIDATES or new_groups > MANY_GROUPS
    second_core.share(_reseed_roots, *work, worth_it=is_much)


@kernel
def _reseed_roots(tree: Octree, seeds: Seeds, candidates: Array, removed: int, counter: Array) -> None:
    """Two threads may share this, a root at a time, since no two roots write to the same memory."""
    capacity = (ROOT_LEVEL + 1) * len(candidates) + 1
    carried = Carried(candidates, removed, np.empty(capacity, np.uint32), np.empty(capacity, np.uint8))
    path, half, roots = np.empty((ROOT_LEVEL + 1, 8), np.int64), 1 << ROOT_LEVEL, tree.roots
    while True:
        slot = claim(counter)
        if slot >= len(roots):
            return
        if roots[slot, 3] == NONE:
            continue
        (x, y, z), reach, count = root_corner(roots, slot), tree.boxes[roots[slot, 3], REACH], 0
        for at in range(len(candidates)):
            it = candidates[at]
            dx, dy = max(abs(it.x - x - half) - half, 0.0), max(abs(it.y - y - half) - half, 0.0)
            dz = max(abs(it.z - z - half) - half, 0.0)
            carried.indices[count] = at
            count += dx * dx + dy * dy + dz * dz <= (reach + it.slack) ** 2
        if count or reach == np.inf:
            _reseed_root(tree, seeds, slot, carried, int64(count), path)
