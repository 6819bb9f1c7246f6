"""Makes the mapper, planner and optimiser, and loads their compiled code so that no flight waits for it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from simharness import mappers, planners, trajectory
from simharness.core.camera import intrinsics_from_fov
from simharness.core.errors import InputError, PluginError
from simharness.core.grid_field import GridField
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.core.view import view_of
from simharness.mappers.base import as_mapper
from simharness.mappers.denoise import denoise
from simharness.navigation.airspace import Airspace
from simharness.navigation.belief import filters
from simharness.navigation.belief.field_of_view import depths_in
from simharness.navigation.tracking import warm_tracker
from simharness.planners.catalogue import as_planner
from simharness.trajectory.catalogue import as_optimizer

Stages = tuple[mappers.Mapper, planners.Planner, trajectory.Optimizer]


def made(mapper: Any, planner: Any, optimizer: Any, seed: int, warm: bool) -> Stages:
    """Make the three stages of a navigator.

    Args:
        mapper: A name or an instance.
        planner: A name or an instance.
        optimizer: A name or an instance.
        seed: The random seed of those that are made by name.
        warm: Whether to load their compiled code now, so that it is not loaded in flight.

    Returns:
        The mapper, the planner and the optimiser. Plug-ins are wrapped.

    Raises:
        InputError: The seed is not a whole number, a name is unknown, or an object is not such a stage.
    """
    if not isinstance(seed, int | np.integer):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    made = (
        _stage(mapper, "mapper", lambda name: mappers.create(name, seed=seed), _as_mapper),
        _stage(planner, "planner", lambda name: planners.create(name, seed=seed), _as_planner),
        _stage(optimizer, "optimizer", lambda name: trajectory.create(name, seed=seed), as_optimizer),
    )
    # Throwaway instances are used, since a map would keep the frames and a planner may draw random numbers.
    if warm:
        warm_mapper(_throwaway(mapper, mappers.create, "octomap"))
        warm_senses()
        planner = _throwaway(planner, planners.create, "bubblestar")
        warm_planner(planner, _throwaway(optimizer, trajectory.create, "minco"))
    return made


def check_reach(mapper: mappers.Mapper, clearance: float) -> None:
    """Raise InputError unless `mapper` can report distances greater than `clearance`, in metres."""
    if mapper.max_distance <= clearance:
        raise InputError(
            f"the mapper's distances are capped at {mapper.max_distance:g} m, so nowhere would have the "
            f"clearance of {clearance:g} m: raise its max_distance"
        )


def _stage(given: Any, kind: str, create: Callable[[str], Any], wrap: Callable[[Any], Any]) -> Any:
    if isinstance(given, type):
        raise InputError(f"{kind} takes a name or an instance, not the class {given.__name__}")
    try:
        return create(given) if isinstance(given, str) else wrap(given)
    except PluginError as error:
        raise InputError(str(error)) from error


def _as_mapper(given: Any) -> mappers.Mapper:
    return given if _is_ours(given, mappers.Mapper) else as_mapper(given)


def _as_planner(given: Any) -> planners.Planner:
    return given if _is_ours(given, planners.Planner) else as_planner(given)


def _is_ours(given: Any, base: type) -> bool:
    """Return whether a stage is built in or already wrapped."""
    return isinstance(given, base) and type(given).__module__.startswith("simharness.")


def _throwaway(given: Any, create: Callable[[str], Any], stand_in: str) -> Any:
    if isinstance(given, str):
        return create(given)
    if type(given).__module__.startswith("simharness."):
        with suppress(TypeError):  # its constructor needs arguments
            return type(given)()
    return create(stand_in)


def warm_mapper(mapper: mappers.Mapper) -> None:
    """Load the compiled code of a throwaway `mapper`, by giving it two small frames.

    A plug-in's exceptions are ignored here, and left to show in the real run.
    """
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
    """Load the compiled code with which a navigator filters scans and tracks dynamic obstacles."""
    dusty = np.where(np.arange(48).reshape(6, 8) == 27, 1.0, 3.0)
    scan = Scan.from_depth(dusty, intrinsics_from_fov(8, 6, 60), np.eye(4), 4.0)
    filters.without_dust(filters.with_open_sky(scan))
    filters.without_dust(Scan.from_points(scan.points, scan.pose))
    depths_in(view_of(scan, np.zeros(3), 1.0), scan.points, 0)
    denoise(Scan.from_depth(np.random.default_rng(0).normal(2, 0.01, (30, 40)), np.eye(3), scan.pose))
    warm_tracker()


def warm_planner(planner: planners.Planner, optimizer: trajectory.Optimizer) -> None:
    """Load the compiled code of `planner` and `optimizer`, by planning across a small room."""
    start, goal = np.array([0.6, 1.0, 0.8]), np.array([3.4, 1.1, 0.8])
    occupied = np.zeros((40, 24, 16), bool)
    occupied[19:21, :9] = True
    room = GridField(occupied, 0.1)
    assert room.bounds is not None
    seen = SeenSpace(room.bounds + np.array([[-1.0], [1.0]]))
    seen.cells[:] = True
    airspace = Airspace(room, room.bounds, 0.35, seen)
    airspace.distance(start)
    with suppress(Exception):
        planner.plan(airspace, start, goal, 0.35)
    corridor = planners.corridor_from_path(airspace, np.vstack([start, [2.0, 1.6, 0.8], goal]), 0.35)
    with suppress(Exception):
        optimizer.optimize_route([corridor], [start, goal], 4.0, 6.0)
