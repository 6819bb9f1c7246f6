"""Gradient-augmented interpolation in the smallest octant around a point, and its adjoint.

    prior(v) = Σ w_k (d_k + gain × g_k · (v - v_k))      features(v) = Σ w_k f_k

The weights w_k are trilinear, and the paper's gain is 1. Both sums are linear in the vertices, so one vector
of eight factors for each corner serves the way forward and the way back. Points are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64
from simharness.core.lanes import (
    Lanes,
    gather,
    lane_of,
    load,
    load_ints,
    multiply_add,
    numbers,
    store,
    total,
    where,
)
from simharness.mappers.oren.octree import NONE, ROOT_LEVEL, child_index, child_of, lattice_offset, root_of
from simharness.mappers.oren.online.vertices import LATTICE, VALUES

_CORNERS = np.zeros((8, VALUES), np.float32)
_CORNERS[:, 1:4] = np.indices((2, 2, 2)).reshape(3, -1).T
_CORNER_ENTRIES = (_CORNERS[:, 1:4] @ [9, 3, 1]).astype(np.int32)
_PLAIN = np.array([1, 0, 0, 0, 1, 1, 1, 0], np.float32)  # the values that are interpolated as they are


class Shape(NamedTuple):
    """What interpolation needs of a map besides its vertices' values."""

    roots: Array
    children: Array
    lattice: Array
    sparse_levels: int
    """Below this level, an octant exists only where there is surface."""
    resolution: float
    gain: float


class Octant(NamedTuple):
    first: int
    """The entry of the flattened lattice that holds its lowest corner, or NONE outside every root."""
    stride: int
    level: int
    """Its side is 2^level leaves."""
    i: int
    j: int
    k: int
    """The leaf cell that it was found from."""


@inlined
def locate(shape: Shape, x: float, y: float, z: float) -> Octant:
    """The smallest octant around a point. In a sparse layer that lacks the child, that is the parent."""
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    group, level = root_of(shape.roots, i, j, k), int64(ROOT_LEVEL)
    if group == NONE:
        return Octant(int64(NONE), int64(1), level, i, j, k)
    return _descend(shape, group, level, i, j, k)


@inlined
def _descend(shape: Shape, group: int, level: int, i: int, j: int, k: int) -> Octant:
    below = child_of(shape.children, group, child_index(i, j, k, level))
    while level > 0 and below >= 0:
        group, level = below, level - 1
        below = child_of(shape.children, group, child_index(i, j, k, level))
    if below < 0 and level < shape.sparse_levels:
        return Octant(LATTICE * group, int64(2), level + 1, i, j, k)
    return Octant(LATTICE * group + lattice_offset(child_index(i, j, k, level)), int64(1), level, i, j, k)


@inlined
def locate_near(shape: Shape, known: Octant, x: float, y: float, z: float) -> Octant:
    """The same, but with no descent from the root if the point shares the `known` one's group.

    A point outside every root keeps the known octant, which is then extrapolated.
    """
    i, j, k, level = math.floor(x), math.floor(y), math.floor(z), known.level + 1 - known.stride
    moved = ((i ^ known.i) | (j ^ known.j) | (k ^ known.k)) >> level
    if 0 <= moved <= 1:
        return _descend(shape, known.first // LATTICE, level, i, j, k) if moved else known
    found = locate(shape, x, y, z)
    return known if found.first == NONE else found


@inlined
def corners_of(shape: Shape, at: Octant) -> Lanes:
    """An octant's eight vertices."""
    return gather(shape.lattice, load_ints(_CORNER_ENTRIES, 0), at.stride, at.first)


@inlined
def place_in(at: Octant, x: float, y: float, z: float) -> tuple[np.float32, np.float32, np.float32]:
    """A point's coordinates in an octant, from 0 to 1."""
    low, scale = -1 << at.level, 1 / (1 << at.level)
    u, v, w = (x - (at.i & low)) * scale, (y - (at.j & low)) * scale, (z - (at.k & low)) * scale
    return np.float32(u), np.float32(v), np.float32(w)


@inlined
def _factors(corner: int, reach: np.float32, u: np.float32, v: np.float32, w: np.float32) -> Lanes:
    """What each of a corner's values counts for at (u, v, w). `reach` is from `reach_of`."""
    one, lane = np.float32(1), numbers()
    weight = (u if corner & 4 else one - u) * (v if corner & 2 else one - v) * (w if corner & 1 else one - w)
    place = where(lane == 1, u, where(lane == 2, v, where(lane == 3, w, 0.0)))
    return multiply_add(place - load(_CORNERS, VALUES * corner), reach, load(_PLAIN, 0)) * weight


@inlined
def reach_of(shape: Shape, at: Octant) -> np.float32:
    """The gain times an octant's side in metres."""
    return np.float32(shape.gain * shape.resolution * (1 << at.level))


@inlined
def interpolate(
    values: Array, corners: Array, reach: np.float32, u: np.float32, v: np.float32, w: np.float32, out: Array
) -> None:
    """Write the prior in metres and the three features to `out`, from an octant's eight `corners`."""
    sums = load(values, VALUES * int64(corners[0])) * _factors(0, reach, u, v, w)
    for corner in range(1, 8):
        sums = multiply_add(
            load(values, VALUES * int64(corners[corner])), _factors(corner, reach, u, v, w), sums
        )
    out[0] = total(where(numbers() < 4, sums, 0.0))
    out[1], out[2], out[3] = lane_of(sums, 4), lane_of(sums, 5), lane_of(sums, 6)


@inlined
def distribute(
    by_values: Array,
    corners: Array,
    reach: np.float32,
    u: np.float32,
    v: np.float32,
    w: np.float32,
    by: Array,
) -> None:
    """The adjoint of `interpolate`: add derivatives `by` its four results to those by the vertices."""
    lane = numbers()
    slopes = where(lane < 4, by[0], where(lane == 4, by[1], where(lane == 5, by[2], by[3])))
    for corner in range(8):
        at = VALUES * int64(corners[corner])
        store(by_values, at, multiply_add(slopes, _factors(corner, reach, u, v, w), load(by_values, at)))
