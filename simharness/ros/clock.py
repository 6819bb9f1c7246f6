"""The node's time, which never goes back, whatever happens to the clock that stamps the messages."""

import time
from typing import Any

from simharness.bridge.ros_fields import seconds_of

STEP_S = 0.02  # a smaller change of the system's clock cannot be told from a pause between two readings


class Clock:
    """A time in seconds, `now`, that follows `/clock` if `is_simulated` and otherwise the system's clock."""

    def __init__(self, is_simulated: bool) -> None:
        self.is_simulated = is_simulated
        self.now = 0.0 if is_simulated else time.monotonic()
        self.offset = 0.0
        """Seconds to add to `now` to get a ROS stamp."""

    def take(self, message: Any) -> None:
        """Follow `message`, a `rosgraph_msgs/Clock`, if simulated. A jump back changes only `offset`."""
        if self.is_simulated:
            stamp = seconds_of(message.clock)
            self.offset = min(self.offset, stamp - self.now)
            self.now = max(self.now, stamp - self.offset)

    def tick(self) -> None:
        """Read the system's clock, unless time is simulated."""
        if not self.is_simulated:
            self.now = time.monotonic()
            if abs((offset := time.time() - self.now) - self.offset) > STEP_S:
                self.offset = offset

    def time_of(self, message: Any) -> float:
        """Return the stamp in the header of `message`, in seconds on the clock of `now`."""
        return seconds_of(message.header.stamp) - self.offset
