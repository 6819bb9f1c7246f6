"""`task=navigate`: no survey. A navigator gets frames and the estimated state, and gives setpoints."""

import math
import time
from contextlib import closing

import numpy as np

from simharness import metrics
from simharness.core.airframe import CONTROL_HZ
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.metrics.motion import compute_metrics, conduct_metrics, outside
from simharness.navigation.check import has_arrived
from simharness.navigation.plugin import as_row
from simharness.sim.pilot import Pilot
from simharness.tasks.entrants import Entrant
from simharness.tasks.experiment import Experiment
from simharness.tasks.flying import Flier
from simharness.tasks.map_history import MapHistory
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.pads import resting_goal
from simharness.tasks.replay_log import ReplayLog

STRAY_M = 0.5  # this far outside the bounds, the vehicle has left the course


def navigate(experiment: Experiment, outcome: Outcome, pilot: Pilot, entrant: Entrant) -> None:
    if experiment.keep_replay:
        outcome.replay = ReplayLog(MapHistory(experiment.world, outcome.mapper), experiment.sensor.max_range)
    flight = _Flight(experiment, pilot, entrant, outcome.replay)
    with closing(entrant):
        try:
            flight.run()
        except TaskFailedError:
            entrant.score_map()
            raise
        finally:
            flight.report(outcome)
        entrant.score_map()


def time_allowed(experiment: Experiment) -> float:
    """By default, a minute and ten times what the route, or the world's diagonal, takes at full speed."""
    world = experiment.world
    length = max(
        metrics.path_length([world.start, *world.via, world.goal]), metrics.path_length(world.bounds)
    )
    return experiment.task.timeout_s or 60 + 10 * length / experiment.limits.v_max


class _Flight:
    """The loop that every navigator flies, timed from outside. Time is counted in control steps."""

    def __init__(
        self, experiment: Experiment, pilot: Pilot, entrant: Entrant, replay: ReplayLog | None
    ) -> None:
        self._replay = replay
        self._experiment, self._pilot, self._entrant, self._flier = experiment, pilot, entrant, Flier(pilot)
        self._flier.begin_log()
        self._goal = resting_goal(experiment.world, experiment.pads, experiment.vehicle.radius)
        self._step = self._dropped_frames = 0
        self._busy_until = 0.0
        self._arrival_s: float | None = None
        self._observe_seconds: list[float] = []
        self._update_seconds: list[float] = []

    def run(self) -> None:
        stride, allowed = CONTROL_HZ // self._experiment.sensor.rate_hz, time_allowed(self._experiment)
        goal = self._experiment.world.goal
        whole = closest = math.dist(self._experiment.world.start, goal)
        with self._experiment.progress("Navigating", whole) as advance:
            while not self._has_arrived():
                left = math.dist(self._pilot.estimated_position, goal)
                if self._step >= allowed * CONTROL_HZ:
                    remaining = f"{left:.1f} m from the goal after {allowed:.0f} s"
                    raise TaskFailedError("timeout", f"still {remaining}; task.timeout_s allows more")
                self._observe()
                for _ in range(stride):
                    self._control()
                advance(closest - (closest := min(closest, left)))

    def _has_arrived(self) -> bool:
        """Whatever a navigator says, the vehicle must be there."""
        return self._arrival_s is not None and self._entrant.has_arrived()

    def _observe(self) -> None:
        """There is one processor, so a frame that arrives while it is busy is lost."""
        if self._busy_until > self._step:
            self._dropped_frames += 1
            return
        frame = self._pilot.sense()
        if self._replay:
            self._replay.witness(frame, self._step / CONTROL_HZ)
        self._entrant.witness(frame)
        if self._experiment.on_scan:
            self._experiment.on_scan(frame.scan)
        began = time.perf_counter()
        self._entrant.navigator.observe(frame.scan, frame.time)
        self._charge(self._observe_seconds, time.perf_counter() - began)

    def _control(self) -> None:
        t, state = self._step / CONTROL_HZ, self._pilot.env.estimated_state
        position, velocity, yaw = state[:QUATERNION], state[VELOCITY:RATES], yaw_of(state)
        began = time.perf_counter()
        setpoint = self._entrant.navigator.update(t, position, velocity, yaw)
        self._charge(self._update_seconds, time.perf_counter() - began)
        if outside(position, self._experiment.world.bounds) > STRAY_M:
            raise TaskFailedError("out_of_bounds", f"the vehicle left the flight bounds at {shown(position)}")
        self._entrant.check(position, velocity)
        if not has_arrived(position, velocity, self._goal):
            self._arrival_s = None
        elif self._arrival_s is None:
            self._arrival_s = t
        self._flier.follow(as_row(setpoint)[None])
        self._step += 1

    def _charge(self, timings: list[float], seconds: float) -> None:
        timings.append(seconds)
        if self._experiment.task.latency == "measured":
            self._busy_until = max(self._busy_until, self._step) + seconds * CONTROL_HZ

    def report(self, outcome: Outcome) -> None:
        world, limits = self._experiment.world, self._experiment.limits
        self._flier.report(self._experiment, outcome)
        self._entrant.report()
        outcome.metrics |= compute_metrics(np.array(self._observe_seconds), np.array(self._update_seconds))
        if (flight := outcome.flight) is not None:
            outcome.metrics["plan/path_m"] = metrics.path_length(flight[:, 4:7])
            outcome.metrics |= conduct_metrics(flight, world.bounds, limits.v_max, limits.a_max)
        if self._arrival_s is not None and self._has_arrived():
            outcome.metrics["flight/arrival_s"] = self._arrival_s
        if self._experiment.task.latency == "measured":
            outcome.metrics["map/dropped_frames"] = self._dropped_frames
