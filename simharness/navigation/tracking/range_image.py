"""A scan of either kind as a coarse image: for each cell, how far it is free, and one averaged return."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.scan import Scan
from simharness.core.vectors import Vector

CAMERA_CELL_RAD = math.radians(1.0)
LIDAR_ROWS, LIDAR_COLUMNS = 120, 240
LIDAR_CELL_RAD = math.pi / LIDAR_ROWS
REACH_M = 10.0  # nothing farther off is tracked
UNKNOWN, BLANK = 0.0, -1.0


class RangeImage(NamedTuple):
    """Depths are along Z for a camera, and along the ray for a LiDAR."""

    free: Array
    """(H, W): the least depth of a cell's rays; BLANK if none came back; UNKNOWN if too near or unscanned."""
    depth: Array
    """(H, W): that of the nearest surface in the cell, or NaN."""
    points: Array
    """(H, W, 3): the same surface in the world frame; undefined where `depth` is NaN."""
    pose: Array
    lens: tuple[float, float, float, float]
    """Cells per radian across and down, and the column and row straight ahead."""
    pinhole: bool
    reach: float
    """The depth up to which returns are tracked."""


def range_image(scan: Scan) -> RangeImage:
    pose = np.array(scan.pose, float, order="C")
    if scan.depth is None or scan.intrinsics is None:
        lens = 1 / LIDAR_CELL_RAD, 1 / LIDAR_CELL_RAD, LIDAR_COLUMNS / 2, LIDAR_ROWS / 2
        return RangeImage(*_from_cloud(scan.points, scan.misses, pose), pose, lens, False, REACH_M)
    (fx, _, cx), (_, fy, cy), _ = scan.intrinsics.tolist()
    side, far = block_side(scan.intrinsics), float(scan.max_range or 0)
    cells = _from_depth(scan.depth, side, (fx, fy, cx, cy), far, pose)
    lens = fx / side, fy / side, (cx + 0.5) / side, (cy + 0.5) / side
    return RangeImage(*cells, pose, lens, True, min(REACH_M, far))


def block_side(intrinsics: Array) -> int:
    """Pixels along the side of a camera's cell."""
    return max(1, round(intrinsics[0, 0] * CAMERA_CELL_RAD))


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
def locate(pose: Array, lens: tuple[float, float, float, float], pinhole: bool, point: Vector) -> Vector:
    """A world point's row and column, with their fractions, and its depth. They may lie outside the image."""
    a, b, c = point[0] - pose[0, 3], point[1] - pose[1, 3], point[2] - pose[2, 3]
    x = pose[0, 0] * a + pose[1, 0] * b + pose[2, 0] * c
    y = pose[0, 1] * a + pose[1, 1] * b + pose[2, 1] * c
    z = pose[0, 2] * a + pose[1, 2] * b + pose[2, 2] * c
    if not pinhole:
        return bearings(x, y, z)
    return (lens[1] * y / z + lens[3], lens[0] * x / z + lens[2], z) if z > 1e-3 else (-1.0, -1.0, z)


@inner
def bearings(x: float, y: float, z: float) -> Vector:
    """Row, column and range of a point in a LiDAR's frame."""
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


@kernel
def _from_depth(
    image: Array, side: int, lens: tuple[float, float, float, float], far: float, pose: Array
) -> tuple[Array, Array, Array]:
    rows, columns = image.shape[0] // side, image.shape[1] // side
    free, depth = np.empty((rows, columns), np.float32), np.full((rows, columns), np.nan, np.float32)
    points = np.empty((rows, columns, 3))
    nearest, farthest = np.empty(image.shape[1], np.float32), np.empty(image.shape[1], np.float32)
    for row in range(rows):
        nearest[:], farthest[:] = np.inf, 0
        for v in range(row * side, (row + 1) * side):  # whole rows at a time, which is vectorised
            for u in range(image.shape[1]):
                nearest[u] = image[v, u] if image[v, u] < nearest[u] else nearest[u]
                farthest[u] = image[v, u] if image[v, u] > farthest[u] else farthest[u]
        for column in range(columns):
            least, valid = np.float32(np.inf), False
            for u in range(column * side, (column + 1) * side):
                least, valid = min(least, nearest[u]), valid | (farthest[u] > 0)
            free[row, column] = UNKNOWN if least < 0 else (min(least, far) if valid else BLANK)
            if not 0 < least < np.inf:
                continue
            limit, count, across, down, total = least + thickness(least, True), 0, 0, 0, 0.0
            for v in range(row * side, (row + 1) * side):
                for u in range(column * side, (column + 1) * side):
                    if image[v, u] < limit:
                        count, across, down, total = count + 1, across + u, down + v, total + image[v, u]
            if 4 * count >= side * side:  # fewer may be flying pixels
                depth[row, column] = z = total / count
                x, y = (across / count - lens[2]) / lens[0], (down / count - lens[3]) / lens[1]
                point = in_world(pose, x * z, y * z, z)
                points[row, column, 0], points[row, column, 1], points[row, column, 2] = point
    return free, depth, points


@kernel
def _from_cloud(hits: Array, misses: Array, pose: Array) -> tuple[Array, Array, Array]:
    shape = LIDAR_ROWS, LIDAR_COLUMNS
    free, depth = np.full(shape, np.inf, np.float32), np.full(shape, np.nan, np.float32)
    points, counts = np.zeros((LIDAR_ROWS, LIDAR_COLUMNS, 3)), np.zeros(shape, np.int32)
    places, lowest, highest = np.empty((len(hits) + len(misses), 3), np.float32), LIDAR_ROWS, -1
    for i in range(len(places)):
        ends, k = (hits, i) if i < len(hits) else (misses, i - len(hits))
        v, u, distance = bearings(ends[k, 0], ends[k, 1], ends[k, 2])
        row, column = int(v), int(u)
        places[i, 0], places[i, 1], places[i, 2] = row, column, distance
        free[row, column] = min(free[row, column], distance)
        lowest, highest = min(lowest, row), max(highest, row)
    for i in range(len(hits)):
        row, column, distance = int(places[i, 0]), int(places[i, 1]), places[i, 2]
        if distance < free[row, column] + thickness(distance, False):
            counts[row, column] += 1
            for axis in range(3):
                points[row, column, axis] += hits[i, axis]
    for row in range(LIDAR_ROWS):
        for column in range(LIDAR_COLUMNS):
            if counts[row, column]:
                (x, y, z), share = point_at(points, row, column), 1 / counts[row, column]
                depth[row, column] = share * math.sqrt(x * x + y * y + z * z)
                point = in_world(pose, share * x, share * y, share * z)
                points[row, column, 0], points[row, column, 1], points[row, column, 2] = point
            elif free[row, column] == np.inf:
                free[row, column] = BLANK if lowest <= row <= highest else UNKNOWN
    return free, depth, points
