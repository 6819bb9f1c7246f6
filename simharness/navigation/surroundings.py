"""All that one replan knows of the space around its start, and whether a timed path through it is safe."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.seen import SeenSpace
from simharness.navigation.airspace import Airspace, Relief
from simharness.navigation.commitment import TICK_HZ
from simharness.navigation.movers import HORIZON_S, Movers
from simharness.navigation.settings import CELL_M, Settings
from simharness.navigation.sight import Sight
from simharness.navigation.zones import Shapes

HAIR_M = 0.004  # a corridor needs some depth around its start
BLIND_CLEARANCES = 0.7  # this near, space needs no fresh look
REACH_SHARE = 0.6  # of the sensor's range
FAR_ROOM_M = 0.5  # more room than this is not measured
COMPASS = np.array([(math.cos(angle), math.sin(angle), 0) for angle in np.arange(12) * math.tau / 12])


class Surroundings:
    """`floors` are the least distances that are allowed near the start: to the map, and to unseen space.

    They are the clearance, unless the map has closed in: then they are where the vehicle is. Handed on from
    one replan to the next, they cannot be lowered by the vehicle's own motion.
    """

    def __init__(
        self,
        settings: Settings,
        mapper: Field,
        seen: SeenSpace | None,
        sight: Sight,
        movers: Movers,
        start: Array,
        floors: Array,
    ) -> None:
        self.settings, self.mapper, self.sight, self.movers = settings, mapper, sight, movers
        self.start, self._seen = start, seen
        self._here = np.append(mapper.distance(start), self._airspace(0.0, None).to_unseen(start))
        lowest = np.where(self._here >= floors, np.maximum(floors, self._here - HAIR_M), self._here - HAIR_M)
        hull = np.array([settings.radius, settings.clearance - settings.berth + settings.radius])
        lowest = np.maximum(lowest, np.minimum(hull, self._here))
        self.floors = np.minimum(lowest, settings.clearance)
        self._safe = self._airspace(0.0, Relief(start, *(settings.clearance - self.floors)))

    @property
    def is_cramped(self) -> bool:
        return bool(self._here.min() < self.settings.clearance + self.settings.room / 2)

    @property
    def tolerance(self) -> float:
        """By which a new stretch may miss its room. Under relief, each miss would lower the next floor."""
        return self.settings.dip / 2 if self.floors.min() >= self.settings.clearance else 0.0

    @property
    def seen_reach(self) -> float:
        """How far ahead it pays to keep to seen space."""
        return min(self.settings.commitment_reach, REACH_SHARE * self.sight.reach)

    def to_fly(self, margin: float, zones: Shapes | None, sweeps: Shapes | None = None) -> Airspace:
        """For corridors. Near the start the margin gives way, down to the floors."""
        allowed = np.maximum(self._here - self.settings.room, self.floors)
        relief = np.maximum(self.settings.clearance + margin - allowed, 0)
        return self._airspace(margin, Relief(self.start, *relief), zones, sweeps)

    def to_hope(
        self,
        zones: Shapes,
        start: Array,
        extra: float = 0.0,
        sweeps: Shapes | None = None,
    ) -> Airspace:
        """For routes, which are never flown as they are: there is always room at `start`."""
        mapped = self.mapper.distance(start)[0]
        unseen = self._airspace(0.0, None, zones).to_unseen(start)[0]
        wanted = self.settings.clearance + extra + self.settings.room
        relief = Relief(start, max(wanted - mapped, 0), max(wanted - unseen, 0))
        return self._airspace(extra, relief, zones, sweeps)

    def to_keep(self, zones: Shapes, start: Array) -> Airspace:
        """For a route that was found in `to_hope`. Zones are only guesses, so it may graze them."""
        room = self.settings.clearance + self.settings.room - self.mapper.distance(start)[0]
        return self._airspace(0.0, Relief(start, max(room, 0)), zones, berth=self.settings.berth / 2)

    def room(self, points: Array) -> Array:
        """Metres beyond what is owed to the map, to unseen space and to the bounds, for (..., 3) points."""
        flat, settings = points.reshape(-1, 3), self.settings
        room = self._safe.distance(flat, settings.clearance + FAR_ROOM_M) - settings.clearance
        box = np.minimum(settings.bounds[0], self.start), np.maximum(settings.bounds[1], self.start)
        outside = np.maximum(box[0] - flat, flat - box[1]).max(axis=1)
        return np.where(outside > 1e-6, np.minimum(room, -outside), room).reshape(points.shape[:-1])

    def unseen_room(self, point: Array) -> float:
        return float(self._safe.to_unseen(point)[0]) - self.settings.clearance

    def mover_room(self, points: Array, times: Array) -> Array:
        """The same to the movers, for paths (..., S, 3) at times (..., S) that then stay where they end."""
        if not self.movers:
            return np.full(times.shape, np.inf)
        gaps = self.movers.gaps(points, times)
        waits = np.maximum(np.linspace(0, HORIZON_S, 16), times[..., -1:])
        gaps[..., -1] = self.movers.gaps(points[..., -1:, :], waits).min(axis=-1)
        return gaps - self.settings.clearance

    def room_along(self, rows: Array, first: int = 0) -> Array:
        """To everything, for (K, 12) rows that are flown from `first` ticks after the start."""
        times = (first + np.arange(len(rows))) / TICK_HZ
        return np.minimum(self.room(rows[:, :3]), self.mover_room(rows[:, :3], times))

    def is_stale(self, points: Array) -> Array:
        """Space that was seen long ago may hold a mover, or a wall that has drifted."""
        if self._seen is None:
            return np.zeros(points.shape[:-1], bool)
        blind = BLIND_CLEARANCES * self.settings.clearance
        flat = np.ascontiguousarray(points.reshape(-1, 3))
        return self.sight.is_stale(flat, self.start, blind).reshape(points.shape[:-1])

    def _airspace(
        self,
        margin: float,
        relief: Relief | None,
        zones: Shapes | None = None,
        sweeps: Shapes | None = None,
        berth: float | None = None,
    ) -> Airspace:
        settings, radius = self.settings, (berth or self.settings.berth) - CELL_M / 2
        space = self.mapper, settings.bounds, settings.clearance, self._seen, radius
        return Airspace(*space, margin=margin, relief=relief, zones=zones, sweeps=sweeps)


def leading(good: Array) -> int:
    """How many, from the first, are true."""
    return int(np.append(good, False).argmin())
