"""Where the camera points."""

import math

from simharness.core.arrays import Array
from simharness.navigation.commitment import TICK_HZ

MAX_YAW_RATE, MAX_YAW_ACCELERATION, YAW_GAIN = 2.5, 8.0, 5.0
LEAST_SIGHT_M = 0.05  # a nearer target gives no direction to look in
FULL_TURN_TICKS = round((2 * math.pi / MAX_YAW_RATE + 0.2) * TICK_HZ)


def bearing(offset: Array) -> float | None:
    return math.atan2(offset[1], offset[0]) if math.hypot(*offset[:2]) > LEAST_SIGHT_M else None


class Heading:
    """A yaw that turns smoothly towards a wanted one. It is never wrapped, so it never jumps."""

    def __init__(self, yaw: float) -> None:
        self.yaw, self.rate = yaw, 0.0

    def error_to(self, wanted: float | None) -> float:
        return 0.0 if wanted is None else math.remainder(wanted - self.yaw, math.tau)

    def turn(self, wanted: float | None) -> tuple[float, float]:
        """The yaw and its rate one tick later."""
        rate = min(max(YAW_GAIN * self.error_to(wanted), -MAX_YAW_RATE), MAX_YAW_RATE)
        change = MAX_YAW_ACCELERATION / TICK_HZ
        self.rate += min(max(rate - self.rate, -change), change)
        self.yaw += self.rate / TICK_HZ
        return self.yaw, self.rate
