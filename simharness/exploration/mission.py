"""A whole exploration: when to ask the explorer, when to give up a viewpoint, and when to turn home."""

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

FRAME_S = 0.09  # the least time between the frames of one sensor that the grid takes
CHECK_S = 0.25
DECIDE_S = 0.5  # the least time between two decisions in flight
SEEN = 0.3  # once only this share of a viewpoint's gain is left, it has been seen from the way there
LEAD_S = 1.5  # the next viewpoint is chosen this long before a stop, so that the vehicle need not brake
GOAL_AHEAD_S = 4.5  # a longer path is given to the navigator in parts, or it would try short cuts
STALL_S, STALL_M = 6.0, 1.0  # a viewpoint is given up after this long without coming this much nearer
GIVEN_UP_M = 1.2
# The exploration ends once this many viewpoints are given up while the known volume grows by less than this
# factor.
MAX_GIVEN_UP, GROWTH = 5, 1.03
RESERVE = 1.5, 10.0  # the flight home is allowed this many times its estimate, plus these seconds


class Exploration:
    """Drives a navigator through the grid's bounds, and then back to where it was at the first `update`.

    It is flown as a navigator is, by `observe` and `update`, but from one thread only. The explorer is asked
    for the next viewpoint on arrival, shortly before it, or once most of that view has been seen on the way.
    A waypoint with a `dwell_s` is always flown to the end.

    Args:
        navigator: The navigator to drive, with the same bounds and limits as `grid`.
        grid: An empty occupancy grid.
        explorer: A name, or any object with a method `choose(grid, position, yaw)` that returns a `Waypoint`,
            a dict of its fields, or None to go home.
        battery_s: The flight time available from the first update, in seconds. The vehicle turns home when
            what is left is 1.5 times its estimate of the way back, plus 10 s. With None there is no limit.
        land: Whether to land at home, as for `Navigator.set_goal`.

    Attributes:
        ending: None while it explores. Then it is `complete` if the explorer had no more to see, `blocked` if
            what is left cannot be reached, or `battery`.
        ended_s: When it turned home, in seconds on the clock of `update`. It is infinite until then.
        decision_seconds: How long each decision took on the wall clock.
        given_up: How many viewpoints could not be reached.

    Raises:
        InputError: The explorer's name is unknown, or `battery_s` is not positive.
        PluginError: The explorer has no `choose` method.

    Example:
        mission = Exploration(Navigator(bounds), OccupancyGrid(bounds, [camera]), "tour", battery_s=300)
        mission.observe(scan, t)  # for each frame
        setpoint = mission.update(t, position, velocity, yaw)  # at each control step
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
        self._path = np.empty((0, 3))  # the rest of the path to the target, beyond the navigator's goal
        self._goal = np.zeros(3)
        self._is_last_part = False
        self._gain = self._home_s = 0.0
        self._empty_t = self._arrived_t = math.inf
        self._checked_t = self._decided_t = -math.inf
        self._closest = math.inf, 0.0  # the least distance to the navigator's goal, and when that was
        self._stalls = [np.full(3, np.inf)]
        # The number of known cells when each of the last few viewpoints was given up.
        self._known: deque[int] = deque(maxlen=MAX_GIVEN_UP)

    @property
    def status(self) -> str:
        """`exploring`, `returning`, `arrived` once it is home, or `no_path` if the navigator cannot go on.

        A viewpoint that cannot be reached is only given up, and does not make the status `no_path`.
        """
        status, is_homing = self._navigator.status, self.ending and self._is_last_part
        if status == "no_path" and (is_homing or not self._is_unreachable):
            return status
        return "arrived" if is_homing and status == "arrived" else "returning" if self.ending else "exploring"

    @property
    def _is_unreachable(self) -> bool:
        return self._navigator.reason in ("no_way", "goal_blocked")

    def observe(self, scan: Scan, t: float) -> None:
        """Give a frame to the navigator and, about ten times a second for each sensor, to the grid.

        Args:
            scan: A depth image or a point cloud, with its pose.
            t: When it was taken, in seconds on the clock of `update`.

        Raises:
            InputError: The navigator refuses the frame, as `Navigator.observe` describes.
        """
        self._navigator.observe(scan, t)
        if t >= self._frame_t.get(scan.sensor, -math.inf) + FRAME_S:
            self._frame_t[scan.sensor] = t
            self._grid.integrate(scan)

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """Return the setpoint for a moment in time.

        When a decision is due it is made inside this call, which then takes as long as the explorer does.

        Args:
            t: The time in seconds, from any origin. It may never be less than at the last call.
            position: The vehicle's estimated position, (3,) in metres.
            velocity: Its estimated velocity in the world frame, (3,) in m/s.
            yaw: Its estimated heading, in radians.

        Returns:
            The navigator's setpoint.

        Raises:
            InputError: The navigator refuses an argument, as `Navigator.update` describes.
            PluginError: The explorer raised an exception, or did not return a valid waypoint.
        """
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
        is_blocked = len(self._known) == MAX_GIVEN_UP and self._known[-1] < GROWTH * self._known[0]
        if (target := None if is_low or is_blocked else self._choice(place, yaw)) is None:
            self.ending, self.ended_s = "battery" if is_low else "blocked" if is_blocked else "complete", t
            target = Waypoint(np.clip(self._home, *grid.bounds))
        self._gain = grid.gain(target.position, yaw if target.yaw is None else target.yaw)[0]
        self._target, self._path = target, home if self.ending else grid.way_to(target.position)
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
        """Give the navigator its next goal: an intermediate stop if the path is long, or else the target."""
        grid, target, path = self._grid, self._target, self._path
        assert target is not None
        along = np.cumsum(np.linalg.norm(np.diff(path, axis=0, prepend=place[None]), axis=1))
        part, length = GOAL_AHEAD_S * grid.speed, along.max(initial=0)
        stops = np.flatnonzero((along > part / 2) & (along < length - part / 4) & (length > part))
        has_margin = grid.has_room(path[stops], wide=True)
        stops = stops[has_margin if has_margin.any() else grid.has_room(path[stops])]
        self._is_last_part, self._closest = not len(stops), (math.inf, t)
        if len(stops):
            index = stops[np.abs(along[stops] - part).argmin()]
            self._goal, self._path = path[index], path[index:]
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
        return self._is_unreachable or t > self._closest[1] + slowest

    def _give_up(self, place: Array, target: Waypoint) -> None:
        """Give up a viewpoint. After a second stall at one place, the path ahead is ruled out as well."""
        grid, self.given_up = self._grid, self.given_up + 1
        grid.give_up(target.position, GIVEN_UP_M)
        self._known.append(int(np.count_nonzero(grid.cells)))
        if np.linalg.norm(self._stalls - place, axis=1).min() < 2 * GIVEN_UP_M:
            grid.start_from(place)
            path = grid.way_to(target.position)
            for point in path[np.linalg.norm(path - place, axis=1) > GIVEN_UP_M][:1]:
                grid.give_up(point, GIVEN_UP_M - grid.resolution, passing=True)
        self._stalls.append(place)

    def _return(self, t: float, place: Array) -> None:
        """Follow the known path home. If that stalls, the navigator is left to find its own route."""
        if not self._is_last_part and self._is_stalled(t, place):
            self._path = self._path[:0]
            self._give_goal(t, place)
        self._follow(t, place)
