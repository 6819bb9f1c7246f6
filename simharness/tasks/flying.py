"""Flying a reference: its samples for the controller, where the camera points, and the log."""

import math

import numpy as np

from simharness import metrics
from simharness.core.arrays import Array
from simharness.sim.pilot import CONTROL_HZ, Pilot
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.trajectory import Trajectory
from simharness.worlds.world import World

MAX_YAW_RATE, MAX_YAW_ACCELERATION, YAW_GAIN = 2.5, 8.0, 5.0
LOOK_AHEAD_S = 0.5
LEAST_SIGHT_M = 0.05  # a nearer target gives no direction to look in
FULL_TURN_STEPS = round((2 * math.pi / MAX_YAW_RATE + 0.2) * CONTROL_HZ)


def sampled(trajectory: Trajectory) -> Array:
    """Position to jerk at each control step, (K, 12). The last row is the end, exactly at rest."""
    times = np.arange(math.ceil(trajectory.duration * CONTROL_HZ) + 1) / CONTROL_HZ
    rows = np.hstack([trajectory(times, derivative) for derivative in range(4)])
    rows[-1, 3:] = 0
    return rows


def resting(position: Array, steps: int) -> Array:
    return np.tile([*position, *np.zeros(9)], (steps, 1))


def bearing(offset: Array) -> float | None:
    return math.atan2(offset[1], offset[0]) if math.hypot(*offset[:2]) > LEAST_SIGHT_M else None


def first_bearing(rows: Array) -> float | None:
    """Towards the first point of a reference that is half a metre away."""
    offsets = rows[:, :3] - rows[0, :3]
    return bearing(offsets[np.argmax(np.linalg.norm(offsets[:, :2], axis=1) > 0.5) or -1])


class Flier:
    """A pilot whose yaw turns smoothly towards a wanted heading, and who logs the flight when asked."""

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self.yaw, self._yaw_rate = pilot.yaw, 0.0
        self.log: list[Array] | None = None
        """Rows of position, the reference to acceleration, and its yaw."""

    def error_to(self, heading: float | None) -> float:
        return 0.0 if heading is None else math.remainder(heading - self.yaw, math.tau)

    def fly(self, rows: Array, heading: float | None) -> None:
        """One control step for each of the (K, 12) rows. Raises TaskFailedError on a collision."""
        yaws = np.array([self._turn(heading) for _ in rows])
        positions = self.pilot.fly(np.hstack([rows, yaws]))
        if self.log is not None:
            self.log.append(np.hstack([positions, rows[: len(positions), :9], yaws[: len(positions), :1]]))
        if self.pilot.collided:
            raise TaskFailedError("collision", f"the vehicle hit the world at {shown(self.pilot.position)}")

    def fly_ahead(self, rows: Array, step: int, count: int) -> None:
        """Fly `count` rows from `step`, looking at where the reference will soon be."""
        ahead = rows[min(step + round(LOOK_AHEAD_S * CONTROL_HZ), len(rows) - 1), :3]
        self.fly(rows[step : step + count], bearing(ahead - rows[step, :3]))

    def report(self, world: World, outcome: Outcome) -> None:
        """Put the log, and its scores against the true mesh, into `outcome`."""
        if not self.log or not len(rows := np.concatenate(self.log)):
            return
        if self.pilot.collided:  # a row holds the start of a step, so add the moment of contact
            rows = np.vstack([rows, [*self.pilot.position, *rows[-1, 3:]]])
        outcome.flight = np.column_stack([np.arange(len(rows)) / CONTROL_HZ, rows[:, :12]])
        outcome.yaw, outcome.clearance = rows[:, 12], world.distance(rows[:, :3])
        outcome.metrics |= metrics.flight_metrics(outcome.flight, outcome.clearance)

    def _turn(self, heading: float | None) -> tuple[float, float]:
        wanted = min(max(YAW_GAIN * self.error_to(heading), -MAX_YAW_RATE), MAX_YAW_RATE)
        change = MAX_YAW_ACCELERATION / CONTROL_HZ
        self._yaw_rate += min(max(wanted - self._yaw_rate, -change), change)
        self.yaw += self._yaw_rate / CONTROL_HZ
        return self.yaw, self._yaw_rate
