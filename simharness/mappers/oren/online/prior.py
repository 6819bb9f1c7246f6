"""Gradient-augmented interpolation in the smallest octant around a point. Lengths are in leaves.

    bend(v) = Σ w_k g_k · (v - v_k)      prior(v) = Σ w_k d_k + gain × bend(v)      features(v) = Σ w_k f_k

with trilinear weights w_k. The paper's gain is 1. The bend is zero where distance is linear, and large and
positive across a ridge between two obstacles. `negated_corners` and `upper_bound` serve map files that store
seeded values, and so give the distances that they gave when they were saved.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64
from simharness.mappers.oren.limits import INSIDE_DEPTH, ON_SURFACE
from simharness.mappers.oren.nearest import distance_to, squared_to
from simharness.mappers.oren.octree import NONE, ROOT_LEVEL, child_index, lattice_offset, root_of
from simharness.mappers.oren.online.vertices import DISTANCE_UNIT, UNIT, Vertices


class Octant(NamedTuple):
    """Where a point lies. Corner `k` is vertex `lattice[group, first + stride × lattice_offset(k)]`."""

    group: int
    first: int
    stride: int
    side: float
    u: float
    v: float
    w: float
    holds_surface: bool


@inner
def locate(roots: Array, children: Array, lattice: Array, x: float, y: float, z: float) -> Octant:
    """The smallest octant around a point; its group is NONE outside every root."""
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    group, level = root_of(roots, i, j, k), ROOT_LEVEL
    if group == NONE:
        return Octant(group, 0, 0, 1.0, 0.0, 0.0, 0.0, False)
    while level > 0 and children[group, child_index(i, j, k, level)] >= 0:
        group = children[group, child_index(i, j, k, level)]
        level -= 1
    first, stride, holds_surface = lattice_offset(child_index(i, j, k, level)), 1, level == 0
    missing = 0
    for corner in range(8):
        missing |= lattice[group, first + lattice_offset(corner)]
    if missing < 0:  # a sparse layer without this child: the parent is the smallest octant
        first, stride, level = 0, 2, level + 1
    side, low = float(1 << level), ~((1 << level) - 1)
    u, v, w = (x - (i & low)) / side, (y - (j & low)) / side, (z - (k & low)) / side
    return Octant(group, first, stride, side, u, v, w, holds_surface)


@inner
def corner_vertex(lattice: Array, at: Octant, corner: int) -> int:
    return int64(lattice[at.group, at.first + at.stride * lattice_offset(corner)])


@inner
def corner_terms(at: Octant, corner: int) -> tuple[float, float, float, float, float, float]:
    """A corner's weight along each axis, and the point's offset from it."""
    a, b, c = corner >> 2 & 1, corner >> 1 & 1, corner & 1
    return (
        at.u if a else 1 - at.u,
        at.v if b else 1 - at.v,
        at.w if c else 1 - at.w,
        (at.u - a) * at.side,
        (at.v - b) * at.side,
        (at.w - c) * at.side,
    )


@inner
def negated_corners(lattice: Array, values: Array, at: Octant) -> int:
    """A bit for each corner whose distance and gradient count with the opposite sign.

    Where an observed surface ends, seeded signs flip with no surface between them. Interpolating across
    that would invent one, so an octant without surface takes one sign for all its corners.
    """
    if at.holds_surface:
        return 0
    lowest = 0.0
    for corner in range(8):
        lowest = min(lowest, DISTANCE_UNIT * values[corner_vertex(lattice, at, corner), 0])
    if lowest > -ON_SURFACE:
        return 0
    signed, unsigned, negative, positive = 0.0, 0.0, 0, 0
    for corner in range(8):
        wx, wy, wz, _, _, _ = corner_terms(at, corner)
        distance = DISTANCE_UNIT * values[corner_vertex(lattice, at, corner), 0]
        signed += wx * wy * wz * distance
        unsigned += wx * wy * wz * abs(distance)
        negative |= (distance < -ON_SURFACE) << corner
        positive |= (distance > ON_SURFACE) << corner
    return positive if signed < -0.5 * unsigned and unsigned < INSIDE_DEPTH else negative


@inner
def interpolate(
    lattice: Array, values: Array, at: Octant, gain: float, negated: int
) -> tuple[float, float, float, float, float]:
    """The prior, the bend and the three features."""
    plain = bend = f0 = f1 = f2 = 0.0
    for corner in range(8):
        n = corner_vertex(lattice, at, corner)
        wx, wy, wz, dx, dy, dz = corner_terms(at, corner)
        weight = wx * wy * wz
        signed = -weight if negated >> corner & 1 else weight
        plain += signed * values[n, 0]
        bend += signed * (values[n, 1] * dx + values[n, 2] * dy + values[n, 3] * dz)
        f0 += weight * values[n, 4]
        f1 += weight * values[n, 5]
        f2 += weight * values[n, 6]
    return DISTANCE_UNIT * plain + gain * UNIT * bend, UNIT * bend, UNIT * f0, UNIT * f1, UNIT * f2


@inner
def upper_bound(
    surfels: Array, vertices: Vertices, at: Octant, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The unsigned distance to the nearest of the corners' surfels, and its gradient."""
    best, least = int64(NONE), np.inf
    for corner in range(8):
        site = int64(vertices.sites[corner_vertex(vertices.lattice, at, corner)])
        squared = np.inf if site == NONE else squared_to(surfels, site, x, y, z)
        best, least = (site, squared) if squared < least else (best, least)
    distance, gx, gy, gz = distance_to(surfels, best, x, y, z)
    return (distance, gx, gy, gz) if distance >= 0 else (-distance, -gx, -gy, -gz)
