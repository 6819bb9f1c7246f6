"""The sensors' field of view, learnt from their scans, and a memory of what has lately been in it."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.core.view import View, project, view_of
from simharness.navigation.config import Config
from simharness.navigation.motion import bearing

SETTLING_S = 2.0  # the time over which the vehicle's pitching is averaged out
LEAST_RAD = math.radians(3.0)
KEPT_EVERY_S = 0.25
OLDER_EVERY_S, MOST_OLDER = 0.7, 40
UPRIGHT = 0.7  # a LiDAR whose axis has a larger vertical component scans round the vehicle
STEEP = 0.9  # a camera whose axis has a larger vertical component has no meaningful heading


class Frame(NamedTuple):
    """The newest frame of one sensor, taken at `t` seconds."""

    t: float
    scan: Scan
    view: View
    elevations: Array
    """The lowest and the highest elevation at which the sensor points, in radians, averaged over time."""
    axis: Array
    """The direction in which the sensor faces, (3,) in the world frame."""


class FieldOfView:
    """The combined field of view of all the sensors.

    Args:
        config: The navigator's options and tuning.

    Attributes:
        newest: The newest frame of each sensor, by its key.
        is_all_round: Whether a sensor sees in every horizontal direction, so that yaw does not matter.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._earlier: deque[tuple[float, Hashable, View]] = deque()
        # Each entry begins with the metres that had been flown when it was added, and the time of its view.
        self._older: deque[tuple[float, float, Hashable, View]] = deque(maxlen=MOST_OLDER)
        self._flown_m, self._last_place = 0.0, np.empty(0)
        self.newest: dict[Hashable, Frame] = {}
        self.reach = 0.0
        """The longest range that any frame has shown, in metres."""
        self.is_all_round = False
        self.limits = np.zeros(2)
        """The lowest and the highest elevation in view, in radians, with no gap between them."""
        self.cones = np.zeros(2)
        """Apart from those, the half angles in view around straight down and straight up, in radians."""
        self.down, self.up = -LEAST_RAD, LEAST_RAD
        """The steepest descent and climb that can be seen before they are flown, in radians."""

    def add(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Take in the `scan` that the sensor with the key `sensor` took at `t` seconds."""
        view, last = view_of(scan, np.zeros(3), 1.0), self.newest.get(sensor)
        if last and all(key != sensor or when <= last.t - KEPT_EVERY_S for when, key, _ in self._earlier):
            self._earlier.append((last.t, sensor, last.view))
        self._age(scan.origin, t)
        field, axis, is_scanner = _field_of(scan)
        if last:
            field = last.elevations + min((t - last.t) / SETTLING_S, 1.0) * (field - last.elevations)
        self.newest = {
            key: one for key, one in self.newest.items() if abs(t - one.t) <= self._config.memory_s
        }
        self.newest[sensor] = Frame(t, scan, view, field, axis)
        bands = _merged([one.elevations for one in self.newest.values()])
        main = min(bands, key=lambda band: max(band[0], -band[1]))
        ends = np.array([bands[0], -bands[-1][::-1]])  # both as if they lay around straight down
        is_cone = (ends[:, 0] < LEAST_RAD - math.pi / 2) & [bands[0] is not main, bands[-1] is not main]
        self.limits, self.cones = main, (ends[:, 1] + math.pi / 2) * is_cone
        self.reach = max(self.reach, view.reach)
        usable = self._config.usable_field_share * self.limits
        self.down, self.up = np.clip(usable, [-1.5, LEAST_RAD], [-LEAST_RAD, 1.5]).tolist()
        if is_scanner:
            self.is_all_round |= bool(view.free.reshape(len(view.free), 6, -1).any(axis=(0, 2)).all())

    def _age(self, place: Array, t: float) -> None:
        """Thin the views older than `memory_s`, and drop them once `memory_m` has been flown since."""
        if not len(self._last_place):
            self._last_place = place
        # Smaller steps are not counted, since they may be jitter in the estimate.
        if (step := math.dist(place, self._last_place)) > self._config.clearance:
            self._flown_m, self._last_place = self._flown_m + step, place
        while self._earlier and self._earlier[0][0] < t - self._config.memory_s:
            when, sensor, view = self._earlier.popleft()
            if all(key != sensor or kept <= when - OLDER_EVERY_S for _, kept, key, _ in self._older):
                self._older.append((self._flown_m, when, sensor, view))
        while self._older and self._older[0][0] < self._flown_m - self._config.memory_m:
            self._older.popleft()

    def has_expired(self, points: Array, origin: Array) -> Array:
        """Return which of the (N, 3) `points` can no longer be taken from memory, (N,).

        They are too steep to see from the (3,) `origin`, and have not been in view for `memory_m` of flight.
        """
        offsets = points - origin
        asked = (np.linalg.norm(offsets, axis=1) > self._config.clearance) & ~self.is_viewable(offsets)
        kept = [one.view for one in self.newest.values()]
        kept += [entry[2] for entry in self._earlier] + [entry[3] for entry in self._older]
        return _out_of(kept, points, asked & (self._flown_m > self._config.memory_m))

    def is_viewable(self, offsets: Array, radius: float = 0.0) -> Array:
        """Return whether some yaw would bring into view a ball at each of the (..., 3) `offsets`, (...).

        The offsets from the vehicle and the ball's `radius` are in metres.
        """
        across, rise = np.hypot(offsets[..., 0], offsets[..., 1]), offsets[..., 2]
        under = across * math.sin(self.up) - rise * math.cos(self.up)
        is_level = np.minimum(under, rise * math.cos(self.down) - across * math.sin(self.down)) >= radius
        if not self.cones.any():
            return np.asarray(is_level)
        cone = self._config.usable_field_share * self.cones[(rise > 0).astype(int)]
        return np.asarray(is_level | (np.abs(rise) * np.sin(cone) - across * np.cos(cone) > radius))

    def faces(self, offset: Array, within: float) -> bool:
        """Return whether some sensor's heading is `within` so many radians of that of a (3,) `offset`."""
        axes = (one.axis for one in self.newest.values())
        if self.is_all_round or (wanted := bearing(offset)) is None:
            return True
        yaws = (yaw for axis in axes if abs(axis[2]) < STEEP and (yaw := bearing(axis)) is not None)
        return any(abs(math.remainder(yaw - wanted, math.tau)) <= within for yaw in yaws)

    def is_pointed_at(self, points: Array) -> Array:
        """Return which of the (N, 3) `points` lie in some newest image, whatever the pixel holds, (N,)."""
        return np.any([depths_in(one.view, points, 0)[1] >= 0 for one in self.newest.values()], axis=0)

    def is_stale(self, points: Array, origin: Array, may_have_changed: Array | bool = False) -> Array:
        """Return which points could be looked at, but have not been in view lately, (N,).

        Args:
            points: (N, 3), in metres.
            origin: Where they would be looked at from, (3,). Points right beside it are never stale.
            may_have_changed: Which of them a dynamic obstacle may have reached, (N,). Those are stale unless
                they are in view now, however steep they are.
        """
        offsets = points - origin
        is_outside = np.linalg.norm(offsets, axis=1) > self._config.clearance - self._config.hull_gap * 2 / 3
        is_hidden = _out_of([one.view for one in self.newest.values()], points, is_outside)
        earlier = [view for *_, view in reversed(self._earlier)]
        is_old = _out_of(earlier, points, is_hidden & self.is_viewable(offsets))
        return np.asarray(is_old | (is_hidden & may_have_changed))


def _out_of(views: list[View], points: Array, asked: Array) -> Array:
    """Return which of the (N, 3) points are marked in `asked` and shown by none of the views, (N,)."""
    left = np.flatnonzero(asked)
    for view in views:
        if len(left):  # a blank pixel hides nothing: observed space is what guards against those
            own, free = depths_in(view, points[left], 0)
            left = left[(free != 0) & (free < own) | (free < 0)]
    return np.bincount(left, minlength=len(points)) > 0


def _merged(bands: list[Array]) -> list[Array]:
    """Sort ranges of elevation from the lowest up, and join those that overlap."""
    merged: list[Array] = []
    for band in sorted(bands, key=lambda band: band[0]):
        if merged and band[0] <= merged[-1][1]:
            merged[-1] = np.array([merged[-1][0], max(merged[-1][1], band[1])])
        else:
            merged.append(band)
    return merged


def elevations(offsets: Array) -> Array:
    """Return the angle above the horizontal, (N,) in radians, of each of the (N, 3) `offsets`."""
    return np.arctan2(offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]))


