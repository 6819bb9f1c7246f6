"""The frames that mappers are measured on, side by side."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from simharness import planners, trajectory
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers.realigned import alignment_pose
from simharness.navigation.airspace import Airspace
from simharness.sim.pilot import CONTROL_HZ
from simharness.tasks.flying import Flier, first_bearing, sampled
from simharness.worlds.world import World


def flight_scans(config: RunConfig, world: World) -> Iterator[Scan]:
    """From a flight to the goal at the speed limit, where far more is new in each frame than in a survey."""
    limits, stride = config.limits, CONTROL_HZ // config.sensor.rate_hz
    airspace = Airspace(world.field, world.bounds, limits.clearance, None)
    plan = planners.create("bubblestar").plan(airspace, world.start, world.goal, limits.clearance)
    if plan.status != "success":
        raise InputError(f"{world.name}: there is no flight to measure: {plan.message}")
    rows = sampled(trajectory.optimize(plan.corridor, world.start, world.goal, limits.v_max, limits.a_max))
    with build_experiment(config, world).new_pilot() as pilot:
        pilot.reset(world.start, first_bearing(rows) or 0.0)
        flier = Flier(pilot, limits.yaw_rate)
        for step in range(0, len(rows), stride):
            yield pilot.sense().scan
            flier.fly_ahead(rows, step, stride)


def aligned(config: RunConfig, world: World, scans: Iterable[Scan]) -> list[Scan]:
    """As a mapper would get them under the config's `task.alignment`."""
    if not config.task.alignment:
        return list(scans)
    pose = alignment_pose(config.task.alignment, world.bounds.mean(axis=0))
    return [replace(scan, pose=pose @ scan.pose) for scan in scans]


def hits_only(scan: Scan) -> Scan:
    """Without the rays that met nothing: a grid traces them to full range, and other maps need not."""
    if scan.depth is None:
        return Scan.from_points(scan.points, scan.pose)
    return replace(scan, depth=np.where(scan.depth == np.inf, np.float32(np.nan), scan.depth))
