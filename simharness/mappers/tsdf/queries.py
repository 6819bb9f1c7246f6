"""The distance at any point: to the nearest disc of those that own the eight voxels around it.

Past the ESDF's reach no voxel has an owner, and the nearest site is looked up in the tree of cells instead.
"""

import math
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, unpack
from simharness.core.jit import field_function, inner, kernel, pointer
from simharness.mappers.cells.nearest import FAR_M, nearest_cell
from simharness.mappers.tsdf.blocks import beside, number_of
from simharness.mappers.tsdf.surface import Vector

RADIUS = 0.5  # of a disc, in voxels
VOXEL_ARRAYS, SITE_ARRAYS = ("table", "keys", "links", "values", "owners"), ("seeds", "discs")
FIELD = layout(**dict.fromkeys(VOXEL_ARRAYS + SITE_ARRAYS, int), size=int, tree=int, resolution=float)


@inner
def _from_disc(field: Any, site: int, x: float, y: float, z: float) -> tuple[Vector, float]:
    """The offset from a disc's nearest point, and the height above its plane."""
    seeds, discs = pointer(field.seeds, np.float64), pointer(field.discs, np.float32)
    x, y = x - seeds[3 * site] - discs[6 * site], y - seeds[3 * site + 1] - discs[6 * site + 1]
    z = z - seeds[3 * site + 2] - discs[6 * site + 2]
    u, v, w = discs[6 * site + 3], discs[6 * site + 4], discs[6 * site + 5]
    height = x * u + y * v + z * w
    a, b, c = x - height * u, y - height * v, z - height * w
    inside = RADIUS / max(math.sqrt(a * a + b * b + c * c), RADIUS)
    return (x - inside * a, y - inside * b, z - inside * c), height


@inner
def _query(x: float, y: float, z: float, context: int) -> tuple[float, Vector]:
    """For a world point: the signed distance in metres, and the offset in voxels from the surface."""
    field = unpack(context, FIELD)
    table, keys = pointer(field.table, np.int32), pointer(field.keys, np.int64)
    owners, values = pointer(field.owners, np.int32), pointer(field.values, np.float32)
    u, v, w = x / field.resolution, y / field.resolution, z / field.resolution
    first = number_of(table, field.size, keys, math.floor(u - 0.5), math.floor(v - 0.5), math.floor(w - 0.5))
    least, offset, height, solid = np.inf, (0.0, 0.0, 0.0), 0.0, False
    for corner in range(8):
        number = beside(pointer(field.links, np.int32), first, corner >> 2, corner >> 1 & 1, corner & 1)
        solid |= values[number] < 0
        if owners[number]:
            (a, b, c), above = _from_disc(field, owners[number], u, v, w)
            if a * a + b * b + c * c < least:
                least, offset, height = a * a + b * b + c * c, (a, b, c), above
    if least == np.inf:
        metres, (a, b, c) = nearest_cell(x, y, z, field.tree)
        if metres >= 0.999 * FAR_M:
            return FAR_M, offset
        home = number_of(table, field.size, keys, math.floor(u - a), math.floor(v - b), math.floor(w - c))
        offset, height = _from_disc(field, owners[home], u, v, w)
        least = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2
    return math.sqrt(least) * (-field.resolution if solid and height < 0 else field.resolution), offset


@field_function
def distance_function(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    return _query(x, y, z, context)[0]


@kernel
def gradients(points: Array, context: int) -> Array:
    """The unit gradients, (N, 3), at the world `points`, (N, 3), for the map at address `context`.

    A gradient is zero on the surface, or where there is none.
    """
    units = np.empty_like(points)
    for i in range(len(points)):
        distance, (a, b, c) = _query(points[i, 0], points[i, 1], points[i, 2], context)
        length = math.copysign(max(math.sqrt(a * a + b * b + c * c), 1e-30), distance)
        units[i, 0], units[i, 1], units[i, 2] = a / length, b / length, c / length
    return units
