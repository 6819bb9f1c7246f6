"""The courses of the standard benchmark: five tracks, each at eight levels, in any number of layouts.

These generators are frozen. `assets/standard.json` holds the hash of each scored course, so a change here
needs a new version of the benchmark.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.paths import bundled
from simharness.core.registry import unknown_name
from simharness.worlds.cache import cached_mesh
from simharness.worlds.clutter import PASSAGE_M, cluttered, with_a_way
from simharness.worlds.generators import forest
from simharness.worlds.generators.shapes import Shapes
from simharness.worlds.lattice import subdivided
from simharness.worlds.movers import Mover, Traffic, gaps
from simharness.worlds.world import World
from simharness.worlds.world_file import read_world_file

LEVELS = 8

# Each table below has one entry for each level.
FOREST_PLANTS_PER_M2 = 0.1, 0.2, 0.35, 0.5, 0.7, 0.95, 1.4, 4.0
SPEED_PLANTS_PER_M2 = 0.04, 0.06, 0.08, 0.1, 0.13, 0.17, 0.25, 0.45
SITES = (  # a reference world and its clutter
    *(("industrial", 0.3), ("warehouse", 0.5), ("industrial", 3.0), ("warehouse", 2.0)),
    *(("warehouse", 5.0), ("garage", 1.0), ("warehouse", 10.0), ("garage", 10.0)),
)
OPENINGS_M = (  # their width and height
    *((2.0, 2.2), (1.4, 2.1), (1.0, 2.0), (1.1, 1.1)),
    *((0.8, 2.0), (0.8, 0.8), (0.66, 0.66), (0.54, 0.54)),
)
MOVERS = (1, 1.0), (2, 1.5), (4, 1.5), (6, 2.0), (10, 2.0), (16, 2.5), (26, 3.0), (44, 4.0)  # and m/s

SITE_STARTS = {"industrial": [27, 18, 1.6], "warehouse": [20, 20.3, 1.5]}  # nearer than their own

THICKET_PER_M2 = 2.0  # past this, a straight way that was kept open would be an easy tunnel
SLALOM = (4, 3.5, 1.2), (9, -3.5, 3.2), (13, 3.5, 3.2), (18, -3.5, 1.2)  # so it winds through these points

WALL_M = 0.15
TREES_BEYOND_M = 2.0  # outside the bounds, so that their edge offers no lane
FURNITURE, FURNITURE_GAP_M = 14, 1.1  # the pieces that are tried, and how far each keeps from the way
STEP_S = 0.01


class Course(NamedTuple):
    """One flight's world, by its place in the benchmark."""

    track: str
    """One of `TRACKS`."""
    level: int
    """From 1, the easiest, to `LEVELS`."""
    layout: int
    """The seed of its generator."""

    def world(self) -> World:
        """Generate the mesh, the bounds, the start, the goal and any moving obstacles.

        Raises:
            InputError: If there is no such track or level.
        """
        self.check()
        return TRACKS[self.track](self)

    def check(self) -> None:
        """Raise InputError unless there is such a course."""
        if self.track not in TRACKS:
            raise unknown_name("env.track", self.track, TRACKS)
        if not 1 <= self.level <= LEVELS:
            raise InputError(f"env.level must be from 1 to {LEVELS}, not {self.level}")
        if self.layout < 0:
            raise InputError(f"env.layout must be a whole number from 0 up, not {self.layout}")

    @property
    def name(self) -> str:
        """Such as `forest-3-1001`."""
        return "-".join(map(str, self))

    def random(self, stream: int = 0) -> np.random.Generator:
        """A generator of random numbers that no other course, and no other `stream`, shares."""
        return np.random.default_rng([*self.track.encode(), self.level, self.layout, stream])


def _forest(course: Course) -> World:
    return _woods(course, 22.0, FOREST_PLANTS_PER_M2[course.level - 1])


def _speed(course: Course) -> World:
    return _woods(course, 42.0, SPEED_PLANTS_PER_M2[course.level - 1])


def _woods(course: Course, length: float, density: float) -> World:
    route = {
        "bounds": np.array([[-1, -5, -0.4], [length + 1, 5, 4]]),
        "start": np.array([1, 0, 1.7]),
        "goal": np.array([length - 1, round(course.random().uniform(-3, 3), 2), 1.7]),
    }
    if density > THICKET_PER_M2:
        side = course.random(2).choice([-1, 1])
        route["via"] = np.multiply(SLALOM, [1, side, 1])
    return _world(course, cached_mesh(_planted, course, density, route), route)


def _planted(course: Course, density: float, route: dict[str, Array]) -> tuple[Array, Array]:
    shapes, rng = Shapes(), course.random(1)
    ground = route["bounds"][:, :2] + [[-TREES_BEYOND_M], [TREES_BEYOND_M]]
    plant = forest.planter(shapes, ground, forest.add_ground(shapes, rng, ground), tree_share=0.8)
    for _ in range(round(density * np.ptp(ground, axis=0).prod())):
        with shapes.obstacle():
            plant(rng)
    return with_a_way(shapes, np.arange(len(shapes.obstacles)), route)


