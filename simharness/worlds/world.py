"""A world: the true mesh, where flight is allowed, and where it starts and ends."""

import dataclasses
import hashlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_point, as_points
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, Waypoint, as_flight_bounds, as_waypoints
from simharness.mappers.truth import Truth, as_mesh
from simharness.worlds.movers import Mover


@dataclasses.dataclass(frozen=True, eq=False)
class World:
    """A true mesh, the box in which flight is allowed, and the route to fly.

    Everything is in metres with Z up, in the coordinates of the file that it came from. `load_world` makes
    one from a name or a file.

    Args:
        name: What the world is called in messages.
        vertices: The mesh's vertices, (V, 3), kept as float64.
        faces: Its triangles, (F, 3), kept as int64.
        bounds: The lower and upper corner of the box that the vehicle's centre stays in, (2, 3).
        start: Where the flight begins, (3,).
        goal: Where it ends, (3,).
        via: Points to pass between the start and the goal, in order, (K, 3).
        survey: The waypoints of the survey flight, (S, 3). Without any, it is laid out automatically.
        notes: What was left out of the world's files, for the user to read.
        movers: The dynamic obstacles.
        visits: The ends of other routes, (M, 3), which an automatic survey passes through as it does this
            route's.
        waypoints: Places to stop at, in place of `via`. They may be written as in a world file.
        keep_out: The keep-out zones. They too may be written as in a world file.

    Raises:
        InputError: If an array is malformed, or there are both via points and waypoints.

    Example:
        floor = [[0, 0, 0], [10, 0, 0], [10, 6, 0], [0, 6, 0]]
        bounds = [[0, 0, 0], [10, 6, 3]]
        world = World("floor", floor, [[0, 1, 2], [0, 2, 3]], bounds, start=[1, 3, 1.5], goal=[9, 3, 1.5])
        print(world.distance([world.start]))  # [1.5]
    """

    name: str
    vertices: Array
    faces: Array
    bounds: Array
    start: Array
    goal: Array
    via: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    survey: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    notes: tuple[str, ...] = ()
    movers: tuple[Mover, ...] = ()
    visits: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    waypoints: tuple[Waypoint, ...] = ()
    keep_out: KeepOut = dataclasses.field(default_factory=KeepOut)

    def __post_init__(self) -> None:
        vertices, faces = as_mesh(self.vertices, self.faces)
        checked = {"vertices": vertices, "faces": faces, "bounds": as_flight_bounds(self.bounds)}
        checked |= {name: as_point(getattr(self, name), name=name) for name in ("start", "goal")}
        checked |= {name: as_points(getattr(self, name), name=name) for name in ("via", "survey", "visits")}
        mission = {"waypoints": as_waypoints(self.waypoints), "keep_out": KeepOut(self.keep_out)}
        for name, value in (checked | mission).items():
            object.__setattr__(self, name, value)
        if self.waypoints and len(self.via):
            raise InputError(
                "give via, which is flown through, or waypoints, which are stopped at, but not both"
            )

    @property
    def route(self) -> Array:
        """The start, the via points or waypoints, and the goal, (N, 3)."""
        return np.vstack([self.start, self.via, *(one.position for one in self.waypoints), self.goal])

    @property
    def digest(self) -> str:
        """A hash of the mesh, the bounds, the route and the moving obstacles.

        Lengths are rounded to 0.1 mm first, so that the last bits of another processor do not change it.
        """
        moving = [
            [*one.path.ravel(), one.speed, one.radius, one.height, one.phase or 0] for one in self.movers
        ]
        digest = hashlib.sha256(self.faces.astype("<i8", copy=False).tobytes())
        for values in (self.vertices, self.bounds, self.route, *moving):
            digest.update(np.rint(np.asarray(values) * 1e4).astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def fenced(self) -> "World":
        """The world for laying out flights: its keep-out zones are solids, and its waypoints are `visits`."""
        if not self.keep_out and not self.waypoints:
            return self
        vertices, faces = with_zones(self.vertices, self.faces, self.keep_out, self.bounds)
        visits = np.vstack([self.visits, self.route[1:-1]])
        return World(
            self.name,
            vertices,
            faces,
            self.bounds,
            self.start,
            self.goal,
            self.via,
            self.survey,
            visits=visits,
        )

    @cached_property
    def field(self) -> Truth:
        """The true signed distance field, negative inside solids, for planners. It has no
        bounds of its own.
        """
        return Truth(self.vertices, self.faces, connected=[self.start, self.goal])

    def distance(self, points: ArrayLike) -> Array:
        """Measure the exact distance to the mesh. Dynamic obstacles and keep-out zones do not count.

        Args:
            points: Positions in the world frame, (N, 3) in metres.

        Returns:
            Their unsigned distances, (N,) in metres.
        """
        return self.closest(points)[0]

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """Find the closest points of the mesh.

        Args:
            points: Positions in the world frame, (N, 3) in metres.

        Returns:
            Their unsigned distances, (N,), and the closest point of the mesh to each, (N, 3).
        """
        return self.field.closest(points)


def with_zones(vertices: Array, faces: Array, keep_out: KeepOut, bounds: Array) -> tuple[Array, Array]:
    """Return the `vertices` and `faces` of a mesh with a closed prism added for each zone of `keep_out`.

    The prisms end at most a metre above and below the (2, 3) `bounds`.
    """
    for outline, heights in keep_out.outlines():
        heights, count = np.clip(heights, bounds[0, 2] - 1, bounds[1, 2] + 1), len(outline)
        here, fan = np.arange(count), np.arange(1, count - 1)
        after = (here + 1) % count
        walls = [here, after, after + count], [here, after + count, here + count]
        caps = [0 * fan, fan + 1, fan], [0 * fan + count, fan + count, fan + count + 1]
        if heights[0] < heights[1]:
            faces = np.vstack([faces, np.hstack([*walls, *caps]).T + len(vertices)])
            vertices = np.vstack(
                [vertices, np.column_stack([np.tile(outline, (2, 1)), heights.repeat(count)])]
            )
    return vertices, faces
