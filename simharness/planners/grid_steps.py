"""What A* and Bubble* share in compiled code: seeds, heuristics and steps between neighbouring nodes."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.planners.lattice import (
    Lattice,
    cell_of,
    cost_of,
    holds,
    is_closed,
    node_at,
    position,
    reach,
    slack_of,
    slot_of,
)
from simharness.planners.space import Point, Space, is_segment_clear


class Target(NamedTuple):
    """The goal of a search in lattice coordinates, and the heuristic that leads to it."""

    goal: Point
    exits: Array
    """(K, 3) nodes from which the goal can be reached in a straight line."""
    weight: float
    octile: bool
    """Whether to use the octile distance, which is admissible only for paths along the lattice's edges."""


def _moves() -> Array:
    """(26, 4): an offset, and a bit for each earlier move that it would cut the corner of."""
    offsets = sorted(itertools.product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1:]

    def corners(move: tuple[int, ...]) -> int:
        parts = set(itertools.product(*[(0, step) for step in move])) - {move, (0, 0, 0)}
        return sum(1 << offsets.index(part) for part in parts)

    return np.array([(*move, corners(move)) for move in offsets])


MOVES = _moves()
ROOT_2, ROOT_3 = math.sqrt(2), math.sqrt(3)


@inner
def estimate(target: Target, x: int, y: int, z: int) -> float:
    """Return the weighted heuristic from the node at `x`, `y`, `z` to `target`, in node spacings."""
    a, b, c = abs(x - target.goal[0]), abs(y - target.goal[1]), abs(z - target.goal[2])
    if not target.octile:
        return target.weight * math.sqrt(a * a + b * b + c * c)
    most, least = max(a, max(b, c)), min(a, min(b, c))
    return target.weight * (most + (ROOT_2 - 1) * (a + b + c - most - least) + (ROOT_3 - ROOT_2) * least)


@inner
def exit_within(target: Target, x: int, y: int, z: int, squared: int) -> int:
    """Return the index of an exit of `target` that is near the node at `x`, `y`, `z`, or -1 if none is.

    Near means at a squared distance of at most `squared`, in node spacings.
    """
    if abs(x - target.goal[0]) + abs(y - target.goal[1]) + abs(z - target.goal[2]) <= squared + 6:
        for i in range(len(target.exits)):
            a, b, c = target.exits[i, 0] - x, target.exits[i, 1] - y, target.exits[i, 2] - z
            if a * a + b * b + c * c <= squared:
                return i
    return -1


@inner
def step_to_neighbours(space: Space, lattice: Lattice, target: Target, node: int) -> None:
    """Relax the 26 neighbours (8 in 2D) of a free `node` of `lattice`, cutting no corner.

    Steps are checked against `space`, and the nodes that they improve are queued by their distance to
    `target`.
    """
    x, y, z = cell_of(lattice, node)
    here, slack = position(lattice, x, y, z), np.float64(lattice.nodes[node].slack)
    free = 0
    for move in range(len(MOVES)):
        a, b, c, corners = MOVES[move, 0], MOVES[move, 1], MOVES[move, 2], MOVES[move, 3]
        i, j, k = x + a, y + b, z + c
        if not holds(lattice, i, j, k) or free & corners != corners:
            continue
        same_block = (i ^ x | j ^ y | k ^ z) < 8
        other = node + a + 8 * b + 64 * c if same_block else node_at(lattice, i, j, k)
        if is_closed(lattice.marks, other):
            free |= (not lattice.nodes[other].slack < 0) << move  # NaN: closed inside a bubble
            continue
        there = position(lattice, i, j, k)
        other_slack = slack_of(space, lattice.nodes, other, there)
        if other_slack < 0:
            continue
        free |= 1 << move
        length = 1.0 if move < 6 else ROOT_2 if move < 18 else ROOT_3
        cost = lattice.nodes[node].cost + length
        if cost < cost_of(lattice, other) - 1e-9 and (
            slack + other_slack > length * lattice.spacing
            or is_segment_clear(space, here, there, slack, other_slack)
        ):
            reach(lattice, other, node, cost, estimate(target, i, j, k))


@kernel
def seed(lattice: Lattice, target: Target, cells: Array, costs: Array) -> None:
    """Open the (K, 3) `cells` of `lattice` that the start is joined to, at (K,) `costs`, towards `target`."""
    for i in range(len(cells)):
        x, y, z = cells[i, 0], cells[i, 1], cells[i, 2]
        reach(lattice, node_at(lattice, x, y, z), int64(-1), costs[i], estimate(target, x, y, z))


@kernel
def index_blocks(table: Array, keys: Array, counts: Array) -> None:
    """Fill a lattice's enlarged hash `table` from its `keys`. `counts` says how many blocks are in use."""
    for block in range(counts[0].blocks):
        table[slot_of(table, keys, keys[block])] = block
