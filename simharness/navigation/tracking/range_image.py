"""A camera's or LiDAR's scan as a coarse range image, with a free depth and one mean return in each cell."""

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
    """A scan binned into H × W cells. Depths are in metres, along Z for a camera and along the ray for a
    LiDAR.
    """

    free: Array
    """The least depth of each cell's rays, (H, W).

    It is BLANK if no ray came back, and UNKNOWN if the cell was not scanned or something was too near.
    """
    depth: Array
    """The depth of the nearest surface in each cell, or NaN, (H, W)."""
    points: Array
    """The mean return from that surface, (H, W, 3) in the world frame. It is undefined where `depth` is NaN.
    """
    pose: Array
    """The 4×4 transform from the sensor's frame to the world."""
    lens: Lens
    """The intrinsics in cells: cells per radian across and down, and the column and row straight ahead."""
    pinhole: bool
    """True for a camera, and false for a LiDAR."""
    reach: float
    """The depth up to which returns are tracked."""


@inner
def thickness(depth: float, pinhole: bool) -> float:
    """Return how far apart in depth a cell's returns from one surface at `depth` may lie, in metres.

    For a camera, which `pinhole` selects, this grows with the depth squared, as stereo noise does.
    """
    return 0.1 + 0.012 * depth * (depth if pinhole else 1.0)


@inner
def point_at(points: Array, row: int, column: int) -> Vector:
    """Return the point at `row` and `column` of the (H, W, 3) array `points`, as a tuple."""
    return points[row, column, 0], points[row, column, 1], points[row, column, 2]


@inner
def in_world(pose: Array, x: float, y: float, z: float) -> Vector:
    """Return the point `x`, `y`, `z` of a sensor's frame in the world frame, given its 4×4 `pose`."""
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
    )


@inner
def locate(pose: Array, lens: Lens, pinhole: bool, point: Vector) -> Vector:
    """Project a world point into a range image.

    Args:
        pose: The image's `pose`.
        lens: The image's `lens`.
        pinhole: Whether it is a camera's image.
        point: The point, in metres.

    Returns:
        The point's fractional row and column, which may lie outside the image, and its depth in metres.
    """
    x, y, z = _in_sensor(pose, point)
    return _projected(lens, x, y, z) if pinhole else _bearings(x, y, z)


@kernel
def locate_all(image: RangeImage, points: Array) -> Array:
    """Return the rows, columns and depths, (3, N), of the (N, 3) world `points` in `image`."""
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
    """Return the rows, columns and ranges, (3, N), of the (3, N) `points` in a LiDAR's frame.

    With the arrays laid out in this way, the loop is vectorised.
    """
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
    """Approximate atan2 to 0.004 rad, cheaply. Binning needs only that it is monotonic and repeatable."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    angle = ratio * (math.pi / 4 + 0.273 * (1 - ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
