"""The seeded model's prior: gradient-augmented interpolation of values that are read from surfels.

    gradient_term(v) = Σ w_k g_k · (v - v_k)      prior(v) = Σ w_k d_k + gain × gradient_term(v)

Corner k of the smallest octant around v lies at v_k, and its weight w_k is trilinear. Its distance d_k and
gradient g_k are computed from its site, which is its nearest surfel. Lengths are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64
from simharness.core.lanes import (
    Lanes,
    bits,
    gather,
    least,
    load_ints,
    lowest,
    maximum,
    minimum,
    numbers,
    root,
    signed_byte,
    size,
    total,
    view_floats,
    where,
)
from simharness.mappers.oren.octree import (
    NONE,
    ORIENTED,
    ROOT_LEVEL,
    SURFEL,
    Octree,
    child_index,
    child_of,
    lattice_offset,
    root_of,
)
from simharness.mappers.oren.queries import BALL_RADIUS, INSIDE_DEPTH, ON_SURFACE, SHADOW_RADIUS, SHADOW_SLOPE
from simharness.mappers.oren.seeded.seeds import ROW, Seeds, corner_sites, squares_to, unit_corners

# The surfels of an octant's eight corners, one to a lane, and the distances to them.

WORDS = SURFEL.itemsize // 4
DISC_WORD, FLAGS_WORD, THIN_WORD, LONG_WORD, WIDTH_WORD = range(3, WORDS)  # named for their first bytes


class Discs(NamedTuple):
    """Eight surfels. Centres are measured from the octant's lower corner, so single precision is enough."""

    x: Lanes
    y: Lanes
    z: Lanes
    nx: Lanes
    ny: Lanes
    nz: Lanes
    radius: Lanes
    oriented: Lanes
    """1 if it was seen from one side only, else 0."""


class Reading(NamedTuple):
    """How a point lies to each of eight discs: its distance, that distance's gradient, and two components."""

    distance: Lanes
    """Negative behind an oriented disc, and inside a ball."""
    gx: Lanes
    gy: Lanes
    gz: Lanes
    height: Lanes
    """The offset along the disc's normal."""
    overhang: Lanes
    """How far the point is beyond the disc's rim, measured in its plane."""


@inlined
def centres(surfels: Array, sites: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The x, y and z of the centres of the eight `surfels` whose indices are `sites`."""
    return (
        view_floats(gather(surfels, sites, WORDS, 0)),
        view_floats(gather(surfels, sites, WORDS, 1)),
        view_floats(gather(surfels, sites, WORDS, 2)),
    )


@inlined
def direction(words: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The unit vector along the first three signed bytes of each of eight `words`."""
    x, y, z = signed_byte(words, 0), signed_byte(words, 1), signed_byte(words, 2)
    scale = 1 / root(x * x + y * y + z * z + 1e-9)
    return x * scale, y * scale, z * scale


@inlined
def fraction(words: Lanes, place: int) -> Lanes:
    """The signed byte at this `place`, 0 to 3, in each of eight `words`, converted from 127ths."""
    return signed_byte(words, place) * (1 / 127)


@inlined
def discs_at(surfels: Array, sites: Lanes, i: int, j: int, k: int) -> Discs:
    """The eight `surfels` with indices `sites`, measured from an octant's lower corner (`i`, `j`, `k`)."""
    (x, y, z), disc = centres(surfels, sites), gather(surfels, sites, WORDS, DISC_WORD)
    (nx, ny, nz), flags = direction(disc), gather(surfels, sites, WORDS, FLAGS_WORD)
    return Discs(x - i, y - j, z - k, nx, ny, nz, fraction(disc, 3), where((flags & ORIENTED) > 0, 1, 0))


@inlined
def read(discs: Discs, x: Lanes, y: Lanes, z: Lanes) -> Reading:
    """How the points (`x`, `y`, `z`) lie to `discs`. This is `queries.distance_to` for eight at once."""
    dx, dy, dz = x - discs.x, y - discs.y, z - discs.z
    height = dx * discs.nx + dy * discs.ny + dz * discs.nz
    tx, ty, tz = dx - height * discs.nx, dy - height * discs.ny, dz - height * discs.nz
    sideways = root(tx * tx + ty * ty + tz * tz) + 1e-9
    overhang = maximum(sideways - discs.radius, 0)
    length = root(height * height + overhang * overhang)
    is_disc = discs.radius > 0
    behind = is_disc & (discs.oriented * height < 0) & (sideways < SHADOW_RADIUS - SHADOW_SLOPE * height)
    signed, is_on = where(behind, 0 - length, length), length < 1e-6
    up, out = where(is_on, 1, height / signed), where(is_on, 0, overhang / (sideways * signed))
    gx, gy, gz = up * discs.nx + out * tx, up * discs.ny + out * ty, up * discs.nz + out * tz
    return Reading(where(is_disc, signed, length - BALL_RADIUS), gx, gy, gz, height, overhang)


# Interpolation in the smallest octant around a point.


class Octant(NamedTuple):
    """The octant around a point: its corners' sites, its lower corner (i, j, k) and its side, in leaves."""

    sites: Lanes
    i: int
    j: int
    k: int
    side: int
    """0 outside every root, or if the map has no surfels."""


class Blend(NamedTuple):
    """The interpolation at a point, and its parts."""

    value: float
    gradient_term: float
    is_forced: bool
    """Whether some corner's sign was flipped to agree with the others."""
    weights: Lanes
    corners: Reading
    rises: Lanes
    """g_k · (v - v_k)"""


@inlined
def _leaf_sites(
    tree: Octree, words: Array, first: int, group: int, sites: Lanes, i: int, j: int, k: int
) -> Lanes:
    """The sites of a leaf's corners. They are not stored, since leaves' vertices would be most of the map.

    They are picked from the group's own surfels and the sites of its corners, which start at word `first`.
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
    """The smallest octant of `tree` around (`x`, `y`, `z`), with its corners' sites from `seeds`."""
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
    """Interpolate the prior at the point (`x`, `y`, `z`), which is measured from the octant's lower corner.

    Where an observed surface ends, signs flip with no surface between them. Interpolating across that would
    invent one, so an octant without surface takes one sign for all its corners.

    Args:
        discs: The surfels of the octant's corners.
        side: The octant's side, in leaves.
        gain: The weight of the gradient term.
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
    gradient_term = total(signed * rises)
    return Blend(
        total(signed * corners.distance) + gain * gradient_term,
        gradient_term,
        is_forced,
        weights,
        corners,
        rises,
    )
