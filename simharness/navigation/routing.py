"""The route to the goal. It hopes that unseen space is free, wherever that space can be looked at in time."""

import math
from collections.abc import Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.navigation import detours, vantage
from simharness.navigation.airspace import Airspace
from simharness.navigation.doubts import BLIND_SPOT_CLEARANCES, LOOKED_CLEARANCES, Doubts, wake
from simharness.navigation.monitor import Monitor
from simharness.navigation.polylines import SPACING_M, count, spaced
from simharness.navigation.rejoining import clear_count, rejoined
from simharness.navigation.surroundings import Surroundings
from simharness.navigation.zones import Shapes
from simharness.planners import Plan, Planner

SEARCH_EVERY_S = 0.4  # unless the route is blocked close ahead:
CLOSE_S, CLOSE_CLEARANCES = 0.6, 4.0  # within this much more than the stopping distance
CROSSING_M = 1.5  # past a block, in which the route crosses a wall if that is one
VANTAGES_PER_GOAL = 4


class Router:
    """Keeps its route for as long as the map allows, which spares searches and stops dithering."""

    def __init__(self, planner: Planner, mapper: Field, monitor: Monitor) -> None:
        self._planner, self._doubts, self._monitor = planner, Doubts(mapper), monitor
        self.targets: list[Array] = []
        self._legs: list[Array] = []  # one for each of the next targets
        self._extra_clearance = 0.0
        self._searched_at = self._widened_at = -math.inf
        self._vantage: Array | None = None  # flown to in place of a target that cannot be seen
        self._vantages = self.changes = 0
        self.refusal: Plan | None = None
        """The last search, if it failed. None is tried again until `start_afresh`."""

    def set_targets(self, targets: Sequence[Array]) -> None:
        self.targets, self._legs, self.refusal = list(targets), [], None
        self._vantage, self._vantages = None, 0

    def pass_targets(self, number: int) -> None:
        del self.targets[:number], self._legs[:number]

    def move_goal(self, point: Array) -> None:
        self.targets[-1], self.refusal = point, None
        del self._legs[len(self.targets) - 1 :]

    def start_afresh(self, position: Array, clearance: float, extra_clearance: float) -> None:
        """After a look around: what is still unseen near here cannot be seen from here, so go another way."""
        if self.refusal:
            self._doubts.spots = []
        else:
            self._doubts.add_spot(position, LOOKED_CLEARANCES * clearance)
        self._legs, self.refusal, self._extra_clearance = [], None, extra_clearance

    def go_round(self, point: Array, clearance: float) -> None:
        """The route passes unseen space at `point`, which facing it did not show."""
        self._doubts.add_spot(point, BLIND_SPOT_CLEARANCES * clearance)
        self._legs = []

    def first_leg(
        self, around: Surroundings, ahead: Array, lead: int, speed: float, t: float
    ) -> Array | None:
        """From `ahead[lead]`, as far as it is clear. `ahead` is the safe part of the way that is being flown.

        A search begins where the vehicle could have stopped, so that it turns back only for a real gain.
        """
        settings, start = around.settings, ahead[lead]
        hopeful = around.to_keep(self._doubts.zones(around), start)
        self._choose_vantage(around, hopeful, start)
        route = rejoined(around, hopeful, self._legs[0], start, speed) if self._legs else None
        stopping = settings.stopping_distance(speed)
        if route is not None:
            self._legs[0], clear = route, clear_count(hopeful, route, settings.clearance)
            near = count(stopping + CLOSE_S * speed + CLOSE_CLEARANCES * settings.clearance)
            if clear == len(route) and not self._doubts.is_too_steep(around, route, near):
                return route
            if near < clear < len(route) and t < self._searched_at + SEARCH_EVERY_S:
                return route[:clear]
            if clear < len(route) and around.mapper.distance(route[clear])[0] < settings.clearance:
                self._doubts.walls.learn(route[clear : clear + count(CROSSING_M)], around.sight.reach)
            stopping = min(stopping, clear * SPACING_M / 2)
        momentum = ahead[lead : max(count(stopping), lead) + 1]
        momentum = momentum[: max(clear_count(hopeful, momentum, settings.clearance + settings.room), 1)]
        self._searched_at, self._widened_at = t, -math.inf
        target = self.targets[0] if self._vantage is None else self._vantage
        found = self._search(around, momentum[-1], target, wake(around, ahead, speed, target))
        if found is None:
            self._legs = []
            return None
        self._legs[:1] = [np.vstack([momentum[:-1], found])]
        if (route := rejoined(around, hopeful, self._legs[0], start, speed)) is not None:
            self._legs[0] = route
        self._changed()
        return self._legs[0]

    def later_leg(self, around: Surroundings, index: int) -> Array | None:
        start, clearance = self.targets[index - 1], around.settings.clearance
        if index < len(self._legs):
            route = self._legs[index]
            if clear_count(around.to_keep(self._doubts.zones(around), start), route, clearance) == len(route):
                return route
        if (found := self._search(around, start, self.targets[index], [])) is not None:
            self._legs[index : index + 1] = [found]
        return found

    def repaired(self, around: Surroundings, behind: Array, route: Array, sweeps: Shapes, t: float) -> Array:
        """The first leg with any detours that it needs. `behind` is the vehicle's way to its start."""
        doubts = [*self._doubts.zones(around), vantage.blind_cones(around, route[0], route[-1])]
        found = detours.round_movers(around, route, doubts, sweeps) if sweeps else None
        if not found and t >= self._widened_at + SEARCH_EVERY_S:
            self._widened_at, found = t, detours.widened(around, behind, route, doubts, sweeps)
        if not found:
            return route
        self._legs[0] = np.vstack([found[0], self._legs[0][found[1] :]])
        self._changed()
        return np.vstack([found[0], route[found[1] :]])

    def _choose_vantage(self, around: Surroundings, hopeful: Airspace, start: Array) -> None:
        target, clearance = self.targets[0], around.settings.clearance
        if self._vantage is not None:
            room = min(math.dist(start, self._vantage), hopeful.distance(self._vantage)[0])
            if room < clearance or vantage.is_in_view(around, start, target):
                self._vantage, self._legs = None, []
        elif self._vantages < VANTAGES_PER_GOAL:
            self._vantage = vantage.vantage(around, hopeful, start, target)
            if self._vantage is not None:
                self._vantages, self._legs = self._vantages + 1, []

    def _changed(self) -> None:
        self.changes += 1
        self._monitor.routed(self._legs[0])

    def _search(self, around: Surroundings, start: Array, target: Array, behind: Shapes) -> Array | None:
        """With each doubt in turn given up, until there is a way."""
        if self.refusal is not None:
            return None
        clearance, spots = around.settings.clearance, self._doubts.spots
        doubts, cones = self._doubts.zones(around), [vantage.blind_cones(around, start, target)]
        has_walls = len(doubts) > len(spots)
        tries = [(doubts + cones, self._extra_clearance)] if self._extra_clearance else []
        tries += [(doubts + cones + behind, 0.0)] if behind or has_walls else []
        with_walls, self._extra_clearance = len(tries), 0.0
        start = np.clip(start, *around.settings.bounds)
        with self._monitor.timing("search"):
            for index, (doubted, extra) in enumerate([*tries, (spots + cones, 0.0), (spots, 0.0)]):
                plan = self._planner.plan(around.to_hope(doubted, start, extra), start, target, clearance)
                self._monitor.searched(plan)
                if plan.status == "success":
                    if has_walls and index >= with_walls:
                        self._doubts.walls.doubt()
                    return spaced(plan.path)
                if plan.status == "goal_blocked" and around.mapper.distance(target)[0] < clearance:
                    break
        self.refusal = plan
        return None
