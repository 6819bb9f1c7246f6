"""What a planner is, what it returns, and the steps that all of them share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from simharness.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """The outcome of a search. `path` and `corridor` have no rows unless it succeeded."""

    status: str
    """`success`, `no_path`, `start_blocked` or `goal_blocked`."""
    path: Array
    """(N, dim) points from the start to the goal."""
    corridor: Array
    """(M, dim + 1) overlapping balls as centre and radius, the clearance already taken off."""
    queries: int
    """Distances read from the field, for the search and the corridor together."""
    message: str = ""


class Planner(ABC):
    """Finds a path through a field, and a corridor around it."""

    @abstractmethod
    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
        """Search for a path that keeps `clearance` metres from obstacles."""
