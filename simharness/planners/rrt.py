"""RRT and RRT* (Karaman and Frazzoli, 2011)."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.jit import inner, kernel
from simharness.planners.base import NoPathError, SpacePlanner, as_count
from simharness.planners.budget import Budget
from simharness.planners.space import (
    Point,
    Space,
    apart,
    as_tuple,
    between,
    is_segment_clear,
    row,
    slack_at,
    slacks,
)
from simharness.planners.tree import (
    COST,
    SLACK,
    Tree,
    add,
    move,
    new_tree,
    path_to_goal,
    with_capacity,
    within,
)

BATCH = 250  # samples between checks of the budget
STEP_SHARE = 0.04  # the default step, as a share of the search box's diagonal
REWIRE_FACTOR = 1.1  # over the least radius that is asymptotically optimal


class Growth(NamedTuple):
    """The settings for one batch of samples. Lengths are in metres."""

    goal: Point
    goal_slack: float
    step: float
    radius: float
    """The radius of the neighbourhood that is rewired. It is 0 for plain RRT."""


class Rrt(SpacePlanner):
    """RRT: grows a tree towards random samples, and returns the first path that it finds.

    Args:
        resolution: The scale of collision checks, in metres.
        seed: The random seed. With a budget in iterations, the same seed gives exactly the same path.
        iterations: The budget in samples. With no path yet, it goes on to ten times as many, and never past 5
            million.
        time_s: A budget in seconds, to use instead of `iterations`. None uses the iterations.
        step: The longest extension of the tree, in metres. None is 4% of the search box's diagonal.
        goal_bias: The share of samples that are the goal until a path is found. It must be less than 1.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

    rewires: ClassVar[bool] = False

    def __init__(
        self,
        resolution: float = 0.1,
        seed: int = 0,
        iterations: int = 50_000,
        time_s: float | None = None,
        step: float | None = None,
        goal_bias: float = 0.05,
        taut: bool = False,
    ) -> None:
        super().__init__(resolution, taut)
        self.seed = as_count(seed, "seed", least=0)
        self.budget = Budget(iterations, time_s, None)
        self.step = None if step is None else as_positive(step, "step")
        self.goal_bias = as_positive(goal_bias, "goal_bias", or_zero=True)
        if self.goal_bias >= 1:
            raise InputError(f"goal_bias must be less than 1, not {goal_bias!r}")

    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """Grow a tree in `space` from `start`, and return its (N, 3) path to `goal`, or raise NoPathError."""
        random, spent = np.random.default_rng(self.seed), self.budget.begin()
        start_slack, goal_slack = slacks(space, np.stack([start, goal])).tolist()
        step = self.step or STEP_SHARE * math.dist(space.lower, space.upper)
        tree, done, length = new_tree(start, start_slack), 0, math.inf
        unbeatable = math.dist(start, goal) * (1 + 1e-6) if self.rewires else np.finfo(float).max
        while not done or not (length <= unbeatable or spent(done, length)):
            count = min(BATCH, self.budget.iterations)
            samples, volume = draw(random, space, start, goal, length, count)
            if math.isinf(length):
                samples[random.random(len(samples)) < self.goal_bias] = goal
            radius = min(_radius(tree, space.dim, volume, start, goal, length), step) if self.rewires else 0.0
            tree = with_capacity(tree, count)
            _grow(space, tree, Growth(as_tuple(goal), goal_slack, step, radius), samples)
            done += count
            reached = tree.counts[0]["goal"]
            length = tree.nodes[reached, COST] if reached >= 0 else math.inf
        if math.isinf(length):
            raise NoPathError(f"none was found in {done:,} iterations")
        return self.finish(space, path_to_goal(tree))


