"""Which waypoint is next? It works for any navigator, which is given them as goals one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from simharness.core.mission import Waypoint

TURNING_S = 20.0  # at a waypoint, after which a vehicle that has not taken the heading never will


@dataclass
class Visit:
    """What has become of one waypoint."""

    waypoint: Waypoint
    status: str = "pending"
    """`pending`, `reached` once its dwell is over, or `skipped`."""
    arrival_s: float | None = None
    """When the vehicle first came to rest there."""
    message: str = ""
    """Why it was skipped."""


class Itinerary:
    """`to_keep_out` gives a waypoint's distance to the keep-out zones. One inside them is skipped at once."""

    def __init__(self, waypoints: Sequence[Waypoint], to_keep_out: Callable[[Waypoint], Any]) -> None:
        self.visits = [
            Visit(one) if to_keep_out(one) else Visit(one, "skipped", None, "it is in a keep-out zone")
            for one in waypoints
        ]
        self._pending = [visit for visit in reversed(self.visits) if visit.status == "pending"]
        self._facing_since: float | None = None

    @property
    def current(self) -> Visit | None:
        """The one to fly to or to stay at; None once all are behind."""
        return self._pending[-1] if self._pending else None

    def step(self, t: float, is_there: bool, is_facing: bool) -> bool:
        """Note where the vehicle is at `t` seconds. Returns whether that ends the current visit.

        The dwell begins again if the vehicle has to leave, as for a moving obstacle.
        """
        visit = self._pending[-1]
        if not is_there:
            self._facing_since = None
            return False
        visit.arrival_s = t if visit.arrival_s is None else visit.arrival_s
        if self._facing_since is None and (is_facing or t > visit.arrival_s + TURNING_S):
            self._facing_since = t
        if self._facing_since is None or t < self._facing_since + visit.waypoint.dwell_s:
            return False
        self.finish("reached")
        return True

    def finish(self, status: str, message: str = "") -> None:
        """End the current visit as `reached` or `skipped`."""
        visit, self._facing_since = self._pending.pop(), None
        visit.status, visit.message = status, message
