"""Returns from the vehicle itself: they stay put in the sensor's frame, and other frames see through them.

The ground under a level vehicle stays put too, but other frames find it where it was.
"""

from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.formats.recordings.agreement import between_frames
from simharness.formats.recordings.frames import lengths
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.sample import Sample, steps_between

REACH_M = 1.5
_SAME_M = 0.04
_CELL_M = 0.015
_SEEN_THROUGH_M = 0.15
_MIN_FRAMES, _MAX_FRAMES = 3, 8
_POINTS = 100_000


class Body:
    """The parts of the vehicle that its sensor sees, given as `points`, (N, 3) in the sensor's frame."""

    def __init__(self, points: Array) -> None:
        self._tree = KDTree(points)
        self.reach_m = float(lengths(points).max()) + _SAME_M

    def removed_from(self, scan: Scan) -> Scan:
        """Return `scan` without its returns from the vehicle."""
        points = scan.points
        near = np.flatnonzero(lengths(points) < self.reach_m)
        own = near[_is_near(self._tree, points[near])]
        if scan.depth is None or scan.intrinsics is None:
            return Scan.from_points(np.delete(points, own, axis=0), scan.pose)
        depth = scan.depth.copy()
        depth.flat[np.flatnonzero(depth > 0)[own]] = np.nan
        return Scan.from_depth(depth, scan.intrinsics, scan.pose)


def find_body(sample: Sample, options: RecordingOptions) -> Body | None:
    """Return the parts of the vehicle that `sample` shows when read as `options` say, or None.

    Only returns within `REACH_M` of the sensor are considered.
    """
    placed = sample.placed(options)
    if len(placed) < _MIN_FRAMES:
        return None
    numbers = list(placed)[:: -(-len(placed) // _MAX_FRAMES)]
    clouds = []
    for number in numbers:
        points = sample.thinned(next(sample.frames.read([number])).data, _POINTS)
        points = sample.metres(points, placed[number][1], options)
        clouds.append(_spaced(points[lengths(points) < REACH_M]))
    points = _spaced(np.vstack(clouds))
    points = points[np.mean([_is_near(KDTree(cloud), points) for cloud in clouds], axis=0) >= 0.7]
    if not len(points):
        return None
    # Cells vote through one point each, which bounds the work when the ground is near.
    _, first, cell = np.unique(np.floor(points / _SAME_M), axis=0, return_index=True, return_inverse=True)
    through, found = np.zeros((2, len(first)))
    for (_, source), (view, target) in permutations((placed[number] for number in numbers), 2):
        if steps_between(source, target) >= 1:
            residuals = view.residuals_of(between_frames(points[first], source, target))
            through += residuals.least_gaps > _SEEN_THROUGH_M
            found += residuals.gaps < _SEEN_THROUGH_M / 2  # or behind it, as drift puts the ground
    is_own, is_unseen = (through >= 2) & (through > 2 * found), (through < 2) & (found == 0)
    if not is_own.any():
        return None
    # What no other frame had in view goes with the nearest part that one had.
    voted = np.flatnonzero(~is_unseen)
    distances, nearest = KDTree(points[first[voted]]).query(points[first])
    return Body(points[(is_own[voted[nearest]] & (distances < 0.3))[cell.ravel()]])


def _spaced(points: Array) -> Array:
    """One point of each small cell."""
    cells = np.floor((points + REACH_M) / _CELL_M).astype(np.int64)
    return points[np.unique(cells @ [1 << 20, 1 << 10, 1], return_index=True)[1]]


def _is_near(tree: KDTree, points: Array) -> Array:
    return np.isfinite(tree.query(points, distance_upper_bound=_SAME_M)[0])
