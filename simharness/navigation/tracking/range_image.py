"""A scan of either kind as a coarse image: for each cell, how far it is free, and one averaged return."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector

LIDAR_ROWS, LIDAR_COLUMNS = 120, 240
LIDAR_CELL_RAD = math.pi / LIDAR_ROWS
UNKNOWN, BLANK = 0.0, -1.0

Lens = tuple[float, float, float, float]


class RangeImage(NamedTuple):
    """Depths are along Z for a camera, and along the ray for a LiDAR."""

    free: Array
    """(H, W): the least depth of a cell's rays; BLANK if none came back; UNKNOWN if too near or unscanned."""
    depth: Array
    """(H, W): that of the nearest surface in the cell, or NaN."""
    points: Array
    """(H, W, 3): the same surface in the world frame; undefined where `depth` is NaN."""
    pose: Array
    lens: Lens
    """Cells per radian across and down, and the column and row straight ahead."""
    pinhole: bool
    reach: float
    """The depth up to which returns are tracked."""


@inner
def thickness(depth: float, pinhole: bool) -> float:
    """How far apart in depth a cell's returns from one surface may lie. Stereo noise grows as depth²."""
    return 0.1 + 0.012 * depth * (depth if pinhole else 1.0)


@inner
def point_at(points: Array, row: int, column: int) -> Vector:
    return points[row, column, 0], points[row, column, 1], points[row, column, 2]


@inner
def in_world(pose: Array, x: float, y: float, z: float) -> Vector:
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
    )


@inner
def locate(pose: Array, lens: Lens, pinhole: bool, point: Vector) -> Vector:
    """A world point's row and column, with their fractions, and its depth. They may lie outside the image."""
    x, y, z = _in_sensor(pose, point)
    return _projected(lens, x, y, z) if pinhole else _bearings(x, y, z)


@kernel
def locate_all(image: RangeImage, points: Array) -> Array:
    """`locate` for (N, 3) points, as (3, N)."""
    places, pose, lens = np.empty((3, len(points))), image.pose, image.lens
    for i in range(len(points)):
        places[0, i], places[1, i], places[2, i] = _in_sensor(
            pose, (points[i, 0], points[i, 1], points[i, 2])
        )
    if not image.pinhole:
        return to_bearings(places)
    for i in range(len(points)):
        places[0, i], places[1, i], places[2, i] = _projected(lens, places[0, i], places[1, i], places[2, i])
    return places


@kernel
def to_bearings(points: Array) -> Array:
    """Rows, columns and ranges of (3, N) points in a LiDAR's frame. So laid out, the loop is vectorised."""
    places = np.empty_like(points)
    for i in range(points.shape[1]):
        places[0, i], places[1, i], places[2, i] = _bearings(points[0, i], points[1, i], points[2, i])
    return places


@inner
def _in_sensor(pose: Array, point: Vector) -> Vector:
    x, y, z = point[0] - pose[0, 3], point[1] - pose[1, 3], point[2] - pose[2, 3]
    return (
        pose[0, 0] * x + pose[1, 0] * y + pose[2, 0] * z,
        pose[0, 1] * x + pose[1, 1] * y + pose[2, 1] * z,
        pose[0, 2] * x + pose[1, 2] * y + pose[2, 2] * z,
    )


@inner
def _projected(lens: Lens, x: float, y: float, z: float) -> Vector:
    return (lens[1] * y / z + lens[3], lens[0] * x / z + lens[2], z) if z > 1e-3 else (-1.0, -1.0, z)


@inner
def _bearings(x: float, y: float, z: float) -> Vector:
    level = x * x + y * y
    row = _angle(z, math.sqrt(level)) * (1 / LIDAR_CELL_RAD) + LIDAR_ROWS / 2
    column = _angle(y, x) * (1 / LIDAR_CELL_RAD) + LIDAR_COLUMNS / 2
    return min(row, LIDAR_ROWS - 1e-6), min(column, LIDAR_COLUMNS - 1e-6), math.sqrt(level + z * z)


@inner
def _angle(y: float, x: float) -> float:
    """atan2 to 0.004 rad, and much cheaper. Cells need only that it is monotonic and always the same."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    angle = ratio * (math.pi / 4 + 0.273 * (1 - ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
