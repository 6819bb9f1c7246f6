"""Bubble* (Algorithm 1 of the paper): one query opens a bubble's boundary and closes its interior."""

import copy
import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.planners.base import NoPathError, as_flag
from simharness.planners.bubble import Members, close_interior, integer_roots
from simharness.planners.grid_search import GridPlanner
from simharness.planners.grid_steps import MOVES, Target, estimate, exit_within, step_to_neighbours
from simharness.planners.lattice import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    Cell,
    Lattice,
    cell_of,
    close,
    close_best,
    cost_of,
    has_capacity,
    holds,
    node_at,
    position,
    reach,
    slack_of,
)
from simharness.planners.space import Space

MAX_RADIUS_2D, MAX_RADIUS_3D = 64, 14  # in nodes; these bound the work and the memory of one expansion
MAX_MEMBERS = (2 * MAX_RADIUS_3D + 1) ** 3
PARENTS = 32  # a power of two
COST_STEPS = 4096  # per node spacing, when parents are compared as integers

ROOTS = integer_roots(MAX_RADIUS_2D)


class BubbleStar(GridPlanner):
    """Bubble*: an any-angle grid search in which one distance query clears a whole ball of nodes.

    The query opens the boundary of that free ball, or bubble, and closes its interior. Unlike the paper's
    version, this one limits a bubble's radius, samples the candidate parents, and by default tries a coarse
    grid first and shortcuts its path. The path need not be the shortest.

    Args:
        resolution: The spacing of the grid, and the scale of collision checks, in metres.
        weight: The factor on the heuristic. More than 1 is greedier, and may give a longer path. None is 1.1
            if a coarse grid is tried, and else 1.
        coarsen: How many times coarser a grid to try first. 1 searches only the fine grid. None is the
            clearance divided by the resolution, rounded down, in 3D, and 1 in 2D.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
        squeeze: Whether to step as A* does through gaps that are too narrow for a bubble. False leaves such
            gaps out, as the paper does, unless there is no other way. That takes fewer queries, but sometimes
            gives a long detour.
    """

    octile = False
    patience = 50_000

    def __init__(
        self,
        resolution: float = 0.1,
        weight: float | None = None,
        coarsen: int | None = None,
        taut: bool = True,
        squeeze: bool = True,
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)
        self.squeeze = as_flag(squeeze, "squeeze")

    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """Return an (N, 3) path in `space` from `start` to `goal`. Failing that, retry with `squeeze` on."""
        try:
            return super().search(space, start, goal)
        except NoPathError:
            if self.squeeze:
                raise
        squeezing = copy.copy(self)
        squeezing.squeeze = True
        return squeezing.search(space, start, goal)

    def advance(self, space: Space, lattice: Lattice, target: Target, budget: int) -> int:
        """Run Bubble* in `space` on `lattice` towards `target`, within `budget`. See `GridPlanner`."""
        members = Members(*np.empty((2, MAX_MEMBERS, 4), np.int64))
        bubble = Bubble(members, np.zeros((4, PARENTS), np.float32), np.empty(PARENTS, np.int64))
        return _advance(space, lattice, target, bubble, budget, self.squeeze)


class Bubble(NamedTuple):
    """Scratch for one expansion."""

    members: Members
    parents: Array
    """(4, PARENTS) offsets and costs relative to the centre, laid out so that comparing them vectorises."""
    parent_nodes: Array


@inner
def _offer(bubble: Bubble, slot: int, node: int, offset: Cell, cost: float) -> None:
    bubble.parents[0, slot], bubble.parents[1, slot], bubble.parents[2, slot] = offset
    bubble.parents[3, slot], bubble.parent_nodes[slot] = cost, node


@inner
def _choose_parents(lattice: Lattice, bubble: Bubble, centre: int, opened: int) -> int:
    """Offer the centre and an even sample of the OPEN members as parents. Return the number of slots."""
    count, members, nodes = min(opened, PARENTS - 1), bubble.members.open, lattice.nodes
    for slot in range(count):
        i = slot * opened // count
        node = members[i, 3]
        cost = min(max(nodes[node].cost - nodes[centre].cost, -1e3), 1e3)
        _offer(bubble, slot, node, (members[i, 0], members[i, 1], members[i, 2]), cost)
    slots = (count + 8) & ~7
    for slot in range(count, slots):
        _offer(bubble, slot, centre, (0, 0, 0), 0.0)
    return slots


