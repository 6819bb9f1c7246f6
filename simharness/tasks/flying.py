"""Flying a reference: its samples for the controller, where the camera points, and the log."""

import numpy as np

from simharness import metrics
from simharness.core.arrays import Array
from simharness.core.state import QUATERNION, RATES, VELOCITY
from simharness.metrics.motion import ride_metrics
from simharness.navigation.motion import Heading, bearing, sampled
from simharness.sim.pilot import CONTROL_HZ, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.pads import over_a_pad
from simharness.worlds.movers import gaps

__all__ = ["Flier", "first_bearing", "resting", "sampled"]

LOOK_AHEAD_S = 0.5


def resting(position: Array, ticks: int) -> Array:
    """Return `ticks` rows of position, velocity, acceleration and jerk, 12 wide, that hold a
    (3,) `position`.
    """
    return np.tile([*position, *np.zeros(9)], (ticks, 1))


def first_bearing(rows: Array) -> float | None:
    """Return the heading from the first of a reference's `rows` to the first that is half a metre away in
    plan.

    The last row stands in if none is that far. The result is in radians, or None for a vertical offset.
    """
    offsets = rows[:, :3] - rows[0, :3]
    return bearing(offsets[np.argmax(np.linalg.norm(offsets[:, :2], axis=1) > 0.5) or -1])


def _logged(estimates: Array, states: Array) -> Array:
    """The columns of state.csv after the time."""
    return np.hstack([estimates[:, :RATES], states[:, QUATERNION:VELOCITY]])


class Flier(Heading):
    """Flies references with a `pilot`, and logs the flight when asked.

    Its yaw turns smoothly towards a wanted heading, at up to `yaw_rate_max` rad/s.
    """

    def __init__(self, pilot: Pilot, yaw_rate_max: float) -> None:
        super().__init__(pilot.yaw, yaw_rate_max)
        self.pilot, self._began = pilot, 0.0
        pilot.env.solid_movers = False
        self._log: list[Array] | None = None
        """Rows of position, the reference to acceleration, its yaw, the estimate and the attitude."""

    def begin_log(self) -> None:
        """Begin the scored flight. Dynamic obstacles are solid only from now, as a survey
        cannot avoid them.
        """
        self._log, self._began, self.pilot.env.solid_movers = [], self.pilot.time, True
        self.pilot.env.begin_scored_flight()

    def fly(self, rows: Array, heading: float | None) -> None:
        """Take a control step for each of the (K, 12) `rows` of position to jerk, turning towards `heading`.

        The heading is in radians, or None to stop turning. A collision raises TaskFailedError.
        """
        self.follow(np.hstack([rows, [self.turn(heading) for _ in rows]]))

    def follow(self, setpoints: Array) -> None:
        """Take a control step for each of the (K, 14) `setpoints`, which include the yaw and the yaw rate.

        A collision raises TaskFailedError.
        """
        positions = self.pilot.fly(setpoints)
        if self._log is not None:
            state = _logged(self.pilot.estimates, self.pilot.states)
            flown = setpoints[: len(positions)]
            self._log.append(np.hstack([positions, flown[:, :9], flown[:, 12:13], state[: len(flown)]]))
        if self.pilot.collided:
            env, position = self.pilot.env, self.pilot.position
            to_movers = gaps(position, env.traffic.capsules(env.time)).min(initial=np.inf)
            what = (
                "a mover" if env.solid_movers and to_movers < env.world.distance(position)[0] else "the world"
            )
            raise TaskFailedError("collision", f"the vehicle hit {what} at {shown(position)}")

    def fly_ahead(self, rows: Array, step: int, count: int) -> None:
        """Fly `count` of a reference's `rows` from the index `step`, facing where the
        reference will soon be.
        """
        ahead = rows[min(step + round(LOOK_AHEAD_S * CONTROL_HZ), len(rows) - 1), :3]
        self.fly(rows[step : step + count], bearing(ahead - rows[step, :3]))

    def report(self, experiment: Experiment, outcome: Outcome) -> None:
        """Put the log into `outcome`, with its scores against the mesh and the movers of the `experiment`."""
        if not self._log or not len(rows := np.concatenate(self._log)):
            return
        pilot, world = self.pilot, experiment.world
        if pilot.collided:  # a row holds the start of a step, so add the moment of contact
            state = _logged(pilot.env.estimated_state[None], pilot.env.state[None])[0]
            rows = np.vstack([rows, [*pilot.position, *rows[-1, 3:13], *state]])
        times, flown = np.arange(len(rows)) / CONTROL_HZ, rows[:, :3]
        capsules = pilot.env.traffic.capsules(self._began + times)
        outcome.flight, outcome.yaw = np.column_stack([times, rows[:, :12]]), rows[:, 12]
        outcome.flight_began_s = np.array([self._began])
        outcome.state = np.column_stack([times, rows[:, 13:]])
        outcome.clearance = np.minimum(
            world.distance(flown), gaps(flown, capsules).min(axis=1, initial=np.inf)
        )
        ids = np.tile(np.arange(capsules.shape[1]), len(times))
        outcome.movers = np.column_stack([np.repeat(times, capsules.shape[1]), ids, capsules.reshape(-1, 5)])
        outcome.metrics |= metrics.flight_metrics(outcome.flight, outcome.clearance)
        if world.keep_out:
            outcome.keep_out = world.keep_out.rows
            outcome.metrics["flight/keep_out_s"] = float(
                (world.keep_out.distance(flown) == 0).sum() / CONTROL_HZ
            )
        to_hull = outcome.clearance - experiment.vehicle.radius
        to_hull[over_a_pad(world, experiment.pads, flown)] = np.inf
        outcome.metrics |= ride_metrics(outcome.flight, rows[:, 13:16], to_hull, world.goal, pilot.collided)
