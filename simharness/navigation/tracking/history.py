"""The few earlier range images with which a new one is compared."""

import math
from collections import deque

from simharness.navigation.tracking.range_image import RangeImage

PROCESS_EVERY_S, KEEP_EVERY_S = 0.06, 0.099
AGES_S = 0.15, 0.29, 0.55, 1.05  # the newest images that are at least this old are compared
OLDEST_S = 1.3
MOST_IMAGES = 64


class History:
    """The recent range images of one sensor."""

    def __init__(self) -> None:
        self._kept: deque[tuple[float, RangeImage]] = deque(maxlen=MOST_IMAGES)
        self.t = -math.inf
        """The time of the last image that was added, whether or not it was kept."""

    def is_due(self, t: float) -> bool:
        """Return whether a scan at `t` seconds comes long enough after the last to be worth processing."""
        return not 0 < t - self.t < PROCESS_EVERY_S

    def add(self, image: RangeImage, t: float) -> None:
        """Note an `image` taken at `t` seconds. About ten are kept each second, for `OLDEST_S`."""
        while self._kept and self._kept[0][0] < t - OLDEST_S:
            self._kept.popleft()
        if not self._kept or t - self._kept[-1][0] >= KEEP_EVERY_S:
            self._kept.append((t, image))
        self.t = t

    def earlier(self, t: float) -> list[RangeImage]:
        """Return the images to compare with one taken at `t` seconds, one for each of `AGES_S`.

        Where none is old enough, the oldest stands in. No image is returned twice.
        """
        times = [when for when, _ in self._kept if AGES_S[0] <= t - when <= OLDEST_S]
        if not times:
            return []
        chosen = {max([when for when in times if t - when >= age], default=times[0]) for age in AGES_S}
        return [image for when, image in self._kept if when in chosen]
