"""The route to the goal. It hopes that unseen space is free, wherever that space can be looked at in time."""

import math
from collections.abc import Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import detours, vantage, zones
from simharness.navigation.airspace import Airspace
from simharness.navigation.monitor import Monitor
from simharness.navigation.polylines import SPACING_M, count, spaced
from simharness.navigation.surroundings import Surroundings
from simharness.navigation.walls import Walls
from simharness.planners import Plan, Planner

DIP_M = 0.02  # into the clearance, allowed to a route: its corridor bends away, or there is no stretch
REJOIN = 6.0, 3.0, 1.2  # in clearances: how far ahead to rejoin the kept route
SEARCH_EVERY_S = 0.4  # unless the route is blocked close ahead
VANTAGES_PER_GOAL = 4
LOOKED_CLEARANCES, BLIND_SPOT_CLEARANCES = 4.5, 1.5
WAKE_S = 1.5
SPOTS_KEPT = 50
STRIDE = 4


class Router:
    """Keeps its route for as long as the map allows, which spares searches and stops dithering."""

    def __init__(self, planner: Planner, walls: Walls, monitor: Monitor) -> None:
        self._planner, self._walls, self._monitor = planner, walls, monitor
        self.targets: list[Array] = []
        self._legs: list[Array] = []  # one for each of the next targets
        self._spots: list[list[float]] = []  # where unseen space could not be seen
        self._extra_clearance = 0.0
        self._searched_at = self._widened_at = -math.inf
        self._steep_at: Array | None = None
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
        spot = zones.ball(position, LOOKED_CLEARANCES * clearance)
        self._spots = [] if self.refusal else [*self._spots[-SPOTS_KEPT:], spot]
        self._legs, self.refusal, self._extra_clearance = [], None, extra_clearance

    def go_round(self, point: Array, clearance: float) -> None:
        """The route passes unseen space at `point`, which facing it did not show."""
        self._spots = [*self._spots[-SPOTS_KEPT:], zones.ball(point, BLIND_SPOT_CLEARANCES * clearance)]
        self._legs = []

    def first_leg(
        self, around: Surroundings, ahead: Array, lead: int, speed: float, t: float
    ) -> Array | None:
        """From `ahead[lead]`, as far as it is clear. `ahead` is the safe part of the way that is being flown.

        A search begins where the vehicle could have stopped, so that it turns back only for a real gain.
        """
        settings, start = around.settings, ahead[lead]
        hopeful = around.to_keep(self._doubts(around), start)
        self._choose_vantage(around, hopeful, start)
        route = self._rejoined(around, hopeful, start, speed) if self._legs else None
        stopping = settings.stopping_distance(speed)
        if route is not None:
            self._legs[0], clear = route, _clear_count(hopeful, route, settings.clearance)
            near = count(stopping + 0.6 * speed + 4 * settings.clearance)
            if clear == len(route) and not self._is_too_steep(around, route, near):
                return route
            if near < clear < len(route) and t < self._searched_at + SEARCH_EVERY_S:
                return route[:clear]
            if clear < len(route) and around.mapper.distance(route[clear])[0] < settings.clearance:
                self._walls.learn(route[clear : clear + count(1.5)], around.sight.reach)
            stopping = min(stopping, clear * SPACING_M / 2)
        momentum = ahead[lead : max(count(stopping), lead) + 1]
        momentum = momentum[: max(_clear_count(hopeful, momentum, settings.clearance + settings.room), 1)]
        self._searched_at, self._widened_at = t, -math.inf
        target = self.targets[0] if self._vantage is None else self._vantage
        if (
            found := self._search(around, momentum[-1], target, self._wake(around, ahead, speed, target))
        ) is None:
            self._legs = []
            return None
        self._legs[:1] = [np.vstack([momentum[:-1], found])]
        if (route := self._rejoined(around, hopeful, start, speed)) is not None:
            self._legs[0] = route
        self._changed()
        return self._legs[0]

    def later_leg(self, around: Surroundings, index: int) -> Array | None:
        start, clearance = self.targets[index - 1], around.settings.clearance
        if index < len(self._legs):
            route = self._legs[index]
            if _clear_count(around.to_keep(self._doubts(around), start), route, clearance) == len(route):
                return route
        if (found := self._search(around, start, self.targets[index], [])) is not None:
            self._legs[index : index + 1] = [found]
        return found

    def repaired(
        self, around: Surroundings, behind: Array, route: Array, sweeps: list[list[float]], t: float
    ) -> Array:
        """The first leg with any detours that it needs. `behind` is the vehicle's way to its start."""
        doubts = [*self._doubts(around), vantage.blind_cones(around, route[0], route[-1])]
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
            is_spent = (
                math.dist(start, self._vantage) < clearance or hopeful.distance(self._vantage)[0] < clearance
            )
            if is_spent or vantage.is_in_view(around, start, target):
                self._vantage, self._legs = None, []
        elif (
            self._vantages < VANTAGES_PER_GOAL
            and (found := vantage.vantage(around, hopeful, start, target)) is not None
        ):
            self._vantage, self._vantages, self._legs = found, self._vantages + 1, []

    def _changed(self) -> None:
        self.changes += 1
        self._monitor.routed(self._legs[0])

    def _doubts(self, around: Surroundings) -> list[list[float]]:
        return [*self._spots, *self._walls.zones(around.sight.reach)]

    def _rejoined(self, around: Surroundings, hopeful: Airspace, start: Array, speed: float) -> Array | None:
        """The rest of the kept route, entered from `start` as far ahead as can be seen to be safe."""
        route, clearance = self._legs[0], around.settings.clearance
        nearest = int(np.linalg.norm(route[: count(6 * clearance + speed)] - start, axis=1).argmin())
        reaches = [REJOIN[0] * clearance + speed, *(share * clearance for share in REJOIN)]
        entries = [min(nearest + count(metres), len(route) - 1) for metres in reaches]
        comfort = np.float64(detours.COMFORT_CLEARANCES * clearance)
        links = [spaced(np.array([start, route[entry]])) for entry in entries]
        swept = (
            around.to_hope([], start, 0.0, around.movers.sweeps(start, speed, [])) if around.movers else None
        )
        for entry, link in zip(entries, links, strict=True):
            if around.room(link).min() >= min(around.room(route[nearest : entry + 1]).min(), comfort).clip(
                0
            ) and not (swept and swept.distance(link).min() < clearance):
                return np.vstack([link, route[entry + 1 :]])
        for entry, link in zip(entries[::-1], links[::-1], strict=True):
            if _clear_count(hopeful, link, clearance) == len(link):
                return np.vstack([link, route[entry + 1 :]])
        return None

    def _is_too_steep(self, around: Surroundings, route: Array, near: int) -> bool:
        """Whether it soon enters unseen space that will not come into view on the way there."""
        settings, points = around.settings, route[: near + 1 : 4]
        if self._steep_at is not None and math.dist(self._steep_at, route[0]) < 3 * settings.clearance:
            return False  # the last search began here, and found nothing better
        unseen = np.flatnonzero(around.room(points) < -DIP_M)
        unseen = unseen[np.linalg.norm(points[unseen] - route[0], axis=1) > 3 * settings.clearance]
        in_view = around.sight.is_level_enough(points[unseen, None] - points, settings.berth / 3)
        hidden = points[unseen[~(in_view & (np.arange(len(points)) < unseen[:, None])).any(axis=1)]]
        if not len(hidden):
            return False
        self._steep_at, reach = route[0], LOOKED_CLEARANCES * settings.clearance
        is_in_a_corner = around.mapper.distance(hidden[0])[0] < reach
        if is_in_a_corner and math.dist(hidden[0], route[-1]) > reach + 2 * settings.clearance:
            self._spots = [
                *self._spots[-SPOTS_KEPT:],
                zones.ball(hidden[0], reach),
            ]  # or it would be tried again
        return True

    def _wake(self, around: Surroundings, ahead: Array, speed: float, target: Array) -> list[list[float]]:
        """Unseen space behind a moving vehicle: going to look at it would cost a stop and a turn."""
        radius = min(WAKE_S * speed, around.sight.reach)
        if len(ahead) < 2 or radius < 4 * around.settings.clearance:
            return []
        centre = ahead[0] - radius * (ahead[-1] - ahead[0]) / math.dist(ahead[0], ahead[-1])
        return [zones.ball(centre, radius)] if math.dist(centre, target) > radius + 1 else []

    def _search(
        self, around: Surroundings, start: Array, target: Array, wake: list[list[float]]
    ) -> Array | None:
        """With each doubt in turn given up, until there is a way."""
        if self.refusal is not None:
            return None
        doubts, cones = self._doubts(around), [vantage.blind_cones(around, start, target)]
        tries = [(doubts + cones, self._extra_clearance)] if self._extra_clearance else []
        tries += [(doubts + cones + wake, 0.0)] if wake or len(doubts) > len(self._spots) else []
        tries += [(self._spots + cones, 0.0), (self._spots, 0.0)]
        self._extra_clearance = 0.0
        with self._monitor.timing("search"):
            start = np.clip(start, *around.settings.bounds)
            for doubted, extra in tries:
                plan = self._plan(
                    around.to_hope(doubted, start, extra), start, target, around.settings.clearance
                )
                if plan.status == "success":
                    if len(doubts) > len(self._spots) and len(doubted) <= len(self._spots) + 1:
                        self._walls.doubt()
                    return spaced(plan.path)
                if (
                    plan.status == "goal_blocked"
                    and around.mapper.distance(target)[0] < around.settings.clearance
                ):
                    break
        self.refusal = plan
        return None

    def _plan(self, airspace: Airspace, start: Array, target: Array, clearance: float) -> Plan:
        plan = self._planner.plan(airspace, start, target, clearance)
        self._monitor.searched(plan)
        return plan


def _clear_count(airspace: Airspace, points: Array, clearance: float) -> int:
    """How many, from the first, keep the clearance. Only those that may not are all looked at."""
    coarse = airspace.distance(points[::STRIDE], 2 * clearance + STRIDE * SPACING_M)
    doubtful = np.flatnonzero(np.repeat(coarse < clearance + STRIDE * SPACING_M, STRIDE)[: len(points)])
    blocked = doubtful[airspace.distance(points[doubtful], 2 * clearance) < clearance - DIP_M]
    return int(blocked[0]) if len(blocked) else len(points)
