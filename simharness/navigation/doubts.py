"""Where a route should not hope that unseen space is free."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.navigation import zones
from simharness.navigation.polylines import DIP_M
from simharness.navigation.surroundings import Surroundings
from simharness.navigation.walls import Walls
from simharness.navigation.zones import Shapes

LOOKED_CLEARANCES, BLIND_SPOT_CLEARANCES = 4.5, 1.5  # the radii of spots
NEAR_CLEARANCES = 3.0
SPOTS_KEPT = 50
WAKE_S, LEAST_WAKE_CLEARANCES = 1.5, 4.0
POINTS_PER_LOOK = 4


class Doubts:
    def __init__(self, mapper: Field) -> None:
        self.walls = Walls(mapper)
        self.spots: Shapes = []
        """Where unseen space could not be seen."""
        self._steep_at: Array | None = None

    def zones(self, around: Surroundings) -> Shapes:
        return [*self.spots, *self.walls.zones(around.sight.reach)]

    def add_spot(self, centre: Array, radius: float) -> None:
        self.spots = [*self.spots[-SPOTS_KEPT:], zones.ball(centre, radius)]

    def is_too_steep(self, around: Surroundings, route: Array, near: int) -> bool:
        """Whether the route enters, within `near` points, unseen space that will not come into view."""
        settings, points = around.settings, route[: near + 1 : POINTS_PER_LOOK]
        close, reach = NEAR_CLEARANCES * settings.clearance, LOOKED_CLEARANCES * settings.clearance
        if self._steep_at is not None and math.dist(self._steep_at, route[0]) < close:
            return False  # the last search began here, and found nothing better
        unseen = np.flatnonzero(around.room(points) < -DIP_M)
        unseen = unseen[np.linalg.norm(points[unseen] - route[0], axis=1) > close]
        in_view = around.sight.is_level_enough(points[unseen, None] - points, settings.berth / 3)
        on_the_way = np.arange(len(points)) < unseen[:, None]
        if not len(hidden := points[unseen[~(in_view & on_the_way).any(axis=1)]]):
            return False
        self._steep_at = route[0]
        is_in_a_corner = around.mapper.distance(hidden[0])[0] < reach
        if is_in_a_corner and math.dist(hidden[0], route[-1]) > reach + 2 * settings.clearance:
            self.add_spot(hidden[0], reach)  # or it would be tried again from elsewhere
        return True


def wake(around: Surroundings, ahead: Array, speed: float, target: Array) -> Shapes:
    """Unseen space behind a moving vehicle: going to look at it would cost a stop and a turn."""
    radius, length = min(WAKE_S * speed, around.sight.reach), math.dist(ahead[0], ahead[-1])
    if not length or radius < LEAST_WAKE_CLEARANCES * around.settings.clearance:
        return []
    centre = ahead[0] - radius * (ahead[-1] - ahead[0]) / length
    return [zones.ball(centre, radius)] if math.dist(centre, target) > radius + 1 else []
