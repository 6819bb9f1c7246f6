"""How hard a world is, whichever method flies in it."""

import contextlib
import json

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.paths import atomic_path
from simharness.mappers.truth import Truth
from simharness.planners.bubblestar import BubbleStar
from simharness.planners.space import open_space, path_length
from simharness.planners.taut import pull_taut
from simharness.worlds.bottleneck import narrowest
from simharness.worlds.cache import cache_file, cached_arrays
from simharness.worlds.coverage import cast_rays
from simharness.worlds.world import World

RAYS = 20_000


def difficulty(world: World, radius: float = 0.2, clearance: float = 0.35) -> dict[str, float]:
    """Return the `world/` metrics of a `world`, leaving out those that do not apply. They are cached.

    `radius` is the vehicle's and `clearance` that of the shortest path, both in metres.
    """
    radius, clearance = as_positive(radius, "radius"), as_positive(clearance, "clearance")
    path = cache_file("difficulty", world, [radius, clearance], ".json")
    with contextlib.suppress(OSError, ValueError, AttributeError, TypeError):
        return {name: float(value) for name, value in json.loads(path.read_bytes()).items()}
    ends = np.stack([world.start, world.goal])
    field = bounded_field(world)
    shortest, straight = _shortest_path(field, ends, clearance), path_length(ends)
    values = {
        "world/traversability": _traversability(field, world.bounds, radius),
        "world/path_excess": None
        if shortest is None or not straight
        else max(path_length(shortest) / straight - 1, 0),
        "world/narrowest_m": narrowest(field, world.bounds, ends, shortest),
    }
    metrics = {name: float(value) for name, value in values.items() if value is not None}
    with contextlib.suppress(OSError), atomic_path(path) as draft:  # a read-only cache only costs time
        draft.write_text(json.dumps(metrics))
    return metrics


def shortest_length(world: World, radius: float) -> float:
    """Return the length in metres of the shortest path found through a `world` for a sphere of `radius`.

    It runs from the start to the goal, ignores via points and moving obstacles, and is cached. If no path is
    found, it is the length of the straight line.
    """

    def search() -> list[Array]:
        ends = np.stack([world.start, world.goal])
        # A coarse first search could miss a tight short cut.
        shortest = _shortest_path(bounded_field(world), ends, radius, coarsen=1)
        return [np.array(path_length(ends if shortest is None else shortest))]

    return float(cached_arrays(cache_file("shortest", world, [radius], ".npz"), ["length"], search)[0])


def bounded_field(world: World) -> Truth:
    """Return a new true field of the `world`, with its flight bounds. The shared `world.field` has none."""
    field = Truth(world.vertices, world.faces, np.stack([world.start, world.goal]))
    field.bounds = world.bounds
    return field


def _traversability(field: Truth, bounds: Array, radius: float) -> float | None:
    """The mean length, in diameters, of level rays from where the vehicle fits to the mesh or the bounds."""
    rng = np.random.default_rng(0)
    origins = rng.uniform(bounds[0], bounds[1], (RAYS, 3))
    origins = origins[field.distance(origins) >= radius]
    if not len(origins):
        return None
    angles = rng.uniform(0, 2 * np.pi, len(origins))
    level = np.column_stack([np.cos(angles), np.sin(angles)])
    to_bounds = ((np.where(level > 0, bounds[1, :2], bounds[0, :2]) - origins[:, :2]) / level).min(axis=1)
    to_mesh = cast_rays(field.vertices, field.faces, origins, np.pad(level, ((0, 0), (0, 1))))
    return float(np.minimum(to_mesh, to_bounds).mean() / (2 * radius))


def _shortest_path(field: Truth, ends: Array, clearance: float, coarsen: int | None = None) -> Array | None:
    with contextlib.suppress(InputError):  # too far apart to search
        planner = BubbleStar(weight=1.0, coarsen=coarsen)
        plan = planner.plan(field, ends[0], ends[1], clearance)
        if plan.status == "success":
            with open_space(field, ends, clearance, planner.resolution) as space:
                return pull_taut(space, plan.path)  # a coarse search keeps a margin, which is not wanted here
    return None
