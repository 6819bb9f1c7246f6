"""The incremental ESDF. A raise clears the voxels of sites that have ended; then a lowering wave spreads from
new sites, and into the cleared space. A voxel keeps its nearest site, so distances are straight lines."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, kernel
from simharness.core.lanes import lowest
from simharness.core.memory import on_stack
from simharness.mappers.tsdf.blocks import (
    FIXED,
    QUEUED,
    SIDE,
    VOLUME,
    Voxels,
    cell_of,
    number_of,
    within_block,
)
from simharness.mappers.tsdf.surface import NOWHERE, Sites

STEPS = np.indices((3, 3, 3)).reshape(3, -1).T - 1  # to the 27 voxels around one, itself included
_REACHED = np.indices((SIDE,) * 3).reshape(3, -1, 1) + STEPS.T[:, None]
_AROUND = (
    VOLUME * np.ravel_multi_index(tuple(_REACHED // SIDE + 1), (3, 3, 3))
    + np.ravel_multi_index(tuple(_REACHED % SIDE), (SIDE,) * 3)
).astype(np.uint16)
"""Per place in a block and step: 512 × the link that it leads through + the place that it reaches."""


@kernel
def raise_wave(voxels: Voxels, sites: Sites, ended: Array) -> Array:
    """End the `sites` whose indices are `ended`, and return the numbers of the `voxels` that they owned.

    Those voxels lose their owner. They need not be connected, so each site's box is searched for them.
    """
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


@inlined
def _expand_box(sites: Sites, site: int, cell: tuple[int, int, int]) -> None:
    seed = _seed_cell(sites.seeds, site)
    for axis in range(3):
        sites.boxes[site, axis] = min(sites.boxes[site, axis], cell[axis] - seed[axis])
        sites.boxes[site, 3 + axis] = max(sites.boxes[site, 3 + axis], cell[axis] - seed[axis])


@kernel
def lower_wave(voxels: Voxels, sites: Sites, begun: Array, cleared: Array, reach: float) -> None:
    """Spread the new sites outwards, and give the cleared voxels their nearest remaining sites.

    Args:
        voxels: The voxels, whose owners are changed in place.
        sites: The sites, whose boxes grow with what they own.
        begun: The numbers of the voxels that hold new sites.
        cleared: The numbers of the voxels that `raise_wave` cleared.
        reach: How far from its seed a site may own voxels, in voxels.
    """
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
def _stepped(links: Array, number: int, step: int) -> np.uint64:
    """The voxel that one of `STEPS` leads to."""
    reached = _AROUND[np.uint64(number & VOLUME - 1), np.uint64(step)]
    return np.uint64(links[np.uint64(27 * (number >> 9) + (reached >> 9))] * VOLUME + (reached & VOLUME - 1))


@inlined
def _adopt_nearest(voxels: Voxels, sites: Sites, number: int, least: float) -> bool:
    """Give a voxel the nearest of its neighbours' sites, if one is within the squared distance `least`."""
    (x, y, z), nearest = cell_of(voxels.keys, number), voxels.owners[number]
    for step in range(27):
        site = voxels.owners[_stepped(voxels.links, number, step)]
        squared = _squared(sites.seeds, site, x, y, z)
        least, nearest = min(least, squared), site if squared < least else nearest
    voxels.owners[number] = nearest
    return nearest > 0


@inlined
def _spread(voxels: Voxels, sites: Sites, number: int, limit: float, following: Array, count: int) -> int:
    """Offer a voxel's site to those of its 26 neighbours that lie farther from it, and list the takers."""
    owners, flags, seeds, links = voxels.owners, voxels.flags, sites.seeds, voxels.links
    site, (x, y, z) = owners[number], cell_of(voxels.keys, number)
    _expand_box(sites, site, (x, y, z))
    here, offers, squares = _squared(seeds, site, x, y, z), 0, on_stack(27, np.float64)
    for dx in range(3):  # without a branch, since which neighbours lie farther cannot be foreseen
        for dy in range(3):
            for dz in range(3):
                step = 9 * dx + 3 * dy + dz
                squares[step] = squared = _squared(seeds, site, x + dx - 1, y + dy - 1, z + dz - 1)
                offers |= ((here < squared) & (squared < limit)) << step
    while offers:
        step, offers = lowest(offers), offers & offers - 1
        at, (dx, dy, dz) = _stepped(links, number, step), STEPS[step]
        if squares[step] < _squared(seeds, owners[at], x + dx, y + dy, z + dz) and flags[at] != FIXED:
            owners[at] = site
            if flags[at] != QUEUED:
                flags[at], following[count], count = QUEUED, at, count + 1
    return count
