"""Adds a frame's points to the running mean of each leaf. Lengths are in leaves."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.mappers.oren.octree import (
    ALIVE,
    FREED,
    HIT,
    NONE,
    ORIENTED,
    SURFELS,
    Octree,
    add_leaf,
    child_index,
    has_room,
    hash_cell,
    surfel_at,
)

NOISE_FLOOR = 0.05  # a point this certain has weight 1/2; an exact one has weight 1
MAX_ODDS = 6  # a hit adds one
FROM_BEHIND = -0.35  # cosine between a normal and a view that shows the surface to have two sides


class FrameLeaves(NamedTuple):
    """The leaf cells that one frame's points fall in."""

    cells: Array
    """(L, 3) int64."""
    sums: Array
    """(L, 4): the sum of the points, and how many there are."""
    surfels: Array
    """(L,) int64, set by `fuse`; NONE where there is no leaf."""


@kernel
def bin_points(points: Array, anchor: Array, resolution: float) -> FrameLeaves:
    """Group (N, 3) world points by leaf cell."""
    size = 64
    while size < 3 * len(points) // 2:
        size *= 2
    table = np.full(size, NONE, np.int32)
    cells, sums = np.empty((len(points), 3), np.int64), np.empty((len(points), 4))
    count, leaf, scale = 0, NONE, 1 / resolution
    for n in range(len(points)):
        x, y = (points[n, 0] - anchor[0]) * scale, (points[n, 1] - anchor[1]) * scale
        z = (points[n, 2] - anchor[2]) * scale
        i, j, k = math.floor(x), math.floor(y), math.floor(z)
        if leaf == NONE or (cells[leaf, 0] ^ i) | (cells[leaf, 1] ^ j) | (cells[leaf, 2] ^ k):
            slot = hash_cell(i, j, k) & (size - 1)
            leaf = table[slot]
            while leaf != NONE and (cells[leaf, 0] ^ i) | (cells[leaf, 1] ^ j) | (cells[leaf, 2] ^ k):
                slot = (slot + 1) & (size - 1)
                leaf = table[slot]
            if leaf == NONE:
                leaf = table[slot] = count
                count += 1
                cells[leaf, 0], cells[leaf, 1], cells[leaf, 2] = i, j, k
                sums[leaf, 0] = sums[leaf, 1] = sums[leaf, 2] = sums[leaf, 3] = 0.0
        sums[leaf, 0] += x
        sums[leaf, 1] += y
        sums[leaf, 2] += z
        sums[leaf, 3] += 1
    return FrameLeaves(cells[:count], sums[:count], np.full(count, NONE, np.int64))


@inner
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


@inner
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


@kernel
def fuse(
    tree: Octree,
    leaves: FrameLeaves,
    first: int,
    sensor: Array,
    noise: float,
    min_points: int,
    sparse_levels: int,
) -> int:
    """Fuse the leaves from `first` on, and return where the tree ran out of room, or their count.

    A point at range r is uncertain by `noise` × r².
    """
    cells, sums = leaves.cells, leaves.sums
    for leaf in range(first, len(cells)):
        i, j, k, points = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2], sums[leaf, 3]
        surfel = surfel_at(tree.roots, tree.children, i, j, k)
        if surfel == NONE:
            if points < min_points:
                continue
            if not has_room(tree):
                return leaf
            group = add_leaf(tree, i, j, k, sparse_levels)
            surfel = tree.children[group, child_index(i, j, k, 0)] = _new_surfel(tree)
        leaves.surfels[leaf] = surfel
        x, y, z = sums[leaf, 0] / points, sums[leaf, 1] / points, sums[leaf, 2] / points
        dx, dy, dz = sensor[0] - x, sensor[1] - y, sensor[2] - z
        squared = dx * dx + dy * dy + dz * dz + 1e-9
        scale = 1 / math.sqrt(squared)
        _note_view(tree.surfels, tree.evidence, surfel, dx * scale, dy * scale, dz * scale)
        known = tree.evidence[surfel]
        weight = points / (1 + (noise * squared / NOISE_FLOOR) ** 2)
        share = weight / (known.weight + weight)
        known.x += share * (x - known.x)
        known.y += share * (y - known.y)
        known.z += share * (z - known.z)
        known.weight += weight
        known.points += points
        known.odds = min(known.odds + 1, MAX_ODDS)
        tree.surfels[surfel].flags |= HIT
    return len(cells)
