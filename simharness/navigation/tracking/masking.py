"""Removes the returns of dynamic obstacles from a scan, at its full resolution."""

import math
from dataclasses import replace

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.scan import Scan
from simharness.core.vectors import Vector, dot, plus
from simharness.navigation.tracking.binning import block_side
from simharness.navigation.tracking.range_image import (
    RangeImage,
    in_world,
    point_at,
    thickness,
    to_bearings,
)

INFLATION_M = 0.04
APART, BESIDE, MOVER = 0, 1, 2  # a cell is away from the dynamic obstacles, beside one, or part of one


def without_movers(scan: Scan, image: RangeImage, cells: Array, capsules: Array) -> Scan:
    """Return a copy of a scan without the returns of dynamic obstacles.

    Args:
        scan: The scan.
        image: Its range image.
        cells: The flat indices of the cells in the obstacles' blobs.
        capsules: The obstacles as (M, 5) rows of centre, radius and height, in metres. Cells inside them are
            removed too.
    """
    kinds = _kinds(image, cells, capsules)
    if scan.depth is None or scan.intrinsics is None:
        places = to_bearings(np.ascontiguousarray(scan.points.T))
        return replace(scan, _rays=(_other_points(scan.points, places, image, kinds), scan.misses))
    depth = scan.depth.copy()
    _blank_pixels(depth, block_side(scan.intrinsics), image, kinds)
    return replace(scan, depth=depth)


@kernel
def _kinds(image: RangeImage, cells: Array, capsules: Array) -> Array:
    rows, columns = image.depth.shape
    kinds = np.zeros((rows, columns), np.uint8)
    for cell in cells:
        kinds[cell // columns, cell % columns] = MOVER
    for row in range(rows):
        for column in range(columns):
            if image.depth[row, column] > 0 and _is_within(capsules, point_at(image.points, row, column)):
                kinds[row, column] = MOVER
            if kinds[row, column] == MOVER:
                for r in range(max(row - 1, 0), min(row + 2, rows)):
                    for c in range(column - 1, column + 2):
                        kinds[r, c % columns] = max(kinds[r, c % columns], BESIDE)
    return kinds


@inner
def _is_within(capsules: Array, point: Vector) -> bool:
    for i in range(len(capsules)):
        x, y = point[0] - capsules[i, 0], point[1] - capsules[i, 1]
        z = max(abs(point[2] - capsules[i, 2]) - capsules[i, 4] / 2, 0.0)
        if x * x + y * y + z * z < (capsules[i, 3] + INFLATION_M) ** 2:
            return True
    return False


@inner
def _is_of_mover(image: RangeImage, kinds: Array, row: int, column: int, point: Vector, depth: float) -> bool:
    """Return whether a return belongs to a dynamic obstacle.

    It goes with the nearest of the cells around it, unless it lies well in front of that cell.
    """
    (rows, columns), least, verdict = kinds.shape, math.inf, False
    for r in range(max(row - 1, 0), min(row + 2, rows)):
        for beside in range(column - 1, column + 2):
            c = beside - columns if beside >= columns else beside
            if image.depth[r, c] > 0:
                step = plus(point_at(image.points, r, c), -1.0, point)
                if dot(step, step) < least:
                    in_front = depth < image.depth[r, c] - 2 * thickness(depth, image.pinhole)
                    least, verdict = dot(step, step), kinds[r, c] == MOVER and not in_front
    return verdict


@inner
def _is_surrounded(kinds: Array, row: int, column: int) -> bool:
    for r in range(max(row - 1, 0), min(row + 2, kinds.shape[0])):
        for c in range(max(column - 1, 0), min(column + 2, kinds.shape[1])):
            if kinds[r, c] != MOVER:
                return False
    return True


@kernel
def _blank_pixels(depth: Array, side: int, image: RangeImage, kinds: Array) -> None:
    (rows, columns), (fx, fy, cx, cy) = kinds.shape, image.lens
    for row in range(rows):
        for column in range(columns):
            if kinds[row, column] == APART:
                continue
            inside = _is_surrounded(kinds, row, column)
            front = image.depth[row, column] - thickness(image.depth[row, column], True)
            # The last cells also answer for the pixels that fill no cell.
            for v in range(row * side, (row + 1) * side if row < rows - 1 else depth.shape[0]):
                for u in range(
                    column * side, (column + 1) * side if column < columns - 1 else depth.shape[1]
                ):
                    z = float(depth[v, u])
                    if inside and front < z < math.inf:
                        depth[v, u] = np.nan
                    elif 0 < z < math.inf:
                        x, y = ((u + 0.5) / side - cx) / fx, ((v + 0.5) / side - cy) / fy
                        if _is_of_mover(image, kinds, row, column, in_world(image.pose, x * z, y * z, z), z):
                            depth[v, u] = np.nan


@kernel
def _other_points(points: Array, places: Array, image: RangeImage, kinds: Array) -> Array:
    kept, count = np.empty_like(points), 0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        row, column, distance = int(places[0, i]), int(places[1, i]), places[2, i]
        if kinds[row, column] == APART or not _is_of_mover(
            image, kinds, row, column, in_world(image.pose, x, y, z), distance
        ):
            kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
            count += 1
    return kept[:count]
