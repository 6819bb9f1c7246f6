"""Something that may be moving, and the tests that it must pass to be believed.

Thin things that rays hit only now and then, and surfaces that come out from behind others, all seem to
enter free space. They do not also keep their shape, go straight, and leave free space behind.
"""

import math
from collections import deque

import numpy as np

from simharness.navigation.tracking.evidence import fate_of
from simharness.navigation.tracking.range_image import RangeImage
from simharness.navigation.tracking.sighting import Sighting

LEAST_S, LEAST_SIGHTINGS = 0.19, 3
COURSE_S, TRAIL_S = 0.35, 0.55  # over which its course is fitted, and back to where it must have left
PATIENCE_S = 0.25  # without a sign of motion
LEAST_SPEED_MPS, TOP_SPEED_MPS = 0.4, 5.0
LEAST_GONE, MOST_STAYED = 0.15, 0.6  # shares of its oldest returns
ADVANCING = 0.3  # the share of its cells that has changed
MOST_GROWTH = 2.0
COARSEST_M = 0.21  # larger cells, as a LiDAR's are past 8 m, join thin things into solid ones


class Candidate:
    def __init__(self, sighting: Sighting) -> None:
        self.trail = deque([sighting], maxlen=64)
        self._signs, self._stirred_at = 1, sighting.t

    def is_over(self, t: float) -> bool:
        return t - self._stirred_at > PATIENCE_S

    def mismatch(self, sighting: Sighting) -> float:
        """Below 1 if the sighting may be of this thing."""
        last = self.trail[-1]
        if not sighting.solid:
            return math.inf
        reach = max(last.halves) + sighting.cell_m + TOP_SPEED_MPS * abs(sighting.t - last.t)
        return math.dist(sighting.middle, last.middle) / reach

    def update(self, sighting: Sighting) -> None:
        if sighting.shows_motion and sighting.t > self._stirred_at:
            self._signs, self._stirred_at = self._signs + 1, sighting.t
        self.trail.append(sighting)
        while sighting.t - self.trail[0].t > TRAIL_S:
            self.trail.popleft()

    def course(self) -> list[Sighting]:
        return [sighting for sighting in self.trail if self.trail[-1].t - sighting.t < COURSE_S]

    def is_mover(self, image: RangeImage) -> bool:
        """`image` is that of its latest sighting."""
        first, last = self.trail[0], self.trail[-1]
        if self._signs < LEAST_SIGHTINGS or last.t - first.t < LEAST_S or not last.shows_motion:
            return False
        if last.cell_m > COARSEST_M:
            return False
        gone, covered, stayed = fate_of(first.points, image, math.dist(first.eye, last.eye))
        if last.changed >= ADVANCING * len(last.cells):  # what comes straight on hides where it was
            gone += covered
        has_left = gone >= LEAST_GONE * len(first.cells) and stayed <= MOST_STAYED * len(first.cells)
        return has_left and _goes_straight(self.course())


def _goes_straight(course: list[Sighting]) -> bool:
    halves, cell_m = np.array([sighting.halves for sighting in course]), course[-1].cell_m
    times = np.array([sighting.t for sighting in course])
    if (
        len(set(times)) < LEAST_SIGHTINGS
        or halves[:, 0].max() > MOST_GROWTH * halves[:, 0].min() + cell_m / 2
    ):
        return False
    centres = np.array([sighting.centre(halves.max(axis=0).tolist())[0] for sighting in course])
    times, centres = times - times.mean(), centres - centres.mean(axis=0)
    velocity = times @ centres / (times @ times)
    scatter = math.sqrt(((centres - np.outer(times, velocity)) ** 2).sum() / (len(course) - 2))
    return math.hypot(*velocity) > LEAST_SPEED_MPS and scatter < 0.04 + 0.6 * cell_m
