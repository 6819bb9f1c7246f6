"""The voxels that the TSDF's surface passes through: the sites from which the ESDF's waves start."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.mappers.tsdf.blocks import FIXED, VOLUME, Voxels, beside, cell_of

NOWHERE = 1e18  # the seed of a site that is not in use
# Half a voxel's diagonal. A voxel this near to zero is a site even if no sign changes, as at a thin branch.
BAND = 0.87
JUMP = 1.4  # in truncations: a larger step between two voxels is the edge of a shadow, not a surface
MOVED = 0.4  # a disc that has moved this far from its seed sends out a new wave

Vector = tuple[float, float, float]


class Sites(NamedTuple):
    """The S sites, each a small disc of surface in one voxel, measured in voxels. Site 0 stands for none."""

    seeds: Array
    """(S, 3) float64: where the disc was when its wave went out."""
    discs: Array
    """(S, 6) float32: its centre now, from the seed, and its normal."""
    homes: Array
    """(S,) int32: its voxel, or 0 if it is not in use."""
    boxes: Array
    """(S, 6) int8: the corners of a box, from the seed's voxel, around all that it owns."""


@inner
def _slope(voxels: Voxels, number: int, dx: int, dy: int, dz: int, jump: float) -> tuple[float, bool]:
    """The TSDF's slope along an axis, and whether it crosses zero nearer to this voxel than to the next."""
    ahead, behind = beside(voxels.links, number, dx, dy, dz), beside(voxels.links, number, -dx, -dy, -dz)
    here, a, b = voxels.values[number], voxels.values[ahead], voxels.values[behind]
    has_a, has_b = voxels.weights[ahead] > 0, voxels.weights[behind] > 0
    crosses_a, crosses_b = has_a and (a < 0) != (here < 0), has_b and (b < 0) != (here < 0)
    if crosses_a and (not crosses_b or abs(a) >= abs(b)):
        return a - here, abs(here) <= abs(a) and abs(a - here) < jump
    if crosses_b:
        return here - b, abs(here) <= abs(b) and abs(b - here) < jump
    return (has_a * (a - here) + has_b * (here - b)) / max(has_a + has_b, 1), False


@inner
def _disc(voxels: Voxels, number: int, jump: float) -> tuple[bool, Vector, Vector]:
    """Whether a voxel is a site, the nearest zero of the TSDF, and the normal there."""
    value = voxels.values[number]
    (u, on_x), (v, on_y) = _slope(voxels, number, 1, 0, 0, jump), _slope(voxels, number, 0, 1, 0, jump)
    w, on_z = _slope(voxels, number, 0, 0, 1, jump)
    slope = max(math.sqrt(u * u + v * v + w * w), 1e-9)
    u, v, w, height = u / slope, v / slope, w / slope, value / max(slope, 1.0)
    x, y, z = cell_of(voxels.keys, number)
    centre = x + 0.5 - height * u, y + 0.5 - height * v, z + 0.5 - height * w
    return on_x or on_y or on_z or abs(value) < BAND, centre, (u, v, w)


@kernel
def revise(voxels: Voxels, sites: Sites, rows: Array, truncation: float) -> tuple[Array, Array, Array]:
    """Bring the discs in some blocks up to date. A site that has moved far ends, and begins again.

    Args:
        voxels: The TSDF.
        sites: The sites, whose discs are changed in place.
        rows: The blocks to look at.
        truncation: The truncation distance, in voxels.

    Returns:
        The sites that end, the N voxels where one begins, and those new discs' centres and normals, (N, 6).
    """
    most = len(rows) * VOLUME
    ended, begun, discs = np.empty(most, np.int32), np.empty(most, np.int32), np.empty((most, 6))
    ends = begins = 0
    for row in rows:
        for number in range(row * VOLUME, (row + 1) * VOLUME):
            at = np.uint64(number)
            was = voxels.flags[at] & FIXED
            if not was and (voxels.weights[at] == 0 or voxels.values[at] > 0.9 * truncation):
                continue
            found, centre, normal = _disc(voxels, number, JUMP * truncation)
            if was:
                site, shift = voxels.owners[at], 0.0
                for axis in range(3):
                    sites.discs[site, axis] = centre[axis] - sites.seeds[site, axis]
                    sites.discs[site, 3 + axis] = normal[axis]
                    shift += sites.discs[site, axis] ** 2
                if found and shift < MOVED * MOVED:
                    continue
                ended[ends], ends = site, ends + 1
            if found:
                for axis in range(3):
                    discs[begins, axis], discs[begins, 3 + axis] = centre[axis], normal[axis]
                begun[begins], begins = number, begins + 1
    return ended[:ends], begun[:begins], discs[:begins]
