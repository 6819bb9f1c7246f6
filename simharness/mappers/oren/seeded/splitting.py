"""Splits the empty octants in view whose interpolation is wrong. Lengths are in leaves.

Space that the sensor has not seen stays coarse: its nearest surfaces are not known yet, so vertices spent
there would follow ridges that are not real.
"""

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64, kernel
from simharness.core.lanes import WIDTH, bits, load_ints, lowest
from simharness.core.memory import claim
from simharness.core.view import View, may_see_ball, project
from simharness.mappers.oren.octree import (
    GROUPS,
    NONE,
    REACH,
    ROOT_LEVEL,
    ROOT_SHIFT,
    Octree,
    child_corner,
    child_index,
    child_of,
    new_group,
    reserve,
    root_of,
)
from simharness.mappers.oren.queries import distance_to
from simharness.mappers.oren.seeded.prior import discs_at, interpolate
from simharness.mappers.oren.seeded.seeds import PROBES, ROW, UNCHECKED, Seeds, corner_sites

SLACK_PER_LEAF = 0.01  # the tolerance grows by this share of the distance
LOWEST_SPLIT = 2  # the level whose children become groups of two-leaf octants, the finest that are stored
PLACED = 5  # a group, its level, and a lower corner
ALWAYS_CHECKED_SIDE = 8  # much of an octant this large can be in view while its centre is not


@inlined
def _is_inaccurate(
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


def inaccurate_octants(
    tree: Octree, seeds: Seeds, groups: Array, view: View, resolution: float, gain: float, tolerance: float
) -> Array:
    """Find the empty octants in view whose interpolation is too far from the distance to the nearest surfel.

    An octant is checked once each time that its sites change, when it is in view.

    Args:
        tree: The octree.
        seeds: The vertices' sites. The octants that are checked are marked as such.
        groups: The groups to search in and below, (N, PLACED): a group, its level and its lower corner.
        view: What the frame saw, for points given in leaves.
        resolution: A leaf's side, in metres.
        gain: The weight of the prior's gradient term.
        tolerance: The error that is allowed at an octant's centre, in leaves.

    Returns:
        The octants, (M, PLACED): the parent group, the parent's level and the octant's own lower corner.
    """
    work = tree, seeds, groups, view, resolution, gain, tolerance
    wrong = np.concatenate(second_core.share(_inaccurate_below, *work, worth_it=view.is_wide))
    return wrong[np.argsort(wrong[:, 0], kind="stable")]  # a parent's octants all come from one thread


@kernel
def _inaccurate_below(
    tree: Octree,
    seeds: Seeds,
    groups: Array,
    view: View,
    resolution: float,
    gain: float,
    tolerance: float,
    counter: Array,
) -> Array:
    stack, wrong = np.empty((8 * ROOT_LEVEL, PLACED), np.int64), np.empty((256, PLACED), np.int64)
    top, count = 0, 0
    while True:
        if not top:
            at = claim(counter)
            if at >= len(groups):
                return wrong[:count]
            _place(stack, top, groups[at, 0], groups[at, 1], groups[at, 2], groups[at, 3], groups[at, 4])
            top += 1
        if count + 8 > len(wrong):
            wrong = np.concatenate((wrong, wrong))
        top -= 1
        group, level, x, y, z = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4]
        side, row = 1 << level, int64(seeds.groups[group, ROW])
        present = bits(load_ints(tree.children, WIDTH * group) > NONE)
        left = seeds.groups[group, UNCHECKED] & ~present | (present if level > LOWEST_SPLIT else 0)
        while left:
            child, left = lowest(left), left & left - 1
            below, (i, j, k) = child_of(tree.children, group, child), child_corner(x, y, z, level, child)
            if not _in_view(view, i, j, k, side, resolution, below < 0):
                continue
            if below >= 0:
                _place(stack, top, below, level - 1, i, j, k)
                top += 1
                continue
            seeds.groups[group, UNCHECKED] &= ~(1 << child)
            if _is_inaccurate(tree, seeds.words, row, child, side, i, j, k, gain, tolerance):
                _place(wrong, count, group, level, i, j, k)
                count += 1


@inlined
def _place(rows: Array, row: int, group: int, level: int, x: int, y: int, z: int) -> None:
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4] = group, level, x, y, z


def root_groups(tree: Octree) -> Array:
    """The roots of `tree`, (R, PLACED), as `inaccurate_octants` takes them."""
    roots = tree.roots[tree.roots[:, 3] != NONE].astype(np.int64)
    return np.column_stack([roots[:, 3], np.full(len(roots), ROOT_LEVEL), roots[:, :3] << ROOT_SHIFT])


def split(tree: Octree, octants: Array) -> Array:
    """Make each of `octants`, from `inaccurate_octants`, a group of `tree`, marked as `add_leaf` marks them.

    The rows are overwritten with the new groups. Returns those whose own children may be split.
    """
    reserve(tree.counts[GROUPS] + len(octants), tree.children, tree.boxes)
    _split_each(tree, octants)
    return octants[octants[:, 1] >= LOWEST_SPLIT]


@kernel
def _split_each(tree: Octree, octants: Array) -> None:
    for it in octants:
        parent, level, x, y, z = it[0], it[1], it[2], it[3], it[4]
        it[0], it[1] = new_group(tree), level - 1
        tree.children[parent, child_index(x, y, z, level)] = it[0]
        group = root_of(tree.roots, x, y, z)
        for above in range(ROOT_LEVEL, level - 2, -1):
            tree.boxes[group, REACH] = np.inf
            group = child_of(tree.children, group, child_index(x, y, z, above))
