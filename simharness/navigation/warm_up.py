"""Runs all compiled code once on throwaway objects, so that neither a flight nor a timing waits for it."""

from contextlib import suppress

import numpy as np

from simharness.core.camera import intrinsics_from_fov
from simharness.core.grid_field import GridField
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.navigation.airspace import Airspace
from simharness.navigation.open_sky import opened
from simharness.navigation.sight import Sight
from simharness.navigation.tracking import warm_tracker
from simharness.planners import Planner, corridor_from_path
from simharness.trajectory import Optimizer

START, GOAL = np.array([0.6, 1.0, 0.8]), np.array([3.4, 1.1, 0.8])


def warm_mapper(mapper: Mapper) -> None:
    """A fault in a plug-in is left to show in the real run."""
    rough = np.random.default_rng(0).normal(2.0, 0.01, (30, 40))  # large enough to be denoised
    depth = Scan.from_depth(rough, intrinsics_from_fov(40, 30, 60), np.eye(4), 4.0)
    scans = depth, Scan.from_points(depth.points[:99], np.eye(4), depth.points[:9] * 2)
    for scan in scans:
        SeenSpace([[0, 0, 0], [1, 1, 1]]).integrate(scan)
    with suppress(Exception):
        for scan in scans:
            mapper.integrate(scan)
            mapper.distance(scan.origin)
        with mapper.compiled():
            pass


def warm_senses() -> None:
    """What only a navigator does with a scan."""
    scan, sight = (
        opened(Scan.from_depth(np.ones((6, 8)), intrinsics_from_fov(8, 6, 60), np.eye(4), 4.0)),
        Sight(),
    )
    sight.add(scan, 0.0)
    sight.is_stale(GOAL[None], START, 0.0)
    warm_tracker()


def warm_planner(planner: Planner, optimizer: Optimizer) -> None:
    occupied = np.zeros((40, 24, 16), bool)
    occupied[19:21, :9] = True
    room = GridField(occupied, 0.1)
    assert room.bounds is not None
    seen = SeenSpace(room.bounds + np.array([[-1.0], [1.0]]))
    seen.cells[:] = True
    airspace = Airspace(room, room.bounds, 0.35, seen)
    airspace.distance(START)
    with suppress(Exception):
        planner.plan(airspace, START, GOAL, 0.35)
    corridor = corridor_from_path(airspace, np.vstack([START, [2.0, 1.6, 0.8], GOAL]), 0.35)
    with suppress(Exception):
        optimizer.optimize_route([corridor], [START, GOAL], 4.0, 6.0)
