"""Splits the empty octants in view whose interpolation is wrong. Lengths are in leaves.

Space that the sensor has not seen stays coarse: its nearest surfaces are not known yet, so vertices spent
there would follow ridges that are not real.
"""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64, kernel
from simharness.core.lanes import WIDTH, bits, load_ints, lowest
from simharness.core.view import View, may_see_ball, project
from simharness.mappers.oren.nearest import distance_to
from simharness.mappers.oren.octree import (
    NONE,
    REACH,
    ROOT_LEVEL,
    Octree,
    child_corner,
    child_index,
    child_of,
    has_room,
    new_group,
    root_corner,
)
from simharness.mappers.oren.seeded.discs import discs_at
from simharness.mappers.oren.seeded.prior import interpolate
from simharness.mappers.oren.seeded.reseeding import reach_of
from simharness.mappers.oren.seeded.search import find_sites
from simharness.mappers.oren.seeded.seeds import (
    LONG_ROW,
    PROBES,
    REACHES,
    ROW,
    UNCHECKED,
    Seeds,
    add_row,
    as_floats,
    corner_sites,
    packets,
)

SLACK_PER_LEAF = 0.01  # the tolerance grows by this share of the distance
ALWAYS_CHECKED_SIDE = 8  # much of an octant this large can be in view while its centre is not


@inlined
def _is_wrong(
    tree: Octree,
    words: Array,
    row: int,
    child: int,
    side: int,
    i: int,
    j: int,
    k: int,
    gain: float,
    tolerance: float,
) -> bool:
    sites, probe, half = corner_sites(words, row, child), int64(words[row + PROBES + child]), side / 2
    if probe == NONE or bits(sites == NONE):
        return False
    actual = abs(distance_to(tree.surfels, probe, i + half, j + half, k + half)[0])
    if 4 < side > 1.25 * actual:  # it can be right at its centre and wrong near a face
        return True
    value = interpolate(discs_at(tree.surfels, sites, i, j, k), side, half, half, half, gain).value
    return abs(abs(value) - actual) > tolerance + SLACK_PER_LEAF * actual


@inlined
def _in_view(view: View, i: int, j: int, k: int, side: int, resolution: float, is_empty: bool) -> bool:
    x, y, z = i + side / 2, j + side / 2, k + side / 2
    if not is_empty or side >= ALWAYS_CHECKED_SIDE:
        return may_see_ball(view, x, y, z, 0.87 * side * resolution)
    row, column, depth = project(view, x, y, z)
    return row >= 0 and depth < view.free[row, column]


@inlined
def _split(tree: Octree, seeds: Seeds, path: Array, level: int, child: int, i: int, j: int, k: int) -> int:
    """Split a child of the group `path[level]`, whose ancestors follow it there."""
    below = tree.children[path[level], child] = new_group(tree)
    row, above = add_row(seeds, below, level - 1), int64(seeds.groups[path[level], ROW])
    find_sites(
        tree, seeds.words, row, level - 1, i, j, k, (1 << WIDTH * packets(level - 1)) - 1, above, child
    )
    seeds.groups[below, UNCHECKED] = 0xFF
    reach, reaches = reach_of(seeds.words, row, level - 1), as_floats(seeds.words)
    for ancestor in range(level, ROOT_LEVEL + 1):
        at = seeds.groups[path[ancestor], ROW] + REACHES + child_index(i, j, k, ancestor)
        reaches[at] = max(reaches[at], reach)
    tree.boxes[path[ROOT_LEVEL], REACH] = max(tree.boxes[path[ROOT_LEVEL], REACH], reach)
    return below


@kernel
def split_where_wrong(
    tree: Octree, seeds: Seeds, view: View, resolution: float, gain: float, tolerance: float
) -> bool:
    """An octant is checked once each time that its sites change, and none is split below two leaves.

    Returns False if the map ran out of room first, to be called again once it has grown.
    """
    stack, path = np.empty((len(tree.roots) + 64, 5), np.int64), np.empty(ROOT_LEVEL + 1, np.int64)
    top = 0
    for slot in range(len(tree.roots)):
        if tree.roots[slot, 3] != NONE:
            stack[top, 0], stack[top, 1] = tree.roots[slot, 3], ROOT_LEVEL
            stack[top, 2], stack[top, 3], stack[top, 4] = root_corner(tree.roots, slot)
            top += 1
    while top:
        if not has_room(tree) or seeds.used[0] + 8 * LONG_ROW > len(seeds.words):
            return False
        top -= 1
        group, level, x, y, z = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4]
        path[level], side, row = group, 1 << level, int64(seeds.groups[group, ROW])
        present = bits(load_ints(tree.children, WIDTH * group) > NONE)
        left = seeds.groups[group, UNCHECKED] & ~present | (present if level > 2 else 0)
        while left:
            child, left = lowest(left), left & left - 1
            below, (i, j, k) = child_of(tree.children, group, child), child_corner(x, y, z, level, child)
            if not _in_view(view, i, j, k, side, resolution, below < 0):
                continue
            if below < 0:
                seeds.groups[group, UNCHECKED] &= ~(1 << child)
                if not _is_wrong(tree, seeds.words, row, child, side, i, j, k, gain, tolerance):
                    continue
                below = _split(tree, seeds, path, level, child, i, j, k)
            if level > 2:
                stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4] = (
                    below,
                    level - 1,
                    i,
                    j,
                    k,
                )
                top += 1
    return True
