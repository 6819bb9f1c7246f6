"""Groups marked cells into blobs that are small enough to be dynamic obstacles, and finds their outlines."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, dot, plus
from simharness.navigation.tracking.evidence import IN_FREE_SPACE, SUSPECT, UPRIGHT, depth_error
from simharness.navigation.tracking.range_image import BLANK, RangeImage, locate, point_at

MAX_WIDTH_M, MAX_HEIGHT_M = 1.6, 2.6
LEAST_CELLS = 3
# A solid blob is at least this wide and tall, and fills this many 2 × 2 squares for each of its cells.
LEAST_SIZE_M, LEAST_SQUARES = 0.12, 0.15
LINK_M, LINK_CELLS = 0.06, 2.5  # neighbouring cells this near each other show one thing
RIM_CELLS = 0.4  # from the outermost cell's return to the outline


class Blobs(NamedTuple):
    """The B blobs of one range image."""

    cells: Array
    """The flat indices of their cells in the image, one blob after another."""
    spans: Array
    """Where each blob begins and ends in `cells`, (B, 2)."""
    middles: Array
    """The mean of each blob's returns, (B, 3) in the world frame."""
    edges: Array
    """Its right and left edge as the sensor sees it, then its bottom and top, (B, 2, 2) in metres from the
    middle.
    """
    clear: Array
    """Whether the sensor sees past each edge, (B, 2, 2). If not, the object may continue behind an occluder.
    """
    solid: Array
    """Whether the blob is too wide and too tall to slip between rays, (B,)."""
    changed: Array
    """How many of its cells are marked SUSPECT or IN_FREE_SPACE, (B,)."""


def find_blobs(image: RangeImage, marks: Array) -> Blobs:
    """Return the blobs of the range image `image`, given the (H, W) `marks` of its cells."""
    cells, spans = _group(image, marks)
    return Blobs(cells, spans, *_outline(image, marks, cells, spans))


