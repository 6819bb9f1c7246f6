"""`task=navigate`: no survey. The vehicle maps, replans and flies, with computing charged to its clock."""

import math
import time

import numpy as np

from simharness import metrics
from simharness.core.arrays import Array
from simharness.planners import Planner
from simharness.sim.pilot import CONTROL_HZ, Pilot
from simharness.tasks.commitment import Commitment
from simharness.tasks.experiment import Experiment
from simharness.tasks.flying import FULL_TURN_STEPS, Flier, bearing
from simharness.tasks.mapping import FlightMap
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.planning import report_reference
from simharness.tasks.replanning import Replanner

REPLAN_STEPS = 24  # five times a second
FACING_RAD = 0.15
LOOKS_PER_PLACE = 4  # before giving up
SAME_PLACE_M = 1.0
WIDER_EACH_LOOK_M = 0.05  # a route that could not be flown may have been a squeeze


def navigate(experiment: Experiment, outcome: Outcome, pilot: Pilot, planner: Planner) -> None:
    flight = _Navigation(experiment, outcome, pilot, planner)
    try:
        flight.run()
    except TaskFailedError:
        flight.map.score()
        raise
    finally:
        flight.report()
    flight.map.score()


def time_allowed(experiment: Experiment) -> float:
    """By default, a minute and ten times what the route, or the world's diagonal, takes at full speed."""
    world = experiment.world
    length = max(
        metrics.path_length([world.start, *world.via, world.goal]), metrics.path_length(world.bounds)
    )
    return experiment.task.timeout_s or 60 + 10 * length / experiment.limits.v_max


class _Navigation:
    """Time is counted in control steps."""

    def __init__(self, experiment: Experiment, outcome: Outcome, pilot: Pilot, planner: Planner) -> None:
        self.experiment, self.outcome = experiment, outcome
        self.map, self.flier = FlightMap(experiment, outcome), Flier(pilot)
        self.flier.log = []
        self.replanner = Replanner(experiment, planner, outcome.built_mapper, self.map.seen)
        self.commitment = Commitment(experiment.world.start)
        self.targets_left = len(experiment.world.via) + 1
        self.step = self.next_replan = self.turning_until = self.dropped_frames = self.late_replans = 0
        self.busy_until = 0.0
        self.stuck_at: list[Array] = []
        self.was_facing = False
        self.replan_seconds: list[float] = []

    def run(self) -> None:
        stride, allowed = CONTROL_HZ // self.experiment.sensor.rate_hz, time_allowed(self.experiment)
        goal = self.experiment.world.goal
        whole = closest = math.dist(self.experiment.world.start, goal)
        with self.experiment.progress("Navigating", whole) as advance:
            while self.targets_left > len(self.commitment.passes) or not self.commitment.rests_at(self.step):
                position = self.commitment.rows(self.step, 1)[0, :3]
                if self.step >= allowed * CONTROL_HZ:
                    remaining = f"{math.dist(position, goal):.1f} m from the goal after {allowed:.0f} s"
                    raise TaskFailedError("timeout", f"still {remaining}; task.timeout_s allows more")
                self._compute(position)
                turning = self.step < self.turning_until
                heading = (
                    self.flier.yaw + math.pi / 2 if turning else bearing(self.replanner.look_at - position)
                )
                self.flier.fly(self.commitment.rows(self.step, stride), heading)
                self.step += stride
                advance(closest - (closest := min(closest, math.dist(position, goal))))

    def _compute(self, position: Array) -> None:
        """One processor maps and plans, so a frame that arrives while it is busy is lost."""
        if self.busy_until > self.step:
            self.dropped_frames += 1
            return
        seconds = self.map.add(self.flier.pilot.sense())
        if self.step >= max(self.next_replan, self.turning_until):
            seconds += self._replan(position, seconds)
        if self.experiment.task.latency == "measured":
            self.busy_until = self.step + seconds * CONTROL_HZ

    def _replan(self, position: Array, mapping_seconds: float) -> float:
        """Plan for the state that the vehicle will be in after the delay. Returns the seconds taken."""
        task, replanner, commitment = self.experiment.task, self.replanner, self.commitment
        switch = self.step + math.ceil(task.delay_s * CONTROL_HZ - 1e-9)
        self.next_replan = max(self.step + REPLAN_STEPS, switch)
        while self.targets_left > 1 and commitment.passes and commitment.passes[0] <= switch:
            del commitment.passes[0]
            replanner.pass_target()
            self.targets_left -= 1
        work, began = (len(replanner.search_seconds), len(replanner.optimize_seconds)), time.perf_counter()
        stretch = replanner.replan(commitment.rest_from(switch))
        seconds = time.perf_counter() - began
        if work != (len(replanner.search_seconds), len(replanner.optimize_seconds)):
            self.replan_seconds.append(seconds)
        ready = self.step + math.ceil((mapping_seconds + seconds) * CONTROL_HZ) * (task.latency == "measured")
        if stretch is None and commitment.rests_at(self.step):
            self._look(position)
        elif stretch is not None and ready > switch and not commitment.rests_at(switch):
            self.late_replans += 1
        elif stretch is not None:
            commitment.switch_to(stretch, max(switch, ready))
            self.next_replan, self.was_facing = max(self.next_replan, ready), False
        return seconds

    def _look(self, position: Array) -> None:
        """At rest with nothing to fly. Facing the route may help; if it has not, look all around."""
        facing = abs(self.flier.error_to(bearing(self.replanner.look_at - position))) < FACING_RAD
        stuck, self.was_facing = facing and self.was_facing, facing
        if not stuck:
            return
        looks = sum(math.dist(place, position) < SAME_PLACE_M for place in self.stuck_at)
        if looks >= LOOKS_PER_PLACE:
            refusal = self.replanner.refusal
            reason = refusal.message if refusal else "no safe way on can be seen"
            status = "goal_blocked" if refusal and refusal.status == "goal_blocked" else "no_path"
            raise TaskFailedError(status, f"stopped at {shown(position)}: {reason}")
        self.stuck_at.append(position)
        self.replanner.start_afresh(position, looks * WIDER_EACH_LOOK_M)
        self.turning_until, self.was_facing = self.step + FULL_TURN_STEPS, False

    def report(self) -> None:
        outcome, replanner, world = self.outcome, self.replanner, self.experiment.world
        self.flier.report(world, outcome)
        outcome.path = replanner.first_path
        if outcome.flight is not None:
            report_reference(world, outcome, *self.commitment.flown(len(outcome.flight) - 1))
            outcome.metrics["plan/path_m"] = metrics.path_length(outcome.flight[:, 4:7])
        timings = {"search": replanner.search_seconds, "optimize": replanner.optimize_seconds}
        for name, seconds in {**timings, "total": self.replan_seconds}.items():
            if seconds:
                outcome.metrics[f"plan/{name}_ms"] = 1e3 * float(np.median(seconds))
        if self.replan_seconds:
            outcome.metrics["plan/total_p99_ms"] = 1e3 * float(np.percentile(self.replan_seconds, 99))
        outcome.metrics |= {"plan/replans": len(self.replan_seconds), "plan/queries": replanner.queries}
        outcome.metrics |= {"plan/searches": len(replanner.search_seconds), "plan/looks": len(self.stuck_at)}
        if self.experiment.task.latency == "measured":
            outcome.metrics |= {"map/dropped_frames": self.dropped_frames, "plan/late": self.late_replans}
