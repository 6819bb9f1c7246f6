"""Evidence of motion: it marks the cells of a range image that earlier images contradict."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector
from simharness.navigation.tracking.range_image import BLANK, RangeImage, locate, locate_all, point_at

IGNORED, UPRIGHT, SUSPECT, IN_FREE_SPACE = 0, 1, 2, 3
"""The marks of a cell, in rising order of evidence.

An IGNORED cell is empty, far away or level. An UPRIGHT one shows no sign of motion, and a SUSPECT one a weak
sign. One that is IN_FREE_SPACE has a return where an earlier image saw free space.
"""

POSE_ERROR_M, POSE_ERROR_RAD = 0.03, 0.01  # the error allowed between the poses of two frames
DRIFT = 0.01  # the further error, for each metre between them
LEVEL_SLOPE = 0.4
RECEDED_M = 1.0  # a surface that is farther than this behind one that has gone is taken for its background
BLANK_REACH = 0.85  # towards the end of its range a sensor misses surfaces too


def marks_of(image: RangeImage, earlier: list[RangeImage]) -> Array:
    """Return a mark for each cell of `image`, (H, W), given the `earlier` images of the same sensor."""
    marks = _upright_cells(image)
    cells = np.flatnonzero(marks)
    points = image.points.reshape(-1, 3).take(cells, axis=0)
    for before in earlier:
        pose_error = POSE_ERROR_M + DRIFT * math.dist(image.pose[:3, 3], before.pose[:3, 3])
        _mark_changes(image, before, pose_error, cells, locate_all(before, points), marks.reshape(-1))
    return marks


@kernel
def _upright_cells(image: RangeImage) -> Array:
    """Return the first marks. Floors and ceilings are IGNORED, so that they join no obstacle to another."""
    depth, points = image.depth, image.points
    marks = np.zeros(depth.shape, np.uint8)
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            if depth[row, column] < image.reach:
                down, across = (
                    _rise(depth, points, row, column, 1, 0),
                    _rise(depth, points, row, column, 0, 1),
                )
                limit = LEVEL_SLOPE * depth[row, column] / image.lens[0]
                marks[row, column] = IGNORED if down * down + across * across < limit * limit else UPRIGHT
    return marks


@inner
def _rise(depth: Array, points: Array, row: int, column: int, down: int, across: int) -> float:
    """Return the lesser change of height to two opposite neighbours, since one may be on another surface."""
    least = np.inf
    for sign in (-1, 1):
        r, c = row + sign * down, column + sign * across
        if 0 <= r < depth.shape[0] and 0 <= c < depth.shape[1] and depth[r, c] > 0:
            least = min(least, abs(points[r, c, 2] - points[row, column, 2]))
    return least


@kernel
def _mark_changes(
    now: RangeImage, before: RangeImage, pose_error: float, cells: Array, places: Array, marks: Array
) -> None:
    """Raise the flat `marks` of `cells` by what one earlier image shows. `places` locate them in it."""
    free, depths, depths_before = before.free, now.depth.reshape(-1), before.depth
    for i, cell in enumerate(cells):
        v, u, depth = places[0, i], places[1, i], places[2, i]
        if marks[cell] == IN_FREE_SPACE or not (0 <= v < free.shape[0] and 0 <= u < free.shape[1]):
            continue
        row, column, margin = int(v), int(u), pose_error + depth_error(max(depth, depths[cell]), now.pinhole)
        if free[row, column] > depth + margin or free[row, column] == BLANK:
            marks[cell] = max(marks[cell], _free_space_mark(before, (v, u, depth), pose_error, margin))
        elif margin < depth - depths_before[row, column] < RECEDED_M:
            # What moves straight away enters only its own shadow, but leaves free space behind.
            gone = locate(now.pose, now.lens, now.pinhole, point_at(before.points, row, column))
            if _free_space_mark(now, gone, pose_error, margin) != UPRIGHT:
                marks[cell] = SUSPECT


@inner
def depth_error(depth: float, pinhole: bool) -> float:
    """Return the error to expect at `depth`, both in metres, from a camera if `pinhole` or else a LiDAR."""
    return 0.05 + (0.003 * depth * depth if pinhole else 0.005 * depth)


@inner
def _free_space_mark(image: RangeImage, place: Vector, pose_error: float, margin: float) -> int:
    """Return IN_FREE_SPACE if the rays all round a place went on past it, and UPRIGHT if any ended there.

    The mark is only SUSPECT if at least half of those rays gave no return.
    """
    (v, u, depth), (rows, columns) = place, image.free.shape
    if depth < 2 * pose_error:
        return UPRIGHT
    half = max((POSE_ERROR_RAD + pose_error / depth) * image.lens[0], 0.5)
    if not half <= v < rows - half or (image.pinhole and not half <= u < columns - half):
        return UPRIGHT
    passed = blank = 0
    for row in range(int(v - half), int(v + half) + 1):
        for column in range(math.floor(u - half), math.floor(u + half) + 1):
            free = image.free[row, column - columns if column >= columns else column]
            if free > depth + margin:
                passed += 1
            elif free == BLANK and depth < BLANK_REACH * image.reach:
                blank += 1
            else:
                return UPRIGHT
    return IN_FREE_SPACE if passed > blank else SUSPECT


@kernel
def count_vacated(points: Array, now: RangeImage, flown: float) -> tuple[int, int, int]:
    """Count what has become of an object's earlier returns.

    Args:
        points: The earlier returns, (N, 3) in the world frame.
        now: The newest range image.
        flown: How far the sensor has moved since, in metres, which widens the tolerance.

    Returns:
        How many of them the image sees through, how many lie just behind a surface, and how many are still
        there.
    """
    (rows, columns), gone, covered, stayed = now.free.shape, 0, 0, 0
    for i in range(len(points)):
        v, u, depth = locate(now.pose, now.lens, now.pinhole, (points[i, 0], points[i, 1], points[i, 2]))
        if 0 <= v < rows and 0 <= u < columns:
            margin, free = depth_error(depth, now.pinhole) + DRIFT * flown, now.free[int(v), int(u)]
            if abs(now.depth[int(v), int(u)] - depth) <= margin:
                stayed += 1
            elif free > depth + margin or free == BLANK:
                gone += 1
            elif 0 < depth - now.depth[int(v), int(u)] < RECEDED_M:
                covered += 1
    return gone, covered, stayed
