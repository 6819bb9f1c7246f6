"""Fits each surfel: its disc to the means of the 3×3×3 leaves around, its box to its own points.

Lengths are in leaves.
"""

import math

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import bits, load, load_ints, lowest, maximum, minimum, numbers, store, where
from simharness.core.memory import claim
from simharness.mappers.oren.axes import Symmetric, least_axis, widest_across
from simharness.mappers.oren.fusion import FROM_BEHIND, NOISE_FLOOR
from simharness.mappers.oren.octree import (
    ALIVE,
    HIT,
    NONE,
    ORIENTED,
    ROOT_LEVEL,
    SPREAD_UNIT,
    Octree,
    child_index,
    child_of,
    group_at,
    group_below,
    root_of,
)

REVIEW_GROWTH = 3.0  # refit a surfel each time its evidence has grown by this factor
MOVED = 0.25  # a smaller change of centre seldom makes another surfel nearest, and is not worth reseeding for
FULL_DISC, EDGE_DISC = 95, 38  # radii in 127ths: one that covers a leaf, one that does not overhang an edge
RELIEF = 0.1  # how far real surface is expected to stray from the plane of its neighbours
MANY_LEAVES, RUN = 10_000, 512  # so many are worth a second core, and are shared out in runs
SHARED_LEVEL = 3  # most neighbourhoods lie in one group of this level, so the descent to it is made once


@inlined
def _neighbourhood(
    tree: Octree, i: int, j: int, k: int, x: float, y: float, z: float
) -> tuple[int, float, float, float, Symmetric]:
    """How many surfels there are, and their weighted mean and covariance about (x, y, z)."""
    count, total = 0, 0.0
    mx = my = mz = xx = xy = xz = yy = yz = zz = 0.0
    shared = group_at(tree.roots, tree.children, i, j, k, int64(SHARED_LEVEL))
    for side in range(8):  # three cells along an axis span two groups
        gi, gj, gk = i - 1 + (side >> 1 & 2) & ~1, j - 1 + (side & 2) & ~1, k - 1 + (side << 1 & 2) & ~1
        if ((gi ^ i) | (gj ^ j) | (gk ^ k)) >> SHARED_LEVEL + 1:
            group = group_at(tree.roots, tree.children, gi, gj, gk, int64(0))
        else:
            group = group_below(tree.children, shared, int64(SHARED_LEVEL), gi, gj, gk, int64(0))
        if group == NONE:
            continue
        wanted = _beside(gi - i, 0xF0) & _beside(gj - j, 0xCC) & _beside(gk - k, 0xAA)
        wanted &= bits(load_ints(tree.children, 8 * group) > NONE)
        while wanted:
            other = tree.evidence[np.uint64(child_of(tree.children, group, lowest(wanted)))]
            wanted &= wanted - 1
            dx, dy, dz, weight = other.x - x, other.y - y, other.z - z, other.weight
            wx, wy, wz = weight * dx, weight * dy, weight * dz
            count, total, mx, my, mz = count + 1, total + weight, mx + wx, my + wy, mz + wz
            xx, xy, xz, yy, yz, zz = (
                xx + wx * dx,
                xy + wx * dy,
                xz + wx * dz,
                yy + wy * dy,
                yz + wy * dz,
                zz + wz * dz,
            )
    each = 1 / total
    mx, my, mz = mx * each, my * each, mz * each
    spread = (
        xx * each - mx * mx, xy * each - mx * my, xz * each - mx * mz,
        yy * each - my * my, yz * each - my * mz, zz * each - mz * mz,
    )  # fmt: skip
    return count, mx, my, mz, spread


@inlined
def _beside(offset: int, upper: int) -> int:
    """Of a group that starts at `offset` cells along an axis, a bit for each child within one cell."""
    return upper if offset == -2 else 0xFF ^ upper if offset == 1 else 0xFF


@inlined
def _byte(share: float) -> int:
    return math.floor(127 * min(max(share, -1.0), 1.0) + 0.5)


@inlined
def _fit_box(surfels: Array, evidence: Array, surfel: int, nx: float, ny: float, nz: float) -> None:
    """Points spread evenly over a box reach √3 standard deviations from their mean."""
    it, known, unit = surfels[surfel], evidence[surfel], 3 * SPREAD_UNIT
    lean = 0.02 / (1 + known.points)  # too few points have no thin axis, and take the disc's
    spread = (
        unit * known.xx - lean * nx * nx, unit * known.xy - lean * nx * ny, unit * known.xz - lean * nx * nz,
        unit * known.yy - lean * ny * ny, unit * known.yz - lean * ny * nz, unit * known.zz - lean * nz * nz,
    )  # fmt: skip
    thickness, _, x, y, z = least_axis(spread)
    x, y, z = (x, y, z) if x * nx + y * ny + z * nz >= 0 else (-x, -y, -z)
    length, width, a, b, c = widest_across(spread, x, y, z)
    it.thin_x, it.thin_y, it.thin_z = _byte(x), _byte(y), _byte(z)
    it.long_x, it.long_y, it.long_z = _byte(a), _byte(b), _byte(c)
    it.thickness, it.width = _byte(math.sqrt(max(thickness, 0.0))), _byte(math.sqrt(max(width, 0.0)))
    it.length = _byte(math.sqrt(max(length, 0.0)))


