"""Bins a depth image or a point cloud into a range image."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.navigation.tracking.range_image import (
    BLANK,
    LIDAR_CELL_RAD,
    LIDAR_COLUMNS,
    LIDAR_ROWS,
    UNKNOWN,
    Lens,
    RangeImage,
    in_world,
    point_at,
    thickness,
    to_bearings,
)

CAMERA_CELL_RAD = math.radians(1.0)
REACH_M = 10.0  # nothing farther off is tracked


def range_image(scan: Scan) -> RangeImage:
    """Return the range image of `scan`, with cells of about 1° for a camera and 1.5° for a LiDAR."""
    pose = np.array(scan.pose, float, order="C")
    if scan.depth is None or scan.intrinsics is None:
        lens = 1 / LIDAR_CELL_RAD, 1 / LIDAR_CELL_RAD, LIDAR_COLUMNS / 2, LIDAR_ROWS / 2
        places = to_bearings(np.ascontiguousarray(np.hstack([scan.points.T, scan.misses.T])))
        return RangeImage(*_from_cloud(scan.points, places, pose), pose, lens, False, REACH_M)
    (fx, _, cx), (_, fy, cy), _ = scan.intrinsics.tolist()
    side, far = block_side(scan.intrinsics), float(scan.max_range or 0)
    cells = _from_depth(scan.depth, side, (fx, fy, cx, cy), far, pose)
    lens = fx / side, fy / side, (cx + 0.5) / side, (cy + 0.5) / side
    return RangeImage(*cells, pose, lens, True, min(REACH_M, far))


def block_side(intrinsics: Array) -> int:
    """Return how many pixels lie along the side of a cell, for a camera with these 3×3 `intrinsics`."""
    return max(1, round(intrinsics[0, 0] * CAMERA_CELL_RAD))


@kernel
def _from_depth(image: Array, side: int, lens: Lens, far: float, pose: Array) -> tuple[Array, Array, Array]:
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
            limit, count, across, down, total = least + thickness(float(least), True), 0, 0, 0, 0.0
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
def _from_cloud(hits: Array, places: Array, pose: Array) -> tuple[Array, Array, Array]:
    """Bin a cloud. `places`, (3, N), are the rows, columns and ranges of the hits and then of the misses."""
    shape = LIDAR_ROWS, LIDAR_COLUMNS
    free, depth = np.full(shape, np.inf, np.float32), np.full(shape, np.nan, np.float32)
    points, counts = np.zeros((LIDAR_ROWS, LIDAR_COLUMNS, 3)), np.zeros(shape, np.int32)
    lowest, highest = LIDAR_ROWS, -1
    for i in range(places.shape[1]):
        row, column, distance = int(places[0, i]), int(places[1, i]), places[2, i]
        free[row, column] = min(free[row, column], distance)
        lowest, highest = min(lowest, row), max(highest, row)
    for i in range(len(hits)):
        row, column, distance = int(places[0, i]), int(places[1, i]), places[2, i]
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
