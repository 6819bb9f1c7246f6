"""An exploration from start to end: when to ask the explorer, when to give a place up, when to turn home."""

import math
import time
from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError, PluginError
from simharness.core.faults import plugin_faults
from simharness.core.mission import Waypoint, as_waypoints
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint, as_vector
from simharness.exploration import catalogue
from simharness.exploration.grid import OccupancyGrid
from simharness.navigation import Navigator

FRAME_S = 0.09  # between the frames of one sensor that the grid takes
CHECK_S = 0.25
DECIDE_S = 0.5  # at least, between two decisions in flight
SEEN = 0.3  # once only this share of a viewpoint's gain is left, it has been seen from the way there
LEAD_S = 1.5  # so long before a stop the next place is chosen, and the vehicle need not brake
GOAL_AHEAD_S = 4.5  # a longer way is given to the navigator in parts, or it would try short cuts
STALL_S, STALL_M = 6.0, 1.0  # so long without coming this much nearer, a viewpoint is given up
GIVEN_UP_M = 1.2
IN_VAIN, GROWTH = 5, 1.03  # it ends once so many are given up before the known volume has grown so much
RESERVE = 1.5, 10.0  # the way home is allowed this many times its estimate, and these seconds


class Exploration:
    """Drives a navigator through the grid's bounds, and back to where it was at the first `update`.

    It is flown as a navigator is, by `observe` and `update`, from one thread.

    Args:
        navigator: With the bounds and limits of `grid`.
        grid: An empty one.
        explorer: A name, or any object with `choose(grid, position, yaw)`.
        battery_s: It turns back in time to be home so many seconds after the first update.
        land: Whether to land at home, as for `Navigator.set_goal`.

    Attributes:
        ending: None while it explores. Then `complete` if the explorer had no more to see, `blocked` if what
            is left cannot be reached, or `battery`.
        ended_s: When that was, on the clock of `update`.
        decision_seconds: How long each decision took on the wall clock.
        given_up: How many viewpoints could not be reached.
    """

    def __init__(
        self,
        navigator: Navigator,
        grid: OccupancyGrid,
        explorer: Any = "tour",
        battery_s: float | None = None,
        land: bool | None = False,
    ) -> None:
        self._navigator, self._grid, self._land = navigator, grid, land
        self._explorer = catalogue.create(explorer) if isinstance(explorer, str) else explorer
        self._name = type(self._explorer).__name__
        if not callable(getattr(self._explorer, "choose", None)):
            raise PluginError(f"{self._name} is not an explorer: it has no choose method")
        self._battery_s = math.inf if battery_s is None else as_positive(battery_s, "battery_s")
        self.ending: str | None = None
        self.ended_s, self.given_up = math.inf, 0
        self.decision_seconds: list[float] = []
        self._frame_t: dict[Hashable, float] = {}
        self._home: Array | None = None
        self._target: Waypoint | None = None
        self._way = np.empty((0, 3))  # what is left of it beyond the navigator's goal
        self._goal = np.zeros(3)
        self._is_last_part = False
        self._gain = self._home_s = 0.0
        self._empty_t = self._arrived_t = math.inf
        self._checked_t = self._decided_t = -math.inf
        self._closest = math.inf, 0.0  # to the navigator's goal, and when
        self._stalls = [np.full(3, np.inf)]
        self._known: deque[int] = deque(maxlen=IN_VAIN)  # cells, when each of the last ones was given up

    @property
    def status(self) -> str:
        """`exploring`, `returning`, `arrived` once it is home, or `no_path` as for the navigator."""
        status, is_homing = self._navigator.status, self.ending and self._is_last_part
        if status == "no_path" and (is_homing or not self._is_shut):
            return status
        return "arrived" if is_homing and status == "arrived" else "returning" if self.ending else "exploring"

    @property
    def _is_shut(self) -> bool:
        return self._navigator.reason in ("no_way", "goal_blocked")

    def observe(self, scan: Scan, t: float) -> None:
        """Add a frame that was taken at `t` seconds."""
        self._navigator.observe(scan, t)
        if t >= self._frame_t.get(scan.sensor, -math.inf) + FRAME_S:
            self._frame_t[scan.sensor] = t
            self._grid.integrate(scan)

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """As `Navigator.update`. A decision, when one is due, is made inside this call."""
        setpoint, place = self._navigator.update(t, position, velocity, yaw), as_vector(position, "position")
        if self._home is None:
            self._home, self._empty_t, self._decided_t = place, t + self._battery_s, t
        if self._frame_t and t >= self._checked_t + CHECK_S:
            self._checked_t = t
            self._grid.add_vehicle(place)
            if self.ending:
                self._return(t, place)
            else:
                self._explore(t, place, float(np.linalg.norm(setpoint.velocity)), yaw)
        return setpoint

    def _explore(self, t: float, place: Array, speed: float, yaw: float) -> None:
        grid, target, since = self._grid, self._target, t - self._decided_t
        if t + RESERVE[0] * (self._home_s + since) + RESERVE[1] > self._empty_t or target is None:
            return self._decide(t, place, yaw)
        facing = yaw if target.yaw is None else target.yaw
        if self._is_last_part and self._navigator.status == "arrived":
            if max(self._frame_t.values()) < min(self._arrived_t, t) + target.dwell_s:
                self._arrived_t = min(self._arrived_t, t)
                return None
            grid.hide(target.position, facing)
        elif self._is_stalled(t, place):
            self._give_up(place, target)
        else:
            is_seen = grid.gain(target.position, facing)[0] < SEEN * self._gain
            is_near = (
                self._is_last_part
                and 2 * grid.resolution < math.dist(place, target.position) < LEAD_S * speed
            )
            if since < DECIDE_S or target.dwell_s or not (is_seen or is_near):
                return self._follow(t, place)
        return self._decide(t, place, yaw)

    def _decide(self, t: float, place: Array, yaw: float) -> None:
        began, grid = time.perf_counter(), self._grid
        grid.start_from(place)
        assert self._home is not None
        if len(home := grid.way_to(self._home)):
            self._home_s = float(grid.travel_s(home[-1])[0])
        else:
            self._home_s += t - self._decided_t
        self._decided_t, self._arrived_t = t, math.inf
        is_low = t + RESERVE[0] * (self._home_s + DECIDE_S) + RESERVE[1] > self._empty_t
        is_blocked = len(self._known) == IN_VAIN and self._known[-1] < GROWTH * self._known[0]
        if (target := None if is_low or is_blocked else self._choice(place, yaw)) is None:
            self.ending, self.ended_s = "battery" if is_low else "blocked" if is_blocked else "complete", t
            target = Waypoint(np.clip(self._home, *grid.bounds))
        self._gain = grid.gain(target.position, yaw if target.yaw is None else target.yaw)[0]
        self._target, self._way = target, home if self.ending else grid.way_to(target.position)
        self.decision_seconds.append(time.perf_counter() - began)
        self._give_goal(t, place)

    def _choice(self, place: Array, yaw: float) -> Waypoint | None:
        with plugin_faults(f"{self._name}.choose"):
            answer = self._explorer.choose(self._grid, place.copy(), yaw)
        try:
            return None if answer is None else as_waypoints([answer])[0]
        except InputError as error:
            raise PluginError(f"{self._name}.choose must return a Waypoint or None: {error}") from error

    def _give_goal(self, t: float, place: Array) -> None:
        """The farthest place to stop at on the next part of the way, or else the target itself."""
        grid, target, way = self._grid, self._target, self._way
        assert target is not None
        along = np.cumsum(np.linalg.norm(np.diff(way, axis=0, prepend=place[None]), axis=1))
        part, length = GOAL_AHEAD_S * grid.speed, along.max(initial=0)
        stops = np.flatnonzero((along > part / 2) & (along < length - part / 4) & (length > part))
        roomy = grid.has_room(way[stops], wide=True)
        stops = stops[roomy if roomy.any() else grid.has_room(way[stops])]
        self._is_last_part, self._closest = not len(stops), (math.inf, t)
        if len(stops):
            index = stops[np.abs(along[stops] - part).argmin()]
            self._goal, self._way = way[index], way[index:]
            self._navigator.set_goal(self._goal, land=False)
            return
        try:
            self._goal = target.position
            self._navigator.set_goal(self._goal, land=self._land if self.ending else False, yaw=target.yaw)
        except InputError as error:
            raise PluginError(f"{self._name}.choose: {error}") from error

    def _follow(self, t: float, place: Array) -> None:
        if not self._is_last_part and math.dist(place, self._goal) < GOAL_AHEAD_S * self._grid.speed / 2.5:
            self._give_goal(t, place)

    def _is_stalled(self, t: float, place: Array) -> bool:
        if (left := math.dist(place, self._goal)) < self._closest[0] - STALL_M:
            self._closest = left, t
        slowest = max(STALL_S, 2 * math.tau / self._grid.yaw_rate, 4 * STALL_M / self._grid.speed)
        return self._is_shut or t > self._closest[1] + slowest

    def _give_up(self, place: Array, target: Waypoint) -> None:
        """A second stall at one place shows that the way is at fault, and not only the viewpoint."""
        grid, self.given_up = self._grid, self.given_up + 1
        grid.give_up(target.position, GIVEN_UP_M)
        self._known.append(int(np.count_nonzero(grid.cells)))
        if np.linalg.norm(self._stalls - place, axis=1).min() < 2 * GIVEN_UP_M:
            grid.start_from(place)
            way = grid.way_to(target.position)
            for point in way[np.linalg.norm(way - place, axis=1) > GIVEN_UP_M][:1]:
                grid.give_up(point, GIVEN_UP_M - grid.resolution, passing=True)
        self._stalls.append(place)

    def _return(self, t: float, place: Array) -> None:
        """If the known way fails, the navigator is left to find its own."""
        if not self._is_last_part and self._is_stalled(t, place):
            self._way = self._way[:0]
            self._give_goal(t, place)
        self._follow(t, place)
