"""All that the reactive navigator knows of the world: the latest frame, and a few before it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.mission import KeepOut
from simharness.core.scan import Scan
from simharness.core.view import View, project, view_of

COLUMNS = 80  # depth images are pooled to about this width
SAME_SURFACE = 0.03  # neighbouring pixels agree to within this share of their depth
MOVED_M, TURNED_RAD = 0.5, 0.7  # the motion or the turn after which another frame is kept


class Frame(NamedTuple):
    """The newest scan of each sensor at one moment."""

    pose: Array
    """The first sensor's pose, 4×4."""
    views: list[View]
    hits: Array
    """The thinned returns of all the sensors, (N, 3) in the world frame."""


class Frames:
    """A short memory of frames, which says how far the nearest return is and what has been seen to be free.

    Args:
        count: How many frames to keep from along the path. As many again are kept from turning, so that a
            turn on the spot does not erase what was seen on the approach.
        spacing: The side of the cells to which returns are thinned, in metres.
        reach: The distance beyond which returns are ignored, in metres.

    Attributes:
        keep_out: Zones that count as obstacles.
    """

    def __init__(self, count: int, spacing: float, reach: float) -> None:
        """Hits are thinned to `spacing`, and ignored beyond `reach`."""
        self._spacing, self._reach = spacing, reach
        self._moved: deque[Frame] = deque(maxlen=count)
        self._turned: deque[Frame] = deque(maxlen=count)
        self._kept: Frame | None = None
        self._frames: list[Frame] = []
        self._tree = KDTree(np.empty((0, 3)))
        self.keep_out = KeepOut()
        self.all_around = False
        """Whether the latest frame looked every way, as a LiDAR does."""

    def add(self, *newest: Scan) -> None:
        """Make the latest frame from `newest`, the newest scan of each sensor."""
        scan, *_ = scans = [_pooled(each) for each in newest]
        points = np.concatenate([each.world_points for each in scans])
        views = [view_of(each, np.zeros(3), 1.0) for each in scans]
        frame = Frame(scan.pose, views, self._thinned(points, scan.origin))
        self._frames = [frame, *reversed(self._moved), *reversed(self._turned)]
        hits = self._thinned(np.concatenate([each.hits for each in self._frames]), scan.origin)
        self._tree = KDTree(hits, balanced_tree=False, compact_nodes=False)
        self.all_around = any(not view.pinhole and view.free.any(axis=0).mean() > 0.5 for view in views)
        if not self._moved or math.dist(self._moved[-1].pose[:3, 3], scan.origin) >= MOVED_M:
            self._moved.append(frame)
            self._kept = frame
        elif self._kept is not None and _angle(self._kept.pose, frame.pose) >= TURNED_RAD:
            self._turned.append(frame)
            self._kept = frame

    def distance(self, points: Array, limit: float) -> Array:
        """Return the distance in metres from each of the (..., 3) `points` to the nearest obstacle, (...).

        Obstacles are the kept returns and the keep-out zones. The result is capped at `limit`.
        """
        gaps = np.minimum(self._tree.query(points, distance_upper_bound=limit)[0], limit)
        return np.minimum(gaps, self.keep_out.distance(points)) if self.keep_out else gaps

    def have_seen(self, points: Array) -> Array:
        """Return whether a ray of some kept frame passed through each of the (N, 3) `points`, (N,)."""
        seen = np.zeros(len(points), bool)
        for frame in self._frames:
            for view in frame.views:
                _mark_seen(view, points, seen)
        return seen

    def _thinned(self, points: Array, origin: Array) -> Array:
        """Return the first point in each cell, among those within reach of `origin`."""
        offsets = points - origin
        near = np.einsum("ij,ij->i", offsets, offsets) <= self._reach**2
        cells = np.floor(offsets[near] / self._spacing).astype(np.int64) @ [1 << 40, 1 << 20, 1]
        return points[near][np.unique(cells, return_index=True)[1]]


def _angle(pose: Array, other: Array) -> float:
    return math.acos(min(max(((pose[:3, :3] * other[:3, :3]).sum() - 1) / 2, -1), 1))


def _pooled(scan: Scan) -> Scan:
    if scan.depth is None or scan.intrinsics is None:
        return scan
    block = max(min(scan.depth.shape[1] // COLUMNS, scan.depth.shape[0]), 1)
    intrinsics = scan.intrinsics.copy()
    intrinsics[:2, 2] -= (block - 1) / 2
    intrinsics[:2] /= block
    return Scan(scan.pose, _nearest_in_blocks(scan.depth, block), intrinsics, scan.max_range)


@kernel
def _nearest_in_blocks(depth: Array, block: int) -> Array:
    """Pool a depth image to the least depth in each block of pixels, leaving out flying pixels.

    A block is NaN if one of its pixels is too near to measure, or if it has no return and is mostly invalid.
    """
    pooled = np.full((depth.shape[0] // block, depth.shape[1] // block), np.nan, np.float32)
    for row in range(pooled.shape[0]):
        for column in range(pooled.shape[1]):
            least, believed = np.float32(np.inf), 0
            for i in range(row * block, (row + 1) * block):
                for j in range(column * block, (column + 1) * block):
                    z = depth[i, j]
                    if z >= least or (z < least and (z < 0 or block == 1 or _has_neighbour(depth, i, j))):
                        least, believed = min(least, z), believed + 1
            if least > 0 and (least < np.inf or 2 * believed >= block * block):
                pooled[row, column] = least
    return pooled


@inner
def _has_neighbour(depth: Array, row: int, column: int) -> bool:
    """Return whether a neighbouring pixel has a similar depth. Even a wire has one, but a flying pixel has
    not.
    """
    z, count = depth[row, column], 0
    for i in range(max(row - 1, 0), min(row + 2, depth.shape[0])):
        for j in range(max(column - 1, 0), min(column + 2, depth.shape[1])):
            count += abs(depth[i, j] - z) <= SAME_SURFACE * z
    return count > 1


@kernel
def _mark_seen(view: View, points: Array, seen: Array) -> None:
    for n in range(len(points)):
        if not seen[n]:
            row, column, depth = project(view, points[n, 0], points[n, 1], points[n, 2])
            seen[n] = row >= 0 and depth < view.free[row, column]
