"""The safety check, and the committed trajectory.

`check` alone decides whether a motion is safe, and a `Commitment` is built only from its verdicts.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.navigation.belief import Belief
from simharness.navigation.config import Config
from simharness.navigation.manoeuvres import MAX_SINK
from simharness.navigation.motion import TICK_HZ, Motion

ROUNDING = 1.01  # the factor allowed on the limits, which an optimiser meets only approximately
ROTOR_TICKS = 5  # about the lag of a rotor, which smooths over anything briefer


class Verdict(NamedTuple):
    """A motion with what `check` found at each of its K rows.

    A clearance margin is the distance in metres beyond the required clearance. It is negative inside that.
    """

    motion: Motion
    static: Array
    """The clearance margin to the map, unknown space and the bounds, (K,)."""
    moving: Array
    """The clearance margin to the predicted dynamic obstacles, (K,)."""
    is_feasible: Array
    """Which rows keep to the vehicle's limits, (K,)."""
    is_good: Array
    """Which rows keep to the limits, and also keep both margins to within the tolerance, (K,)."""

    @property
    def is_safe(self) -> bool:
        """Whether every row is good. Time spent on any other motion counts in `plan/unsafe_s`."""
        return bool(self.is_good.all())


def check(motion: Motion, config: Config, belief: Belief | None, first: int = 0) -> Verdict:
    """Check a motion against the map, unknown space, dynamic obstacles and the vehicle's limits.

    Args:
        motion: What would be flown. The vehicle then stays at its end.
        config: The limits and the tolerance.
        belief: What is known. With None, only a motion that holds still passes.
        first: The tick at which it would begin, counted from the time on which `belief` is centred.

    Returns:
        The motion with its margins, and whether it is safe.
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
    """Return which rows keep to the limits on speed, acceleration, thrust, tilt rate and downward
    acceleration.

    A motion that begins past a limit may not go further past it.

    Args:
        rows: Position, velocity, acceleration and jerk along one or more motions, (..., K, 12).
        config: The limits.
        a_max: The limit of acceleration to use, in m/s².

    Returns:
        Booleans, (..., K).
    """
    velocity, acceleration, jerk = rows[..., 3:6], rows[..., 6:9], rows[..., 9:]
    thrust = acceleration + np.array([0, 0, GRAVITY])
    speed, acceleration_norm, thrust_norm, jerk_norm = (
        np.sqrt(np.vecdot(one, one)) for one in (velocity, acceleration, thrust, jerk)
    )
    # The norm of thrust × jerk.
    cross_norm = np.sqrt(np.maximum((thrust_norm * jerk_norm) ** 2 - np.vecdot(thrust, jerk) ** 2, 0))
    # Below the thrust of a hover the rotors have less torque to spare, so the same tilt rate asks more.
    tilt_rate = cross_norm / np.maximum(thrust_norm**2 * np.sqrt(np.minimum(thrust_norm / GRAVITY, 1)), 1e-9)
    sink = -acceleration[..., 2]
    used = np.stack([speed, acceleration_norm, thrust_norm, tilt_rate, sink], axis=-1)
    limits = config.v_max, a_max, config.thrust_max, config.tilt_rate_max, MAX_SINK
    return np.asarray((used <= ROUNDING * np.maximum(limits, used[..., :1, :])).all(axis=-1))


def _tilts_smoothly(rows: Array, config: Config) -> Array:
    """Return which of (K, 12) rows, a tick apart, keep to the limit on the tilt's angular acceleration.

    Past that limit the rotors saturate. The torque available grows with the thrust, up to half their range.
    """
    thrust = rows[:, 6:9] + np.array([0, 0, GRAVITY])
    thrust_norm = np.sqrt(np.vecdot(thrust, thrust))
    rates = np.cross(thrust, rows[:, 9:]) / np.maximum(thrust_norm[:, None] ** 2, 1e-9)
    changes = rates - rates[np.maximum(np.arange(len(rows)) - ROTOR_TICKS, 0)]
    allowed = config.tilt_acceleration_radps2 * np.minimum(thrust_norm / GRAVITY, 2) * ROTOR_TICKS / TICK_HZ
    return np.asarray(np.vecdot(changes, changes) <= allowed**2)


class Commitment(NamedTuple):
    """The committed trajectory, which is flown unless a later one replaces it.

    It always ends at rest. It is immutable, so the worker may read it while it is flown.
    """

    verdict: Verdict
    first: int
    """The tick at which its motion begins."""
    goal: object = None
    """The goal for which it was made."""
    before: "Commitment | None" = None
    """The commitment that is flown until `first`."""

    @property
    def motion(self) -> Motion:
        """The motion that was checked."""
        return self.verdict.motion

    def then(self, verdict: Verdict, tick: int, goal: object) -> "Commitment":
        """Return a commitment that changes to the motion of `verdict` at `tick`, on the way to `goal`.

        The present motion must have begun, since the one before it is dropped.
        """
        return Commitment(verdict, tick, goal, self._replace(before=None))

    def row(self, tick: int) -> Array:
        """Return the position, velocity, acceleration and jerk at `tick`, (12,)."""
        if tick < self.first and self.before is not None:
            return self.before.row(tick)
        rows = self.motion.rows
        return rows[min(tick - self.first, len(rows) - 1)]

    def at(self, now: float) -> Array:
        """Return the row at `now`, which may lie between two ticks. Linear interpolation keeps the limits."""
        row = self.row(tick := math.floor(now))
        return row if now == tick else row + (now - tick) * (self.row(tick + 1) - row)

    def rests_at(self, tick: int) -> bool:
        """Return whether the motion has ended by `tick`."""
        return tick >= self.first + len(self.motion.rows) - 1
