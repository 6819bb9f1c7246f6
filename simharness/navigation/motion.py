"""Trajectories sampled for flight, and the heading. Time is counted in ticks."""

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
    """A trajectory that ends at rest, with its purpose."""

    kind: Kind
    trajectory: Trajectory
    rows: Array
    """Position to jerk at each tick, (K, 12)."""
    corridor: Array = NO_BALLS
    """The balls that hold it, (M, 4), for the record."""
    passes: tuple[float, ...] = ()
    """The time in seconds at which it reaches each of the next targets."""
    branch: int = 0
    """The row at which its backup trajectory begins. From there it only brakes."""

    @classmethod
    def of(cls, kind: Kind, trajectory: Trajectory) -> "Motion":
        """The trajectory, sampled."""
        return cls(kind, trajectory, sampled(trajectory))

    @property
    def is_rest(self) -> bool:
        """Whether it holds one position."""
        return len(self.rows) == 1

    def after(self, ticks: int) -> "Motion":
        """What is left once so many ticks have been flown."""
        if ticks >= len(self.rows) - 1:
            return Motion.of("stop", Trajectory.hold(self.rows[-1, :3], 0.0))
        seconds = ticks / TICK_HZ
        rest, passes = self.trajectory.since(seconds), tuple(t - seconds for t in self.passes if t > seconds)
        return Motion(self.kind, rest, self.rows[ticks:], self.corridor, passes, max(self.branch - ticks, 0))


def sampled(trajectory: Trajectory) -> Array:
    """Position to jerk at each tick, (K, 12). The last row is the end, exactly at rest."""
    times = np.arange(math.ceil(trajectory.duration * TICK_HZ) + 1) / TICK_HZ
    rows = np.hstack([trajectory(times, derivative) for derivative in range(4)])
    rows[-1, 3:] = 0
    return rows


def leading(good: Array) -> int:
    """How many of the (N,) booleans are true before the first that is false."""
    return int(np.append(good, False).argmin())


def bearing(offset: Array) -> float | None:
    """The yaw in radians that faces along a (3,) offset; None if that is within 5 cm of the vertical."""
    return math.atan2(offset[1], offset[0]) if math.hypot(*offset[:2]) > 0.05 else None


class Heading:
    """A yaw that turns smoothly towards a wanted one, at up to `rate_max` rad/s. It is never wrapped."""

    def __init__(self, yaw: float, rate_max: float = 2.5) -> None:
        self.yaw, self.rate, self._rate_max = yaw, 0.0, rate_max
        self.full_turn_ticks = round((math.tau / rate_max + 0.2) * TICK_HZ)

    def error_to(self, wanted: float | None) -> float:
        """Radians from the yaw to `wanted`, the short way round."""
        return 0.0 if wanted is None else math.remainder(wanted - self.yaw, math.tau)

    def turn(self, wanted: float | None) -> tuple[float, float]:
        """The yaw and its rate one tick later."""
        rate = min(max(YAW_GAIN * self.error_to(wanted), -self._rate_max), self._rate_max)
        change = YAW_ACCELERATION / TICK_HZ
        self.rate += min(max(rate - self.rate, -change), change)
        self.yaw += self.rate / TICK_HZ
        return self.yaw, self.rate
