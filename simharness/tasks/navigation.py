"""`task=navigate`: no survey. A navigator gets frames and the estimated state, and gives setpoints."""

import math
from collections import deque
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from simharness import metrics
from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.metrics.motion import conduct_metrics, is_over_limit, outside
from simharness.navigation.check import has_arrived
from simharness.navigation.facts import Facts
from simharness.navigation.itinerary import TURNING_S, Visit
from simharness.navigation.plugin import PluginNavigator, RealTime, holding
from simharness.sim.pilot import Frame, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.exploration import Exploring, battery_s
from simharness.tasks.flying import Flier
from simharness.tasks.latency import Latency
from simharness.tasks.map_history import MapHistory
from simharness.tasks.method_under_test import create_navigator, facts_of
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.replanning import Replanning
from simharness.tasks.replay_log import ReplayLog
from simharness.tasks.waypoints import WaypointLog

STRAY_M = 0.5  # this far outside the bounds, the vehicle has left the course
LANDED_M = 0.06  # from the hull to the floor, which a map on a grid of 0.1 m may have 0.05 m too high
VIA_M = 0.5  # this near a via point, the navigator is given the next
FACING_RAD = math.radians(2.0)
ANSWER_S = 1.0


def navigate(experiment: Experiment, outcome: Outcome, pilot: Pilot) -> None:
    """Fly the navigator of an `experiment` with the `pilot`, and put the log and the scores into `outcome`.

    Raises:
        TaskFailedError: If the vehicle does not arrive. The outcome is filled in all the same.
    """
    if experiment.keep_replay:
        ranges = [sensor.max_range for sensor in experiment.sensors]
        outcome.replay = ReplayLog(MapHistory(experiment.world, outcome.mapper), ranges)
    facts = facts_of(experiment, pilot)
    with closing(create_navigator(experiment, outcome, pilot, facts)) as navigator:
        flight = _Flight(experiment, outcome, pilot, navigator, facts)
        try:
            flight.run()
        except TaskFailedError:
            if isinstance(navigator.wrapped, RealTime):
                navigator.wrapped.check_alive()
            flight.score_map()
            raise
        finally:
            flight.report()
        flight.score_map()


def time_allowed(experiment: Experiment) -> float:
    """Return the seconds of flight that an `experiment` allows.

    By default that is what `_leg_seconds` gives for the route, or for each leg between its waypoints.
    """
    if experiment.task.name == "explore":
        return battery_s(experiment)
    world = experiment.world
    legs = list(pairwise(world.route)) if world.waypoints else [world.route]
    staying = sum(TURNING_S + waypoint.dwell_s for waypoint in world.waypoints)
    return experiment.task.timeout_s or staying + sum(_leg_seconds(experiment, leg) for leg in legs)


def _leg_seconds(experiment: Experiment, points: ArrayLike) -> float:
    """A minute, and ten times what the (N, 3) points, or the world's diagonal, take at full speed."""
    length = max(metrics.path_length(points), metrics.path_length(experiment.world.bounds))
    return 60 + 10 * length / experiment.limits.v_max


