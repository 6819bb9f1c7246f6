"""The reference of a flight that is planned a stretch at a time. Time is counted in ticks."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory import Trajectory

TICK_HZ = 120
AT_REST_MPS = 0.05  # an estimate's noise
LEAST_BRAKING_S = 0.3


class Stretch(NamedTuple):
    """A verified trajectory that ends at rest."""

    trajectory: Trajectory
    rows: Array
    """The trajectory, `sampled`."""
    corridor: Array
    passes: list[float]
    """The time at which it reaches each of the next targets."""


class Commitment(NamedTuple):
    """What will be flown unless a later stretch replaces it. It always ends at rest.

    It never changes, so a worker may read it while it is flown.
    """

    first: int
    rows: Array
    """Position to jerk at each tick from `first`, (K, 12)."""
    before: "Commitment | None" = None
    """What is flown until then."""

    @classmethod
    def braking(cls, tick: int, position: Array, velocity: Array, a_max: float) -> "Commitment":
        """A straight stop. The speed falls along a cubic, whose steepest slope is 1.5 times its mean."""
        speed = math.hypot(*velocity)
        if speed < AT_REST_MPS:
            return cls(tick, resting(position, 1))
        seconds = max(1.5 * speed / a_max, LEAST_BRAKING_S)
        coefficients = np.outer([0, 1, 0, -1 / seconds**2, 0.5 / seconds**3, 0, 0, 0], velocity)
        coefficients[0] = position
        return cls(tick, sampled(Trajectory(coefficients[None], [seconds])))

    def then(self, rows: Array, tick: int) -> "Commitment":
        """With `rows` from `tick` on. This one must have begun, since what came before it is let go."""
        return Commitment(tick, rows, Commitment(self.first, self.rows))

    def row(self, tick: int) -> Array:
        if tick < self.first and self.before is not None:
            return self.before.row(tick)
        return self.rows[min(tick - self.first, len(self.rows) - 1)]

    def at(self, now: float) -> Array:
        """Between ticks the rows are interpolated, which keeps them within the limits."""
        tick = math.floor(now)
        row = self.row(tick)
        return row if now == tick else row + (now - tick) * (self.row(tick + 1) - row)

    def rest_from(self, tick: int) -> Array:
        return self.rows[min(tick - self.first, len(self.rows) - 1) :]

    def rests_at(self, tick: int) -> bool:
        return tick >= self.first + len(self.rows)


def sampled(trajectory: Trajectory) -> Array:
    """Position to jerk at each tick, (K, 12). The last row is the end, exactly at rest."""
    times = np.arange(math.ceil(trajectory.duration * TICK_HZ) + 1) / TICK_HZ
    rows = np.hstack([trajectory(times, derivative) for derivative in range(4)])
    rows[-1, 3:] = 0
    return rows


def resting(position: Array, ticks: int) -> Array:
    return np.tile([*position, *np.zeros(9)], (ticks, 1))
