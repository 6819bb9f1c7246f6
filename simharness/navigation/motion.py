"""Trajectories sampled for flight, and the yaw that goes with them.

Time is counted in ticks, of which there are `TICK_HZ` in a second. A row is the position, velocity,
acceleration and jerk at one tick, (12,) in SI units.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory import Trajectory

TICK_HZ = 120
YAW_ACCELERATION, YAW_GAIN = 8.0, 5.0  # rad/s² and 1/s
NO_BALLS = np.empty((0, 4))

Kind = Literal["onward", "stop", "emergency", "take_off", "landing"]


class Motion(NamedTuple):
    """A trajectory that ends at rest, with its samples and its purpose."""

    kind: Kind
    """Its purpose. An `onward` motion follows the route, and an `emergency` one is evasive."""
    trajectory: Trajectory
    rows: Array
    """The position, velocity, acceleration and jerk at each tick, (K, 12)."""
    corridor: Array = NO_BALLS
    """The balls of free space that hold it, as (M, 4) centres and radii. They are only for the record."""
    passes: tuple[float, ...] = ()
    """The time from its start at which it reaches each of the next targets, in seconds."""
    branch: int = 0
    """The row at which its backup trajectory begins. From there it only brakes."""

    @classmethod
    def of(cls, kind: Kind, trajectory: Trajectory) -> "Motion":
        """Sample `trajectory` at every tick, and return it as a motion of the given `kind`."""
        return cls(kind, trajectory, sampled(trajectory))

    @property
    def is_rest(self) -> bool:
        """Whether it only holds one position."""
        return len(self.rows) == 1

    def after(self, ticks: int) -> "Motion":
        """Return what is left of it once `ticks` ticks have been flown."""
        if ticks >= len(self.rows) - 1:
            return Motion.of("stop", Trajectory.hold(self.rows[-1, :3], 0.0))
        seconds = ticks / TICK_HZ
        rest, passes = self.trajectory.since(seconds), tuple(t - seconds for t in self.passes if t > seconds)
        return Motion(self.kind, rest, self.rows[ticks:], self.corridor, passes, max(self.branch - ticks, 0))


def sampled(trajectory: Trajectory) -> Array:
    """Return the rows of `trajectory` at each tick, (K, 12). The last is its end, exactly at rest."""
    times = np.arange(math.ceil(trajectory.duration * TICK_HZ) + 1) / TICK_HZ
    rows = np.hstack([trajectory(times, derivative) for derivative in range(4)])
    rows[-1, 3:] = 0
    return rows


def leading(good: Array) -> int:
    """Return how many of the (N,) booleans in `good` are true before the first that is false."""
    return int(np.append(good, False).argmin())


def bearing(offset: Array) -> float | None:
    """Return the yaw in radians along a (3,) `offset`, or None if that is within 5 cm of the vertical."""
    return math.atan2(offset[1], offset[0]) if math.hypot(*offset[:2]) > 0.05 else None


class Heading:
    """A yaw reference that turns smoothly towards a wanted heading. It is never wrapped.

    Args:
        yaw: The first heading, in radians.
        rate_max: The limit on the yaw rate, in rad/s.

    Attributes:
        yaw: The present heading, in radians.
        rate: The present yaw rate, in rad/s.
        full_turn_ticks: The number of ticks that one whole turn takes.
    """

    def __init__(self, yaw: float, rate_max: float = 2.5) -> None:
        self.yaw, self.rate, self._rate_max = yaw, 0.0, rate_max
        self.full_turn_ticks = round((math.tau / rate_max + 0.2) * TICK_HZ)

    def error_to(self, wanted: float | None) -> float:
        """Return the angle in radians from the yaw to `wanted`, the short way round, or 0 for None."""
        return 0.0 if wanted is None else math.remainder(wanted - self.yaw, math.tau)

    def turn(self, wanted: float | None) -> tuple[float, float]:
        """Turn for one tick towards `wanted`, in radians, and return the new yaw and its rate.

        With None, the turn slows to a stop.
        """
        rate = min(max(YAW_GAIN * self.error_to(wanted), -self._rate_max), self._rate_max)
        change = YAW_ACCELERATION / TICK_HZ
        self.rate += min(max(rate - self.rate, -change), change)
        self.yaw += self.rate / TICK_HZ
        return self.yaw, self.rate