@kernel
def _group(image: RangeImage, marks: Array) -> tuple[Array, Array]:
    """Find the connected components that are small enough, and return their cells and spans.

    Whole surfaces are tried first. Of one that is too large, such as a person joined to a wall, only the
    parts that lie in space seen to be free are then tried.
    """
    cells, spans = np.empty(2 * marks.size, np.int64), np.empty((marks.size // LEAST_CELLS + 1, 2), np.int64)
    waiting, used, count = marks.copy(), 0, 0
    for least in (UPRIGHT, IN_FREE_SPACE):
        for row in range(marks.shape[0]):
            for column in range(marks.shape[1]):
                if waiting[row, column] < least:
                    continue
                cells[used], waiting[row, column] = row * marks.shape[1] + column, 0
                end = _flood(image, waiting, least, cells, used)
                if end - used >= LEAST_CELLS and _is_small(image.points, cells[used:end]):
                    spans[count, 0], spans[count, 1] = used, end
                    used, count = end, count + 1
        for row in range(marks.shape[0]):
            for column in range(marks.shape[1]):
                waiting[row, column] = marks[row, column]
        for cell in cells[:used]:
            waiting[cell // marks.shape[1], cell % marks.shape[1]] = 0
    return cells[:used], spans[:count]


@inner
def _flood(image: RangeImage, waiting: Array, least: int, cells: Array, first: int) -> int:
    """Append every cell that is connected to `cells[first]`, and return where the list then ends."""
    (rows, columns), points, at, end = waiting.shape, image.points, first, first + 1
    while at < end:
        row, column = divmod(cells[at], columns)
        here, at = point_at(points, row, column), at + 1
        link = LINK_M + LINK_CELLS * image.depth[row, column] / image.lens[0]
        for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            r, c = row + down, column + across
            if not image.pinhole:
                c = c - columns if c == columns else (c + columns if c < 0 else c)
                if 0 <= r < rows and image.free[r, c] == BLANK:  # between the beams of a sparse LiDAR
                    r += down
            if 0 <= r < rows and 0 <= c < columns and waiting[r, c] >= least:
                step = plus(point_at(points, r, c), -1.0, here)
                if dot(step, step) < link * link:
                    cells[end], waiting[r, c] = r * columns + c, 0
                    end += 1
    return end


@inner
def _is_small(points: Array, cells: Array) -> bool:
    low = high = _point_of(points, cells[0])
    for cell in cells:
        x, y, z = _point_of(points, cell)
        low = min(low[0], x), min(low[1], y), min(low[2], z)
        high = max(high[0], x), max(high[1], y), max(high[2], z)
        if max(high[0] - low[0], high[1] - low[1]) > MAX_WIDTH_M or high[2] - low[2] > MAX_HEIGHT_M:
            return False
    return True


@inner
def _point_of(points: Array, cell: int) -> Vector:
    return point_at(points, cell // points.shape[1], cell % points.shape[1])


@kernel
def _outline(
    image: RangeImage, marks: Array, cells: Array, spans: Array
) -> tuple[Array, Array, Array, Array, Array]:
    count, points = len(spans), image.points
    changed, middles = np.zeros(count, np.int64), np.empty((count, 3))
    edges, clear = np.empty((count, 2, 2)), np.empty((count, 2, 2), np.bool_)
    solid, owners = np.empty(count, np.bool_), np.full(marks.shape, -1, np.int32)
    for blob in range(count):
        own, middle = cells[spans[blob, 0] : spans[blob, 1]], (0.0, 0.0, 0.0)
        for cell in own:
            middle = plus(middle, 1 / len(own), _point_of(points, cell))
            changed[blob] += marks[cell // marks.shape[1], cell % marks.shape[1]] >= SUSPECT
        middles[blob, 0], middles[blob, 1], middles[blob, 2] = middle
        bearing = math.atan2(middle[1] - image.pose[1, 3], middle[0] - image.pose[0, 3])
        for axis in range(2):
            for side in range(2):
                sign = 2.0 * side - 1
                out = (0.0, 0.0, sign) if axis else (-sign * math.sin(bearing), sign * math.cos(bearing), 0.0)
                farthest, clear[blob, axis, side] = _edge(image, own, out)
                edges[blob, axis, side] = sign * (farthest - dot(middle, out))
        least = min(edges[blob, 0, 1] - edges[blob, 0, 0], edges[blob, 1, 1] - edges[blob, 1, 0])
        solid[blob] = least >= LEAST_SIZE_M and _squares(image, own, owners, blob) >= LEAST_SQUARES * len(own)
    return middles, edges, clear, solid, changed


@inner
def _squares(image: RangeImage, cells: Array, owners: Array, blob: int) -> int:
    """Return how many 2 × 2 squares the cells fill. `owners` is scratch space of the image's shape."""
    (rows, columns), count = owners.shape, 0
    for cell in cells:
        owners[cell // columns, cell % columns] = blob
    for cell in cells:
        row, column = divmod(cell, columns)
        r, c = row + 1, (column + 1) % columns
        if r < rows and image.free[r, column] == BLANK and not image.pinhole:
            r += 1
        count += r < rows and owners[row, c] == blob and owners[r, column] == blob and owners[r, c] == blob
    return count


@inner
def _edge(image: RangeImage, cells: Array, out: Vector) -> tuple[float, bool]:
    """Return how far the cells extend in the direction `out`, and whether the sensor sees past them there."""
    farthest, outermost = -np.inf, cells[0]
    for cell in cells:
        along = dot(_point_of(image.points, cell), out)
        if along > farthest:
            farthest, outermost = along, cell
    rows, columns = image.free.shape
    size = image.depth[outermost // columns, outermost % columns] / image.lens[0]
    beyond = plus(_point_of(image.points, outermost), 1.7 * size, out)
    v, u, depth = locate(image.pose, image.lens, image.pinhole, beyond)
    free = image.free[int(v), int(u)] if 0 <= v < rows and 0 <= u < columns else 0.0
    return farthest + RIM_CELLS * size, free == BLANK or free > depth + depth_error(depth, image.pinhole)
