"""Voxblox's merged integration: the points in each voxel become one ray, and the voxels along it average
their distance to its end. Lengths are in voxels."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, kernel
from simharness.mappers.cells.hashing import find_slot
from simharness.mappers.tsdf.blocks import SIDE, VOLUME, Blocks, Voxels, claim, free_rows, within_block

SHORTEST = 1e-3  # a shorter ray has no direction
FREE_SHARE = 0.3  # of its weight, where a ray is far from its end: at full weight it erases thin things


class Model(NamedTuple):
    """The fusion's settings: the truncation distance in voxels, and the most that a voxel may weigh."""

    truncation: float
    max_weight: float


def fuse(blocks: Blocks, origin: Array, hits: Array, misses: Array, resolution: float, model: Model) -> Array:
    """Fuse one scan into the TSDF.

    Args:
        blocks: The voxels, which are changed in place.
        origin: The sensor's position, (3,) in metres in the world frame.
        hits: The world points at which rays met a surface, (N, 3).
        misses: The far ends of the rays that met nothing, (M, 3).
        resolution: A voxel's side, in metres.
        model: The fusion's settings.

    Returns:
        The rows of the blocks that changed.

    Raises:
        InputError: If the TSDF would pass its limit of voxels.
    """
    start, struck = origin / resolution, bundle(origin, hits, resolution)
    rays = np.concatenate([struck, bundle(origin, misses, resolution)])
    longest = np.abs(rays[:, :3]).sum(axis=1).max(initial=0) + 2 * model.truncation
    needed, done, changed = int(longest / SIDE) + 5, 0, [np.empty(0, np.int64)]  # blocks that a ray may cross
    while done < len(rays):
        blocks.reserve(needed)
        touched = np.zeros(len(blocks.voxels.keys) // 3, bool)
        done = _cast(blocks.voxels, start, rays, len(struck), model, touched, done, needed)
        changed.append(np.flatnonzero(touched))
    return np.unique(np.concatenate(changed))


@kernel
def bundle(origin: Array, points: Array, resolution: float) -> Array:
    """Merge the world `points`, (N, 3), that share a voxel of side `resolution` metres.

    Returns a row for each such voxel, (M, 4): the points' weighted mean, in voxels from the sensor's
    `origin`, and their total weight. A point weighs the inverse square of its range in metres.
    """
    size = 16
    while size < 1.5 * len(points):
        size *= 2
    table, cells = np.zeros(size, np.int32), np.empty(3 * len(points) + 3, np.int64)
    sums, count, scale = np.empty((len(points) + 1, 4)), 1, 1 / resolution
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        a, b, c = math.floor(x * scale), math.floor(y * scale), math.floor(z * scale)
        slot = find_slot(table, size, cells, a, b, c)
        if not table[slot]:
            cells[3 * count], cells[3 * count + 1], cells[3 * count + 2] = a, b, c
            sums[count, 0] = sums[count, 1] = sums[count, 2] = sums[count, 3] = 0
            table[slot], count = count, count + 1
        x, y, z, row = x - origin[0], y - origin[1], z - origin[2], table[slot]
        weight = 1 / max(x * x + y * y + z * z, resolution * resolution)
        sums[row, 0] += weight * x
        sums[row, 1] += weight * y
        sums[row, 2] += weight * z
        sums[row, 3] += weight
    for row in range(1, count):
        for axis in range(3):
            sums[row, axis] *= scale / sums[row, 3]
    return sums[1:count]


@kernel
def _cast(
    voxels: Voxels,
    start: Array,
    rays: Array,
    hits: int,
    model: Model,
    touched: Array,
    first: int,
    needed: int,
) -> int:
    """Work from ray `first` until done or short of rows. Returns the next ray."""
    for i in range(first, len(rays)):
        if free_rows(voxels) < needed:
            return i
        x, y, z = rays[i, 0], rays[i, 1], rays[i, 2]
        length = math.sqrt(x * x + y * y + z * z)
        if length > SHORTEST:
            end = length + model.truncation if i < hits else length - model.truncation
            _walk(
                voxels, start, (x / length, y / length, z / length), length, end, rays[i, 3], model, touched
            )
    return len(rays)


@inner
def _first_crossing(start: float, direction: float) -> tuple[int, int, float, float]:
    """Along one axis: the cell, its step, and the lengths of ray to the next face and between faces."""
    cell, gap = math.floor(start), 1 / max(abs(direction), 1e-12)
    if direction > 0:
        return cell, 1, (cell + 1 - start) * gap, gap
    return cell, -1, (start - cell) * gap, gap


@inner
def _walk(
    voxels: Voxels,
    start: Array,
    direction: tuple[float, float, float],
    length: float,
    end: float,
    weight: float,
    model: Model,
    touched: Array,
) -> None:
    """Update each voxel that a ray passes, as far as `end`."""
    u, v, w = direction
    x, step_x, next_x, gap_x = _first_crossing(start[0], u)
    y, step_y, next_y, gap_y = _first_crossing(start[1], v)
    z, step_z, next_z, gap_z = _first_crossing(start[2], w)
    x0, y0, z0 = start[0] - 0.5, start[1] - 0.5, start[2] - 0.5
    travelled, row, crossed = 0.0, 0, 1
    while travelled < end:
        if crossed:
            row = claim(voxels, x >> 3, y >> 3, z >> 3)
            touched[row] = True
        a, b, c = x - x0, y - y0, z - z0
        along = a * u + b * v + c * w
        # A ray that clips a corner says little about the centre: this is near a Gaussian of a quarter voxel.
        closeness = (1 - 1.25 * (a * a + b * b + c * c - along * along)) ** 6
        _update(voxels, row * VOLUME + within_block(x, y, z), length - along, weight * closeness, model)
        if next_x <= next_y and next_x <= next_z:
            travelled, next_x = next_x, next_x + gap_x
            crossed, x = (x ^ x + step_x) >> 3, x + step_x
        elif next_y <= next_z:
            travelled, next_y = next_y, next_y + gap_y
            crossed, y = (y ^ y + step_y) >> 3, y + step_y
        else:
            travelled, next_z = next_z, next_z + gap_z
            crossed, z = (z ^ z + step_z) >> 3, z + step_z


@inlined
def _update(voxels: Voxels, number: int, distance: float, weight: float, model: Model) -> None:
    """A running mean. From one voxel behind the surface, the weight falls to nothing at the truncation."""
    if distance > model.truncation:
        distance, weight = model.truncation, weight * FREE_SHARE
    elif distance < -1:
        weight *= (model.truncation + distance) / (model.truncation - 1)
    if weight > 0:
        at = np.uint64(number)
        total = voxels.weights[at] + weight
        if voxels.values[at] != distance:  # in open space it is there already
            voxels.values[at] += (distance - voxels.values[at]) * (weight / total)
        voxels.weights[at] = min(total, model.max_weight)
