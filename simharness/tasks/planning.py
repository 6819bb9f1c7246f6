"""`task=plan`: survey and map, plan once, fly, score."""

import time
from itertools import pairwise

import numpy as np

from simharness import metrics, trajectory
from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError
from simharness.core.seen import SeenSpace
from simharness.navigation.airspace import Airspace
from simharness.planners import Plan, Planner
from simharness.sim.pilot import Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.flying import Flier, first_bearing, resting, sampled
from simharness.tasks.map_file import stored_seen
from simharness.tasks.mapping import learns, report_updates, survey_and_score
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.worlds.world import World

STRIDE = 4  # control steps flown between choices of heading
SETTLE_STEPS = 180  # to stop and face the route before the logged flight


def plan_and_fly(experiment: Experiment, outcome: Outcome, pilot: Pilot, planner: Planner) -> None:
    if learns(outcome.mapper):
        survey_and_score(experiment, outcome, pilot)
    else:
        outcome.seen = stored_seen(outcome.built_mapper)
        report_updates(outcome)
    with experiment.progress("Planning", None):
        reference = _plan(experiment, outcome, planner)
    rows, flier = sampled(reference), Flier(pilot, experiment.limits.yaw_rate)
    pilot.hand_over(experiment.make_controller)
    flier.fly(resting(rows[0, :3], SETTLE_STEPS), first_bearing(rows))
    flier.begin_log()
    try:
        with experiment.progress("Flying", len(rows)) as advance:
            for step in range(0, len(rows), STRIDE):
                flier.fly_ahead(rows, step, STRIDE)
                advance(STRIDE)
    finally:
        flier.report(experiment, outcome)


def report_reference(
    world: World, outcome: Outcome, reference: trajectory.Trajectory, corridor: Array
) -> None:
    outcome.trajectory, outcome.corridor = reference, corridor
    outcome.metrics |= metrics.corridor_metrics(corridor)
    outcome.metrics["plan/duration_s"] = reference.duration
    outcome.metrics["plan/min_clearance_m"] = float(world.distance(sampled(reference)[:, :3]).min())


def _plan(experiment: Experiment, outcome: Outcome, planner: Planner) -> trajectory.Trajectory:
    world, limits = experiment.world, experiment.limits
    seen = outcome.seen if experiment.unknown == "blocked" else None
    airspace = Airspace(outcome.built_mapper, world.bounds, limits.clearance, seen, experiment.vehicle.radius)
    points = np.vstack([world.start, world.via, world.goal])
    plans: list[Plan] = []
    began = time.perf_counter()
    for ends in pairwise(points):
        plans.append(planner.plan(airspace, *ends, limits.clearance))
        elapsed_ms = 1e3 * (time.perf_counter() - began)
        outcome.metrics["plan/search_ms"] = elapsed_ms - sum(plan.uncharged_ms for plan in plans)
        outcome.metrics["plan/queries"] = sum(plan.queries for plan in plans)
        if plans[-1].status != "success":
            raise _explained(plans[-1], ends, outcome, seen, limits.clearance)
    outcome.path = np.concatenate([plans[0].path[:1], *(plan.path[1:] for plan in plans)])
    outcome.corridor = np.concatenate([plan.corridor for plan in plans])
    outcome.metrics["plan/path_m"] = metrics.path_length(outcome.path)
    outcome.metrics["plan/corridor_ms"] = sum(plan.corridor_ms for plan in plans)
    if met := [metrics.path_length(plan.path) < plan.target_m for plan in plans if plan.target_m is not None]:
        outcome.metrics["plan/target_met"] = float(all(met))
    optimizer = experiment.make_optimizer()
    began = time.perf_counter()
    try:
        reference = optimizer.optimize_route([p.corridor for p in plans], points, limits.v_max, limits.a_max)
    except InfeasibleError as error:
        raise TaskFailedError(
            "infeasible", next((p.message for p in plans if not len(p.corridor)), str(error))
        ) from error
    outcome.metrics["plan/optimize_ms"] = 1e3 * (time.perf_counter() - began)
    outcome.metrics["plan/total_ms"] = outcome.metrics["plan/search_ms"] + outcome.metrics["plan/optimize_ms"]
    outcome.metrics["plan/pieces"] = len(reference.durations)
    report_reference(world, outcome, reference, outcome.corridor)
    return reference


def _explained(
    plan: Plan, ends: tuple[Array, Array], outcome: Outcome, seen: SeenSpace | None, clearance: float
) -> TaskFailedError:
    """The planner cannot tell unseen space from an obstacle, but the user needs to."""
    if seen is None:
        return TaskFailedError(plan.status, plan.message)
    hint = "unknown=free allows flight through unseen space"
    if plan.status == "no_path":
        return TaskFailedError("no_path", f"{plan.message} ({hint})")
    point = ends[plan.status == "goal_blocked"]
    if outcome.built_mapper.distance(point)[0] < clearance:
        return TaskFailedError(plan.status, f"on the map, {plan.message}")
    return TaskFailedError("no_path", f"the survey did not see the space around {shown(point)}; {hint}")
