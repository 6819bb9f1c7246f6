"""Turns points into surfels, the small pieces of surface of which each leaf holds one.

There are two steps. `fuse` adds a frame's points to the running mean and covariance of each leaf. `refit`
then fits a disc to the means of the neighbouring leaves, or a small ball where they form no plane. Lengths
are in leaves, as in `octree.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import bits, load, load_ints, lowest, maximum, minimum, numbers, store, where
from simharness.core.memory import claim, prefetch
from simharness.mappers.oren.octree import (
    ALIVE,
    FREED,
    HIT,
    NONE,
    ORIENTED,
    ROOT_LEVEL,
    SPREAD_UNIT,
    SURFELS,
    Octree,
    add_leaf,
    child_index,
    child_of,
    group_at,
    group_below,
    has_capacity,
    hash_cell,
    root_of,
    surfel_at,
)

# Fusion: a frame's points are added to the running mean and covariance of each leaf.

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
    """Group `points`, (N, 3) in the world frame, by leaf cell, and sum their moments.

    `anchor` is the octree's origin and `resolution` a leaf's side. All three are in metres. The hash table
    starts small, to stay in the processor's cache.
    """
    capacity = min(len(points), USUAL_LEAVES) + 1
    while True:
        leaves = FrameLeaves(
            np.empty((capacity, 3), np.int64), np.empty((capacity, 10)), np.full(capacity, NONE, np.int64)
        )
        size = 64
        while size < 2 * capacity:
            size *= 2
        count = _bin_into(
            leaves,
            np.full(size, NONE, np.int32),
            np.empty(capacity, np.int64),
            points,
            anchor,
            1 / resolution,
        )
        if count < capacity:
            return FrameLeaves(leaves.cells[:count], leaves.sums[:count], leaves.surfels[:count])
        capacity = min(len(points) + 1, 4 * capacity)


@inlined
def _bin_into(
    leaves: FrameLeaves, table: Array, keys: Array, points: Array, anchor: Array, scale: float
) -> int:
    """Fill `leaves`, and return how many there are. It stops early when `keys` is full."""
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
    """Merge one row of `FrameLeaves.sums`, whose mean is (x, y, z), at a weight of `trust` for each point."""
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
    """Add a frame's points to the evidence of their leaves, making the leaves that are new.

    Args:
        tree: The octree, which is changed in place.
        leaves: The frame's points, from `bin_points`. Its `surfels` are filled in.
        first: The row of `leaves` to start or resume at.
        sensor: The sensor's position, (3,) in leaves.
        noise: A point at a range of r leaves is uncertain by `noise` × r² leaves.
        min_points: How many points it takes to make a new leaf.

    Returns:
        The number of rows in `leaves`, or the row at which the tree ran out of capacity.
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
            if not has_capacity(tree):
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


# The principal axes of a 3×3 covariance, in closed form.

Symmetric = tuple[float, float, float, float, float, float]
"""A symmetric 3×3 matrix, as its entries xx, xy, xz, yy, yz and zz."""


@inlined
def smallest_axis(matrix: Symmetric) -> tuple[float, float, float, float, float]:
    """The smallest eigenvalue of `matrix`, the middle one, and the smallest one's unit vector x, y, z."""
    xx, xy, xz, yy, yz, zz = matrix
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-12
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    cosine = math.cos(math.acos(min(max(-determinant / (2 * spread**3), -1.0), 1.0)) / 3)
    least = mean - 2 * spread * cosine
    middle = mean + spread * (cosine - math.sqrt(3 - 3 * cosine * cosine))
    a, b, c = xx - least, yy - least, zz - least
    # The adjugate of (matrix - least) is a multiple of n nᵀ: take its largest row.
    nx, ny, nz = b * c - yz * yz, xz * yz - xy * c, xy * yz - xz * b
    if a * c - xz * xz > max(nx, a * b - xy * xy):
        nx, ny, nz = ny, a * c - xz * xz, xy * xz - a * yz
    elif a * b - xy * xy > nx:
        nx, ny, nz = nz, xy * xz - a * yz, a * b - xy * xy
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    if length == 0:  # two eigenvalues are equal, and nothing picks an axis
        return least, middle, 0.0, 0.0, 1.0
    return least, middle, nx / length, ny / length, nz / length


@inlined
def _product(matrix: Symmetric, u: tuple[float, float, float], v: tuple[float, float, float]) -> float:
    xx, xy, xz, yy, yz, zz = matrix
    x, y, z = v
    return (
        u[0] * (xx * x + xy * y + xz * z)
        + u[1] * (xy * x + yy * y + yz * z)
        + u[2] * (xz * x + yz * y + zz * z)
    )


