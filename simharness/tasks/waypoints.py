"""What truly happened at each waypoint, whichever method flew."""

import math
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.view import view_of
from simharness.navigation.belief.field_of_view import depths_in
from simharness.navigation.itinerary import Itinerary, Visit
from simharness.sim.pilot import Pilot
from simharness.tasks.outcome import Outcome
from simharness.worlds.world import World

HIDDEN_BY_M = 0.2  # a point to look at may lie so far behind the surface that is seen


class WaypointLog:
    """Keeps the itinerary of a `world`, and measures the vehicle of a `pilot` as it leaves each waypoint."""

    def __init__(self, world: World, pilot: Pilot) -> None:
        self._pilot = pilot
        self.itinerary = Itinerary(world.waypoints, lambda one: world.keep_out.distance(one.position))
        self._stops: list[list[float]] = []
        self._measured: dict[int, dict[str, float]] = {}

    def measure(self, visit: Visit, t: float) -> None:
        """Measure the true errors of position and heading at the end of a `visit`, `t` seconds into the
        flight.
        """
        pilot, waypoint = self._pilot, visit.waypoint
        self._stops.append([t, waypoint.dwell_s, math.nan if waypoint.yaw is None else waypoint.yaw])
        found = self._measured[id(visit)] = {"miss_m": math.dist(pilot.position, waypoint.position)}
        if (yaw := waypoint.yaw) is not None:
            if waypoint.look_at is not None:  # from where the vehicle truly is
                yaw = math.atan2(*(waypoint.look_at - pilot.position)[1::-1])
            found["heading_error_deg"] = math.degrees(abs(math.remainder(pilot.yaw - yaw, math.tau)))
        if waypoint.look_at is not None:
            scans = (pilot.sense(index).whole for index in range(len(pilot.env.sensor_configs)))
            found["look_at_seen"] = any(_shows(scan, waypoint.look_at) for scan in scans)

    def report(self, outcome: Outcome) -> None:
        """Put a row for each waypoint, and the `waypoints/` metrics, into `outcome`."""
        rows: list[dict[str, Any]] = []
        for number, visit in enumerate(self.itinerary.visits, 1):
            place = dict(zip("xyz", visit.waypoint.position.tolist(), strict=True))
            fate = {"status": visit.status, "arrival_s": visit.arrival_s, "message": visit.message}
            unseen = {} if visit.waypoint.look_at is None else {"look_at_seen": False}
            rows.append({"waypoint": number} | place | fate | unseen | self._measured.get(id(visit), {}))
        if not rows:
            return
        outcome.waypoints, outcome.stops = rows, np.reshape(self._stops, (-1, 3))
        for status in ("reached", "skipped"):
            outcome.metrics[f"waypoints/{status}"] = sum(row["status"] == status for row in rows)
        for name in ("miss_m", "heading_error_deg"):
            if values := [row[name] for row in rows if name in row]:
                outcome.metrics[f"waypoints/max_{name}"] = max(values)


def _shows(scan: Scan, point: Array) -> bool:
    own, free = depths_in(view_of(scan, np.zeros(3), 1.0), point[None].copy(), 0)
    return bool(free[0] > max(own[0] - HIDDEN_BY_M, 0))
