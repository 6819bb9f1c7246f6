"""Gradient-augmented interpolation in the smallest octant around a point. Lengths are in leaves.

    bend(v) = Σ w_k g_k · (v - v_k)      prior(v) = Σ w_k d_k + gain × bend(v)

with trilinear weights w_k. Each corner's distance d_k and gradient g_k are read from its site.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64
from simharness.core.lanes import Lanes, bits, least, load_ints, lowest, minimum, numbers, size, total, where
from simharness.mappers.oren.limits import INSIDE_DEPTH, ON_SURFACE
from simharness.mappers.oren.octree import (
    NONE,
    ROOT_LEVEL,
    Octree,
    child_index,
    child_of,
    lattice_offset,
    root_of,
)
from simharness.mappers.oren.seeded.discs import Discs, Reading, read
from simharness.mappers.oren.seeded.seeds import ROW, Seeds, corner_sites, squares_to, unit_corners


class Octant(NamedTuple):
    sites: Lanes
    i: int
    j: int
    k: int
    side: int
    """0 outside every root, or if the map has no surfels."""


class Blend(NamedTuple):
    """The interpolation at a point, and its parts."""

    value: float
    bend: float
    is_forced: bool
    """Some corner's sign was turned to agree with the others."""
    weights: Lanes
    corners: Reading
    rises: Lanes
    """g_k · (v - v_k)"""


@inlined
def _leaf_sites(
    tree: Octree, words: Array, first: int, group: int, sites: Lanes, i: int, j: int, k: int
) -> Lanes:
    """Leaves' vertices would be most of the map, so they are not stored.

    Their sites are picked from the group's own surfels and those of its corners, which start at word `first`.
    """
    a, b, c = unit_corners()
    a, b, c, nearest = a + i, b + j, c + k, a * 0 + np.inf
    others = bits(load_ints(tree.children, 8 * group) > NONE) << 8 | 0xFF
    while others:
        index, others = lowest(others), others & others - 1
        surfel = (
            int64(words[first + lattice_offset(index)])
            if index < 8
            else child_of(tree.children, group, index - 8)
        )
        it = tree.surfels[np.uint64(surfel)]
        squares = squares_to(a, b, c, it.x, it.y, it.z)
        nearest, sites = minimum(squares, nearest), where(squares < nearest, surfel, sites)
    return sites


@inlined
def locate(tree: Octree, seeds: Seeds, x: float, y: float, z: float) -> Octant:
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    group, level = root_of(tree.roots, i, j, k), ROOT_LEVEL
    if group == NONE:
        return Octant(numbers(), i, j, k, 0)
    below = child_of(tree.children, group, child_index(i, j, k, level))
    while level > 1 and below >= 0:
        group, level = below, level - 1
        below = child_of(tree.children, group, child_index(i, j, k, level))
    row, child, low = int64(seeds.groups[np.uint64(group), ROW]), child_index(i, j, k, level), -1 << level
    sites = corner_sites(seeds.words, row, child)
    if bits(sites == NONE):
        return Octant(sites, i, j, k, 0)
    if below < 0:
        return Octant(sites, i & low, j & low, k & low, 1 << level)
    return Octant(
        _leaf_sites(tree, seeds.words, row + lattice_offset(child), below, sites, i, j, k), i, j, k, 1
    )


@inlined
def interpolate(discs: Discs, side: int, x: float, y: float, z: float, gain: float) -> Blend:
    """At a point measured from the octant's lower corner.

    Where an observed surface ends, signs flip with no surface between them. Interpolating across that would
    invent one, so an octant without surface takes one sign for all its corners.
    """
    a, b, c = unit_corners()
    corners = read(discs, a * side, b * side, c * side)
    rises = corners.gx * (x - a * side) + corners.gy * (y - b * side) + corners.gz * (z - c * side)
    u, v, w = x / side, y / side, z / side
    weights = where(a > 0, u, 1 - u) * where(b > 0, v, 1 - v) * where(c > 0, w, 1 - w)
    signed, is_forced = weights, False
    if side > 1 and least(corners.distance) <= -ON_SURFACE:
        unsigned = total(weights * size(corners.distance))
        inside = total(weights * corners.distance) < -0.5 * unsigned and unsigned < INSIDE_DEPTH
        turned = corners.distance * (1.0 if inside else -1.0) > ON_SURFACE
        signed, is_forced = where(turned, 0 - weights, weights), bits(turned) != 0
    bend = total(signed * rises)
    return Blend(total(signed * corners.distance) + gain * bend, bend, is_forced, weights, corners, rises)
