"""Progress through a list of waypoints. It serves any navigator, which gets them as goals one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from simharness.core.mission import Waypoint

# A vehicle that has not taken a waypoint's heading after this long is assumed never to take it.
TURNING_S = 20.0


@dataclass
class Visit:
    """What has become of one waypoint."""

    waypoint: Waypoint
    """The waypoint, as it was given."""
    status: str = "pending"
    """`pending` at first, and then `reached` once its dwell is over, or `skipped`."""
    arrival_s: float | None = None
    """When the vehicle first came to rest there, in seconds. It is None until then."""
    message: str = ""
    """Why the waypoint was skipped, if it was."""


class Itinerary:
    """Keeps track of which waypoint is next, and of the dwell at each.

    Args:
        waypoints: The places to stop at, in order.
        to_keep_out: Gives a waypoint's distance to the keep-out zones. One at distance 0 is skipped at once.

    Attributes:
        visits: One `Visit` for each waypoint.
    """

    def __init__(self, waypoints: Sequence[Waypoint], to_keep_out: Callable[[Waypoint], Any]) -> None:
        self.visits = [
            Visit(one) if to_keep_out(one) else Visit(one, "skipped", None, "it is in a keep-out zone")
            for one in waypoints
        ]
        self._pending = [visit for visit in reversed(self.visits) if visit.status == "pending"]
        self._facing_since: float | None = None

    @property
    def current(self) -> Visit | None:
        """The visit to fly to or to stay at, or None once all are over."""
        return self._pending[-1] if self._pending else None

    def step(self, t: float, is_there: bool, is_facing: bool) -> bool:
        """Advance the current visit, and return whether it has now ended.

        The dwell begins again if the vehicle has to leave, as it may for a dynamic obstacle.

        Args:
            t: The time, in seconds.
            is_there: Whether the vehicle is at rest at the waypoint.
            is_facing: Whether it has the waypoint's heading. After `TURNING_S` the dwell begins without it.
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
        """End the current visit with the `status` `reached` or `skipped`, and a `message` that says why."""
        visit, self._facing_since = self._pending.pop(), None
        visit.status, visit.message = status, message
