"""Algorithm 1 of the paper with no shortcut. Its corridor is the bubbles of its own search."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.jit import inner, int64, kernel
from simharness.planners.base import CheckedPlanner, Found, NoPathError, as_count, as_flag
from simharness.planners.bubble import Members, close_interior, integer_roots
from simharness.planners.corridor import as_corridor, no_corridor_error, radius_at
from simharness.planners.grid_search import LatticeSearch, check_reach, node_limit_error
from simharness.planners.grid_steps import Target, estimate, exit_within
from simharness.planners.lattice import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    Lattice,
    cell_of,
    chain_to_last,
    close_best,
    cost_of,
    is_closed,
    node_at,
    position,
    positions,
    reach,
    reopen,
)
from simharness.planners.paper.placing import bubbles_along
from simharness.planners.space import Space, put, row

RADIUS_MARGIN = {2: 64, 3: 16}  # extra nodes of radius to allocate for, so that pauses are few
GAIN = 1e-9  # in nodes: a smaller gain in cost is only rounding
SURFACE_TOLERANCE = 1e-6  # in squared nodes: a node this near a bubble's surface counts as outside it


class PaperBubbleStar(CheckedPlanner):
    """Bubble* as published: Algorithm 1 on one grid, with the bubbles of its search as the corridor.

    A gap or an end with less than 1.5 grid spacings beyond the clearance may stop it where A* finds a way.

    Args:
        resolution: The spacing of the grid, and the scale of collision checks, in metres.
        weight: The factor on the Euclidean heuristic. More than 1 is greedier, and may give a longer path.
        coarsen: It must be 1, as this planner has no coarse grid.
        taut: It must be false, as this planner does not shortcut its path.
    """

    def __init__(
        self, resolution: float = 0.1, weight: float = 1.0, coarsen: int = 1, taut: bool = False
    ) -> None:
        super().__init__(resolution)
        self.weight = as_positive(weight, "weight", or_zero=True)
        self.coarsen, self.taut = as_count(coarsen, "coarsen"), as_flag(taut, "taut")
        if self.coarsen != 1 or self.taut:
            raise InputError("bubblestar_paper has no coarse grid and no tautening; bubblestar has both")

    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        """Run Algorithm 1 in `space` from `start` to `goal`. The space replaces `field` and `clearance`."""
        check_reach(start, goal, self.resolution)
        search = BubbleSearch(space, self.resolution, start, goal, self.weight, octile=False)
        search.run()
        return Found(search.path(), search.corridor)


class Scratch(NamedTuple):
    """Working arrays for one expansion, and the record of which bubble reached each node."""

    members: Members
    roots: Array
    """Its length limits the square of a bubble's radius."""
    successors: Array
    """(4, S) offsets from the centre and best costs, laid out so that comparing a parent vectorises."""
    parents: Array
    """(S,) the best for each successor so far."""
    bubbles: Array
    """Per node, Bubble(node): the centre of the bubble that holds the segment from its parent."""