@inlined
def largest_axis_across(
    matrix: Symmetric, x: float, y: float, z: float
) -> tuple[float, float, float, float, float]:
    """The principal axes of the covariance `matrix` in the plane normal to the unit vector (`x`, `y`, `z`).

    Returns the largest variance in that plane, the smallest, and x, y and z of the largest one's direction.
    """
    sign = math.copysign(1.0, z)
    scale = -1 / (sign + z)
    u = 1 + sign * x * x * scale, sign * x * y * scale, -sign * x
    v = x * y * scale, sign + y * y * scale, -y
    uu, uv, vv = _product(matrix, u, u), _product(matrix, u, v), _product(matrix, v, v)
    apart = math.sqrt((uu - vv) ** 2 + 4 * uv * uv) + 1e-12
    cosine = math.sqrt(0.5 + 0.5 * (uu - vv) / apart)
    sine = math.copysign(math.sqrt(1 - cosine * cosine), uv)
    a, b, c = cosine * u[0] + sine * v[0], cosine * u[1] + sine * v[1], cosine * u[2] + sine * v[2]
    return (uu + vv + apart) / 2, (uu + vv - apart) / 2, a, b, c


# Fitting: a surfel's disc follows the means of the 3×3×3 leaves around it, and its box its own points.

REVIEW_GROWTH = 3.0  # refit a surfel each time its evidence has grown by this factor
MOVED = 0.25  # a smaller change of centre seldom makes another surfel nearest, and is not worth reseeding for
FULL_DISC, EDGE_DISC = 95, 38  # radii in 127ths: one that covers a leaf, one that does not overhang an edge
ROUGHNESS = 0.1  # how far real surface is expected to stray from the plane of its neighbours
MANY_LEAVES, RUN = 10_000, 512  # so many are worth a second core, and are shared out in runs
SHARED_LEVEL = 3  # most neighbourhoods lie in one group of this level, so the descent to it is made once


@inlined
def _neighbourhood(
    tree: Octree, i: int, j: int, k: int, x: float, y: float, z: float
) -> tuple[int, float, float, float, Symmetric]:
    """Count the surfels in the 3×3×3 leaves around (i, j, k), and give their weighted mean and covariance.

    The mean is measured from (x, y, z).
    """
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
    """A number from -1 to 1 in 127ths, as `SURFEL` stores it."""
    return math.floor(127 * min(max(share, -1.0), 1.0) + 0.5)


@inlined
def _fit_box(surfels: Array, evidence: Array, surfel: int, nx: float, ny: float, nz: float) -> None:
    """Fit a box to a leaf's own points. Points that fill a box evenly reach √3 standard deviations out."""
    it, known, unit = surfels[surfel], evidence[surfel], 3 * SPREAD_UNIT
    lean = 0.02 / (1 + known.points)  # too few points have no thin axis, and take the disc's
    spread = (
        unit * known.xx - lean * nx * nx, unit * known.xy - lean * nx * ny, unit * known.xz - lean * nx * nz,
        unit * known.yy - lean * ny * ny, unit * known.yz - lean * ny * nz, unit * known.zz - lean * nz * nz,
    )  # fmt: skip
    thickness, _, x, y, z = smallest_axis(spread)
    x, y, z = (x, y, z) if x * nx + y * ny + z * nz >= 0 else (-x, -y, -z)
    length, width, a, b, c = largest_axis_across(spread, x, y, z)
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
    thickness, width, nx, ny, nz = smallest_axis(spread)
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
        pull = offset * variance / (variance + ROUGHNESS**2)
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
    """Refit those of a frame's surfels whose evidence has grown enough since they were last fitted.

    Args:
        tree: The octree, which is changed in place.
        cells: The leaf cells, (L, 3).
        surfels: Each cell's surfel or NONE, (L,).

    Returns:
        The rows of `cells` whose surfels are new or have moved by more than `MOVED`, and how far each moved,
        in leaves, which is 0 for a new one.
    """
    moves = np.full(len(surfels), -1.0)
    second_core.share(_refit_runs, tree, cells, surfels, moves, worth_it=len(surfels) > MANY_LEAVES)
    leaves = np.flatnonzero(moves >= 0)
    _enclose(tree, cells, surfels, leaves)
    return leaves, moves[leaves]


@kernel
def _refit_runs(tree: Octree, cells: Array, surfels: Array, moves: Array, counter: Array) -> None:
    """Two threads may share this: a run writes only its own surfels, and reads only the others' evidence."""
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
