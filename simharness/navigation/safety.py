"""May this be flown? `check` is the one answer, and a `Commitment` is made of its verdicts alone."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.navigation.belief import Belief
from simharness.navigation.config import Config
from simharness.navigation.manoeuvres import MAX_SINK
from simharness.navigation.motion import TICK_HZ, Motion

ROUNDING = 1.01  # on the limits, which an optimiser meets only so closely
ROTOR_TICKS = 5  # about the lag of a rotor, which smooths over anything briefer


class Verdict(NamedTuple):
    """What `check` found. A clearance margin is the distance in metres beyond what is owed."""

    motion: Motion
    static: Array
    """At each row, the clearance margin to the map, unknown space and the bounds, (K,)."""
    moving: Array
    """The same to the moving obstacles."""
    is_feasible: Array
    """Which rows keep to the vehicle's limits, (K,)."""
    is_good: Array
    """Which do that, and keep both margins to within the tolerance."""

    @property
    def is_safe(self) -> bool:
        """Whether it passed. Anything else that is flown counts in `plan/unsafe_s`."""
        return bool(self.is_good.all())


def check(motion: Motion, config: Config, belief: Belief | None, first: int = 0) -> Verdict:
    """Check a motion against the map, unknown space, moving obstacles and the vehicle's limits.

    Args:
        motion: What would be flown. The vehicle then stays at its end.
        config: The limits and the tolerance.
        belief: What is known. With None, only a motion that holds still passes.
        first: The tick at which it would begin, counted from the time on which `belief` is centred.
    """
    rows, points = motion.rows, motion.rows[:, :3]
    if belief is None:
        static = moving = np.full(len(rows), 0.0 if motion.is_rest else -np.inf)
    else:
        moving = belief.movers.margins(points, (first + np.arange(len(rows))) / TICK_HZ)
        is_vertical = motion.kind in ("take_off", "landing")
        static = belief.margins_over_ground(points) if is_vertical else belief.margins(points)
    if motion.kind == "emergency":
        is_feasible = within_limits(rows, config, config.a_emergency)
    else:
        is_feasible = within_limits(rows, config, config.a_max) & _tilts_smoothly(rows, config)
    is_clear = np.minimum(static, moving) >= -config.tolerance
    return Verdict(motion, static, moving, is_feasible, is_feasible & is_clear)


def within_limits(rows: Array, config: Config, a_max: float) -> Array:
    """Which of (..., K, 12) rows keep to the limits on speed, acceleration, thrust and tilt rate.

    A motion that begins past a limit may not go further past it.
    """
    velocity, acceleration, jerk = rows[..., 3:6], rows[..., 6:9], rows[..., 9:]
    thrust = acceleration + np.array([0, 0, GRAVITY])
    speed, push, lift, jolt = (np.sqrt(np.vecdot(one, one)) for one in (velocity, acceleration, thrust, jerk))
    swing = np.sqrt(np.maximum((lift * jolt) ** 2 - np.vecdot(thrust, jerk) ** 2, 0))  # |thrust × jerk|
    # Below the thrust of a hover the rotors have less torque to spare, so the same tilt rate asks more.
    tilt_rate = swing / np.maximum(lift**2 * np.sqrt(np.minimum(lift / GRAVITY, 1)), 1e-9)
    sink = -acceleration[..., 2]
    used = np.stack([speed, push, lift, tilt_rate, sink], axis=-1)
    limits = config.v_max, a_max, config.thrust_max, config.tilt_rate_max, MAX_SINK
    return np.asarray((used <= ROUNDING * np.maximum(limits, used[..., :1, :])).all(axis=-1))


def _tilts_smoothly(rows: Array, config: Config) -> Array:
    """Which of (K, 12) rows, a tick apart, keep to the limit on the tilt's angular acceleration.

    Past it the rotors saturate. Their torque to spare grows with the thrust, up to half of their range.
    """
    thrust = rows[:, 6:9] + np.array([0, 0, GRAVITY])
    lift = np.sqrt(np.vecdot(thrust, thrust))
    rates = np.cross(thrust, rows[:, 9:]) / np.maximum(lift[:, None] ** 2, 1e-9)
    changes = rates - rates[np.maximum(np.arange(len(rows)) - ROTOR_TICKS, 0)]
    allowed = config.tilt_acceleration_radps2 * np.minimum(lift / GRAVITY, 2) * ROTOR_TICKS / TICK_HZ
    return np.asarray(np.vecdot(changes, changes) <= allowed**2)


class Commitment(NamedTuple):
    """The committed trajectory: what is flown from tick `first` unless a later one replaces it.

    It always ends at rest. It never changes, so the worker may read it while it is flown.
    """

    verdict: Verdict
    first: int
    goal: object = None
    """The goal for which it was made."""
    before: "Commitment | None" = None
    """What is flown until `first`."""

    @property
    def motion(self) -> Motion:
        """The motion that was checked."""
        return self.verdict.motion

    def then(self, verdict: Verdict, tick: int, goal: object) -> "Commitment":
        """With another motion from `tick` on. This one must have begun, since its predecessor is let go."""
        return Commitment(verdict, tick, goal, self._replace(before=None))

    def row(self, tick: int) -> Array:
        """Position to jerk at a tick, (12,)."""
        if tick < self.first and self.before is not None:
            return self.before.row(tick)
        rows = self.motion.rows
        return rows[min(tick - self.first, len(rows) - 1)]

    def at(self, now: float) -> Array:
        """The same between two ticks. Interpolation keeps it within the limits."""
        row = self.row(tick := math.floor(now))
        return row if now == tick else row + (now - tick) * (self.row(tick + 1) - row)

    def rests_at(self, tick: int) -> bool:
        """Whether it has ended by this tick."""
        return tick >= self.first + len(self.motion.rows) - 1