class BubbleSearch(LatticeSearch):
    """One run of Algorithm 1. A bubble may have any size, so the kernel pauses when one needs more memory."""

    def run(self) -> None:
        """Search until the goal leaves OPEN. Raise NoPathError if OPEN empties, or at the node limit."""
        self._bubbles = np.empty(0, np.int32)
        outcome, centre, squared, radius = PAUSED, -1, 0, 0
        while outcome == PAUSED:
            if squared >= radius**2:
                radius = math.isqrt(squared) + RADIUS_MARGIN[self.space.dim]
            outcome, centre, squared = self._advance(radius, centre, squared)
        if outcome == EXHAUSTED:
            raise NoPathError(
                f"no chain of bubbles on the {self.lattice.spacing:g} m grid joins the start to the goal "
                "(a gap or an end with under 1.5 spacings to spare may stop it)"
            )

    def _advance(self, radius: int, centre: int, squared: int) -> tuple[int, int, int]:
        dim = self.space.dim
        blocks, boundary = (radius // 4 + 2) ** dim, 2 * dim * (2 * radius + 1) ** (dim - 1)
        boundary += len(self.target.exits)
        if not self.reserve(blocks, boundary):
            raise node_limit_error()
        lattice = self.lattice
        if len(self._bubbles) < len(lattice.nodes):
            earlier, self._bubbles = self._bubbles, np.empty(len(lattice.nodes), np.int32)
            self._bubbles[: len(earlier)] = earlier
        members = Members(np.empty((boundary, 4), np.int64), np.empty((len(lattice.heap), 4), np.int64))
        scratch = Scratch(
            members,
            integer_roots(radius),
            np.empty((4, boundary)),
            np.empty(boundary, np.int64),
            self._bubbles,
        )
        return _advance(self.space, lattice, self.target, scratch, blocks, centre, squared)

    def corridor(self, space: Space, path: Array) -> Array:
        """Return the paper's BubblePath for `path` in `space`, which ends with the goal's own bubble.

        A start or goal that is not a node may need more bubbles. Raises InfeasibleError if they do not join
        up.
        """
        chain = chain_to_last(self.lattice)
        own = _bubbles_at(space, positions(self.lattice, self._bubbles[chain[1:]]))
        if not len(own):
            return as_corridor(space, bubbles_along(space, path))
        ends = positions(self.lattice, chain[[0, -1]])
        before = [] if _holds(own[0], path[0]) else [bubbles_along(space, np.stack([path[0], ends[0]]))]
        after = path[-1:] if _holds(own[-1], path[-1]) else np.stack([ends[1], path[-1]])
        balls = np.vstack([*before, own, bubbles_along(space, after)])
        gaps = np.linalg.norm(np.diff(balls[:, :3], axis=0), axis=1) - balls[1:, 3] - balls[:-1, 3]
        if gaps.max() >= 0:  # only on a field that overestimates
            raise no_corridor_error(space, balls[gaps.argmax()])
        return as_corridor(space, balls)


def _holds(ball: Array, point: Array) -> bool:
    return math.dist(ball[:3], point) < ball[3]


@kernel
def _bubbles_at(space: Space, centres: Array) -> Array:
    balls = np.empty((len(centres), 4))
    for i in range(len(centres)):
        put(balls, i, row(centres, i))
        balls[i, 3] = radius_at(space, row(centres, i))
    return balls


@inner
def _add_goal(
    lattice: Lattice, target: Target, boundary: Array, count: int, centre: int, squared: int
) -> int:
    """Reopen the goal's nodes in a bubble's interior, since the goal is a successor wherever it lies."""
    x, y, z = cell_of(lattice, centre)
    for i in range(len(target.exits)):
        a, b, c = target.exits[i, 0] - x, target.exits[i, 1] - y, target.exits[i, 2] - z
        if a * a + b * b + c * c <= squared:
            node = node_at(lattice, x + a, y + b, z + c)
            if is_closed(lattice.marks, node):
                reopen(lattice.marks, node)
                boundary[count, 0], boundary[count, 1], boundary[count, 2], boundary[count, 3] = a, b, c, node
                count += 1
    return count


@inner
def _offer(scratch: Scratch, count: int, parent: int, cost: float, a: int, b: int, c: int) -> None:
    """Make the node at offset a, b, c the parent of each successor that it reaches more cheaply."""
    successors, parents = scratch.successors, scratch.parents
    for i in range(count):
        x, y, z = successors[0, i] - a, successors[1, i] - b, successors[2, i] - c
        through, best = cost + math.sqrt(x * x + y * y + z * z), successors[3, i]
        better = through < best - GAIN
        successors[3, i] = through if better else best
        parents[i] = parent if better else parents[i]


@inner
def _calculate_successors(
    lattice: Lattice, target: Target, scratch: Scratch, centre: int, squared: int
) -> None:
    x, y, z = cell_of(lattice, centre)
    boundary, candidates = scratch.members
    count, opened = close_interior(lattice, scratch.members, scratch.roots, x, y, z, squared)
    count = _add_goal(lattice, target, boundary, count, centre, squared)
    for i in range(count):
        for axis in range(3):
            scratch.successors[axis, i] = boundary[i, axis]
        scratch.successors[3, i], scratch.parents[i] = cost_of(lattice, boundary[i, 3]), -1
    cost = lattice.nodes[centre].cost
    _offer(scratch, count, centre, cost, int64(0), int64(0), int64(0))
    for i in range(opened):
        a, b, c, node = candidates[i, 0], candidates[i, 1], candidates[i, 2], candidates[i, 3]
        # By the triangle inequality, a node that the centre reaches as cheaply is no better a parent.
        if lattice.nodes[node].cost < cost + math.sqrt(a * a + b * b + c * c):
            _offer(scratch, count, node, lattice.nodes[node].cost, a, b, c)
    for i in range(count):
        if scratch.parents[i] >= 0:
            left = estimate(target, x + boundary[i, 0], y + boundary[i, 1], z + boundary[i, 2])
            reach(lattice, boundary[i, 3], scratch.parents[i], scratch.successors[3, i], left)
            scratch.bubbles[boundary[i, 3]] = centre


@kernel
def _advance(
    space: Space, lattice: Lattice, target: Target, scratch: Scratch, blocks: int, centre: int, squared: int
) -> tuple[int, int, int]:
    """Search on. Return the outcome and, if PAUSED, the centre and squared radius to resume with.

    One expansion makes up to `blocks` blocks.
    """
    while True:
        if centre >= 0:
            if (
                squared >= len(scratch.roots)
                or lattice.counts[0].blocks + blocks > len(lattice.keys)
                or lattice.counts[0].heap + len(scratch.parents) > len(lattice.heap)
            ):
                return PAUSED, centre, squared
            _calculate_successors(lattice, target, scratch, centre, squared)
        centre = close_best(lattice.heap, lattice.marks, lattice.counts)
        if centre < 0:
            return EXHAUSTED, centre, squared
        x, y, z = cell_of(lattice, centre)
        radius = max(radius_at(space, position(lattice, x, y, z)) / lattice.spacing, 0.0)
        if exit_within(target, x, y, z, int64(0)) >= 0:
            return FOUND, centre, squared
        squared = max(
            math.ceil(radius * radius - SURFACE_TOLERANCE) - 1, 0
        )  # of the farthest node in the ball
