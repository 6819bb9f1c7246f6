"""The paper's drone as a class: it maps, replans and gives setpoints."""

import math
import threading
import weakref
from typing import Any

from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.errors import InputError
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.core.seen import SeenSpace
from simharness.core.setpoint import Setpoint, as_finite, as_vector
from simharness.navigation import arguments
from simharness.navigation.commitment import TICK_HZ
from simharness.navigation.ground import SAME_PAD_M
from simharness.navigation.guidance import Guidance
from simharness.navigation.monitor import Monitor
from simharness.navigation.planning import Planning
from simharness.navigation.workers import Background, InLine

STALL_S = 5.0  # on one frame or one replan
MAX_SPEED_MPS = 200.0
MAX_FLIGHT_S = 1e9
SAME_GOAL_M = 0.005
MOST_AHEAD_S = 60.0  # a frame stamped this far past the last update is on another clock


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
        seed: int = 0,
        background: bool = False,
        unknown: str = "blocked",
        blank: str = "unknown",
        start_clear: float | None = None,
        delay: float = 0.1,
        frame_timeout: float = 1.0,
        max_error: float = 1.0,
        goal_tolerance: float = 0.25,
        monitor: Monitor | None = None,
        seen: SeenSpace | None = None,
    ) -> None:
        settings = arguments.settings(
            bounds,
            radius,
            clearance,
            v_max,
            a_max,
            a_emergency,
            unknown,
            blank,
            delay,
            start_clear,
            goal_tolerance,
        )
        self._frame_timeout = arguments.limit(frame_timeout, "frame_timeout")
        self._max_error = arguments.limit(max_error, "max_error")
        self._goal_tolerance = settings.goal_tolerance
        self._bounds, monitor = settings.bounds, monitor or Monitor()
        stages = arguments.stages(mapper, planner, optimizer, seed, warm=background)
        arguments.check_reach(stages[0], settings.clearance)
        self.mapper = stages[0]
        """With `background`, it is the worker's until `close`."""
        planning = Planning(settings, *stages, seen, monitor)
        self._worker = Background(planning) if background else InLine(planning, monitor)
        self._close = weakref.finalize(self, self._worker.close)
        self._guidance = Guidance(settings, monitor, adapts=background)
        self._lock = threading.Lock()
        self._first_t: float | None = None
        self._update_t = self._frame_t = self._heard_t = -math.inf
        self._has_new_frame = self._has_new_goal = False
        self._state: tuple[str, str | None, str] = "looking", None, ""
        self.restarts = 0
        """How often the vehicle was more than `max_error` from its setpoint."""

    @property
    def status(self) -> str:
        """`flying`, `looking`, `arrived` or `no_path`, as of the last `update` or `set_goal`."""
        return self._state[0]

    @property
    def reason(self) -> str | None:
        """Under `no_path`: `no_way`, `goal_blocked`, `no_frames`, `stalled`, `failed` or `closed`."""
        return self._state[1]

    @property
    def message(self) -> str:
        """The reason, for a person."""
        return self._state[2]

    @property
    def error(self) -> BaseException | None:
        """What ended the worker."""
        return self._worker.error

    @property
    def dropped_frames(self) -> int:
        return self._worker.dropped

    def set_goal(self, goal: ArrayLike, via: ArrayLike = ()) -> None:
        """Fly to `goal` and stop, passing each of the `via` points, (N, 3), in order."""
        targets = (*as_points(via, 3, "via").copy(), as_vector(goal, "goal"))
        for target in targets:
            if (target < self._bounds[0]).any() or (target > self._bounds[1]).any():
                raise InputError(f"the goal {target.tolist()} is outside the bounds {self._bounds.tolist()}")
        with self._lock:
            guidance = self._guidance
            same = SAME_PAD_M if self._first_t is not None and guidance.commitment.lands else SAME_GOAL_M
            if guidance.has_targets(targets, same) and not guidance.given_up:
                return  # a goal is often published over and over, each time rounded differently
            guidance.set_targets(targets)
            self._has_new_goal = True
            if self.status == "arrived" or self.reason in ("no_way", "goal_blocked"):
                self._state = "looking", None, ""

    def observe(self, scan: Scan, t: float) -> None:
        """Add a frame that was taken at `t` seconds, on the clock of `update`."""
        if not isinstance(scan, Scan):
            kind = type(scan).__name__
            raise InputError(f"observe takes a Scan, not {kind}: use Scan.from_depth or Scan.from_points")
        with self._lock:
            t = _not_before(self._frame_t, t, "observe")
            if self._first_t is not None and t > max(self._update_t, self._frame_t) + MOST_AHEAD_S:
                raise InputError(
                    f"observe was given t={t!r}, far ahead of the last update's {self._update_t!r}"
                )
            if self._close.alive:
                self._worker.observe(scan, t)
            self._frame_t, self._has_new_frame = t, True

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """The setpoint for `t` seconds, given the vehicle's estimated state. It replans when that is due."""
        position, velocity = as_vector(position, "position"), as_vector(velocity, "velocity")
        yaw = as_finite(yaw, "yaw")
        if math.hypot(*position) > MAX_COORDINATE_M:
            raise InputError(f"position is more than {MAX_COORDINATE_M:g} m from the origin")
        if math.hypot(*velocity) > MAX_SPEED_MPS:
            raise InputError(f"a velocity of {velocity.tolist()} is past the limit of {MAX_SPEED_MPS:g} m/s")
        with self._lock:
            t = _not_before(self._update_t, t, "update")
            now = self._advance(t, position, velocity, yaw)
            fault = self._fault(t)
            self._guidance.measure(now, position)
            self._steer(now, t, may_fly=fault is None)
            self._state = self._judge(math.floor(now), position, fault)
            return self._guidance.setpoint(now)

    def close(self) -> None:
        """End the worker. `update` goes on giving the setpoints that bring the vehicle to rest."""
        self._close()

    def __enter__(self) -> "Navigator":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _advance(self, t: float, position: Array, velocity: Array, yaw: float) -> float:
        """Returns the time in ticks. The reference begins at the vehicle, and again if it loses it."""
        if self._first_t is None:
            self._first_t = self._heard_t = t
            if self._frame_t > t + MOST_AHEAD_S:  # it could not be refused before there was a clock
                self._frame_t = t
            self._guidance.begin(0, position, velocity, yaw)
        if t - self._first_t > MAX_FLIGHT_S:
            raise InputError(f"t is {t - self._first_t:g} s after the first update: give it in seconds")
        self._update_t, now = t, (t - self._first_t) * TICK_HZ
        now = round(now) if abs(now - round(now)) < 1e-6 else now
        if math.dist(position, self._guidance.commitment.at(now)[:3]) > self._max_error:
            self._guidance.begin(now, position, velocity, yaw)
            self.restarts += 1
        if self._has_new_frame:  # a stamp from the future must not hide that frames have stopped
            self._heard_t = min(self._frame_t, t)
        return now

    def _fault(self, t: float) -> tuple[str, str] | None:
        if (error := self._worker.error) is not None:
            return "failed", f"the worker failed: {type(error).__name__}: {error}"
        if not self._close.alive:
            return "closed", "the navigator has been closed"
        if (seconds := self._worker.stalled_for(t)) > STALL_S:
            return "stalled", f"the worker has been at one frame or replan for {seconds:.1f} s"
        if t - self._heard_t > self._frame_timeout:
            return "no_frames", f"there is no frame from the last {t - self._heard_t:.1f} s"
        return None

    def _steer(self, now: float, t: float, may_fly: bool) -> None:
        """Only news, a frame or a goal, is a reason to replan or to look elsewhere."""
        guidance, tick = self._guidance, math.floor(now)
        news = self._has_new_frame or (self._has_new_goal and self._frame_t > -math.inf)
        self._has_new_frame = self._has_new_goal = False
        guidance.turn_to(tick - 1)
        if news and may_fly and guidance.is_due(tick):
            request = guidance.request(now, t)
            self._worker.ask(request)
            guidance.await_answer(request)
        if answer := self._worker.collect(tick):
            guidance.accept(answer, now, may_fly)
        if news or answer:
            guidance.aim(tick)

    def _judge(
        self, tick: int, position: Array, fault: tuple[str, str] | None
    ) -> tuple[str, str | None, str]:
        guidance = self._guidance
        if guidance.is_done(tick):
            goal = guidance.commitment.rows[-1, :3] if guidance.commitment.lands else guidance.targets[-1]
            if math.dist(position, goal) <= self._goal_tolerance:
                return "arrived", None, ""
            if not fault:
                return "flying", None, ""
        if trouble := fault or guidance.given_up:
            return "no_path", *trouble
        return "looking" if guidance.is_still(tick) else "flying", None, ""


def _not_before(last: float, t: float, method: str) -> float:
    if (t := as_finite(t, "t")) < last:
        raise InputError(f"time ran backwards: {method} was given t={t!r} after t={last!r}")
    return t
