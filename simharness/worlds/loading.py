"""From a name, a world file or a bare mesh to a `World`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, as_waypoints
from simharness.core.paths import bundled
from simharness.core.registry import unknown_name
from simharness.formats.geometry import floor_plan
from simharness.formats.geometry.gazebo import scene
from simharness.formats.geometry.planes import with_planes
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import check_count
from simharness.mappers.truth import Truth
from simharness.worlds import size
from simharness.worlds.cache import cached_mesh
from simharness.worlds.clutter import MAX_CLUTTER, cluttered
from simharness.worlds.crossings import crossing_movers
from simharness.worlds.endpoints import pick_endpoints
from simharness.worlds.generators import NAMES, generate
from simharness.worlds.movers import MAX_MOVERS, MAX_SPEED_MPS, Mover
from simharness.worlds.size import describe
from simharness.worlds.world import World, with_zones
from simharness.worlds.world_file import SUFFIXES, Placement, WorldFile, checked_route_value, read_world_file

__all__ = ["NAMES", "describe", "load_world"]


def load_world(
    name_or_path: str | Path,
    *,
    start: ArrayLike | None = None,
    goal: ArrayLike | None = None,
    via: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    units: str | None = None,
    up: str | None = None,
    layout: int = 0,
    route: int = 0,
    clearance: float = 0.35,
    clutter: float = 1.0,
    movers: int = 0,
    mover_speed: float = 1.5,
    survey: ArrayLike | None = None,
    survey_routes: Sequence[int] = (),
    waypoints: Sequence[Any] | None = None,
    keep_out: Sequence[Any] | None = None,
    geometry: str = "collision",
    height: float | None = None,
) -> World:
    """Open a reference world by its name, or your own by its path.

    Points are in metres in the world frame, with Z up.

    Args:
        name_or_path: One of `NAMES`, or the path of a world file, mesh, point cloud, OctoMap, ROS floor plan,
            Gazebo world or URDF.
        start: The start, (3,), in place of the world's. One that is missing is picked, far from the goal and
            joined to it by free space.
        goal: The goal, (3,), in place of the world's. One that is missing is picked likewise, but with
            waypoints the flight returns to its start.
        via: Points to pass between the start and the goal, (K, 3), in place of the world's.
        bounds: The lower and upper corner of the flight bounds, (2, 3), in place of the world's.
        units: The unit of length of your file: `m`, `cm`, `mm`, `in` or `ft`.
        up: The vertical axis of your file: `z` or `y`.
        layout: The seed of a reference world's generator. 0 is the committed mesh.
        route: 0 keeps the world's start and goal. Any other number is the seed of another pair.
        clearance: The clearance, in metres, of the path that must join a picked start and goal.
        clutter: The factor, from 0 to 10, by which the number of a reference world's obstacles is scaled.
        movers: The number of dynamic obstacles to add, up to 200. Their paths cross the route.
        mover_speed: Their top speed, in m/s, up to 10.
        survey: Waypoints for the survey flight, (S, 3), in place of the world's or the automatic tour.
        survey_routes: Values of `route` whose ends the automatic survey also passes through, so that its map
            serves those routes too.
        waypoints: Places to stop at, in place of the world's, written as in a world file.
        keep_out: Keep-out zones, in place of the world's, written as in a world file.
        geometry: Which shapes of a Gazebo world or a URDF are read: `collision` or `visual`.
        height: The height of a floor plan's walls, in metres. By default it is 3.

    Returns:
        The world, with its flight bounds, start and goal.

    Raises:
        InputError: If the file cannot be read, an option is invalid or does not apply to this world, a point
            is outside the bounds or in a keep-out zone, or there is no space for a flight.

    Example:
        world = load_world("garage", layout=2, route=1)
        print(describe(world))
        print(world.distance([world.start, world.goal]))
    """
    layout, route = _as_seed(layout, "env.layout"), _as_seed(route, "env.route")
    others = {_as_seed(number, "each of env.survey_routes") for number in survey_routes} - {route}
    clearance = as_positive(clearance, "limits.clearance")
    clutter = as_positive(clutter, "env.clutter", or_zero=True)
    if clutter > MAX_CLUTTER:
        raise InputError(f"env.clutter must be from 0 to {MAX_CLUTTER:g}, not {clutter:g}")
    if _as_seed(movers, "env.movers") > MAX_MOVERS:
        raise InputError(f"env.movers is limited to {MAX_MOVERS}, not {movers}")
    if as_positive(mover_speed, "env.mover_speed") > MAX_SPEED_MPS:
        raise InputError(f"env.mover_speed is limited to {MAX_SPEED_MPS:g} m/s, not {mover_speed:g}")
    options = {"start": start, "goal": goal, "via": via, "bounds": bounds, "survey": survey}
    given = {key: checked_route_value(key, v, "env.") for key, v in options.items() if v is not None}
    file = _open(name_or_path)
    if (layout or clutter != 1) and name_or_path not in NAMES:
        key = "layout" if layout else "clutter"
        raise InputError(f"{name_or_path}: env.{key} applies only to {', '.join(NAMES)}")
    if (units or up) and name_or_path in NAMES:
        raise InputError(f"{name_or_path}: env.units and env.up apply only to your own files")
    suffixes = {mesh.path.suffix.lower() for mesh in file.meshes}
    if geometry != "collision" and suffixes.isdisjoint(scene.SUFFIXES):
        raise InputError(f"{name_or_path}: env.geometry applies only to Gazebo worlds and URDF")
    if height is not None and suffixes.isdisjoint(floor_plan.SUFFIXES):
        raise InputError(f"{name_or_path}: env.height applies only to ROS floor plans")

    def routed(shape: Shape, number: int) -> World:
        stated = {
            key: value for key, value in file.route.items() if key in ("bounds", "survey") or not number
        }
        anchor = file.route.get("start") if number else None
        stops = (() if number else file.waypoints) if waypoints is None else as_waypoints(waypoints)
        zones = file.keep_out if keep_out is None else KeepOut(keep_out)
        stated |= given | {"waypoints": np.reshape([stop.position for stop in stops], (-1, 3))}
        world = _complete(file.name, shape, stated, clearance, number, anchor, zones)
        goal = world.start if stops and "goal" not in stated else world.goal
        return replace(world, goal=goal, waypoints=stops, keep_out=zones)

    try:
        if clutter != 1:
            shape = Shape(*cached_mesh(cluttered, file.name, layout, clutter, file.route))
        else:
            box = (dict(file.route) | given).get("bounds")
            read = partial(file.load_shape, units, up, box, geometry=geometry, height=height)
            shape = Shape(*generate(file.name, layout)) if layout else read()
        actors, unmet = _actors(shape)
        shape = shape._replace(notes=(*shape.notes, *unmet))
        world, visits = routed(shape, route), []
        for other in map(partial(routed, shape), others):
            visits += [*other.route]
        drawn = crossing_movers(world, movers, mover_speed, clearance, (layout, route)) if movers else []
        return replace(
            world,
            movers=(*file.movers, *actors, *drawn),
            visits=np.unique(np.reshape(visits, (-1, 3)), axis=0),
        )
    except InputError as error:
        if str(error).startswith(f"{Path(name_or_path)}:"):
            raise  # it names the file already
        raise InputError(f"{name_or_path}: {error}") from error


def _actors(shape: Shape) -> tuple[list[Mover], list[str]]:
    """A scene's actors as movers, and notes on those that are past the limits of a mover."""
    movers, causes = list[Mover](), list[InputError]()
    for track in shape.tracks:
        try:
            check_count(len(movers) + 1, MAX_MOVERS, "movers", "remove some")
            movers.append(Mover.on_schedule(*track))
        except InputError as error:
            causes.append(error)
    return movers, [f"left out: {len(causes):,} of the actors, since {cause}" for cause in causes[:1]]


