"""The incremental ESDF. A raise clears the voxels of sites that have ended; then a lowering wave spreads from
new sites, and into the cleared space. A voxel keeps its nearest site, so distances are straight lines."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.mappers.tsdf.blocks import (
    FIXED,
    QUEUED,
    VOLUME,
    Voxels,
    beside,
    cell_of,
    number_of,
    within_block,
)
from simharness.mappers.tsdf.surface import NOWHERE, Sites


@kernel
def raise_wave(voxels: Voxels, sites: Sites, ended: Array) -> Array:
    """End some sites, and return the voxels that they owned. Those need not be joined, hence the boxes."""
    cleared, count = np.empty(len(voxels.owners), np.int32), 0
    table, owners = voxels.table, voxels.owners
    for site in ended:
        x0, y0, z0 = _seed_cell(sites.seeds, site)
        for x in range(x0 + sites.boxes[site, 0], x0 + sites.boxes[site, 3] + 1):
            for y in range(y0 + sites.boxes[site, 1], y0 + sites.boxes[site, 4] + 1):
                first, bottom = 0, z0 + sites.boxes[site, 2]
                for z in range(bottom, z0 + sites.boxes[site, 5] + 1):
                    if z == bottom or not z & 7:
                        first = number_of(table, len(table), voxels.keys, x, y, z) & -VOLUME
                    number = first + within_block(x, y, z)
                    if owners[number] == site:
                        owners[number], voxels.flags[number] = 0, 0
                        cleared[count], count = number, count + 1
        sites.homes[site] = 0
        sites.seeds[site, 0] = sites.seeds[site, 1] = sites.seeds[site, 2] = NOWHERE
    return cleared[:count]


@inner
def _seed_cell(seeds: Array, site: int) -> tuple[int, int, int]:
    return math.floor(seeds[site, 0]), math.floor(seeds[site, 1]), math.floor(seeds[site, 2])


@inner
def _squared(seeds: Array, site: int, x: int, y: int, z: int) -> float:
    at = np.uint64(site)
    return (x + 0.5 - seeds[at, 0]) ** 2 + (y + 0.5 - seeds[at, 1]) ** 2 + (z + 0.5 - seeds[at, 2]) ** 2


@inner
def _stretch_box(sites: Sites, site: int, cell: tuple[int, int, int]) -> None:
    seed = _seed_cell(sites.seeds, site)
    for axis in range(3):
        sites.boxes[site, axis] = min(sites.boxes[site, axis], cell[axis] - seed[axis])
        sites.boxes[site, 3 + axis] = max(sites.boxes[site, 3 + axis], cell[axis] - seed[axis])


@kernel
def lower_wave(voxels: Voxels, sites: Sites, begun: Array, cleared: Array, reach: float) -> None:
    """Spread from the voxels of new sites and refill the cleared ones, out to `reach` from a seed."""
    front, following = np.empty(len(voxels.owners), np.int32), np.empty(len(voxels.owners), np.int32)
    count = 0
    for number in cleared:
        if not voxels.flags[number] and _adopt_nearest(voxels, sites, number, reach * reach):
            front[count], count = number, count + 1
    for number in begun:
        front[count], count = number, count + 1
    while count:
        size, count = count, 0
        for i in range(size):
            count = _spread(voxels, sites, front[i], reach * reach, following, count)
        for i in range(count):
            voxels.flags[following[i]] = 0
        front, following = following, front


@inner
def _adopt_nearest(voxels: Voxels, sites: Sites, number: int, least: float) -> bool:
    """Give a voxel the nearest of its neighbours' sites, if one is within the squared distance `least`."""
    x, y, z = cell_of(voxels.keys, number)
    for dx in range(-1, 2):
        for dy in range(-1, 2):
            for dz in range(-1, 2):
                site = voxels.owners[np.uint64(beside(voxels.links, number, dx, dy, dz))]
                squared = _squared(sites.seeds, site, x, y, z)
                if squared < least:
                    least, voxels.owners[number] = squared, site
    return voxels.owners[number] > 0


@inner
def _spread(voxels: Voxels, sites: Sites, number: int, limit: float, following: Array, count: int) -> int:
    """Offer a voxel's site to those of its 26 neighbours that lie farther from it, and list the takers."""
    owners, flags, seeds, links = voxels.owners, voxels.flags, sites.seeds, voxels.links
    site, (x, y, z) = owners[number], cell_of(voxels.keys, number)
    _stretch_box(sites, site, (x, y, z))
    here = _squared(seeds, site, x, y, z)
    for dx in range(-1, 2):
        for dy in range(-1, 2):
            for dz in range(-1, 2):
                squared = _squared(seeds, site, x + dx, y + dy, z + dz)
                if not here < squared < limit:
                    continue
                at = np.uint64(beside(links, number, dx, dy, dz))
                if squared < _squared(seeds, owners[at], x + dx, y + dy, z + dz) and flags[at] != FIXED:
                    owners[at] = site
                    if flags[at] != QUEUED:
                        flags[at], following[count], count = QUEUED, at, count + 1
    return count
