"""What a planner is, what it returns, and the steps that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_point, as_positive, in_3d
from simharness.core.errors import InfeasibleError, InputError
from simharness.core.field import Field, as_field
from simharness.planners.corridor import build_corridor
from simharness.planners.space import Space, open_space, slacks
from simharness.planners.taut import pull_taut


@dataclass(frozen=True, eq=False)
class Plan:
    """The outcome of a search. `path` and `corridor` have no rows unless it succeeded.

    Lengths are in metres, and points are in the field's frame.
    """

    status: str
    """`success`, `no_path`, `start_blocked` or `goal_blocked`."""
    path: Array
    """(N, dim) points from the start to the goal."""
    corridor: Array
    """(M, dim + 1) centres and radii of overlapping balls. The clearance is already taken off the radii.

    It is empty, and `message` says so, if the path passes through a gap with no margin beyond the clearance.
    """
    queries: int
    """How many distances were read to find the path. Those read for the corridor are not counted."""
    message: str = ""
    """Why the search failed, or what is amiss with a successful one. Otherwise it is empty."""
    corridor_ms: float = 0.0
    """The milliseconds of the call that were spent on the corridor. The rest is the search."""
    uncharged_ms: float = 0.0
    """The milliseconds that another planner took to set `target_m`. Whoever times the call subtracts them."""
    target_m: float | None = None
    """The path length that `rrtstar_paper` had to beat. It is None for other planners."""


class Planner(ABC):
    """Finds a path through a distance field, and a corridor of free balls around it.

    `planners.create` returns one. A plug-in need not derive from this class.
    """

    @abstractmethod
    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
        """Search for a path that keeps a clearance from obstacles, in 2D or 3D.

        The path and the corridor stay inside `field.bounds`. Without bounds, the search keeps to a box around
        the start, the goal and the known obstacles, with a margin of at least 5 m.

        Args:
            field: A `Field`, such as a mapper, or any object with a `distance(points)` method.
            start: The (dim,) start, in metres.
            goal: The (dim,) goal, in metres.
            clearance: The least distance to keep from obstacles, in metres. One under 2% of the planner's
                resolution is raised to that.

        Returns:
            The plan. Finding no path is not an error, so check its `status`.

        Raises:
            InputError: If an argument is malformed, or the start and goal are too far apart for a grid
                search.
            PluginError: If the field returns NaN, or a plug-in returns a path that is malformed or collides.
        """


class NoPathError(Exception):
    """Ends a search that found no path. Its message goes into the `Plan`."""


class Found(NamedTuple):
    """A path, and the function that builds its corridor."""

    path: Array
    """(N, 3) points from the start to the goal, in metres."""
    enclose: Callable[[Space, Array], Array] = build_corridor
    """From the path to its corridor, (M, dim + 1). It may raise InfeasibleError."""


class CheckedPlanner(Planner):
    """Checks the arguments and both ends, has a subclass find the path, and builds the corridor.

    Args:
        resolution: The spacing of any grid, and the scale of collision checks, in metres.
    """

    def __init__(self, resolution: float) -> None:
        self.resolution = as_positive(resolution, "resolution")

    @abstractmethod
    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        """Find a path between two distinct, free points, or raise NoPathError.

        Args:
            field: The distance field.
            space: The same field with the search box, for compiled code. It counts the queries.
            start: The (3,) start in metres, with z = 0 in 2D.
            goal: The (3,) goal.
            clearance: The clearance that the caller asked for, in metres.
        """

    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
        """Plan through `field` from `start` to `goal`, keeping `clearance` metres. See `Planner.plan`."""
        field = as_field(field)
        ends = np.stack([as_point(start, field.dim, "start"), as_point(goal, field.dim, "goal")])
        clearance = as_positive(clearance, "clearance", or_zero=True)
        with open_space(field, ends, clearance, self.resolution) as space:
            ends = in_3d(ends)
            for name, end in zip(("start", "goal"), ends, strict=True):
                if reason := _why_blocked(space, end):
                    message = f"the {name} {np.round(end[: space.dim], 3).tolist()} {reason}"
                    return _failure(f"{name}_blocked", space, message)
            try:
                same = np.array_equal(*ends)
                found = Found(ends) if same else self.find(field, space, ends[0], ends[1], clearance)
            except NoPathError as error:
                return _failure("no_path", space, f"no path with {clearance:g} m of clearance: {error}")
            return _success(space, found)


class SpacePlanner(CheckedPlanner):
    """A built-in planner. It reads the field only through the `Space`, which counts its queries.

    Args:
        resolution: The spacing of any grid, and the scale of collision checks, in metres.
        taut: Whether `finish` shortcuts the path.
    """

    def __init__(self, resolution: float, taut: bool) -> None:
        super().__init__(resolution)
        self.taut = as_flag(taut, "taut")

    @abstractmethod
    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """Return an (N, 3) path in `space` from `start` to `goal`, after `finish`, or raise NoPathError."""

    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        """Run `search` in `space` from `start` to `goal`. The space stands in for `field` and `clearance`."""
        return Found(self.search(space, start, goal), self.enclose)

    def enclose(self, space: Space, path: Array) -> Array:
        """Return the (M, dim + 1) corridor in `space` around an (N, 3) `path`, or raise InfeasibleError."""
        return build_corridor(space, path)

    def finish(self, space: Space, path: Array) -> Array:
        """Return an (N, 3) `path`, shortcut within `space` if the option `taut` is set."""
        return pull_taut(space, path) if self.taut else path


def as_flag(value: Any, name: str) -> bool:
    """Return `value` if it is a boolean. Otherwise raise an InputError that calls it `name`."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def as_count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` if it is a whole number from `least` up. Otherwise raise an InputError about `name`."""
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if not whole or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def _why_blocked(space: Space, point: Array) -> str:
    if not space.holds(point):
        return f"is outside the bounds {list(space.lower[: space.dim])} to {list(space.upper[: space.dim])}"
    slack = slacks(space, point[None])[0]
    if slack >= 0:
        return ""
    distance = slack + space.clearance
    if distance <= 0:
        return "is inside an obstacle"
    return f"is {distance:.3g} m from an obstacle, less than the clearance of {space.clearance:g} m"


def _failure(status: str, space: Space, message: str) -> Plan:
    return Plan(status, np.empty((0, space.dim)), np.empty((0, space.dim + 1)), space.queries, message)


def _success(space: Space, found: Found) -> Plan:
    queries, message, began = space.queries, "", perf_counter()
    try:
        corridor = found.enclose(space, found.path)
    except InfeasibleError as error:
        corridor, message = np.empty((0, space.dim + 1)), str(error)
    corridor_ms = 1e3 * (perf_counter() - began)
    return Plan("success", found.path[:, : space.dim].copy(), corridor, queries, message, corridor_ms)
