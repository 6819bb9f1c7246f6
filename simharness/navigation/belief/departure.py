"""The least free space that must be assumed for a vehicle to leave a place that it has not just flown into.

No sensor sees the space just beside, above and below the first metre of a flight. Space that a sensor points
at and cannot read, such as a dark wall, is never assumed to be free.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.seen import SeenSpace
from simharness.navigation.belief.field_of_view import FieldOfView, elevations
from simharness.navigation.config import Config

RIM_RAD = math.radians(2.0)  # the edge of the field of view, which a yaw scan may cover only in part


class Departure:
    """The assumptions around one start: a ball around the vehicle, and a level slab in the sensor's blind
    space.

    Args:
        config: The navigator's options and tuning.
        seen: The grid of observed space, in which the assumed cells are set.
        fov: The sensors' field of view.
        place: The start, (3,) in metres.
        known: The (N, 3) indices of more cells to assume, such as those that a take-off passes through.
    """

    def __init__(self, config: Config, seen: SeenSpace, fov: FieldOfView, place: Array, known: Array) -> None:
        self._config, self._seen, self._fov, self.place = config, seen, fov, place
        # The whole clearance is kept from unknown cells, so more is assumed than the hull may use.
        half = config.clearance + max(config.hull_gap, seen.resolution) * 2 / 3
        self._known = np.vstack([known, seen.ball(place, config.clearance)])
        self._beside = seen.centres(seen.ball(place, half + config.hull_gap / 2))
        reach = half / math.tan(min(fov.up, -fov.down)) + config.place_radius / 2
        near = seen.centres(
            seen.ball(place, min(reach, config.departure_reach_clearances * config.clearance))
        )
        lowest, highest = fov.limits
        angles, is_level = elevations(near - place), np.abs(near[:, 2] - place[2]) <= half
        is_blind = (angles < lowest + RIM_RAD) | (angles > highest - RIM_RAD)
        self._slab = near[is_blind & is_level]
        self.blind_overhead = seen.indices(near[(angles > highest) & ~is_level])
        """The (N, 3) indices of the cells overhead that cannot be seen from the place."""
        self.assume()

    def assume(self) -> None:
        """Update the assumed cells. Call it after each frame, while the vehicle is still at the place.

        The slab counts only over and under space that has been observed, or that is within the clearance of
        the place.
        """
        seen, over_observed = self._seen, self._slab.copy()
        over_observed[:, 2] = self.place[2]
        beside = self._beside[~self._fov.is_pointed_at(self._beside)]
        is_near = np.linalg.norm(over_observed - self.place, axis=1) <= self._config.clearance
        slab = self._slab[seen.contains(over_observed) | is_near]
        seen.assume(np.vstack([self._known, seen.indices(beside), seen.indices(slab)]))
