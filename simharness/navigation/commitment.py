"""The reference of a flight that is planned a stretch at a time. Time is counted in ticks."""

import math
from typing import Literal, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory import Trajectory

TICK_HZ = 120
AT_REST_MPS = 0.05  # an estimate's noise
LEAST_BRAKING_S = 0.3
NO_BALLS = np.empty((0, 4))

Kind = Literal["onwards", "stop", "emergency", "vertical"]


class Stretch(NamedTuple):
    """A trajectory that ends at rest. It is verified, unless `is_safe` says that it is only the least bad."""

    trajectory: Trajectory
    rows: Array
    """The trajectory, `sampled`."""
    corridor: Array = NO_BALLS
    passes: tuple[float, ...] = ()
    """The time at which it reaches each of the next targets."""
    branch: int = 0
    """The row from which it only brakes."""
    kind: Kind = "stop"
    is_safe: bool = True

    @classmethod
    def at_rest(cls, position: Array) -> "Stretch":
        return cls(Trajectory.hold(position, 0.0), resting(position, 1))


class Commitment(NamedTuple):
    """What will be flown unless a later stretch replaces it. It always ends at rest.

    It never changes, so a worker may read it while it is flown.
    """

    first: int
    stretch: Stretch
    before: "Commitment | None" = None
    """What is flown until `first`."""

    @classmethod
    def braking(cls, tick: int, position: Array, velocity: Array, a_max: float) -> "Commitment":
        """A straight stop. The speed falls along a cubic, whose steepest slope is 1.5 times its mean."""
        speed = math.hypot(*velocity)
        if speed < AT_REST_MPS:
            return cls(tick, Stretch.at_rest(position))
        seconds = max(1.5 * speed / a_max, LEAST_BRAKING_S)
        coefficients = np.outer([0, 1, 0, -1 / seconds**2, 0.5 / seconds**3, 0, 0, 0], velocity)
        coefficients[0] = position
        stop = Trajectory(coefficients[None], [seconds])
        return cls(tick, Stretch(stop, sampled(stop)))

    @property
    def rows(self) -> Array:
        """Position to jerk at each tick from `first`, (K, 12)."""
        return self.stretch.rows

    @property
    def lands(self) -> bool:
        return self.stretch.kind == "vertical" and self.rows[-1, 2] <= self.rows[0, 2]

    def then(self, stretch: Stretch, tick: int) -> "Commitment":
        """With `stretch` from `tick` on. This one must have begun, since what came before it is let go."""
        return Commitment(tick, stretch, Commitment(self.first, self.stretch))

    def row(self, tick: int) -> Array:
        if tick < self.first and self.before is not None:
            return self.before.row(tick)
        return self.rows[min(tick - self.first, len(self.rows) - 1)]

    def at(self, now: float) -> Array:
        """Between ticks the rows are interpolated, which keeps them within the limits."""
        tick = math.floor(now)
        row = self.row(tick)
        return row if now == tick else row + (now - tick) * (self.row(tick + 1) - row)

    def rest_from(self, tick: int) -> Stretch:
        stretch, flown = self.stretch, tick - self.first
        if flown >= len(stretch.rows) - 1:
            return Stretch.at_rest(stretch.rows[-1, :3])
        return stretch._replace(
            trajectory=_since(stretch.trajectory, flown / TICK_HZ),
            rows=stretch.rows[flown:],
            passes=tuple(t - flown / TICK_HZ for t in stretch.passes if t * TICK_HZ > flown),
            branch=max(stretch.branch - flown, 0),
        )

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


def _since(trajectory: Trajectory, time: float) -> Trajectory:
    ends = np.cumsum(trajectory.durations)
    piece = min(int(np.searchsorted(ends, time, side="right")), len(ends) - 1)
    terms = range(trajectory.coefficients.shape[1])
    local = time - (ends[piece] - trajectory.durations[piece])
    shift = [[math.comb(n, k) * local ** max(n - k, 0) for n in terms] for k in terms]
    coefficients = [shift @ trajectory.coefficients[piece], *trajectory.coefficients[piece + 1 :]]
    return Trajectory(coefficients, [max(ends[piece] - time, 0), *trajectory.durations[piece + 1 :]])
