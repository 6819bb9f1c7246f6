"""What the navigator knows: the map, observed and assumed space, the field of view, and dynamic obstacles."""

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

START_MARGIN_M = 0.004  # the margin that a relaxation leaves at the start, so that a corridor fits around it
VETO_RETURNS = 2500  # about this many of a frame's returns are compared with the map
FAR_MARGIN_M = 0.5  # a larger clearance margin is not measured


class Belief:
    """Gathers the frames, and answers the planners' and the safety check's questions about space.

    Space is observed where a ray has passed through it, assumed to be free around a departure, and otherwise
    unknown. The clearance is kept from unknown space as it is from obstacles. Each replan first calls
    `centre_on`, and margins and airspaces then refer to that start. Positions are in metres in the map's
    frame. One thread at a time may use it.

    Args:
        config: The navigator's options and tuning.
        mapper: The map, which is given each frame without its dust and dynamic obstacles.
        observed: The grid in which to mark observed space. With None it makes its own, and also fills in the
            gaps between a LiDAR's beams.
        monitor: Times the mapper.

    Attributes:
        fov: The sensors' field of view.
        movers: The dynamic obstacles, as predicted for the last `centre_on`.
        start: The position of the last `centre_on`, (3,).

    Raises:
        InputError: The bounds are too large for a grid of observed space.
    """

    def __init__(self, config: Config, mapper: Mapper, observed: SeenSpace | None, monitor: Monitor) -> None:
        self.config, self.mapper, self.monitor = config, mapper, monitor
        # A grid that was given also scores the flight, so it must hold only what the rays passed through.
        self._bridges_beams = observed is None
        self.observed = self._grid = observed or _grid_over(config.bounds)
        if config.unknown == "free":  # then only a veto makes a cell unknown
            self._grid = _grid_over(config.bounds) if observed else self.observed
            self._grid.cells[:] = True
        self._grid.column_gaps()  # the first call covers the whole grid, which would hold up the first replan
        self.fov, self._tracker = FieldOfView(config), Tracker()
        self.movers, self.start = Movers([], config), np.zeros(3)
        self._unvetoed: dict[Hashable, Scan] = {}
        self._departure: Departure | None = None
        self._virtual_ceiling: Shapes = []
        self.ground = 0.0
        """The height of the floor under the last take-off or landing."""
        self._required = self._start_distances = np.full(2, config.clearance)

    def integrate(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Take in the `scan` that the sensor with the key `sensor` took at `t` seconds."""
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
        """Assume the free space that is needed to leave a place, and forget what was observed overhead.

        Args:
            place: Where the vehicle begins level flight, (3,).
            standing: For a take-off, where it stands now, (3,).
            ceiling: For a take-off, the height under which its centre stays until it reaches observed space.
        """
        config, grid = self.config, self._grid
        known = grid.ball(place if standing is None else standing, config.clearance)
        self._departure, self._virtual_ceiling = Departure(config, grid, self.fov, place, known), []
        if config.unknown == "blocked":
            grid.forget(self._departure.blind_overhead)
            if ceiling is not None:
                top = ceiling + config.clearance
                radius = (top - place[2]) / math.tan(max(self.fov.limits[1], self.fov.up))
                self._virtual_ceiling = [
                    airspace.virtual_ceiling(np.array([*place[:2], top]), min(radius, config.place_radius))
                ]

    def assume_clear(self, centre: Array, radius: float) -> None:
        """Take the caller's word that `radius` metres around the (3,) `centre` are free.

        This replaces the assumptions of a departure.
        """
        self._grid.assume(self._grid.ball(centre, radius + self.config.hull_gap / 2))

    def centre_on(self, start: Array, t: float) -> None:
        """Prepare to plan from `start`, (3,), where the vehicle will be at `t` seconds.

        This predicts the dynamic obstacles, compares the newest frames with the map, and updates the
        clearance relaxation.
        """
        config, departure = self.config, self._departure
        self.start, self.movers = start, Movers(self._tracker.tracks(t), config, t, self.movers)
        while self._unvetoed:
            self._veto(self._unvetoed.popitem()[1])
        if departure and math.dist(start, departure.place) < config.clearance / 2:
            departure.assume()
        if (
            self._virtual_ceiling
            and math.dist(start[:2], self._virtual_ceiling[0][1:3])
            > self._virtual_ceiling[0][4] + config.clearance
        ):
            self._virtual_ceiling = []
        self._relax()

    def forget_old(self, points: Array) -> None:
        """Make unknown those of a path's (N, 3) `points` that are too steep to see and were observed long
        ago.
        """
        if self.config.unknown == "blocked" and (is_old := self.fov.has_expired(points, self.start)).any():
            self._grid.forget(self._grid.indices(points[is_old]))

    def _veto(self, scan: Scan) -> None:
        """Make space unknown again wherever the newest frame has a return that the map lacks."""
        config, points = self.config, filters.thinned(scan, VETO_RETURNS).world_points
        ranges = np.linalg.norm(points - scan.origin, axis=1)
        is_near = (ranges < config.reaction_distance + config.place_radius) & self._grid.contains(points)
        points, errors = points[is_near], config.depth_error(ranges[is_near] * (scan.depth is not None))
        self._grid.forget(self._grid.indices(points[self.mapper.distance(points) > errors]))

    def _relax(self) -> None:
        """Update the clearance that is required near the start, from the map and from unknown space.

        If either has closed in on the vehicle, the clearance required from it falls to the present distance.
        That is handed on from one replan to the next, so the vehicle's own motion cannot lower it. It is
        never less than the hull needs.
        """
        config, required = self.config, self._required
        self._start_distances = here = np.append(
            self.mapper.distance(self.start), self.airspace().to_unseen(self.start)
        )
        required = np.where(
            here >= required - config.tolerance,
            np.maximum(required, here - START_MARGIN_M),
            here - START_MARGIN_M,
        )
        hull = config.radius + np.array([0, CELL_M])  # an obstacle may begin a cell before an unknown centre
        self._required = np.minimum(np.maximum(required, hull + config.tolerance), config.clearance)
        self._checked = self.airspace(relaxation=Relaxation(self.start, *(config.clearance - self._required)))

    @property
    def lacks_margin(self) -> bool:
        """Whether the start is too near an obstacle or unknown space for a corridor to fit around it."""
        return bool(self._start_distances.min() < self.config.clearance + self.config.rest_margin)

    def margins(self, points: Array) -> Array:
        """Return the clearance margin in metres, (...), at each of the (..., 3) `points`.

        That is the distance to the map and unknown space beyond the required clearance, up to `FAR_MARGIN_M`.
        It is negative outside the bounds.
        """
        flat, config = points.reshape(-1, 3), self.config
        margins = self._checked.distance(flat, config.clearance + FAR_MARGIN_M) - config.clearance
        lower, upper = np.minimum(config.bounds[0], self.start), np.maximum(config.bounds[1], self.start)
        outside = np.maximum(lower - flat, flat - upper).max(axis=1)
        margins[outside > 1e-6] = np.minimum(margins, -outside - config.tolerance)[outside > 1e-6]
        return margins.reshape(points.shape[:-1])

    def margins_over_ground(self, points: Array) -> Array:
        """Return the clearance margins in metres, (N,), at the (N, 3) `points` of a take-off or landing.

        Less clearance is required there: near the floor, things may be as near as the height `ground` is.
        """
        config = self.config
        required = np.minimum(points[:, 2] - self.ground - CELL_M, config.radius + config.hull_gap / 2)
        return self.airspace().distance(points, config.clearance + FAR_MARGIN_M) - required

    def is_stale(self, points: Array) -> Array:
        """Return which of the (N, 3) `points` must be observed again before they are flown through, (N,).

        Something may have moved there since they were last in view, or the estimate may have drifted.
        """
        is_stale = self.fov.is_stale(points, self.start, self.movers.may_have_reached(points))
        return is_stale & (self.config.unknown == "blocked")

    def for_corridor(self, margin: float, regions: Shapes | None, solids: Shapes) -> Airspace:
        """Return the field in which to build a corridor from the start.

        Args:
            margin: Metres to keep beyond the clearance. Near the start this is relaxed until a corridor fits,
                down to the required clearance.
            regions: Where unknown space counts as occupied. None means everywhere.
            solids: Further obstacles.
        """
        allowed = np.maximum(
            self._start_distances - self.config.rest_margin,
            np.minimum(self._required, self._start_distances - START_MARGIN_M),
        )
        relaxation = Relaxation(self.start, *np.maximum(self.config.clearance + margin - allowed, 0))
        return self.airspace(regions, solids, margin, relaxation)

    def for_route(
        self,
        regions: Shapes,
        start: Array,
        solids: Shapes | None = None,
        margin: float = 0.0,
        low_inflation: bool = False,
    ) -> Airspace:
        """Return the field in which to search for a route.

        A route is never flown as it is, so the clearance is relaxed as far as is needed to free its start.

        Args:
            regions: Where unknown space counts as occupied.
            start: Where the route begins, (3,).
            solids: Further obstacles.
            margin: Metres to keep beyond the clearance.
            low_inflation: Whether to keep only a small distance from the regions, which are only guesses.
        """
        here = np.append(self.mapper.distance(start), self.airspace(regions).to_unseen(start))
        wanted = self.config.clearance + margin + self.config.rest_margin
        return self.airspace(
            regions, solids, margin, Relaxation(start, *np.maximum(wanted - here, 0)), low_inflation
        )

    def airspace(
        self,
        regions: Shapes | None = None,
        solids: Shapes | None = None,
        margin: float = 0.0,
        relaxation: Relaxation | None = None,
        low_inflation: bool = False,
    ) -> Airspace:
        """Return the map as a field that also holds unknown space, the keep-out zones and any virtual
        ceiling.

        Args:
            regions: Where unknown space counts as occupied. None means everywhere.
            solids: Further obstacles.
            margin: Metres by which the map and unknown space are inflated.
            relaxation: A place where the clearance is relaxed.
            low_inflation: Whether to keep only half the vehicle's radius from unknown space, in place of the
                clearance.
        """
        config, solids = (
            self.config,
            [*self._virtual_ceiling, *airspace.zones(self.config.keep_out), *(solids or [])],
        )
        space = (
            self.mapper,
            config.bounds,
            config.clearance,
            self._grid,
            config.radius / 2 if low_inflation else config.clearance,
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
