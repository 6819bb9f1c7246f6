"""How well two frames agree: each one's points, as the other's sensor would have seen them.

A point behind the other frame's surface, or outside its view, may be real and says nothing. A point in
front of it is in space that the other saw through. So only points on or in front of the surface count, and
little overlap gives little evidence rather than a large gap. Gaps are measured to the plane through the
nearest rays, so that the spacing of a sparse LiDAR adds nothing to them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.formats.recordings.frames import lengths

MIN_POINTS = 100
_PROBES = 250
_FEWEST = 30  # probes that make a figure
_NEIGHBOURS = 8
_MAX_LEVERAGE = 0.6  # of a direction that its neighbours surround: beyond it, the plane is extrapolated
_FLAT = 0.015  # residual of a plane, over its distance

# These are shares of a point's range, so that they hold at any scale.
_CLOSE, _WORST, _CONFLICT = 0.02, 0.2, 0.05
_CONFLICT_M = 0.1


class Residuals(NamedTuple):
    """How N points compare with one frame's surface. Each array is (N,), in metres."""

    ranges: Array
    gaps: Array
    """The distance to the frame's surface: positive in front of it, and NaN out of view."""
    least_gaps: Array
    """How far each point lies in front of all the rays around it, which is free space that the frame saw."""


class View:
    """One frame's ranges, indexed by direction so that other points can be compared with its surface.

    `points` is (N, 3) in metres in the sensor's frame, in random order, with N at least `MIN_POINTS`.
    """

    def __init__(self, points: Array) -> None:
        ranges = lengths(points)
        # Rays crowd on what is near, such as the vehicle itself, so probes are spread by area. And flat
        # ground agrees under any level motion, so it must not outvote the few things that stand on it.
        areas, is_ground = (
            np.minimum(ranges, np.quantile(ranges, 0.8)) ** 2,
            _on_largest_plane(points, ranges),
        )
        odds = np.clip(areas[~is_ground].sum() / areas[is_ground].sum(), 0.02, 1)
        chances = np.where(is_ground, odds, 1)
        probes = np.argsort(np.random.default_rng(0).exponential(size=len(points)) / (areas * chances))[
            :_PROBES
        ]
        self.probes = points[probes]
        """Points to compare with other frames."""
        self.weights = 1 / chances[probes]
        """How much of the scene each stands for: over 1 only on ground that makes up most of it."""
        self.directions = points / ranges[:, None]
        # With few beams, a ray's nearest are all on its own ring and span no plane. So they are thinned.
        for step in (1, 3, 9, 27):
            kept = slice(max(len(points) // step, MIN_POINTS))
            self._ranges, self._rays = ranges[kept], self.directions[kept]
            self._tree = KDTree(self._rays, balanced_tree=False)
            angles, found = self._tree.query(self.directions[probes[:40]], _NEIGHBOURS)
            around = self._rays[found]
            spans = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False)
            if np.median(spans[:, 1] - 0.25 * spans[:, 0]) > 0:
                break
        self._reach = 2.5 * float(np.median(angles[:, -1]))

    def residuals_of(self, points: Array, skip: int = 0) -> Residuals:
        """Compare `points`, (N, 3) in metres in this sensor's frame, with the frame's surface.

        `skip` leaves out that many of the nearest rays. It is 1 for the frame's own points.
        """
        ranges = lengths(points).clip(1e-9)
        directions = points / ranges[:, None]
        gaps, least_gaps = np.full((2, len(points)), np.nan)
        angles, found = self._tree.query(
            directions, range(1 + skip, 1 + skip + _NEIGHBOURS), distance_upper_bound=self._reach
        )
        near = np.isfinite(angles[:, -1])
        rays, hits = self._rays[found[near]], self._ranges[found[near]]
        direction, reach = directions[near], ranges[near]
        # On the plane n·x = 1, inverse range is linear in direction.
        across = rays.swapaxes(1, 2)
        sides = np.concatenate([across @ (1 / hits[..., None]), direction[..., None]], axis=2)
        normal, pull = np.moveaxis(np.linalg.solve(across @ rays + 1e-10 * np.eye(3), sides), 2, 0)
        to_plane = (1 - reach * (normal * direction).sum(axis=1)) / lengths(normal)
        is_flat = (hits * (rays @ normal[..., None])[..., 0]).std(axis=1) < _FLAT
        ahead = hits - reach[:, None]
        to_ray = ahead[np.arange(len(ahead)), np.abs(ahead).argmin(axis=1)]
        gap = np.where(is_flat | (np.abs(to_plane) < np.abs(to_ray)), to_plane, to_ray)
        is_surrounded = (pull * direction).sum(axis=1) < _MAX_LEVERAGE
        gaps[near] = np.where(is_surrounded, gap, np.nan)
        least_gaps[near] = np.where(is_surrounded, np.where(is_flat, to_plane, ahead.min(axis=1)), np.nan)
        return Residuals(ranges, gaps, least_gaps)


def _on_largest_plane(points: Array, ranges: Array) -> Array:
    """Return which points lie on the plane that holds the most, of 20 planes through triples of them."""
    a, b, c = points[:60].reshape(3, 20, 3)
    normals = np.cross(b - a, c - a)
    normals /= lengths(normals).clip(1e-12)[:, None]
    is_on = np.abs(points @ normals.T - (a * normals).sum(axis=1)) < 0.01 * ranges[:, None]
    return is_on[:, is_on.sum(axis=0).argmax()]


class Agreement(NamedTuple):
    """How well frames agree. The defaults mean that they have too little in common to tell.

    A probe counts if it lies on or in front of the other frame's surface. Where flat ground makes up most of
    the scene, `gap_m` and `misfit` are those of the rest, if they are worse.
    """

    gap_m: float = np.inf
    """The median gap, in metres."""
    misfit: float = np.inf
    """A robust mean of gap over range: a sizeable minority of points can move it, but a few cannot."""
    overlap: float = 0.0
    """The share of probes that count, doubled since half of those in common lie just behind the surface."""
    support: float = 0.0
    """The share of probes that count and are close to the surface, also doubled."""
    conflict: float = 0.0
    """The share of the scene, among the probes that count, that lies far in front of the surface."""


def agreement(residuals: Sequence[Residuals], weights: Sequence[Array]) -> Agreement:
    """Summarise the `residuals` of some probes, given their `weights` from `View` in the same order.

    Returns the default `Agreement` if too few probes count.
    """
    if not residuals:
        return Agreement()
    ranges, gaps, least_gaps = map(np.concatenate, zip(*residuals, strict=True))
    counts = gaps > -1e-6 * ranges
    if counts.sum() < max(_FEWEST, 0.02 * len(counts)):
        return Agreement()
    shares, stands_for = np.abs(gaps[counts]) / ranges[counts], np.concatenate(weights)[counts]
    parts = [part for part in (stands_for >= 1, stands_for == 1) if part.sum() >= _FEWEST]
    return Agreement(
        max(float(np.median(np.abs(gaps[counts][part]))) for part in parts),
        max(float(np.sqrt(np.minimum(shares[part], _WORST)).mean() ** 2) for part in parts),
        2 * float(counts.mean()),
        2 * float((shares < _CLOSE).sum() / len(counts)),
        float(np.average((least_gaps > _CONFLICT_M + _CONFLICT * ranges)[counts], weights=stands_for)),
    )


def between_frames(points: Array, source: Array, target: Array) -> Array:
    """Transform `points`, (N, 3), from the frame of the 4×4 pose `source` to that of the pose `target`."""
    return (points @ source[:3, :3].T + (source[:3, 3] - target[:3, 3])) @ target[:3, :3]
