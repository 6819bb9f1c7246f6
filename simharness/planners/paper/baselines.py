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
ANY_LENGTH = 1e300  # a target that any path beats, but that the infinite length of no path does not


class PlacesBubbles:
    """A mixin that gives a planner the corridor of the paper's baselines."""

    def enclose(self, space: Space, path: Array) -> Array:
        """Return (M, dim + 1) bubbles in `space`, each centred on `path` one radius on from the last."""
        return as_corridor(space, bubbles_along(space, path))


class PaperAStar(PlacesBubbles, AStar):
    """The paper's A*: the Euclidean heuristic, and a corridor of bubbles placed along the path.

    Args:
        resolution: The spacing of the grid, and the scale of collision checks, in metres.
        weight: The factor on the heuristic. More than 1 is greedier, and may give a longer path.
        coarsen: How many times coarser a grid to try first. 1 searches only the fine grid, as the paper does.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

    octile = False
    patience = NO_BUDGET

    def __init__(
        self, resolution: float = 0.1, weight: float = 1.0, coarsen: int = 1, taut: bool = False
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)


class PaperRrt(PlacesBubbles, Rrt):
    """The paper's RRT: the first path found, with bubbles placed along it. `Rrt` describes the options."""


class PaperRrtStar(PlacesBubbles, RrtStar):
    """The paper's RRT*, which stops once its path is shorter than that of `bubblestar_paper`.

    If it never is, the planner returns its best path when its budget ends, and the plan's message says so. If
    Bubble* finds no path, any path beats it. The run of Bubble* is charged neither as time nor as queries.

    Args:
        resolution: The scale of collision checks, in metres.
        seed: The random seed. With a budget in iterations, the same seed gives exactly the same path.
        iterations: The most samples to draw, even if it has no path yet, up to 5 million. The default is a
            few seconds' work, like the paper's budget.
        time_s: A budget in seconds, to use instead of `iterations`. None uses the iterations.
        target_length: The length to beat, in metres. None runs `bubblestar_paper` first to find it.
        step: The longest extension of the tree, in metres. None is 4% of the search box's diagonal.
        goal_bias: The share of samples that are the goal until a path is found. It must be less than 1.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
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
        """Find the length to beat, then plan through `field` from `start` to `goal` with this `clearance`.

        See `Planner.plan`. The plan's `target_m` and `uncharged_ms` record that length and the time that it
        took.
        """
        began, target = perf_counter(), self.budget.target_length
        if not target:
            reference = PaperBubbleStar(self.resolution).plan(field, start, goal, clearance)
            target = path_length(reference.path) if reference.status == "success" else ANY_LENGTH
        uncharged_ms = 1e3 * (perf_counter() - began)
        limited = copy.copy(self)
        limited.budget = Budget(self.budget.iterations, self.budget.time_s, SHORTER * target or None, 1)
        plan = replace(RrtStar.plan(limited, field, start, goal, clearance), uncharged_ms=uncharged_ms)
        if plan.status != "success" or not 0 < target < ANY_LENGTH:
            return plan
        missed = (
            "" if path_length(plan.path) < target else f"its budget ran out before it beat {target:.2f} m"
        )
        return replace(plan, target_m=target, message=plan.message or missed)
