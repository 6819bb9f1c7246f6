"""Whether a primitive may be flown: all of it, to the stop at its end."""

import itertools

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.primitives.frames import Frames
from simharness.navigation.primitives.motion import Limits

BLIND_M = 1.0  # around the start, where no turn shows a sensor what is just above and below

_CUBE = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))
PROBES = _CUBE / np.maximum(np.linalg.norm(_CUBE, axis=1, keepdims=True), 1)
"""The centre, and 26 points on the unit sphere."""


class Safety:
    """Hits are owed the clearance, and unseen space the vehicle's radius."""

    def __init__(
        self, frames: Frames, bounds: Array, radius: float, clearance: float, limits: Limits, start: Array
    ) -> None:
        self._frames, self._radius, self._limits, self._start = frames, radius, limits, start
        self.clearance = clearance
        self._bounds = np.array([np.minimum(bounds[0], start), np.maximum(bounds[1], start)])

    def clearance_from(self, position: Array) -> float:
        """Less than usual where a new frame shows a hit too near already: then, to come no nearer."""
        return float(self._frames.distance(position, self.clearance)) - 1e-6

    def in_bounds(self, points: Array) -> Array:
        return ((points >= self._bounds[0]) & (points <= self._bounds[1])).all(axis=-1)

    def allows(self, rows: Array, clearance: float) -> bool:
        """For the (K, 12) rows of a primitive."""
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
        offsets[:, 2] = 0  # so is a slab as thick, beside what was seen at the start's height
        near = np.linalg.norm(offsets, axis=1) <= self.clearance
        return bool((near | self._frames.have_seen(self._start + offsets)).all())