@inner
def _refit(tree: Octree, surfel: int, i: int, j: int, k: int) -> float:
    """Refit one surfel, and return how far it moved."""
    it, known = tree.surfels[surfel], tree.evidence[surfel]
    x, y, z = np.float64(known.x), np.float64(known.y), np.float64(known.z)
    count, mx, my, mz, spread = _neighbourhood(tree, i, j, k, x, y, z)
    thickness, width, nx, ny, nz = least_axis(spread)
    variance = NOISE_FLOOR**2 * max(known.points / known.weight - 1, 0.0)  # of one point
    is_disc = width > 0.06 and thickness < 0.4 * width + variance
    if not is_disc:  # a ball's normal says only which side of it was seen
        nx, ny, nz = known.front_x / 127, known.front_y / 127, known.front_z / 127
    elif known.front_x * nx + known.front_y * ny + known.front_z * nz < 0:
        nx, ny, nz = -nx, -ny, -nz
    offset = mx * nx + my * ny + mz * nz
    lopsided = max(mx * mx + my * my + mz * mz - offset**2, 0.0)
    one_sided = known.back_x * nx + known.back_y * ny + known.back_z * nz > 127 * FROM_BEHIND
    it.radius, it.flags = 0, ALIVE | ORIENTED * one_sided
    if is_disc:
        is_full = count >= 7 and lopsided < 0.16 and thickness < 0.1 * width + variance
        it.radius = FULL_DISC if is_full else EDGE_DISC
        # Noise scatters points into the leaves either side of a surface: draw those back onto it.
        pull = offset * variance / (variance + RELIEF**2)
        x, y, z, offset = x + pull * nx, y + pull * ny, z + pull * nz, offset - pull
    moved = math.sqrt((x - it.x) ** 2 + (y - it.y) ** 2 + (z - it.z) ** 2)
    it.x, it.y, it.z, it.nx, it.ny, it.nz = x, y, z, _byte(nx), _byte(ny), _byte(nz)
    it.points, it.noise = _byte(1 - 1 / math.sqrt(math.sqrt(known.points))), _byte(2 * math.sqrt(variance))
    it.crowd, it.lopsided, it.bulge = _byte(count / 27), _byte(math.sqrt(lopsided)), _byte(-offset)
    it.roughness = _byte(math.sqrt(max(thickness, 0.0)))
    _fit_box(tree.surfels, tree.evidence, surfel, nx, ny, nz)
    return moved


@kernel
def _enclose(tree: Octree, cells: Array, surfels: Array, leaves: Array) -> None:
    """Widen the boxes above each of `leaves` to hold its surfel."""
    lane = numbers()
    for leaf in leaves:
        it, i, j, k = tree.surfels[surfels[leaf]], cells[leaf, 0], cells[leaf, 1], cells[leaf, 2]
        centre = where((lane == 0) | (lane == 3), it.x, where((lane == 1) | (lane == 4), it.y, it.z))
        low, high = where(lane < 3, centre, np.inf), where((lane > 2) & (lane < 6), centre, -np.inf)
        group = root_of(tree.roots, i, j, k)
        for level in range(ROOT_LEVEL, -1, -1):
            store(tree.boxes, 8 * group, maximum(minimum(load(tree.boxes, 8 * group), low), high))
            group = child_of(tree.children, group, child_index(i, j, k, level))


def refit(tree: Octree, cells: Array, surfels: Array) -> tuple[Array, Array]:
    """Refit a frame's surfels that are due. Returns the new or moved ones' rows, and how far each moved."""
    moves = np.full(len(surfels), -1.0)
    second_core.share(_refit_runs, tree, cells, surfels, moves, worth_it=len(surfels) > MANY_LEAVES)
    leaves = np.flatnonzero(moves >= 0)
    _enclose(tree, cells, surfels, leaves)
    return leaves, moves[leaves]


@kernel
def _refit_runs(tree: Octree, cells: Array, surfels: Array, moves: Array, counter: Array) -> None:
    """A run writes its own surfels, and reads only the others' evidence."""
    while True:
        first = RUN * claim(counter)
        if first >= len(surfels):
            return
        for leaf in range(first, min(first + RUN, len(surfels))):
            surfel = surfels[leaf]
            if surfel == NONE:
                continue
            tree.surfels[surfel].flags &= ~HIT
            known = tree.evidence[surfel]
            if known.weight < REVIEW_GROWTH * known.reviewed:
                continue
            i, j, k, is_new = cells[leaf, 0], cells[leaf, 1], cells[leaf, 2], known.reviewed == 0
            moved = _refit(tree, surfel, i, j, k)
            known.reviewed = known.weight
            if is_new or moved > MOVED:
                moves[leaf] = 0.0 if is_new else moved
