"""What all the parts of a Navigator are told, and the lengths that follow from it."""

from typing import NamedTuple

from simharness.core.arrays import Array
from simharness.trajectory import request

# Just under the optimiser's, which must take over from a stop.
LEAST_JERK, JERK_PER_ACCELERATION = request.LEAST_JERK - 2, request.JERK_PER_ACCELERATION - 0.3
COMMITTED_S = 0.7  # from one stretch to the next, with time for a second try
SAME_PLACE_CLEARANCES = 4.0
CELL_M = 0.1  # of seen space


class Settings(NamedTuple):
    """Checked arguments of `Navigator`, which says what each means."""

    bounds: Array
    radius: float
    clearance: float
    v_max: float
    a_max: float
    a_emergency: float
    unknown: str
    blank: str
    delay: float
    start_clear: float | None
    goal_tolerance: float

    @property
    def spare(self) -> float:
        """Between the hull and an obstacle at the clearance."""
        return self.clearance - self.radius

    @property
    def berth(self) -> float:
        """Kept from the centres of unseen cells."""
        return min(self.radius + max(self.spare, CELL_M) / 2, self.clearance)

    @property
    def room(self) -> float:
        """Beyond the clearance, wanted wherever the vehicle comes to rest, so that it can leave again."""
        return self.clearance / 7

    @property
    def dip(self) -> float:
        """Into the clearance, by which a noisy map may move before it rejects what it once allowed."""
        return min(self.spare / 8 + 0.002, 0.02)

    @property
    def worthwhile(self) -> float:
        """The shortest move."""
        return 0.85 * self.clearance

    @property
    def jerk(self) -> float:
        return max(LEAST_JERK, JERK_PER_ACCELERATION * self.a_max)

    @property
    def commitment_reach(self) -> float:
        """As far as seen space must go for flight at full speed."""
        return COMMITTED_S * self.v_max + self.stopping_distance(self.v_max)

    def stopping_distance(self, speed: float) -> float:
        return speed * (speed / (2 * self.a_max) + 0.75 * self.a_max / self.jerk)