def _site(course: Course) -> World:
    """A new layout of a reference world, crossed towards its own goal, or back if the layout is even."""
    name, clutter = SITES[course.level - 1]
    route = read_world_file(bundled("envs", f"{name}.yaml")).route
    route["start"] = np.array(SITE_STARTS.get(name, route["start"]), float)
    world = _world(
        course, cached_mesh(cluttered, name, 10 * course.layout + course.level, clutter, route), route
    )
    return world if course.layout % 2 else replace(world, start=world.goal, goal=world.start)


def _tight(course: Course) -> World:
    """Four furnished rooms in a row. Each of the three walls between them has one door or window."""
    size, (width, height) = np.array([15.0, 5.0, 2.6]), OPENINGS_M[course.level - 1]
    shapes, rng = _hall(size), course.random()
    way = [np.array([1.3, 2.5, 1.3])]
    for x in np.array([4.0, 7.5, 11.0]) + rng.uniform(-0.3, 0.3, 3):
        south = rng.uniform(0.3, size[1] - 0.3 - width)
        sill = rng.uniform(0.5, size[2] - 0.4 - height) if height < 2 else 0.0
        north, lintel = south + width, sill + height
        pieces = [(0, south, 0, size[2]), (north, size[1], 0, size[2]), (south, north, lintel, size[2])]
        for y_from, y_to, z_from, z_to in pieces + [(south, north, 0, sill)] * bool(sill):
            shapes.box((x, y_from, z_from), (x + WALL_M, y_to, z_to))
        way += [np.array([x + side, south + width / 2, sill + height / 2]) for side in (-0.6, 0.75)]
    way.append(np.array([size[0] - 1.3, 2.5, 1.3]))
    along = subdivided(np.array(way), 0.05)[:, :2]
    for place in rng.uniform([2.5, 0.4], [size[0] - 2.5, size[1] - 0.4], (FURNITURE, 2)):
        extent = rng.uniform([0.3, 0.3, 0.7], [0.8, 0.8, 2.4])
        if np.linalg.norm(along - place, axis=1).min() > FURNITURE_GAP_M:
            shapes.block((*place, 0), extent, yaw=rng.uniform(0, np.pi))
    return _world(
        course, shapes.mesh(), {"bounds": np.array([0 * size, size]), "start": way[0], "goal": way[-1]}
    )


def _moving(course: Course) -> World:
    """Walkers and balls cross a hall from wall to wall. Its ceiling is too low to fly over the walkers."""
    size, (count, top_speed) = np.array([19.0, 7.0, 2.2]), MOVERS[course.level - 1]
    rng, (times, places) = course.random(1), way_among_movers(course)
    movers: list[Mover] = []
    while len(movers) < count:
        is_walker = len(movers) % 2 == 0
        radius, height = (0.3, 1.2) if is_walker else (rng.uniform(0.15, 0.35), 0.0)
        z = 0.95 if is_walker else rng.uniform(0.5, size[2] - 0.5)
        xs = np.clip(
            rng.uniform(3.5, size[0] - 3.5) + np.array([-1, 1]) * rng.uniform(-2, 2), 3.5, size[0] - 3.5
        )
        path = np.column_stack([xs, [0.4, size[1] - 0.4], [z, z]])
        mover = Mover(path, top_speed * rng.uniform(0.5, 1), radius, height, phase=rng.random())
        if gaps(places, Traffic((mover,), course.random()).capsules(times)).min() > PASSAGE_M:
            movers.append(mover)
    route = {"bounds": np.array([0 * size, size]), "start": places[0], "goal": places[-1]}
    return replace(_world(course, _hall(size).mesh(), route), movers=tuple(movers))


def way_among_movers(course: Course) -> tuple[Array, Array]:
    """Return a gentle flight that no moving obstacle of a `course` comes near, to show that a path exists.

    Returns:
        Seconds from the start of the run, (K,), and the vehicle's position at each in metres, (K, 3).
    """
    rng = course.random()
    wait_s, flight_s, swerve_m = rng.uniform([0.5, 8, -2], [1.5, 10, 2])
    times = np.arange(0, wait_s + flight_s + STEP_S, STEP_S)
    done = (1 - np.cos(np.pi * np.clip((times - wait_s) / flight_s, 0, 1))) / 2
    aside = swerve_m * np.sin(np.pi * done) ** 2
    return times, np.column_stack([1.5 + 16 * done, 3.5 + aside, np.full(len(times), 1.1)]).round(6)


def _hall(size: Array) -> Shapes:
    """A floor, a ceiling and four walls around the box from the origin to `size`."""
    shapes = Shapes()
    for axis in range(3):
        for side in (-WALL_M, size[axis]):
            low, high = np.full(3, -WALL_M), size + WALL_M
            low[axis], high[axis] = side, side + WALL_M
            shapes.box(low, high)
    return shapes


def _world(course: Course, mesh: tuple[Array, Array], route: dict[str, Array]) -> World:
    return World(course.name, *mesh, route["bounds"], route["start"], route["goal"])


TRACKS: dict[str, Callable[[Course], World]] = {
    "forest": _forest,
    "sites": _site,
    "tight": _tight,
    "moving": _moving,
    "speed": _speed,
}
