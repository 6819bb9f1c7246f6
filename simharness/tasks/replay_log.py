"""What the vehicle knew during a flight, kept for the replay. None of it is scored or timed."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.navigation.motion import Motion
from simharness.sim.pilot import Frame
from simharness.tasks.map_history import MapHistory

MAP_PERIOD_S = 0.2
MAX_FRAMES, RECENT_FRAMES = 400, 6000
NEAR_FAILURE_S = -3.0, 1.0
THUMBNAIL = 96, 128  # rows and columns, at most
TILE = 48, 64  # the same for each sensor of a rig, with a border
NO_DATA, NO_HIT = 0, 255  # the shades between them run from no distance to the sensor's range


@dataclass
class ReplayLog:
    """The map's history, thumbnails of the frames, and the navigator's events, each with its
    time in seconds.
    """

    history: MapHistory
    max_ranges: list[float]
    """The range of each sensor, in metres."""
    frames: list[tuple[float, Array]] = field(default_factory=list)
    """Thumbnails from all of the flight, which are thinned as it grows longer."""
    recent: deque[tuple[float, Array]] = field(default_factory=lambda: deque(maxlen=RECENT_FRAMES))
    """Every one of the last frames, among which are those near a failure."""
    routes: list[tuple[float, Array]] = field(default_factory=list)
    motions: list[tuple[float, Motion]] = field(default_factory=list)
    looks: list[float] = field(default_factory=list)
    emergencies: list[float] = field(default_factory=list)
    now: float = 0.0
    """When the navigator was last given a frame."""
    _unmapped: dict[int, Scan] = field(default_factory=dict)
    _thumbnails: dict[int, Array] = field(default_factory=dict)
    _mapped_at: float = -math.inf
    _frame_period_s: float = 0.1

    def add_frame(self, frame: Frame, now: float) -> None:
        """Keep a `frame` that the navigator is about to get at `now` seconds.

        The map is queried only about earlier frames. A query about this one could do, untimed, work that the
        mapper puts off.
        """
        if now > self.now and self.now - self._mapped_at > MAP_PERIOD_S - 1e-6:
            self.catch_up()
        sensor = int(frame.scan.sensor or 0)
        self.now, self._unmapped[sensor] = now, frame.scan
        self._thumbnails[sensor] = thumbnail(frame.image, self.max_ranges[sensor])
        if self.frames and self.frames[-1][0] == now:
            self.frames.pop()  # another sensor's frame of the same moment
        if len(self.frames) > 1 and self.frames[-1][0] - self.frames[-2][0] < self._frame_period_s - 1e-6:
            self.frames.pop()  # it was kept in case it was the last
        if len(self.frames) == MAX_FRAMES:
            self.frames, self._frame_period_s = self.frames[::2], 2 * self._frame_period_s
        self.frames.append((now, side_by_side(self._thumbnails, len(self.max_ranges))))
        self.recent.append(self.frames[-1])

    def frames_around(self, failed_at_s: float | None) -> list[tuple[float, Array]]:
        """Return `frames` in order of time, with every frame that is still held from around `failed_at_s`."""
        first, last = np.add(NEAR_FAILURE_S, math.nan if failed_at_s is None else failed_at_s)
        near = [frame for frame in self.recent if first <= frame[0] <= last][-MAX_FRAMES:]
        return sorted(dict(self.frames + near).items(), key=lambda frame: frame[0])

    def catch_up(self) -> None:
        """Note the map as the last frame left it."""
        while self._unmapped:
            sensor, scan = self._unmapped.popitem()
            self.history.update(scan, self.now, self.max_ranges[sensor])
            self._mapped_at = self.now

    def routed(self, route: Array) -> None:
        """Record a new `route`, (N, 3)."""
        self.routes.append((self.now, route.copy()))

    def committed(self, motion: Motion, tick: int) -> None:
        """Record that a `motion` will be flown from the control step `tick`."""
        self.motions.append((tick / CONTROL_HZ, motion))

    def looked(self) -> None:
        """Record that a yaw scan has begun."""
        self.looks.append(self.now)

    def emergency(self, tick: int) -> None:
        """Record an emergency manoeuvre that begins at the control step `tick`."""
        self.emergencies.append(tick / CONTROL_HZ)


def side_by_side(thumbnails: dict[int, Array], count: int) -> Array:
    """Tile the `thumbnails` of `count` sensors, given by their index, in rows from the top left."""
    if count == 1:
        return thumbnails[0]
    (height, width), columns = TILE, math.ceil(math.sqrt(count))
    picture = np.full((math.ceil(count / columns) * height, columns * width), NO_DATA, np.uint8)
    for sensor, image in thumbnails.items():
        top, left = sensor // columns * height, sensor % columns * width
        picks = (
            np.linspace(0, size, side - 2, False).astype(int)
            for size, side in zip(image.shape, TILE, strict=True)
        )
        picture[top + 1 : top + height - 1, left + 1 : left + width - 1] = image[np.ix_(*picks)]
    return picture


def thumbnail(image: Array, max_range: float) -> Array:
    """Shrink a range `image` to uint8 shades from no distance to `max_range`, with `NO_DATA` and `NO_HIT`."""
    down, across = (math.ceil(size / most) for size, most in zip(image.shape, THUMBNAIL, strict=True))
    ranges = image[down // 2 :: down, across // 2 :: across]
    shades = np.clip(1 + ranges * ((NO_HIT - 2) / max_range), 1, NO_HIT - 1)
    return np.select([ranges == np.inf, ranges > 0], [NO_HIT, shades], NO_DATA).astype(np.uint8)