class RrtStar(Rrt):
    """RRT*: rewires its tree in a shrinking radius, and uses informed sampling once it has a path.

    Args:
        resolution: The scale of collision checks, in metres.
        seed: The random seed. With a budget in iterations, the same seed gives exactly the same path.
        iterations: How many samples to draw. With no path yet, it goes on to ten times as many, and never
            past 5 million.
        time_s: A budget in seconds, to use instead of `iterations`. None uses the iterations.
        target_length: It stops as soon as its path is no longer than this, in metres. None sets no target.
        step: The longest extension of the tree, in metres. None is 4% of the search box's diagonal.
        goal_bias: The share of samples that are the goal until a path is found. It must be less than 1.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

    rewires = True

    def __init__(
        self,
        resolution: float = 0.1,
        seed: int = 0,
        iterations: int = 50_000,
        time_s: float | None = None,
        target_length: float | None = None,
        step: float | None = None,
        goal_bias: float = 0.05,
        taut: bool = False,
    ) -> None:
        super().__init__(resolution, seed, iterations, time_s, step, goal_bias, taut)
        self.budget = Budget(iterations, time_s, target_length)


def _unit_ball_volume(dim: int) -> float:
    return math.pi if dim == 2 else 4 * math.pi / 3


def draw(
    random: np.random.Generator, space: Space, start: Array, goal: Array, length: float, count: int
) -> tuple[Array, float]:
    """Sample uniformly from the points that a path shorter than the best so far could pass through.

    Args:
        random: The random number generator.
        space: Its box limits the samples.
        start: The (3,) start, in metres.
        goal: The (3,) goal.
        length: The best path's length in metres, or infinity if there is none yet.
        count: The most samples to return.

    Returns:
        The (N, 3) samples, and an estimate of the volume that they were drawn from.
    """
    dim, lower, upper = space.dim, np.array(space.lower), np.array(space.upper)
    direct = math.dist(start, goal)
    minor = math.sqrt(max(length**2 - direct**2, 0)) / 2
    box, ellipsoid = np.prod((upper - lower)[:dim]), _unit_ball_volume(dim) * length / 2 * minor ** (dim - 1)
    if math.isinf(length):
        return random.uniform(lower, upper, (count, 3)), box
    if box <= ellipsoid:
        points = random.uniform(lower, upper, (3 * count, 3))
        useful = _through(points, start, goal) < length
    else:
        ball = random.normal(size=(3 * count, 3)) * (np.arange(3) < dim)
        ball *= (random.random(len(ball)) ** (1 / dim) / np.linalg.norm(ball, axis=1))[:, None]
        axis = (goal - start) / direct
        points = (start + goal) / 2 + minor * ball + (length / 2 - minor) * np.outer(ball @ axis, axis)
        useful = space.holds(points)
    return points[useful][:count], min(box, ellipsoid) * useful.mean()


def _through(points: Array, start: Array, goal: Array) -> Array:
    return np.linalg.norm(points - start, axis=1) + np.linalg.norm(points - goal, axis=1)


def _radius(tree: Tree, dim: int, volume: float, start: Array, goal: Array, length: float) -> float:
    """The shrinking radius of RRT*, for the nodes in the sampled volume (counted on a subset)."""
    size = int(tree.counts[0]["nodes"])
    subset = tree.nodes[: size : 1 + size // 256, :3]
    count = size * float((_through(subset, start, goal) <= length).mean()) + 2
    scale = 2 * (1 + 1 / dim) * volume / _unit_ball_volume(dim)
    return max(REWIRE_FACTOR * float(scale * math.log(count) / count) ** (1 / dim), 1e-9)


@inner
def _sees(space: Space, nodes: Array, node: int, point: Point, slack: float) -> bool:
    return is_segment_clear(space, row(nodes, node), point, nodes[node, SLACK], slack)


@inner
def _cheapest_parent(space: Space, tree: Tree, count: int, point: Point, slack: float, parent: int) -> int:
    """The best of `parent` and the near nodes. They are tried cheapest first, so few are checked."""
    nodes, tried = tree.nodes, -1.0
    while True:
        best, least = parent, nodes[parent, COST] + apart(row(nodes, parent), point)
        for i in range(count):
            cost = nodes[tree.near[i], COST] + apart(row(nodes, tree.near[i]), point)
            if tried < cost < least:
                best, least = tree.near[i], cost
        if best == parent or _sees(space, nodes, best, point, slack):
            return best
        tried = least + 1e-12


@kernel
def _grow(space: Space, tree: Tree, growth: Growth, samples: Array) -> None:
    """One iteration for each of the (N, 3) samples. Plain RRT stops at the goal."""
    nodes = tree.nodes
    for i in range(len(samples)):
        sample = row(samples, i)
        nearest = tree.near[within(tree, sample, np.inf, np.bool_(True)) - 1]
        distance = apart(row(nodes, nearest), sample)
        point = between(row(nodes, nearest), sample, min(growth.step / (distance + 1e-300), 1.0))
        slack = slack_at(space, point)
        if slack < 0 or distance == 0 or not _sees(space, nodes, nearest, point, slack):
            continue
        count = within(tree, point, growth.radius, np.bool_(False))
        node = add(tree, point, slack, _cheapest_parent(space, tree, count, point, slack, nearest))
        for k in range(count):
            other = tree.near[k]
            shorter = nodes[node, COST] + apart(point, row(nodes, other)) < nodes[other, COST] - 1e-9
            if shorter and _sees(space, nodes, other, point, slack):
                move(tree, other, node)
        left = apart(point, growth.goal)
        if (
            tree.counts[0].goal < 0
            and left <= growth.step
            and _sees(space, nodes, node, growth.goal, growth.goal_slack)
        ):
            tree.counts[0].goal = node if left < 1e-9 else add(tree, growth.goal, growth.goal_slack, node)
            for axis in range(3):
                nodes[tree.counts[0].goal, axis] = growth.goal[axis]
            if growth.radius == 0:
                return
