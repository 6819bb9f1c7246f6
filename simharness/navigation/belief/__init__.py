"""What is known: the map, observed and assumed space, the sensors' fields, and the moving obstacles."""

import math
from collections.abc import Hashable

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.core.seen import MAX_CELLS, SeenSpace
from simharness.mappers import Mapper
from simharness.navigation import airspace
from simharness.navigation.airspace import Airspace, Relaxation, Shapes
from simharness.navigation.belief import filters
from simharness.navigation.belief.departure import Departure
from simharness.navigation.belief.field_of_view import FieldOfView
from simharness.navigation.belief.movers import Movers
from simharness.navigation.config import CELL_M, Config
from simharness.navigation.monitor import Monitor
from simharness.navigation.tracking import Tracker

HAIR_M = 0.004  # a corridor needs some depth around its start
VETO_RETURNS = 2500  # of a frame, at most, are compared with the map
FAR_MARGIN_M = 0.5  # a larger clearance margin is not measured


class Belief:
    """Obstacles and unknown space are both owed the clearance. One thread at a time may use it.

    Space is observed where a ray has passed, assumed around a departure, and otherwise unknown. Each replan
    first calls `centre_on`, and margins and airspaces then refer to that start.
    """

    def __init__(self, config: Config, mapper: Mapper, observed: SeenSpace | None, monitor: Monitor) -> None:
        self.config, self.mapper, self.monitor = config, mapper, monitor
        self._bridges_beams = observed is None  # a grid that was given also scores the flight
        self.observed = self._grid = observed or _grid_over(config.bounds)
        if config.unknown == "free":  # then only a veto makes a cell unknown
            self._grid = _grid_over(config.bounds) if observed else self.observed
            self._grid.cells[:] = True
        self._grid.column_gaps()  # the first call covers the whole grid, which would hold up the first replan
        self.fov, self._tracker = FieldOfView(config), Tracker()
        self.movers, self.start = Movers([], config), np.zeros(3)
        self._unvetoed: dict[Hashable, Scan] = {}
        self._departure: Departure | None = None
        self._lid: Shapes = []
        self.ground = 0.0
        """The height of the floor under the last take-off or landing."""
        self._owed = self._here = np.full(2, config.clearance)

    def integrate(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Take in the frame that a sensor took at `t` seconds."""
        scan = filters.without_dust(scan)
        self._unvetoed[sensor] = static = self._tracker.observe(scan, t, sensor)
        with self.monitor.timing("map"):
            self.mapper.integrate(static)
            self.mapper.distance(scan.origin)  # a mapper may put off its work until it is asked
        clearing = filters.with_open_sky(scan) if self.config.blank == "open" else scan
        for grid in {self.observed, self._grid}:
            grid.integrate(filters.with_beams_bridged(clearing) if self._bridges_beams else clearing)
        self.fov.add(clearing, sensor, t)

    def depart(self, place: Array, standing: Array | None = None, ceiling: float | None = None) -> None:
        """Assume what is needed to leave `place`, (3,), and forget what was seen overhead.

        For a take-off from `standing`, (3,), the vehicle's centre is kept under the height `ceiling` until it
        is where it has seen.
        """
        config, grid = self.config, self._grid
        known = grid.ball(place if standing is None else standing, config.clearance)
        self._departure, self._lid = Departure(config, grid, self.fov, place, known), []
        if config.unknown == "blocked":
            grid.forget(self._departure.out_of_sight)
            if ceiling is not None:
                top = ceiling + config.clearance
                radius = (top - place[2]) / math.tan(max(self.fov.limits[1], self.fov.up))
                self._lid = [airspace.lid(np.array([*place[:2], top]), min(radius, config.place_radius))]

    def assume_clear(self, centre: Array, radius: float) -> None:
        """Take the caller's word that a ball is free, in place of a departure's assumptions."""
        self._grid.assume(self._grid.ball(centre, radius + self.config.hull_gap / 2))

    def centre_on(self, start: Array, t: float) -> None:
        """Prepare to plan from `start`, (3,), where the vehicle will be at `t` seconds."""
        config, departure = self.config, self._departure
        self.start, self.movers = start, Movers(self._tracker.tracks(t), config, t, self.movers)
        while self._unvetoed:
            self._veto(self._unvetoed.popitem()[1])
        if departure and math.dist(start, departure.place) < config.clearance / 2:
            departure.assume()
        if self._lid and math.dist(start[:2], self._lid[0][1:3]) > self._lid[0][4] + config.clearance:
            self._lid = []
        self._relax()

    def forget_old(self, points: Array) -> None:
        """Those of a way's (N, 3) points that are steep, and were seen long ago, must be seen again."""
        if (
            self.config.unknown == "blocked"
            and (is_old := self.fov.is_from_long_ago(points, self.start)).any()
        ):
            self._grid.forget(self._grid.indices(points[is_old]))

    def _veto(self, scan: Scan) -> None:
        """Where the newest frame has a return that the map lacks, space is no longer observed to be free."""
        config, points = self.config, filters.thinned(scan, VETO_RETURNS).world_points
        ranges = np.linalg.norm(points - scan.origin, axis=1)
        is_near = (ranges < config.reaction_distance + config.place_radius) & self._grid.contains(points)
        points, errors = points[is_near], config.depth_error(ranges[is_near] * (scan.depth is not None))
        self._grid.forget(self._grid.indices(points[self.mapper.distance(points) > errors]))

    def _relax(self) -> None:
        """If the map or unknown space has closed in, the clearance owed to it nearby is the distance to it.

        That is handed on from one replan to the next, so the vehicle's own motion cannot lower it. It is
        never less than the hull needs.
        """
        config, owed = self.config, self._owed
        self._here = here = np.append(self.mapper.distance(self.start), self.airspace().to_unseen(self.start))
        owed = np.where(here >= owed - config.tolerance, np.maximum(owed, here - HAIR_M), here - HAIR_M)
        hull = config.radius + np.array([0, CELL_M])  # an obstacle may begin a cell before an unknown centre
        self._owed = np.minimum(np.maximum(owed, hull + config.tolerance), config.clearance)
        self._checked = self.airspace(relaxation=Relaxation(self.start, *(config.clearance - self._owed)))

    @property
    def is_cramped(self) -> bool:
        """Whether the start is too near something for a corridor to fit around it."""
        return bool(self._here.min() < self.config.clearance + self.config.rest_margin)

    def margins(self, points: Array) -> Array:
        """Metres beyond what is owed to the map, unknown space and the bounds, for (..., 3) points."""
        flat, config = points.reshape(-1, 3), self.config
        margins = self._checked.distance(flat, config.clearance + FAR_MARGIN_M) - config.clearance
        lower, upper = np.minimum(config.bounds[0], self.start), np.maximum(config.bounds[1], self.start)
        outside = np.maximum(lower - flat, flat - upper).max(axis=1)
        margins[outside > 1e-6] = np.minimum(margins, -outside - config.tolerance)[outside > 1e-6]
        return margins.reshape(points.shape[:-1])

    def margins_over_ground(self, points: Array) -> Array:
        """The same for (N, 3) points of a take-off or landing. Nothing may be nearer than the `ground`."""
        config = self.config
        owed = np.minimum(points[:, 2] - self.ground - CELL_M, config.radius + config.hull_gap / 2)
        return self.airspace().distance(points, config.clearance + FAR_MARGIN_M) - owed

    def is_stale(self, points: Array) -> Array:
        """Which of (N, 3) points should be looked at again first, in case something has moved or drifted."""
        is_stale = self.fov.is_stale(points, self.start, self.movers.may_have_reached(points))
        return is_stale & (self.config.unknown == "blocked")

    def for_corridor(self, margin: float, regions: Shapes | None, solids: Shapes) -> Airspace:
        """Keeps `margin` metres beyond the clearance, which near the start gives way to what is owed."""
        allowed = np.maximum(
            self._here - self.config.rest_margin, np.minimum(self._owed, self._here - HAIR_M)
        )
        relaxation = Relaxation(self.start, *np.maximum(self.config.clearance + margin - allowed, 0))
        return self.airspace(regions, solids, margin, relaxation)

    def for_route(
        self,
        regions: Shapes,
        start: Array,
        solids: Shapes | None = None,
        margin: float = 0.0,
        grazing: bool = False,
    ) -> Airspace:
        """For a route, which is never flown as it is. There is always room at its `start`, (3,).

        With `grazing`, the regions are owed little, since they are only guesses.
        """
        here = np.append(self.mapper.distance(start), self.airspace(regions).to_unseen(start))
        wanted = self.config.clearance + margin + self.config.rest_margin
        return self.airspace(
            regions, solids, margin, Relaxation(start, *np.maximum(wanted - here, 0)), grazing
        )

    def airspace(
        self,
        regions: Shapes | None = None,
        solids: Shapes | None = None,
        margin: float = 0.0,
        relaxation: Relaxation | None = None,
        grazing: bool = False,
    ) -> Airspace:
        """A field in which unknown space is blocked: everywhere, or else only in `regions`."""
        config, solids = self.config, [*self._lid, *airspace.zones(self.config.keep_out), *(solids or [])]
        space = (
            self.mapper,
            config.bounds,
            config.clearance,
            self._grid,
            config.radius / 2 if grazing else config.clearance,
        )
        return Airspace(*space, margin=margin, relaxation=relaxation, regions=regions, solids=solids)


def _grid_over(bounds: Array) -> SeenSpace:
    try:  # wider than the bounds, so that the edge of the grid is no obstacle at theirs
        return SeenSpace(bounds + np.array([[-0.9], [0.9]]), CELL_M)
    except InputError:
        most = f"{MAX_CELLS * CELL_M**3:,.0f} m³"
        raise InputError(
            f"bounds, with a metre around them, may hold {most}: {bounds.tolist()} is more"
        ) from None