class _Flight:
    """The loop that every navigator flies. It is judged by what the vehicle does, and not by what it says."""

    def __init__(
        self, experiment: Experiment, outcome: Outcome, pilot: Pilot, navigator: PluginNavigator, facts: Facts
    ) -> None:
        self._experiment, self._outcome, self._pilot, self._navigator = experiment, outcome, pilot, navigator
        self._ours = navigator.wrapped if isinstance(navigator.wrapped, Replanning) else None
        self._exploring = self._ours if isinstance(self._ours, Exploring) else None
        self._is_strict, self._targets = experiment.task.rules == "strict", list(facts.route)
        self._lands, self._waypoints = facts.lands, WaypointLog(experiment.world, pilot)
        self._given_s = 0.0
        state = pilot.env.estimated_state
        self._latency = Latency(experiment.task, navigator, holding(state[:QUATERNION], yaw_of(state)))
        self._flier, self._step = Flier(pilot, experiment.limits.yaw_rate), 0
        self._flier.begin_log()
        self._arrival_s: float | None = None
        self._flown_m = deque([0.0], maxlen=CONTROL_HZ + 1)  # the true distance so far, for a second back

    def run(self) -> None:
        stride, allowed = self._pilot.stride, time_allowed(self._experiment)
        goal, exploring = self._experiment.world.goal, self._exploring
        whole = closest = 1.0 if exploring else math.dist(self._experiment.world.start, goal)
        self._give_goal()
        with self._experiment.progress("Exploring" if exploring else "Navigating", whole) as advance:
            while not self._has_arrived():
                left = math.dist(self._pilot.estimated_position, goal)
                if self._step >= allowed * CONTROL_HZ:
                    end = "start" if exploring else "goal"
                    raise TaskFailedError(
                        "timeout", f"still {left:.1f} m from the {end} after {allowed:.0f} s"
                    )
                for sensor in self._pilot.due():
                    if self._latency.takes_frame(self._step):
                        self._latency.send(self._step, self._pilot.sense(sensor))
                for _ in range(stride):
                    self._control()
                advance(closest - (closest := min(closest, exploring.unknown_share if exploring else left)))

    def _give_goal(self) -> None:
        self._given_s = self._step / CONTROL_HZ
        if visit := self._waypoints.itinerary.current:
            self._navigator.set_goal(visit.waypoint.position, yaw=visit.waypoint.yaw)
        else:
            self._navigator.set_goal(self._targets[0], land=self._lands and len(self._targets) == 1)

    def _gave_up(self, t: float) -> bool:
        """Return whether the navigator gave up. Just after a new goal, its status may still be about the
        last.
        """
        is_stale = self._waypoints.itinerary.visits and self._given_s and t < self._given_s + ANSWER_S
        return self._navigator.says("status") == "no_path" and not is_stale

    def _visit(self, visit: Visit, t: float, state: Array) -> None:
        """A waypoint is skipped if the navigator gives it up, or takes longer than a whole flight may."""
        itinerary, waypoint, navigator = self._waypoints.itinerary, visit.waypoint, self._navigator
        wanted = waypoint.yaw if "yaw" in navigator.goal_options else None
        is_facing = wanted is None or abs(math.remainder(yaw_of(state) - wanted, math.tau)) < FACING_RAD
        allowed = _leg_seconds(self._experiment, [state[:QUATERNION], waypoint.position])
        if self._gave_up(t):
            itinerary.finish("skipped", navigator.says("message") or "the navigator gave it up")
        elif itinerary.step(
            t, has_arrived(state[:QUATERNION], state[VELOCITY:RATES], waypoint.position), is_facing
        ):
            self._waypoints.measure(visit, t)
        elif t > self._given_s + allowed + waypoint.dwell_s:
            itinerary.finish("skipped", f"it was not reached in {allowed:.0f} s")
        if itinerary.current is not visit:
            self._give_goal()

    def _is_at_the_goal(self, position: Array, velocity: Array) -> bool:
        """Judge arrival by the estimate. A landing's height is the true one, since it must stand on the
        floor.
        """
        goal, world = self._targets[0], self._experiment.world
        place = np.append(position[:2], goal[2]) if self._lands else position
        is_early = len(self._targets) > 1 or (self._exploring and self._exploring.status == "exploring")
        if is_early or not has_arrived(place, velocity, goal):
            return False
        return (
            not self._lands
            or world.distance(self._pilot.position)[0] <= self._experiment.vehicle.radius + LANDED_M
        )

    def _has_arrived(self) -> bool:
        """Under the default rules the built-in navigator flies on to rest, so that its
        trajectory is whole.
        """
        is_whole = self._is_strict or not self._ours or self._ours.status == "arrived"
        return self._arrival_s is not None and is_whole

    def _control(self) -> None:
        step, state = self._step, self._pilot.env.estimated_state
        self._outcome.log.now = t = step / CONTROL_HZ
        while frame := self._latency.arrived(step):
            self._observe(frame, t)
        if self._latency.may_update(step):
            with self._latency.timing("update", step):
                row = self._navigator.update(t, state)
            self._latency.answered(step, row)
        self._judge(t, state)
        before = self._pilot.position
        self._flier.follow(self._latency.setpoint(step)[None])
        self._step += 1
        if self._is_strict:
            self._check_speed(math.dist(before, self._pilot.position))

    def _observe(self, frame: Frame, t: float) -> None:
        if self._outcome.replay:
            self._outcome.replay.add_frame(frame, t)
        if self._ours:
            self._ours.map.watch(frame)
            self._ours.map.keep(frame)
        if self._experiment.on_scan:
            self._experiment.on_scan(replace(frame.scan, time=frame.time))
        with self._latency.timing("observe", self._step):
            self._navigator.observe(frame.scan, frame.time)

    def _judge(self, t: float, state: Array) -> None:
        position, velocity = state[:QUATERNION], state[VELOCITY:RATES]
        if outside(position, self._experiment.world.bounds) > STRAY_M:
            raise TaskFailedError("out_of_bounds", f"the vehicle left the flight bounds at {shown(position)}")
        if visit := self._waypoints.itinerary.current:
            return self._visit(visit, t, state)
        says = self._navigator.says
        if len(self._targets) > 1 and math.dist(position, self._targets[0]) <= VIA_M:
            del self._targets[0]
            self._give_goal()
        elif self._gave_up(t):
            status = "goal_blocked" if says("reason") == "goal_blocked" else "no_path"
            raise TaskFailedError(status, says("message") or f"the navigator gave up at {shown(position)}")
        if not self._is_at_the_goal(position, velocity):
            self._arrival_s = None
        elif self._arrival_s is None:
            self._arrival_s = t

    def _check_speed(self, moved_m: float) -> None:
        self._flown_m.append(self._flown_m[-1] + moved_m)
        speed, limit = self._flown_m[-1] - self._flown_m[0], self._experiment.limits.v_max
        if is_over_limit(speed, limit):
            message = f"the vehicle flew {speed:.2f} m in one second, and limits.v_max is {limit:g} m/s"
            raise TaskFailedError("over_limits", message)

    def score_map(self) -> None:
        if self._ours:
            self._ours.score()

    def report(self) -> None:
        world, limits, outcome = self._experiment.world, self._experiment.limits, self._outcome
        self._flier.report(self._experiment, outcome)
        self._waypoints.report(outcome)
        if (flight := outcome.flight) is not None:
            outcome.metrics["plan/duration_s"] = float(flight[-1, 0])
            outcome.metrics["plan/min_clearance_m"] = float(world.distance(flight[:, 4:7]).min())
            outcome.metrics["plan/path_m"] = metrics.path_length(flight[:, 4:7])
            outcome.metrics |= conduct_metrics(flight, world.bounds, limits.v_max, limits.a_max)
        if self._ours:
            self._ours.log.report()
        outcome.metrics |= self._latency.metrics()
        if self._arrival_s is not None and self._has_arrived():
            outcome.metrics["flight/arrival_s"] = self._arrival_s
        for name, series in outcome.log.values.items():
            outcome.metrics[f"log/{name}"] = float(np.mean(list(series.values())))
