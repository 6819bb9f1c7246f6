"""Which way? An optimistic search by the user's planner, whose route is kept for as long as the map allows.

There is one policy for unknown space: it is free, but for the regions of `Router._regions`, where it is an
obstacle. If that leaves no way, the regions are given up.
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

SPACING_M = 0.05  # between a route's points, so that an index is a length
REMEMBERED = 50  # places of each kind
REFINED_UNDER = 400_000  # queries. Halving the grid of a larger search that failed would take seconds


class Route(NamedTuple):
    """From the start of a replan to its horizon."""

    legs: list[Array]
    """Each (N, 3). They are cut at the targets."""
    reaches: int
    """How many of them end at a target."""
    is_final: bool
    """Whether the last ends at the last target."""
    points: Array
    """The legs joined."""
    observed: int
    """How many points, from the first, could be flown now."""


class Router:
    """Keeping a route spares searches, and stops the vehicle from wavering between two."""

    def __init__(self, belief: Belief, planner: Planner, monitor: Monitor) -> None:
        self._belief, self._config, self._monitor = belief, belief.config, monitor
        self.searcher = Searcher(planner, belief.config.clearance, monitor)
        self._walls = Walls(belief.mapper, belief.config)
        self._hidden: Shapes = []
        self._blocks: list[tuple[Array, Array]] = []  # where the map has cut a route, and the way back
        self._searched_t = self._detoured_t = -math.inf
        self.changes = self.viewpoints = 0
        self.refusal: Plan | None = None
        """The last search, if it failed."""
        self._is_refined = False
        self.set_targets([])

    def set_targets(self, targets: Sequence[Array]) -> None:
        """The (3,) points to pass in order."""
        self.targets, self._revisited = list(targets), [np.full(3, np.inf)]
        self._tried_viewpoints: list[Array] = []
        self._viewpoint: Array | None = None  # flown to in place of the next target
        self.retry()

    def pass_targets(self, number: int) -> None:
        """So many targets are now behind the vehicle."""
        del self.targets[:number], self._legs[:number]

    def move_goal(self, point: Array) -> None:
        """Replace the last target."""
        self.targets[-1], self.refusal = point, None
        del self._legs[len(self.targets) - 1 :]

    def retry(self, margin: float = 0.0) -> None:
        """Search again, and first with `margin` metres more clearance."""
        self._legs: list[Array] = []  # one for each of the next targets
        self.refusal, self._margin = None, margin

    def hide(self, centre: Array, radius: float) -> None:
        """Looking has not shown the unknown space within `radius` metres of a point, so go round it.

        On the way to a viewpoint, it is the viewpoint that is given up.
        """
        if self._viewpoint is None:
            self._hidden = [*self._hidden[-REMEMBERED:], airspace.ball(centre, radius)]
        self._viewpoint, self._legs = None, []

    def look_again(self, at: Array | None = None) -> Array | None:
        """Head for a viewpoint of a (3,) point, or else of the likeliest obstacle to have shut the way.

        Returns the point to look at from there; None if there is none left.
        """
        belief, start = self._belief, self._belief.start
        blocks = sorted(self._blocks, key=lambda b: math.dist(start, b[0]) + math.dist(b[0], self.targets[0]))
        for point, back in blocks if at is None else [(at, viewpoints.COMPASS)]:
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
        """The route at `t` seconds, round the `swept` volumes of moving obstacles. None if there is no way.

        It first follows the (K, 12) safe rows that are being flown, which cannot be left at once.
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
        """Where unknown space is an obstacle: where looking did not show it, and where a wall goes on."""
        return self._hidden + self._walls.regions(self._belief.fov.reach)

    def _first_leg(self, ahead: Array, speed: float, swept: Shapes, t: float) -> Array | None:
        """From `ahead[0]`, as far as it is clear. A search begins where the vehicle could have stopped."""
        belief, config, start = self._belief, self._config, ahead[0]
        if self._viewpoint is not None:
            is_there = math.dist(start, self._viewpoint) < config.clearance and not speed
            if is_there or belief.mapper.distance(self._viewpoint)[0] < config.clearance:
                self._viewpoint, self._legs = None, []
        field = belief.for_route(self._regions() if self._viewpoint is None else [], start, grazing=True)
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
                self._blocks = [*self._blocks[-REMEMBERED:], (leg[clear], back)]
            stopping = min(stopping, clear * SPACING_M / 2)
        momentum = ahead[: max(_count(stopping - speed * config.braking_lead_s), 0) + 1]
        roomy = field.distance(momentum, 2 * config.clearance) >= config.clearance + config.rest_margin / 2
        momentum, self._searched_t = momentum[: max(leading(roomy), 1)], t
        if (found := self._to_target_or_viewpoint(momentum[-1], speed)) is None:
            self._legs = []
            return None
        self._legs[:1] = [np.vstack([momentum[:-1], found])]
        leg = self._rejoined(field, start, speed, swept)
        return self._change(self._legs[0] if leg is None else leg)

    def _to_target_or_viewpoint(self, start: Array, speed: float) -> Array | None:
        """If the route is too steep to be seen before it is flown, head for a viewpoint of it."""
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
        """Round the unknown space that is too steep to be seen from `start`."""
        fov = self._belief.fov
        regions = [airspace.cones(start, math.dist(start, place), *fov.limits[::-1])]
        plan = self.searcher.plan("hasty", self._boxed(regions, np.array([start, place]), []), start, place)
        self._viewpoint = place if plan.status == "success" else None
        return _spaced(plan.path) if plan.status == "success" else None

    def _is_too_steep(self, leg: Array, speed: float) -> bool:
        """Whether it soon climbs or descends into unknown space that no turn would bring into view.

        Tilting shows much in flight, so that is asked only once the vehicle has stopped.
        """
        config, near = self._config, leg[: _count(self._config.place_radius)]
        if speed or self._viewpoint is not None:
            return False
        offsets = near[self._belief.margins(near) < -config.tolerance] - leg[0]
        is_steep = ~self._belief.fov.is_level_enough(offsets, config.radius)
        return bool((is_steep & (np.abs(offsets[:, 2]) > config.clearance)).any())

    def _later_leg(self, index: int) -> Array | None:
        start = self.targets[index - 1]
        if index < len(self._legs):
            field = self._belief.for_route(self._regions(), start, grazing=True)
            if self._clear_count(field, self._legs[index]) == len(self._legs[index]):
                return self._legs[index]
        if (found := self._search(start, self.targets[index])) is not None:
            self._legs[index : index + 1] = [found]
        return found

    def _search(self, start: Array, target: Array, speed: float | None = None) -> Array | None:
        """With the regions, and failing that without. A refusal stands until `retry`.

        `speed` is the vehicle's in m/s, if it is at `start`.
        """
        belief, config, regions = self._belief, self._config, self._regions()
        start, searcher = np.clip(start, *config.bounds), self.searcher
        tries: list[tuple[Shapes, float, Effort]] = []
        margin, self._margin = max(self._margin, config.route_margin_s * (speed or 0)), 0.0
        if self.refusal is None:
            tries += [(regions, margin, "coarse")] if speed and searcher.coarsening > 1 else []
            tries += [(regions, margin, "hasty")] if margin and not tries else []
            tries += [(regions, 0.0, "hasty")] if regions else []
            tries += [([], 0.0, "full")]
        # A lattice can miss a tight gap. A finer search is slow, so it waits until the vehicle has stopped.
        if speed == 0 and searcher.is_grid and not (self.refusal and self._is_refined):
            tries += [([], 0.0, "refined")]
        for shapes, extra, effort in tries:
            self._is_refined = effort == "refined"
            if self._is_refined and self.refusal and self.refusal.queries > REFINED_UNDER:
                break
            plan = searcher.plan(effort, belief.for_route(shapes, start, margin=extra), start, target)
            self.refusal = None if plan.status == "success" else plan
            if self.refusal is None:
                searcher.adapt(plan)
                if regions and not shapes:
                    self._hidden = []
                    self._walls.shrink()
                return _spaced(plan.path)
            if belief.mapper.distance(target)[0] < config.clearance:
                break
        return None

    def _boxed(self, regions: Shapes, points: Array, solids: Shapes) -> Airspace:
        """For a short search around the (N, 3) points, which fails quickly if it fails."""
        field, aside = self._belief.for_route(regions, points[0], solids), self._config.back_off_m
        field.bounds = np.clip([points.min(axis=0) - aside, points.max(axis=0) + aside], *self._config.bounds)
        return field

    def _round_movers(self, leg: Array, swept: Shapes, t: float) -> Array:
        """With a detour, if there is one. If not, the vehicle will wait for the obstacle to pass."""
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
        """The rest of the first leg, entered from `start` as far ahead as can be seen to be no worse."""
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
        """How many points, from the first, keep the clearance. Only near obstacles are all looked at."""
        clearance, stride = self._config.clearance, 4
        coarse = field.distance(points[::stride], 2 * clearance + stride * SPACING_M)
        near = np.flatnonzero(np.repeat(coarse < clearance + stride * SPACING_M, stride)[: len(points)])
        blocked = near[field.distance(points[near], 2 * clearance) < clearance - self._config.tolerance]
        return int(blocked[0]) if len(blocked) else len(points)


def _count(metres: float) -> int:
    return round(metres / SPACING_M)


def _spaced(path: Array) -> Array:
    """The same polyline, corners kept, with points at most SPACING_M apart."""
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    corners = np.append(0, np.cumsum(np.maximum(np.ceil(lengths / SPACING_M - 1e-6), 1)))
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, axis) for axis in path.T])


def _resampled(points: Array, metres: float) -> Array:
    """The first `metres` of a finely sampled curve, at even spacing."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    at = np.arange(int(min(metres, along[-1]) / SPACING_M) + 1) * SPACING_M
    return np.column_stack([np.interp(at, along, axis) for axis in points.T])
