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


class Sighting(NamedTuple):
    """Some points as one frame sees them, in metres."""

    ranges: Array
    gaps: Array
    """To the frame's surface: positive in front of it, NaN out of view."""
    lead: Array
    """How far in front of all the rays around it each point is."""


class View:
    """One frame as ranges by direction. `points` are in the sensor's frame, in random order."""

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

    def look(self, points: Array, skip: int = 0) -> Sighting:
        """`skip` leaves out that many of the nearest rays: 1 for the frame's own points."""
        ranges = lengths(points).clip(1e-9)
        directions = points / ranges[:, None]
        gaps, lead = np.full((2, len(points)), np.nan)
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
        lead[near] = np.where(is_surrounded, np.where(is_flat, to_plane, ahead.min(axis=1)), np.nan)
        return Sighting(ranges, gaps, lead)


def _on_largest_plane(points: Array, ranges: Array) -> Array:
    """Of the planes through some triples of the points."""
    a, b, c = points[:60].reshape(3, 20, 3)
    normals = np.cross(b - a, c - a)
    normals /= lengths(normals).clip(1e-12)[:, None]
    is_on = np.abs(points @ normals.T - (a * normals).sum(axis=1)) < 0.01 * ranges[:, None]
    return is_on[:, is_on.sum(axis=0).argmax()]


class Agreement(NamedTuple):
    """Where flat ground makes up most of the scene, gap and misfit are those of the rest, if worse."""

    gap_m: float = np.inf
    """The median gap."""
    misfit: float = np.inf
    """A mean of gap over range that a minority of points can move, but a few cannot."""
    overlap: float = 0.0
    """The share of the probes that count, doubled: the other half of those in common lies just behind."""
    support: float = 0.0
    """Likewise, of those that are close to the surface."""
    conflict: float = 0.0
    """The share of the scene, among those that count, that is far in front of it."""


def agreement(sightings: Sequence[Sighting], weights: Sequence[Array]) -> Agreement:
    """`weights` are those of the probes, in the same order. The defaults, if too few points count."""
    if not sightings:
        return Agreement()
    ranges, gaps, lead = map(np.concatenate, zip(*sightings, strict=True))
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
        float(np.average((lead > _CONFLICT_M + _CONFLICT * ranges)[counts], weights=stands_for)),
    )


def carried(points: Array, source: Array, target: Array) -> Array:
    """Points from the frame of one pose into that of another."""
    return (points @ source[:3, :3].T + (source[:3, 3] - target[:3, 3])) @ target[:3, :3]
