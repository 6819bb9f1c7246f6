"""The reactive navigator's loop.

Ten times a second it ranks the primitives, turns towards the best, and flies the best one that is safe.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, as_flight_bounds
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint, as_finite, as_vector
from simharness.navigation.motion import TICK_HZ, Heading, bearing
from simharness.navigation.primitives.frames import Frames
from simharness.navigation.primitives.motion import Limits, braking_seconds, rollouts
from simharness.navigation.primitives.ranking import HORIZON_M, Ranking
from simharness.navigation.primitives.safety import Safety

REPLAN_TICKS = 12
CHASE_TICKS = 16  # a primitive brakes after these, unless the next has replaced it
MOST_TRIED = 60
# A place is noted as visited after VISIT_TICKS in which the goal has not come PROGRESS_M nearer.
PROGRESS_M, VISIT_TICKS = 0.2, 36
ARRIVED_M = 0.1
MAX_FRAMES, MAX_BRAKING_S = 100, 60.0


class Primitives:
    """A reactive navigator with no map and no route, which chooses among short motions by its latest frames.

    It has the `set_goal`, `observe` and `update` of `Navigator`. Each setpoint is part of a motion that stops
    in observed space. It plans inside `update`, and has no background mode.

    Args:
        bounds: The lower and upper corner of the box for the vehicle's centre, (2, 3) in metres.
        radius: The radius of the sphere that is kept inside observed space, in metres.
        clearance: The distance kept from the vehicle's centre to every return, in metres.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
        frames: How many frames it keeps from along its path, one for each 0.5 m, from 1 to 100. As many again
            are kept from turning, one for each 40°.
        patience_s: It gives up, with the status `no_path`, after this many seconds without coming nearer to
            the goal.

    Attributes:
        status: `flying`, `looking`, `arrived` or `no_path`.

    Raises:
        InputError: An argument is bad, or `a_max` cannot stop `v_max` within a minute.
    """

    def __init__(
        self,
        bounds: ArrayLike,
        radius: float = 0.2,
        clearance: float = 0.35,
        v_max: float = 4.0,
        a_max: float = 6.0,
        frames: int = 8,
        patience_s: float = 180.0,
    ) -> None:
        self._bounds = as_flight_bounds(bounds).copy()
        self._radius, self._clearance = as_positive(radius, "radius"), as_positive(clearance, "clearance")
        self._limits = Limits(as_positive(v_max, "v_max"), as_positive(a_max, "a_max"))
        self._patience = as_positive(patience_s, "navigator.patience_s") * TICK_HZ
        if not isinstance(frames, int) or not 1 <= frames <= MAX_FRAMES:
            raise InputError(
                f"navigator.frames must be a whole number from 1 to {MAX_FRAMES}, not {frames!r}"
            )
        if braking_seconds(self._limits) > MAX_BRAKING_S:
            raise InputError(f"a_max = {a_max:g} cannot stop v_max = {v_max:g} within {MAX_BRAKING_S:g} s")
        reach = HORIZON_M + 1 + self._limits.speed**2 / (2 * self._limits.acceleration)
        self._frames = Frames(frames, self._clearance / 4, reach)
        self._goal: Array | None = None
        self._scans: dict[str | int | None, Scan] = {}
        self._has_new_input = False
        self._began: float | None = None
        self._time = -math.inf
        self._wanted_yaw: float | None = None
        self._tick = self._first_tick = self._next_plan = 0
        self.status = "looking"
        self.yaw_rate_max = 2.5
        """The limit on the yaw rate, in rad/s. It is read at the first update."""
        self.keep_out = KeepOut()
        """The zones to keep the clearance from. They are read at the first update."""

    def set_goal(self, goal: ArrayLike) -> None:
        """Fly to the (3,) `goal`, in metres. Raises InputError if it is outside the bounds."""
        goal = as_vector(goal, "goal")
        if (goal < self._bounds[0]).any() or (goal > self._bounds[1]).any():
            raise InputError(f"the goal {goal.tolist()} is outside the bounds")
        self._goal, self.status = goal, "looking"
        self._nearest, self._progress_tick, self._visit_tick = math.inf, self._tick, self._tick
        if self._began is not None:
            self._ranking.visited.clear()

    def observe(self, scan: Scan, t: float) -> None:
        """Take a `scan` that was taken at `t` seconds. A replan reads only the newest of each sensor.

        Raises:
            InputError: `scan` is not a `Scan`, or `t` is not finite.
        """
        if not isinstance(scan, Scan):
            raise InputError(f"observe takes a Scan, not {type(scan).__name__}")
        as_finite(t, "t")
        self._scans[scan.sensor], self._has_new_input = scan, True

    def update(self, t: float, position: ArrayLike, velocity: ArrayLike, yaw: float) -> Setpoint:
        """Return the setpoint for a moment in time, and replan if that is due.

        The reference starts from the first state that is given. Later states do not move it, since tracking
        is left to the controller.

        Args:
            t: The time in seconds, from any origin.
            position: The vehicle's estimated position, (3,) in metres.
            velocity: Its estimated velocity, (3,) in m/s.
            yaw: Its estimated heading, in radians.

        Raises:
            InputError: Time ran backwards, or a value is malformed or not finite.
        """
        t, yaw = as_finite(t, "t"), as_finite(yaw, "yaw")
        position, velocity = as_vector(position, "position"), as_vector(velocity, "velocity")
        if t < self._time:
            raise InputError(f"time ran backwards, from {self._time:g} s to {t:g} s")
        if self._began is None:
            self._begin(position, velocity, yaw)
            self._began = t
        self._time, tick = t, int((t - self._began) * TICK_HZ + 1e-6)
        for _ in range(min(tick - self._tick, self._heading.full_turn_ticks)):
            self._heading.turn(self._wanted_yaw)
        self._tick = tick
        if tick >= self._next_plan:
            self._next_plan = tick + REPLAN_TICKS
            self._replan()
        position, velocity, acceleration, jerk = self._row().reshape(4, 3)
        since = max(t - self._began - tick / TICK_HZ, 0.0)
        return Setpoint(
            position + since * (velocity + since / 2 * acceleration),
            velocity + since * acceleration,
            acceleration,
            self._heading.yaw + since * self._heading.rate,
            jerk,
            self._heading.rate,
        )

    def _begin(self, position: Array, velocity: Array, yaw: float) -> None:
        self._heading, self._frames.keep_out = Heading(yaw, self.yaw_rate_max), KeepOut(self.keep_out)
        self._safety = Safety(
            self._frames, self._bounds, self._radius, self._clearance, self._limits, position
        )
        self._ranking = Ranking(self._frames, self._safety, self._limits)
        found = self._limits._replace(
            speed=min(math.hypot(*velocity), MAX_BRAKING_S * self._limits.acceleration)
        )
        self._rows = _primitive(np.concatenate([position, velocity, np.zeros(6)]), np.zeros(4), found)

    def _row(self) -> Array:
        return self._rows[min(self._tick - self._first_tick, len(self._rows) - 1)]

    def _replan(self) -> None:
        """Change to the best safe primitive. If none is safe, the last one goes on to its stop."""
        if self._has_new_input:
            self._frames.add(*self._scans.values())
            self._has_new_input = False
        state = self._row()
        if self._goal is None or self._has_ended(state, self._goal):
            self._wanted_yaw = None
            return
        clearance = self._safety.clearance_from(state[:3])
        targets = self._ranking.best_first(state, self._heading.yaw, self._goal, clearance)
        self._wanted_yaw = bearing(targets[0, :3] - state[:3]) if len(targets) > 1 else self._heading.yaw + 1
        self.status = "flying" if state[3:].any() else "looking"
        for target in targets[:-1][:MOST_TRIED]:
            rows = _primitive(state, target, self._limits)
            if self._safety.allows(rows, clearance):
                self._rows, self._first_tick, self.status = rows, self._tick, "flying"
                return

    def _has_ended(self, state: Array, goal: Array) -> bool:
        """Record the progress made, and return whether the goal has been reached or given up.

        The status says so only once the vehicle is at rest.
        """
        left = math.dist(state[:3], goal)
        if left < self._nearest - PROGRESS_M:
            self._nearest, self._progress_tick, self._visit_tick = left, self._tick, self._tick
        arrives = math.dist(self._rows[-1, :3], goal) <= ARRIVED_M
        if arrives or self._tick - self._progress_tick > self._patience:
            if not state[3:].any():
                self.status = "arrived" if arrives else "no_path"
            return True
        if self._tick - self._visit_tick >= VISIT_TICKS:
            self._ranking.visited.append(state[:3].copy())
            self._visit_tick = self._tick
        return False


def _primitive(state: Array, target: Array, limits: Limits) -> Array:
    ticks = CHASE_TICKS + math.ceil(braking_seconds(limits) * TICK_HZ)
    return rollouts(state, target[None], limits, 1 / TICK_HZ, CHASE_TICKS, ticks)[0]
