"""What may a caller do? The paper's drone as a class: it maps, replans and gives setpoints."""

import math
import threading
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_pose
from simharness.core.errors import InputError
from simharness.core.mission import as_waypoints
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.core.seen import SeenSpace
from simharness.core.setpoint import Setpoint, as_finite, as_vector
from simharness.navigation import stages
from simharness.navigation.belief import Belief
from simharness.navigation.config import CELL_M, checked_config
from simharness.navigation.health import Health
from simharness.navigation.itinerary import Itinerary, Visit
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ
from simharness.navigation.replanning import Replanner
from simharness.navigation.states import FAILED, MOVING, Failure, Goal, StateMachine
from simharness.navigation.workers import Background, InLine

MAX_SPEED_MPS = 200.0
MAX_FLIGHT_S = 1e9
MAX_TILT_DEG = 10.0  # of a relocalization
MOST_AHEAD_S = 60.0  # a frame stamped this far past the last update is on another clock
SAME_GOAL_M = 0.005


class Navigator:
    """Flies to a goal inside `bounds` through space that it has seen. docs/navigator.md has every option.

    Units are SI and Z is up. Its methods may be called from different threads. `monitor` and `seen` are
    the harness's own.
    """

    def __init__(
        self,
        bounds: ArrayLike,
        mapper: Any = "oren",
        planner: Any = "bubblestar",
        *,
        optimizer: Any = "minco",
        radius: float = 0.2,
        clearance: float = 0.35,
        v_max: float = 4.0,
        a_max: float = 6.0,
        a_emergency: float | None = None,
        yaw_rate_max: float = 2.5,
        thrust_max: float | None = None,
        tilt_rate_max: float = 10.0,
        seed: int = 0,
        background: bool = False,
        unknown: str = "blocked",
        blank: str = "unknown",
        start_clear: float | None = None,
        delay: float = 0.1,
        frame_timeout: float = 1.0,
        max_error: float = 1.0,
        goal_tolerance: float = 0.25,
        keep_out: Any = (),
        tuning: Mapping[str, float] | None = None,
        monitor: Monitor | None = None,
        seen: SeenSpace | None = None,
    ) -> None:
        self._config = config = checked_config(locals())
        self.mapper, planner, optimizer = stages.made(mapper, planner, optimizer, seed, warm=background)
        """In the frame in which the flight began. With `background`, it is the worker's until `close`."""
        stages.check_reach(self.mapper, config.clearance)
        monitor = monitor or Monitor()
        replanner = Replanner(Belief(config, self.mapper, seen, monitor), planner, optimizer, monitor)
        self._worker = Background(replanner) if background else InLine(replanner, monitor)
        self._close = weakref.finalize(self, self._worker.close)
        self._health, self._machine = Health(config), StateMachine(config, monitor, adapts=background)
        self._lock = threading.Lock()
        self._first_t: float | None = None
        self._update_t = -math.inf
        self._frame_t: dict[str | int | None, float] = {}
        self._given = np.empty((0, 3))  # the targets, as the caller knows them
        self._given_yaw: float | None = None
        self._itinerary = Itinerary([], lambda waypoint: math.inf)
        self._has_news = False
        self._report: tuple[str, str | None, str] = "looking", None, ""
        self.restarts = 0
        """How often the vehicle was more than `max_error` from its setpoint."""

    @property
    def status(self) -> str:
        """`flying`, `looking`, `arrived` or `no_path`, as of the last `update` or `set_goal`."""
        return self._report[0]

    @property
    def reason(self) -> str | None:
        """Why the status is `no_path`, in a word such as `no_way` or `no_frames`; otherwise None."""
        return self._report[1]

    @property
    def message(self) -> str:
        """The reason, for a person."""
        return self._report[2]

    @property
    def error(self) -> BaseException | None:
        """What ended the worker."""
        return self._worker.error

    @property
    def dropped_frames(self) -> int:
        """How many frames a newer one replaced while they waited for the worker."""
        return self._worker.dropped

    @property
    def jumps(self) -> int:
        """How often the estimate has been found to have jumped."""
        return self._health.jumps

    @property
    def map_pose(self) -> Array:
        """4×4, from the frame of `mapper` to that of the states. Jumps and `relocalize` change it."""
        return self._health.correction.transform.copy()

    @property
    def visits(self) -> list[Visit]:
        """For each waypoint of the last `set_goal`: its `status`, `arrival_s` and `message`."""
        with self._lock:
            return [replace(visit) for visit in self._itinerary.visits]

    def set_goal(
        self,
        goal: ArrayLike,
        via: ArrayLike = (),
        land: bool | None = None,
        yaw: float | None = None,
        waypoints: Sequence[Any] = (),
    ) -> None:
        """Fly to a goal and stop there. Raises InputError if a point is outside the bounds or kept out.

        Args:
            goal: (3,), in metres.
            via: (N, 3) points to pass on the way, in order.
            land: True lands on the level surface under or at the goal, and False never lands. With None, it
                lands if the map has the goal on a surface.
            yaw: The heading to take at the goal, in radians.
            waypoints: Places to stop at first, each a `Waypoint` or a dict of its fields. One that cannot be
                reached is skipped. Each call with waypoints begins them afresh.
        """
        given, stops = np.vstack([as_points(via, 3, "via"), as_vector(goal, "goal")]), as_waypoints(waypoints)
        yaw = None if yaw is None else as_finite(yaw, "yaw")
        if not isinstance(land, bool | np.bool_ | None):
            raise InputError(f"land must be True, False or None, not {land!r:.80}")
        with self._lock:
            if not stops and self._is_repeated(given, land, yaw):
                return
            *legs, last = [self._goal([stop.position], False, stop.yaw) for stop in stops] + [
                self._goal(given, land if land is None else bool(land), yaw)
            ]
            if not self._config.keep_out.distance(last.targets).all():
                raise InputError(f"the goal or a via point of {given.tolist()} is in a keep-out zone")
            self._legs, self._last_leg = dict(zip(stops, legs, strict=True)), last
            self._itinerary = Itinerary(
                stops, lambda stop: self._config.keep_out.distance(self._legs[stop].targets[0])
            )
            self._given, self._given_yaw = given, yaw
            self._health.forgive()
            self._begin_leg()

    def _is_repeated(self, given: Array, land: bool | None, yaw: float | None) -> bool:
        """A goal is often published over and over, each time rounded differently."""
        machine = self._machine
        is_down = self._first_t is not None and machine.commitment.motion.kind == "landing"
        is_alike = given.shape == self._given.shape and (land, yaw) == (machine.goal.land, self._given_yaw)
        if not is_alike or machine.failure or self.reason == "bad_frames" or self._itinerary.visits:
            return False
        return bool(np.linalg.norm(given - self._given, axis=1).max() <= (CELL_M if is_down else SAME_GOAL_M))

    def _goal(self, given: ArrayLike, land: bool | None, yaw: float | None) -> Goal:
        """The goal in the map's frame. Raises InputError if a point is outside the bounds."""
        correction, bounds, points = self._health.correction, self._config.bounds, np.asarray(given)
        targets = correction.point_in_map(points)
        for target, point in zip(targets, points, strict=True):
            if (target < bounds[0] - 1e-9).any() or (target > bounds[1] + 1e-9).any():
                raise InputError(f"the goal {point.tolist()} is outside the bounds {bounds.tolist()}")
        return Goal(tuple(np.clip(targets, *bounds)), land, None if yaw is None else yaw - correction.yaw)

    def _begin_leg(self) -> None:
        visit, self._has_news = self._itinerary.current, True
        self._machine.set_goal(self._legs[visit.waypoint] if visit else self._last_leg)
        if self.status == "arrived" or self.reason in ("no_way", "goal_blocked", "bad_frames"):
            self._report = "looking", None, ""

    def _visit(self, t: float) -> None:
        """A waypoint's outcome is not the flight's."""
        if is_skipped := self.reason in ("no_way", "goal_blocked"):
            self._itinerary.finish("skipped", self.message)
        if is_skipped or self._itinerary.step(t, self.status == "arrived", True):
            self._begin_leg()
        elif self.status == "arrived":
            self._report = "looking", None, ""

    def observe(self, scan: Scan, t: float) -> None:
        """Add a frame that was taken at `t` seconds, on the clock of `update`."""
        if not isinstance(scan, Scan):
            kind = type(scan).__name__
            raise InputError(f"observe takes a Scan, not {kind}: use Scan.from_depth or Scan.from_points")
        with self._lock:
            t = _not_before(self._frame_t.get(scan.sensor, -math.inf), t, "observe")
            if (
                self._first_t is not None
                and t > max([self._update_t, *self._frame_t.values()]) + MOST_AHEAD_S
            ):
                raise InputError(
                    f"observe was given t={t!r}, far ahead of the last update's {self._update_t!r}"
                )
            self._frame_t[scan.sensor] = t
            if self._close.alive and (frame := self._health.frame(scan, t)):
                self._worker.observe(*frame, t)
                self._has_news = True

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """The setpoint for `t` seconds. It replans when that is due.

        Args:
            t: From any origin, and never less than at the last call.
            position: The vehicle's estimated position, (3,) in metres.
            velocity: Its estimated velocity, (3,) in m/s.
            yaw: Its estimated heading, in radians.
        """
        position, velocity = as_vector(position, "position"), as_vector(velocity, "velocity")
        yaw = as_finite(yaw, "yaw")
        if math.hypot(*position) > MAX_COORDINATE_M:
            raise InputError(f"position is more than {MAX_COORDINATE_M:g} m from the origin")
        if math.hypot(*velocity) > MAX_SPEED_MPS:
            raise InputError(f"a velocity of {velocity.tolist()} is past the limit of {MAX_SPEED_MPS:g} m/s")
        with self._lock:
            machine, is_first = self._machine, self._first_t is None
            now = self._ticks(t := _not_before(self._update_t, t, "update"))
            position, velocity, yaw = self._health.state(t, position, velocity, yaw)
            if is_first or math.dist(position, machine.commitment.at(now)[:3]) > self._config.max_error:
                machine.begin(now, position, velocity, yaw)
                self.restarts += not is_first
            fault, was_failed = self._fault(t), machine.state is FAILED
            machine.step(now, position, bool(fault))
            self._has_news |= machine.state is FAILED and not was_failed  # so that it brakes at once
            self._exchange(now, t)
            self._report = self._status_at(math.floor(now), position, fault or machine.failure)
            if self._itinerary.current:
                self._visit(t)
            return self._health.correction.setpoint(machine.commitment.at(now), *machine.heading(now))

    def relocalize(self, transform: ArrayLike) -> None:
        """Say that the estimate's frame has changed, as at a loop closure, before any call that uses it.

        The map, bounds, goal and trajectory stay where they truly are, so their coordinates change.

        Args:
            transform: 4×4 and rigid, from old coordinates to new ones. It may tilt Z by 10° at most.
        """
        change = as_pose(transform, "transform")
        if change[2, 2] < math.cos(math.radians(MAX_TILT_DEG)):
            raise InputError(f"transform tilts Z by over {MAX_TILT_DEG:g}°, and Z must stay up")
        with self._lock:
            self._health.relocalize(change)
            self._given = self._given @ change[:3, :3].T + change[:3, 3]

    def close(self) -> None:
        """End the worker. `update` goes on giving the setpoints that bring the vehicle to rest."""
        self._close()

    def __enter__(self) -> "Navigator":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ticks(self, t: float) -> float:
        if self._first_t is None:  # a frame from another clock could not be refused before there was one
            self._frame_t = {
                key: t if last > t + MOST_AHEAD_S else last for key, last in self._frame_t.items()
            }
            self._first_t = t
        if t - self._first_t > MAX_FLIGHT_S:
            raise InputError(f"t is {t - self._first_t:g} s after the first update: give it in seconds")
        self._update_t, now = t, (t - self._first_t) * TICK_HZ
        return round(now) if abs(now - round(now)) < 1e-6 else now

    def _fault(self, t: float) -> Failure | None:
        if (error := self._worker.error) is not None:
            return "failed", f"the worker failed: {type(error).__name__}: {error}"
        if not self._close.alive:
            return "closed", "the navigator has been closed"
        if (seconds := self._worker.stalled_for(t)) > self._config.stall_s:
            return "stalled", f"the worker has been at one frame or replan for {seconds:.1f} s"
        return self._health.fault(t)

    def _exchange(self, now: float, t: float) -> None:
        """With the worker. Only news, a frame or a goal, is a reason to replan."""
        machine, tick = self._machine, math.floor(now)
        if answer := self._worker.collect(tick):
            machine.accept(answer, now)
        if self._has_news and self._frame_t and self._close.alive and (request := machine.request(now, t)):
            self._has_news = False
            self._worker.ask(request)
            if answer := self._worker.collect(tick):
                machine.accept(answer, now)
        machine.aim(tick, self._config.probe_rad * (self._health.is_repeating and machine.state in MOVING))

    def _status_at(self, tick: int, position: Array, failure: Failure | None) -> tuple[str, str | None, str]:
        machine = self._machine
        if machine.has_arrived(tick):
            motion = machine.commitment.motion
            goal = motion.rows[-1, :3] if motion.kind == "landing" else machine.goal.targets[-1]
            if math.dist(position, goal) <= self._config.goal_tolerance and not self._health.candidates:
                return "arrived" if machine.is_facing else "looking", None, ""
        if failure:
            return "no_path", *failure
        return "flying" if machine.state in MOVING or machine.has_arrived(tick) else "looking", None, ""


def _not_before(last: float, t: float, method: str) -> float:
    if (t := as_finite(t, "t")) < last:
        raise InputError(f"time ran backwards: {method} was given t={t!r} after t={last!r}")
    return t
