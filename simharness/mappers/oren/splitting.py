"""Splits the empty octants in view whose interpolation is wrong. Lengths are in leaves.

Space that the sensor has not seen stays coarse: its nearest surfaces are not known yet, so vertices spent
there would follow ridges that are not real.
"""

import numpy as np

from simharness.core.jit import inner, int64, kernel
from simharness.core.view import View, may_see_ball, project
from simharness.mappers.oren.candidates import Candidates
from simharness.mappers.oren.nearest import distance_to
from simharness.mappers.oren.octree import (
    Octree,
    add_octant,
    as_probe,
    child_corner,
    has_room,
    lattice_offset,
    new_group,
)
from simharness.mappers.oren.prior import Octant, interpolate, negated_corners
from simharness.mappers.oren.seeding import (
    GROUP,
    LEVEL,
    MIN_SPLIT_LEVEL,
    X,
    Y,
    Z,
    list_roots,
    seed_group,
    set_visit,
    update_reach,
)

SLACK_PER_LEAF = 0.01  # the tolerance grows by this share of the distance
ALWAYS_CHECKED_SIDE = 16  # much of an octant this large can be in view while its centre is not


@inner
def _is_wrong(
    tree: Octree, at: Octant, site: int, x: float, y: float, z: float, gain: float, tolerance: float
) -> bool:
    actual = abs(distance_to(tree.surfels, site, x, y, z)[0])
    negated = negated_corners(tree.lattice, tree.values, at)
    error = abs(abs(interpolate(tree.lattice, tree.values, at, gain, negated)[0]) - actual)
    # A large octant close to a surface can be right at its centre and wrong near a face.
    return error > tolerance + SLACK_PER_LEAF * actual or 4 < at.side > 1.25 * actual


@inner
def _in_free_view(view: View, x: float, y: float, z: float) -> bool:
    row, column, depth = project(view, x, y, z)
    return row >= 0 and depth < view.free[row, column]


@kernel
def split_where_wrong(tree: Octree, view: View, resolution: float, gain: float, tolerance: float) -> bool:
    """Returns False if the tree ran out of room first, to be called again once it has grown."""
    visits, nothing = np.empty((len(tree.children), 5), np.int64), np.empty((0, 0))
    row, count = 0, list_roots(tree.roots, visits)
    while row < count and has_room(tree):
        group, level = visits[row, GROUP], visits[row, LEVEL]
        side = float(1 << level)
        for child in range(8 if level >= MIN_SPLIT_LEVEL else 0):
            i, j, k = child_corner(visits[row, X], visits[row, Y], visits[row, Z], level, child)
            x, y, z = i + side / 2, j + side / 2, k + side / 2
            below, site = (
                int64(tree.children[group, child]),
                as_probe(int64(tree.children[group, child])),
            )
            if below >= 0 and level == MIN_SPLIT_LEVEL:
                continue
            if below >= 0 or side >= ALWAYS_CHECKED_SIDE:
                if not may_see_ball(view, x, y, z, 0.87 * side * resolution):
                    continue
            elif not _in_free_view(view, x, y, z):
                continue
            if below < 0:
                at = Octant(group, lattice_offset(child), 1, side, 0.5, 0.5, 0.5, False)
                if site < 0 or not _is_wrong(tree, at, site, x, y, z, gain, tolerance):
                    continue
                below = tree.children[group, child] = new_group(tree)
                for octant in range(8):
                    add_octant(tree, below, level - 1, i, j, k, octant)
                seed_group(tree, below, level - 1, i, j, k, Candidates(nothing, 0, 0), site)
            set_visit(visits, count, below, level - 1, i, j, k)
            count += 1
        row += 1
    for done in range(count - 1, -1, -1):
        update_reach(tree.children, tree.boxes, visits[done, GROUP], visits[done, LEVEL])
    return row == count
