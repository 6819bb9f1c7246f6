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
    """The outcome of a search. `path` and `corridor` have no rows unless it succeeded."""

    status: str
    """`success`, `no_path`, `start_blocked` or `goal_blocked`."""
    path: Array
    """(N, dim) points from the start to the goal."""
    corridor: Array
    """(M, dim + 1) overlapping balls as centre and radius, the clearance already taken off.

    It is empty, and `message` says so, if the path squeezes through a gap with no room to spare.
    """
    queries: int
    """Distances read from the field to find the path. Those read to build the corridor are not counted."""
    message: str = ""
    corridor_ms: float = 0.0
    """The part of the call that was spent on the corridor."""
    uncharged_ms: float = 0.0
    """The part that another planner took to set `target_m`. Whoever times the call takes it off."""
    target_m: float | None = None
    """The length that `rrtstar_paper` was to beat."""


class Planner(ABC):
    """Finds a path through a field, and a corridor around it."""

    @abstractmethod
    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
        """Search for a path that keeps `clearance` metres from obstacles."""


class NoPathError(Exception):
    """Ends a search; its message goes into the `Plan`."""


class Found(NamedTuple):
    path: Array
    """(N, 3)"""
    enclose: Callable[[Space, Array], Array] = build_corridor
    """From the path to its corridor, (M, dim + 1). It may raise InfeasibleError."""


class CheckedPlanner(Planner):
    """Checks the arguments and both ends, has a subclass find the path, and builds the corridor."""

    def __init__(self, resolution: float) -> None:
        self.resolution = as_positive(resolution, "resolution")

    @abstractmethod
    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        """A path between two distinct free (3,) points, or raise NoPathError."""

    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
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
    """A built-in planner: it reads the field only through the `Space`, which counts its queries."""

    def __init__(self, resolution: float, taut: bool) -> None:
        super().__init__(resolution)
        self.taut = as_flag(taut, "taut")

    @abstractmethod
    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """The (N, 3) path of `find`, passed through `finish`."""

    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        return Found(self.search(space, start, goal), self.enclose)

    def enclose(self, space: Space, path: Array) -> Array:
        return build_corridor(space, path)

    def finish(self, space: Space, path: Array) -> Array:
        return pull_taut(space, path) if self.taut else path


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def as_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number from `least` up."""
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