def _as_seed(value: int, name: str) -> int:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} must be a whole number from 0 up, not {value!r}")
    return int(value)


def _open(name_or_path: str | Path) -> WorldFile:
    if name_or_path in NAMES:
        return read_world_file(bundled("envs", f"{name_or_path}.yaml"))
    if not isinstance(name_or_path, str | Path):
        raise InputError(f"a world is a name or a path, not {name_or_path!r:.60}")
    path = Path(name_or_path).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise unknown_name("world", name_or_path, NAMES)
    return (
        read_world_file(path) if path.suffix.lower() in SUFFIXES else WorldFile(path.stem, [Placement(path)])
    )


def _complete(
    name: str,
    shape: Shape,
    stated: dict[str, Array],
    clearance: float,
    seed: int,
    anchor: Array | None,
    zones: KeepOut,
) -> World:
    """Check the `stated` points, fill in whichever of the bounds, start and goal are missing, and build the
    world.
    """
    route = np.vstack([np.empty((0, 3)), *(points for key, points in stated.items() if key != "bounds")])
    vertices, faces = with_planes(shape, route)
    extent = size.extent_of(vertices)
    size.check_mesh_size(extent)
    if "bounds" in stated:
        bounds = stated["bounds"]
    elif len(shape.planes):
        bounds = size.bounds_on_planes(shape, extent, route)
    else:
        bounds = size.default_bounds(vertices, faces)
    size.check_bounds_size(bounds)
    _check_inside(stated, bounds, extent, zones)

    places: dict[str, Any] = {key: points for key, points in stated.items() if key != "waypoints"}
    given = stated.get("start"), stated.get("goal")
    for box in [bounds] if "bounds" in stated else [bounds, size.widened(bounds)]:
        mesh = with_planes(shape, np.array(list(itertools.product(*box.T))))
        places["bounds"] = box
        if "start" in stated and "goal" in stated:
            return World(name, *mesh, **places, notes=shape.notes)
        if ends := pick_endpoints(Truth(*with_zones(*mesh, zones, box)), box, clearance, seed, given, anchor):
            places |= {"start": ends[0], "goal": ends[1]}
            return World(name, *mesh, **places, notes=shape.notes)
    raise InputError(
        f"found no room for a flight with {clearance:g} m of clearance: give env.start and env.goal, or "
        f"wider env.bounds ({size.measurements(extent)})"
    )


def _check_inside(stated: dict[str, Array], bounds: Array, extent: Array, zones: KeepOut) -> None:
    for key, label in {
        "start": "start",
        "goal": "goal",
        "via": "via point",
        "survey": "survey point",
        "waypoints": "waypoint",
    }.items():
        for point in np.reshape(stated.get(key, []), (-1, 3)):
            if key != "waypoints" and not zones.distance(point):  # a waypoint is skipped instead
                raise InputError(f"the {label} {size.listed(point)} is in a keep-out zone")
            if (point < bounds[0]).any() or (point > bounds[1]).any():
                raise InputError(
                    f"the {label} {size.listed(point)} is outside the flight bounds, "
                    f"{size.listed(bounds[0])} to {size.listed(bounds[1])}: move it or set env.bounds "
                    f"({size.measurements(extent)})"
                )
