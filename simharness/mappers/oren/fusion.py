"""Adds a frame's points to the running mean and covariance of each leaf. Lengths are in leaves."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64, kernel
from simharness.core.memory import prefetch
from simharness.mappers.oren.octree import (
    ALIVE,
    FREED,
    HIT,
    NONE,
    ORIENTED,
    SPREAD_UNIT,
    SURFELS,
    Octree,
    add_leaf,
    child_index,
    has_room,
    hash_cell,
    surfel_at,
)

NOISE_FLOOR = 0.05  # a point this certain has weight 1/2; an exact one has weight 1
USUAL_LEAVES = 32_000  # in one frame
LOOK_AHEAD = 12  # leaves; their records are fetched from memory while those before them are fused
MAX_ODDS = 6  # a hit adds one
FROM_BEHIND = -0.35  # cosine between a normal and a view that shows the surface to have two sides


class FrameLeaves(NamedTuple):
    """The leaf cells that one frame's points fall in."""

    cells: Array
    """(L, 3) int64."""
    sums: Array
    """(L, 10): how many points, then the sums of x, y, z and their products, from the cell's lower corner."""
    surfels: Array
    """(L,) int64, set by `fuse`; NONE where there is no leaf."""


@kernel
def bin_points(points: Array, anchor: Array, resolution: float) -> FrameLeaves:
    """Group (N, 3) world points by leaf cell. The table starts small, to stay in the processor's cache."""
    room = min(len(points), USUAL_LEAVES) + 1
    while True:
        leaves = FrameLeaves(
            np.empty((room, 3), np.int64), np.empty((room, 10)), np.full(room, NONE, np.int64)
        )
        size = 64
        while size < 2 * room:
            size *= 2
        count = _bin_into(
            leaves, np.full(size, NONE, np.int32), np.empty(room, np.int64), points, anchor, 1 / resolution
        )
        if count < room:
            return FrameLeaves(leaves.cells[:count], leaves.sums[:count], leaves.surfels[:count])
        room = min(len(points) + 1, 4 * room)


@inlined
def _bin_into(
    leaves: FrameLeaves, table: Array, keys: Array, points: Array, anchor: Array, scale: float
) -> int:
    """Returns how many leaves there are, and stops when `keys` is full."""
    count, last, (a, b, c) = 0, len(table) - 1, (anchor[0], anchor[1], anchor[2])
    for n in range(np.uint64(len(points))):
        x, y, z = (points[n, 0] - a) * scale, (points[n, 1] - b) * scale, (points[n, 2] - c) * scale
        low_x, low_y, low_z = np.floor(x), np.floor(y), np.floor(z)
        key = (int(low_x) << 42) + (int(low_y) << 21) + int(low_z)  # a map spans fewer than 2^21 leaves
        slot = hash_cell(key ^ key >> 29, 0, 0) & last
        leaf = table[np.uint64(slot)]
        while leaf != NONE and keys[np.uint64(leaf)] != key:
            slot = (slot + 1) & last
            leaf = table[np.uint64(slot)]
        if leaf == NONE:
            leaf = table[slot] = count
            keys[leaf], leaves.cells[leaf, 0], leaves.cells[leaf, 1], leaves.cells[leaf, 2] = (
                key,
                low_x,
                low_y,
                low_z,
            )
            for column in range(10):
                leaves.sums[leaf, column] = 0.0
            count += 1
            if count == len(keys):
                break
        x, y, z, row = x - low_x, y - low_y, z - low_z, leaves.sums[np.uint64(leaf)]
        row[0] += 1
        row[1] += x
        row[2] += y
        row[3] += z
        row[4] += x * x
        row[5] += x * y
        row[6] += x * z
        row[7] += y * y
        row[8] += y * z
        row[9] += z * z
    return count


@inlined
def _new_surfel(tree: Octree) -> int:
    if tree.counts[FREED]:
        tree.counts[FREED] -= 1
        surfel = int64(tree.freed[tree.counts[FREED]])
    else:
        surfel = tree.counts[SURFELS]
        tree.counts[SURFELS] += 1
    it, known = tree.surfels[surfel], tree.evidence[surfel]
    it.nx = it.ny = it.nz = it.radius = 0
    it.flags = ALIVE
    known.x = known.y = known.z = known.weight = known.points = known.reviewed = 0
    known.back_x = known.back_y = known.back_z = known.odds = 0
    return surfel


