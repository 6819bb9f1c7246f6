"""Fits each surfel to the means of the 3×3×3 leaves around it. Lengths are in leaves."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.mappers.oren.fusion import FROM_BEHIND, NOISE_FLOOR, FrameLeaves
from simharness.mappers.oren.octree import (
    ALIVE,
    CHANGED,
    HIT,
    NONE,
    ORIENTED,
    ROOT_LEVEL,
    Octree,
    child_index,
    leaf_group,
    root_of,
)

REVIEW_GROWTH = 3.0  # refit a surfel each time its evidence has grown by this factor
MOVED, TURNED = 0.12, 0.96  # smaller changes of centre, or larger cosines, are not worth reseeding for
FULL_DISC, EDGE_DISC = 95, 38  # radii in 127ths: one that covers a leaf, one that does not overhang an edge
RELIEF = 0.1  # how far real surface is expected to stray from the plane of its neighbours


@inner
def _neighbourhood(tree: Octree, i: int, j: int, k: int, x: float, y: float, z: float, moments: Array) -> int:
    """Fill `moments` with the weighted mean (3) and covariance (xx xy xz yy yz zz) about (x, y, z)."""
    count, total = 0, 0.0
    for n in range(9):
        moments[n] = 0.0
    for side in range(8):  # three cells along an axis span two groups
        gi, gj, gk = i - 1 + (side >> 1 & 2) & ~1, j - 1 + (side & 2) & ~1, k - 1 + (side << 1 & 2) & ~1
        group = leaf_group(tree.roots, tree.children, gi, gj, gk)
        for child in range(8 if group != NONE else 0):
            surfel = tree.children[group, child]
            steps = max(abs(gi + (child >> 2) - i), abs(gj + (child >> 1 & 1) - j), abs(gk + (child & 1) - k))
            if surfel == NONE or steps > 1:
                continue
            other = tree.evidence[surfel]
            dx, dy, dz, weight = other.x - x, other.y - y, other.z - z, other.weight
            for n, term in enumerate((dx, dy, dz, dx * dx, dx * dy, dx * dz, dy * dy, dy * dz, dz * dz)):
                moments[n] += weight * term
            total += weight
            count += 1
    mx, my, mz = moments[0] / total, moments[1] / total, moments[2] / total
    for n, term in enumerate((0.0, 0.0, 0.0, mx * mx, mx * my, mx * mz, my * my, my * mz, mz * mz)):
        moments[n] = moments[n] / total - term
    return count


@inner
def least_axis(
    xx: float, xy: float, xz: float, yy: float, yz: float, zz: float
) -> tuple[float, float, float, float, float]:
    """Of a symmetric matrix: the least eigenvalue, the middle one, and the least one's unit vector."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-12
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    least = mean + 2 * spread * math.cos(angle + 2 * math.pi / 3)
    middle = 2 * mean - least - 2 * spread * math.cos(angle)
    a, b, c = xx - least, yy - least, zz - least
    # The adjugate of (matrix - least) is a multiple of n nᵀ: take its largest row.
    nx, ny, nz = b * c - yz * yz, xz * yz - xy * c, xy * yz - xz * b
    if a * c - xz * xz > max(nx, a * b - xy * xy):
        nx, ny, nz = ny, a * c - xz * xz, xy * xz - a * yz
    elif a * b - xy * xy > nx:
        nx, ny, nz = nz, xy * xz - a * yz, a * b - xy * xy
    scale = 1 / (math.sqrt(nx * nx + ny * ny + nz * nz) + 1e-30)
    return least, middle, nx * scale, ny * scale, nz * scale


@inner
def _refit(tree: Octree, surfel: int, i: int, j: int, k: int, m: Array) -> float:
    """Refit one surfel. Returns how far it moved, or -1 if it was left as it was."""
    it, known = tree.surfels[surfel], tree.evidence[surfel]
    x, y, z = np.float64(known.x), np.float64(known.y), np.float64(known.z)
    count = _neighbourhood(tree, i, j, k, x, y, z, m)
    thickness, width, nx, ny, nz = least_axis(m[3], m[4], m[5], m[6], m[7], m[8])
    if known.front_x * nx + known.front_y * ny + known.front_z * nz < 0:
        nx, ny, nz = -nx, -ny, -nz
    variance = NOISE_FLOOR**2 * max(known.points / known.weight - 1, 0.0)  # of one point
    radius, flags = 0, ALIVE
    if width > 0.06 and thickness < 0.4 * width + variance:
        offset = m[0] * nx + m[1] * ny + m[2] * nz
        lopsided = m[0] ** 2 + m[1] ** 2 + m[2] ** 2 - offset**2
        radius = (
            FULL_DISC if count >= 7 and lopsided < 0.16 and thickness < 0.1 * width + variance else EDGE_DISC
        )
        if known.back_x * nx + known.back_y * ny + known.back_z * nz > 127 * FROM_BEHIND:
            flags |= ORIENTED
        # Noise scatters points into the leaves either side of a surface: draw those back onto it.
        pull = offset * variance / (variance + RELIEF**2)
        x, y, z = x + pull * nx, y + pull * ny, z + pull * nz
    dx, dy, dz = x - it.x, y - it.y, z - it.z
    moved = math.sqrt(dx * dx + dy * dy + dz * dz)
    if known.reviewed == 0:
        moved = 0.0
    elif radius == it.radius and flags == it.flags:
        aligned = radius == 0 or it.nx * nx + it.ny * ny + it.nz * nz > 127 * TURNED
        in_place = moved < MOVED or (radius == FULL_DISC and abs(dx * nx + dy * ny + dz * nz) < MOVED / 2)
        if aligned and in_place:
            return -1.0
    it.x, it.y, it.z, it.radius, it.flags = x, y, z, radius, flags | CHANGED
    it.nx, it.ny, it.nz = round(127 * nx), round(127 * ny), round(127 * nz)
    return moved


@inner
def _enclose(tree: Octree, surfel: int, i: int, j: int, k: int) -> None:
    """Widen the boxes above a leaf to hold its surfel."""
    it, group = tree.surfels[surfel], root_of(tree.roots, i, j, k)
    for level in range(ROOT_LEVEL, -1, -1):
        for axis, value in enumerate((it.x, it.y, it.z)):
            tree.boxes[group, axis] = min(tree.boxes[group, axis], value)
            tree.boxes[group, axis + 3] = max(tree.boxes[group, axis + 3], value)
        group = tree.children[group, child_index(i, j, k, level)]


@kernel
def refit(tree: Octree, leaves: FrameLeaves) -> tuple[Array, Array]:
    """Refit a frame's surfels that are due. Returns those that changed, and how far each moved."""
    changed, moves = np.empty(len(leaves.surfels), np.int32), np.empty(len(leaves.surfels))
    moments = np.empty(9)
    count = 0
    for leaf in range(len(leaves.surfels)):
        surfel = leaves.surfels[leaf]
        if surfel == NONE:
            continue
        tree.surfels[surfel].flags &= ~HIT
        known = tree.evidence[surfel]
        if known.weight < REVIEW_GROWTH * known.reviewed:
            continue
        i, j, k = leaves.cells[leaf, 0], leaves.cells[leaf, 1], leaves.cells[leaf, 2]
        moved = _refit(tree, surfel, i, j, k, moments)
        known.reviewed = known.weight
        if moved >= 0:
            _enclose(tree, surfel, i, j, k)
            changed[count], moves[count] = surfel, moved
            count += 1
    return changed[:count], moves[:count]
