"""The few earlier range images that a new one is compared with."""

import math
from collections import deque

from simharness.navigation.tracking.range_image import RangeImage

LOOK_EVERY_S, KEEP_EVERY_S = 0.06, 0.099
AGES_S = 0.15, 0.29, 0.55, 1.05  # the newest images that are at least this old are compared
OLDEST_S = 1.3
MOST_IMAGES = 64


class History:
    """Of one sensor."""

    def __init__(self) -> None:
        self._kept: deque[tuple[float, RangeImage]] = deque(maxlen=MOST_IMAGES)
        self.t = -math.inf
        """Of the last image added, kept or not."""

    def is_due(self, t: float) -> bool:
        return not 0 < t - self.t < LOOK_EVERY_S

    def add(self, image: RangeImage, t: float) -> None:
        while self._kept and self._kept[0][0] < t - OLDEST_S:
            self._kept.popleft()
        if not self._kept or t - self._kept[-1][0] >= KEEP_EVERY_S:
            self._kept.append((t, image))
        self.t = t

    def earlier(self, t: float) -> list[RangeImage]:
        """Where none is as old as wanted, the oldest stands in."""
        times = [when for when, _ in self._kept if AGES_S[0] <= t - when <= OLDEST_S]
        if not times:
            return []
        chosen = {max([when for when in times if t - when >= age], default=times[0]) for age in AGES_S}
        return [image for when, image in self._kept if when in chosen]
