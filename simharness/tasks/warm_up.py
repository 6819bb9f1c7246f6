"""Runs all compiled code once on throwaway objects, so that no timing includes compiling or loading it."""

from contextlib import suppress

import numpy as np

from simharness import trajectory
from simharness.core.camera import intrinsics_from_fov
from simharness.core.grid_field import GridField
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.navigation.airspace import Airspace
from simharness.planners import corridor_from_path
from simharness.tasks.experiment import Experiment
from simharness.tasks.mapping import learns

START, GOAL = np.array([0.6, 1.0, 0.8]), np.array([3.4, 1.1, 0.8])


def warm_mapper(experiment: Experiment) -> Mapper:
    """A new mapper. A fault in a plug-in is left to show in the real run."""
    mapper = experiment.make_mapper()
    with suppress(Exception):
        rough = np.random.default_rng(0).normal(2.0, 0.01, (30, 40))  # large enough to be denoised
        depth = Scan.from_depth(rough, intrinsics_from_fov(40, 30, 60), np.eye(4), 4.0)
        for scan in (depth, Scan.from_points(depth.points[:99], np.eye(4), depth.points[:9] * 2)):
            mapper.integrate(scan)
            mapper.distance(scan.origin)
        with mapper.compiled():
            pass
    return experiment.make_mapper() if learns(mapper) else mapper


def warm_planner(experiment: Experiment) -> None:
    occupied = np.zeros((40, 24, 16), bool)
    occupied[19:21, :9] = True
    room = GridField(occupied, 0.1)
    assert room.bounds is not None
    seen = SeenSpace(room.bounds + np.array([[-1.0], [1.0]]))
    seen.cells[:] = True
    airspace = Airspace(room, room.bounds, 0.35, seen)
    airspace.distance(START)
    planner = experiment.make_planner()
    with suppress(Exception):
        planner.plan(airspace, START, GOAL, 0.35)
    corridor = corridor_from_path(airspace, np.vstack([START, [2.0, 1.6, 0.8], GOAL]), 0.35)
    trajectory.optimize(corridor, START, GOAL)