@inner
def _best_parent(parents: Array, slots: int, a: int, b: int, c: int) -> int:
    """Return the slot of the parent that reaches an offset most cheaply, as in line 22 of Algorithm 1.

    The slot is packed into the low bits of the cost, so that one integer minimum finds both.
    """
    best = np.int32(0x7FFFFFFF)
    for slot in range(slots):
        x, y, z = (
            parents[0, slot] - np.float32(a),
            parents[1, slot] - np.float32(b),
            parents[2, slot] - np.float32(c),
        )
        cost = (parents[3, slot] + np.sqrt(x * x + y * y + z * z)) * np.float32(COST_STEPS)
        best = min(best, np.int32(np.int32(cost) * PARENTS + slot))
    return int64(best) & (PARENTS - 1)


@inner
def _expand(lattice: Lattice, target: Target, bubble: Bubble, centre: int, squared: int) -> None:
    """The paper's CalculateSuccessors: close a bubble's interior, and open its boundary."""
    x, y, z = cell_of(lattice, centre)
    successors, opened = close_interior(lattice, bubble.members, ROOTS, x, y, z, squared)
    slots, members, parents = (
        _choose_parents(lattice, bubble, centre, opened),
        bubble.members.boundary,
        bubble.parents,
    )
    for i in range(successors):
        a, b, c, node = members[i, 0], members[i, 1], members[i, 2], members[i, 3]
        slot = _best_parent(parents, slots, a, b, c)
        parent = bubble.parent_nodes[slot]
        u, v, w = parents[0, slot] - a, parents[1, slot] - b, parents[2, slot] - c
        cost = lattice.nodes[parent].cost + math.sqrt(u * u + v * v + w * w)
        if cost < cost_of(lattice, node) - 1e-3:
            reach(lattice, node, parent, cost, estimate(target, x + a, y + b, z + c))


@inner
def _close_within(lattice: Lattice, x: int, y: int, z: int, distance: float) -> None:
    """Close the neighbours nearer than `distance`, which is under two nodes."""
    for move in range(len(MOVES)):
        a, b, c = MOVES[move, 0], MOVES[move, 1], MOVES[move, 2]
        if holds(lattice, x + a, y + b, z + c) and a * a + b * b + c * c < distance * distance:
            close(lattice.marks, node_at(lattice, x + a, y + b, z + c))


@kernel
def _advance(
    space: Space, lattice: Lattice, target: Target, bubble: Bubble, budget: int, squeeze: bool
) -> int:
    largest = MAX_RADIUS_3D if space.dim == 3 else MAX_RADIUS_2D
    while has_capacity(lattice) and lattice.counts[0].expanded < budget:
        node = close_best(lattice.heap, lattice.marks, lattice.counts)
        if node < 0:
            return EXHAUSTED
        x, y, z = cell_of(lattice, node)
        radius = min(
            slack_of(space, lattice.nodes, node, position(lattice, x, y, z)) / lattice.spacing, largest
        )
        if radius < 0:  # only a field that overestimates puts such a node in a bubble
            continue
        squared = max(math.ceil(radius * radius) - 1, 0)  # of the farthest node in the open ball
        out = exit_within(target, x, y, z, squared)
        if out >= 0:
            last = node_at(lattice, target.exits[out, 0], target.exits[out, 1], target.exits[out, 2])
            if cost_of(lattice, last) > lattice.nodes[node].cost:
                lattice.nodes[last].parent = node
            lattice.counts[0].last = last
            return FOUND
        if squared >= space.dim:
            _expand(lattice, target, bubble, node, squared)
        elif squeeze:  # too small to hold its neighbours: step as A* does, so that no passage is missed
            step_to_neighbours(space, lattice, target, node)
        else:  # a distance grows by at most the step taken, so these neighbours are dead ends too
            _close_within(lattice, x, y, z, math.sqrt(space.dim) - radius)
    return PAUSED
