"""What A* and Bubble* share in compiled code: seeds, heuristics and steps between neighbouring nodes."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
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
from simharness.planners.space import Point, Space, joins, whole


class Aim(NamedTuple):
    """Where a search is going, in lattice coordinates."""

    goal: Point
    exits: Array
    """(K, 3) nodes from which the goal can be reached in a straight line."""
    weight: float
    octile: bool
    """Estimate by the shortest way along the lattice, which is sound only for paths that keep to it."""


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
def estimate(aim: Aim, x: int, y: int, z: int) -> float:
    """The weighted heuristic."""
    a, b, c = abs(x - aim.goal[0]), abs(y - aim.goal[1]), abs(z - aim.goal[2])
    if not aim.octile:
        return aim.weight * math.sqrt(a * a + b * b + c * c)
    most, least = max(a, max(b, c)), min(a, min(b, c))
    return aim.weight * (most + (ROOT_2 - 1) * (a + b + c - most - least) + (ROOT_3 - ROOT_2) * least)


@inner
def exit_within(aim: Aim, x: int, y: int, z: int, squared: int) -> int:
    """An exit no further from a node than the root of `squared`; -1 if there is none."""
    if abs(x - aim.goal[0]) + abs(y - aim.goal[1]) + abs(z - aim.goal[2]) <= squared + 6:
        for i in range(len(aim.exits)):
            a, b, c = aim.exits[i, 0] - x, aim.exits[i, 1] - y, aim.exits[i, 2] - z
            if a * a + b * b + c * c <= squared:
                return i
    return -1


@inner
def step_to_neighbours(space: Space, lattice: Lattice, aim: Aim, node: int) -> None:
    """Relax the 26 (in 2D, 8) neighbours of a free node, cutting no corner."""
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
            slack + other_slack > length * lattice.spacing or joins(space, here, there, slack, other_slack)
        ):
            reach(lattice, other, node, cost, estimate(aim, i, j, k))


@kernel
def seed(lattice: Lattice, aim: Aim, cells: Array, costs: Array) -> None:
    """Open the (K, 3) nodes that the start is joined to."""
    for i in range(len(cells)):
        x, y, z = cells[i, 0], cells[i, 1], cells[i, 2]
        reach(lattice, node_at(lattice, x, y, z), whole(-1), costs[i], estimate(aim, x, y, z))


@kernel
def index_blocks(table: Array, keys: Array, counts: Array) -> None:
    """Fill a hash table that has been enlarged."""
    for block in range(counts[0].blocks):
        table[slot_of(table, keys, keys[block])] = block
