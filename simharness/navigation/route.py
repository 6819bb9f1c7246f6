"""The global route. It comes from an optimistic search by the chosen planner, and is kept while it stays
clear.

The search takes unknown space to be free, except in the regions of `Router._regions`, where it is treated as
occupied. If that leaves no route, the search is made without those regions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import airspace, viewpoints
from simharness.navigation.airspace import Airspace, Shapes
from simharness.navigation.belief import Belief
from simharness.navigation.belief.walls import Walls
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ, leading
from simharness.navigation.search import Effort, Searcher
from simharness.planners import Plan, Planner

SPACING_M = 0.05  # the spacing of a route's points, so that an index stands for a length
REMEMBERED = 50  # how many hidden regions, and how many blockages, are remembered
# A failed search is repeated on a finer grid only under this many queries, or that would take seconds.
REFINED_UNDER = 400_000


class Route(NamedTuple):
    """The part of the route from the start of a replan to its horizon."""

    legs: list[Array]
    """The route cut at its targets, each leg as (N, 3) points that are at most `SPACING_M` apart."""
    reaches: int
    """How many of the legs end at a target."""
    is_final: bool
    """Whether the last leg ends at the last target."""
    points: Array
    """The points of all the legs, in order, (N, 3)."""
    observed: int
    """How many of those points, from the first, are known to be safe to fly now."""


class Router:
    """Finds a route through the targets, and keeps it from one replan to the next.

    Keeping a route saves searches, and stops the vehicle from oscillating between two.

    Args:
        belief: What is known.
        planner: Makes every search.
        monitor: Is told of each search and each change of route.

    Attributes:
        targets: The (3,) points that are still to be passed, ending with the goal.
        searcher: Runs the planner.
        changes: How often the route to the next target has changed.
        viewpoints: How often the route has been diverted to a viewpoint because it was too steep to see.
    """

    def __init__(self, belief: Belief, planner: Planner, monitor: Monitor) -> None:
        self._belief, self._config, self._monitor = belief, belief.config, monitor
        self.searcher = Searcher(planner, belief.config.clearance, monitor)
        self._walls = Walls(belief.mapper, belief.config)
        self._hidden: Shapes = []
        # Each place where the map has blocked a route, with the direction back along that route.
        self._blockages: list[tuple[Array, Array]] = []
        self._searched_t = self._detoured_t = -math.inf
        self.changes = self.viewpoints = 0
        self.failed_plan: Plan | None = None
        """The last search, if it failed."""
        self._is_refined = False
        self.set_targets([])

    def set_targets(self, targets: Sequence[Array]) -> None:
        """Start afresh with `targets`, the (3,) points to pass in order."""
        self.targets, self._revisited = list(targets), [np.full(3, np.inf)]
        self._tried_viewpoints: list[Array] = []
        self._viewpoint: Array | None = None  # flown to in place of the next target
        self.retry()

    def pass_targets(self, number: int) -> None:
        """Drop the first `number` of the targets, which are now behind the vehicle."""
        del self.targets[:number], self._legs[:number]

    def move_goal(self, point: Array) -> None:
        """Replace the last target with the (3,) `point`."""
        self.targets[-1], self.failed_plan = point, None
        del self._legs[len(self.targets) - 1 :]

    def retry(self, margin: float = 0.0) -> None:
        """Drop the route and any failed search. The next one first tries `margin` metres more clearance."""
        self._legs: list[Array] = []  # one for each of the next targets
        self.failed_plan, self._margin = None, margin

    def avoid_unknown(self, centre: Array, radius: float) -> None:
        """Treat the unknown space within `radius` metres of the (3,) `centre` as occupied, and drop the
        route.

        It is for space that facing it has not revealed. On the way to a viewpoint, the viewpoint is given up
        instead.
        """
        if self._viewpoint is None:
            self._hidden = [*self._hidden[-REMEMBERED:], airspace.ball(centre, radius)]
        self._viewpoint, self._legs = None, []

    def reinspect(self, at: Array | None = None) -> Array | None:
        """Divert the route to a viewpoint from which a point can be observed again.

        Args:
            at: The point, (3,) in metres. By default it is the obstacle that most probably blocked the route.

        Returns:
            The point to face from the viewpoint, or None if no point is left that has not been tried.
        """
        belief, start = self._belief, self._belief.start
        blockages = sorted(
            self._blockages, key=lambda b: math.dist(start, b[0]) + math.dist(b[0], self.targets[0])
        )
        for point, back in blockages if at is None else [(at, viewpoints.COMPASS)]:
            if np.linalg.norm(self._revisited - point, axis=1).min() > self._config.place_radius:
                self._revisited.append(point)
                if (place := viewpoints.backed_off(belief, point, back.reshape(-1, 3))) is not None:
                    self._viewpoint = place
                    self.retry()
                    return point
        return None

    @property
    def has_viewpoint(self) -> bool:
        """Whether the route leads to a viewpoint, and not to the next target."""
        return self._viewpoint is not None

    def route(self, rows: Array, swept: Shapes, t: float) -> Route | None:
        """Update the route and return it as far as the horizon, or None if there is no route.

        Args:
            rows: The safe rows of the trajectory that is being flown, (K, 12). The route follows them at
                first, since the vehicle cannot leave them at once.
            swept: The volumes that dynamic obstacles will sweep, which the route goes round if it can.
            t: The time of the first row, in seconds.
        """
        config, speed = self._config, math.hypot(*rows[0, 3:6])
        ahead = _resampled(rows[:, :3], config.stopping_distance(speed) + speed * config.braking_lead_s)
        soon = _resampled(rows[: round(config.braking_lead_s * TICK_HZ), :3], math.inf)
        lead = min(len(soon), (2 * len(ahead) + 2) // 3) - 1
        if (leg := self._first_leg(ahead[lead:], speed, swept, t)) is None:
            return None
        leg = np.vstack([ahead[:lead], self._round_movers(leg, swept, t) if swept else leg])
        horizon = config.horizon_s * config.v_max + config.stopping_distance(config.v_max)
        legs, reaches, left = [], 0, _count(max(horizon, 3 * config.place_radius))
        while leg is not None:
            legs.append(leg[:left])
            if len(leg) > left or not np.array_equal(leg[-1], self.targets[reaches]):
                break
            reaches, left = reaches + 1, max(left - len(leg), 1)
            leg = self._later_leg(reaches) if reaches < len(self.targets) else None
        points = np.vstack(legs)
        is_unknown = self._belief.margins(points) < -config.tolerance
        return Route(legs, reaches, reaches == len(self.targets), points, leading(~is_unknown))

    def _regions(self) -> Shapes:
        """Return where unknown space counts as occupied: where it stayed hidden, and where a wall goes on."""
        return self._hidden + self._walls.regions(self._belief.fov.reach)

    def _first_leg(self, ahead: Array, speed: float, swept: Shapes, t: float) -> Array | None:
        """Return the leg from `ahead[0]` to the next target or viewpoint, as far as it is clear.

        If a new search is needed, it begins where the vehicle could have stopped.
        """
        belief, config, start = self._belief, self._config, ahead[0]
        if self._viewpoint is not None:
            is_there = math.dist(start, self._viewpoint) < config.clearance and not speed
            if is_there or belief.mapper.distance(self._viewpoint)[0] < config.clearance:
                self._viewpoint, self._legs = None, []
        field = belief.for_route(
            self._regions() if self._viewpoint is None else [], start, low_inflation=True
        )
        stopping = config.stopping_distance(speed)
        if self._legs and (leg := self._rejoined(field, start, speed, swept)) is not None:
            self._legs[0], clear = leg, self._clear_count(field, leg)
            near = _count(stopping + config.reaction_s * config.v_max)
            is_recent = t < self._searched_t + config.search_period_s
            if clear == len(leg) and (is_recent or not self._is_too_steep(leg, speed)):
                return leg
            if near < clear and is_recent:
                return leg[:clear]
            if clear < len(leg) and belief.mapper.distance(leg[clear])[0] < config.clearance:
                self._walls.learn(leg[clear : clear + _count(config.place_radius)], belief.fov.reach)
                back = leg[max(clear - _count(config.back_off_m), 0)] - leg[clear]
                self._blockages = [*self._blockages[-REMEMBERED:], (leg[clear], back)]
            stopping = min(stopping, clear * SPACING_M / 2)
        braking_path = ahead[: max(_count(stopping - speed * config.braking_lead_s), 0) + 1]
        has_margin = (
            field.distance(braking_path, 2 * config.clearance) >= config.clearance + config.rest_margin / 2
        )
        braking_path, self._searched_t = braking_path[: max(leading(has_margin), 1)], t
        if (found := self._to_target_or_viewpoint(braking_path[-1], speed)) is None:
            self._legs = []
            return None
        self._legs[:1] = [np.vstack([braking_path[:-1], found])]
        leg = self._rejoined(field, start, speed, swept)
        return self._change(self._legs[0] if leg is None else leg)

    def _to_target_or_viewpoint(self, start: Array, speed: float) -> Array | None:
        """Search for a path to the next target, or to a viewpoint if that path is too steep to see."""
        if self._viewpoint is not None and (found := self._to_viewpoint(start, self._viewpoint)) is not None:
            return found
        found = self._search(start, self.targets[0], speed)
        if found is None or not self._is_too_steep(found, speed):
            return found
        belief, tried = self._belief, len(self._tried_viewpoints)
        near = found[: _count(1.5 * belief.fov.reach)]
        for place in viewpoints.towards(belief, near):
            if all(math.dist(place, other) > self._config.radius for other in self._tried_viewpoints):
                self._tried_viewpoints.append(place)
                if (detour := self._to_viewpoint(start, place)) is not None:
                    self.viewpoints += 1
                    return detour
                if len(self._tried_viewpoints) > tried + 2:
                    break
        return found

    def _to_viewpoint(self, start: Array, place: Array) -> Array | None:
        """Search for a path to `place` that avoids the unknown space too steep to see from `start`."""
        fov = self._belief.fov
        regions = [airspace.cones(start, math.dist(start, place), *fov.limits[::-1])]
        plan = self.searcher.plan("hasty", self._boxed(regions, np.array([start, place]), []), start, place)
        self._viewpoint = place if plan.status == "success" else None
        return _spaced(plan.path) if plan.status == "success" else None

    def _is_too_steep(self, leg: Array, speed: float) -> bool:
        """Return whether the leg soon climbs or descends into unknown space that no yaw would bring into
        view.

        The vehicle's tilting reveals much in flight, so this is true only once it has stopped.
        """
        config, near = self._config, leg[: _count(self._config.place_radius)]
        if speed or self._viewpoint is not None:
            return False
        offsets = near[self._belief.margins(near) < -config.tolerance] - leg[0]
        is_steep = ~self._belief.fov.is_viewable(offsets, config.radius)
        return bool((is_steep & (np.abs(offsets[:, 2]) > config.clearance)).any())

    def _later_leg(self, index: int) -> Array | None:
        start = self.targets[index - 1]
        if index < len(self._legs):
            field = self._belief.for_route(self._regions(), start, low_inflation=True)
            if self._clear_count(field, self._legs[index]) == len(self._legs[index]):
                return self._legs[index]
        if (found := self._search(start, self.targets[index])) is not None:
            self._legs[index : index + 1] = [found]
        return found

    def _search(self, start: Array, target: Array, speed: float | None = None) -> Array | None:
        """Search with the regions of `_regions`, and failing that without them.

        After a failure, only a finer search is tried until `retry` is called. `speed` is the vehicle's in
        m/s, if it is at `start`.
        """
        belief, config, regions = self._belief, self._config, self._regions()
        start, searcher = np.clip(start, *config.bounds), self.searcher
        tries: list[tuple[Shapes, float, Effort]] = []
        margin, self._margin = max(self._margin, config.route_margin_s * (speed or 0)), 0.0
        if self.failed_plan is None:
            tries += [(regions, margin, "coarse")] if speed and searcher.coarsening > 1 else []
            tries += [(regions, margin, "hasty")] if margin and not tries else []
            tries += [(regions, 0.0, "hasty")] if regions else []
            tries += [([], 0.0, "full")]
        # A lattice can miss a tight gap. A finer search is slow, so it waits until the vehicle has stopped.
        if speed == 0 and searcher.is_grid and not (self.failed_plan and self._is_refined):
            tries += [([], 0.0, "refined")]
        for shapes, extra, effort in tries:
            self._is_refined = effort == "refined"
            if self._is_refined and self.failed_plan and self.failed_plan.queries > REFINED_UNDER:
                break
            plan = searcher.plan(effort, belief.for_route(shapes, start, margin=extra), start, target)
            self.failed_plan = None if plan.status == "success" else plan
            if self.failed_plan is None:
                searcher.adapt(plan)
                if regions and not shapes:
                    self._hidden = []
                    self._walls.shrink()
                return _spaced(plan.path)
            if belief.mapper.distance(target)[0] < config.clearance:
                break
        return None

    def _boxed(self, regions: Shapes, points: Array, solids: Shapes) -> Airspace:
        """Return a field bounded closely around the (N, 3) points, so that a failing search ends quickly."""
        field, aside = self._belief.for_route(regions, points[0], solids), self._config.back_off_m
        field.bounds = np.clip([points.min(axis=0) - aside, points.max(axis=0) + aside], *self._config.bounds)
        return field

    def _round_movers(self, leg: Array, swept: Shapes, t: float) -> Array:
        """Return the leg with a detour round the swept volumes. If there is none, the vehicle will wait."""
        config, near = self._config, leg[: _count(3 * self._config.prediction_s * self._config.v_max)]
        gaps = self._belief.airspace([], swept).to_unseen(near)
        blocked = np.flatnonzero(gaps < config.clearance - config.hull_gap / 2)
        if not len(blocked) or t < self._detoured_t + config.search_period_s:
            return leg
        beyond = leg[: blocked[-1] + _count(config.back_off_m)]
        field = self._boxed(self._regions(), beyond, swept)
        last = np.flatnonzero(field.distance(beyond, 2 * config.clearance) >= config.clearance).max(initial=0)
        if (
            last < blocked[-1]
            or (plan := self.searcher.plan("hasty", field, leg[0], leg[last])).status != "success"
        ):
            self._detoured_t = t
            return leg
        detour = _spaced(plan.path)[:-1]
        self._change(np.vstack([detour, self._legs[0][last:]]))
        return np.vstack([detour, leg[last:]])

    def _change(self, leg: Array) -> Array:
        self._legs[0], self.changes = leg, self.changes + 1
        self._monitor.routed(leg)
        return leg

    def _rejoined(self, field: Airspace, start: Array, speed: float, swept: Shapes) -> Array | None:
        """Return the rest of the first leg, joined from `start` by a straight line, or None if none is clear.

        The line goes as far ahead as it can while it is known to have no less margin than the leg.
        """
        belief, config, leg = self._belief, self._config, self._legs[0]
        reaches = config.clearance * np.array([6, 6, 3, 1.2]) + [speed, 0, 0, 0]
        nearest = int(np.linalg.norm(leg[: _count(reaches[0])] - start, axis=1).argmin())
        entries = [min(nearest + _count(metres), len(leg) - 1) for metres in reaches]
        links = [(entry, _spaced(np.array([start, leg[entry]]))) for entry in entries]
        for entry, link in links:
            wanted = np.clip(belief.margins(leg[nearest : entry + 1]).min(), 0, config.hull_gap)
            is_swept = swept and belief.airspace([], swept).to_unseen(link).min() < config.clearance
            if belief.margins(link).min() >= wanted and not is_swept:
                return np.vstack([link, leg[entry + 1 :]])
        for entry, link in reversed(links):
            if self._clear_count(field, link) == len(link):
                return np.vstack([link, leg[entry + 1 :]])
        return None

    def _clear_count(self, field: Airspace, points: Array) -> int:
        """Return how many points, from the first, keep the clearance. Few are tested far from obstacles."""
        clearance, stride = self._config.clearance, 4
        coarse = field.distance(points[::stride], 2 * clearance + stride * SPACING_M)
        near = np.flatnonzero(np.repeat(coarse < clearance + stride * SPACING_M, stride)[: len(points)])
        blocked = near[field.distance(points[near], 2 * clearance) < clearance - self._config.tolerance]
        return int(blocked[0]) if len(blocked) else len(points)


def _count(metres: float) -> int:
    return round(metres / SPACING_M)


def _spaced(path: Array) -> Array:
    """Return the same polyline, with its corners kept, as points that are at most `SPACING_M` apart."""
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    corners = np.append(0, np.cumsum(np.maximum(np.ceil(lengths / SPACING_M - 1e-6), 1)))
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, axis) for axis in path.T])


def _resampled(points: Array, metres: float) -> Array:
    """Return the first `metres` of a finely sampled curve, as evenly spaced points."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    at = np.arange(int(min(metres, along[-1]) / SPACING_M) + 1) * SPACING_M
    return np.column_stack([np.interp(at, along, axis) for axis in points.T])
