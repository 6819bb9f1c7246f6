"""A world: the true mesh, where flight is allowed, and where it starts and ends."""

import dataclasses
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_point, as_points
from simharness.mappers.truth import Truth, as_mesh
from simharness.worlds.movers import Mover


@dataclasses.dataclass(frozen=True, eq=False)
class World:
    """In metres, Z up, in the coordinates of the file that it came from."""

    name: str
    vertices: Array
    """(V, 3) float64."""
    faces: Array
    """(F, 3) int64."""
    bounds: Array
    """(2, 3): the box that the vehicle's centre stays in."""
    start: Array
    goal: Array
    via: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    """(K, 3): points to pass between start and goal, in order."""
    survey: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    """(S, 3): waypoints of the survey; without any it is laid out automatically."""
    notes: tuple[str, ...] = ()
    """What was left out of its files, for the user to read."""
    movers: tuple[Mover, ...] = ()
    visits: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)))
    """(M, 3): the ends of other routes, which an automatic survey passes through as it does this one's."""

    def __post_init__(self) -> None:
        vertices, faces = as_mesh(self.vertices, self.faces)
        checked = {"vertices": vertices, "faces": faces, "bounds": as_bounds(self.bounds)}
        checked |= {name: as_point(getattr(self, name), name=name) for name in ("start", "goal")}
        checked |= {name: as_points(getattr(self, name), name=name) for name in ("via", "survey", "visits")}
        for name, array in checked.items():
            object.__setattr__(self, name, array)

    @cached_property
    def field(self) -> Truth:
        """The true distance for compiled planners, negative inside solids. It has no bounds of its own."""
        return Truth(self.vertices, self.faces, connected=[self.start, self.goal])

    def distance(self, points: ArrayLike) -> Array:
        """(N, 3) points to their exact, unsigned distances to the mesh, (N,)."""
        return self.closest(points)[0]

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """Unsigned distances (N,) and the closest points of the mesh (N, 3)."""
        return self.field.closest(points)
