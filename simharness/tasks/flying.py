"""Flying a reference: its samples for the controller, where the camera points, and the log."""

import numpy as np

from simharness import metrics
from simharness.core.arrays import Array
from simharness.navigation.commitment import resting, sampled
from simharness.navigation.heading import FULL_TURN_TICKS as FULL_TURN_STEPS
from simharness.navigation.heading import Heading, bearing
from simharness.sim.pilot import CONTROL_HZ, Pilot
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.worlds.world import World

__all__ = ["FULL_TURN_STEPS", "Flier", "first_bearing", "resting", "sampled"]

LOOK_AHEAD_S = 0.5


def first_bearing(rows: Array) -> float | None:
    """Towards the first point of a reference that is half a metre away."""
    offsets = rows[:, :3] - rows[0, :3]
    return bearing(offsets[np.argmax(np.linalg.norm(offsets[:, :2], axis=1) > 0.5) or -1])


class Flier(Heading):
    """A pilot whose yaw turns smoothly towards a wanted heading, and who logs the flight when asked."""

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot.yaw)
        self.pilot = pilot
        self.log: list[Array] | None = None
        """Rows of position, the reference to acceleration, and its yaw."""

    def fly(self, rows: Array, heading: float | None) -> None:
        """One control step for each row of position to jerk, (K, 12)."""
        self.follow(np.hstack([rows, [self.turn(heading) for _ in rows]]))

    def follow(self, setpoints: Array) -> None:
        """The same with yaw and yaw rate given, (K, 14). Raises TaskFailedError on a collision."""
        positions = self.pilot.fly(setpoints)
        if self.log is not None:
            flown = setpoints[: len(positions)]
            self.log.append(np.hstack([positions, flown[:, :9], flown[:, 12:13]]))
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
