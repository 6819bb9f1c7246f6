"""The reactive navigator's safety check, which covers the whole of a primitive up to its stop."""

import itertools

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.primitives.frames import Frames
from simharness.navigation.primitives.motion import Limits

# Within this distance of the start, no yaw shows a sensor what is just above and below.
BLIND_M = 1.0

_CUBE = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))
PROBES = _CUBE / np.maximum(np.linalg.norm(_CUBE, axis=1, keepdims=True), 1)
"""The centre, and 26 points on the unit sphere."""


class Safety:
    """Keeps the clearance from every return, and the vehicle's radius from unseen space.

    Args:
        frames: The kept frames.
        bounds: The box for the vehicle's centre, (2, 3) in metres. It is widened to hold the start.
        radius: The vehicle's radius, in metres.
        clearance: The distance to keep from returns, in metres.
        limits: The limits on speed and acceleration.
        start: Where the flight began, (3,) in metres. A little space around it is assumed to be free.
    """

    def __init__(
        self, frames: Frames, bounds: Array, radius: float, clearance: float, limits: Limits, start: Array
    ) -> None:
        self._frames, self._radius, self._limits, self._start = frames, radius, limits, start
        self.clearance = clearance
        self._bounds = np.array([np.minimum(bounds[0], start), np.maximum(bounds[1], start)])

    def clearance_from(self, position: Array) -> float:
        """Return the clearance in metres that primitives from the (3,) `position` must keep.

        Where a new frame shows a return inside the usual clearance, they need only come no nearer to it.
        """
        return float(self._frames.distance(position, self.clearance)) - 1e-6

    def in_bounds(self, points: Array) -> Array:
        """Return which of the (..., 3) `points` are inside the bounds, (...)."""
        return ((points >= self._bounds[0]) & (points <= self._bounds[1])).all(axis=-1)

    def allows(self, rows: Array, clearance: float) -> bool:
        """Return whether a primitive may be flown, given its (K, 12) `rows` and the `clearance` in metres.

        It must keep to the limits and the bounds, end at rest, keep that clearance, and stay in seen space.
        """
        peaks = np.linalg.norm(rows[:, 3:9].reshape(-1, 2, 3), axis=2).max(axis=0)
        if (peaks > self._limits).any() or rows[-1, 3:].any() or not self.in_bounds(rows[:, :3]).all():
            return False
        travelled = np.cumsum(np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1))
        samples = np.flatnonzero(np.diff(travelled // (self._radius / 2), prepend=0)) + 1
        points = rows[[*samples, -1], :3]
        return self._frames.distance(points, self.clearance).min() >= clearance and self._is_seen(points)

    def _is_seen(self, points: Array) -> bool:
        probes = (points[:, None] + self._radius * PROBES).reshape(-1, 3)
        offsets = probes[~self._frames.have_seen(probes)] - self._start
        offsets = offsets[np.linalg.norm(offsets, axis=1) > self.clearance]  # the start is taken to be clear
        if not len(offsets):
            return True
        reach = BLIND_M * max(self._radius / 0.2, 1)
        if (np.abs(offsets) > (reach, reach, self.clearance)).any():
            return False
        # A slab of the same thickness is assumed clear too, over and under what was seen at that height.
        offsets[:, 2] = 0
        near = np.linalg.norm(offsets, axis=1) <= self.clearance
        return bool((near | self._frames.have_seen(self._start + offsets)).all())
