"""Where the sensors can point, learnt from their scans, and what they have looked at lately."""

import math
from collections import deque

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.core.view import View, project, view_of
from simharness.navigation.heading import bearing

SETTLING_S = 2.0  # over which the vehicle's pitching is averaged
USABLE_SHARE = 0.85  # of an angle from level: the rim of the field comes and goes
LEAST_RAD = math.radians(3.0)
MEMORY_S, VIEW_EVERY_S = 3.0, 0.25
FACING = math.cos(math.radians(20.0))
RAYS_SAMPLED = 97  # a prime stride meets every beam


class Sight:
    def __init__(self) -> None:
        self._top = self._bottom = 0.0
        self._instant: list[tuple[float, float]] = []  # the fields of the sensors that share the newest time
        self._t = -math.inf
        self._rate = 1.0
        self._before = 0.0, 0.0
        self._views: deque[tuple[float, View]] = deque()
        self._newest: list[View] = []
        self.facing = np.array([1.0, 0, 0])
        self.reach = 0.0
        self.is_all_round = False

    @property
    def up(self) -> float:
        """The steepest climb that can be seen before it is flown, in radians."""
        return min(max(USABLE_SHARE * self._top, LEAST_RAD), 1.5)

    @property
    def down(self) -> float:
        return max(min(USABLE_SHARE * self._bottom, -LEAST_RAD), -1.5)

    def add(self, scan: Scan, t: float) -> None:
        if t > self._t:
            if not self._views or self._t - self._views[-1][0] >= VIEW_EVERY_S:
                self._views.extend((self._t, view) for view in self._newest)
            while self._views and self._views[0][0] < t - MEMORY_S:
                self._views.popleft()
            self._rate, self._before = min((t - self._t) / SETTLING_S, 1.0), (self._top, self._bottom)
            self._t, self._instant, self._newest = t, [], []
        self._newest = [*self._newest[-7:], view := view_of(scan, np.zeros(3), 1.0)]
        self.reach = max(self.reach, view.reach)
        if scan.depth is not None:
            self.facing = scan.pose[:3, 2]
        elif view.free.reshape(len(view.free), 6, -1).any(axis=(0, 2)).all():
            self.is_all_round = True
        else:
            self.facing = scan.pose[:3, 0]
        if field := _field(scan):
            self._instant = [*self._instant[-7:], field]
            tops, bottoms = zip(*self._instant, strict=True)
            top, bottom = self._before
            self._top = top + self._rate * (max(tops) - top)
            self._bottom = bottom + self._rate * (min(bottoms) - bottom)

    def faces(self, offset: Array) -> bool:
        across = math.hypot(*offset[:2]) * math.hypot(*self.facing[:2])
        return self.is_all_round or bearing(offset) is None or offset[:2] @ self.facing[:2] >= FACING * across

    def is_level_enough(self, offsets: Array, berth: float = 0.0) -> Array:
        """Whether turning would bring into view a ball of `berth` at each of the (..., 3) offsets."""
        across, rise = np.hypot(offsets[..., 0], offsets[..., 1]), offsets[..., 2]
        under = across * math.sin(self.up) - rise * math.cos(self.up)
        return np.minimum(under, rise * math.cos(self.down) - across * math.sin(self.down)) >= berth

    def is_stale(self, points: Array, origin: Array, blind: float) -> Array:
        """Which points could be looked at from `origin`, but have not been lately. Within `blind`, none."""
        offsets = points - origin
        stale = (np.linalg.norm(offsets, axis=1) > blind) & self.is_level_enough(offsets)
        for view in (*self._newest, *(view for _, view in reversed(self._views))):
            _strike_seen(view, points, stale)
        return stale


def _field(scan: Scan) -> tuple[float, float] | None:
    """The highest and lowest elevation straight ahead."""
    if scan.depth is not None and scan.intrinsics is not None:
        focal, centre = scan.intrinsics[1, 1:]
        pitch = math.asin(min(max(scan.pose[2, 2], -1), 1))
        above, below = math.atan((centre + 0.5) / focal), math.atan((len(scan.depth) - 0.5 - centre) / focal)
        return (pitch + above, pitch - below) if scan.pose[2, 1] <= 0 else (pitch + below, pitch - above)
    rays = np.concatenate([scan.points, scan.misses])
    rays = rays[:: RAYS_SAMPLED if len(rays) > 100 * RAYS_SAMPLED else 1]
    if not len(rays):
        return None
    angles = np.arctan2(rays[:, 2], np.hypot(rays[:, 0], rays[:, 1]))
    angles = angles if scan.pose[2, 2] >= 0 else -angles
    return float(np.abs(angles).max()), float(angles.min())  # a cloud may leave out its rays to the sky


@kernel
def _strike_seen(view: View, points: Array, stale: Array) -> None:
    """A pixel that says nothing hides nothing: seen space is what guards against those."""
    for n in range(len(points)):
        if stale[n]:
            row, column, depth = project(view, points[n, 0], points[n, 1], points[n, 2])
            stale[n] = row < 0 or 0 < view.free[row, column] < depth
