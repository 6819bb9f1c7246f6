"""`task=plan`: survey and map, plan once, fly, score."""

import math
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simharness import metrics
from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError
from simharness.core.seen import SeenSpace
from simharness.navigation.airspace import Airspace, zones
from simharness.navigation.itinerary import Visit
from simharness.planners import Plan, Planner
from simharness.sim.pilot import CONTROL_HZ, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.flying import Flier, first_bearing, resting, sampled
from simharness.tasks.map_file import stored_seen
from simharness.tasks.mapping import learns, report_updates, survey_and_score
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.pads import resting_goal, vertical
from simharness.tasks.waypoints import WaypointLog
from simharness.trajectory import Trajectory
from simharness.worlds.world import World

STRIDE = 4  # control steps flown between choices of heading
SETTLE_STEPS = 180  # to stop and face the route before the logged flight
SETTLING_S = 1.0  # beyond half a turn at the yaw rate's limit, for a heading to be taken


class _Stay(NamedTuple):
    visit: Visit
    begins_s: float
    ends_s: float


def plan_and_fly(experiment: Experiment, outcome: Outcome, pilot: Pilot, planner: Planner) -> None:
    """Survey the world unless the map is complete already, plan once, and fly the trajectory.

    Args:
        experiment: The experiment.
        outcome: Holds the mapper, and receives the plan, the flight and the scores.
        pilot: The vehicle at its start.
        planner: The path planner.

    Raises:
        TaskFailedError: If there is no path or no trajectory, or the vehicle collides.
    """
    if learns(outcome.mapper):
        survey_and_score(experiment, outcome, pilot)
    else:
        outcome.seen = stored_seen(outcome.built_mapper)
        report_updates(outcome)
    log = WaypointLog(experiment.world, pilot)
    try:
        with experiment.progress("Planning", None):
            reference, stays = _planned(experiment, outcome, planner, log.itinerary.visits)
        _fly(experiment, outcome, pilot, sampled(reference), stays, log)
    finally:
        log.report(outcome)


def _fly(
    experiment: Experiment, outcome: Outcome, pilot: Pilot, rows: Array, stays: list[_Stay], log: WaypointLog
) -> None:
    flier, is_standing = (
        Flier(pilot, experiment.limits.yaw_rate),
        rows[0, 2] < experiment.airborne.start[2] - 1e-6,
    )
    pilot.hand_over(experiment.make_controller)
    flier.fly(resting(rows[0, :3], SETTLE_STEPS), None if is_standing else first_bearing(rows))
    flier.begin_log()
    try:
        with experiment.progress("Flying", len(rows)) as advance:
            for step in range(0, len(rows), STRIDE):
                if stays and step >= stays[0].begins_s * CONTROL_HZ:
                    stays[0].visit.arrival_s = stays[0].begins_s
                    flier.fly(rows[step : step + STRIDE], stays[0].visit.waypoint.yaw)
                    if step + STRIDE >= stays[0].ends_s * CONTROL_HZ:
                        stays[0].visit.status = "reached"
                        log.measure(stays.pop(0).visit, step / CONTROL_HZ)
                else:
                    flier.fly_ahead(rows, step, STRIDE)
                advance(STRIDE)
    finally:
        flier.report(experiment, outcome)


def report_reference(world: World, outcome: Outcome, reference: Trajectory, corridor: Array) -> None:
    """Put the `reference` trajectory and its (M, 4) `corridor` into `outcome`, scored against the `world`."""
    outcome.trajectory, outcome.corridor = reference, corridor
    outcome.metrics |= metrics.corridor_metrics(corridor)
    outcome.metrics["plan/duration_s"] = reference.duration
    outcome.metrics["plan/min_clearance_m"] = float(world.distance(sampled(reference)[:, :3]).min())


def _planned(
    experiment: Experiment, outcome: Outcome, planner: Planner, visits: list[Visit]
) -> tuple[Trajectory, list[_Stay]]:
    """Return the whole reference, and when it rests at each waypoint. An unreachable one is marked as
    skipped.
    """
    world, aloft, limits = experiment.world, experiment.airborne, experiment.limits
    legs, here, stays = _Legs(experiment, outcome, planner), aloft.start, []
    parts = vertical(world.start, here, limits.a_max)
    for visit in (visit for visit in visits if visit.status == "pending"):
        try:
            parts.append(legs.through(np.array([here, visit.waypoint.position])))
        except TaskFailedError as failure:
            visit.status, visit.message = "skipped", str(failure)
            continue
        here, begins = visit.waypoint.position, sum(part.duration for part in parts)
        turning = 0.0 if visit.waypoint.yaw is None else math.pi / limits.yaw_rate + SETTLING_S
        parts.append(Trajectory.hold(here, max(turning + visit.waypoint.dwell_s, 2 * STRIDE / CONTROL_HZ)))
        stays.append(_Stay(visit, begins, begins + parts[-1].duration))
    parts.append(legs.through(np.vstack([here, aloft.via, aloft.goal])))
    parts += vertical(
        aloft.goal, resting_goal(world, experiment.pads, experiment.vehicle.radius), limits.a_max
    )
    reference = Trajectory.join(parts)
    outcome.metrics["plan/total_ms"] = outcome.metrics["plan/search_ms"] + outcome.metrics["plan/optimize_ms"]
    outcome.metrics["plan/pieces"] = len(reference.durations)
    report_reference(world, outcome, reference, legs.corridor)
    return reference, stays


