"""A tentative track, and the tests that it must pass to be confirmed.

Thin objects that rays hit only now and then, and surfaces that come out from behind others, all seem to enter
free space. Unlike a dynamic obstacle, they do not also keep their shape, go straight, and leave free space
behind.
"""

import math
from collections import deque

import numpy as np

from simharness.navigation.tracking.detection import Detection
from simharness.navigation.tracking.evidence import count_vacated
from simharness.navigation.tracking.range_image import RangeImage

LEAST_S, LEAST_DETECTIONS = 0.19, 3
# Its velocity is fitted over RECENT_S. It must have left the place where it was up to HISTORY_S ago.
RECENT_S, HISTORY_S = 0.35, 0.55
PATIENCE_S = 0.25  # it is dropped after this long without a sign of motion
LEAST_SPEED_MPS, TOP_SPEED_MPS = 0.4, 5.0
# The shares of its oldest returns that must have gone, and may have stayed.
LEAST_GONE, MOST_STAYED = 0.15, 0.6
ADVANCING = 0.3  # if this share of its cells has changed, it may be coming straight on
MOST_GROWTH = 2.0
COARSEST_M = 0.21  # larger cells, as a LiDAR's are past 8 m, join thin things into solid ones


class TentativeTrack:
    """The recent detections of an object that may be moving.

    Args:
        detection: The first of them.
    """

    def __init__(self, detection: Detection) -> None:
        self.detections = deque([detection], maxlen=64)
        self._motion_count, self._motion_seen_at = 1, detection.t

    def has_expired(self, t: float) -> bool:
        """Return whether by `t` seconds it has shown no motion for too long."""
        return t - self._motion_seen_at > PATIENCE_S

    def association_cost(self, detection: Detection) -> float:
        """Return the cost of matching `detection` to this track. A match is possible if that is below 1."""
        last = self.detections[-1]
        if not detection.solid:
            return math.inf
        reach = max(last.half_extents) + detection.cell_m + TOP_SPEED_MPS * abs(detection.t - last.t)
        return math.dist(detection.middle, last.middle) / reach

    def update(self, detection: Detection) -> None:
        """Add `detection`, and drop those that are over `HISTORY_S` older."""
        if detection.shows_motion and detection.t > self._motion_seen_at:
            self._motion_count, self._motion_seen_at = self._motion_count + 1, detection.t
        self.detections.append(detection)
        while detection.t - self.detections[0].t > HISTORY_S:
            self.detections.popleft()

    def recent(self) -> list[Detection]:
        """Return the detections within `RECENT_S` of the newest, to which a velocity is fitted."""
        return [detection for detection in self.detections if self.detections[-1].t - detection.t < RECENT_S]

    def is_mover(self, image: RangeImage) -> bool:
        """Return whether the track can be confirmed. `image` is the range image of its newest detection."""
        first, last = self.detections[0], self.detections[-1]
        if self._motion_count < LEAST_DETECTIONS or last.t - first.t < LEAST_S or not last.shows_motion:
            return False
        if last.cell_m > COARSEST_M:
            return False
        gone, covered, stayed = count_vacated(first.points, image, math.dist(first.origin, last.origin))
        if last.changed >= ADVANCING * len(last.cells):  # what comes straight on hides where it was
            gone += covered
        has_left = gone >= LEAST_GONE * len(first.cells) and stayed <= MOST_STAYED * len(first.cells)
        return has_left and _goes_straight(self.recent())


def _goes_straight(recent: list[Detection]) -> bool:
    half_extents, cell_m = np.array([detection.half_extents for detection in recent]), recent[-1].cell_m
    times = np.array([detection.t for detection in recent])
    if (
        len(set(times)) < LEAST_DETECTIONS
        or half_extents[:, 0].max() > MOST_GROWTH * half_extents[:, 0].min() + cell_m / 2
    ):
        return False
    centres = np.array([detection.centre(half_extents.max(axis=0).tolist())[0] for detection in recent])
    times, centres = times - times.mean(), centres - centres.mean(axis=0)
    velocity = times @ centres / (times @ times)
    scatter = math.sqrt(((centres - np.outer(times, velocity)) ** 2).sum() / (len(recent) - 2))
    return math.hypot(*velocity) > LEAST_SPEED_MPS and scatter < 0.04 + 0.6 * cell_m
