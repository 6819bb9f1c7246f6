"""A*, RRT and RRT* as the paper compares Bubble* with them."""

import copy
from dataclasses import replace
from time import perf_counter
from typing import Any

from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.planners.astar import AStar
from simharness.planners.base import Plan
from simharness.planners.budget import Budget
from simharness.planners.corridor import as_corridor
from simharness.planners.grid_search import NO_BUDGET
from simharness.planners.paper.bubblestar import PaperBubbleStar
from simharness.planners.paper.placing import bubbles_along
from simharness.planners.rrt import Rrt, RrtStar
from simharness.planners.space import Space, path_length

SHORTER = 1 - 1e-9  # a tie does not beat a length
ANY_LENGTH = 1e300  # yet less than the infinite length of no path


class PlacesBubbles:
    """Gives a planner the corridor of the paper's baselines."""

    def enclose(self, space: Space, path: Array) -> Array:
        return as_corridor(space, bubbles_along(space, path))


class PaperAStar(PlacesBubbles, AStar):
    """A* with the Euclidean heuristic."""

    octile = False
    patience = NO_BUDGET

    def __init__(
        self, resolution: float = 0.1, weight: float = 1.0, coarsen: int = 1, taut: bool = False
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)


class PaperRrt(PlacesBubbles, Rrt):
    """RRT's first path, as it is."""


class PaperRrtStar(PlacesBubbles, RrtStar):
    """RRT* that stops once its path is shorter than that of `PaperBubbleStar`, or than `target_length`.

    If it never is, it returns its best after `iterations` or `time_s`, and the plan's message says so. If
    Bubble* finds no path, any path beats it. The default budget is a few seconds' work, like the paper's.
    """

    def __init__(
        self,
        resolution: float = 0.1,
        seed: int = 0,
        iterations: int = 150_000,
        time_s: float | None = None,
        target_length: float | None = None,
        step: float | None = None,
        goal_bias: float = 0.05,
        taut: bool = False,
    ) -> None:
        super().__init__(resolution, seed, iterations, time_s, target_length, step, goal_bias, taut)

    def plan(self, field: Any, start: ArrayLike, goal: ArrayLike, clearance: float = 0.35) -> Plan:
        began, target = perf_counter(), self.budget.target_length
        if not target:
            rival = PaperBubbleStar(self.resolution).plan(field, start, goal, clearance)
            target = path_length(rival.path) if rival.status == "success" else ANY_LENGTH
        uncharged_ms = 1e3 * (perf_counter() - began)
        racing = copy.copy(self)
        racing.budget = Budget(self.budget.iterations, self.budget.time_s, SHORTER * target or None, 1)
        plan = replace(RrtStar.plan(racing, field, start, goal, clearance), uncharged_ms=uncharged_ms)
        if plan.status != "success" or not 0 < target < ANY_LENGTH:
            return plan
        missed = (
            "" if path_length(plan.path) < target else f"its budget ran out before it beat {target:.2f} m"
        )
        return replace(plan, target_m=target, message=plan.message or missed)