@inlined
def _note_view(surfels: Array, evidence: Array, surfel: int, x: float, y: float, z: float) -> None:
    """Keep the unit views, towards the sensor, that agree most and least with the surfel's normal."""
    it, known = surfels[surfel], evidence[surfel]
    facing = x * it.nx + y * it.ny + z * it.nz
    front = (known.front_x * it.nx + known.front_y * it.ny + known.front_z * it.nz) / 127
    back = (known.back_x * it.nx + known.back_y * it.ny + known.back_z * it.nz) / 127
    if facing > front or known.points == 0:
        known.front_x, known.front_y, known.front_z = 127 * x, 127 * y, 127 * z
    if facing < back:
        known.back_x, known.back_y, known.back_z = 127 * x, 127 * y, 127 * z
        if facing < 127 * FROM_BEHIND and it.flags & ORIENTED:
            known.reviewed = min(known.reviewed, 1e-9)


@inlined
def _merged(old: int, new: float, apart: float, share: float) -> int:
    """An entry of the covariance of two sets of points, given the product of their means' differences."""
    return math.floor((1 - share) * old + share * (new + (1 - share) * apart) / SPREAD_UNIT + 0.5)


@inlined
def _add_points(
    evidence: Array, surfel: int, sums: Array, x: float, y: float, z: float, trust: float
) -> None:
    """Of one row of `FrameLeaves.sums`, whose mean is (x, y, z)."""
    known, each = evidence[surfel], 1 / sums[0]
    weight = trust * sums[0]
    share = weight / (known.weight + weight)
    a, b, c, dx, dy, dz = (
        sums[1] * each,
        sums[2] * each,
        sums[3] * each,
        x - known.x,
        y - known.y,
        z - known.z,
    )
    known.xx = _merged(known.xx, sums[4] * each - a * a, dx * dx, share)
    known.xy = _merged(known.xy, sums[5] * each - a * b, dx * dy, share)
    known.xz = _merged(known.xz, sums[6] * each - a * c, dx * dz, share)
    known.yy = _merged(known.yy, sums[7] * each - b * b, dy * dy, share)
    known.yz = _merged(known.yz, sums[8] * each - b * c, dy * dz, share)
    known.zz = _merged(known.zz, sums[9] * each - c * c, dz * dz, share)
    known.x += share * dx
    known.y += share * dy
    known.z += share * dz
    known.weight += weight
    known.points += sums[0]


@kernel
def fuse(tree: Octree, leaves: FrameLeaves, first: int, sensor: Array, noise: float, min_points: int) -> int:
    """Fuse the leaves from `first` on, and return where the tree ran out of room, or their count.

    A point at range r is uncertain by `noise` × r².
    """
    cells, sums = leaves.cells, leaves.sums
    for leaf in range(len(cells) if first == 0 else 0):  # in a loop of their own, the descents overlap
        leaves.surfels[leaf] = surfel_at(
            tree.roots, tree.children, cells[leaf, 0], cells[leaf, 1], cells[leaf, 2]
        )
    for leaf in range(first, len(cells)):
        i, j, k, points = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2], sums[leaf, 0]
        surfel, later = leaves.surfels[leaf], leaves.surfels[min(leaf + LOOK_AHEAD, len(cells) - 1)]
        prefetch(tree.surfels, later)
        prefetch(tree.evidence, later)
        if surfel == NONE:
            if points < min_points:
                continue
            if not has_room(tree):
                return leaf
            group = add_leaf(tree, i, j, k)
            surfel = tree.children[group, child_index(i, j, k, 0)] = _new_surfel(tree)
        leaves.surfels[leaf] = surfel
        x, y, z = i + sums[leaf, 1] / points, j + sums[leaf, 2] / points, k + sums[leaf, 3] / points
        dx, dy, dz = sensor[0] - x, sensor[1] - y, sensor[2] - z
        squared = dx * dx + dy * dy + dz * dz + 1e-9
        scale = 1 / math.sqrt(squared)
        _note_view(tree.surfels, tree.evidence, surfel, dx * scale, dy * scale, dz * scale)
        _add_points(
            tree.evidence, surfel, sums[leaf], x, y, z, 1 / (1 + (noise * squared / NOISE_FLOOR) ** 2)
        )
        tree.evidence[surfel].odds = min(tree.evidence[surfel].odds + 1, MAX_ODDS)
        tree.surfels[surfel].flags |= HIT
    return len(cells)
