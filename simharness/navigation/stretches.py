"""From a route to a stretch: plan as if unseen space were free, and commit to what ends in a safe stop."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError
from simharness.navigation import zones
from simharness.navigation.airspace import Airspace
from simharness.navigation.commitment import Stretch, sampled
from simharness.navigation.escapes import ending_in_stop
from simharness.navigation.polylines import DIP_M, SPACING_M
from simharness.navigation.surroundings import Surroundings, leading
from simharness.navigation.zones import Shapes
from simharness.planners import corridor_from_path
from simharness.trajectory import Optimizer, Trajectory


class Stretcher:
    """`legs` are the route, cut at each target that it passes; the first `reaches` of them end at one."""

    def __init__(
        self, around: Surroundings, optimizer: Optimizer, row: Array, legs: list[Array], reaches: int
    ) -> None:
        self._around, self._optimizer, self._row = around, optimizer, row
        self._legs, self._reaches = legs, reaches
        self._route = np.vstack(legs)
        self._room = around.room(self._route)
        self.visible = leading(self._room >= -DIP_M)
        """How many of the route's points are in seen space."""

    def hopeful(self, margin: float, sweeps: Shapes, narrowest: float) -> Stretch | None:
        """None if the corridor has a ball under `narrowest`, in which the vehicle would crawl."""
        settings, start = self._around.settings, self._around.start
        reach = self._around.seen_reach
        if len(unseen := self._route[self._room < -DIP_M]):
            nearest = float(np.linalg.norm(unseen - start, axis=1).min())
            reach = min(reach, nearest - settings.berth - margin - settings.room)
        airspace = self._around.to_fly(margin, [zones.ball(start, reach)] if reach > 0 else [], sweeps)
        return self._along(airspace, len(self._route), narrowest)

    def within_sight(self, share: float) -> Stretch | None:
        """To rest on the seen part of the route, which may bend where a straight stop cannot."""
        return self._along(self._around.to_fly(0.0, None), math.ceil(share * self.visible))

    def _along(self, airspace: Airspace, points: int, narrowest: float = 0.0) -> Stretch | None:
        around, settings = self._around, self._around.settings
        legs, reaches = self._cut(airspace, points)
        if not legs:
            return None
        ends = [around.start, *(leg[-1] for leg in legs)]
        try:
            corridors = [corridor_from_path(airspace, leg, settings.clearance) for leg in legs]
            if min(corridor[:, 3].min() for corridor in corridors) < narrowest:
                return None
            derivatives = self._row[3:].reshape(3, 3).copy()
            found = self._optimizer.optimize_route(
                corridors, ends, settings.v_max, settings.a_max, start_derivatives=derivatives
            )
        except InfeasibleError:
            return None
        rows, passes = sampled(found), _passing_times(found, ends[1 : reaches + 1])
        course = Stretch(found, rows, np.concatenate(corridors), passes, len(rows), "onwards")
        usable = leading(
            (around.room_along(rows) >= -around.tolerance - 1e-9) & ~around.is_stale(rows[:, :3])
        )
        if usable == len(rows):
            return course
        stopping = ending_in_stop(around, course, usable)
        return stopping and stopping._replace(kind="onwards")

    def _cut(self, airspace: Airspace, points: int) -> tuple[list[Array], int]:
        """The first `points` of the route. Short of a target, it ends where there is room to rest."""
        settings, legs = self._around.settings, []
        for index, leg in enumerate(self._legs):
            if index < self._reaches and len(leg) <= points:
                legs.append(leg)
                points -= len(leg)
                continue
            wanted = settings.clearance + settings.room
            roomy = np.flatnonzero(airspace.distance(leg[: max(points, 1)], 2 * wanted) >= wanted)
            if roomy.max(initial=0) * SPACING_M >= settings.worthwhile:
                return [*legs, leg[: roomy[-1] + 1]], index
            return legs, index
        return legs, self._reaches


def _passing_times(flown: Trajectory, points: list[Array]) -> tuple[float, ...]:
    """Each point is exactly at a knot."""
    knots, times = np.append(0, np.cumsum(flown.durations)), []
    for point in points:
        knots = knots[np.argmax(np.linalg.norm(flown(knots) - point, axis=1) < 1e-4) :]
        times.append(float(knots[0]))
    return tuple(times)