def _field_of(scan: Scan) -> tuple[Array, Array, bool]:
    """Return a scan's lowest and highest elevation, its axis, and whether it is from an upright LiDAR."""
    if scan.depth is not None and scan.intrinsics is not None:
        focal, centre = scan.intrinsics[1, 1:]
        angles = np.arctan(np.array([centre + 0.5 - len(scan.depth), centre + 0.5]) / focal)
        pitch = math.asin(min(max(scan.pose[2, 2], -1), 1))
        return np.sort(pitch + angles * (1 if scan.pose[2, 1] <= 0 else -1)), scan.pose[:3, 2], False
    rays = np.concatenate([scan.points, scan.misses])
    rays = rays[:: 97 if len(rays) > 10_000 else 1]  # a prime stride meets every beam
    own = elevations(rays)
    is_optical = len(rays) > 0 and own.min() > math.pi / 8  # a camera's points, with Z ahead
    if is_optical or (len(rays) and abs(scan.pose[2, 2]) < UPRIGHT):
        angles = elevations(rays @ scan.pose[:3, :3].T)
        return np.array([angles.min(), angles.max()]), scan.pose[:3, 2 * is_optical], False
    angles = np.append(own * (1 if scan.pose[2, 2] >= 0 else -1), 0)
    highest = np.abs(angles).max()  # a cloud may leave out its rays to the sky
    return np.array([angles.min(), highest]), scan.pose[:3, 0], True


@kernel
def depths_in(view: View, points: Array, spread: int) -> Array:
    """Project points into a view, to compare their depths with what the sensor measured.

    Args:
        view: One frame's image of free depths.
        points: (N, 3), in the view's coordinates.
        spread: The spacing in pixels of the 3 × 3 pixels that are read around each point. With 0, one is
            read.

    Returns:
        (2, N), in metres. The first row is each point's depth. The second is the least free depth of its
        pixels, which is 0 if one of them is blank and -1 outside the image.
    """
    depths, (height, width) = np.empty((2, len(points))), view.free.shape
    for n in range(len(points)):
        row, column, depths[0, n] = project(view, points[n, 0], points[n, 1], points[n, 2])
        depths[1, n] = -1.0 if row < 0 else np.inf
        for i in range(row - spread, row + spread + 1, max(spread, 1)):
            for j in range(column - spread, column + spread + 1, max(spread, 1)):
                if 0 <= i < height and 0 <= j < width:
                    depths[1, n] = min(depths[1, n], view.free[i, j])
    return depths
