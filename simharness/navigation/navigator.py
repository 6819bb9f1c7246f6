"""`Navigator`, the public face of the mapping and replanning pipeline.

This module checks the caller's arguments and joins three parts: `health` checks the inputs, `states` serves
the committed trajectory, and a worker runs `replanning`.
"""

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
MAX_TILT_DEG = 10.0  # the most that `relocalize` may tilt Z
MOST_AHEAD_S = 60.0  # a frame stamped this far past the last update is on another clock
SAME_GOAL_M = 0.005


class Navigator:
    """Flies to a goal through space that it has observed, mapping and replanning as it goes.

    Give it each frame with `observe`, and ask `update` for a setpoint at each control step. Units are SI, Z
    is up, and states are in the same world frame as the scans' poses. Any thread may make any call. A call
    with a bad argument raises `InputError` and changes nothing. Use it in a `with` block, or call `close`.

    Args:
        bounds: The lower and upper corner of the box for the vehicle's centre, (2, 3) in metres. With a metre
            added all round it may hold 500,000 m³ at most, and each litre takes 2 bytes of memory.
        mapper: The mapper, as a name or an instance. It is kept as the attribute `mapper`.
        planner: The planner that searches for routes, as a name or an instance.
        optimizer: The trajectory optimiser, as a name or an instance.
        radius: The radius of the vehicle's hull, in metres.
        clearance: The distance kept from the vehicle's centre to mapped obstacles and to unknown space, in
            metres. It must be at least `radius`. An obstacle that gives no returns may be 0.1 m nearer.
        v_max: The speed limit of the setpoints, in m/s.
        a_max: The acceleration limit of the setpoints, in m/s².
        a_emergency: The acceleration that may be used when nothing less avoids contact, in m/s². It is
            `a_max` by default, and never less.
        yaw_rate_max: The limit on the yaw rate, in rad/s. Lower it if fast turns upset your odometry.
        thrust_max: The thrust per unit of mass that a trajectory may need, in m/s². By default it is gravity
            plus `a_emergency`. It must allow level flight at `a_max`, and may be `math.inf`.
        tilt_rate_max: The limit on the rate of roll and pitch, in rad/s, or `math.inf`. This and `thrust_max`
            reject trajectories but do not shape them, so lower `a_max` with them.
        seed: The random seed of the mapper, planner and optimiser, where they are made by name.
        background: Whether to map and plan in a worker thread, so that calls only hand things over. The
            constructor then loads the compiled code, which takes seconds, or about a minute the first time.
            Without it, `observe` maps and `update` replans before they return, their errors reach the caller,
            and a flight repeats exactly.
        unknown: `blocked` keeps the vehicle out of unknown space. `free` lets it fly through such space, and
            come to rest in it.
        blank: What invalid pixels of a depth image mean. With `unknown` they say nothing. With `open`, a
            blank region over 3° wide is taken for sky and is free up to the camera's range, so the vehicle
            will fly into a wall that is blank all over.
        start_clear: The radius around the first position that you know to be free, in metres, of which up to
            5 are used. The vehicle may fly blind within it. By default the navigator assumes only the little
            space that no sensor can see as the vehicle leaves.
        delay: The time from the start of a replan to the start of its trajectory, in seconds. With
            `background` it grows to cover the last five replans, up to 1 s.
        frame_timeout: The time without a new frame after which the vehicle stops with the reason `no_frames`,
            in seconds, or `math.inf`.
        max_error: The distance between the vehicle and its setpoint at which the navigator starts again from
            the vehicle's state, in metres, or `math.inf`. `restarts` counts those times. The setpoint jumps
            only then, and when the estimate does.
        goal_tolerance: How near the goal the vehicle must be to have arrived, in metres, or `math.inf`. A
            goal inside the clearance of the map, or of space that cannot be seen, is moved out by up to 0.8
            of this, and by 0.2 m at most.
        keep_out: Zones from which the clearance is kept, in metres. Each is `{"box": [lower, upper]}` or
            `{"cylinder": {"center": [x, y], "radius": r, "z": [lowest, highest]}}`.
        tuning: Values that replace the fields of `config.Tuning` by name. Those names may change between
            versions.
        monitor: Hooks that time and record the work. It is meant for the harness's own use.
        seen: A grid in which to mark observed space, in place of the navigator's own. It is meant for the
            harness's own use, which scores the flight with it. The gaps between a LiDAR's beams are then not
            filled in.

    Raises:
        InputError: An argument is bad. The message names it.

    Example:
        navigator = Navigator([[0, -5, 0.5], [20, 5, 3]], mapper="oren", planner="bubblestar")
        navigator.set_goal([18, 0, 1.5])
        navigator.observe(Scan.from_depth(depth, intrinsics, pose, max_range=8.0), t)  # for each frame
        setpoint = navigator.update(t, position, velocity, yaw)  # at each control step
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
        """The map, in the frame in which the flight began. A background worker owns it until `close`."""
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
        self._has_new_input = False
        self._report: tuple[str, str | None, str] = "looking", None, ""
        self.restarts = 0
        """How often the navigator started again because the vehicle was `max_error` from its setpoint."""

    @property
    def status(self) -> str:
        """What the navigator is doing, as of the last `update` or `set_goal`.

        - `flying`: it follows a trajectory, or waits for the vehicle to catch up with the end of one.
        - `looking`: it holds a position while it turns to see, plans, or waits for a goal.
        - `arrived`: the setpoint rests at the goal with the goal's yaw, and the vehicle is within
        `goal_tolerance` of it.
        - `no_path`: it will not go on, and `reason` says why. Keep calling `update`, since the vehicle may
        still be braking.
        """
        return self._report[0]

    @property
    def reason(self) -> str | None:
        """Why the status is `no_path`, or None under any other status.

        - `no_way`, `goal_blocked`: it gave up after looking around. This lasts until `set_goal`.
        - `no_frames`: the newest frame is older than `frame_timeout`, or every sensor has frozen. This lasts
        until frames come.
        - `bad_frames`: frames disagree with one another. This lasts until `set_goal`.
        - `stalled`: the worker has spent 5 s on one frame or replan. This lasts until it finishes.
        - `failed`: the worker raised `error`. This is final.
        - `closed`: `close` was called. This is final.
        """
        return self._report[1]

    @property
    def message(self) -> str:
        """The reason as a sentence for a person to read. It is empty if there is no reason."""
        return self._report[2]

    @property
    def error(self) -> BaseException | None:
        """The exception that ended the background worker, or None."""
        return self._worker.error

    @property
    def dropped_frames(self) -> int:
        """How many frames were replaced by a newer one while they waited for the background worker."""
        return self._worker.dropped

    @property
    def jumps(self) -> int:
        """How often the state estimate has been found to have jumped."""
        return self._health.jumps

    @property
    def map_pose(self) -> Array:
        """The 4×4 transform from the frame of `mapper` to that of the states.

        It is the identity until the estimate jumps or `relocalize` is called.
        """
        return self._health.correction.transform.copy()

    @property
    def visits(self) -> list[Visit]:
        """The progress at each waypoint of the last `set_goal`: its `status`, `arrival_s` and `message`."""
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
        """Fly to a goal and stop there.

        It may be called in flight. If no route to the new goal is known yet, the vehicle brakes. Repeating a
        goal, to within 5 mm, changes nothing unless the goal had been given up.

        Args:
            goal: The position to stop at, (3,) in metres.
            via: Points to fly through on the way, in order, (N, 3) in metres.
            land: True lands on the level surface nearest the goal, within 1 m above or below it. False never
                lands. With None, the vehicle lands if the map has the goal on a surface.
            yaw: The heading to take at the goal, in radians. With None, any will do.
            waypoints: Places to stop at first, each a `Waypoint` or a dict of its fields. One that cannot be
                reached is skipped. Each call with waypoints begins them afresh.

        Raises:
            InputError: A point is outside the bounds, the goal or a via point is in a keep-out zone, or an
                argument is malformed.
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
            self._health.clear_disagreement()
            self._begin_leg()

    def _is_repeated(self, given: Array, land: bool | None, yaw: float | None) -> bool:
        """Return whether this is the present goal. One is often published many times, rounded differently."""
        machine = self._machine
        is_down = self._first_t is not None and machine.commitment.motion.kind == "landing"
        is_alike = given.shape == self._given.shape and (land, yaw) == (machine.goal.land, self._given_yaw)
        if not is_alike or machine.failure or self.reason == "bad_frames" or self._itinerary.visits:
            return False
        return bool(np.linalg.norm(given - self._given, axis=1).max() <= (CELL_M if is_down else SAME_GOAL_M))

    def _goal(self, given: ArrayLike, land: bool | None, yaw: float | None) -> Goal:
        """Return the goal in the map's frame, or raise InputError if a point is outside the bounds."""
        correction, bounds, points = self._health.correction, self._config.bounds, np.asarray(given)
        targets = correction.point_in_map(points)
        for target, point in zip(targets, points, strict=True):
            if (target < bounds[0] - 1e-9).any() or (target > bounds[1] + 1e-9).any():
                raise InputError(f"the goal {point.tolist()} is outside the bounds {bounds.tolist()}")
        return Goal(tuple(np.clip(targets, *bounds)), land, None if yaw is None else yaw - correction.yaw)

    def _begin_leg(self) -> None:
        visit, self._has_new_input = self._itinerary.current, True
        self._machine.set_goal(self._legs[visit.waypoint] if visit else self._last_leg)
        if self.status == "arrived" or self.reason in ("no_way", "goal_blocked", "bad_frames"):
            self._report = "looking", None, ""

    def _visit(self, t: float) -> None:
        """Advance the itinerary. Reaching or skipping a waypoint is not reported as the flight's outcome."""
        if is_skipped := self.reason in ("no_way", "goal_blocked"):
            self._itinerary.finish("skipped", self.message)
        if is_skipped or self._itinerary.step(t, self.status == "arrived", True):
            self._begin_leg()
        elif self.status == "arrived":
            self._report = "looking", None, ""

    def observe(self, scan: Scan, t: float) -> None:
        """Add a frame to the map, or hand it to the background worker.

        Args:
            scan: A depth image or a point cloud, with its pose. With several sensors, name each in its scans.
                Unnamed ones are told apart by their size and direction.
            t: When it was taken, in seconds on the clock of `update`. It may be earlier than the last update.

        Raises:
            InputError: `scan` is not a `Scan`, or `t` is not finite, is earlier than that of the same
                sensor's last frame, or is over a minute ahead of the clock.
        """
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
                self._has_new_input = True

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """Return the setpoint for a moment in time, and replan if that is due.

        It may be called at any rate, steady or not.

        Args:
            t: The time in seconds, from any origin. It may never be less than at the last call.
            position: The vehicle's estimated position, (3,) in metres.
            velocity: Its estimated velocity in the world frame, (3,) in m/s.
            yaw: Its estimated heading, in radians.

        Returns:
            The position, velocity, acceleration, jerk, yaw and yaw rate to track. The yaw is never wrapped.

        Raises:
            InputError: Time ran backwards, or a value is malformed, not finite or absurdly large.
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
            self._has_new_input |= machine.state is FAILED and not was_failed  # so that it brakes at once
            self._exchange(now, t)
            self._report = self._status_at(math.floor(now), position, fault or machine.failure)
            if self._itinerary.current:
                self._visit(t)
            return self._health.correction.setpoint(machine.commitment.at(now), *machine.heading(now))

    def relocalize(self, transform: ArrayLike) -> None:
        """Announce that the frame of the state estimate has changed, as it does at a loop closure.

        Call this before giving anything in the new frame. The map, bounds, goal and trajectory stay where
        they truly are, so their coordinates change. To keep the goal's coordinates, set it again.

        Args:
            transform: The rigid 4×4 transform from old coordinates to new ones. It may tilt Z by 10° at most.

        Raises:
            InputError: The transform is not rigid, or tilts Z too far.
        """
        change = as_pose(transform, "transform")
        if change[2, 2] < math.cos(math.radians(MAX_TILT_DEG)):
            raise InputError(f"transform tilts Z by over {MAX_TILT_DEG:g}°, and Z must stay up")
        with self._lock:
            self._health.relocalize(change)
            self._given = self._given @ change[:3, :3].T + change[:3, 3]

    def close(self) -> None:
        """End the worker and all replanning. `update` still gives the setpoints that bring the vehicle to
        rest.
        """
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
        """Collect the worker's answer, and send a request if a replan is due and a frame or goal has come."""
        machine, tick = self._machine, math.floor(now)
        if answer := self._worker.collect(tick):
            machine.accept(answer, now)
        if (
            self._has_new_input
            and self._frame_t
            and self._close.alive
            and (request := machine.request(now, t))
        ):
            self._has_new_input = False
            self._worker.ask(request)
            if answer := self._worker.collect(tick):
                machine.accept(answer, now)
        machine.choose_yaw(
            tick, self._config.probe_rad * (self._health.is_repeating and machine.state in MOVING)
        )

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
