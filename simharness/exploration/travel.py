"""Shortest paths through a grid, by Dijkstra's algorithm with three costs of step."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel

UNIT = 5  # the cost of one cell along X or Y
COSTS = np.array([UNIT, 7, 2 * UNIT])  # a climb is flown as a ramp, since few sensors look straight up
STEPS = np.array(
    [(x, y, 0) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1))]
    + [(0, 0, 1), (0, 0, -1)]
)
KINDS = np.array([0] * 4 + [1] * 4 + [2] * 2)  # the kind of each step, as an index into COSTS
UNREACHABLE = 2**30


@kernel
def cost_to_come(is_passable: Array, sources: Array) -> tuple[Array, Array]:
    """Find the cost of reaching each cell from the nearest of several sources.

    Args:
        is_passable: A grid of booleans, whose outer layer is false.
        sources: The flat indices of distinct cells that are not in the outer layer, (S,).

    Returns:
        The cost to each cell, in the shape of the grid, and the (S, S) costs between those sources whose
        Voronoi regions touch. Both hold `UNREACHABLE` elsewhere. One cell along X or Y costs `UNIT`.
    """
    _, width, height = is_passable.shape
    is_open = is_passable.reshape(-1).copy()
    offsets = (STEPS[:, 0] * width + STEPS[:, 1]) * height + STEPS[:, 2]
    costs, owners = np.full(len(is_open), UNREACHABLE, np.int32), np.empty(len(is_open), np.int16)
    between = np.full((len(sources), len(sources)), UNREACHABLE)
    # Cells reached by steps of one kind come in order of cost, so a queue for each kind replaces a heap.
    queues, heads, tails = np.empty((3, len(is_open)), np.int32), np.zeros(3, np.int64), np.zeros(3, np.int64)
    for n, cell in enumerate(sources):
        costs[cell], owners[cell], is_open[cell], queues[0, n], tails[0] = 0, n, True, cell, n + 1
    while True:
        first, least = -1, UNREACHABLE
        for kind in range(3):
            if heads[kind] < tails[kind] and costs[np.uint64(queues[kind, heads[kind]])] < least:
                first, least = kind, costs[np.uint64(queues[kind, heads[kind]])]
        if first < 0:
            return costs.reshape(is_passable.shape), np.minimum(between, between.T)
        cell = queues[first, heads[first]]
        heads[first] += 1
        if not is_open[cell]:
            continue
        is_open[cell], owner = False, owners[cell]
        for step in range(len(KINDS)):
            other, kind = np.uint64(cell + offsets[step]), KINDS[step]
            cost = least + COSTS[kind]
            if is_open[other]:
                if cost < costs[other]:
                    costs[other], owners[other], queues[kind, tails[kind]] = cost, owner, other
                    tails[kind] += 1
            elif costs[other] < UNREACHABLE and owners[other] != owner:
                between[owner, owners[other]] = min(between[owner, owners[other]], cost + costs[other])


def backtrack(costs: Array, cell: Array) -> Array:
    """Return the (N, 3) cells of a shortest path from the source of `costs` to a reachable (3,) `cell`."""
    path, step_costs = [cell], COSTS[KINDS]
    while costs[tuple(path[-1])]:
        around = path[-1] + STEPS
        path.append(around[np.argmin(costs[tuple(around.T)] + step_costs)])
    return np.array(path[::-1])
