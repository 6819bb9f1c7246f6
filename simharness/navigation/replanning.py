"""One replan in flight: a hopeful route to the goal, and the stretch of it that is safe to fly now."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError
from simharness.core.field import Field
from simharness.core.seen import SeenSpace
from simharness.navigation.airspace import Airspace
from simharness.navigation.commitment import Stretch, sampled
from simharness.navigation.monitor import Monitor
from simharness.navigation.settings import Settings
from simharness.planners import Plan, Planner, corridor_from_path
from simharness.trajectory import Optimizer, Trajectory

SPACING_M = 0.05  # of the points that a route is kept as
HORIZON_M = 8.0  # a stretch is this long at most, plus the braking distance
REJOIN_M = 2.0, 1.0, 0.4  # how far ahead to rejoin the kept route, in order of preference
DIP_M = 0.02  # into the clearance, allowed to a route: its corridor bends away, or there is no stretch
ROOM_M = 0.05  # beyond the clearance, wanted at both ends of a stretch
WORTHWHILE_M = 0.3
LOOK_M = 1.0, 3.0  # the camera aims at the first unseen point of the route, within these distances


class Replanner:
    """Keeps its route for as long as the map allows, which spares searches and stops dithering."""

    def __init__(
        self,
        settings: Settings,
        mapper: Field,
        planner: Planner,
        optimizer: Optimizer,
        seen: SeenSpace,
        monitor: Monitor,
    ) -> None:
        self._settings, self._monitor = settings, monitor
        self._mapper, self._planner, self._optimizer = mapper, planner, optimizer
        self._seen = seen if settings.unknown == "blocked" else None
        self._clearance = settings.clearance
        self._targets: list[Array] = []
        self._legs: list[Array] = []  # of the route, one for each of the next targets
        self._looked_from: list[Array] = []
        self._extra_clearance = 0.0
        self.refusal: Plan | None = None
        """The last search, if it failed. None is tried again until `start_afresh`."""

    def set_targets(self, targets: Sequence[Array]) -> None:
        self._targets, self._legs, self.refusal = list(targets), [], None
        self.look_at = targets[0]

    def pass_targets(self, count: int) -> None:
        del self._targets[:count], self._legs[:count]

    def start_afresh(self, position: Array, extra_clearance: float) -> None:
        """After a look around: what is still unseen near here cannot be seen from here, so go another way."""
        self._looked_from = [] if self.refusal else [*self._looked_from[-30:], position]
        self._legs, self.refusal, self._extra_clearance = [], None, extra_clearance

    def replan(self, committed: Array, abandoned: bool) -> Stretch | None:
        """A better stretch than the `committed` (K, 12) rows, from the state in their first, if any.

        Rows that are `abandoned` lead to an earlier goal: failing a way to the new one, they are cut short.
        """
        start, end = committed[0, :3], committed[-1, :3]
        safe = self._airspace(start, self._clearance, hopeful=False)
        intact = _clear_count(safe, committed[::3, :3], self._clearance - DIP_M) * 3
        legs = self._visible_legs(start, safe)
        reaches = len(legs) - (bool(legs) and not np.array_equal(legs[-1][-1], self._targets[len(legs) - 1]))
        if legs and intact >= len(committed) and not (abandoned and len(committed) > 1):
            gain = np.linalg.norm(legs[-1][-1] - end)
            if gain < WORTHWHILE_M and (reaches < len(legs) or (gain < 1e-6 and len(committed) > 1)):
                return None
        attempts = [(legs, reaches), ([legs[0][: len(legs[0]) // 2 + 1]], 0)] if legs else []
        if intact < len(committed):  # the map has changed under it, so at least stop short
            attempts.append(([committed[: max(intact - 6, 1), :3]], 0))
        elif abandoned and (rows := self._rows_to_stop(committed)) < len(committed):
            attempts.append(([committed[:rows, :3]], 0))
        if not attempts:
            return None
        with self._monitor.timing("optimize"):
            for legs, reaches in attempts:
                with suppress(InfeasibleError):
                    return self._stretch(legs, reaches, safe, committed[0])
        return None

    def _rows_to_stop(self, committed: Array) -> int:
        """Twice the least braking distance, since the acceleration must turn round smoothly."""
        needed = committed[0, 3:6] @ committed[0, 3:6] / self._settings.a_max + WORTHWHILE_M
        flown = np.cumsum(np.linalg.norm(np.diff(committed[:, :3], axis=0), axis=1))
        return int(np.searchsorted(flown, needed)) + 2

    def _stretch(self, legs: list[Array], reaches: int, safe: Field, state: Array) -> Stretch:
        corridors = [corridor_from_path(safe, leg, self._clearance) for leg in legs]
        points, limits = [state[:3], *(leg[-1] for leg in legs)], self._settings
        found = self._optimizer.optimize_route(
            corridors, points, limits.v_max, limits.a_max, start_derivatives=state[3:].reshape(3, 3).copy()
        )
        passes = _passing_times(found, points[1 : reaches + 1])
        return Stretch(found, sampled(found), np.concatenate(corridors), passes)

    def _airspace(self, start: Array, clearance: float, hopeful: bool) -> Airspace:
        """If the map has closed in on `start`, with enough relief there to fly away."""
        settings = self._mapper, self._settings.bounds, self._clearance, self._seen
        options = self._settings.radius, self._looked_from if hopeful else None
        room = Airspace(*settings, *options).distance(start)[0] - clearance
        return Airspace(*settings, *options, (start, ROOM_M - room) if room < DIP_M else None)

    def _visible_legs(self, start: Array, safe: Field) -> list[Array]:
        """The route as far as it is known to be free, cut at each target that it passes."""
        limits, legs = self._settings, []
        left = int((HORIZON_M + limits.v_max**2 / (2 * limits.a_max)) / SPACING_M)
        for index in range(len(self._targets)):
            route = self._route(index, self._targets[index - 1] if index else start)
            if route is None:
                break
            count = _clear_count(safe, route[:left], self._clearance - DIP_M)
            if not index:
                near, far = (round(metres / SPACING_M) for metres in LOOK_M)
                self.look_at = route[min(max(count, near), far, len(route) - 1)]
            if count < len(route):
                roomy = np.flatnonzero(safe.distance(route[:count]) >= self._clearance + ROOM_M)
                if roomy.max(initial=0) * SPACING_M >= WORTHWHILE_M:
                    legs.append(route[: roomy[-1] + 1])
                break
            legs.append(route)
            left = max(left - count, 0)
        return legs

    def _route(self, index: int, start: Array) -> Array | None:
        if index < len(self._legs):
            hopeful = self._airspace(start, self._clearance, hopeful=True)
            if (kept := _rejoined(hopeful, start, self._legs[index], self._clearance - DIP_M)) is not None:
                self._legs[index] = kept
                return kept
        if self.refusal is None and (found := self._search(start, self._targets[index])) is not None:
            self._legs[index : index + 1] = [found]
            return found
        return None

    def _search(self, start: Array, target: Array) -> Array | None:
        with self._monitor.timing("search"):
            for clearance in dict.fromkeys([self._clearance + self._extra_clearance, self._clearance]):
                hopeful = self._airspace(start, clearance, hopeful=True)
                plan = self._planner.plan(hopeful, start, target, clearance)
                self._monitor.searched(plan)
                if plan.status == "success":
                    break
        self._extra_clearance = 0.0
        if plan.status != "success":
            self.refusal = plan
            return None
        return _spaced(plan.path)


def _spaced(path: Array) -> Array:
    """The same polyline, corners kept, with points at most SPACING_M apart."""
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    corners = np.append(0, np.cumsum(np.maximum(np.ceil(lengths / SPACING_M - 1e-6), 1)))
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, axis) for axis in path.T])


def _clear_count(field: Field, points: Array, clearance: float) -> int:
    """How many points, from the first, keep the clearance."""
    return int(np.append(field.distance(points) < clearance, True).argmax())


def _rejoined(field: Field, start: Array, route: Array, clearance: float) -> Array | None:
    """The rest of `route`, entered from `start`; None if it is no longer clear."""
    nearest = int(np.linalg.norm(route[: int(HORIZON_M / SPACING_M)] - start, axis=1).argmin())
    entries = [min(nearest + round(metres / SPACING_M), len(route) - 1) for metres in REJOIN_M]
    if _clear_count(field, route[entries[0] :], clearance) < len(route) - entries[0]:
        return None
    for entry in entries:
        link = _spaced(np.vstack([start, route[entry : entries[0] + 1]]))
        if _clear_count(field, link, clearance) == len(link):
            return np.vstack([link, route[entries[0] + 1 :]])
    return None


def _passing_times(flown: Trajectory, points: list[Array]) -> list[float]:
    """Each point is exactly at a knot."""
    knots, times = np.append(0, np.cumsum(flown.durations)), []
    for point in points:
        knots = knots[np.argmax(np.linalg.norm(flown(knots) - point, axis=1) < 1e-4) :]
        times.append(float(knots[0]))
    return times