class _Legs:
    """Plans from rest to rest, and adds up what that costs."""

    def __init__(self, experiment: Experiment, outcome: Outcome, planner: Planner) -> None:
        world, self._limits, self._outcome, self._planner = (
            experiment.world,
            experiment.limits,
            outcome,
            planner,
        )
        self._seen = outcome.seen if experiment.unknown == "blocked" else None
        space = (
            outcome.built_mapper,
            world.bounds,
            self._limits.clearance,
            self._seen,
            experiment.vehicle.radius,
        )
        self._airspace, self._keep_out = Airspace(*space, solids=zones(world.keep_out)), world.keep_out
        self._make_optimizer, self._plans = experiment.make_optimizer, list[Plan]()

    @property
    def corridor(self) -> Array:
        return np.concatenate([plan.corridor for plan in self._plans])

    def through(self, points: Array) -> Trajectory:
        """Through (N, 3) points without stopping. Raises TaskFailedError."""
        limits, plans = self._limits, [self._searched(ends) for ends in pairwise(points)]
        self._note(self._plans + plans)
        optimizer, began = self._make_optimizer(), time.perf_counter()
        try:
            leg = optimizer.optimize_route(
                [plan.corridor for plan in plans], points, limits.v_max, limits.a_max
            )
        except InfeasibleError as error:
            message = next((plan.message for plan in plans if not len(plan.corridor)), str(error))
            raise TaskFailedError("infeasible", message) from error
        self._add("plan/optimize_ms", 1e3 * (time.perf_counter() - began))
        self._plans += plans
        return leg

    def _searched(self, ends: tuple[Array, Array]) -> Plan:
        clearance, began = self._limits.clearance, time.perf_counter()
        plan = self._planner.plan(self._airspace, *ends, clearance)
        self._add("plan/search_ms", 1e3 * (time.perf_counter() - began) - plan.uncharged_ms)
        self._add("plan/queries", plan.queries)
        if plan.status == "success":
            return plan
        if (
            plan.status != "no_path"
            and self._keep_out.distance(end := ends[plan.status == "goal_blocked"]) < clearance
        ):
            raise TaskFailedError(plan.status, f"{shown(end)} is within the clearance of a keep-out zone")
        raise _explained(plan, ends, self._outcome, self._seen, clearance)

    def _note(self, plans: list[Plan]) -> None:
        outcome = self._outcome
        outcome.path = np.concatenate([plans[0].path[:1], *(plan.path[1:] for plan in plans)])
        outcome.corridor = np.concatenate([plan.corridor for plan in plans])
        outcome.metrics["plan/path_m"] = metrics.path_length(outcome.path)
        outcome.metrics["plan/corridor_ms"] = sum(plan.corridor_ms for plan in plans)
        if met := [
            metrics.path_length(plan.path) < plan.target_m for plan in plans if plan.target_m is not None
        ]:
            outcome.metrics["plan/target_met"] = float(all(met))

    def _add(self, metric: str, amount: float) -> None:
        self._outcome.metrics[metric] = self._outcome.metrics.get(metric, 0) + amount


def _explained(
    plan: Plan, ends: tuple[Array, Array], outcome: Outcome, seen: SeenSpace | None, clearance: float
) -> TaskFailedError:
    """Say whether unknown space or an obstacle made a search fail, which the planner cannot tell apart."""
    if seen is None:
        return TaskFailedError(plan.status, plan.message)
    hint = "unknown=free allows flight through unseen space"
    if plan.status == "no_path":
        return TaskFailedError("no_path", f"{plan.message} ({hint})")
    point = ends[plan.status == "goal_blocked"]
    if outcome.built_mapper.distance(point)[0] < clearance:
        return TaskFailedError(plan.status, f"on the map, {plan.message}")
    return TaskFailedError("no_path", f"the survey did not see the space around {shown(point)}; {hint}")
